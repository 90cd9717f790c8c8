//! Confidence intervals for a mean that allow for skew and heavy tails.

/// The normal quantile of the intervals. A confidence of 99.99% needs 3.89; the rest pays for
/// stopping at the first look at which the interval is narrow.
const QUANTILE: f64 = 4.2;
/// A variance needs so many degrees of freedom, which is what 20 sightings of an event give.
const LEAST_FREEDOM: f64 = 40.0;
/// The degrees of freedom whose interval suffices where one value makes up the variance.
const ONE_OUTLIER: f64 = 8.0;
/// An event that was not seen may yet have been due so many times: `exp(-10)` is below 1e-4.
pub(super) const UNSEEN: f64 = 10.0;

/// The size and the mean of a sample, and the sums of the powers of its deviations.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Moments {
    pub count: f64,
    pub mean: f64,
    pub squares: f64,
    cubes: f64,
    fourths: f64,
}

impl Moments {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        values.into_iter().fold(Self::default(), Self::with)
    }

    #[inline]
    pub fn with(self, value: f64) -> Self {
        self.join(Self { count: 1.0, mean: value, ..Self::default() })
    }

    /// After Pébay, "Formulas for robust, one-pass parallel computation of covariances and
    /// arbitrary-order statistical moments", 2008.
    #[inline]
    pub fn join(self, other: Self) -> Self {
        let count = self.count + other.count;
        let (a, b) = (self.count / count.max(1.0), other.count / count.max(1.0));
        let step = other.mean - self.mean;
        let between = step * step * a * b * count;
        Self {
            count,
            mean: self.mean + b * step,
            squares: self.squares + other.squares + between,
            cubes: self.cubes
                + other.cubes
                + step * (between * (a - b) + 3.0 * (a * other.squares - b * self.squares)),
            fourths: self.fourths
                + other.fourths
                + step * step * between * (a * a - a * b + b * b)
                + 6.0 * step * step * (a * a * other.squares + b * b * self.squares)
                + 4.0 * step * (a * other.cubes - b * self.cubes),
        }
    }

    /// The variance of the mean.
    pub fn variance(&self) -> f64 {
        self.squares / (self.count * (self.count - 1.0))
    }

    /// Satterthwaite's degrees of freedom of the variance. A few large values leave few.
    fn freedom(&self) -> f64 {
        let excess = self.fourths / self.squares / self.squares - 1.0 / self.count;
        (2.0 / excess.max(0.0)).min(self.count - 1.0)
    }

    /// Whether the sample varies, and not just by a few of its values.
    pub fn is_rich(&self) -> bool {
        self.fourths > 0.0 && self.fourths.is_finite() && self.freedom() >= LEAST_FREEDOM
    }

    /// The half-width of the interval: Student's quantile in Wallace's approximation, plus half the
    /// Cornish-Fisher term for skew, since few degrees of freedom allow for the other half. For a
    /// count of rare events, that is above the exact Poisson limit.
    pub fn half_width(&self) -> f64 {
        if self.squares == 0.0 {
            return 0.0;
        }
        let (freedom, square) = (self.freedom().max(ONE_OUTLIER), QUANTILE * QUANTILE);
        let student = freedom * (square * (freedom - 1.5) / (freedom - 1.0).powi(2)).exp_m1();
        let skew = self.cubes.abs() / self.squares.powf(1.5) * (2.0 * square + 1.0) / 12.0;
        (student.sqrt() + skew) * self.variance().sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joined_moments_are_those_of_the_whole() {
        let values: Vec<f64> = (0..50).map(|k| 1e6 + f64::from(k * k % 17).powi(2)).collect();
        let (first, second) = values.split_at(13);
        let joined = Moments::of(first.iter().copied()).join(Moments::of(second.iter().copied()));
        let mean = values.iter().sum::<f64>() / 50.0;
        for (power, found) in [(2, joined.squares), (3, joined.cubes), (4, joined.fourths)] {
            let expected: f64 = values.iter().map(|value| (value - mean).powi(power)).sum();
            approx::assert_relative_eq!(found, expected, max_relative = 1e-9);
        }
    }

    #[test]
    fn the_interval_holds_the_poisson_limit() {
        for hits in [1, 2, 3, 5, 10, 20, 50, 200] {
            let moments = Moments::of((0..20_000).map(|k| f64::from(k < hits)));
            let most = (moments.mean + moments.half_width()) * moments.count;
            let terms = (1..=hits).scan(1.0, |term, k| {
                *term *= most / f64::from(k);
                Some(*term)
            });
            assert!((1.0 + terms.sum::<f64>()) * (-most).exp() < 1e-4, "{hits}");
        }
    }

    #[test]
    fn a_few_sightings_are_not_enough() {
        let seen = |hits| Moments::of((0..10_000).map(|k| f64::from(k < hits))).is_rich();
        assert_eq!([0, 5, 19, 21, 9_999].map(seen), [false, false, false, true, false]);
    }
}
