//! Compiles with one set of components after another, until their generator is of a usable size.

use num_traits::ToPrimitive;
use tuckov_solvers::{Generator, Monitor};

use super::compiled::Compiled;
use super::compose::Firings;
use super::error::{Cause, CompileError};
use super::explore::{Budget, Explored, Explorer, MOST_TERMS, Terms};
use super::faults;
use super::options::CompileOptions;
use super::structure::counters::{self, Counted};
use super::structure::{
    Group, Grouping, Layout, MODERATE, Spread, Structure, coarsened, ordered, whole,
};
use crate::network::{Event, Expr, Network, Var};

/// Beyond so many terms, components are joined if the result has at most so many local states.
/// The first makes a solve quicker, and the second makes it possible.
const BARGAINS: [(usize, f64); 2] = [(1_000, MODERATE), (MOST_TERMS, 1e5)];

/// Beyond so many states, full vectors are out of the question. An event of many terms then stays a
/// graph, unless it touches only so few components that joining them removes most of its terms.
const COMPACT: (usize, usize) = (20_000_000, 3);

/// From so many commands on, a model may be a list of its states, as generated ones often are.
const MANY_COMMANDS: usize = 500;

/// From so many components on, a full vector costs far more per state than it does with one.
const MANY_COMPONENTS: usize = 100;

/// Up to so many states, the solvers would take full vectors for such components.
const MOST_LISTED: usize = 3_000_000;

/// The operators that listing may evaluate for each command and each known state. That allows a
/// dozen moves for each, and a try that fails costs a few times as much as reading the model.
const LISTING_WORK: usize = 400;

/// The operators that a look at the true size of the components may evaluate: some 50 ms.
const GLANCE_WORK: usize = 5_000_000;

#[derive(Clone, Copy)]
pub struct Plan<'a> {
    pub given: &'a Network,
    pub firings: &'a [Firings],
    /// The given model without the immediate events that have become `firings`.
    pub source: (&'a Network, &'a Structure),
    /// The source as far as the choice of components goes.
    pub outline: (&'a Network, &'a Structure),
    /// The source with its counters.
    pub network: &'a Network,
    pub structure: &'a Structure,
    pub sums: &'a [Vec<(i64, Expr)>],
    pub options: &'a CompileOptions,
    pub monitor: &'a Monitor,
    pub depth: usize,
    pub budget: Budget,
}

enum Attempt {
    Done(Box<Compiled>),
    Again(Layout),
}

impl<'a> Plan<'a> {
    /// The same plan for the source with these counters.
    pub fn counting(self, Counted { network, structure, sums }: &'a Counted) -> Self {
        Self { network, structure, sums, ..self }
    }

    pub fn run(&self) -> Result<Compiled, CompileError> {
        if self.commands() >= MANY_COMMANDS
            && self.network.initial_condition().is_none()
            && let Some(listed) = self.listed(0)?
        {
            return Ok(listed);
        }
        let declared = self.layout(Grouping::Declared)?;
        let Some(names) = &self.options.order else { return self.search(declared) };
        if let Some(compiled) = self.with_short_sums(&declared, Some(names))? {
            return Ok(compiled);
        }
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
        match (Plan { network, structure, sums: &[], budget, ..*self })
            .settle(whole(network), false)
        {
            Err(error) if error.ends_the_run() => Err(error),
            result => Ok(result.ok()),
        }
    }

    /// The clusters of immediate events that would make large components. The estimate of a size
    /// can be far too high, so a short exploration may overrule it.
    pub fn large_clusters(&self) -> Result<Vec<Vec<usize>>, CompileError> {
        let Self { network, structure, options, monitor, .. } = *self;
        let clusters = structure.large_clusters(network, options, monitor)?;
        if clusters.is_empty() || options.partition.is_some() {
            return Ok(clusters);
        }
        let layout = self.layout(Grouping::Declared)?;
        let budget = Budget { work: Some(GLANCE_WORK), ..self.budget };
        let is_moderate =
            |it: &Explored| it.space.states.sizes().iter().all(|&n| n as f64 <= MODERATE);
        match Explorer::new(network, structure, &layout, false, monitor)?.explore(budget) {
            Ok(explored) if is_moderate(&explored) => Ok(Vec::new()),
            Err(error) if error.ends_the_run() => Err(error),
            _ => Ok(clusters),
        }
    }

    fn commands(&self) -> usize {
        self.given.events().iter().flat_map(Event::commands).count()
    }

    fn is_counter(&self, var: Var) -> bool {
        var.index() >= self.source.0.variables().len()
    }

    /// Counters come last, where all events can share the work of updating them.
    pub fn layout(&self, grouping: Grouping) -> Result<Layout, CompileError> {
        let counters = self.source.0.variables().len()..self.network.variables().len();
        let mut layout =
            self.outline.1.layout(self.outline.0, self.options, grouping, self.monitor)?;
        layout.extend(counters.map(|index| Group {
            name: self.network.variables()[index].name.clone(),
            variables: vec![self.network.var(index)],
        }));
        Ok(layout)
    }

    fn search(&self, declared: Layout) -> Result<Compiled, CompileError> {
        let free = self.options.partition.is_none();
        match self.arranged(declared, free) {
            Err(error)
                if free
                    && self.budget.crowd.is_none()
                    && error.cause() == Cause::TooManyLocalStates =>
            {
                self.arranged(self.layout(Grouping::Automatic)?, free)
            }
            result => result,
        }
    }

    fn arranged(&self, layout: Layout, may_join: bool) -> Result<Compiled, CompileError> {
        self.with_short_sums(&layout, None)?.map_or_else(|| self.settle(layout, may_join), Ok)
    }

    /// The model with counters for its short sums too, if it has any that are spread over these
    /// components, and if the order of `names` has those counters.
    fn with_short_sums(
        &self,
        layout: &Layout,
        names: Option<&[String]>,
    ) -> Result<Option<Compiled>, CompileError> {
        let (source, monitor) = (self.source.0, self.monitor);
        let mut own = layout.clone();
        own.retain(|group| !self.is_counter(group.variables[0]));
        if own.len() < Spread::FEWEST || !counters::has_sums(source, Spread::FEWEST) {
            return Ok(None);
        }
        let mut spread = Spread::new(source, self.source.1, own, monitor)?;
        let counted = counters::add(source, Some(&mut spread), monitor)?
            .filter(|it| it.network.variables().len() > self.network.variables().len());
        let Some(counted) = counted else { return Ok(None) };
        let Some(layout) = spread.layout(&counted, names) else { return Ok(None) };
        match self.counting(&counted).settle(layout, false) {
            Err(error) if matches!(error.cause(), Cause::TooManyTerms(_)) => Ok(None),
            result => result.map(Some),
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
        let may_keep = self.options.keeps_graphs;
        let is_large = may_keep && states.count() > COMPACT.0.into();
        let mut bargains = BARGAINS[usize::from(!may_join && !is_large)..].iter().peekable();
        let Terms { listed, diagram, throughputs } = loop {
            let &(most_terms, most_states) =
                bargains.next().expect("the last bargain ends the loop");
            let error = match explorer.terms(&explored.found, states, most_terms, false) {
                Ok(found) => break found,
                Err(error) => error,
            };
            let Cause::TooManyTerms(event) = error.cause() else { return Err(error) };
            let mut touched = self.structure.footprints[event].touched.clone();
            touched.retain(|&var| !self.is_counter(var));
            let coarser =
                coarsened(layout, states.sizes(), &touched, most_states).filter(|_| may_join);
            let spread =
                layout.iter().filter(|it| it.variables.iter().any(|v| touched.contains(v)));
            let is_last = bargains.peek().is_none();
            let keeps = match coarser {
                Some(_) => is_large && spread.count() > COMPACT.1,
                None => is_large || (may_keep && is_last),
            };
            match keeps.then(|| explorer.terms(&explored.found, states, MOST_TERMS, true)) {
                Some(Ok(found)) => break found,
                Some(Err(error)) if !error.is_too_large() => return Err(error),
                _ => {}
            }
            match coarser {
                Some(coarser) => return Ok(Attempt::Again(coarser)),
                None if is_last => return Err(error),
                None => {}
            }
        };
        let Explored { space, initial, initial_states, .. } = explored;
        let mut generator = Generator::new(listed, space.states.clone()).with_diagram(diagram);
        generator
            .validate()
            .map_err(|_| CompileError::new("a product or sum of rates overflows"))?;
        if let [start] = &initial_states.iter().take(2).collect::<Vec<_>>()[..] {
            generator = generator.with_root(start.clone());
        }
        let is_rewritten = !(self.sums.is_empty() && self.firings.is_empty());
        Ok(Attempt::Done(Box::new(Compiled {
            source: is_rewritten.then(|| self.given.clone()),
            firings: self.firings.to_vec(),
            sums: self.sums.to_vec(),
            digits: Vec::new(),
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
