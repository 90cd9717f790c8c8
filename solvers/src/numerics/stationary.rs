//! One step of the power method, and one of Jacobi's. The caller normalizes and decides when to
//! stop.

use super::Space;
use crate::Halt;

/// The default relaxation of Jacobi's method. Below 1, no chain makes it periodic.
pub(crate) const JACOBI_OMEGA: f64 = 0.75;

/// `x + (b - A x) * 0.999 / largest rate`.
pub(crate) fn power_step<S: Space>(
    space: &mut S,
    x: &S::Vector,
    b: Option<&S::Vector>,
) -> Result<S::Vector, Halt> {
    let step = 0.999 / space.largest_rate();
    match b {
        Some(b) => space.combine(&[(1.0, x), (step, b)], Some((-step, x))),
        None => space.combine(&[(1.0, x)], Some((-step, x))),
    }
}

/// `x + omega * (b - A x) / diagonal(A)`.
pub(crate) fn jacobi_step<S: Space>(
    space: &mut S,
    omega: f64,
    x: &S::Vector,
    b: Option<&S::Vector>,
) -> Result<S::Vector, Halt> {
    let residual = space.combine(b.map(|b| (1.0, b)).as_slice(), Some((-1.0, x)))?;
    let next = space.relax(x, omega, &residual);
    space.recycle(residual);
    next
}
