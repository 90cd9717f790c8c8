//! The local systems as GMRES sees them, in storage that is reused.

use tuckov_htd::dense::{axpy, dot, norm, scale};

use crate::Halt;
use crate::numerics::gmres::{self, Space};

/// A matrix with a right preconditioner.
pub(super) trait Preconditioned {
    /// Overwrites `x` with the preconditioner's inverse times `x`.
    fn precondition(&mut self, x: &mut [f64]);
    /// Sets `out` to the matrix times `x`. Fails at a limit.
    fn multiply(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), Halt>;
}

/// The storage of the Krylov basis.
#[derive(Default)]
pub(super) struct Gmres {
    /// The vectors, with the one that is needed first at the end.
    spare: Vec<Vec<f64>>,
    direction: Vec<f64>,
    /// The times that a vector was made orthogonal to another.
    pub projections: usize,
}

impl Gmres {
    /// Adds to `solution` the best correction within `steps` products, or the first that brings
    /// the residual's norm to `goal`. Updates the residual, and returns its norm.
    pub fn cycle(
        &mut self,
        system: &mut impl Preconditioned,
        residual: &mut [f64],
        solution: &mut [f64],
        steps: usize,
        goal: f64,
    ) -> Result<f64, Halt> {
        let mut first = self.take(residual.len());
        first.copy_from_slice(residual);
        let mut space = Local { storage: self, system };
        let mut cycle = gmres::Gmres::new(&mut space, first);
        while cycle.steps() < steps && cycle.residual() > goal && cycle.step(&mut space)? {}
        self.direction.resize(residual.len(), 0.0);
        combine(&cycle.correction(), &mut self.direction);
        system.precondition(&mut self.direction);
        axpy(1.0, &self.direction, solution);
        let left = cycle.residual();
        if left > goal {
            combine(&cycle.remainder(), residual);
        }
        self.spare.extend(cycle.basis.into_iter().rev());
        Ok(left)
    }

    /// A vector with any contents.
    fn take(&mut self, length: usize) -> Vec<f64> {
        let mut vector = self.spare.pop().unwrap_or_default();
        vector.reserve_exact(length.saturating_sub(vector.len()));
        vector.resize(length, 0.0);
        vector
    }

    /// Frees the vectors beyond a count.
    pub fn keep(&mut self, vectors: usize) {
        self.spare.drain(..self.spare.len().saturating_sub(vectors));
    }

    pub fn doubles(&self) -> usize {
        self.spare.iter().map(Vec::capacity).sum::<usize>() + self.direction.capacity()
    }
}

fn combine(terms: &[(f64, &Vec<f64>)], out: &mut [f64]) {
    out.fill(0.0);
    terms.iter().for_each(|(share, vector)| axpy(*share, vector, out));
}

struct Local<'a, S> {
    storage: &'a mut Gmres,
    system: &'a mut S,
}

impl<S: Preconditioned> Space for Local<'_, S> {
    type Vector = Vec<f64>;

    fn apply(&mut self, x: &Vec<f64>) -> Result<Vec<f64>, Halt> {
        let mut out = self.storage.take(x.len());
        self.storage.direction.clone_from(x);
        self.system.precondition(&mut self.storage.direction);
        self.system.multiply(&self.storage.direction, &mut out).map(|()| out)
    }

    /// Modified Gram-Schmidt, which uses each vector twice while it is in the cache.
    fn orthogonalize(&mut self, basis: &[Vec<f64>], y: &mut Vec<f64>) -> Result<Vec<f64>, Halt> {
        self.storage.projections += basis.len();
        let project = |vector: &Vec<f64>| {
            let overlap = dot(vector, y);
            axpy(-overlap, vector, y);
            overlap
        };
        Ok(basis.iter().map(project).collect())
    }

    fn normalize(&mut self, x: &mut Vec<f64>) -> f64 {
        let length = norm(x);
        scale(if length.is_normal() { 1.0 / length } else { 0.0 }, x);
        length
    }
}
