//! What an engine is asked, and what it answers.

mod answer;
mod engine;
mod series;

pub(crate) use answer::Answer;
pub(crate) use engine::{Bid, Engine};

use crate::sets::ClosedClasses;
use crate::{
    Estimate, Generator, Method, Monitor, Parameter, Settings, Source, StateFunction, StateSet,
};

/// The few kinds of question that all analyses reduce to.
#[derive(Clone, Copy)]
pub(crate) enum Kind<'a> {
    /// The long-run mean of each measure, on an irreducible chain.
    LongRun,
    /// The probability of ending in each closed class, and then the part of each measure's mean
    /// that comes from the deadlocks.
    Ends(&'a ClosedClasses),
    /// The mean of each measure, accumulated until the chain leaves its states, as it can from each.
    Absorption,
    /// Values and integrals at the times, with their derivatives. No state is left at a higher
    /// rate than `fastest`.
    Transient { fastest: f64 },
    /// For each state as the start, the mean of the function that the source holds: its value or
    /// its integral at the one time, or without a time its integral until the chain leaves its
    /// states. Only full vectors answer it.
    EachState,
    /// The long-run means with their derivatives. `long_run` reduces the question without them.
    Derivatives { classes: &'a ClosedClasses, long_run: fn(Question) -> Answer },
}

/// What has to meet the tolerance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Wanted {
    Both,
    Values,
    Integrals,
    /// The distribution at the end, with at most this error in the 1-norm.
    Distribution(f64),
}

#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    pub(crate) kind: Kind<'a>,
    /// It may lose mass, except in the long run.
    pub(crate) generator: &'a Generator,
    pub(crate) source: Source<'a>,
    pub(crate) measures: &'a [StateFunction],
    /// The last measures are the rates into these sets.
    pub(crate) inflows: &'a [StateSet],
    pub(crate) parameters: &'a [Parameter],
    /// For an engine, they are above 0 and increase.
    pub(crate) times: &'a [f64],
    pub(crate) wanted: Wanted,
    /// In a finite state projection, a bound on each measure. One more measure follows them: the
    /// rate at which mass escapes, whose integral is wanted roughly.
    pub(crate) escape: Option<&'a [f64]>,
    pub(crate) settings: &'a Settings,
    pub(crate) monitor: &'a Monitor,
    /// The work for which another engine would answer.
    pub(crate) budget: f64,
}

impl<'a> Question<'a> {
    /// Asks for long-run means.
    pub(crate) fn new(
        generator: &'a Generator,
        source: impl Into<Source<'a>>,
        measures: &'a [StateFunction],
        settings: &'a Settings,
        monitor: &'a Monitor,
    ) -> Self {
        Self {
            kind: Kind::LongRun,
            generator,
            source: source.into(),
            measures,
            inflows: &[],
            parameters: &[],
            times: &[],
            wanted: Wanted::Both,
            escape: None,
            settings,
            monitor,
            budget: f64::INFINITY,
        }
    }

    /// The answer of a method that knows nothing yet.
    pub(crate) fn blank(&self, method: Method, vectors: crate::Vectors) -> Answer {
        let values = vec![vec![Estimate::UNKNOWN; self.times.len()]; self.series()];
        let classes = if let Kind::Ends(found) = self.kind { found.classes.len() } else { 0 };
        Answer {
            estimates: vec![Estimate::UNKNOWN; classes + self.measures.len()],
            slopes: vec![vec![Estimate::UNKNOWN; self.parameters.len()]; self.measures.len()],
            integrals: values.clone(),
            values,
            ..Answer::empty(method, vectors)
        }
    }
}
