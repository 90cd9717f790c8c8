//! Compact vectors, their trees, and sums of Kronecker products.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use tuckov_htd::{
    DimensionTree, Error, Htd, KroneckerTerm, NewtonSchulz, NodeKind, Scaled, TreeOperator,
    Truncated, Truncation,
};

use crate::builder::Matrix;
use crate::errors::{input, raised_by_htd};
use crate::worker::{run, run_observed};

/// The relative and the absolute tolerance, and the largest rank.
type Accuracy = (f64, f64, Option<usize>);
/// A vector, and the error made.
type Rounded = (Vector, f64);
/// A mantissa and a binary exponent.
type Number = (f64, i64);
type Array<'py> = Bound<'py, PyArray1<f64>>;

/// A refused allocation would end the interpreter, so the work must stay within this many.
fn most_doubles() -> usize {
    tuckov::memory_limit(None) / size_of::<f64>()
}

fn truncation((relative, absolute, rank): Accuracy) -> Truncation {
    let truncation = Truncation::relative(relative).or_absolute(absolute);
    truncation.max_rank(rank.unwrap_or(usize::MAX)).max_doubles(most_doubles())
}

fn rounded(truncated: Truncated) -> Rounded {
    (truncated.vector.into(), truncated.error.value())
}

fn compute<T: Send + 'static>(
    py: Python,
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    run(py, || work().map_err(raised_by_htd))
}

fn parse(tree: &str) -> PyResult<DimensionTree> {
    tree.parse().map_err(raised_by_htd)
}

fn copied(arrays: &[PyReadonlyArray1<f64>]) -> Vec<Vec<f64>> {
    arrays.iter().map(|array| array.as_array().to_vec()).collect()
}

fn arrays(py: Python, lists: Vec<Vec<f64>>) -> Vec<Array> {
    lists.into_iter().map(|list| list.into_pyarray(py)).collect()
}

#[pyfunction]
pub fn balanced_tree(py: Python, modes: usize) -> PyResult<String> {
    run(py, move || Ok(DimensionTree::balanced(modes).to_string()))
}

#[pyfunction]
pub fn linear_tree(py: Python, modes: usize) -> PyResult<String> {
    run(py, move || Ok(DimensionTree::linear(modes).to_string()))
}

/// The usual text of a tree, and for each node its mode or its two children.
#[pyfunction]
pub fn read_tree(text: &str) -> PyResult<(String, Vec<Vec<usize>>)> {
    let tree = parse(text)?;
    let node = |kind: &NodeKind| match *kind {
        NodeKind::Leaf(mode) => vec![mode],
        NodeKind::Branch(left, right) => vec![left, right],
    };
    Ok((tree.to_string(), tree.nodes().iter().map(node).collect()))
}

#[pyclass(frozen, module = "tuckov._native")]
pub struct Vector(Arc<Htd>);

impl From<Htd> for Vector {
    fn from(vector: Htd) -> Self {
        Self(Arc::new(vector))
    }
}

impl Vector {
    fn with<T: Send + 'static>(
        &self,
        py: Python,
        work: impl FnOnce(&Htd) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<T> {
        let vector = self.0.clone();
        compute(py, move || work(&vector))
    }
}

#[pymethods]
impl Vector {
    #[staticmethod]
    fn from_dense(tree: &str, array: PyReadonlyArrayDyn<f64>, to: Accuracy) -> PyResult<Rounded> {
        let (py, tree, array) = (array.py(), parse(tree)?, array.as_array().to_owned());
        compute(py, move || Htd::from_dense(tree, array.view(), truncation(to)).map(rounded))
    }

    #[staticmethod]
    fn from_cores(
        py: Python,
        tree: &str,
        sizes: Vec<usize>,
        cores: Vec<PyReadonlyArray1<f64>>,
        exponent: i32,
    ) -> PyResult<Self> {
        let (tree, cores, scale) =
            (parse(tree)?, copied(&cores), Scaled::new(1.0, exponent.into()));
        compute(py, move || Ok(Htd::from_cores(tree, &sizes, cores)?.scaled(scale).into()))
    }

    #[staticmethod]
    fn rank_one(py: Python, tree: &str, factors: Vec<PyReadonlyArray1<f64>>) -> PyResult<Self> {
        let (tree, factors) = (parse(tree)?, copied(&factors));
        compute(py, move || Ok(Htd::rank_one(tree, &factors)?.into()))
    }

    #[staticmethod]
    fn combination(py: Python, terms: Vec<(f64, PyRef<Self>)>, to: Accuracy) -> PyResult<Rounded> {
        let terms: Vec<_> = terms.iter().map(|(factor, it)| (*factor, it.0.clone())).collect();
        compute(py, move || {
            let terms = terms.iter().map(|(factor, vector)| (*factor, &**vector));
            Htd::linear_combination(terms, truncation(to)).map(rounded)
        })
    }

    fn tree(&self) -> String {
        self.0.tree().to_string()
    }

    fn sizes(&self) -> Vec<usize> {
        self.0.sizes()
    }

    fn ranks(&self) -> Vec<usize> {
        (0..=self.0.tree().root()).map(|node| self.0.rank(node)).collect()
    }

    fn doubles(&self) -> usize {
        self.0.doubles()
    }

    /// The flat cores, and the binary exponent.
    fn cores<'py>(&self, py: Python<'py>) -> (Vec<Array<'py>>, i64) {
        let cores = (0..=self.0.tree().root()).map(|node| self.0.core(node).to_vec());
        (arrays(py, cores.collect()), self.0.exponent())
    }

    /// The entries in row-major order.
    fn to_dense<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        let entries = self.with(py, |vector| {
            // The entries are held twice while their axes are put in order.
            let limit = most_doubles() / 2;
            if vector.sizes().into_iter().fold(1, usize::saturating_mul) > limit {
                return Err(Error::TooLarge { what: "the dense array", limit });
            }
            Ok(vector.to_dense()?.into_raw_vec_and_offset().0)
        })?;
        Ok(entries.into_pyarray(py))
    }

    fn scaled(&self, py: Python, factor: f64) -> PyResult<Self> {
        self.with(py, move |vector| Ok(vector.clone().scaled(factor).into()))
    }

    fn truncated(&self, py: Python, to: Accuracy) -> PyResult<Rounded> {
        self.with(py, move |vector| vector.truncated(truncation(to)).map(rounded))
    }

    fn hadamard(&self, py: Python, other: &Self, to: Accuracy) -> PyResult<Rounded> {
        let other = other.0.clone();
        self.with(py, move |vector| vector.hadamard(&other, truncation(to)).map(rounded))
    }

    fn reciprocal(&self, py: Python, to: Accuracy) -> PyResult<Rounded> {
        let vector = self.0.clone();
        run_observed(py, None, move |watch| {
            let mut iteration =
                NewtonSchulz::new(&vector, truncation(to)).map_err(raised_by_htd)?;
            while !watch.interrupt.is_raised() {
                if let Some(result) = iteration.step().map_err(raised_by_htd)? {
                    return Ok(rounded(result));
                }
            }
            Err(input("interrupted"))
        })
    }

    fn dot(&self, py: Python, other: &Self) -> PyResult<Number> {
        let other = other.0.clone();
        self.with(py, move |vector| Ok(vector.dot(&other)?.parts()))
    }

    fn norm(&self, py: Python) -> PyResult<Number> {
        self.with(py, |vector| Ok(vector.norm().parts()))
    }

    fn sum(&self, py: Python) -> PyResult<Number> {
        self.with(py, |vector| Ok(vector.sum().parts()))
    }

    fn entry(&self, py: Python, index: Vec<usize>) -> PyResult<Number> {
        self.with(py, move |vector| Ok(vector.entry(&index).parts()))
    }

    fn marginals<'py>(&self, py: Python<'py>) -> PyResult<Vec<Array<'py>>> {
        Ok(arrays(py, self.with(py, |vector| Ok(vector.marginals()))?))
    }

    fn singular_values<'py>(&self, py: Python<'py>) -> PyResult<Vec<Array<'py>>> {
        Ok(arrays(py, self.with(py, Htd::singular_values)?))
    }
}

#[pyclass(frozen, module = "tuckov._native")]
pub struct Operator(Arc<TreeOperator>);

#[pymethods]
impl Operator {
    #[new]
    fn new(
        py: Python,
        tree: &str,
        sizes: Vec<usize>,
        terms: Vec<(f64, Vec<(usize, Matrix)>)>,
    ) -> PyResult<Self> {
        let tree = parse(tree)?;
        compute(py, move || {
            let term = |(factor, matrices): (f64, Vec<(usize, Matrix)>)| {
                KroneckerTerm::new(factor, matrices.into_iter().map(|(mode, it)| (mode, it.0)))
            };
            let terms: Vec<_> = terms.into_iter().map(term).collect();
            Ok(Self(TreeOperator::new(tree, &sizes, &terms)?.into()))
        })
    }

    fn apply(&self, py: Python, vector: &Vector, to: Accuracy) -> PyResult<Rounded> {
        let operator = self.0.clone();
        vector.with(py, move |vector| operator.apply(vector, truncation(to)).map(rounded))
    }

    fn diagonal(&self, py: Python) -> PyResult<Vector> {
        let operator = self.0.clone();
        compute(py, move || Ok(operator.diagonal()?.into()))
    }

    fn diagonal_reciprocal(&self, py: Python, to: Accuracy) -> PyResult<Rounded> {
        let operator = self.0.clone();
        compute(py, move || operator.diagonal_reciprocal(truncation(to)).map(rounded))
    }
}
