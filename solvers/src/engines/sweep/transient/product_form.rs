//! Chains whose distribution keeps product form over time, so that the mean field follows it.
//!
//! Networks of infinite servers are such, and so are first-order reactions (Jahnke and Huisinga,
//! "Solving the chemical master equation for monomolecular reaction systems analytically", 2007).
//! The marginals then obey a small system of their own. A chain never enlarges an error in the
//! 1-norm, so the integral of what the mean field leaves of `dx/dt = Q'x` bounds its error.

use tuckov_htd::blocks::{NodeWeights, Precision, Term, Weights, norm_flops};

use crate::chain::extremes::upper_bound;
use crate::engines::sweep::estimate::{Measure, evaluate};
use crate::engines::sweep::{
    guess::plain_marginals, mean_field::MeanField, setup::Setup, tree::tree_for,
};
use crate::numerics::runge_kutta::Trajectory;
use crate::question::{Answer, Question, Wanted};
use crate::{Estimate, Halt, Method, Vectors};

/// The most doubles of the operator that all drifts together read, which takes some twenty seconds
/// and rules out stiff chains, and the most multiplications of one residual.
const MOST_WORK: (f64, f64) = (6e10, 1e9);
/// Beyond so many expected jumps, implicit steps are quicker on any model.
const MOST_JUMPS: f64 = 3e4;
/// The share of the tolerance that the steps get, since a mean is often far below a measure's bound.
const STEP_SHARE: f64 = 3e-3;
/// Finer steps cannot mend errors that are more than so many tolerances.
const MOST_GAP: f64 = 300.0;
/// The start is quick, so each e-fold of the time gets this share of that besides.
const EARLY_SHARE: f64 = 0.2;
/// What a value that only enters an error may lack, in the 1-norm.
const ROUGH: f64 = 1e-4;
/// The factor on the residual, which is measured at the ends of the panels only.
const MARGIN: f64 = 2.0;
/// How far the marginals move in a difference quotient, which then keeps ten digits.
const NUDGE: f64 = 2e-5;
/// The share of the weights that is spread evenly, so that they cover where the residual lies.
const SPREAD: f64 = 0.3;
/// The inner nodes of Lobatto's rule with five lie this far from the middle of a panel.
const OFFSET: f64 = 0.327_326_835_353_988_6;
/// The step to each node, and its weight in that rule and in Simpson's, which checks it.
const NODES: [(f64, [f64; 2]); 5] = [
    (0.0, [0.05, 1.0 / 6.0]),
    (0.5 - OFFSET, [49.0 / 180.0, 0.0]),
    (OFFSET, [16.0 / 45.0, 2.0 / 3.0]),
    (OFFSET, [49.0 / 180.0, 0.0]),
    (0.5 - OFFSET, [0.05, 1.0 / 6.0]),
];
/// The most that the marginals move in a panel, so that no state is passed between two residuals.
const MOST_MOVEMENT: f64 = 8.0;
/// A residual that leaps may be the noise of steps at the edge of stability. So many times the steps
/// are then made more accurate, by this factor.
const TIGHTENING: (usize, f64) = (2, 30.0);

/// How fast the marginals move, in the 1-norm.
fn speed(point: &Trajectory) -> f64 {
    point.slope.iter().map(|it| it.abs()).sum()
}

struct Field<'a> {
    question: &'a Question<'a>,
    setup: &'a Setup,
    search: MeanField<'a>,
    measures: Vec<Measure>,
    /// The drifts that may still be taken.
    allowance: f64,
}

/// The answer, if the chain has product form all the time and that meets the tolerance.
pub(super) fn solve(question: &Question, fastest: f64) -> Result<Option<Answer>, Halt> {
    let Question { generator, source, settings, monitor, .. } = *question;
    let states = generator.states();
    if !question.parameters.is_empty()
        || matches!(question.wanted, Wanted::Distribution(_))
        || !matches!(settings.method, Method::Auto | Method::Sweep)
        || monitor.limits().iterations.is_some()
        || fastest * question.horizon() > MOST_JUMPS
        || source.support(states).count() != 1u32.into()
        || source.mass(states) != 1.0
    {
        return Ok(None);
    }
    let initial = source.to_htd(&tree_for(question), generator.sizes())?;
    let setup = &Setup::new(generator, initial.tree(), None, monitor)?;
    let allowance = MOST_WORK.0 / setup.doubles().max(50_000) as f64;
    if fastest * question.horizon() > allowance {
        return Ok(None);
    }
    let start = plain_marginals(setup, &initial);
    let x: Vec<_> = start.nodes.iter().flat_map(NodeWeights::values).copied().collect();
    let measures = question.measures.iter().cloned().map(Measure::new).collect();
    let mut field =
        Field { question, setup, search: MeanField::new(setup, start, None), measures, allowance };
    // A mean that is far below its measure's bound needs finer steps than the first run takes.
    let mut share = STEP_SHARE;
    for _ in 0..2 {
        let answer = match field.follow(&x, fastest, share) {
            Err(Halt::Stalled) => break,
            answer => answer?,
        };
        match question.gap(&answer) {
            ..=1.0 => return Ok(Some(answer)),
            gap @ ..MOST_GAP => share /= 3.0 * gap,
            _ => break,
        }
    }
    Ok(None)
}

impl Field<'_> {
    /// Fails as stalled as soon as the tolerance is out of reach.
    fn follow(&mut self, x: &[f64], fastest: f64, share: f64) -> Result<Answer, Halt> {
        let Question { generator, measures, settings, times, .. } = *self.question;
        let (horizon, tolerance) = (self.question.horizon(), settings.tolerance);
        let bearable = if settings.by_movement { ROUGH } else { tolerance.relative };
        let bounds: Vec<_> = measures.iter().map(|f| upper_bound(f, generator.states())).collect();
        let mut answer = self.question.blank(Method::Sweep, Vectors::Htd);
        let mut integrals = vec![Estimate::new(0.0, 0.0); measures.len()];
        let (mut now, mut length, mut defect) = (0.0, horizon.min(fastest.recip()), 0.0);
        let mut point = Trajectory { slope: self.drift(x)?, x: x.to_vec(), length, error: 0.0 };
        let (mut means, mut residual) = (self.means(&point.x)?, 0.0_f64);
        let (aim, mut retries) = (share * bearable, 0..TIGHTENING.0);
        let mut share = aim;
        for (number, &time) in times.iter().enumerate() {
            while now < time {
                let end = time.min(now + length.min(MOST_MOVEMENT / speed(&point)));
                let (span, allowed) = (end - now, share * (horizon.recip() + EARLY_SHARE / end));
                let (mut next, mut last) = (point.clone(), means.clone());
                let parts = self.cross(&mut next, &mut last, span, allowed)?;
                let roughness = |((part, sum), bound): ((&Estimate, &Estimate), &f64)| {
                    let own = 0.1 * tolerance.allowed(part.value + sum.value) / end;
                    part.error / span / own.max(aim * bound)
                };
                let roughness =
                    parts.iter().zip(&integrals).zip(&bounds).map(roughness).fold(0.0, f64::max);
                // The error of Simpson's rule falls with the fourth power of the length.
                length = span * (0.8 * roughness.powf(-0.25)).clamp(0.3, 2.0);
                if roughness > 1.0 {
                    continue;
                }
                let latest = self.residual(&next)?;
                if (latest * span > aim || latest * horizon > bearable)
                    && latest > TIGHTENING.1 * residual
                    && retries.next().is_some()
                {
                    share /= TIGHTENING.1;
                    continue;
                }
                defect += MARGIN * residual.max(latest) * span;
                if defect + latest * (horizon - end) > bearable || latest.is_nan() {
                    return Err(Halt::Stalled);
                }
                for (sum, part) in integrals.iter_mut().zip(parts) {
                    *sum = Estimate::new(sum.value + part.value, sum.error + part.error);
                }
                (now, point, means, residual) = (end, next, last, latest);
                answer.iterations += 1;
            }
            let estimate = |value: f64, error: f64| {
                Estimate::new(
                    value,
                    if settings.by_movement { 0.5 * tolerance.allowed(value) } else { error },
                )
            };
            for (measure, (&mean, sum)) in means.iter().zip(&integrals).enumerate() {
                let error = (defect + point.error) * bounds[measure];
                answer.values[measure][number] = estimate(mean, error);
                answer.integrals[measure][number] = estimate(sum.value, sum.error + error * time);
            }
        }
        answer.notes.push("the distribution keeps product form".into());
        answer.max_rank = Some(self.setup.layout.most_sectors());
        answer.peak_doubles = 4 * self.setup.doubles();
        Ok(answer)
    }

    /// Takes a point and its means across a panel, and gives the integrals over that.
    fn cross(
        &mut self,
        point: &mut Trajectory,
        means: &mut Vec<f64>,
        span: f64,
        allowed: f64,
    ) -> Result<Vec<Estimate>, Halt> {
        let mut sums = vec![[0.0; 2]; means.len()];
        for (step, weights) in NODES {
            if step > 0.0 {
                point.advance(step * span, allowed, &mut |x| self.drift(x))?;
                *means = self.means(&point.x)?;
            }
            for (sums, mean) in sums.iter_mut().zip(&*means) {
                *sums = [0, 1].map(|rule| sums[rule] + span * weights[rule] * mean);
            }
        }
        Ok(sums.iter().map(|[fine, coarse]| Estimate::new(*fine, (fine - coarse).abs())).collect())
    }

    fn shaped(&self, marginals: &[f64]) -> Weights {
        let mut model = self.search.model.clone();
        let values = model.nodes.iter_mut().flat_map(NodeWeights::values_mut);
        values.zip(marginals).for_each(|(value, &mass)| *value = mass);
        model
    }

    /// The distribution of product form with these marginals.
    fn model(&self, marginals: &[f64]) -> Weights {
        self.shaped(marginals).conditioned(&self.setup.layout)
    }

    fn drift(&mut self, marginals: &[f64]) -> Result<Vec<f64>, Halt> {
        self.allowance -= 1.0;
        (self.allowance > 0.0).then_some(()).ok_or(Halt::Stalled)?;
        self.question.monitor.check()?;
        let drift = self.search.drift(&self.shaped(marginals));
        Ok(drift.nodes.iter().flat_map(NodeWeights::values).copied().collect())
    }

    fn means(&self, marginals: &[f64]) -> Result<Vec<f64>, Halt> {
        let model = self.model(marginals);
        Ok(evaluate(self.setup, &self.measures, &model, &model.unit(&self.setup.layout))?.0)
    }

    /// A bound on the 1-norm of `dx/dt - Q'x`, by a weighted 2-norm.
    fn residual(&self, point: &Trajectory) -> Result<f64, Halt> {
        let Setup { layout, plain, identity, .. } = self.setup;
        let nudge = NUDGE
            / (speed(point) / (layout.nodes.len() as f64).sqrt() + self.question.horizon().recip());
        let ahead = |steps: f64| {
            self.model(&Vec::from_iter(
                point.x.iter().zip(&point.slope).map(|(x, slope)| x + steps * nudge * slope),
            ))
        };
        let (models, spread) = ([0.0, 1.0, 2.0].map(ahead), SPREAD / layout.nodes.len() as f64);
        let weights = Weights::ones(layout)
            .conditioned(layout)
            .zip(&models[0], |even, own| own + spread * even)
            .conditioned(layout);
        let tensors = models
            .map(|model| model.zip(&weights, |mass, weight| mass / weight.sqrt()).tensor(layout));
        let operator = &plain.weighted(&weights);
        let quotient = tensors.iter().zip([-1.5, 2.0, -0.5]);
        let mut terms = Vec::from_iter(quotient.map(|(tensor, share)| Term {
            coefficient: share / nudge,
            operator: identity,
            tensor,
        }));
        terms.push(Term { coefficient: 1.0, operator, tensor: &tensors[0] });
        (norm_flops(layout, &terms) <= MOST_WORK.1).then_some(()).ok_or(Halt::Stalled)?;
        self.setup.norm(&terms, Precision::Full, self.setup.doubles(), self.question.monitor)
    }
}
