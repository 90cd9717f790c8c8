//! What the caller may choose about a solve.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tuckov_htd::DimensionTree;

use crate::{
    Cycle, Distribution, GeneratorForm, InnerSolver, InvalidGenerator, Method, Preconditioner,
    Reciprocal, Start, Stop, Tolerance, TruncationRule, Vectors,
};

/// Why a solve cannot begin.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// The generator is malformed.
    #[error(transparent)]
    Generator(#[from] InvalidGenerator),
    /// A setting is out of range, or does not go with another or with the model.
    #[error("{0}")]
    Settings(String),
}

/// A function that is handed the iterate from time to time.
#[derive(Clone)]
pub(crate) struct Checkpoint {
    pub(crate) interval: Duration,
    save: Arc<dyn Fn(&Distribution) + Send + Sync>,
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Checkpoint every {:?}", self.interval)
    }
}

/// Hands out the checkpoints of one solve.
pub(crate) struct Saver<'a> {
    checkpoint: Option<&'a Checkpoint>,
    last: Instant,
}

impl<'a> Saver<'a> {
    pub(crate) fn new(settings: &'a Settings) -> Self {
        Self { checkpoint: settings.checkpoint.as_ref(), last: Instant::now() }
    }

    pub(crate) fn save_if_due(&mut self, distribution: impl FnOnce() -> Option<Distribution>) {
        if let Some(checkpoint) = self.checkpoint
            && self.last.elapsed() >= checkpoint.interval
        {
            distribution().inspect(|distribution| (checkpoint.save)(distribution));
            self.last = Instant::now();
        }
    }
}

/// Defines the settings with their defaults, and a builder method for each.
macro_rules! settings {
    ($($(#[$doc:meta])* $name:ident: $type:ty = $default:expr,)+) => {
        /// The choices for a solve. The defaults suit every model; limits belong to the
        /// [`Monitor`](crate::Monitor).
        ///
        /// ```
        /// use tuckov_solvers::{Method, Settings};
        ///
        /// let settings = Settings::new().method(Method::Jacobi).omega(0.75).tol(1e-8);
        /// assert_eq!(settings.tolerance.relative, 1e-8);
        /// ```
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub struct Settings {
            $($(#[$doc])* pub $name: $type,)+
            pub(crate) checkpoint: Option<Checkpoint>,
            pub(crate) crew: Option<crate::team::Crew>,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($name: $default,)+ checkpoint: None, crew: None }
            }
        }

        impl Settings {
            $(
                $(#[$doc])*
                #[must_use]
                pub fn $name(mut self, value: impl Into<$type>) -> Self {
                    self.$name = value.into();
                    self
                }
            )+
        }
    };
}

settings! {
    /// The numerical method.
    method: Method = Method::Auto,
    /// How vectors are stored.
    vectors: Vectors = Vectors::Auto,
    /// How the generator is applied to full vectors.
    generator: GeneratorForm = GeneratorForm::Auto,
    /// The preconditioner of a Krylov method.
    preconditioner: Preconditioner = Preconditioner::Auto,
    /// How block methods solve with a diagonal block.
    inner: InnerSolver = InnerSolver::Auto,
    /// The shape of a multilevel cycle.
    cycle: Cycle = Cycle::V,
    /// The error allowed in each measure.
    tolerance: Tolerance = Tolerance { relative: 1e-6, absolute: 1e-12 },
    /// Whether the errors must be proven bounds, rounding included. That takes full vectors.
    certify: bool = false,
    /// When an iteration ends.
    stop: Stop = Stop::Error,
    /// The first iterate, unless one is resumed.
    start: Start = Start::Auto,
    /// How Power, Jacobi and GMRES truncate compact vectors.
    truncation: TruncationRule = TruncationRule::Adaptive,
    /// How compact Jacobi inverts the diagonal.
    reciprocal: Reciprocal = Reciprocal::Auto,
    /// The relaxation of Jacobi (0.75 by default), the block methods and SOR.
    omega: Option<f64> = None,
    /// The restart length of GMRES (30 by default), and the first one of GMR.
    restart: Option<usize> = None,
    /// The dimension s of the shadow space of IDR(s)STAB(l), 4 by default.
    shadow: Option<usize> = None,
    /// The degree l of the stabilizing polynomials of IDR(s)STAB(l), 2 by default.
    degree: Option<usize> = None,
    /// Whether iterations for a time to failure go through a regenerative state.
    accelerate: bool = true,
    /// The seed of the random numbers of a simulation.
    seed: u64 = 0,
    /// The largest rank of a compact vector.
    max_rank: Option<usize> = None,
    /// The dimension tree of compact vectors, with the components as its leaves in order.
    tree: Option<Arc<DimensionTree>> = None,
    /// A distribution to start from, of either kind.
    resume: Option<Arc<Distribution>> = None,
    /// Whether the distribution may be rougher than the measures, since nobody will query it.
    #[doc(hidden)]
    measures_only: bool = false,
    /// Whether the sweep may judge errors by how the values move, as for values that only enter errors.
    #[doc(hidden)]
    by_movement: bool = false,
}

impl Settings {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the relative part of the tolerance.
    #[must_use]
    pub fn tol(mut self, relative: f64) -> Self {
        self.tolerance.relative = relative;
        self
    }

    /// Sets the absolute part of the tolerance.
    #[must_use]
    pub fn abs_tol(mut self, absolute: f64) -> Self {
        self.tolerance.absolute = absolute;
        self
    }

    /// Hands the iterate to `save`, at most once per `interval`.
    #[must_use]
    pub fn checkpoint(
        mut self,
        interval: Duration,
        save: impl Fn(&Distribution) + Send + Sync + 'static,
    ) -> Self {
        self.checkpoint = Some(Checkpoint { interval, save: Arc::new(save) });
        self
    }

    /// The settings for a part of a question, which gets a share of the tolerance.
    pub(crate) fn share(&self, share: f64) -> Self {
        let Tolerance { relative, absolute } = self.tolerance;
        // The parts of a steady state are put together from their distributions.
        let crew = self.crew.clone().filter(|crew| !crew.long_run);
        Self { checkpoint: None, crew, ..self.clone() }
            .tol(share * relative)
            .abs_tol(share * absolute)
    }

    /// Fails if the method only follows a chain through time.
    pub(crate) fn refuse_time_steps(&self, question: &str) -> Result<(), SolveError> {
        if !self.method.steps_in_time() {
            return Ok(());
        }
        let method = self.method;
        Err(SolveError::Settings(format!("{method} gives transient measures, not {question}")))
    }

    /// The settings for the part of a question that has no time in it.
    pub(crate) fn without_time_steps(&self) -> Self {
        self.clone().method(if self.method.steps_in_time() { Method::Auto } else { self.method })
    }

    /// As [`validate`](Self::validate), for a chain that is given by its generator alone.
    pub(crate) fn validate_for_generator(&self) -> Result<(), SolveError> {
        if self.method == Method::Simulation {
            return Err(SolveError::Settings("simulation needs a model, not a generator".into()));
        }
        self.validate()
    }

    /// Checks the ranges of the settings, and that they go together.
    pub fn validate(&self) -> Result<(), SolveError> {
        let Tolerance { relative, absolute } = self.tolerance;
        let within = |count: Option<usize>, most| count.is_none_or(|n| (1..=most).contains(&n));
        let fault = if ![relative, absolute].iter().all(|part| part.is_finite() && *part >= 0.0) {
            "a tolerance must be finite and not negative".into()
        } else if relative == 0.0 && (absolute == 0.0 || self.stop == Stop::Residual2) {
            "the tolerance must be above zero".into()
        } else if self.omega.is_some_and(|omega| !(omega > 0.0 && omega < 2.0)) {
            "omega must lie between 0 and 2".into()
        } else if !within(self.restart, 10_000) {
            "the restart length must be from 1 to 10000".into()
        } else if !within(self.shadow, 32) || !within(self.degree, 16) {
            "IDR(s)STAB(l) takes s from 1 to 32 and l from 1 to 16".into()
        } else if self.max_rank == Some(0) {
            "the largest rank must be at least 1".into()
        } else if !self.method.runs_on(self.vectors) {
            format!("the method {} does not run on {} vectors", self.method, self.vectors)
        } else {
            return Ok(());
        };
        Err(SolveError::Settings(fault))
    }
}
