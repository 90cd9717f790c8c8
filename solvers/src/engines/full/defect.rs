//! From the defect of an iterate to the errors of its measures.
//!
//! The *defect* is the change that a symmetric Gauss-Seidel step would make if no two entries of
//! the residual cancelled. It adds up over as many steps as the chain remembers.

use crate::Estimate;
use crate::chain::{Layout, Table};

/// The margin on an estimated error.
pub(super) const SAFETY: f64 = 3.0;
/// The relative defect that rounding causes at least.
pub(super) const ROUNDING: f64 = 2.0 * f64::EPSILON;
/// The relative defect below which none can be told from rounding.
const NOISE: f64 = 32.0 * f64::EPSILON;

/// Weighs the defect of one iterate for one sum after the other.
pub(super) struct Defect {
    /// The steps over which it adds up.
    pub(super) steps: f64,
    /// The relative defect overall, which in time reaches every state.
    pub(super) total: f64,
    /// How many times too large the errors are that iterating can lower.
    pub(super) gap: f64,
}

impl Defect {
    /// The error of a sum whose terms have this `size` in all, and this `own` part of the defect.
    pub(super) fn error(&mut self, size: f64, own: f64, allowed: f64) -> f64 {
        let error = SAFETY * self.steps * (own + (self.total + ROUNDING) * size);
        self.count(if size == 0.0 { 0.0 } else { error }, size, own, allowed)
    }

    /// Counts a known error of such a sum in the gap, and passes it on.
    pub(super) fn count(&mut self, error: f64, size: f64, own: f64, allowed: f64) -> f64 {
        if error != 0.0 {
            self.gap = self.gap.max((error / allowed).min((own / size + self.total) / NOISE));
        }
        error
    }
}

/// The sums of functions under a vector whose entries all have this relative error.
pub(super) fn sums(layout: &Layout, tables: &[Table], x: &[f64], error: f64) -> Vec<Estimate> {
    let x = layout.fold(x);
    let estimate = |table: &Table| {
        let error = if error.is_finite() { error * table.sum(&x, f64::abs) } else { error };
        Estimate::new(table.sum(&x, |f| f), error)
    };
    tables.iter().map(estimate).collect()
}
