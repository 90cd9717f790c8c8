//! Stationary methods without a state: Power, Jacobi, and corrections by a splitting.

use tuckov_htd::dense::axpy;

use super::Round;
use crate::Halt;
use crate::engines::full::operator::{FullSpace, Operator, Splitting};
use crate::engines::full::vector::{self, fused};
use crate::numerics::{Space, jacobi_step, power_step};

/// Jacobi's method with this relaxation, or the power method with none.
pub(crate) fn point(omega: Option<f64>, x: &mut Vec<f64>, round: &mut Round) -> Result<(), Halt> {
    round.run.borrow(3 * x.len())?;
    let mut space = FullSpace::new(Operator { system: round.system, splitting: Splitting::None });
    let b = round.b.map(|fill| {
        let mut b = space.take();
        fill(0, &mut b);
        b
    });
    while round.step() {
        let next = match omega {
            Some(omega) => jacobi_step(&mut space, omega, x, b.as_ref())?,
            None => power_step(&mut space, x, b.as_ref())?,
        };
        space.recycle(std::mem::replace(x, next));
    }
    Ok(())
}

/// `x += omega * solve(b - A x)`, again and again.
pub(crate) fn correction(
    omega: f64,
    solve: impl Fn(&mut [f64]),
    x: &mut [f64],
    round: &mut Round,
) -> Result<(), Halt> {
    let [mut r] = round.vectors()?;
    while round.step() {
        round.system.residual(round.b, x, &mut r);
        solve(&mut r);
        vector::axpy(omega, &r, x);
    }
    Ok(())
}

/// The preconditioner's own iteration. For symmetric Gauss-Seidel, a step costs one product.
pub(crate) fn richardson(operator: Operator, x: &mut [f64], round: &mut Round) -> Result<(), Halt> {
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
