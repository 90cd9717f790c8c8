//! Smaller chains with the same measures.
//!
//! The method is that of Derisavi, Kemper and Sanders, *Lumping Matrix Diagram Representations of
//! Markov Models*: the local states of each component are sorted into classes by partition
//! refinement on one level of the generator's matrix diagram. On a [`Flat`] chain, which has one
//! component, the same refinement gives the smallest lumped chain that there is.
//!
//! ```
//! use tuckov_htd::{KroneckerTerm, Sparse};
//! use tuckov_solvers::lumping::{Preserved, Quotient};
//! use tuckov_solvers::{Generator, Limits, Monitor, StateFunction, StateSet};
//!
//! // A machine fails in two ways, which take equally long to repair.
//! let machine = Sparse::from_entries(3, 3, [(0, 1, 1.0), (0, 2, 2.0), (1, 0, 9.0), (2, 0, 9.0)]);
//! let events = vec![KroneckerTerm::new(1.0, [(0, machine)])];
//! let generator = Generator::new(events, StateSet::product(&[3]));
//! let down = StateFunction::local(0, [0.0, 1.0, 1.0]);
//! let monitor = Monitor::new(Limits::default());
//! let quotient = Quotient::ordinary(&generator, &Preserved::new().function(&down), &monitor);
//! assert_eq!(quotient.unwrap().classes(0), [0, 1, 1]);
//! ```

mod classes;
mod diagram;
mod flat;
mod influence;
mod partition;
mod quotient;
mod refine;
mod terms;

use std::sync::Arc;

use rustc_hash::FxHashSet;
use tuckov_htd::KroneckerTerm;

use self::classes::Classes;
pub use self::diagram::MatrixDiagram;
pub use self::flat::{Flat, for_each_move};
use self::partition::Partition;
pub use self::quotient::Quotient;
use self::refine::{Block, refine};
use crate::{Generator, Monitor, StateFunction, StateSet, Status};

/// Two sums count as equal if they differ by at most this share of the larger one.
const ROUNDING: f64 = 1e-13;

/// Lumping one component can remove terms that kept the states of another apart.
const MOST_ROUNDS: usize = 8;

fn alike(a: f64, b: f64) -> bool {
    (a - b).abs() <= ROUNDING * a.abs().max(b.abs())
}

/// What a lumping must leave as it is, besides the chain's own rates.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Preserved<'a> {
    functions: Vec<&'a StateFunction>,
    sets: Vec<&'a StateSet>,
    terms: Vec<&'a KroneckerTerm>,
}

impl<'a> Preserved<'a> {
    /// Nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a function that must have one value in each class: a measure for ordinary lumping,
    /// or the initial distribution for exact lumping.
    pub fn function(mut self, function: &'a StateFunction) -> Self {
        self.functions.push(function);
        self
    }

    /// Adds a set that must consist of whole classes.
    pub fn set(mut self, set: &'a StateSet) -> Self {
        self.sets.push(set);
        self
    }

    /// Adds terms of any sign that must be lumpable too, such as a derivative of the events.
    pub fn terms(mut self, terms: &'a [KroneckerTerm]) -> Self {
        self.terms.extend(terms);
        self
    }

    /// The coarsest partition of each component that the functions and sets allow.
    fn partitions(&self, sizes: &[usize]) -> Vec<Partition> {
        let mut partitions: Vec<_> = sizes.iter().map(|&size| Partition::whole(size)).collect();
        let mut seen = FxHashSet::default();
        for function in &self.functions {
            for level in function.span() {
                for edge in function.layer(level) {
                    if seen.insert((level, Arc::as_ptr(&edge.weights))) {
                        partitions[level].split_by(&edge.weights);
                    }
                }
            }
        }
        for set in &self.sets {
            for (level, partition) in partitions.iter_mut().enumerate() {
                for node in 0..set.width(level) {
                    let edges = set.edges(level, node).iter();
                    partition.split(&mut edges.map(|e| (e.0, f64::from(e.1) + 1.0)).collect());
                }
            }
        }
        partitions
    }
}

/// Which rates the states of a class share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    /// Those into each class.
    Ordinary,
    /// Those from each class.
    Exact,
}

impl Quotient {
    /// Joins local states that have the same rates into each class. The lumped chain gives the
    /// preserved functions their true means, at all times and from any start.
    ///
    /// Fails only at the monitor's limits.
    pub fn ordinary(
        generator: &Generator,
        preserved: &Preserved,
        monitor: &Monitor,
    ) -> Result<Self, Status> {
        if generator.diagram().is_some() {
            return Ok(Self::trivial(generator, Kind::Ordinary));
        }
        let states = generator.states();
        let closed = generator.root().is_some()
            || generator.image(states, monitor)?.difference(states).is_empty();
        if closed {
            let classes = ordinary_classes(generator, preserved, monitor)?;
            if let Some(quotient) = Self::from_parts(generator, classes, Kind::Ordinary) {
                return Ok(quotient);
            }
        }
        // Mass is lost at the border of the states, or their image has too large a diagram.
        let classes = ordinary_classes(generator, &preserved.clone().set(states), monitor)?;
        Ok(Self::from_parts(generator, classes, Kind::Ordinary).expect(WHOLE_CLASSES))
    }

    /// Joins local states that have the same rates from each class, and are left at the same
    /// rate. If they start equally likely, they stay so: the lumping can be undone by
    /// [`lift`](Self::lift), and any function keeps its mean.
    ///
    /// The initial distribution belongs among the preserved functions, unless only the long run
    /// of an irreducible chain is wanted. Fails only at the monitor's limits.
    pub fn exact(
        generator: &Generator,
        preserved: &Preserved,
        monitor: &Monitor,
    ) -> Result<Self, Status> {
        if generator.diagram().is_some() {
            return Ok(Self::trivial(generator, Kind::Exact));
        }
        let mut partitions =
            preserved.clone().set(generator.states()).partitions(generator.sizes());
        let (events, extra) = (generator.events(), &preserved.terms);
        refine_levels(&mut partitions, events, extra, Kind::Exact, monitor)?;
        let classes = partitions.iter().map(Partition::classes).collect();
        Ok(Self::from_parts(generator, classes, Kind::Exact).expect(WHOLE_CLASSES))
    }

    /// The quotient that joins no states.
    fn trivial(generator: &Generator, kind: Kind) -> Self {
        let classes = generator.sizes().iter().map(|&size| Classes::discrete(size)).collect();
        Self::from_parts(generator, classes, kind).expect(WHOLE_CLASSES)
    }
}

const WHOLE_CLASSES: &str = "the image of a set of whole classes is no larger than the set";

fn ordinary_classes(
    generator: &Generator,
    preserved: &Preserved,
    monitor: &Monitor,
) -> Result<Vec<Classes>, Status> {
    let start = preserved.partitions(generator.sizes());
    let mut events = generator.events().to_vec();
    let mut extra: Vec<KroneckerTerm> = preserved.terms.iter().copied().cloned().collect();
    let observed = start.iter().map(|partition| partition.count() > 1).collect();
    let influential = influence::closure(observed, events.iter().chain(&extra));
    let first = |(&size, &matters): (&usize, &bool)| match matters {
        true => Classes::discrete(size),
        false => Classes::single(size),
    };
    let mut step: Vec<_> = generator.sizes().iter().zip(&influential).map(first).collect();
    let mut total = step.clone();
    let start: Vec<_> = start.iter().map(Partition::classes).collect();
    for round in 0..MOST_ROUNDS {
        let changed = step.iter().filter(|classes| !classes.is_discrete()).count();
        if changed > 0 {
            let mut lumper = terms::Lumper::new(&step, Kind::Ordinary);
            (events, extra) = (lumper.terms(&events), lumper.terms(&extra));
        }
        let partition = |((total, start), step): ((&Classes, &Classes), &Classes)| {
            // Only a change elsewhere lets a component shrink again.
            match round == 0 || changed > usize::from(!step.is_discrete()) {
                true => Partition::by_labels(total.leaders().iter().map(|&s| start.of(s as usize))),
                false => Partition::by_labels(0..total.count()),
            }
        };
        let mut partitions: Vec<_> = total.iter().zip(&start).zip(&step).map(partition).collect();
        let extra: Vec<_> = extra.iter().collect();
        refine_levels(&mut partitions, &events, &extra, Kind::Ordinary, monitor)?;
        if partitions.iter().all(Partition::is_discrete) {
            break;
        }
        step = partitions.iter().map(Partition::classes).collect();
        total = total.iter().zip(&step).map(|(total, step)| total.then(step)).collect();
    }
    Ok(total)
}

/// Refines the partition of each level until all its matrices are lumpable.
fn refine_levels(
    partitions: &mut [Partition],
    events: &[KroneckerTerm],
    extra: &[&KroneckerTerm],
    kind: Kind,
    monitor: &Monitor,
) -> Result<(), Status> {
    if partitions.iter().all(Partition::is_discrete) {
        return Ok(());
    }
    monitor.check()?;
    let sizes: Vec<usize> = partitions.iter().map(Partition::len).collect();
    let Some(diagram) = MatrixDiagram::of_terms(&sizes, events) else {
        partitions.iter_mut().for_each(|it| *it = Partition::by_labels(0..it.len()));
        return Ok(());
    };
    let mut others: Vec<Vec<Block>> = sizes.iter().map(|_| Vec::new()).collect();
    let mut seen = FxHashSet::default();
    for term in extra {
        let moving = term.factors().iter().filter(|(_, factor)| !factor.is_diagonal()).count();
        for (level, factor) in term.factors() {
            let alone = moving == usize::from(!factor.is_diagonal());
            if seen.insert((*level, Arc::as_ptr(factor), alone)) {
                others[*level].push(Block { summands: vec![(1.0, factor)], alone });
            }
        }
    }
    for (level, (partition, mut blocks)) in partitions.iter_mut().zip(others).enumerate() {
        if !partition.is_discrete() {
            blocks.extend(diagram.blocks(level));
            refine(partition, &blocks, kind, monitor)?;
        }
    }
    Ok(())
}
