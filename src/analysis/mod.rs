//! Questions about a model. This file has what they share; each question has a file of its own.

mod account;
mod bounded;
mod build;
mod chain;
mod check;
mod cost;
mod distribution;
mod export;
mod gauge;
mod guide;
mod hints;
mod history;
mod info;
mod lump;
mod lumping;
mod measures;
mod mttf;
mod plots;
mod problem;
mod race;
mod run;
mod sensitivity;
mod simulate;
mod sizes;
mod split;
mod steady;
mod study;
mod transient;
mod tree;
mod warm;
mod widening;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tuckov_solvers::{Distribution, Interrupt, Limits, Lump, Progress, Settings};

use crate::cluster::Cluster;
use crate::compile::Compiled;
use crate::network::Expr;
use crate::{Model, Report};
pub use export::ExportFormat;
use measures::Request;
pub use study::{Point, Study};

type Observer = Arc<dyn Fn(&Progress) + Send + Sync>;
type Keeper = Arc<dyn Fn(&Compiled, &Distribution) + Send + Sync>;

/// What to compute of a [`Model`], and within which limits.
///
/// Nothing is checked or computed before a method that returns a [`Report`](crate::Report), such
/// as [`steady`](Self::steady). With no measure given, the measures are the model's own labels and
/// rewards, or else the mean of every variable.
#[derive(Clone)]
#[must_use]
pub struct Analysis<'m> {
    pub(crate) model: &'m Model,
    requests: Vec<Request>,
    settings: Settings,
    lump: Lump,
    limits: Limits,
    threads: Option<usize>,
    observer: Option<Observer>,
    /// Takes a simulation's answer at once, in case the solver beside it is slow to stop.
    pub(crate) standby: Option<fn(Report)>,
    /// The ranks that wait for work, and the memory limit that was given for each.
    pub(crate) cluster: Option<&'static Cluster>,
    pub(crate) rank_memory: Option<usize>,
    /// Whether a simulation's digits would be of no use.
    pub(crate) is_reference: bool,
    tree: Option<String>,
    partition: Vec<Vec<String>>,
    /// The greatest values that were set by hand, by name.
    bounds: Vec<(String, i64)>,
    /// How the model was cut, in one round of a model that needs bounds.
    cut: Option<Arc<bounded::Cut>>,
    save: Option<PathBuf>,
    keeper: Option<Keeper>,
    checkpoint_interval: Duration,
    resume: Option<PathBuf>,
    /// The file for the probabilities of all states.
    listing: Option<PathBuf>,
    /// The failure modes, by name.
    modes: Vec<(String, String)>,
    /// The names to differentiate by.
    parameters: Vec<String>,
    warm: warm::Warm,
}

impl<'m> Analysis<'m> {
    pub(crate) fn new(model: &'m Model) -> Self {
        Self {
            model,
            requests: Vec::new(),
            settings: Settings::new(),
            lump: Lump::Auto,
            limits: Limits::default(),
            threads: None,
            observer: None,
            standby: None,
            cluster: None,
            rank_memory: None,
            is_reference: false,
            tree: None,
            partition: Vec::new(),
            bounds: Vec::new(),
            cut: None,
            save: None,
            keeper: None,
            checkpoint_interval: Duration::from_secs(60),
            resume: None,
            listing: None,
            modes: Vec::new(),
            parameters: Vec::new(),
            warm: warm::Warm::default(),
        }
    }

    /// Adds a measure in PRISM's expression syntax: the probability of a condition, or the mean
    /// of a number.
    pub fn measure(mut self, name: impl Into<String>, expression: impl Into<String>) -> Self {
        self.requests.push(Request::Text(name.into(), expression.into()));
        self
    }

    /// Adds a measure that was built over the variables of the model's network.
    pub fn measure_expr(mut self, name: impl Into<String>, expression: impl Into<Expr>) -> Self {
        self.requests.push(Request::Built(name.into(), expression.into()));
        self
    }

    /// Adds the probability of each value of a variable, as measures named like `queue=3`.
    ///
    /// A list such as `x,y` gives the joint distribution, as measures named like `x=1,y=0`.
    pub fn marginal(mut self, variable: impl Into<String>) -> Self {
        self.requests.push(Request::Marginal(variable.into()));
        self
    }

    /// Sets the error allowed in each measure, relative to its value. The default is `1e-6`.
    pub fn tol(self, relative: f64) -> Self {
        self.settings(|settings| settings.tol(relative))
    }

    /// Sets the error allowed in each measure besides, whatever its value. The default is `1e-12`.
    pub fn abs_tol(self, absolute: f64) -> Self {
        self.settings(|settings| settings.abs_tol(absolute))
    }

    /// Changes the method and its settings, as in `.settings(|s| s.method(Method::Jacobi))`.
    pub fn settings(mut self, change: impl FnOnce(Settings) -> Settings) -> Self {
        self.settings = change(self.settings);
        self
    }

    /// Chooses how the chain is made smaller before it is solved.
    pub fn lumping(mut self, lump: Lump) -> Self {
        self.lump = lump;
        self
    }

    /// Stops after so many iterations.
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.limits.iterations = Some(iterations);
        self
    }

    /// Stops after so much wall time, which includes building the chain.
    pub fn time_limit(mut self, time: Duration) -> Self {
        self.limits.time = Some(time);
        self
    }

    /// Stops before holding more bytes. The default is three quarters of what is available.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.limits.memory = Some(bytes);
        self
    }

    /// Works on so many threads of its own, and not in the current rayon pool.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Stops with the best values so far once `interrupt` is raised.
    pub fn interrupt(mut self, interrupt: Interrupt) -> Self {
        self.limits.interrupt = interrupt;
        self
    }

    /// Calls `observer` after each iteration.
    pub fn on_progress(mut self, observer: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        self.observer = Some(Arc::new(observer));
        self
    }

    /// Gives the dimension tree over the names of the components, as in `((a,b),(c,d))`.
    pub fn tree(mut self, tree: impl Into<String>) -> Self {
        self.tree = Some(tree.into());
        self
    }

    /// Makes one component of these variables or components.
    pub fn component(mut self, members: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.partition.push(members.into_iter().map(Into::into).collect());
        self
    }

    /// Writes the long-run distribution and the model to a NumPy archive: at checkpoints, and at
    /// the end, however the run ends.
    pub fn save(mut self, path: impl Into<PathBuf>) -> Self {
        self.save = Some(path.into());
        self
    }

    /// Hands each distribution that [`steady`](Self::steady) finds to `keep`. It lies on the
    /// states of the compiled model only if lumping is off.
    #[doc(hidden)]
    pub fn on_distribution(
        mut self,
        keep: impl Fn(&Compiled, &Distribution) + Send + Sync + 'static,
    ) -> Self {
        self.keeper = Some(Arc::new(keep));
        self
    }

    /// Sets the time between two checkpoints of [`save`](Self::save). The default is a minute.
    pub fn checkpoint_interval(mut self, interval: Duration) -> Self {
        self.checkpoint_interval = interval;
        self
    }

    /// Goes on from a file that [`save`](Self::save) wrote for the same chain, with its components
    /// and, unless others are given, its measures.
    pub fn resume(mut self, path: impl Into<PathBuf>) -> Self {
        self.resume = Some(path.into());
        self
    }
}
