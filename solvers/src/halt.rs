//! Why a run ended before it met its tolerance.

use crate::Status;

/// A reason to stop, with its numbers. The driver words it, and derives the public [`Status`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Halt {
    Interrupted,
    Time,
    Iterations,
    /// The memory limit, with the bytes that the next step needs where they are known.
    Memory(Option<usize>),
    /// More states than a full vector can number.
    TooManyStates,
    /// The set of states falls into more than this many blocks on the tree.
    TooManyBlocks(usize),
    /// More than this many closed classes.
    TooManyClasses(usize),
    /// The steps no longer lower the error.
    Stalled,
    /// A factorization failed, or a number is not finite.
    Breakdown,
    /// The method's own rounding errors are above the tolerance.
    Rounding,
    /// Any method's rounding errors are.
    Precision,
    /// The answer depends on numbers beyond the range of doubles.
    Underflow,
    /// The chain forgets its start too slowly for the error to be estimated.
    SlowMixing,
    /// The chain jumps too often before it ends for an iteration to follow it.
    TooManyJumps,
    /// The errors of truncation do not fall below the tolerance.
    Truncation,
    /// The ranks are at the caller's limit.
    RankLimit,
    /// Another engine would be done sooner.
    Outrun,
    /// The forecast of the work that is left, in multiplications, is hours.
    Endless(f64),
    /// A simulated path stays in states that the answer has overlooked.
    Wells,
    /// The means of simulated paths are far from the answer.
    Contradicted,
    /// A derivative cancels to less than its error.
    Cancellation,
    /// This part of a reduction misses the accuracy that the whole needs.
    Part(&'static str),
    /// Proven bounds were asked for, and there are none, for this reason.
    Unproven(&'static str),
    /// The proven bounds are wider than the tolerance.
    WideBounds,
    /// The question is not answered, for this reason.
    Refused(&'static str),
}

impl Halt {
    pub(crate) fn status(self) -> Status {
        match self {
            Self::Interrupted => Status::Interrupted,
            Self::Time => Status::TimeLimit,
            Self::Iterations => Status::IterationLimit,
            Self::Memory(_) | Self::TooManyStates | Self::TooManyBlocks(_) => Status::MemoryLimit,
            _ => Status::Stagnated,
        }
    }

    /// Whether the whole run is over, so that no other method may be tried.
    pub(crate) fn is_final(self) -> bool {
        matches!(self, Self::Interrupted | Self::Time | Self::Iterations | Self::Refused(_))
    }

    /// Whether a method has done what it can, within all limits.
    pub(crate) fn is_stagnation(self) -> bool {
        self.status() == Status::Stagnated && !self.is_final()
    }
}

impl From<Status> for Halt {
    fn from(status: Status) -> Self {
        match status {
            Status::Interrupted => Self::Interrupted,
            Status::TimeLimit => Self::Time,
            Status::IterationLimit => Self::Iterations,
            Status::MemoryLimit => Self::Memory(None),
            Status::Converged | Status::Stagnated => Self::Stalled,
        }
    }
}

impl From<tuckov_htd::Error> for Halt {
    fn from(error: tuckov_htd::Error) -> Self {
        match error {
            tuckov_htd::Error::TooLarge { .. } => Self::Memory(None),
            _ => Self::Breakdown,
        }
    }
}
