//! The choice between full and compact vectors.

use std::sync::Arc;

use num_traits::ToPrimitive;
use tuckov_htd::DimensionTree;

use crate::engines::sweep::tree::chain_of_groups;
use crate::{Generator, Method, Monitor, Settings, SolveError, Status, Vectors};

/// The most closed classes of two or more states that an analysis tells apart.
pub(crate) const MOST_CLASSES: usize = 5_000;
/// The doubles per state that the default method on full vectors holds.
const DOUBLES_PER_STATE: usize = 9;
/// Up to this many states, full vectors take about a second whatever the model.
const ALWAYS_FULL: usize = 600_000;
/// Up to this many, they win on a set that is no product, which seldom compresses well, unless
/// the tolerance is loose.
const CONSTRAINED_FULL: usize = 3_000_000;
const LOOSE: f64 = 1e-4;
/// Up to this many states, elimination is the quickest method whatever its fill.
pub(crate) const ALWAYS_DIRECT: usize = 600;
/// So it is on a band matrix up to this width, such as that of one long queue with phases.
const NARROW_BAND: usize = 24;

/// How a steady-state solve would begin.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Plan {
    /// The first method.
    pub method: Method,
    /// The kind of vectors.
    pub vectors: Vectors,
    /// The tree that compact vectors have, or would have.
    pub tree: Arc<DimensionTree>,
    /// Why, in a sentence.
    pub reason: String,
}

/// The number of states, if full vectors of that length fit the memory limit.
pub(crate) fn fitting_length(generator: &Generator, monitor: &Monitor) -> Option<usize> {
    let count = generator.states().count().to_u32()? as usize;
    monitor.admit(count.saturating_mul(DOUBLES_PER_STATE)).ok().map(|()| count)
}

/// Whether `auto` eliminates at once on a chain with this many states.
pub(crate) fn suits_elimination(generator: &Generator, length: usize, monitor: &Monitor) -> bool {
    let sizes = generator.sizes();
    let longest = (0..sizes.len()).max_by_key(|&component| sizes[component]).unwrap_or(0);
    let section = length.div_ceil(sizes[longest]);
    let band = || {
        let factors = generator.moves().iter().filter_map(|term| term.factor(longest));
        let jumps = factors.flat_map(|factor| factor.entries().map(|(i, j, _)| i.abs_diff(j)));
        section * jumps.max().unwrap_or(0).max(1)
    };
    let fits = |band: usize| monitor.admit(length * (48 + 8 * band)).is_ok();
    length <= ALWAYS_DIRECT
        || section <= NARROW_BAND
            && Some(band()).is_some_and(|band| band <= NARROW_BAND && fits(band))
}

/// What [`steady`](crate::steady) would begin with on an irreducible chain.
pub fn plan(
    generator: &Generator,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Plan, SolveError> {
    settings.validate()?;
    let length = fitting_length(generator, monitor);
    let (vectors, reason) = choose_vectors(generator, settings, length);
    let method = match settings.method {
        Method::Auto if vectors == Vectors::Htd => Method::Sweep,
        Method::Auto
            if length.is_some_and(|length| suits_elimination(generator, length, monitor)) =>
        {
            Method::Gth
        }
        Method::Auto => Method::Bicgstab,
        given => given,
    };
    let tree = settings.tree.clone().unwrap_or_else(|| match method {
        Method::Power | Method::Jacobi | Method::Gmres => {
            Arc::new(DimensionTree::balanced(generator.sizes().len()))
        }
        _ => Arc::new(chain_of_groups(generator.sizes())),
    });
    Ok(Plan { method, vectors, tree, reason: format!("{vectors} vectors: {reason}") })
}

fn choose_vectors(
    generator: &Generator,
    settings: &Settings,
    length: Option<usize>,
) -> (Vectors, &'static str) {
    if settings.vectors != Vectors::Auto {
        return (settings.vectors, "as asked");
    }
    for (only, other) in [(Vectors::Full, Vectors::Htd), (Vectors::Htd, Vectors::Full)] {
        if !settings.method.runs_on(other) {
            return (only, "the method runs on no others");
        }
    }
    let Some(length) = length else {
        return (Vectors::Htd, "full vectors do not fit in memory");
    };
    if length <= ALWAYS_FULL {
        (Vectors::Full, "the chain is small")
    } else if settings.method != Method::Auto {
        (Vectors::Full, "they fit, and this method is quicker on them")
    } else if generator.sizes().iter().filter(|&&size| size > 1).count() <= 3 {
        (Vectors::Full, "they fit, and there are too few components to compress")
    } else if length <= CONSTRAINED_FULL
        && !generator.states().is_product()
        && settings.tolerance.relative < LOOSE
    {
        (Vectors::Full, "they fit, and the components constrain each other")
    } else {
        (Vectors::Htd, "the chain is large and may compress")
    }
}

impl Generator {
    /// Whether full vectors should take over from compact ones that ended with this status.
    pub(crate) fn changes_over(&self, end: Status, settings: &Settings, monitor: &Monitor) -> bool {
        matches!(end, Status::Stagnated | Status::MemoryLimit)
            && settings.vectors == Vectors::Auto
            && settings.method != Method::Sweep
            && fitting_length(self, monitor).is_some()
    }
}

/// The note on such a change.
pub(crate) const CHANGED_OVER: &str = "the vectors do not compress well, so full ones took over";
