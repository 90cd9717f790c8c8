//! The cost forecast: whether the passes ahead would take longer than another engine, or too long.

use super::setup::Setup;

/// The share of the budget that the sweep gets before its prospects count.
const TRIAL: f64 = 0.03;
/// Corrected values often end a solve long before its steps say so. So it gets this much work in any
/// case, which is half a second, if that is at most this share.
const LEAST_TRIAL: (f64, f64) = (5e9, 0.25);
/// The work of a link in all the passes of the shortest run.
const FLOPS_PER_LINK: f64 = 2e5;
/// Measures are about this much more accurate than the last step.
const STEP_OVER_ERROR: f64 = 30.0;
/// The factors per pass of the step and of the work are held to these ranges, lest one odd pass decide.
const SHRINKING: (f64, f64) = (0.1, 0.9);
const GROWTH: (f64, f64) = (1.01, 1.6);

/// Whether the set of states falls into so many blocks that their bookkeeping alone loses.
pub(super) fn is_hopeless(setup: &Setup, budget: f64) -> bool {
    let links: usize = setup.plain.nodes.iter().map(|node| node.coefficients.len()).sum();
    FLOPS_PER_LINK * links as f64 > 0.5 * budget
}

pub(super) struct Forecast {
    /// The work beyond which the sweep ends whatever its prospects.
    pub budget: f64,
    /// The work ahead that ends a run which no other engine could take.
    patience: f64,
    goal: f64,
    /// The step of each pass, and the work up to its end.
    passes: Vec<(f64, f64)>,
}

impl Forecast {
    pub fn new(budget: f64, patience: f64, tolerance: f64) -> Self {
        Self { budget, patience, goal: STEP_OVER_ERROR * tolerance, passes: vec![(1.0, 0.0)] }
    }

    /// Takes note of a pass, and extrapolates the last two: steps shrink and passes grow dearer
    /// by steady factors. Gives the work ahead if that is too much.
    pub fn lost_by(&mut self, step: f64, flops: f64) -> Option<f64> {
        self.passes.push((step, flops));
        let [.., (_, first), (old_step, second), (_, third), _] = self.passes[..] else {
            return None;
        };
        let shrinking = (step / old_step).sqrt().clamp(SHRINKING.0, SHRINKING.1);
        let growth = ((flops - third) / (second - first)).sqrt().clamp(GROWTH.0, GROWTH.1);
        let needed = ((self.goal / step).ln() / shrinking.ln()).max(1.0);
        let ahead = (flops - third) * growth * (growth.powf(needed) - 1.0) / (growth - 1.0);
        let most = self.budget.min(self.patience);
        let trial = (TRIAL * most).max(LEAST_TRIAL.0.min(LEAST_TRIAL.1 * most));
        (flops > trial && ahead > most).then_some(ahead)
    }
}
