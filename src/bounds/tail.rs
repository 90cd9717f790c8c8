//! What lies beyond one bound, judged by how the weight at the bound falls as it is widened.
//!
//! Let `m` be the long-run mass at a bound that is `w` from the centre, and `F` the size of a
//! measure there. Then `m w F` is what the measure gains per unit of `ln w`. If that falls as
//! `w^-p`, the rest of the tail holds `m w F / p`, and less if it falls ever faster. If it does not
//! fall, the mean is infinite for all that can be told. Over a limited time, the expected number of
//! blocked moves bounds the probability that the cut is felt at all (Munsky and Khammash, "The
//! finite state projection algorithm for the solution of the chemical master equation", 2006).

use tuckov_solvers::Estimate;

use super::window::Side;

/// The least exponent that counts as a fall, and the greatest that is relied on.
const EXPONENTS: (f64, f64) = (0.2, 8.0);
/// A reading shows a trend only if its error is below this share of it.
const SHARP: f64 = 0.25;
/// The least and the greatest factor by which a width grows.
const GROWTH: (f64, f64) = (1.15, 4.0);

/// What a solve has found at a bound.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    pub side: Side,
    pub mass: Estimate,
    pub blocked: Estimate,
}

impl Reading {
    fn weight(&self) -> Estimate {
        let (width, Self { mass, blocked, .. }) = (self.side.width() as f64, self);
        let weight = width * mass.value.abs() + blocked.value.abs();
        Estimate::new(weight, width * mass.error + blocked.error)
    }
}

/// The latest reading at a bound, and the last one at a narrower bound.
#[derive(Clone, Copy)]
pub(crate) struct Tail {
    pub now: Reading,
    pub before: Option<Reading>,
}

fn most(estimate: Estimate) -> f64 {
    if estimate.value.is_nan() { f64::INFINITY } else { estimate.value.abs() + estimate.error }
}

impl Tail {
    /// The exponent `p` for a measure that has grown by a factor between the readings.
    fn exponent(&self, growth: f64) -> f64 {
        let Some(before) = self.before else { return 1.0 };
        let (then, now) = (before.weight(), self.now.weight());
        let widening = (self.now.side.width() as f64 / before.side.width() as f64).ln();
        let is_sharp = |it: Estimate| it.error < SHARP * it.value;
        match (is_sharp(then), is_sharp(now)) {
            (true, true) => (then.value / now.value / growth).ln() / widening,
            (true, false) => ((then.value / most(now) / growth).ln() / widening).max(1.0),
            (false, _) => 1.0,
        }
    }

    /// Whether the weight at the bound falls faster than such a measure grows.
    pub fn falls(&self, growth: f64) -> bool {
        self.exponent(growth) > EXPONENTS.0
    }

    /// The error of a measure as a share of its size. A probability has no `growth`.
    pub fn share(&self, growth: Option<f64>) -> f64 {
        let (mass, blocked) = (most(self.now.mass), most(self.now.blocked));
        let exponent = self.exponent(growth.unwrap_or(1.0)).min(EXPONENTS.1);
        match growth {
            None if mass == 0.0 => blocked,
            _ if !self.falls(growth.unwrap_or(1.0)) => f64::INFINITY,
            _ => mass * self.now.side.width() as f64 / exponent + blocked / exponent.min(1.0),
        }
    }

    /// The bound at which the share should be smaller by a factor, if the tail is geometric.
    pub fn widened(&self, factor: f64) -> i64 {
        let (side, now) = (self.now.side, self.now.weight());
        let width = side.width() as f64;
        let slope = match self.before {
            Some(before) if now.error < SHARP * now.value && before.weight().value > now.value => {
                (before.weight().value / now.value).ln() / (side.bound - before.side.bound) as f64
            }
            _ => -most(now).min(0.5).ln() / width,
        };
        let wanted = width + factor.ln().max(0.0) / slope;
        side.centre + wanted.max(GROWTH.0 * width + 1.0).min(GROWTH.1 * width).ceil() as i64
    }
}
