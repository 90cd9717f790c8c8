//! What a simulation is asked, and what it answers.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Instant;

use super::basis::Guide;
use super::pool::Summary;
use crate::Estimate;
use crate::chain::dynamics::Fault;

/// The paths that are simulated side by side, whatever the number of threads.
pub(super) const LANES: usize = 16;
/// The events between two looks at the clock.
pub(super) const STRIDE: u64 = 256;

/// What is asked of the measures of a chain. A condition is a measure that is not zero.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub enum Question {
    /// The long-run mean of each measure.
    LongRun,
    /// For each of some rising times, the measures' values and then their integrals from 0.
    AtTimes {
        /// The times.
        times: Vec<f64>,
        /// Whether the values are wanted.
        values: bool,
        /// Whether the integrals are wanted.
        integrals: bool,
    },
    /// The first measure is the condition of failure. For each of the next `modes`, the
    /// probability that it holds at the failure; for the others, the integral until then.
    UntilFailure {
        /// The number of failure modes.
        modes: usize,
    },
    /// The probability that the second condition holds at some time of the interval, and the
    /// first always before.
    Until(RangeInclusive<f64>),
    /// The probability that the condition holds throughout the interval.
    Always(RangeInclusive<f64>),
    /// The probability that the first move comes in the interval and leads into the condition.
    Next(RangeInclusive<f64>),
}

impl Question {
    /// The number of estimates in its answer.
    pub(super) fn estimates(&self, measures: usize) -> usize {
        match self {
            Self::LongRun => measures,
            Self::AtTimes { times, values, integrals } => {
                times.len() * measures * (usize::from(*values) + usize::from(*integrals))
            }
            Self::UntilFailure { .. } => measures - 1,
            Self::Until(_) | Self::Always(_) | Self::Next(_) => 1,
        }
    }
}

/// Why an error is unknown.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub enum Doubt {
    /// Too little has been simulated.
    Early,
    /// A measure never varied, or a few rare episodes make up its variance.
    Seldom,
    /// A path has not come to its end.
    Endless,
    /// Runs from different starts disagree: the chain has wells or closed classes, or is slow.
    Unmixed,
    /// The chain can reach a state that it never leaves, so one long run tells nothing.
    Absorbed,
}

/// The best that a simulation has.
#[derive(Clone, Debug)]
pub struct Answer {
    /// The values, with errors that are infinite where it cannot vouch for them.
    pub estimates: Vec<Estimate>,
    /// The gravest reason for an unknown error.
    pub doubt: Option<Doubt>,
    /// The events that it rests on.
    pub events: u64,
    /// The least factor by which control variates have divided a variance.
    pub gain: f64,
    /// Whether a path has been seen to stay for ever without a failure.
    pub sticks: bool,
    /// An error of the one probability that holds however seldom its paths have varied.
    pub(super) crude: Option<f64>,
}

impl Answer {
    pub(super) fn unknown(estimates: usize) -> Self {
        Self::new(vec![(f64::NAN, Err(Doubt::Early)); estimates], 0)
    }

    pub(super) fn new(found: Vec<(f64, Result<f64, Doubt>)>, events: u64) -> Self {
        let doubt = found.iter().filter_map(|(_, error)| error.err()).max();
        let estimate = |(value, error): (f64, Result<f64, Doubt>)| {
            Estimate::new(value, error.ok().filter(|it| !it.is_nan()).unwrap_or(f64::INFINITY))
        };
        let estimates = found.into_iter().map(estimate).collect();
        Self { estimates, doubt, events, gain: 1.0, sticks: false, crude: None }
    }
}

/// A way to simulate.
pub(super) trait Rounds: Send {
    /// Works until a round ends or the deadline comes. Some rounds end with a new answer.
    fn work(&mut self, deadline: Instant) -> Result<Option<Answer>, Fault>;

    /// What the round has found that has just ended with this answer.
    fn summary(&self, answer: &Answer) -> Summary;

    /// The answer from the summaries of all ranks, in place of this rank's own.
    fn pooled(&self, own: Answer, summaries: Vec<Summary>) -> Answer;

    fn guide(&mut self, _: Vec<Arc<dyn Guide>>) {}
}

/// Lets each lane work on the thread pool, and tells whether all have finished their round.
pub(super) fn side_by_side<T: Send>(
    lanes: &mut [T],
    work: impl Fn(&mut T) -> Result<bool, Fault> + Send + Sync,
) -> Result<bool, Fault> {
    use rayon::prelude::*;
    let results: Vec<_> = lanes.par_iter_mut().with_max_len(1).map(work).collect();
    results.into_iter().try_fold(true, |all, finished| Ok(all & finished?))
}
