//! Methods that follow a chain through time.
//!
//! [`uniformization`] and the [`implicit`] steps are each written once, over a trait that a kind
//! of vectors implements.

pub(crate) mod implicit;
pub(crate) mod poisson;
pub(crate) mod scheme;
pub(crate) mod uniformization;
