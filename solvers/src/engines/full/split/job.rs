//! A question in the form in which it travels to the other ranks.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use tuckov_htd::{KroneckerTerm, Sparse};

use crate::question::{Kind, Question, Wanted};
use crate::team::Crew;
use crate::{FunctionEdge, Generator, Settings, Source, StateFunction, StateSet};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Goal {
    LongRun,
    Absorption,
    Transient,
}

/// The first component of a function, and the edges of each layer.
#[derive(Clone, Serialize, Deserialize)]
struct Function(usize, Vec<Vec<(usize, usize, Vec<f64>)>>);

/// The size of a square matrix, and its entries.
#[derive(Clone, Serialize, Deserialize)]
struct Factor(usize, Vec<(usize, usize, f64)>);

/// All that a rank needs for its part of a solve. It is no larger than the Kronecker form.
#[derive(Clone, Serialize, Deserialize)]
pub struct Job {
    states: StateSet,
    factors: Vec<Factor>,
    /// The coefficient of each term, and the component and number of each of its factors.
    terms: Vec<(f64, Vec<(usize, usize)>)>,
    start: Function,
    measures: Vec<Function>,
    tolerance: (f64, f64),
    /// Whether values are wanted, and whether integrals are.
    wanted: (bool, bool),
    pub(super) goal: Goal,
    pub(super) times: Vec<f64>,
    pub(super) iterations: Option<usize>,
    pub(super) memory: usize,
    /// Whether rank 0 could answer by itself.
    pub(super) may_retreat: bool,
    pub(super) resumes: bool,
    pub(super) saves: bool,
}

/// What the question of a job borrows.
pub(super) struct Problem {
    pub(super) generator: Generator,
    pub(super) start: StateFunction,
    pub(super) measures: Vec<StateFunction>,
    pub(super) settings: Settings,
}

impl Function {
    fn new(function: &StateFunction) -> Self {
        let edge = |edge: &FunctionEdge| (edge.from, edge.to, edge.weights.to_vec());
        let layer = |level| function.layer(level).iter().map(edge).collect();
        Self(function.span().start, function.span().map(layer).collect())
    }

    fn open(&self) -> StateFunction {
        let edge = |(from, to, weights): &(_, _, Vec<f64>)| FunctionEdge {
            from: *from,
            to: *to,
            weights: weights[..].into(),
        };
        let layers = self.1.iter().map(|layer| layer.iter().map(edge).collect());
        StateFunction::from_layers(self.0, layers.collect())
    }
}

impl Job {
    /// For a question that has a [plan](super::plan).
    pub(super) fn new(question: &Question, crew: &Crew, may_retreat: bool) -> Self {
        let Source::Function(start) = question.source else { unreachable!("it has no plan") };
        let (mut factors, mut known) = (Vec::new(), FxHashMap::default());
        let mut number = |(mode, factor): &(usize, Arc<Sparse>)| {
            let new = || {
                factors.push(Factor(factor.rows(), factor.entries().collect()));
                factors.len() - 1
            };
            (*mode, *known.entry(Arc::as_ptr(factor)).or_insert_with(new))
        };
        let term =
            |it: &KroneckerTerm| (it.coefficient(), it.factors().iter().map(&mut number).collect());
        let terms = question.generator.moves().iter().map(term).collect();
        let (states, tolerance) = (question.generator.states(), question.settings.tolerance);
        Self {
            states: states.clone(),
            factors,
            terms,
            start: Function::new(start),
            measures: question.measures.iter().map(Function::new).collect(),
            tolerance: (tolerance.relative, tolerance.absolute),
            wanted: (question.wanted != Wanted::Integrals, question.wanted != Wanted::Values),
            goal: match question.kind {
                Kind::LongRun => Goal::LongRun,
                Kind::Absorption => Goal::Absorption,
                _ => Goal::Transient,
            },
            times: question.times.to_vec(),
            iterations: question.monitor.limits().iterations,
            memory: crew.memory,
            may_retreat,
            resumes: crew.resume.as_ref().is_some_and(|saved| saved.0 == *states),
            saves: crew.save.is_some(),
        }
    }

    pub(super) fn wanted(&self) -> Wanted {
        match self.wanted {
            (true, true) => Wanted::Both,
            (true, false) => Wanted::Values,
            (false, _) => Wanted::Integrals,
        }
    }

    pub(super) fn problem(&self) -> Problem {
        let matrix = |it: &Factor| Arc::new(Sparse::from_entries(it.0, it.0, it.1.iter().copied()));
        let factors: Vec<_> = self.factors.iter().map(matrix).collect();
        let term = |(coefficient, own): &(f64, Vec<(usize, usize)>)| {
            KroneckerTerm::new(*coefficient, own.iter().map(|it| (it.0, factors[it.1].clone())))
        };
        Problem {
            generator: Generator::new(self.terms.iter().map(term).collect(), self.states.clone()),
            start: self.start.open(),
            measures: self.measures.iter().map(Function::open).collect(),
            settings: Settings::new().tol(self.tolerance.0).abs_tol(self.tolerance.1),
        }
    }
}
