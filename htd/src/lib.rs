//! Hierarchical Tucker vectors and sums of Kronecker products.
//!
//! A vector with one index per mode has `n^d` entries. Its hierarchical Tucker decomposition
//! (HTD) stores about `d (n r + r^3)` numbers, where the rank `r` measures how strongly the modes
//! depend on each other. This crate computes with such vectors without listing their entries, and
//! every operation that approximates says by how much.
//!
//! # Trees and vectors
//!
//! A [`DimensionTree`] groups the modes; ranks are smallest when it keeps related modes together.
//! An [`Htd`] comes from factors, from a sum of products, from a dense array or from its cores.
//!
//! ```
//! use tuckov_htd::{DimensionTree, Htd};
//!
//! // 1,000 coins, each showing heads with probability 0.3.
//! let coins = Htd::rank_one(DimensionTree::balanced(1000), &[[0.7, 0.3]; 1000])?;
//! assert_eq!(coins.doubles(), 2999);
//! assert!((coins.marginals()[17][1] - 0.3).abs() < 1e-12);
//!
//! // Entries, sums and norms carry their own exponent, since `f64` would underflow.
//! let all_heads = coins.entry(&[1; 1000]);
//! assert_eq!(all_heads.value(), 0.0);
//! assert!((all_heads.log2() - 1000.0 * 0.3f64.log2()).abs() < 1e-9);
//! # Ok::<(), tuckov_htd::Error>(())
//! ```
//!
//! # Truncation
//!
//! Arithmetic raises the ranks, so it takes a [`Truncation`]: a tolerance in the 2-norm, absolute
//! or relative, and perhaps a rank cap. The [`Truncated`] result has a bound on the error made.
//!
//! ```
//! use ndarray::{ArrayD, Dimension};
//! use tuckov_htd::{DimensionTree, Htd, Truncation};
//!
//! let array = ArrayD::from_shape_fn(vec![10; 4], |index| {
//!     1.0 / (1 + index.slice().iter().sum::<usize>()) as f64
//! });
//! let tree: DimensionTree = "((0,1),(2,3))".parse()?;
//! let x = Htd::from_dense(tree, array.view(), Truncation::relative(1e-12))?.vector;
//!
//! let rough = x.truncated(Truncation::EXACT.max_rank(3))?;
//! assert!(rough.vector.distance(&x)? <= rough.error);
//!
//! let fine = Truncation::relative(1e-10);
//! let square = x.hadamard(&x, fine)?.vector;
//! let sum = Htd::linear_combination([(2.0, &x), (-1.0, &square)], fine)?.vector;
//! assert!((sum.entry(&[1, 0, 0, 0]).value() - 0.75).abs() < 1e-8);
//! # Ok::<(), tuckov_htd::Error>(())
//! ```
//!
//! # Operators
//!
//! A sum of [`KroneckerTerm`]s with [`Sparse`] factors compiles, exactly, to a [`TreeOperator`].
//! [`TreeOperator::apply`] multiplies and truncates in one pass, and a [`Sum`] does the same for
//! any mix of vectors and products.
//!
//! ```
//! use tuckov_htd::{DimensionTree, Htd, KroneckerTerm, Sparse, TreeOperator, Truncation};
//!
//! // One plus the number of heads among 40 coins, as a diagonal operator of 41 terms.
//! let heads = |mode| KroneckerTerm::new(1.0, [(mode, Sparse::diagonal(&[0.0, 1.0]))]);
//! let one = KroneckerTerm::new(1.0, [(0, Sparse::identity(2))]);
//! let terms: Vec<_> = (0..40).map(heads).chain([one]).collect();
//! let count = TreeOperator::new(DimensionTree::balanced(40), &[2; 40], &terms)?;
//! assert_eq!(count.max_rank(), 2);
//!
//! let fair = Htd::rank_one(count.tree().clone(), &[[0.5; 2]; 40])?;
//! let weighted = count.apply(&fair, Truncation::relative(1e-12))?.vector;
//! assert!((weighted.sum().value() - 21.0).abs() < 1e-9);
//!
//! // Its reciprocal, by equivalence classes and by Newton-Schulz iteration.
//! let by_classes = count.diagonal_reciprocal(Truncation::relative(1e-9))?.vector;
//! let by_iteration = count.diagonal()?.reciprocal(Truncation::relative(1e-9))?.vector;
//! for inverse in [by_classes, by_iteration] {
//!     assert!((inverse.dot(&fair)?.value() - 2.0 / 41.0).abs() < 1e-9);
//! }
//! # Ok::<(), tuckov_htd::Error>(())
//! ```
//!
//! # Threads and libraries
//!
//! Large ranks are worked on in the current rayon pool, a node per thread. The crate links the
//! system's OpenBLAS, and sets it to one thread for the whole process on first use.

mod arithmetic;
#[doc(hidden)]
pub mod blocks;
mod cores;
#[doc(hidden)]
pub mod dense;
mod error;
mod kronecker;
mod legs;
mod operator;
mod scaled;
#[doc(hidden)]
pub mod shape;
mod sparse;
mod spectrum;
mod tree;
mod truncation;
mod vector;
mod walk;

#[doc(hidden)]
pub use arithmetic::NewtonSchulz;
pub use arithmetic::Sum;
pub use error::Error;
pub use kronecker::KroneckerTerm;
pub use operator::{Coupling, TreeOperator};
pub use scaled::Scaled;
pub use sparse::Sparse;
pub use tree::{DimensionTree, NodeKind};
pub use truncation::Truncation;
#[doc(hidden)]
pub use vector::PartialSums;
pub use vector::{Gramian, Htd, Truncated};
