//! The alternating minimal energy method (AMEn), on any tree.
//!
//! See Dolgov and Savostyanov, "Alternating minimal energy methods for linear systems in higher
//! dimensions", 2014. One node at a time is the centre: the bases of all others are orthonormal and
//! point to it, and its core solves the system projected on them. A second tensor of low rank, the
//! sketch, follows the residual and supplies new directions.

mod batched_lu;
mod centre;
mod coarse;

mod enrich;
mod krylov;
mod local;
mod pass;
mod precondition;
mod projection;
mod reweight;
mod state;
mod system;
#[cfg(test)]
mod tests;

pub(super) use state::Amen;
pub(super) use system::{Effort, Kind, LocalEffort, Pass, Source, System};
