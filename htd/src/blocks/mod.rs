//! Block-sparse tree tensor networks: vectors and operators on a subset of a product space.
//!
//! Each basis is split into sectors, as by the symmetry sectors of DMRG (Singh, Pfeifer and Vidal,
//! "Tensor network decompositions in the presence of a global symmetry", 2010), and a core holds a
//! block for each triple of sectors that the subset allows. An [`Htd`](crate::Htd) is the case of
//! one sector. Both rest on the same contractions, QR, truncation rule and compiled operator.

mod basis;
mod contraction;
mod convert;
mod entries;
mod environment;
mod factor;
mod gauge;
mod global;
mod layout;
mod operator;
mod order;
mod plan;
mod sectors;
mod tensor;
mod weights;

pub use basis::{Basis, leading_bases};
pub use contraction::{LocalOperator, Scratch};
pub use entries::Entries;
pub use environment::Environments;
pub use factor::Factor;
pub use global::{Precision, Term, bilinear, marginals, norm_flops, norm_of_sum};
pub use layout::{Layout, MERGED_STATES, Node, UP};
pub use operator::{NodeOperator, Operator};
pub use order::{Move, passes};
pub use plan::Channel;
pub use sectors::Passage;
pub use tensor::{BlockTensor, Core};
pub use weights::{NodeWeights, Role, Weights};
