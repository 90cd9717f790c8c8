//! A scheme of time steps, in terms of distributions.
//!
//! The scheme's own stages are differences, which have no good start and no weights of their own.
//! Here stage `k` is `x W^(k + 1)`: a distribution, close to the stage before.

use crate::Method;
use crate::numerics::transient::scheme::Scheme;

/// The fewest stages whose last difference is as small as the error of TR-BDF2.
const FEWEST_STAGES: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Powers {
    pub scheme: Scheme,
    pub stages: usize,
}

impl Powers {
    pub fn of(method: Method) -> Self {
        let scheme = if method == Method::TrBdf2 { Scheme::TR_BDF2 } else { Scheme::COMPACT };
        Self { scheme, stages: scheme.stages.max(FEWEST_STAGES) }
    }

    /// The stages' shares in the distribution after a fraction of the step.
    pub fn value(&self, fraction: f64) -> Vec<f64> {
        self.expanded(&self.scheme.weights(fraction))
    }

    /// Their shares in its integral up to there, for a step of length one.
    pub fn integral(&self, fraction: f64) -> Vec<f64> {
        self.expanded(&self.scheme.integral_weights(fraction))
    }

    /// Their shares in the last difference, which is about the error of the step.
    pub fn error(&self) -> Vec<f64> {
        self.expanded(&(1..=self.stages).map(|k| f64::from(k == self.stages)).collect::<Vec<_>>())
    }

    /// The coefficients of `sum(series[k] (1 - w)^k)` in powers of `w`.
    fn expanded(&self, series: &[f64]) -> Vec<f64> {
        let mut shares = vec![0.0; self.stages];
        for coefficient in series.iter().rev() {
            (1..self.stages).rev().for_each(|power| shares[power] -= shares[power - 1]);
            shares[0] += coefficient;
        }
        shares
    }
}
