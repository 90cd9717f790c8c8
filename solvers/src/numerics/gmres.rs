//! One cycle of GMRES (Saad and Schultz, 1986), a step at a time.

use crate::Halt;

/// The default restart length.
pub(crate) const RESTART: usize = 30;
/// The share of its norm that a vector must keep for one orthogonalization to be enough.
const CANCELLATION: f64 = 0.1;
/// With less of its norm left than this, a vector is rounding error.
const DEPENDENT: f64 = 1e-14;

/// Vectors with a linear operator `A`. Arithmetic may truncate, and fails at the limits of the run.
pub(crate) trait Space {
    type Vector;

    /// `A x`.
    fn apply(&mut self, x: &Self::Vector) -> Result<Self::Vector, Halt>;

    /// Takes from `y` its parts along an orthonormal basis, and returns their coefficients.
    fn orthogonalize(
        &mut self,
        basis: &[Self::Vector],
        y: &mut Self::Vector,
    ) -> Result<Vec<f64>, Halt>;

    /// Returns the norm, and divides by it unless it is zero.
    fn normalize(&mut self, x: &mut Self::Vector) -> f64;
}

/// The least-squares solution of `A d = r` in a growing Krylov space.
///
/// The caller restarts: it makes steps until the residual or the length suits it, adds the
/// correction to its iterate, takes back the basis, and begins anew.
pub(crate) struct Gmres<V> {
    pub(crate) basis: Vec<V>,
    /// The columns of the triangular factor of the Hessenberg matrix.
    columns: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    /// The rotated right-hand side; its last entry is the residual.
    rotated: Vec<f64>,
    reorthogonalize: bool,
    is_exhausted: bool,
}

impl<V> Gmres<V> {
    /// Begins a cycle from the residual `r = b - A x`.
    pub(crate) fn new(space: &mut impl Space<Vector = V>, mut r: V) -> Self {
        let (rotated, columns, rotations) = (vec![space.normalize(&mut r)], Vec::new(), Vec::new());
        Self {
            basis: vec![r],
            columns,
            rotations,
            rotated,
            reorthogonalize: false,
            is_exhausted: false,
        }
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
    pub(crate) fn step(&mut self, space: &mut impl Space<Vector = V>) -> Result<bool, Halt> {
        let step = self.steps();
        if self.is_exhausted || self.residual() == 0.0 {
            return Ok(false);
        }
        let mut next = space.apply(&self.basis[step])?;
        let mut column = space.orthogonalize(&self.basis, &mut next)?;
        let mut norm = space.normalize(&mut next);
        let length = tuckov_htd::dense::norm(&column).hypot(norm);
        if self.reorthogonalize && norm < CANCELLATION * length {
            let rest = space.orthogonalize(&self.basis, &mut next)?;
            tuckov_htd::dense::axpy(norm, &rest, &mut column);
            norm *= space.normalize(&mut next);
        }
        self.basis.push(next);
        for (row, &(cos, sin)) in self.rotations.iter().enumerate() {
            let (upper, lower) = (column[row], column[row + 1]);
            (column[row], column[row + 1]) = (cos * upper + sin * lower, cos * lower - sin * upper);
        }
        let pivot = column[step].hypot(norm);
        let is_regular = pivot.is_normal() && pivot > DEPENDENT * length;
        self.is_exhausted = !is_regular || norm <= DEPENDENT * length;
        if is_regular {
            let (cos, sin) = (column[step] / pivot, norm / pivot);
            column[step] = pivot;
            self.columns.push(column);
            self.rotations.push((cos, sin));
            self.rotated.push(-sin * self.rotated[step]);
            self.rotated[step] *= cos;
        }
        Ok(is_regular)
    }

    /// The correction, as a combination of the basis.
    pub(crate) fn correction(&self) -> Vec<(f64, &V)> {
        let mut weights = self.rotated[..self.steps()].to_vec();
        for (step, column) in self.columns.iter().enumerate().rev() {
            weights[step] /= column[step];
            (0..step).for_each(|row| weights[row] -= weights[step] * column[row]);
        }
        weights.into_iter().zip(&self.basis).collect()
    }

    /// The residual after the correction, as a combination of the basis. That saves a product.
    pub(crate) fn remainder(&self) -> Vec<(f64, &V)> {
        let mut weights = self.rotated.clone();
        for (row, &(cos, sin)) in self.rotations.iter().enumerate().rev() {
            (weights[row], weights[row + 1]) = (-sin * weights[row + 1], cos * weights[row + 1]);
        }
        weights.into_iter().zip(&self.basis).collect()
    }
}
