//! The reciprocal of the exit rates, for Jacobi's method.

use std::sync::Arc;

use tuckov_htd::{Error, Htd, NewtonSchulz, Sum, TreeOperator, Truncated, Truncation};

use crate::{Monitor, Reciprocal};

/// The relative error allowed in each entry. The reciprocal scales only the residual, so its error
/// changes the speed of the method and not its limit.
const ENTRY_ERROR: f64 = 1e-3;

/// One block of the transposed generator, whose diagonal is to be inverted.
pub(super) struct Diagonal<'a> {
    pub operator: &'a TreeOperator,
    /// The states, if they are not the whole block.
    pub indicator: Option<&'a TreeOperator>,
    pub largest_rate: f64,
    /// The limit on the work space.
    pub limits: Truncation,
}

impl Diagonal<'_> {
    /// The reciprocal, which is negative. Equivalence classes come first unless they are too many.
    pub fn invert(&self, way: Reciprocal, monitor: &Monitor) -> Result<Truncated, Error> {
        if way != Reciprocal::NewtonSchulz {
            let truncation = self.limits.or_absolute(ENTRY_ERROR / self.largest_rate);
            let result = self.operator.diagonal_reciprocal(truncation);
            if way != Reciprocal::Auto || !matches!(result, Err(Error::TooLarge { .. })) {
                return result;
            }
        }
        let mut iteration =
            NewtonSchulz::new(&self.without_zeros()?, self.limits.or_absolute(ENTRY_ERROR))?;
        while monitor.check().is_ok() {
            if let Some(result) = iteration.step()? {
                return Ok(result);
            }
        }
        Err(Error::NoConvergence { method: "the Newton-Schulz iteration" })
    }

    /// The diagonal, with the largest rate outside the states, where the rate may be zero.
    fn without_zeros(&self) -> Result<Htd, Error> {
        let diagonal = self.operator.diagonal()?;
        let Some(indicator) = self.indicator else { return Ok(diagonal) };
        let filler =
            Htd::ones(Arc::clone(diagonal.tree()), &diagonal.sizes())?.scaled(-self.largest_rate);
        let inside = Sum::new().plus_applied(1.0, indicator, &diagonal);
        let all = inside.plus(1.0, &filler).plus_applied(-1.0, indicator, &filler);
        Ok(all.truncated(Truncation::relative(1e-14))?.vector)
    }
}
