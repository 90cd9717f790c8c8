//! Alternating Galerkin steps on a tree, with bases enriched by the residual.
//!
//! The method is that of Dolgov and Savostyanov, "Alternating minimal energy methods for linear
//! systems in higher dimensions", on any tree. One node at a time is the centre: the bases of all
//! others are orthonormal and point to it, and its core solves the system projected on them. A
//! second tensor of low rank, the sketch, follows the residual and supplies new directions.

mod basis;
mod batched_lu;
mod centre;
mod coarse;
mod compress;
mod krylov;
mod local;
mod precondition;
mod projection;
mod relocate;
mod reweight;
mod tour;

use std::borrow::Cow;

use super::frame::{Core, Operator, Tensor, Term, UP, Variance, Weights};
use super::setup::Setup;
use crate::{Halt, Monitor};
use batched_lu::Pattern;
pub(super) use compress::compress;
pub(super) use local::Diligence;
use local::Workspace;
use precondition::site_patterns;
use projection::{Projection, projected_residual};

/// What is known about the operator `M` of `M x = b`, with `w` for the unit vector of the weights.
/// The two singular kinds also take a chain that loses mass, with a [`System::restart`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// `w' M = 0` and `b = 0`: the solution with `w' x = 1`.
    Stationary,
    /// `M w = 0`: a solution of `M x = b - c w`, for the one `c` that has any.
    Poisson,
    /// `M` is nonsingular.
    Regular,
}

/// A linear system in weighted vectors.
pub(super) struct System {
    pub kind: Kind,
    /// Of the solution. A function solves the system with the transposed operator.
    pub variance: Variance,
    /// Their unit vector stays in every basis, so each projected generator conserves probability.
    pub weights: Weights,
    pub right_side: Option<Tensor>,
    /// The distribution in which lost mass comes back, which makes `M` singular. That term is
    /// never formed: it is whatever makes the flows balance, so no small loss is lost in rounding.
    pub restart: Option<Tensor>,
}

/// A term of a right side.
pub(super) struct Source<'a> {
    pub coefficient: f64,
    pub operator: Cow<'a, Operator>,
    pub tensor: Tensor,
}

/// How one pass treats the bases.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// The share of the norm that the truncations may drop together.
    pub tolerance: f64,
    pub max_rank: usize,
    pub diligence: Diligence,
    /// Whether the weights follow the iterate, which must be a distribution.
    pub reweight: bool,
}

/// What a pass saw.
#[derive(Clone, Copy, Default, Debug)]
pub(super) struct Pass {
    /// The largest correction of a core, relative to the core.
    pub step: f64,
    /// The largest local residual before its solve.
    pub residual: f64,
    /// The norm of the iterate.
    pub norm: f64,
    /// Whether the rank limit cut more than the tolerance allows.
    pub capped: bool,
}

/// The state of a sweep.
pub(super) struct Engine<'a> {
    setup: &'a Setup,
    kind: Kind,
    variance: Variance,
    weights: Weights,
    monitor: &'a Monitor,
    solution: Tensor,
    /// The bases of the residual's sketch.
    sketch: Vec<Core>,
    /// The operator, the unit vector, the restart if there is one, and the right side.
    terms: Vec<Projection<'a>>,
    restarts: bool,
    /// Whether the solution is no distribution, though weighted like one.
    pub signed: bool,
    centre: usize,
    /// Whether the centre has yet to see the right side.
    fresh: bool,
    passes: Vec<Vec<tour::Move>>,
    next_pass: usize,
    patterns: Vec<Vec<Pattern>>,
    /// Whether each node's coarse chain is slow, once known.
    slow: Vec<Option<bool>>,
    work: Workspace,
    random: fastrand::Rng,
    /// Doubles that the caller holds, which count towards the memory limit.
    pub reserved: usize,
    pub peak_doubles: usize,
    /// An estimate of the multiplications made.
    pub flops: f64,
    /// A pass fails when it gets beyond this.
    pub most_flops: f64,
}

const OPERATOR: usize = 0;
const UNIT: usize = 1;
const RESTART: usize = 2;

impl<'a> Engine<'a> {
    pub fn new(
        setup: &'a Setup,
        system: System,
        start: Tensor,
        monitor: &'a Monitor,
    ) -> Result<Self, Halt> {
        let layout = &setup.layout;
        let System { kind, variance, weights, right_side, restart } = system;
        let source = |coefficient, tensor| {
            Projection::new(layout, coefficient, Cow::Borrowed(&setup.identity), Some(tensor))
        };
        let operator = setup.plain.weighted(&weights);
        let operator =
            if variance == Variance::Function { operator.transposed() } else { operator };
        let patterns = layout
            .nodes
            .iter()
            .zip(&operator.nodes)
            .map(|(node, own)| site_patterns(node, own))
            .collect();
        let unit = weights.unit(layout);
        let (sketch, restarts) = (unit.cores.clone(), restart.is_some());
        let mut terms =
            vec![Projection::new(layout, -1.0, Cow::Owned(operator), None), source(0.0, unit)];
        terms.extend(restart.map(|tensor| source(0.0, tensor)));
        terms.extend(right_side.map(|tensor| source(1.0, tensor)));
        let mut engine = Self {
            setup,
            kind,
            variance,
            weights,
            monitor,
            solution: start,
            sketch,
            terms,
            restarts,
            signed: variance == Variance::Function,
            centre: layout.root(),
            fresh: true,
            passes: tour::passes(layout),
            next_pass: 0,
            patterns,
            slow: vec![None; layout.nodes.len()],
            work: Workspace::default(),
            random: fastrand::Rng::with_seed(1),
            reserved: 0,
            peak_doubles: 0,
            flops: 0.0,
            most_flops: f64::INFINITY,
        };
        for node in 0..layout.root() {
            monitor.check()?;
            engine.orthogonalize(node, UP)?;
        }
        Ok(engine)
    }

    /// The iterate. It is whole also after a pass that failed.
    pub fn solution(&self) -> &Tensor {
        &self.solution
    }

    /// The weights of the iterate.
    pub fn weights(&self) -> &Weights {
        &self.weights
    }

    /// The weighted restart, or without one the first term of the right side.
    pub fn source(&self) -> Option<&Tensor> {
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
        terms
            .map(|t| Term {
                coefficient: t.coefficient,
                operator: &t.operator,
                tensor: t.tensor.as_ref().unwrap_or(&self.solution),
            })
            .collect()
    }

    /// Visits every node once.
    pub fn pass(&mut self, effort: Effort) -> Result<Pass, Halt> {
        let layout = &self.setup.layout;
        let effort = Effort {
            tolerance: effort.tolerance / (layout.bonds().max(1) as f64).sqrt(),
            ..effort
        };
        let mut pass = Pass::default();
        if std::mem::take(&mut self.fresh) || layout.bonds() == 0 {
            self.visit(effort, &mut pass)?;
        }
        for (node, leg) in self.passes[self.next_pass].clone() {
            pass.capped |= self.relocate(node, leg, effort)?;
            self.visit(effort, &mut pass)?;
        }
        self.next_pass = (self.next_pass + 1) % self.passes.len();
        Ok(pass)
    }

    /// The doubles held between local solves.
    pub fn doubles(&self) -> usize {
        let of_term = |term: &Projection| {
            let own = term.tensor.as_ref().map_or(0, Tensor::doubles);
            own + term.solution.doubles() + term.sketch.doubles()
        };
        let terms = self.terms.iter().map(of_term);
        self.solution.doubles() + terms.sum::<usize>() + self.operator().doubles()
    }

    /// Frees the work space, for the time that another engine runs.
    pub fn release(&mut self) {
        self.work = Workspace::default();
    }

    fn visit(&mut self, effort: Effort, pass: &mut Pass) -> Result<(), Halt> {
        let unit = self.solve_centre(effort.diligence, pass)?;
        if effort.reweight {
            self.reweight(&unit);
        }
        Ok(())
    }
}
