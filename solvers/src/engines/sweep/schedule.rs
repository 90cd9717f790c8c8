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
/// The factor of the tolerance after a pass, at the least: as a rule, and in trouble.
const TIGHTENING: (f64, f64) = (0.8, 0.1);
/// A pass gains if it brings the least step, or the least residual, down by these factors.
const GAIN: (f64, f64) = (0.8, 0.7);
/// An iterate of this weighted norm is so far from its weights that a wild step counts twice.
const FAR_FROM_WEIGHTS: f64 = 1e4;
/// Below this step, trouble comes from the local solves and not from the weights.
const NEAR: f64 = 0.1;

pub(super) struct Schedule {
    /// That of the next pass.
    pub effort: Effort,
    /// Whether the corrections are kept short, as they are after a large model has run wild.
    pub is_cautious: bool,
    passes: usize,
    /// The wild passes, and the latest ones in a row without a gain and at rounding level.
    wild: usize,
    idle: usize,
    resting: usize,
    /// The least step and the least relative residual.
    least: (f64, f64),
}

impl Schedule {
    pub fn new(max_rank: usize, resumed: bool) -> Self {
        let (tolerance, local) = (FIRST_TOLERANCE[usize::from(resumed)], LocalEffort::USUAL);
        let effort = Effort { tolerance, max_rank, local, reweight: true };
        let (is_cautious, passes, wild, idle, resting) = Default::default();
        Self { effort, is_cautious, passes, wild, idle, resting, least: (f64::MAX, f64::MAX) }
    }

    /// The schedule of an attempt that follows others, which ran wild at the cost of `flops`.
    pub fn after_wild_ones(mut self, flops: f64) -> Self {
        if flops > CHEAP {
            (self.is_cautious, self.effort.local) = (true, LocalEffort::CAUTIOUS);
        }
        self
    }

    /// Whether the last two passes have gained nothing.
    pub fn is_idle(&self) -> bool {
        self.idle >= 2
    }

    /// Whether a pass is about as good as the best so far.
    pub fn is_sound(&self, pass: &Pass) -> bool {
        pass.step <= 3.0 * self.least.0.max(AT_REST)
    }

    /// Takes note of a pass, and halts when more are in vain. `flops` is the work of all so far.
    pub fn after(&mut self, pass: &Pass, flops: f64) -> Result<(), Halt> {
        self.passes += 1;
        let wild = self.passes > 2 && pass.step > WILD;
        let troubled = wild || self.is_idle();
        let tighter = self.effort.tolerance * if troubled { TIGHTENING.1 } else { TIGHTENING.0 };
        let ceiling = if self.passes == 1 { FIRST_TOLERANCE[0] } else { tighter };
        self.effort.tolerance = (STEP_SHARE * pass.step).min(ceiling).max(1e-15);
        self.effort.reweight = pass.step > SETTLING;
        if self.is_cautious {
            self.effort.local = LocalEffort::CAUTIOUS;
        } else if troubled && (flops < 0.25 * CHEAP || pass.step < NEAR) {
            self.effort.local = LocalEffort::THOROUGH;
        } else if flops > CHEAP && self.idle == 0 {
            self.effort.local = LocalEffort::USUAL;
        }
        self.wild += usize::from(wild) + usize::from(wild && pass.norm > FAR_FROM_WEIGHTS);
        self.resting = if pass.step < AT_REST { self.resting + 1 } else { 0 };
        let (step, residual) = (pass.step, pass.residual / pass.norm);
        if self.passes <= 2 {
            // The first pass sees only what the bases of the start span.
            self.least = (step, residual);
        } else if step < GAIN.0 * self.least.0 || residual < GAIN.1 * self.least.1 {
            (self.least, self.idle) = ((step.min(self.least.0), residual.min(self.least.1)), 0);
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
