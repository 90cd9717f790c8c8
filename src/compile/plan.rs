//! Compiles with one set of components after another, until their generator is of a usable size.

use num_traits::ToPrimitive;
use tuckov_solvers::{Generator, Monitor};

use super::compiled::Compiled;
use super::error::{Cause, CompileError};
use super::explore::{Budget, Explored, Explorer, MOST_TERMS};
use super::faults;
use super::options::CompileOptions;
use super::structure::{Group, Grouping, Layout, MODERATE, Structure, coarsened, ordered, whole};
use crate::network::{Event, Network, Var};

/// Beyond so many terms, components are joined if the result has at most so many local states.
/// The first makes a solve quicker, and the second makes it possible.
const BARGAINS: [(usize, f64); 2] = [(1_000, MODERATE), (MOST_TERMS, 1e5)];

/// From so many commands on, a model may be a list of its states, as generated ones often are.
const MANY_COMMANDS: usize = 500;

/// From so many components on, a full vector costs far more per state than it does with one.
const MANY_COMPONENTS: usize = 100;

/// Up to so many states, the solvers would take full vectors for such components.
const MOST_LISTED: usize = 3_000_000;

/// The operators that listing may evaluate for each command and each known state. That allows a
/// dozen moves for each, and a try that fails costs a few times as much as reading the model.
const LISTING_WORK: usize = 400;

#[derive(Clone, Copy)]
pub struct Plan<'a> {
    /// The model as it was given.
    pub source: (&'a Network, &'a Structure),
    /// The source with its counters.
    pub network: &'a Network,
    pub structure: &'a Structure,
    pub options: &'a CompileOptions,
    pub monitor: &'a Monitor,
    pub depth: usize,
    pub budget: Budget,
}

enum Attempt {
    Done(Box<Compiled>),
    Again(Layout),
}

impl Plan<'_> {
    pub fn run(&self) -> Result<Compiled, CompileError> {
        if self.commands() >= MANY_COMMANDS
            && self.network.initial_condition().is_none()
            && let Some(listed) = self.listed(0)?
        {
            return Ok(listed);
        }
        let declared = self.layout(Grouping::Declared)?;
        let Some(names) = &self.options.order else { return self.search(declared) };
        // The order may name the declared components, or those that the search ends with.
        let layout = ordered(&declared, names)
            .or_else(|_| ordered(&self.search(declared)?.layout(), names))?;
        if !layout.is_sorted_by_key(|group| self.is_counter(group.variables[0])) {
            return Err(CompileError::new("the order must name the counters of long sums last"));
        }
        self.settle(layout, false)
    }

    /// The model as one component, if that is allowed and no more work than so many states are.
    fn listed(&self, states: usize) -> Result<Option<Compiled>, CompileError> {
        if !self.options.may_list
            || self.options.partition.is_some()
            || self.options.order.is_some()
        {
            return Ok(None);
        }
        let (network, structure) = self.source;
        let work = Some(LISTING_WORK * (self.commands() + states));
        let budget = Budget { work, ..Budget::default() };
        // A fault of the model is reported when it is compiled with its own components.
        match (Plan { network, structure, budget, ..*self }).settle(whole(network), false) {
            Err(error) if error.ends_the_run() => Err(error),
            result => Ok(result.ok()),
        }
    }

    fn commands(&self) -> usize {
        self.source.0.events().iter().flat_map(Event::commands).count()
    }

    fn is_counter(&self, var: Var) -> bool {
        var.index() >= self.source.0.variables().len()
    }

    /// Counters come last, where all events can share the work of updating them.
    pub fn layout(&self, grouping: Grouping) -> Result<Layout, CompileError> {
        let counters = self.source.0.variables().len()..self.network.variables().len();
        let mut layout =
            self.source.1.layout(self.source.0, self.options, grouping, self.monitor)?;
        layout.extend(counters.map(|index| Group {
            name: self.network.variables()[index].name.clone(),
            variables: vec![self.network.var(index)],
        }));
        Ok(layout)
    }

    fn search(&self, declared: Layout) -> Result<Compiled, CompileError> {
        let free = self.options.partition.is_none();
        match self.settle(declared, free) {
            Err(error)
                if free
                    && self.budget.crowd.is_none()
                    && error.cause() == Cause::TooManyLocalStates =>
            {
                self.settle(self.layout(Grouping::Automatic)?, free)
            }
            result => result,
        }
    }

    pub fn settle(&self, mut layout: Layout, may_join: bool) -> Result<Compiled, CompileError> {
        loop {
            match self.attempt(&layout, may_join)? {
                Attempt::Done(compiled) => return Ok(*compiled),
                Attempt::Again(coarser) => layout = coarser,
            }
        }
    }

    fn attempt(&self, layout: &Layout, may_join: bool) -> Result<Attempt, CompileError> {
        let mut explorer =
            Explorer::new(self.network, self.structure, layout, false, self.monitor)?;
        let explored = explorer.explore(self.budget)?;
        if explorer.met_faults() {
            faults::check(self.network, &explored.space, self.monitor)?;
        }
        let states = &explored.space.states;
        if states.sizes().iter().filter(|&&size| size > 1).count() >= MANY_COMPONENTS
            && let Some(count @ ..=MOST_LISTED) = states.count().to_usize()
            && let Some(listed) = self.listed(count)?
        {
            return Ok(Attempt::Done(Box::new(listed)));
        }
        let mut bargains = BARGAINS[usize::from(!may_join)..].iter().peekable();
        let (terms, throughputs) = loop {
            let &(most_terms, most_states) =
                bargains.next().expect("the last bargain ends the loop");
            let error = match explorer.terms(&explored.found, states, most_terms) {
                Ok(found) => break found,
                Err(error) => error,
            };
            let Cause::TooManyTerms(event) = error.cause() else { return Err(error) };
            let mut touched = self.structure.footprints[event].touched.clone();
            touched.retain(|&var| !self.is_counter(var));
            match coarsened(layout, states.sizes(), &touched, most_states).filter(|_| may_join) {
                Some(coarser) => return Ok(Attempt::Again(coarser)),
                None if bargains.peek().is_none() => return Err(error),
                None => {}
            }
        };
        let Explored { space, initial, initial_states, .. } = explored;
        let mut generator = Generator::new(terms, space.states.clone());
        generator
            .validate()
            .map_err(|_| CompileError::new("a product or sum of rates overflows"))?;
        if let [start] = &initial_states.iter().take(2).collect::<Vec<_>>()[..] {
            generator = generator.with_root(start.clone());
        }
        let counts = self.network.variables().len() > self.source.0.variables().len();
        Ok(Attempt::Done(Box::new(Compiled {
            source: counts.then(|| self.source.0.clone()),
            network: self.network.clone(),
            space,
            generator,
            initial,
            initial_states,
            throughputs,
            bounds: self.structure.bounds.clone(),
            depth: self.depth,
        })))
    }
}
