//! What every method shares: tolerances, limits, interruption and progress.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tuckov_htd::blocks::Entries;

use crate::Halt;
use crate::defaults::HEAD_START;
use crate::turns::{Turn, Turns};

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[must_use]
#[non_exhaustive]
pub enum Status {
    /// Every measure meets its tolerance.
    Converged,
    /// The iteration limit was reached first.
    IterationLimit,
    /// The time limit was reached first.
    TimeLimit,
    /// The next step would pass the memory limit.
    MemoryLimit,
    /// The method makes no more progress.
    Stagnated,
    /// The caller asked to stop.
    Interrupted,
}

/// A value with an estimate of its absolute error, which is infinite when unknown.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The best value found.
    pub value: f64,
    /// The estimated distance to the true value.
    pub error: f64,
}

impl Estimate {
    pub(crate) const UNKNOWN: Self = Self::new(f64::NAN, f64::INFINITY);

    /// The value less and plus its error, rounded outward. They are bounds on the true value if the
    /// error is [`ErrorKind::Proven`].
    pub fn bounds(&self) -> (f64, f64) {
        match *self {
            Self { value, error: 0.0 } => (value, value),
            Self { value, error } => ((value - error).next_down(), (value + error).next_up()),
        }
    }

    /// A value with its error.
    pub const fn new(value: f64, error: f64) -> Self {
        Self { value, error }
    }
}

/// What an error rests on.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize,
)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A numerical estimate.
    #[default]
    Estimated,
    /// The half-width of a confidence interval of at least 99.99%.
    Statistical,
    /// A bound that includes rounding.
    Proven,
}

impl ErrorKind {
    /// The name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Estimated => "estimated",
            Self::Statistical => "statistical",
            Self::Proven => "proven",
        }
    }
}

/// The error allowed in each measure: `relative * |value| + absolute`.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Tolerance {
    /// The share of the value.
    pub relative: f64,
    /// The part that is allowed whatever the value.
    pub absolute: f64,
}

impl Tolerance {
    /// The error allowed at this value.
    pub fn allowed(&self, value: f64) -> f64 {
        self.relative * value.abs() + self.absolute
    }

    pub(crate) fn is_met(&self, estimate: &Estimate) -> bool {
        estimate.error <= self.allowed(estimate.value)
    }
}

/// An error in tolerances; infinite if either is not a number.
pub(crate) fn ratio(error: f64, allowed: f64) -> f64 {
    match error / allowed {
        _ if error == 0.0 || allowed == f64::INFINITY => 0.0,
        ratio if ratio.is_nan() => f64::INFINITY,
        ratio => ratio,
    }
}

/// A flag that asks a running method to stop with its best values. Clones share the flag.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Asks to stop.
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether a stop was asked for.
    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// What a run may use.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Limits {
    /// The most iterations.
    pub iterations: Option<usize>,
    /// The most wall time.
    pub time: Option<Duration>,
    /// The most bytes of vectors and work space.
    pub memory: Option<usize>,
    /// Stops the run when raised.
    pub interrupt: Interrupt,
}

/// The state of a run after an iteration.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// The name of the method at work.
    pub method: &'static str,
    /// The iterations made.
    pub iteration: usize,
    /// The largest estimated relative error, or the residual under a residual stopping rule.
    pub error: f64,
    /// The largest rank of a compact iterate.
    pub max_rank: Option<usize>,
    /// The doubles held.
    pub doubles: usize,
    /// The best value and error so far of the measure that is furthest from its tolerance.
    pub interval: Option<Estimate>,
}

type Observer = Arc<dyn Fn(&Progress) + Send + Sync>;
type Collector = Arc<dyn Fn(usize, Entries) + Send + Sync>;

/// Holds a run to its limits and passes its progress on.
#[derive(Clone)]
pub struct Monitor {
    limits: Limits,
    started: Instant,
    observer: Option<Observer>,
    turns: Option<Arc<Turns>>,
    adjoints: Option<Collector>,
}

impl Monitor {
    /// Starts the clock.
    pub fn new(limits: Limits) -> Self {
        Self { limits, started: Instant::now(), observer: None, turns: None, adjoints: None }
    }

    /// Calls `observer` after each iteration.
    pub fn with_observer(mut self, observer: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        self.observer = Some(Arc::new(observer));
        self
    }

    /// Calls `collect` with the number of a measure and its adjoint, whenever a long sweep has a
    /// better one.
    #[doc(hidden)]
    pub fn with_adjoints(self, collect: impl Fn(usize, Entries) + Send + Sync + 'static) -> Self {
        Self { adjoints: Some(Arc::new(collect)), ..self }
    }

    /// Who wants the adjoints, once a simulation may have begun.
    pub(crate) fn collector(&self) -> Option<&Collector> {
        self.adjoints.as_ref().filter(|_| self.elapsed() > HEAD_START)
    }

    /// Lets a rival hold the run at each [`check`](Self::check), or end it.
    pub(crate) fn taking(self, turns: Arc<Turns>) -> Self {
        Self { turns: Some(turns), ..self }
    }

    /// The same clock and observers, with another memory limit.
    pub(crate) fn with_memory(mut self, bytes: usize) -> Self {
        self.limits.memory = Some(bytes);
        self
    }

    /// The limits.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The time since the start.
    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Fails on an interrupt or at the time limit. Cheap enough for inner loops.
    pub fn check(&self) -> Result<(), Status> {
        let is_beaten = self.turns.as_ref().is_some_and(|turns| turns.wait() == Turn::Over);
        if is_beaten || self.limits.interrupt.is_raised() {
            Err(Status::Interrupted)
        } else if self.limits.time.is_some_and(|limit| self.elapsed() >= limit) {
            Err(Status::TimeLimit)
        } else {
            Ok(())
        }
    }

    /// Fails if holding this many doubles would pass the memory limit.
    pub fn admit(&self, doubles: usize) -> Result<(), Status> {
        self.reserve(doubles).map_err(Halt::status)
    }

    /// As [`admit`](Self::admit), with the numbers.
    pub(crate) fn reserve(&self, doubles: usize) -> Result<(), Halt> {
        let bytes = doubles.saturating_mul(size_of::<f64>());
        match self.limits.memory {
            Some(limit) if bytes > limit => Err(Halt::Memory(Some(bytes))),
            _ => Ok(()),
        }
    }

    /// Passes the progress on to the observer.
    pub fn report(&self, progress: &Progress) {
        if let Some(observer) = &self.observer {
            observer(progress);
        }
    }
}
