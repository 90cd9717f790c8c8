//! Changes of basis along the bonds: orthogonalization and truncation.

use super::basis::{Basis, leading_bases};
use super::layout::{Layout, UP};
use super::order::{Move, passes};
use super::tensor::{BlockTensor, Core};
use crate::dense::{Matrix, max_abs, product, qr, scale};
use crate::{Error, Scaled};

impl BlockTensor {
    /// Makes every basis orthonormal but the root's.
    pub fn orthogonalize(&mut self, layout: &Layout) {
        let mut factor = Scaled::ONE;
        for index in 0..layout.root() {
            let split = |matrix: &Matrix| {
                let (basis, coordinates) = qr(matrix.t());
                (basis.t().to_matrix(), coordinates)
            };
            let (bases, mut coordinates): (Vec<_>, Vec<_>) =
                self.cores[index].unfold(&layout.nodes[index], UP).iter().map(split).unzip();
            factor = factor * divide_by_largest(&mut coordinates);
            self.replace(layout, (index, UP), &bases, &coordinates);
        }
        self.scale(layout, factor.value());
    }

    /// Cuts each bond to at most `max_rank`, and else drops at most this share of the norm there.
    pub fn truncate(&mut self, layout: &Layout, share: f64, max_rank: usize) -> Result<(), Error> {
        self.orthogonalize(layout);
        for (index, leg) in passes(layout).concat() {
            let unfolded = self.cores[index].unfold(&layout.nodes[index], leg);
            let mut bases = leading_bases(&unfolded, share, max_rank)?.0;
            bases.iter_mut().for_each(|basis| basis.pad(1, || 1.0));
            self.project(layout, (index, leg), &unfolded, bases);
        }
        Ok(())
    }

    /// Replaces a core, which is `unfolded` along a leg, by new bases, and gives its coordinates in
    /// them to the neighbour there.
    pub fn project(&mut self, layout: &Layout, step: Move, unfolded: &[Matrix], bases: Vec<Basis>) {
        let bases: Vec<_> = bases.into_iter().map(Basis::into_matrix).collect();
        let coordinates: Vec<_> =
            bases.iter().zip(unfolded).map(|(basis, old)| product(basis.view(), old.t())).collect();
        self.replace(layout, step, &bases, &coordinates);
    }

    fn replace(&mut self, layout: &Layout, (index, leg): Move, bases: &[Matrix], rest: &[Matrix]) {
        let (node, (next, its_leg)) = (&layout.nodes[index], layout.across(index, leg));
        self.cores[index] = Core::fold(node, &self.cores[index].extents, leg, bases);
        self.cores[next] = self.cores[next].times(&layout.nodes[next], its_leg, rest);
    }
}

/// Brings the largest entry to one, which keeps products along the tree in range, and returns it.
pub(super) fn divide_by_largest(matrices: &mut [Matrix]) -> f64 {
    let peaks = matrices.iter().map(|matrix| max_abs(matrix.data()));
    let largest = peaks.fold(f64::MIN_POSITIVE, f64::max);
    matrices.iter_mut().for_each(|matrix| scale(1.0 / largest, matrix.data_mut()));
    largest
}
