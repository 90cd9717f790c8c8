//! What an adjoint tells of a measure, and whether that is enough.

use crate::Estimate;

/// Until its residual is this share of the measure, an adjoint proves nothing.
pub(super) const ROUGHEST: f64 = 0.15;
/// Passes that only sharpen an estimate that is already within the tolerance.
const POLISHING: usize = 2;
/// The margin on the correction, which covers the error of an adjoint as rough as may be.
const MARGIN: f64 = 1.25;
/// The margin on the doubt about the correction, where that is applied.
const DOUBT_MARGIN: f64 = 2.0;

/// How much is asked of a check.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Urgency {
    /// The values still move, so the adjoints get only the work that is spare.
    Early,
    /// The values may meet the tolerance.
    Near,
    /// The run ends, so an estimate must be sharp even if it is far above the tolerance.
    Last,
}

/// What is asked of an estimate.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub allowed: f64,
    /// How far the measure has lately moved.
    pub change: f64,
    pub urgency: Urgency,
    /// Whether the value may be corrected, and so differ from the mean under the iterate.
    pub corrects: bool,
}

/// An estimate in parts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    /// The inner product of the adjoint with the residual, which is what the value lacks.
    pub correction: f64,
    /// How far that may be off, as the adjoint is rough.
    pub doubt: f64,
    pub rounding: f64,
    /// The most that the residual of the adjoint and the error of the iterate can add together.
    /// They come near to it only in a slow mode that both have missed.
    pub hidden: f64,
    pub accuracy: f64,
}

impl Reading {
    /// The value as it is or corrected, whichever has the lesser error.
    pub fn estimate(&self, value: f64, demand: Demand) -> Estimate {
        let Self { correction, doubt, rounding, hidden, accuracy } = *self;
        if accuracy > ROUGHEST {
            return Estimate::new(value, f64::INFINITY);
        }
        let feared = if hidden > 0.5 * demand.allowed { hidden } else { 0.0 };
        let plain = MARGIN * correction.abs() + doubt + rounding + feared;
        let corrected = accuracy * correction.abs() + DOUBT_MARGIN * doubt + rounding + hidden;
        match demand.corrects && corrected < plain {
            true => Estimate::new(value + correction, corrected),
            false => Estimate::new(value, plain),
        }
    }

    pub fn meets(&self, demand: Demand) -> bool {
        self.estimate(0.0, demand).error <= demand.allowed
    }

    /// Whether the demand needs no better adjoint, after so many passes that met it.
    pub fn suffices(&self, demand: Demand, polished: usize) -> bool {
        let Self { correction, doubt, rounding, hidden, accuracy } = *self;
        let known = correction.abs().max(rounding);
        if demand.urgency == Urgency::Early {
            true
        } else if accuracy > ROUGHEST {
            false
        } else if demand.urgency == Urgency::Near && known > demand.allowed && doubt < known {
            true
        } else if hidden > (0.5 * demand.allowed).max(correction.abs()) {
            false
        } else {
            doubt <= known || (polished >= POLISHING && self.meets(demand))
        }
    }
}
