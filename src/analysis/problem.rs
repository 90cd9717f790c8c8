//! The one place where an analysis gets the chain that it solves, lumped as far as it may be.

use num_traits::ToPrimitive;
use tuckov_htd::KroneckerTerm;
use tuckov_solvers::lumping::{Flat, Preserved, Quotient};
use tuckov_solvers::{Generator, Lump, Parameter, Settings, StateFunction, StateSet, Status};

use super::chain::Chain;
use crate::report::Cell;
use crate::{Error, Report};

/// `--lump ordinary` and `exact` go on state by state where at most so many states are left.
const SMALL: usize = 200_000;

/// All that a solve has to tell apart, on the states of the compiled model.
#[derive(Default)]
pub(crate) struct Needs {
    pub measures: Vec<StateFunction>,
    pub sets: Vec<StateSet>,
    pub parameters: Vec<Parameter>,
    /// A start in place of the model's.
    pub initial: Option<StateFunction>,
}

/// A chain that answers those needs, and the needs in the same order on its states.
#[derive(Clone)]
pub(crate) struct Problem {
    pub generator: Generator,
    pub initial: StateFunction,
    pub measures: Vec<StateFunction>,
    pub sets: Vec<StateSet>,
    pub parameters: Vec<Parameter>,
    pub settings: Settings,
}

/// How the chain of a problem came from the compiled one.
#[derive(Default)]
pub(crate) struct Reduction {
    /// The lumping of each component, if it joined any states.
    pub quotient: Option<Quotient>,
    /// Whether the result was then lumped state by state, into one component.
    pub flattened: bool,
}

/// Whether the start matters, or only the long run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Horizon {
    Any,
    LongRun,
}

impl Chain {
    /// The chain to solve. What is done to it goes into the report.
    pub fn problem(&self, needs: Needs, report: &mut Report) -> Result<Problem, Error> {
        Ok(self.reduced(needs, Horizon::Any, report)?.0)
    }

    /// The chain to solve, and how it came about.
    pub fn reduced(
        &self,
        Needs { measures, sets, parameters, initial }: Needs,
        horizon: Horizon,
        report: &mut Report,
    ) -> Result<(Problem, Reduction), Error> {
        let generator = self.compiled.generator().clone();
        let initial = initial.unwrap_or_else(|| self.compiled.initial().clone());
        let settings = self.settings.clone();
        let mut problem = Problem { generator, initial, measures, sets, parameters, settings };
        // Lumping joins states whose rates agree to rounding, which no proof may do.
        let lumps = !self.settings.certify;
        let quotient = match &self.lumping.resumed {
            Some(resumed) if !lumps && resumed.quotient.is_smaller() => {
                return Err(Error::usage("--certify cannot resume from a lumped distribution"));
            }
            _ if !lumps => None,
            Some(resumed) => {
                let mut pairs = problem.measures.iter().zip(&self.measures);
                match pairs.find(|(function, _)| resumed.quotient.function(function).is_none()) {
                    Some((_, (name, _))) => return Err(resumed.refusal(name)),
                    None => Some(resumed.quotient.clone()),
                }
            }
            None => self.quotient(&problem, horizon).map_err(Error::Unfinished)?,
        };
        let mut reduction =
            Reduction { quotient: quotient.filter(Quotient::is_smaller), flattened: false };
        if let Some(quotient) = &reduction.quotient {
            problem = problem.lumped(quotient);
            report.note(self.lumped_components(quotient));
        }
        let states = problem.generator.states().count();
        if lumps
            && self.lumping.may_flatten
            && self.lumping.mode != Lump::Off
            && problem.generator.sizes().len() > 1
            && states.to_usize().is_some_and(|states| states <= SMALL)
            && let Some(flat) = self.state_by_state(&problem, horizon).map_err(Error::Unfinished)?
            && flat.generator.states().count() < states
        {
            (problem, reduction.flattened) = (flat, true);
            report.note(format!("{states} states were lumped further, one by one"));
        }
        if reduction.quotient.is_some() || reduction.flattened || self.lumping.counting.is_some() {
            report.set("lumped_states", Cell::Big(problem.generator.states().count().to_string()));
        }
        Ok((problem, reduction))
    }

    /// The smallest lumping of a problem's chain, unless that is too large to list.
    pub fn state_by_state(
        &self,
        problem: &Problem,
        horizon: Horizon,
    ) -> Result<Option<Problem>, Status> {
        let flatten = || {
            let flat = Flat::new(&problem.generator, &self.monitor)?;
            problem.mapped(
                (flat.generator(), flat.function(&problem.initial)),
                &|function| flat.function(function),
                &|set| flat.set(set),
                &|terms| flat.terms(terms, &self.monitor),
            )
        };
        let flat = match flatten() {
            Err(Status::MemoryLimit) => return Ok(None),
            flat => flat?,
        };
        let quotient = self.lump(&flat, self.lumping.mode == Lump::Exact, horizon, &[])?;
        Ok(Some(flat.lumped(&quotient)))
    }

    fn quotient(&self, problem: &Problem, horizon: Horizon) -> Result<Option<Quotient>, Status> {
        let mode = self.lumping.mode;
        if mode == Lump::Off {
            return Ok(None);
        }
        // A set also tells which states are reachable. Its condition asks for less.
        let mut conditions = Vec::new();
        if !(problem.sets.is_empty() || problem.generator.states().is_product()) {
            let function =
                |condition: &crate::network::Expr| self.function("", &condition.differs(0));
            conditions.extend(self.declared.conditions.iter().flat_map(function));
        }
        let quotient = self.lump(problem, mode == Lump::Exact, horizon, &conditions)?;
        // Measures of every variable leave nothing to ordinary lumping.
        let variables = self.compiled.network().variables().len();
        if mode == Lump::Auto
            && !quotient.is_smaller()
            && (2..=problem.measures.len()).contains(&variables)
        {
            return self.lump(problem, true, horizon, &conditions).map(Some);
        }
        Ok(Some(quotient))
    }

    /// Lumps each component. `conditions` are tried in place of the sets that were made of them.
    fn lump(
        &self,
        problem: &Problem,
        exact: bool,
        horizon: Horizon,
        conditions: &[StateFunction],
    ) -> Result<Quotient, Status> {
        let Problem { generator, parameters, sets, .. } = problem;
        let monitor = &self.monitor;
        let rates = parameters.iter().fold(Preserved::new(), |all, it| all.terms(&it.terms));
        if exact {
            let preserved = sets.iter().fold(rates, Preserved::set);
            if horizon == Horizon::LongRun {
                let quotient = Quotient::exact(generator, &preserved, monitor)?;
                if !quotient.is_smaller() || generator.is_irreducible(monitor)? {
                    return Ok(quotient);
                }
            }
            return Quotient::exact(generator, &preserved.function(&problem.initial), monitor);
        }
        let slopes = parameters.iter().flat_map(|it| it.measures.iter().flatten());
        let preserved = problem.measures.iter().chain(slopes).fold(rates, Preserved::function);
        if !conditions.is_empty() {
            let hopeful = conditions.iter().fold(preserved.clone(), Preserved::function);
            let quotient = Quotient::ordinary(generator, &hopeful, monitor)?;
            let is_whole = |set: &StateSet| {
                let rest = quotient.set(&generator.states().difference(set));
                quotient.set(set).intersection(&rest).is_empty()
            };
            if !quotient.is_smaller() || sets.iter().all(is_whole) {
                return Ok(quotient);
            }
        }
        Quotient::ordinary(generator, &sets.iter().fold(preserved, Preserved::set), monitor)
    }

    fn lumped_components(&self, quotient: &Quotient) -> String {
        let (before, after) = (self.compiled.states().sizes(), quotient.generator().sizes());
        let changed = || before.iter().zip(after).filter(|(before, after)| after < before);
        let kind = if quotient.is_exact() { "exact" } else { "ordinary" };
        let (shrunk, all) = (changed().count(), before.len());
        let text = format!("{kind} lumping shrank {shrunk} of {all} components");
        match changed().filter(|sizes| *sizes.1 == 1).count() {
            0 => text,
            single => format!("{text}, {single} of them to one state"),
        }
    }
}

type Terms<'a> = &'a dyn Fn(&[KroneckerTerm]) -> Result<Vec<KroneckerTerm>, Status>;

impl Problem {
    fn lumped(&self, quotient: &Quotient) -> Self {
        let lumped = self.mapped(
            (quotient.generator(), quotient.initial(&self.initial)),
            &|function| quotient.function(function).expect("the lumping preserves each function"),
            &|set| quotient.set(set),
            &|terms| Ok(quotient.terms(terms)),
        );
        lumped.expect("lumping terms cannot fail")
    }

    fn mapped(
        &self,
        (generator, initial): (&Generator, StateFunction),
        function: &dyn Fn(&StateFunction) -> StateFunction,
        set: &dyn Fn(&StateSet) -> StateSet,
        terms: Terms,
    ) -> Result<Self, Status> {
        let parameter = |parameter: &Parameter| {
            let measures = parameter.measures.iter().map(|it| it.as_ref().map(function)).collect();
            Ok(Parameter::new(parameter.value, terms(&parameter.terms)?).measures(measures))
        };
        Ok(Self {
            generator: generator.clone(),
            initial,
            measures: self.measures.iter().map(function).collect(),
            sets: self.sets.iter().map(set).collect(),
            parameters: self.parameters.iter().map(parameter).collect::<Result<_, _>>()?,
            settings: self.settings.clone(),
        })
    }
}
