//! The state of the method between its steps.

use std::borrow::Cow;

use tuckov_htd::blocks::{BlockTensor, Core, Move, Operator, Role, Term, UP, Weights, passes};

use super::batched_lu::Pattern;
use super::local::Workspace;
use super::precondition::site_patterns;
use super::projection::{OPERATOR, Projection, RESTART};
use super::system::{Kind, Source, System};
use crate::Monitor;
use crate::engines::sweep::setup::Setup;

/// The state of a sweep.
pub(crate) struct Amen<'a> {
    pub(super) setup: &'a Setup,
    pub(super) kind: Kind,
    pub(super) role: Role,
    pub(super) weights: Weights,
    pub(super) monitor: &'a Monitor,
    pub(super) solution: BlockTensor,
    /// The bases of the residual's sketch.
    pub(super) sketch: Vec<Core>,
    /// The operator, the unit vector, the restart if there is one, and the right side.
    pub(super) terms: Vec<Projection<'a>>,
    pub(super) restarts: bool,
    /// Whether the solution is no distribution, though weighted like one.
    pub signed: bool,
    pub(super) centre: usize,
    /// Whether the centre has yet to see the right side.
    pub(super) fresh: bool,
    pub(super) passes: Vec<Vec<Move>>,
    pub(super) next_pass: usize,
    pub(super) patterns: Vec<Vec<Pattern>>,
    /// Whether each node's coarse chain is slow, once known.
    pub(super) slow: Vec<Option<bool>>,
    pub(super) work: Workspace,
    pub(super) random: fastrand::Rng,
    /// Doubles that the caller holds, which count towards the memory limit.
    pub reserved: usize,
    pub peak_doubles: usize,
    /// An estimate of the multiplications made.
    pub flops: f64,
    /// A pass fails when it gets beyond this.
    pub most_flops: f64,
}

impl<'a> Amen<'a> {
    /// The state before the bases are made orthonormal.
    pub(super) fn unprepared(
        setup: &'a Setup,
        system: System,
        start: BlockTensor,
        monitor: &'a Monitor,
    ) -> Self {
        let layout = &setup.layout;
        let System { kind, role, weights, right_side, restart } = system;
        let source = |coefficient, tensor| {
            Projection::new(layout, coefficient, Cow::Borrowed(&setup.identity), Some(tensor))
        };
        let operator = setup.plain.weighted(&weights);
        let operator = if role == Role::Function { operator.transposed() } else { operator };
        let nodes = layout.nodes.iter().zip(&operator.nodes);
        let patterns = nodes.map(|(node, own)| site_patterns(node, own)).collect();
        let unit = weights.unit(layout);
        let (sketch, restarts) = (unit.cores.clone(), restart.is_some());
        let mut terms =
            vec![Projection::new(layout, -1.0, Cow::Owned(operator), None), source(0.0, unit)];
        terms.extend(restart.map(|tensor| source(0.0, tensor)));
        terms.extend(right_side.map(|tensor| source(1.0, tensor)));
        Self {
            setup,
            kind,
            role,
            weights,
            monitor,
            solution: start,
            sketch,
            terms,
            restarts,
            signed: role == Role::Function,
            centre: layout.root(),
            fresh: true,
            passes: passes(layout),
            next_pass: 0,
            patterns,
            slow: vec![None; layout.nodes.len()],
            work: Workspace::default(),
            random: fastrand::Rng::with_seed(1),
            reserved: 0,
            peak_doubles: 0,
            flops: 0.0,
            most_flops: f64::INFINITY,
        }
    }

    /// The iterate. It is whole also after a pass that failed.
    pub fn solution(&self) -> &BlockTensor {
        &self.solution
    }

    /// The weights of the iterate.
    pub fn weights(&self) -> &Weights {
        &self.weights
    }

    /// The weighted restart, or without one the first term of the right side.
    pub fn source(&self) -> Option<&BlockTensor> {
        self.terms.get(RESTART)?.tensor.as_ref()
    }

    /// Goes on with another right side, from the same iterate and bases.
    pub fn replace_right_side(&mut self, sources: impl IntoIterator<Item = Source<'a>>) {
        let layout = &self.setup.layout;
        let inwards: Vec<_> = if self.centre == layout.root() {
            (0..layout.root()).map(|node| (node, UP)).collect()
        } else {
            self.passes[0].clone()
        };
        self.fresh = true;
        self.terms.truncate(RESTART + usize::from(self.restarts));
        for Source { coefficient, operator, tensor } in sources {
            let mut term = Projection::new(layout, coefficient, operator, Some(tensor));
            for &(node, leg) in &inwards {
                let bases = [&self.solution.cores[node], &self.sketch[node]];
                term.advance(layout, (node, leg), bases, &mut self.work.scratch);
            }
            self.terms.push(term);
        }
    }

    /// The weighted operator.
    pub fn operator(&self) -> &Operator {
        &self.terms[OPERATOR].operator
    }

    /// The residual, as terms.
    pub fn residual(&self) -> Vec<Term<'_>> {
        let terms = self.terms.iter().filter(|term| term.coefficient != 0.0);
        terms.map(|term| term.term(&self.solution)).collect()
    }

    /// The doubles held between local solves.
    pub fn doubles(&self) -> usize {
        let of_term = |term: &Projection| {
            let own = term.tensor.as_ref().map_or(0, BlockTensor::doubles);
            own + term.solution.doubles() + term.sketch.doubles()
        };
        let terms = self.terms.iter().map(of_term);
        self.solution.doubles() + terms.sum::<usize>() + self.operator().doubles()
    }

    /// Frees the work space, for the time that another system is solved.
    pub fn release(&mut self) {
        self.work = Workspace::default();
    }
}
