//! The ranks of an MPI job.
//!
//! Rank 0 runs the command, as one process would. The other ranks wait for its letters, which hand
//! them a part of a split solve, a simulation or a study. So there is one answer, whatever is asked.

mod launch;
#[cfg(feature = "mpi")]
mod mpi;
pub(crate) mod simulation;

use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

pub(crate) use launch::{ALONE, Launch};
use serde::{Deserialize, Serialize};
use tuckov_solvers::simulation::Summary;
use tuckov_solvers::team::{Crew, Job, Team};

use crate::memory;
use crate::report::Parcel;

/// What one rank tells another.
#[derive(Serialize, Deserialize)]
pub(crate) enum Letter {
    // From rank 0: the kinds of work, and what follows within them.
    Split(Box<Job>, usize),
    Simulate(Vec<simulation::Order>, usize),
    /// With the text of the model.
    Study(String),
    /// The number of the simulation to work on.
    Focus(usize),
    Point(usize),
    Stop,
    Dismiss,

    // To rank 0.
    Summaries(usize, Vec<Summary>),
    /// Asks for a first point.
    Ready,
    /// Also asks for the next point.
    Outcome(usize, Result<Box<Parcel>, String>),
    Fault(String),
    /// The last letter of a simulation or a study.
    Done,
}

impl Letter {
    fn bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a letter has a binary form")
    }
}

/// The way to the other ranks.
trait Network: Team {
    fn send(&self, rank: usize, bytes: &[u8]);

    /// Ends the use of the network, as every rank must.
    fn close(&self);
}

/// This rank's place in the job.
pub(crate) struct Cluster {
    network: Arc<dyn Network>,
    /// The letters that have arrived, with their senders.
    mail: Mutex<Receiver<(usize, Vec<u8>)>>,
    /// The ranks on this machine.
    neighbours: usize,
}

impl Cluster {
    /// Joins the other ranks, or tells why it cannot.
    pub fn join() -> Result<Self, &'static str> {
        #[cfg(feature = "mpi")]
        return mpi::join();
        #[cfg(not(feature = "mpi"))]
        Err("this build has no MPI; build it with `--features mpi` to share the work")
    }

    pub fn team(&self) -> &dyn Team {
        &*self.network
    }

    /// The bytes that one of the ranks may hold, while all are at work.
    pub fn memory(&self, asked: Option<usize>) -> usize {
        memory::limit(asked).min(asked.unwrap_or(memory::limit(None) / self.neighbours))
    }

    pub fn crew(&self, memory: Option<usize>) -> Crew {
        Crew::new(self.network.clone(), self.memory(memory))
    }

    pub fn send(&self, rank: usize, letter: &Letter) {
        self.network.send(rank, &letter.bytes());
    }

    /// Sends a letter from rank 0 to all others.
    pub fn announce(&self, letter: &Letter) {
        announce(&*self.network, letter);
    }

    /// The next letter and its sender, if one comes in time.
    pub fn receive(&self, time: Duration) -> Option<(usize, Letter)> {
        let mail = self.mail.lock().unwrap_or_else(PoisonError::into_inner);
        let (rank, bytes) = mail.recv_timeout(time).ok()?;
        Some((rank, postcard::from_bytes(&bytes).expect("all ranks run the same build")))
    }

    pub fn wait(&self) -> (usize, Letter) {
        self.receive(Duration::MAX).expect("letters arrive until the network is closed")
    }

    /// Ends this rank's part in the job. Rank 0 ends that of all.
    pub fn leave(&self) {
        if self.team().rank() == 0 {
            self.announce(&Letter::Dismiss);
        }
        self.network.close();
    }
}

fn announce(network: &dyn Network, letter: &Letter) {
    let bytes = letter.bytes();
    (1..network.size()).for_each(|rank| network.send(rank, &bytes));
}

/// Has the memory of long vectors go back to the system once they are freed. The shares of a split
/// vector are often short enough for the heap, where they would leave holes.
#[allow(unsafe_code)]
pub(crate) fn map_long_vectors() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the calls only set thresholds.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 << 20);
    }
}

/// Runs `work` on as many threads as rank 0 has.
pub(crate) fn on_threads(threads: usize, work: impl FnOnce() + Send) {
    match rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(memory::STACK).build() {
        Ok(pool) => pool.install(work),
        Err(_) => work(),
    }
}
