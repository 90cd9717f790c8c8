//! Finds the independent parts of a chain: runs of components that no event reaches out of.

use std::convert::Infallible;
use std::ops::Range;

use num_traits::ToPrimitive;
use tuckov_htd::KroneckerTerm;

use crate::question::{Question, Wanted};
use crate::{Generator, Method, Settings, Source, StateFunction, StateSet, Tolerance, Vectors};

/// A chain of fewer states is solved at once as it is.
const FEWEST_STATES: f64 = 100_000.0;
/// A part is solved for hundreds of times and many digits, so it may have only so many states, and
/// only this share of those of the chain.
const LARGEST: (f64, f64) = (100_000.0, 1e-3);
/// The tightest tolerances that a part is asked for. Below them lies rounding.
const TIGHTEST: (f64, f64) = (1e-13, 1e-18);

pub(super) struct Part {
    pub components: Range<usize>,
    /// On the local states that occur together with any of the other parts.
    pub generator: Generator,
    pub initial: StateFunction,
}

/// The settings for the solve of a part, which may use this share of the tolerance.
pub(super) fn part_settings(whole: &Question, share: f64) -> Settings {
    let Tolerance { relative, absolute } = whole.settings.share(share).tolerance;
    Settings::new().tol(relative.max(TIGHTEST.0)).abs_tol(absolute.max(TIGHTEST.1))
}

impl Part {
    pub fn states(&self) -> f64 {
        size(self.generator.states())
    }
}

fn size(set: &StateSet) -> f64 {
    set.count().to_f64().unwrap_or(f64::INFINITY)
}

/// The parts, if the question allows the reduction and gains by it. With them comes whether their
/// product has more states than the chain.
pub(super) fn split(question: &Question) -> Option<(Vec<Part>, bool)> {
    let Question { generator, source: Source::Function(initial), settings, monitor, .. } =
        *question
    else {
        return None;
    };
    let (states, sizes) = (generator.states(), generator.sizes());
    if (settings.method, settings.vectors) != (Method::Auto, Vectors::Auto)
        || settings.certify
        || generator.diagram().is_some()
        || !question.parameters.is_empty()
        || matches!(question.wanted, Wanted::Distribution(_))
        || size(states) < FEWEST_STATES
    {
        return None;
    }
    // Whether a part begins at each component, or the chain ends.
    let mut cuts = vec![true; sizes.len() + 1];
    for factors in generator.moves().iter().map(KroneckerTerm::factors) {
        cuts[factors.first()?.0 + 1..=factors.last()?.0].fill(false);
    }
    initial.span().skip(1).for_each(|at| cuts[at] &= initial.width(at) == 1);
    let starts: Vec<usize> = (0..=sizes.len()).filter(|&at| cuts[at]).collect();
    if starts.len() <= 2 {
        return None;
    }
    let mut terms = vec![Vec::new(); starts.len()];
    for term in generator.moves() {
        let part = starts.partition_point(|&start| start <= term.factors()[0].0) - 1;
        let factors = term.factors().iter().map(|it| (it.0 - starts[part], it.1.clone()));
        terms[part].push(KroneckerTerm::new(term.coefficient(), factors));
    }
    let most = LARGEST.0.min(LARGEST.1 * size(states));
    let part = |(ends, terms): (&[usize], _)| {
        let components = ends[0]..ends[1];
        let generator = Generator::new(terms, projected(states, components.clone(), &cuts));
        let layers = components.clone().map(|at| initial.padded(at, sizes[at]).into_owned());
        let initial = StateFunction::from_layers(0, layers.collect());
        Some(Part { components, generator, initial }).filter(|part| part.states() <= most)
    };
    let parts = starts.windows(2).zip(terms).map(part).collect::<Option<_>>()?;
    let beyond = projected(states, 0..sizes.len(), &cuts).difference(states);
    let returns = generator.image(&beyond, monitor).ok()?.intersection(states);
    returns.is_empty().then_some((parts, !beyond.is_empty()))
}

/// The product of a set's projections on the parts within some components.
fn projected(set: &StateSet, components: Range<usize>, cuts: &[bool]) -> StateSet {
    let step = |offset: usize, nodes: &Vec<u32>, steps: &mut Vec<(u32, Vec<u32>)>| {
        let level = components.start + offset;
        let nodes =
            if cuts[level] { (0..set.width(level) as u32).collect() } else { nodes.clone() };
        let mut edges: Vec<_> =
            nodes.iter().flat_map(|&it| set.edges(level, it as usize)).collect();
        edges.sort_unstable();
        edges.dedup();
        steps.extend(edges.chunk_by(|a, b| a.0 == b.0).map(|run| {
            (run[0].0, run.iter().map(|edge| edge.1).filter(|_| !cuts[level + 1]).collect())
        }));
        Ok::<_, Infallible>(())
    };
    let Ok(set) = StateSet::from_automaton(&set.sizes()[components.clone()], Vec::new(), step);
    set
}
