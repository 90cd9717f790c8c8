//! Stationary methods, which add the solution with a part of the matrix to the iterate.

use tuckov_htd::dense::axpy;

use super::round::Round;
use crate::Halt;
use crate::engines::full::operator::{Operator, Splitting};
use crate::engines::full::vector::{self, fused};

/// `x += omega * L^-1 (b - A x)`, again and again. By the operator's splitting, that is the power
/// method, Jacobi's, a block method, or iterative refinement.
pub(super) fn richardson(omega: f64, x: &mut [f64], round: &mut Round) -> Result<(), Halt> {
    let [mut r] = round.vectors()?;
    while round.step() {
        round.operator.residual(round.b, x, &mut r, &mut []);
        vector::axpy(omega, &r, x);
    }
    Ok(())
}

/// Symmetric Gauss-Seidel, at the cost of one product a step.
pub(super) fn symmetric_sweeps(x: &mut [f64], round: &mut Round) -> Result<(), Halt> {
    let operator = Operator { splitting: &Splitting::Symmetric, ..round.operator };
    let [mut r, mut product, mut lifted] = round.vectors()?;
    operator.residual(round.b, x, &mut r, &mut lifted);
    while round.step() {
        operator.apply(&r, &mut product, &mut lifted, |_, _, _| []);
        fused([x, &mut r], [&lifted, &product], |_, [x, r], [lifted, product]| {
            axpy(1.0, lifted, x);
            axpy(-1.0, product, r);
            []
        });
    }
    Ok(())
}
