//! Distributions as HTD vectors, and Power, Jacobi and GMRES on them.

mod accuracy;
mod blocks;
mod iteration;
mod reciprocal;
mod schedule;
mod space;
mod steady;
mod uniformization;
mod vector;

use crate::chain::Expectations;
pub(crate) use space::HtdSpace;
pub(crate) use steady::steady;
pub(crate) use uniformization::uniformize;
pub(crate) use vector::BlockVector;
