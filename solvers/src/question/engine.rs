//! What the driver knows of an engine.

use std::sync::Arc;

use tuckov_htd::DimensionTree;

use super::{Answer, Question};
use crate::{Method, Vectors};

pub(crate) trait Engine {
    /// The kind of vectors that it works on.
    fn vectors(&self) -> Vectors;

    /// What it would make of a question.
    fn bid(&self, question: &Question) -> Bid;

    /// Works until the tolerance is met, or something halts it. The answer is the best so far.
    fn answer(&self, question: Question) -> Answer;

    /// The tree of its compact vectors, if it has any.
    fn tree(&self, _question: &Question) -> Option<Arc<DimensionTree>> {
        None
    }
}

/// An engine's forecast for a question.
#[derive(Clone, Copy)]
pub(crate) struct Bid {
    /// The method that it would begin with.
    pub(crate) method: Method,
    /// The work, in multiplications. [`Bid::LAST_RESORT`] and [`Bid::UNABLE`] are no forecasts.
    pub(crate) flops: f64,
    /// Whether the forecast holds whatever the model, so that it can serve others as a budget.
    pub(crate) is_sure: bool,
    /// What speaks against the engine, as the reason for choosing another.
    pub(crate) drawback: &'static str,
}

impl Bid {
    pub(crate) const LAST_RESORT: f64 = f64::MAX;
    pub(crate) const UNABLE: f64 = f64::INFINITY;
    /// The drawback of a compact engine that the chosen method is not one of.
    pub(crate) const OTHER_METHOD: &'static str =
        "on compact vectors, the chosen method does not answer this question; leave out --method";
}
