//! The terms of the residual, as the centre sees them.

use std::borrow::Cow;

use tuckov_htd::blocks::{
    BlockTensor, Core, Environments, Layout, LocalOperator, Move, Operator, Scratch, Term,
};

/// The places of the first terms.
pub(super) const OPERATOR: usize = 0;
pub(super) const UNIT: usize = 1;
pub(super) const RESTART: usize = 2;

/// A term of the residual, projected on the bases of the solution and on those of the sketch.
pub(super) struct Projection<'a> {
    pub coefficient: f64,
    pub operator: Cow<'a, Operator>,
    /// `None` for the solution.
    pub tensor: Option<BlockTensor>,
    pub solution: Environments,
    pub sketch: Environments,
}

impl<'a> Projection<'a> {
    pub fn new(
        layout: &Layout,
        coefficient: f64,
        operator: Cow<'a, Operator>,
        tensor: Option<BlockTensor>,
    ) -> Self {
        let (solution, sketch) = (Environments::new(layout), Environments::new(layout));
        Self { coefficient, operator, tensor, solution, sketch }
    }

    /// Takes in a node's bases, the solution's and the sketch's, for its neighbour on a leg.
    pub fn advance(
        &mut self,
        layout: &Layout,
        (node, leg): Move,
        [core, sketch]: [&Core; 2],
        scratch: &mut Scratch,
    ) {
        let trial = self.core(node, core);
        let onto_solution = self.onto_solution(layout, node).environment(leg, core, trial, scratch);
        let onto_sketch = self.onto_sketch(layout, node).environment(leg, sketch, trial, scratch);
        self.solution.pass(layout, node, leg, onto_solution);
        self.sketch.pass(layout, node, leg, onto_sketch);
    }

    pub fn onto_solution<'s>(&'s self, layout: &'s Layout, node: usize) -> LocalOperator<'s> {
        self.solution.around(layout, &self.operator, node)
    }

    pub fn onto_sketch<'s>(&'s self, layout: &'s Layout, node: usize) -> LocalOperator<'s> {
        self.sketch.around(layout, &self.operator, node)
    }

    pub fn own_core(&self, node: usize) -> &Core {
        &self.tensor.as_ref().expect("only the operator's term has no tensor").cores[node]
    }

    /// The whole term, given the solution.
    pub fn term<'s>(&'s self, solution: &'s BlockTensor) -> Term<'s> {
        let tensor = self.tensor.as_ref().unwrap_or(solution);
        Term { coefficient: self.coefficient, operator: &self.operator, tensor }
    }

    /// The term's core at a node, given the solution's.
    pub fn core<'s>(&'s self, node: usize, solution: &'s Core) -> &'s Core {
        self.tensor.as_ref().map_or(solution, |tensor| &tensor.cores[node])
    }
}

/// The residual, in the bases that `project` picks.
pub(super) fn projected_residual<'s, 'a>(
    terms: &'s [Projection<'a>],
    node: usize,
    solution: &Core,
    scratch: &mut Scratch,
    project: impl Fn(&'s Projection<'a>) -> LocalOperator<'s>,
) -> Core {
    let mut sum = project(&terms[OPERATOR]).apply(terms[OPERATOR].coefficient, solution, scratch);
    for term in terms[UNIT..].iter().filter(|term| term.coefficient != 0.0) {
        let core = term.core(node, solution);
        project(term).add_product(term.coefficient, core, &core.values, &mut sum.values, scratch);
    }
    sum
}
