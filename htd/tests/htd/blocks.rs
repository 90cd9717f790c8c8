//! Block-sparse tensors on the states whose indices add up to at most a cap.

use std::convert::Infallible;
use std::sync::Arc;

use ndarray::{ArrayD, Axis, Dimension};
use proptest::prelude::*;
use tuckov_htd::blocks::{
    Basis, BlockTensor, Entries, Environments, Layout, Operator, Precision, Role, Scratch, Term,
    UP, Weights, bilinear, marginals, norm_of_sum, passes,
};
use tuckov_htd::dense::{Matrix, dot, product};
use tuckov_htd::{DimensionTree, KroneckerTerm, TreeOperator};

use crate::support::{Case, apply, config, entries, norm};

struct Capped {
    case: Case,
    layout: Layout,
    /// One in the set, and zero outside.
    mask: ArrayD<f64>,
}

fn unlimited(_: usize) -> Result<(), Infallible> {
    Ok(())
}

impl Capped {
    /// Sizes on both sides of where sites are merged, and of where they get a node of their own.
    fn new(seed: u64) -> Self {
        let mut case = Case::new(seed);
        let modes = case.sizes.len();
        if modes <= 3 && case.rng.bool() {
            case.sizes[case.rng.usize(..modes)] = 161;
        }
        let split = |range: std::ops::Range<usize>| case.rng.usize(range.start + 1..range.end);
        case.tree = Arc::new(DimensionTree::from_splits(modes, split));
        let cap = [2, 5, 9][case.rng.usize(..3)];
        // The diagram's node is the sum so far.
        let passages = |mode: usize| {
            let passage = |state: u32| {
                let sums = (0..=if mode == 0 { 0 } else { cap }).filter(|sum| sum + state <= cap);
                sums.map(|sum| (sum, if mode + 1 == modes { 0 } else { sum + state })).collect()
            };
            (0..case.sizes[mode] as u32).map(passage).collect()
        };
        let Ok(layout) = Layout::new((*case.tree).clone(), &case.sizes, passages, unlimited);
        let mask = ArrayD::from_shape_fn(case.sizes.clone(), |at| {
            f64::from(at.slice().iter().sum::<usize>() <= cap as usize)
        });
        Self { case, layout, mask }
    }

    fn listed(&self, tensor: &BlockTensor) -> ArrayD<f64> {
        let ones = Weights::ones(&self.layout);
        entries(&tensor.to_htd(&self.layout, &ones, Role::Function).unwrap())
    }

    fn tensor(&mut self) -> (BlockTensor, ArrayD<f64>) {
        let vector = self.case.vector();
        (BlockTensor::restricted(&self.layout, &vector), entries(&vector) * &self.mask)
    }

    fn weights(&mut self) -> (Weights, ArrayD<f64>) {
        let mut weights = Weights::ones(&self.layout);
        let values = weights.nodes.iter_mut().flat_map(|node| node.values_mut());
        values.for_each(|value| *value = 0.1 + self.case.rng.f64());
        let weights = weights.normalized(&self.layout);
        let listed = self.listed(&weights.tensor(&self.layout));
        (weights, listed)
    }

    fn operator(&mut self) -> (Operator, Vec<KroneckerTerm>) {
        let terms = self.case.terms(false).0;
        let whole = TreeOperator::new(self.case.tree.clone(), &self.case.sizes, &terms).unwrap();
        let Ok(operator) = Operator::new(&self.layout, &whole, unlimited);
        (operator, terms)
    }

    fn applied(&self, terms: &[KroneckerTerm], x: &ArrayD<f64>) -> ArrayD<f64> {
        apply(terms, &self.case.sizes, x) * &self.mask
    }
}

#[track_caller]
fn assert_near(found: f64, exact: f64, scale: f64) {
    assert!((found - exact).abs() <= 1e-11 * scale, "{found:e} is not {exact:e}");
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn single_entries_are_those_of_the_function(seed: u64) {
        let mut set = Capped::new(seed);
        let ((mut tensor, exact), (weights, _)) = (set.tensor(), set.weights());
        weights.multiply(&set.layout, Role::Function.exponent(), &mut tensor);
        let entries = Entries::new(&set.layout, &weights, Role::Function, tensor);
        for (at, &value) in exact.indexed_iter().take(300) {
            let found = entries.at(at.slice());
            assert_eq!(found.is_some(), set.mask[&at] > 0.0);
            assert_near(found.unwrap_or(0.0), value, norm(&exact));
        }
    }

    #[test]
    fn a_weighted_tensor_is_the_vector_on_the_set(seed: u64) {
        let mut set = Capped::new(seed);
        let (vector, (weights, masses)) = (set.case.vector(), set.weights());
        let plain = entries(&vector) * &set.mask;
        assert_near(masses.sum(), 1.0, 1.0);
        let tensor = BlockTensor::from_htd(&set.layout, &weights, Role::Distribution, &vector);
        assert_near(norm(&(set.listed(&tensor) * masses.sqrt() - &plain)), 0.0, norm(&plain));
        // The bases are orthonormal, so the root holds the norm.
        let (root, size) = (&tensor.cores[set.layout.root()].values, norm(&set.listed(&tensor)));
        assert_near(dot(root, root).sqrt(), size, size);
        let back = tensor.to_htd(&set.layout, &weights, Role::Distribution).unwrap();
        assert_near(norm(&(entries(&back) - &plain)), 0.0, norm(&plain));
    }

    #[test]
    fn operators_give_the_bilinear_forms_of_their_terms(seed: u64) {
        let mut set = Capped::new(seed);
        let ((x, dense_x), (y, dense_y)) = (set.tensor(), set.tensor());
        let ((operator, terms), (weights, masses)) = (set.operator(), set.weights());
        let (layout, root) = (&set.layout, masses.sqrt());
        let check = |found: f64, image: ArrayD<f64>| {
            assert_near(found, (&image * &dense_x).sum(), norm(&image) * norm(&dense_x));
        };
        check(bilinear(layout, &x, &Operator::identity(layout), &y), dense_y.clone());
        check(bilinear(layout, &x, &operator, &y), set.applied(&terms, &dense_y));
        check(bilinear(layout, &y, &operator.transposed(), &x), set.applied(&terms, &dense_y));
        let image = set.applied(&terms, &(&dense_y * &root));
        check(bilinear(layout, &x, &operator.of_weighted(&weights), &y), image.clone());
        check(bilinear(layout, &x, &operator.weighted(&weights), &y), image / (root + 1e-300));
    }

    #[test]
    fn the_environments_of_every_node_give_the_same_form(seed: u64) {
        let mut set = Capped::new(seed);
        let ((x, dense_x), (y, dense_y)) = (set.tensor(), set.tensor());
        let (operator, terms) = set.operator();
        let (layout, image) = (&set.layout, set.applied(&terms, &dense_y));
        let (mut environments, scratch) = (Environments::new(layout), &mut Scratch::default());
        let inwards = (0..layout.root()).map(|node| (node, UP));
        for (number, (node, leg)) in inwards.chain(passes(layout).concat()).enumerate() {
            let around = environments.around(layout, &operator, node);
            if number >= layout.root() {
                let product = around.apply(1.0, &y.cores[node], scratch);
                let found = dot(&x.cores[node].values, &product.values);
                assert_near(found, (&image * &dense_x).sum(), norm(&image) * norm(&dense_x));
            }
            let seen = around.environment(leg, &x.cores[node], &y.cores[node], scratch);
            environments.pass(layout, node, leg, seen);
        }
    }

    #[test]
    fn the_norm_of_a_sum_survives_cancellation(seed: u64) {
        let mut set = Capped::new(seed);
        let ((x, dense_x), (y, dense_y)) = (set.tensor(), set.tensor());
        let ((operator, terms), identity) = (set.operator(), Operator::identity(&set.layout));
        let image = set.applied(&terms, &dense_y);
        let term = |coefficient, operator, tensor| Term { coefficient, operator, tensor };
        let sum = [term(1.0, &operator, &y), term(1e-9, &identity, &x), term(-1.0, &operator, &y)];
        let Ok(found) = norm_of_sum(&set.layout, &sum, Precision::Full, unlimited);
        assert_near(found.value(), 1e-9 * norm(&dense_x), 0.01 * norm(&image) + 1e-9 * norm(&dense_x));
        let sum = [term(2.0, &operator, &y), term(-1.0, &identity, &x)];
        let Ok(found) = norm_of_sum(&set.layout, &sum, Precision::Half, unlimited);
        assert_near(found.value(), norm(&(2.0 * &image - &dense_x)), norm(&image) + norm(&dense_x));
    }

    #[test]
    fn marginals_sum_over_the_other_modes(seed: u64) {
        let mut set = Capped::new(seed);
        let ((x, dense), (weights, masses)) = (set.tensor(), set.weights());
        let (layout, plain) = (&set.layout, dense * masses.sqrt());
        let found = marginals(layout, &weights.unit(layout), &Operator::identity(layout), &x);
        for (mode, marginal) in found.of_modes(layout).iter().enumerate() {
            for (&found, slice) in marginal.iter().zip(plain.axis_iter(Axis(mode))) {
                assert_near(found, slice.sum(), norm(&plain));
            }
        }
    }

    #[test]
    fn truncation_keeps_its_tolerance_and_its_cap(seed: u64) {
        let mut set = Capped::new(seed);
        let ((mut x, dense), share) = (set.tensor(), set.case.relative_tolerance());
        x.truncate(&set.layout, share, usize::MAX).unwrap();
        let cuts = 2.0 * set.layout.bonds() as f64;
        assert!(norm(&(set.listed(&x) - &dense)) <= (cuts * share + 1e-13) * norm(&dense));
        x.truncate(&set.layout, 0.0, 1).unwrap();
        assert_eq!(x.max_rank(), set.layout.most_sectors());
    }

    #[test]
    fn a_basis_is_orthonormal_and_spans_what_it_was_given(seed: u64, rank in 1..12usize) {
        let mut case = Case::new(seed);
        let first = Matrix::from_fn(rank, 30, |_, _| case.number());
        // Each new row is nearly an old one, and the last is one exactly.
        let near = |i, j| first[(i % rank, j)] + if i < 3 { 1e-7 * case.number() } else { 0.0 };
        let more = Matrix::from_fn(4, 30, near);
        let mut basis = Basis::new(first.clone(), usize::MAX);
        basis.extend(more.clone(), usize::MAX, 1e-10);
        let basis = basis.into_matrix();
        assert_eq!(basis.rows(), rank + 3);
        let projected = |rows: &Matrix| product(product(rows.view(), basis.t()).view(), basis.view());
        let gram = product(basis.view(), basis.t());
        let pairs = [(gram, Matrix::identity(rank + 3)), (projected(&first), first), (projected(&more), more)];
        for (found, exact) in pairs {
            found.data().iter().zip(exact.data()).for_each(|(&a, &b)| assert_near(a, b, 0.01));
        }
    }
}
