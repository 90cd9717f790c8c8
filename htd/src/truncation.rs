//! How much an operation may drop.

use crate::{Error, Scaled};

/// The error that an operation may make, in the 2-norm, and the space that it may take.
///
/// With both tolerances set, the larger applies. A rank cap overrides them. Errors of the size of
/// rounding, about `1e-15` of the operands' norms per node, are made whatever the tolerance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Truncation {
    pub(crate) absolute: Scaled,
    pub(crate) relative: f64,
    pub(crate) max_rank: usize,
    pub(crate) max_doubles: usize,
}

impl Truncation {
    /// Drops only what is at the level of rounding.
    pub const EXACT: Self = Self {
        absolute: Scaled::ZERO,
        relative: 0.0,
        max_rank: usize::MAX,
        max_doubles: usize::MAX,
    };

    /// Allows an error of this norm.
    pub fn absolute(tolerance: impl Into<Scaled>) -> Self {
        Self::EXACT.or_absolute(tolerance)
    }

    /// Allows an error of this share of the result's norm.
    pub fn relative(tolerance: f64) -> Self {
        Self::EXACT.or_relative(tolerance)
    }

    /// Also allows an error of this norm.
    #[must_use]
    pub fn or_absolute(self, tolerance: impl Into<Scaled>) -> Self {
        Self { absolute: Scaled::ZERO.max(tolerance.into()), ..self }
    }

    /// Also allows an error of this share of the result's norm.
    #[must_use]
    pub fn or_relative(self, tolerance: f64) -> Self {
        Self { relative: tolerance.max(0.0), ..self }
    }

    /// Caps every rank, at one or more.
    #[must_use]
    pub fn max_rank(self, rank: usize) -> Self {
        Self { max_rank: rank.max(1), ..self }
    }

    /// Makes arithmetic fail with [`Error::TooLarge`] before its work space passes this size.
    #[must_use]
    pub fn max_doubles(self, doubles: usize) -> Self {
        Self { max_doubles: doubles, ..self }
    }

    pub(crate) fn tolerance(&self, norm: Scaled) -> Scaled {
        self.absolute.max(norm * self.relative)
    }

    pub(crate) fn admit(&self, what: &'static str, doubles: usize) -> Result<(), Error> {
        let limit = self.max_doubles;
        if doubles > limit { Err(Error::TooLarge { what, limit }) } else { Ok(()) }
    }
}
