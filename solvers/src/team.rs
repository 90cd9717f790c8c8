//! What the solvers know of the processes, or *ranks*, among which they split full vectors.
//!
//! Rank 0 runs the analysis. The others wait until it hands them a [`Job`].

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use crate::engines::full::split::{Job, assist};
use crate::{Settings, StateSet, Status};

/// The ranks, as one of them sees them.
pub trait Team: Send + Sync {
    /// The number of this rank, from 0.
    fn rank(&self) -> usize;

    /// The number of ranks.
    fn size(&self) -> usize;

    /// On rank 0: has every other rank call [`assist`] with the job.
    fn summon(&self, job: &Job);

    /// The numbers of all ranks, in the order of the ranks. Each must give equally many.
    fn gather(&self, own: &[f64]) -> Vec<f64>;

    /// Sends numbers to some ranks and receives from some, while `meanwhile` runs.
    fn exchange(
        &self,
        sends: &[(usize, &[f64])],
        receives: &mut [(usize, &mut [f64])],
        meanwhile: &mut dyn FnMut(),
    );
}

/// A vector in consecutive pieces.
pub type Pieces<'a> = &'a mut dyn Iterator<Item = Vec<f64>>;
/// Saves a distribution over some states, with the status of its run unless that goes on.
pub type Save = Arc<dyn Fn(&StateSet, Pieces, Option<Status>) + Send + Sync>;
/// Hands a saved distribution to a function, piece by piece.
pub type Load = Arc<dyn Fn(&mut dyn FnMut(&[f64])) + Send + Sync>;

/// A team at the service of one analysis. An answer on split vectors has no distribution, so it is
/// only for analyses that need none.
#[derive(Clone)]
pub struct Crew {
    pub(crate) team: Arc<dyn Team>,
    /// The bytes that each rank may hold.
    pub(crate) memory: usize,
    /// Held during a job, since the ranks take one at a time.
    pub(crate) busy: Arc<Mutex<()>>,
    /// Whether the analysis is that of the steady state, and not one that builds on it.
    pub long_run: bool,
    /// The time between checkpoints, and where they go.
    pub save: Option<(Duration, Save)>,
    /// The distribution to resume from, and its states.
    pub resume: Option<(StateSet, Load)>,
}

impl Crew {
    /// A crew whose ranks may each hold so many bytes.
    pub fn new(team: Arc<dyn Team>, memory: usize) -> Self {
        Self { team, memory, busy: Arc::default(), long_run: false, save: None, resume: None }
    }

    /// The settings, with this crew for their full vectors.
    pub fn serving(self, settings: Settings) -> Settings {
        Settings { crew: Some(self), ..settings }
    }
}

impl fmt::Debug for Crew {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Crew of {}", self.team.size())
    }
}
