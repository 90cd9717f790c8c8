//! Poisson probabilities, one after the other, for any mean.
//!
//! They follow from each other by one multiplication, and are normalized by their own sum. So no
//! factorial or exponential is taken, nothing underflows and nothing is stored.

/// The weight, beside that of the mode, below which a count does not matter.
const NEGLIGIBLE: f64 = 1e-280;
/// No count that matters is more standard deviations below the mean.
const DEVIATIONS: f64 = 37.0;

pub(crate) struct Poisson {
    mean: f64,
    /// The next count that matters and its probability, once the counts have come near.
    next: Option<(f64, f64)>,
}

impl Poisson {
    pub(crate) fn new(mean: f64) -> Self {
        Self { mean, next: None }
    }

    pub(crate) fn mean(&self) -> f64 {
        self.mean
    }

    /// Whether all counts up to this one have no weight.
    pub(crate) fn is_ahead_of(&self, count: f64) -> bool {
        count < self.mean - DEVIATIONS * self.mean.sqrt() - 1.0
    }

    /// The probability of a count. Counts must come in order, and none may be left out that the
    /// distribution is not ahead of.
    pub(crate) fn take(&mut self, count: f64) -> f64 {
        let mean = self.mean;
        let (at, weight) = self.next.get_or_insert_with(|| first(mean));
        if count < *at {
            return 0.0;
        }
        *at += 1.0;
        std::mem::replace(weight, *weight * mean / *at)
    }

    /// A bound on the roundings in the first weight; each later one has two more. It and its
    /// normalizing sum come from the counts up to 37 deviations below the mean and 13 above.
    pub(crate) fn roundings(&self) -> f64 {
        5.0 * ((DEVIATIONS + 13.0) * self.mean.sqrt() + 40.0)
    }

    /// A bound on the probability of all counts that have not been taken.
    pub(crate) fn rest(&self) -> f64 {
        match self.next {
            Some((at, weight)) if at + 1.0 > self.mean => {
                (weight / (1.0 - self.mean / (at + 1.0))).min(1.0)
            }
            _ => 1.0,
        }
    }
}

/// The first count that matters, and its probability.
fn first(mean: f64) -> (f64, f64) {
    let (mut count, mut weight, mut total) = (mean.floor(), 1.0, 0.0);
    while weight > f64::EPSILON * f64::EPSILON {
        total += weight;
        count += 1.0;
        weight *= mean / count;
    }
    (count, weight) = (mean.floor(), 1.0);
    while count > 0.0 && weight > NEGLIGIBLE {
        weight *= count / mean;
        count -= 1.0;
        total += weight;
    }
    (count, weight / total)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_have_the_moments_of_the_distribution_and_the_rest_bounds_them() {
        for mean in [1e-200, 0.3, 1.0, 25.0, 800.0, 3e6] {
            let mut poisson = Poisson::new(mean);
            let (mut total, mut first_moment, mut count) = (0.0, 0.0, 0.0);
            while poisson.rest() > 1e-250 {
                if !poisson.is_ahead_of(count) {
                    let weight = poisson.take(count);
                    (total, first_moment) = (total + weight, first_moment + count * weight);
                    assert!(total + poisson.rest() >= 1.0 - 1e-12, "{mean} at {count}");
                }
                count += 1.0;
            }
            assert!((total - 1.0).abs() < 1e-12, "{mean}: {total}");
            assert!((first_moment / mean - 1.0).abs() < 1e-12, "{mean}: {first_moment}");
        }
    }
}
