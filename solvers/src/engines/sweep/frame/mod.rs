//! Block-sparse tensors and operators on a tree, and their contractions.

mod classes;
mod contraction;
mod convert;
mod environment;
mod factor;
mod global;
mod layout;
mod operator;
mod plan;
mod tensor;
mod weights;

pub(super) use classes::Tally;
pub(super) use contraction::{Scratch, Surroundings};
pub(super) use convert::Variance;
pub(super) use environment::Environments;
pub(super) use factor::Factor;
pub(super) use global::{Precision, Term, bilinear, norm_of_sum};
pub(super) use layout::{Layout, Node, UP};
pub(super) use operator::{Channel, NodeOperator, Operator};
pub(super) use tensor::{Core, Tensor};
pub(super) use weights::{NodeWeights, Weights};
