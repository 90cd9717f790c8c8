//! A preconditioned system, as the iterations see it.

use super::blocks::Blocks;
use super::direct::Gth;
use super::matrix::{Order, Sweep, copy_of};
use super::system::{Rhs, System};
use super::vector::{self, fused};

/// The part of the matrix that a preconditioner, or a stationary method, solves with.
#[derive(Default)]
pub(crate) enum Splitting {
    None,
    Diagonal,
    /// Symmetric Gauss-Seidel, split around the matrix, so that a preconditioned product meets
    /// each rate once, like a plain one (Eisenstat, 1981).
    #[default]
    Symmetric,
    BlockDiagonal(Blocks),
    BlockLower(Blocks),
    Factors(Gth),
}

/// The matrix `L^-1 A R^-1`. A correction `u` in its space changes the iterate by `R^-1 u`, the
/// lifted `u`.
#[derive(Clone, Copy)]
pub(crate) struct Operator<'a> {
    pub(crate) system: &'a System,
    pub(crate) splitting: &'a Splitting,
}

impl Operator<'_> {
    /// `out = L^-1 (b - A x)`.
    pub(crate) fn residual(&self, b: Rhs, x: &[f64], out: &mut [f64], scratch: &mut [f64]) {
        if let Splitting::Symmetric = self.splitting {
            self.system.residual(b, x, scratch);
            self.system.sweep(Sweep::triangular(Order::Ascending), out, &copy_of(scratch));
        } else {
            self.system.residual(b, x, out);
            self.solve_left(out);
        }
    }

    fn solve_left(&self, x: &mut [f64]) {
        match self.splitting {
            Splitting::None | Splitting::Symmetric => {}
            Splitting::Diagonal => vector::update(x, &self.system.diagonal, |x, entry| x / entry),
            Splitting::BlockDiagonal(blocks) => blocks.solve_diagonal(self.system, x),
            Splitting::BlockLower(blocks) => blocks.solve_lower(self.system, x),
            Splitting::Factors(factors) => factors.solve(self.system.side, x),
        }
    }

    fn lift(&self, u: &[f64], lifted: &mut [f64]) {
        match self.splitting {
            Splitting::Symmetric => self.system.lift(u, lifted),
            _ => vector::update(lifted, u, |_, u| u),
        }
    }

    /// Adds the lifted `u` to `x`.
    pub(crate) fn correct(&self, u: &[f64], x: &mut [f64], scratch: &mut [f64]) {
        self.lift(u, scratch);
        vector::axpy(1.0, scratch, x);
    }

    /// Sets `out` to the product with `u`, and `lifted` to the lifted `u`. While they are in the
    /// cache, `inspect(first position, out, u)` may take sums over chunks.
    pub(crate) fn apply<const S: usize>(
        &self,
        u: &[f64],
        out: &mut [f64],
        lifted: &mut [f64],
        inspect: impl Fn(usize, &[f64], &[f64]) -> [f64; S] + Sync,
    ) -> [f64; S] {
        self.lift(u, lifted);
        let (system, lifted) = (self.system, &*lifted);
        let kept = if let Splitting::Symmetric = self.splitting {
            let sweep = Sweep { across: Some(lifted), ..Sweep::triangular(Order::Ascending) };
            system.sweep(sweep, out, &|start, out| {
                let inputs = system.diagonal[start..].iter().zip(&lifted[start..]).zip(&u[start..]);
                out.iter_mut().zip(inputs).for_each(|(out, ((d, t), u))| *out = d * (t - u));
            });
            1.0
        } else {
            system.residual(None, u, out);
            self.solve_left(out);
            0.0
        };
        fused([out], [u, lifted], |start, [out], [u, lifted]| {
            out.iter_mut().zip(lifted).for_each(|(out, lifted)| *out = kept * lifted - *out);
            inspect(start, out, u)
        })
    }
}
