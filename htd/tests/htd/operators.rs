use approx::assert_abs_diff_eq;
use proptest::prelude::*;
use tuckov_htd::{DimensionTree, Error, Htd, KroneckerTerm, Sparse, Sum, TreeOperator, Truncation};

use crate::support::{Case, apply, check, config, entries, norm};

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn products_and_forms_match(seed: u64, rectangular: bool) {
        let mut case = Case::new(seed);
        let (x, (terms, rows)) = (case.vector().orthogonalized(), case.terms(rectangular));
        let operator = TreeOperator::new(case.tree.clone(), &case.sizes, &terms).unwrap();
        assert!(operator.max_rank() <= terms.len().max(1));
        let exact = apply(&terms, &rows, &entries(&x));
        let scale = (operator.norm_bound() * x.norm()).value();
        assert!(norm(&exact) <= scale * (1.0 + 1e-12));
        check(&mut case, &exact, scale, |cut| operator.apply(&x, cut).unwrap());
        assert_abs_diff_eq!(operator.applied_norm(&x).unwrap().value(), norm(&exact), epsilon = 1e-14 * scale);

        case.sizes = rows;
        let y = case.vector().orthogonalized();
        let (form, slack) = ((entries(&y) * &exact).sum(), 1e-14 * scale * y.norm().value());
        assert_abs_diff_eq!(operator.bilinear(&y, &x).unwrap().value(), form, epsilon = slack);
        assert_abs_diff_eq!(operator.transposed().bilinear(&x, &y).unwrap().value(), form, epsilon = slack);
        let fused = Sum::new().plus(2.0, &y).plus_applied(-0.5, &operator, &x);
        let exact = entries(&y) * 2.0 - exact * 0.5;
        check(&mut case, &exact, scale + 2.0 * y.norm().value(), |cut| fused.truncated(cut).unwrap());
    }
}

fn raise() -> Sparse {
    Sparse::from_entries(2, 2, [(1, 0, 1.0)])
}

#[test]
fn neighbour_and_priority_couplings_have_small_ranks() {
    let modes = 300;
    let local = (0..modes).map(|mode| KroneckerTerm::new(1.0 + mode as f64, [(mode, raise())]));
    let pair = |mode| KroneckerTerm::new(0.5, [(mode - 1, raise().transposed()), (mode, raise())]);
    let priority = |mode| {
        let idle = (0..mode).map(|other| (other, Sparse::diagonal(&[1.0, 0.0])));
        KroneckerTerm::new(2.0, idle.chain([(mode, raise().transposed())]))
    };
    let neighbours: Vec<_> = local.clone().chain((1..modes).map(pair)).collect();
    let priorities: Vec<_> = local.chain((0..modes).map(priority)).collect();
    for (tree, rank) in [(DimensionTree::linear(modes), 3), (DimensionTree::balanced(modes), 4)] {
        for terms in [&neighbours, &priorities] {
            let operator = TreeOperator::new(tree.clone(), &vec![2; modes], terms).unwrap();
            assert!(operator.max_rank() <= 4 && operator.rank(tree.root() - 1) <= rank);
            let branches = (0..tree.root()).filter(|&node| tree.children(node).is_some());
            assert!(branches.map(|node| operator.rank(node)).max() <= Some(rank));
        }
    }
}

#[test]
fn a_term_that_is_tiny_in_norm_is_kept() {
    let (tree, corner) = (DimensionTree::balanced(200), Sparse::diagonal(&[1.0, 0.0]));
    let terms = [
        KroneckerTerm::new(1.0, [(0, Sparse::diagonal(&[1.0, 2.0]))]),
        KroneckerTerm::new(5.0, (0..200).map(|mode| (mode, corner.clone()))),
    ];
    let operator = TreeOperator::new(tree.clone(), &[2; 200], &terms).unwrap();
    let x = Htd::rank_one(tree, &[[1.0, 0.0]; 200]).unwrap();
    let y = operator.apply(&x, Truncation::relative(1e-12)).unwrap().vector;
    assert_abs_diff_eq!(y.entry(&[0; 200]).value(), 6.0, epsilon = 1e-11);
}

#[test]
fn bad_terms_are_refused() {
    let compile =
        |terms: &[KroneckerTerm]| TreeOperator::new(DimensionTree::linear(2), &[2, 3], terms).err();
    let term = |mode| KroneckerTerm::new(1.0, [(mode, raise())]);
    let tall = KroneckerTerm::new(1.0, [(1, Sparse::from_entries(4, 3, [(3, 0, 1.0)]))]);
    assert!(matches!(compile(&[term(1)]), Some(Error::Shape(_))));
    assert!(matches!(compile(&[term(2)]), Some(Error::Shape(_))));
    assert!(matches!(compile(&[term(0), tall]), Some(Error::Shape(_))));
    assert_eq!(compile(&[KroneckerTerm::new(f64::NAN, [(0, raise())])]), Some(Error::NotFinite));
}

#[test]
fn a_hub_with_thousands_of_partners_has_rank_two() {
    let modes = 2200;
    for hub in [0, modes - 1] {
        let term = |mode| KroneckerTerm::new(1.0, [(hub, raise()), (mode, raise().transposed())]);
        let terms: Vec<_> = (0..modes).filter(|&mode| mode != hub).map(term).collect();
        let operator =
            TreeOperator::new(DimensionTree::linear(modes), &vec![2; modes], &terms).unwrap();
        assert_eq!(operator.max_rank(), 2);
    }
}

#[test]
fn every_mode_meeting_every_other_in_proportion_has_a_small_rank() {
    let (modes, mut case) = (9, Case::new(1));
    let pairs = (0..modes).flat_map(|a| (0..modes).filter(move |&b| b != a).map(move |b| (a, b)));
    let term = |(a, b): (usize, usize)| {
        let rate = (0.3 + a as f64) / (1.7 + b as f64);
        KroneckerTerm::new(rate, [(a, raise()), (b, raise().transposed())])
    };
    let terms: Vec<_> = pairs.map(term).collect();
    (case.tree, case.sizes) = (DimensionTree::linear(modes).into(), vec![2; modes]);
    let operator = TreeOperator::new(case.tree.clone(), &case.sizes, &terms).unwrap();
    assert_eq!(operator.max_rank(), 4);
    let x = case.vector().orthogonalized();
    let (exact, scale) =
        (apply(&terms, &case.sizes, &entries(&x)), operator.norm_bound() * x.norm());
    check(&mut case, &exact, scale.value(), |cut| operator.apply(&x, cut).unwrap());
}
