//! The released items of `tuckov-htd`.

use std::fmt::{Debug, Display};
use std::ops::{Add, Div, Mul, Neg, Range, Sub};
use std::str::FromStr;
use std::sync::Arc;

use ndarray::{Array2, ArrayD, ArrayViewD};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tuckov_htd::{
    Coupling, DimensionTree, Error, Gramian, Htd, KroneckerTerm, NodeKind, Scaled, Sparse, Sum,
    TreeOperator, Truncated, Truncation,
};

use super::Auto;

// Since 0.1.0.

types! {
    type Coupling: [Auto + Clone + Copy + Debug + PartialEq] {}
    type DimensionTree: [Auto + Clone + Debug + DeserializeOwned + Display + Eq +
        FromStr<Err = Error> + PartialEq + Serialize + TryFrom<String, Error = Error>] {
        fn balanced(usize) -> DimensionTree;
        fn linear(usize) -> DimensionTree;
        fn from_splits(usize, impl FnMut(Range<usize>) -> usize) -> DimensionTree;
        fn from_nodes(&[NodeKind]) -> Result<DimensionTree, Error>;
        fn nodes(&DimensionTree) -> &[NodeKind];
        fn modes(&DimensionTree) -> usize;
        fn root(&DimensionTree) -> usize;
        fn parent(&DimensionTree, usize) -> Option<usize>;
        fn children(&DimensionTree, usize) -> Option<[usize; 2]>;
        fn leaf(&DimensionTree, usize) -> usize;
        fn leaf_order(&DimensionTree) -> &[usize];
        fn span(&DimensionTree, usize) -> Range<usize>;
    }
    type Error: [Auto + Clone + Debug + Display + PartialEq + std::error::Error] {
        const NotFinite, Singular: Error;
        fn Tree(String) -> Error;
        fn Shape(String) -> Error;
    }
    type Gramian: [Auto + Clone + Debug] {
        let matrix: Array2<f64>, scale: Scaled;
    }
    type Htd: [Auto + Clone + Debug + DeserializeOwned + Serialize] {
        fn hadamard(&Htd, &Htd, Truncation) -> Result<Truncated, Error>;
        fn reciprocal(&Htd, Truncation) -> Result<Truncated, Error>;
        fn linear_combination(impl IntoIterator<Item = (impl Into<Scaled>, &'a Htd)>,
            Truncation) -> Result<Truncated, Error>;
        fn distance(&Htd, &Htd) -> Result<Scaled, Error>;
        fn rank_one(impl Into<Arc<DimensionTree>>, &[impl AsRef<[f64]>]) -> Result<Htd, Error>;
        fn ones(impl Into<Arc<DimensionTree>>, &[usize]) -> Result<Htd, Error>;
        fn from_rank_ones(impl Into<Arc<DimensionTree>>, &[Vec<Vec<f64>>],
            Truncation) -> Result<Truncated, Error>;
        fn from_dense(impl Into<Arc<DimensionTree>>, ArrayViewD<'_, f64>,
            Truncation) -> Result<Truncated, Error>;
        fn to_dense(&Htd) -> Result<ArrayD<f64>, Error>;
        fn dot(&Htd, &Htd) -> Result<Scaled, Error>;
        fn gramians(&Htd) -> Vec<Gramian>;
        fn orthogonalized(&Htd) -> Htd;
        fn norm(&Htd) -> Scaled;
        fn singular_values(&Htd) -> Result<Vec<Vec<f64>>, Error>;
        fn truncated(&Htd, Truncation) -> Result<Truncated, Error>;
        fn entry(&Htd, &[usize]) -> Scaled;
        fn sum(&Htd) -> Scaled;
        fn weighted_sum(&Htd, &[impl AsRef<[f64]>]) -> Scaled;
        fn marginals(&Htd) -> Vec<Vec<f64>>;
        fn from_cores(impl Into<Arc<DimensionTree>>, &[usize], Vec<Vec<f64>>) -> Result<Htd, Error>;
        fn tree(&Htd) -> &Arc<DimensionTree>;
        fn sizes(&Htd) -> Vec<usize>;
        fn core(&Htd, usize) -> &[f64];
        fn exponent(&Htd) -> i64;
        fn rank(&Htd, usize) -> usize;
        fn max_rank(&Htd) -> usize;
        fn doubles(&Htd) -> usize;
        fn scale(&mut Htd, impl Into<Scaled>);
        fn scaled(Htd, impl Into<Scaled>) -> Htd;
    }
    type KroneckerTerm: [Auto + Clone + Debug + PartialEq] {
        fn new[F: Into<Arc<Sparse>>](f64, impl IntoIterator<Item = (usize, F)>) -> KroneckerTerm;
        fn coefficient(&KroneckerTerm) -> f64;
        fn factors(&KroneckerTerm) -> &[(usize, Arc<Sparse>)];
        fn factor(&KroneckerTerm, usize) -> Option<&Arc<Sparse>>;
    }
    type NodeKind: [Auto + Clone + Copy + Debug + Eq + PartialEq] {
        fn Leaf(usize) -> NodeKind;
        fn Branch(usize, usize) -> NodeKind;
    }
    type Scaled: [Auto + Add<Output = Scaled> + Clone + Copy + Debug + Default + From<f64> +
        Neg<Output = Scaled> + PartialEq + PartialOrd + Sub<Output = Scaled> + std::iter::Sum] {
        const ZERO, ONE: Scaled;
        fn new(f64, i64) -> Scaled;
        fn value(Scaled) -> f64;
        fn parts(Scaled) -> (f64, i64);
        fn log2(Scaled) -> f64;
        fn abs(Scaled) -> Scaled;
        fn sqrt(Scaled) -> Scaled;
        fn max(Scaled, Scaled) -> Scaled;
        fn is_zero(Scaled) -> bool;
        fn is_finite(Scaled) -> bool;
        fn mul(Scaled, impl Into<Scaled>) -> Scaled;
        fn div(Scaled, impl Into<Scaled>) -> Scaled;
    }
    type Sparse: [Auto + Clone + Debug + PartialEq] {
        fn from_entries(usize, usize, impl IntoIterator<Item = (usize, usize, f64)>) -> Sparse;
        fn diagonal(&[f64]) -> Sparse;
        fn identity(usize) -> Sparse;
        fn rows(&Sparse) -> usize;
        fn columns(&Sparse) -> usize;
        fn nonzeros(&Sparse) -> usize;
        fn row(&Sparse, usize) -> (&[u32], &[f64]);
        fn entries(&Sparse) -> impl Iterator<Item = (usize, usize, f64)> + '_;
        fn transposed(&Sparse) -> Sparse;
        fn row_sums(&Sparse) -> Vec<f64>;
        fn is_diagonal(&Sparse) -> bool;
        fn is_identity(&Sparse) -> bool;
    }
    type Sum<'a>: [Auto + Clone + Debug + Default] {
        fn new() -> Sum<'a>;
        fn plus(Sum<'a>, impl Into<Scaled>, &'a Htd) -> Sum<'a>;
        fn plus_applied(Sum<'a>, impl Into<Scaled>, &'a TreeOperator, &'a Htd) -> Sum<'a>;
        fn truncated(&Sum<'a>, Truncation) -> Result<Truncated, Error>;
        fn norm(&Sum<'a>) -> Result<Scaled, Error>;
    }
    type TreeOperator: [Auto + Clone + Debug] {
        fn diagonal_reciprocal(&TreeOperator, Truncation) -> Result<Truncated, Error>;
        fn apply(&TreeOperator, &Htd, Truncation) -> Result<Truncated, Error>;
        fn applied_norm(&TreeOperator, &Htd) -> Result<Scaled, Error>;
        fn bilinear(&TreeOperator, &Htd, &Htd) -> Result<Scaled, Error>;
        fn diagonal(&TreeOperator) -> Result<Htd, Error>;
        fn norm_bound(&TreeOperator) -> Scaled;
        fn new(impl Into<Arc<DimensionTree>>, &[usize],
            &[KroneckerTerm]) -> Result<TreeOperator, Error>;
        fn input_sizes(&TreeOperator) -> Vec<usize>;
        fn output_sizes(&TreeOperator) -> Vec<usize>;
        fn tree(&TreeOperator) -> &Arc<DimensionTree>;
        fn rank(&TreeOperator, usize) -> usize;
        fn max_rank(&TreeOperator) -> usize;
        fn has_identity(&TreeOperator, usize) -> bool;
        fn matrices(&TreeOperator, usize) -> &[Sparse];
        fn couplings(&TreeOperator, usize) -> &[Coupling];
        fn transposed(&TreeOperator) -> TreeOperator;
    }
    type Truncated: [Auto + Clone + Debug] {
        let vector: Htd, error: Scaled, work_doubles: usize;
    }
    type Truncation: [Auto + Clone + Copy + Debug + PartialEq] {
        const EXACT: Truncation;
        fn absolute(impl Into<Scaled>) -> Truncation;
        fn relative(f64) -> Truncation;
        fn or_absolute(Truncation, impl Into<Scaled>) -> Truncation;
        fn or_relative(Truncation, f64) -> Truncation;
        fn max_rank(Truncation, usize) -> Truncation;
        fn max_doubles(Truncation, usize) -> Truncation;
    }
    type String: [From<DimensionTree>] {}
}

literals! {
    Coupling { left: usize, right: usize, parent: usize, coefficient: f64 }
    Error::NoConvergence { method: &'static str }
    Error::TooLarge { what: &'static str, limit: usize }
}

/// A match on `NodeKind` needs no other arm.
const _: fn(NodeKind) = |(NodeKind::Leaf { .. } | NodeKind::Branch { .. })| ();
