//! What the text of a network tells about it: who reads and writes what, bounds and invariants,
//! and from these the components and their order.

pub(super) mod counters;
mod footprint;
pub(super) mod gates;
mod grouping;
pub(super) mod invariants;
mod order;
mod partition;
mod spread;

pub(crate) use self::footprint::increment;
pub(super) use self::footprint::{Bounds, Footprint, Pivot, Structure, conjuncts};
pub(crate) use self::grouping::Groups;
pub(super) use self::grouping::MODERATE;
pub(super) use self::partition::{Group, Grouping, Layout, coarsened, ordered, whole};
pub(super) use self::spread::Spread;
