//! A preconditioned system, as Krylov methods see it.

use tuckov_htd::dense;

use super::blocks::Blocks;
use super::matrix::{Order, Sweep};
use super::system::{Rhs, System, copy_of};
use super::vector::{self, fused};
use crate::Halt;
use crate::numerics::Space;

#[derive(Clone, Copy)]
pub(crate) enum Splitting<'a> {
    None,
    Diagonal,
    /// Split around the matrix, so that by Eisenstat's trick a preconditioned product meets each
    /// rate once, like a plain one.
    Symmetric,
    Blocks(&'a Blocks),
}

/// The matrix `L^-1 A R^-1`. A correction `u` in its space changes the iterate by `R^-1 u`, the
/// lifted `u`.
#[derive(Clone, Copy)]
pub(crate) struct Operator<'a> {
    pub(crate) system: &'a System,
    pub(crate) splitting: Splitting<'a>,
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
            Splitting::Blocks(blocks) => blocks.solve_lower(self.system, x),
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

/// Full vectors for the methods that compact vectors share. Their storage is reused.
pub(crate) struct FullSpace<'a> {
    operator: Operator<'a>,
    spare: Vec<Vec<f64>>,
    largest_rate: f64,
}

impl<'a> FullSpace<'a> {
    pub(crate) fn new(operator: Operator<'a>) -> Self {
        Self {
            operator,
            spare: Vec::new(),
            largest_rate: dense::max_abs(&operator.system.diagonal),
        }
    }

    /// A vector with any contents.
    pub(crate) fn take(&mut self) -> Vec<f64> {
        self.spare.pop().unwrap_or_else(|| self.operator.system.zeros())
    }
}

impl Space for FullSpace<'_> {
    type Vector = Vec<f64>;

    fn combine(
        &mut self,
        terms: &[(f64, &Vec<f64>)],
        applied: Option<(f64, &Vec<f64>)>,
    ) -> Result<Vec<f64>, Halt> {
        let mut out = self.take();
        let factor = applied.map(|(factor, x)| {
            if let Splitting::None = self.operator.splitting {
                self.operator.system.residual(None, x, &mut out);
                return -factor;
            }
            let mut lifted = self.take();
            self.operator.apply(x, &mut out, &mut lifted, |_, _, _| []);
            self.recycle(lifted);
            factor
        });
        fused([&mut out], [], |start, [out], []| {
            match factor {
                Some(factor) => dense::scale(factor, out),
                None => out.fill(0.0),
            }
            terms.iter().for_each(|(c, x)| dense::axpy(*c, &x[start..start + out.len()], out));
            []
        });
        Ok(out)
    }

    fn relax(&mut self, x: &Vec<f64>, omega: f64, r: &Vec<f64>) -> Result<Vec<f64>, Halt> {
        let mut out = self.take();
        fused([&mut out], [x, r, &self.operator.system.diagonal], |_, [out], [x, r, diagonal]| {
            let inputs = x.iter().zip(r).zip(diagonal);
            out.iter_mut().zip(inputs).for_each(|(out, ((x, r), d))| *out = x + omega * r / d);
            []
        });
        Ok(out)
    }

    fn dots(&mut self, xs: &[Vec<f64>], y: &Vec<f64>) -> Result<Vec<f64>, Halt> {
        let mut products = Vec::with_capacity(xs.len());
        for group in xs.chunks(8) {
            let sums: [f64; 8] = fused([], [y], |start, [], [y]| {
                let product = |x: &Vec<f64>| dense::dot(&x[start..start + y.len()], y);
                std::array::from_fn(|i| group.get(i).map_or(0.0, product))
            });
            products.extend(&sums[..group.len()]);
        }
        Ok(products)
    }

    fn norm(&mut self, x: &Vec<f64>) -> Result<f64, Halt> {
        Ok(vector::norm(x))
    }

    fn scale(&mut self, factor: f64, x: &mut Vec<f64>) {
        vector::map(x, |value| factor * value);
    }

    fn largest_rate(&self) -> f64 {
        self.largest_rate
    }

    fn recycle(&mut self, vector: Vec<f64>) {
        self.spare.push(vector);
    }
}
