//! Implicit time steps that need a single matrix.
//!
//! Let `W = (I - gamma h Q)^-1`, which is stochastic, and let the *stages* of a step from `x` be
//! `v(k) = x W (I - W)^k`. By the generating function of the Laguerre polynomials `L(k)`,
//!
//! ```text
//! x exp(theta h Q) = L(0)(theta / gamma) v(0) + L(1)(theta / gamma) v(1) + ...
//! ```
//!
//! The first `s` terms have order `s - 1` within the step, and order `s` at its end if `1 / gamma`
//! is a root of `L(s)`. These are the restricted Padé approximations (Nørsett, 1978); the values
//! below make them L-stable. Two stages give the same step as TR-BDF2 (Bank et al., 1985).

use crate::Method;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Scheme {
    pub(crate) method: Method,
    /// The solves per step.
    pub(crate) stages: usize,
    pub(crate) gamma: f64,
}

impl Scheme {
    pub(crate) const TR_BDF2: Self =
        Self { method: Method::TrBdf2, stages: 2, gamma: 1.0 - std::f64::consts::FRAC_1_SQRT_2 };
    /// Of order 7. The `gamma` of order 8 damps the fast modes so much less that it needs twice the
    /// steps.
    pub(crate) const PADE: Self = Self { method: Method::Pade, stages: 8, gamma: 1.0 / 6.05 };
    /// Of order 5, for compact vectors: more stages would amplify truncation more. Its `gamma` is
    /// near the least that is L-stable.
    pub(crate) const COMPACT: Self = Self { method: Method::Sweep, stages: 6, gamma: 1.0 / 5.4 };

    /// The `shift` in `W = shift (shift I - Q)^-1`, for a step of this length.
    pub(crate) fn shift(&self, length: f64) -> f64 {
        1.0 / (self.gamma * length)
    }

    /// The weights of the stages in the vector after a share of the step.
    pub(crate) fn weights(&self, share: f64) -> Vec<f64> {
        laguerre(self.stages, share / self.gamma)
    }

    /// Their weights in its integral over that share, for a step of length 1.
    pub(crate) fn integral_weights(&self, share: f64) -> Vec<f64> {
        let mut values = laguerre(self.stages + 1, share / self.gamma);
        if self.method == Method::Pade {
            // So the integral of a mode that dies within the step is exact.
            values[self.stages] -= share * laguerre(self.stages + 1, 1.0 / self.gamma)[self.stages];
        }
        values.windows(2).map(|pair| self.gamma * (pair[0] - pair[1])).collect()
    }
}

/// The weighted sum of a list for each stage.
pub(crate) fn combined(stages: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    let sum = |entry: usize| stages.iter().zip(weights).map(|(stage, w)| w * stage[entry]).sum();
    (0..stages[0].len()).map(sum).collect()
}

/// The first `count` Laguerre polynomials at `x`.
fn laguerre(count: usize, x: f64) -> Vec<f64> {
    let (mut before, mut value) = (0.0, 1.0);
    let next = |degree: usize| {
        let k = degree as f64;
        let after = ((2.0 * k + 1.0 - x) * value - k * before) / (k + 1.0);
        before = std::mem::replace(&mut value, after);
        before
    };
    (0..count).map(next).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The step for the eigenvalue `re + i im`, with these weights.
    fn step(scheme: Scheme, weights: &[f64], (re, im): (f64, f64)) -> (f64, f64) {
        let (a, b) = (1.0 - scheme.gamma * re, -scheme.gamma * im);
        let w = (a / (a * a + b * b), -b / (a * a + b * b));
        let (mut stage, mut sum) = (w, (0.0, 0.0));
        for weight in weights {
            sum = (sum.0 + weight * stage.0, sum.1 + weight * stage.1);
            stage = (stage.0 * (1.0 - w.0) + stage.1 * w.1, stage.1 * (1.0 - w.0) - stage.0 * w.1);
        }
        sum
    }

    #[test]
    fn schemes_have_their_order_and_are_stable() {
        for (scheme, order) in [(Scheme::TR_BDF2, 2.0), (Scheme::PADE, 7.0), (Scheme::COMPACT, 5.0)]
        {
            let weights = scheme.weights(1.0);
            let miss = |z: f64| (step(scheme, &weights, (-z, 0.0)).0 - (-z).exp()).abs();
            assert!((miss(0.2) / miss(0.1)).log2() > order + 0.5);
            for power in -100..400 {
                let (re, im) = step(scheme, &weights, (0.0, 1.05f64.powi(power)));
                assert!(re.hypot(im) <= 1.0 + 1e-12, "{scheme:?} at 1.05^{power}");
            }
            let integral = step(scheme, &scheme.integral_weights(0.5), (-0.01, 0.0)).0;
            assert!((integral + 100.0 * (-0.005f64).exp_m1()).abs() < 1e-6);
        }
    }

    #[test]
    fn two_stages_are_the_trapezoidal_rule_followed_by_bdf2() {
        let (scheme, z) = (Scheme::TR_BDF2, -3.7);
        let g = 2.0 * scheme.gamma;
        let middle = (1.0 + 0.5 * g * z) / (1.0 - 0.5 * g * z);
        let end =
            (middle - (1.0 - g).powi(2)) / (g * (2.0 - g)) / (1.0 - (1.0 - g) / (2.0 - g) * z);
        assert!((step(scheme, &scheme.weights(1.0), (z, 0.0)).0 - end).abs() < 1e-14);
    }
}
