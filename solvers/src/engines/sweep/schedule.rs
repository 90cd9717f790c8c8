//! The truncation of the next pass, and whether the passes still get anywhere.

use super::amen::{Effort, LocalEffort, Pass};
use crate::Halt;

/// The tolerance of the first pass from the mean field, and from a saved distribution.
const FIRST_TOLERANCE: [f64; 2] = [3e-3, 1e-8];
/// Truncation drops this share of the last pass's largest step.
const STEP_SHARE: f64 = 0.1;
/// Steps below this are rounding.
const AT_REST: f64 = 2e-14;
/// Passes without a gain in the step or the residual that count as a stall.
const PATIENCE: usize = 6;
/// Up to this many multiplications, trouble is met by raising the ranks, which ends it on a
/// small model.
const CHEAP: f64 = 4e9;
/// A step that replaces most of a core. The first passes may take some.
const WILD: f64 = 0.5;
/// Weights stay as they are from this step down, so that the iterate can settle.
const SETTLING: f64 = 1e-3;

pub(super) struct Schedule {
    effort: Effort,
    passes: usize,
    wild: usize,
    idle: usize,
    resting: usize,
    least_step: f64,
    least_residual: f64,
}

impl Schedule {
    pub fn new(max_rank: usize, resumed: bool) -> Self {
        let effort = Effort {
            tolerance: FIRST_TOLERANCE[usize::from(resumed)],
            max_rank,
            local_effort: LocalEffort::USUAL,
            reweight: true,
        };
        Self {
            effort,
            passes: 0,
            wild: 0,
            idle: 0,
            resting: 0,
            least_step: f64::INFINITY,
            least_residual: f64::INFINITY,
        }
    }

    pub fn effort(&self) -> Effort {
        self.effort
    }

    /// Whether a pass is about as good as the best so far.
    pub fn is_sound(&self, pass: &Pass) -> bool {
        pass.step <= 3.0 * self.least_step.max(AT_REST)
    }

    /// Takes note of a pass, and halts when more are in vain. `flops` is the work of all passes so far.
    pub fn after(&mut self, pass: &Pass, flops: f64) -> Result<(), Halt> {
        self.passes += 1;
        let wild = self.passes > 2 && pass.step > WILD;
        let troubled = wild || self.idle >= 2;
        let ceiling = if self.passes == 1 {
            FIRST_TOLERANCE[0]
        } else {
            self.effort.tolerance * if troubled { 0.1 } else { 0.8 }
        };
        self.effort.tolerance = (STEP_SHARE * pass.step).min(ceiling).max(1e-15);
        self.effort.reweight = pass.step > SETTLING;
        if troubled && (flops < 0.25 * CHEAP || pass.step < 0.1) {
            self.effort.local_effort = LocalEffort::THOROUGH;
        } else if flops > CHEAP && self.idle == 0 {
            self.effort.local_effort = LocalEffort::USUAL;
        }
        self.wild += usize::from(wild) + usize::from(wild && pass.norm > 1e4);
        self.resting = if pass.step < AT_REST { self.resting + 1 } else { 0 };
        let residual = pass.residual / pass.norm;
        // The first pass sees only what the bases of the start span.
        if self.passes <= 2
            || pass.step < 0.8 * self.least_step
            || residual < 0.7 * self.least_residual
        {
            let forget = if self.passes <= 2 { f64::INFINITY } else { 1.0 };
            self.least_step = pass.step.min(self.least_step * forget);
            (self.least_residual, self.idle) = (residual.min(self.least_residual * forget), 0);
        } else {
            self.idle += 1;
        }
        if pass.capped && (self.idle >= PATIENCE / 2 || self.resting > 1) {
            Err(Halt::RankLimit)
        } else if self.resting > 2 || (self.idle >= PATIENCE / 2 && pass.step < 1e3 * AT_REST) {
            Err(Halt::Rounding)
        } else if (self.wild >= PATIENCE / 2 || self.idle >= PATIENCE)
            && (flops > CHEAP || self.idle >= 3 * PATIENCE)
        {
            Err(Halt::Stalled)
        } else {
            Ok(())
        }
    }
}
