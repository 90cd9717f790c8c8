//! The quantities of interest, and the errors that the means  may have for their sake.

use crate::{Estimate, Tolerance};

/// What the means are wanted for.
#[derive(Clone, Copy)]
pub(crate) enum Quantities {
    /// Each is an answer.
    Means(Tolerance),
    /// The answers are the quotients of the others by the last.
    Quotients(Tolerance),
}

impl Quantities {
    /// The error allowed in one of the values.
    pub fn allowed(&self, values: &[f64], index: usize) -> f64 {
        let (tolerance, (divisor, others)) = match *self {
            Self::Means(tolerance) => return tolerance.allowed(values[index]),
            Self::Quotients(tolerance) => {
                (tolerance, values.split_last().expect("there is a value"))
            }
        };
        // A little less than half each, for the product of the two errors.
        let share = |value: f64| 0.45 * tolerance.allowed(value / divisor) * divisor.abs();
        match others.get(index) {
            Some(&value) => share(value),
            None => {
                let relative = others.iter().map(|&value| share(value) / value.abs());
                relative.fold(0.1, f64::min) * divisor.abs()
            }
        }
    }

    /// The largest error, in tolerances.
    pub fn excess(&self, estimates: &[Estimate]) -> f64 {
        let values: Vec<_> = estimates.iter().map(|estimate| estimate.value).collect();
        let excess = |(index, estimate): (usize, &Estimate)| match estimate.error {
            0.0 => 0.0,
            error => error / self.allowed(&values, index),
        };
        let excesses = estimates.iter().enumerate().map(excess);
        excesses
            .map(|excess| if excess.is_nan() { f64::INFINITY } else { excess })
            .fold(0.0, f64::max)
    }
}
