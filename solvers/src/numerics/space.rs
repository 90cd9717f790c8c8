//! What a method needs of its vectors.

use crate::Halt;

/// Vectors with a linear operator `A`, for solving `A x = b`.
///
/// For the steady state, `A` is the negated, transposed generator, so its diagonal is positive,
/// and `b` is zero. Arithmetic may truncate, and fails at the limits of the run.
pub(crate) trait Space {
    type Vector;

    /// `sum(c * x for (c, x) in terms) + c * A x for (c, x) in applied`, with one truncation.
    /// At least one of the two is given.
    fn combine(
        &mut self,
        terms: &[(f64, &Self::Vector)],
        applied: Option<(f64, &Self::Vector)>,
    ) -> Result<Self::Vector, Halt>;

    /// `x + omega * r / diagonal(A)`, element by element.
    fn relax(
        &mut self,
        x: &Self::Vector,
        omega: f64,
        r: &Self::Vector,
    ) -> Result<Self::Vector, Halt>;

    /// The inner product of `y` with each of `xs`.
    fn dots(&mut self, xs: &[Self::Vector], y: &Self::Vector) -> Result<Vec<f64>, Halt>;

    /// The norm of that inner product.
    fn norm(&mut self, x: &Self::Vector) -> Result<f64, Halt>;

    /// Multiplies by a number.
    fn scale(&mut self, factor: f64, x: &mut Self::Vector);

    /// The largest diagonal entry of `A`, or a bound on it.
    fn largest_rate(&self) -> f64;

    /// Takes back a vector that is no longer needed, so that its storage can serve again.
    fn recycle(&mut self, _vector: Self::Vector) {}
}
