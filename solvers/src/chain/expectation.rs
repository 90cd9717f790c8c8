//! Sums of functions of the state, weighted by a compact vector.

use rustc_hash::FxHashMap;
use tuckov_htd::dense::{self, Matrix, View};
use tuckov_htd::{Error, Htd, NodeKind, PartialSums, Scaled};

use super::on_tree::{Part, check_order};
use crate::StateFunction;

/// Expectations under one vector. Each costs only the nodes that cover its function's span.
#[derive(Debug)]
pub struct Expectations<'a> {
    vector: &'a Htd,
    sums: PartialSums<'a>,
}

/// The inner products of a node's partial functions (rows) with its basis, times `2^exponent`.
struct Projected {
    part: Part,
    products: Matrix,
    exponent: i64,
}

impl<'a> Expectations<'a> {
    /// Prepares for a vector on a tree whose leaves are the components in order.
    pub fn new(vector: &'a Htd) -> Result<Self, Error> {
        check_order(vector.tree(), &vector.sizes())?;
        Ok(Self { vector, sums: PartialSums::new(vector) })
    }

    /// The sum of the entries at each local state of a component.
    pub fn marginal(&self, component: usize) -> Vec<f64> {
        self.sums.marginal(component).into_iter().map(Scaled::value).collect()
    }

    /// The sum over all states of the function times the vector.
    pub fn of(&self, function: &StateFunction) -> f64 {
        let (tree, span) = (self.vector.tree(), function.span());
        let mut top = tree.leaf(span.start.min(tree.modes() - 1));
        while let Some(parent) = tree.parent(top).filter(|_| tree.span(top).end < span.end) {
            top = parent;
        }
        let overlaps =
            |node: usize| tree.span(node).start < span.end && span.start < tree.span(node).end;
        let (mut nodes, mut stack) = (Vec::new(), vec![top]);
        while let Some(node) = stack.pop() {
            nodes.push(node);
            stack
                .extend(tree.children(node).into_iter().flatten().filter(|&child| overlaps(child)));
        }
        let mut done = FxHashMap::default();
        for &node in nodes.iter().rev() {
            let projected = match tree.nodes()[node] {
                NodeKind::Leaf(component) => self.leaf(node, function, component),
                NodeKind::Branch(left, right) => {
                    let mut take =
                        |child| done.remove(&child).unwrap_or_else(|| self.constant(child));
                    self.branch(node, &take(left), &take(right))
                }
            };
            done.insert(node, projected);
        }
        let (outside, exponent) = self.sums.outside(top);
        Scaled::new(dense::dot(done[&top].products.row(0), outside), done[&top].exponent + exponent)
            .value()
    }

    fn constant(&self, node: usize) -> Projected {
        let (sums, exponent) = self.sums.inside(node);
        Projected {
            part: Part::constant(),
            products: Matrix::new(1, sums.len(), sums.to_vec()),
            exponent,
        }
    }

    fn leaf(&self, node: usize, function: &StateFunction, component: usize) -> Projected {
        let (core, rank) = (self.vector.core(node), self.vector.rank(node));
        let size = core.len() / rank;
        let part = Part::leaf(function, component, size);
        let values = Matrix::new(part.rank, size, part.values.concat());
        Projected::new(part, dense::product(values.view(), View::new(core, size, rank)), 0)
    }

    fn branch(&self, node: usize, left: &Projected, right: &Projected) -> Projected {
        let (part, rank) = (Part::branch(&left.part, &right.part), self.vector.rank(node));
        let (m, n) = (left.products.columns(), right.products.columns());
        let halves =
            dense::product(left.products.view(), View::new(self.vector.core(node), m, n * rank));
        let mut products = Matrix::zeros(part.rank, rank);
        for c in &part.couplings {
            let row = right.products.view().row_range(c.right..c.right + 1);
            let target = products.view_mut().row_range(c.parent..c.parent + 1);
            dense::gemm(c.coefficient, row, View::new(halves.row(c.left), n, rank), 1.0, target);
        }
        Projected::new(part, products, left.exponent + right.exponent)
    }
}

impl Projected {
    fn new(part: Part, mut products: Matrix, exponent: i64) -> Self {
        let shift = Scaled::from(dense::max_abs(products.data())).parts().1.clamp(-1000, 1000);
        dense::scale(Scaled::new(1.0, -shift).value(), products.data_mut());
        Self { part, products, exponent: exponent + shift }
    }
}
