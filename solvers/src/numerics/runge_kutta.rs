//! Explicit steps for small systems that are not linear.
//!
//! The pair of orders 5 and 4 is that of Dormand and Prince, "A family of embedded Runge-Kutta
//! formulae", 1980.

use tuckov_htd::dense::axpy;

use crate::Halt;

/// What each stage takes of the slopes before it. The last stage is the step.
const STAGES: [&[f64]; 6] = [
    &[0.2],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0],
    &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0],
    &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];
/// The difference of the two orders.
const ERROR: [f64; 7] = [
    71.0 / 57600.0,
    0.0,
    -71.0 / 16695.0,
    71.0 / 1920.0,
    -17253.0 / 339200.0,
    22.0 / 525.0,
    -1.0 / 40.0,
];
/// The least and the largest factor between one step and the next, and the margin on it.
const GROWTH: (f64, f64, f64) = (0.2, 3.0, 0.85);

/// A point on the solution of `x' = f(x)`.
#[derive(Clone)]
pub(crate) struct Trajectory {
    pub x: Vec<f64>,
    pub slope: Vec<f64>,
    /// The length of the next step.
    pub length: f64,
    /// The sum of the steps' errors in the 1-norm.
    pub error: f64,
}

impl Trajectory {
    /// Goes on for a time, with at most this error per unit of time.
    pub fn advance(
        &mut self,
        mut time: f64,
        allowed: f64,
        f: &mut impl FnMut(&[f64]) -> Result<Vec<f64>, Halt>,
    ) -> Result<(), Halt> {
        while time > 0.0 {
            let length = time / (time / self.length).ceil();
            let (mut slopes, mut x) = (vec![self.slope.clone()], Vec::new());
            for shares in STAGES {
                x.clone_from(&self.x);
                shares
                    .iter()
                    .zip(&slopes)
                    .for_each(|(share, slope)| axpy(length * share, slope, &mut x));
                slopes.push(f(&x)?);
            }
            let mut defect = vec![0.0; x.len()];
            ERROR.iter().zip(&slopes).for_each(|(&share, slope)| axpy(share, slope, &mut defect));
            let defect: f64 = defect.iter().map(|it| it.abs()).sum();
            self.length =
                length * (GROWTH.2 * (allowed / defect).powf(0.25)).max(GROWTH.0).min(GROWTH.1);
            if defect <= allowed {
                (self.x, self.slope) = (x, slopes.swap_remove(STAGES.len()));
                (self.error, time) = (self.error + length * defect, time - length);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logistic_curve_is_followed_within_the_error() {
        let mut point = Trajectory { x: vec![0.1], slope: vec![0.09], length: 1.0, error: 0.0 };
        let mut calls = 0;
        let mut logistic = |x: &[f64]| {
            calls += 1;
            Ok(vec![x[0] * (1.0 - x[0])])
        };
        point.advance(5.0, 1e-9, &mut logistic).unwrap();
        assert!((point.x[0] - 1.0 / (1.0 + 9.0 * (-5f64).exp())).abs() <= point.error);
        assert!(point.error <= 5e-9 && calls < 600, "{calls}");
    }
}
