//! Methods on vectors with one number per state.

mod adjoint;
mod blocks;
mod direct;
pub(crate) mod ends;
mod engine;
mod iterations;
mod judged;
mod linear;
mod matrix;
mod occupation;
mod operator;
mod run;
mod steady;
mod system;
mod transient;
mod vector;

pub(crate) use crate::chain::{Layout, Table};
pub(crate) use adjoint::derivatives;
pub(crate) use linear::{Accuracy, LinearSolver};
pub(crate) use matrix::Side;
pub(crate) use occupation::occupation;
pub(crate) use steady::steady;
pub(crate) use system::System;
pub(crate) use transient::transient;
