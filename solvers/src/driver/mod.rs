//! The choice of an engine, and the verdict on its answer.

pub(crate) mod plan;
pub(crate) mod solution;
