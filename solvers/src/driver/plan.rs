//! The driver's choice, for those who want to know it beforehand.

use std::sync::Arc;

use tuckov_htd::DimensionTree;

use super::{Bids, ENGINES};
use crate::question::Question;
use crate::{Generator, Method, Monitor, Settings, SolveError, StateFunction, Vectors};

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

/// What [`steady`](crate::steady) would begin with on an irreducible chain.
pub fn plan(
    generator: &Generator,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Plan, SolveError> {
    settings.validate_for_generator()?;
    let anywhere = StateFunction::constant(generator.sizes(), 1.0);
    let question = Question::new(generator, &anywhere, &[], settings, monitor);
    let bids = Bids::new(&question);
    let (first, bid) = bids.first();
    let mut engines = bids.0.iter().map(|bid| bid.0).chain(ENGINES);
    let tree = engines.find_map(|engine| engine.tree(&question)).expect("some engine has a tree");
    Ok(Plan { method: bid.method, vectors: first.vectors(), tree, reason: bids.reason(&question) })
}
