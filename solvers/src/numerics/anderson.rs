//! The acceleration of a fixed-point iteration by Anderson, "Iterative procedures for nonlinear
//! integral equations", 1965. It also ends swings that no damping does.

use tuckov_htd::dense::{Lu, Matrix, axpy, dot};

/// The steps that are remembered.
const MEMORY: usize = 12;
/// The share of its diagonal that is added to the normal equations, since steps soon align.
const RIDGE: f64 = 1e-10;

/// The images of the last iterates, and their residuals.
#[derive(Default)]
pub(crate) struct Anderson(Vec<(Vec<f64>, Vec<f64>)>);

impl Anderson {
    /// The combination of the images whose residual is least, with its entries times `scales`.
    pub fn next(&mut self, iterate: &[f64], image: Vec<f64>, scales: &[f64]) -> Vec<f64> {
        let residual: Vec<_> = image.iter().zip(iterate).map(|(new, old)| new - old).collect();
        let scaled = |other: &[f64]| -> Vec<f64> {
            residual.iter().zip(other).zip(scales).map(|((a, b), scale)| (a - b) * scale).collect()
        };
        let changes: Vec<_> = self.0.iter().map(|(_, earlier)| scaled(earlier)).collect();
        let own = scaled(&vec![0.0; image.len()]);
        let gram = Matrix::from_fn(changes.len(), changes.len(), |i, j| {
            dot(&changes[i], &changes[j]) * if i == j { 1.0 + RIDGE } else { 1.0 }
        });
        let mut shares: Vec<_> = changes.iter().map(|change| dot(change, &own)).collect();
        let mut next = image.clone();
        if !shares.is_empty()
            && let Ok(factors) = Lu::new(gram.view())
        {
            factors.solve(&mut shares);
            for (&share, (earlier, _)) in shares.iter().zip(&self.0) {
                axpy(share, earlier, &mut next);
                axpy(-share, &image, &mut next);
            }
        }
        if !next.iter().all(|value| value.is_finite()) {
            next.clone_from(&image);
        }
        self.0.drain(..self.0.len().saturating_sub(MEMORY - 1));
        self.0.push((image, residual));
        next
    }
}

#[test]
fn a_linear_map_that_spirals_outwards_gives_up_its_fixed_point() {
    let map = |x: &[f64]| vec![1.2 * x[0] - x[1] + 1.8, x[0] + 1.2 * x[1] - 1.4];
    let (mut anderson, mut x) = (Anderson::default(), vec![5.0, -3.0]);
    for _ in 0..4 {
        x = anderson.next(&x, map(&x), &[1.0, 2.0]);
    }
    approx::assert_abs_diff_eq!(&x[..], &[1.0, 2.0][..], epsilon = 1e-7);
}
