//! GMRES for the local systems: a fixed reduction of the residual, in storage that is reused.

use tuckov_htd::dense::{axpy, dot, norm, scale};

use crate::Halt;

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
    basis: Vec<Vec<f64>>,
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
        let start = norm(residual);
        let (mut columns, mut rotations) = (Vec::<Vec<f64>>::new(), Vec::<(f64, f64)>::new());
        let mut remainders = vec![start];
        self.vector(0, residual.len()).iter_mut().zip(&*residual).for_each(|(v, r)| *v = r / start);
        while columns.len() < steps && remainders[columns.len()].abs() > goal {
            let step = columns.len();
            let mut column = self.arnoldi(system, step)?;
            for (i, &(cosine, sine)) in rotations.iter().enumerate() {
                (column[i], column[i + 1]) = (
                    cosine * column[i] + sine * column[i + 1],
                    cosine * column[i + 1] - sine * column[i],
                );
            }
            let length = column[step].hypot(column[step + 1]);
            if !length.is_normal() {
                break;
            }
            let (cosine, sine) = (column[step] / length, column[step + 1] / length);
            column[step] = length;
            rotations.push((cosine, sine));
            remainders.push(-sine * remainders[step]);
            remainders[step] *= cosine;
            columns.push(column);
        }
        let (count, left) = (columns.len(), remainders[columns.len()]);
        for (j, column) in columns.iter().enumerate().rev() {
            let share = remainders[j] / column[j];
            remainders[j] = share;
            (0..j).for_each(|i| remainders[i] -= column[i] * share);
        }
        let mut direction = std::mem::take(&mut self.direction);
        direction.resize(residual.len(), 0.0);
        self.combine(&remainders[..count], &mut direction);
        system.precondition(&mut direction);
        axpy(1.0, &direction, solution);
        self.direction = direction;
        if left.abs() > goal {
            remainders[count] = left;
            for (i, &(cosine, sine)) in rotations.iter().enumerate().rev() {
                (remainders[i], remainders[i + 1]) =
                    (-sine * remainders[i + 1], cosine * remainders[i + 1]);
            }
            self.combine(&remainders, residual);
        }
        Ok(left.abs())
    }

    /// Makes basis vector `step + 1`, and returns the column of the Hessenberg matrix.
    fn arnoldi(&mut self, system: &mut impl Preconditioned, step: usize) -> Result<Vec<f64>, Halt> {
        self.direction.clone_from(&self.basis[step]);
        system.precondition(&mut self.direction);
        self.vector(step + 1, self.direction.len());
        let (earlier, later) = self.basis.split_at_mut(step + 1);
        let next = &mut later[0];
        system.multiply(&self.direction, next)?;
        self.projections += step + 1;
        let mut column = Vec::with_capacity(step + 2);
        for vector in earlier {
            let overlap = dot(vector, next);
            axpy(-overlap, vector, next);
            column.push(overlap);
        }
        let length = norm(next);
        scale(if length.is_normal() { 1.0 / length } else { 0.0 }, next);
        column.push(length);
        Ok(column)
    }

    fn vector(&mut self, index: usize, length: usize) -> &mut [f64] {
        if self.basis.len() <= index {
            self.basis.push(Vec::new());
        }
        let vector = &mut self.basis[index];
        vector.reserve_exact(length.saturating_sub(vector.len()));
        vector.resize(length, 0.0);
        vector
    }

    fn combine(&self, shares: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        shares.iter().zip(&self.basis).for_each(|(&share, vector)| axpy(share, vector, out));
    }

    /// Frees the vectors beyond a count.
    pub fn keep(&mut self, vectors: usize) {
        self.basis.truncate(vectors);
    }

    pub fn doubles(&self) -> usize {
        self.basis.iter().map(Vec::capacity).sum::<usize>() + self.direction.capacity()
    }
}
