//! Methods that follow a chain through time.
//!
//! [`uniformization`] and the [`implicit`] steps are each written once, over a trait that a kind
//! of vectors implements.

pub(crate) mod course;
pub(crate) mod implicit;
mod mesh;
pub(crate) mod poisson;
pub(crate) mod scheme;
pub(crate) mod series;
pub(crate) mod uniformization;
