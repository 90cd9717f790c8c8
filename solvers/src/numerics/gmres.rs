//! One cycle of GMRES (Saad and Schultz), a step at a time.

use super::Space;
use crate::Halt;

/// The share of its norm that a vector must keep for one orthogonalization to be enough.
const CANCELLATION: f64 = 0.1;

/// The least-squares solution of `A d = r` in a growing Krylov space.
///
/// The caller restarts: it makes steps until the residual or the length suits it, adds the
/// correction to its iterate, and begins anew from the true residual.
pub(crate) struct Gmres<S: Space> {
    basis: Vec<S::Vector>,
    /// The columns of the triangular factor of the Hessenberg matrix.
    columns: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    /// The rotated right-hand side; its last entry is the residual.
    rotated: Vec<f64>,
    reorthogonalize: bool,
}

impl<S: Space> Gmres<S> {
    /// The default restart length.
    pub(crate) const RESTART: usize = 30;

    /// Begins a cycle from the residual `r = b - A x`.
    pub(crate) fn new(space: &mut S, mut r: S::Vector) -> Result<Self, Halt> {
        let norm = space.norm(&r)?;
        if norm > 0.0 {
            space.scale(1.0 / norm, &mut r);
        }
        let (columns, rotations) = (Vec::new(), Vec::new());
        Ok(Self { basis: vec![r], columns, rotations, rotated: vec![norm], reorthogonalize: false })
    }

    /// Orthogonalizes a second time wherever the first cancels.
    pub(crate) fn reorthogonalizing(self, reorthogonalize: bool) -> Self {
        Self { reorthogonalize, ..self }
    }

    /// The steps made.
    pub(crate) fn steps(&self) -> usize {
        self.columns.len()
    }

    /// The norm that the residual would have after the correction, in exact arithmetic.
    pub(crate) fn residual(&self) -> f64 {
        self.rotated[self.steps()].abs()
    }

    /// Adds a dimension. Returns false when there is none to add.
    pub(crate) fn step(&mut self, space: &mut S) -> Result<bool, Halt> {
        let step = self.steps();
        if self.basis.len() == step || self.residual() == 0.0 {
            return Ok(false);
        }
        let mut next = space.combine(&[], Some((1.0, &self.basis[step])))?;
        let mut column = vec![0.0; step + 1];
        let mut norm = self.orthogonalize(space, &mut next, &mut column)?;
        let length = column.iter().fold(norm, |length, entry| length.hypot(*entry));
        if self.reorthogonalize && norm < CANCELLATION * length {
            norm = self.orthogonalize(space, &mut next, &mut column)?;
        }
        for (row, &(cos, sin)) in self.rotations.iter().enumerate() {
            let (upper, lower) = (column[row], column[row + 1]);
            (column[row], column[row + 1]) = (cos * upper + sin * lower, cos * lower - sin * upper);
        }
        let pivot = column[step].hypot(norm);
        if !pivot.is_finite() || pivot <= 1e-14 * length {
            space.recycle(next);
            return Ok(false);
        }
        let (cos, sin) = (column[step] / pivot, norm / pivot);
        column[step] = pivot;
        self.columns.push(column);
        self.rotations.push((cos, sin));
        self.rotated.push(-sin * self.rotated[step]);
        self.rotated[step] *= cos;
        if norm > 1e-14 * length {
            space.scale(1.0 / norm, &mut next);
            self.basis.push(next);
        } else {
            space.recycle(next);
        }
        Ok(true)
    }

    /// Classical Gram-Schmidt, which needs one truncation where the modified one needs many.
    fn orthogonalize(
        &self,
        space: &mut S,
        vector: &mut S::Vector,
        column: &mut [f64],
    ) -> Result<f64, Halt> {
        let products = space.dots(&self.basis, vector)?;
        let mut terms = vec![(1.0, &*vector)];
        terms.extend(products.iter().map(|product| -product).zip(&self.basis));
        let rest = space.combine(&terms, None)?;
        space.recycle(std::mem::replace(vector, rest));
        column.iter_mut().zip(products).for_each(|(entry, product)| *entry += product);
        space.norm(vector)
    }

    /// Ends the cycle with `x` plus the correction, or with the correction alone.
    pub(crate) fn finish(self, space: &mut S, x: Option<&S::Vector>) -> Result<S::Vector, Halt> {
        let mut weights = self.rotated[..self.steps()].to_vec();
        for (step, column) in self.columns.iter().enumerate().rev() {
            weights[step] /= column[step];
            for row in 0..step {
                weights[row] -= weights[step] * column[row];
            }
        }
        weights.resize(weights.len().max(1), 0.0);
        let correction = weights.into_iter().zip(&self.basis);
        let terms: Vec<_> = x.map(|x| (1.0, x)).into_iter().chain(correction).collect();
        let result = space.combine(&terms, None);
        self.basis.into_iter().for_each(|vector| space.recycle(vector));
        result
    }
}
