//! The engines. Each answers questions by itself, and knows no other.

pub(crate) mod full;
pub mod simulation;
pub(crate) mod sweep;
pub(crate) mod truncated;
