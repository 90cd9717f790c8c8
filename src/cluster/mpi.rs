//! The network of an MPI job. No other file calls MPI.
//!
//! A thread of its own fetches the letters. It sleeps between two looks, since a rank that waited
//! inside MPI would keep a core busy. Its looks also move the halos on while a product runs.

use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mpi::environment::Universe;
use mpi::request::{Request, scope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, MatchedReceiveVec, Source};
use mpi::{Tag, Threading};
use tuckov_solvers::team::{Job, Team};

use super::{Cluster, Letter, Network, announce};

const LETTER: Tag = 0;
const NUMBERS: Tag = 1;
/// The sleep between two looks for letters: just after one has come, and at most.
const PAUSE: (Duration, Duration) = (Duration::from_micros(50), Duration::from_millis(2));

struct Mpi {
    rank: usize,
    size: usize,
    /// Locked for every call of MPI, and empty once MPI is finalized.
    universe: Mutex<Option<Universe>>,
}

pub(super) fn join() -> Result<Cluster, &'static str> {
    let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
        .ok_or("another program in this process is using MPI")?;
    let world = universe.world();
    let (rank, size) = (world.rank() as usize, world.size() as usize);
    if threading < Threading::Serialized {
        return Err("this MPI library does not allow threads");
    } else if size == 1 {
        return Err("the launcher does not belong to the MPI library of this build");
    }
    let neighbours = world.split_shared(0).size() as usize;
    let network = Arc::new(Mpi { rank, size, universe: Mutex::new(Some(universe)) });
    let ((sender, mail), fetcher) = (channel(), network.clone());
    std::thread::spawn(move || fetcher.fetch(&sender));
    Ok(Cluster { network, mail: Mutex::new(mail), neighbours })
}

impl Mpi {
    fn lock(&self) -> MutexGuard<'_, Option<Universe>> {
        self.universe.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn call<T>(&self, call: impl FnOnce(SimpleCommunicator) -> T) -> T {
        call(self.lock().as_ref().expect("the network is open").world())
    }

    fn fetch(&self, mail: &Sender<(usize, Vec<u8>)>) -> Option<()> {
        let mut pause = PAUSE.0;
        loop {
            let universe = self.lock();
            let world = universe.as_ref()?.world();
            // A look that finds nothing may itself have let a letter in.
            let look = || world.any_process().immediate_matched_probe_with_tag(LETTER);
            let letter = look().or_else(look).map(MatchedReceiveVec::matched_receive_vec::<u8>);
            drop(universe);
            if let Some((bytes, status)) = letter {
                mail.send((status.source_rank() as usize, bytes)).ok()?;
                pause = PAUSE.0;
            } else {
                std::thread::sleep(pause);
                pause = PAUSE.1.min(2 * pause);
            }
        }
    }
}

impl Network for Mpi {
    fn send(&self, rank: usize, bytes: &[u8]) {
        scope(|scope| {
            let mut request = self.call(|world| {
                world.process_at_rank(rank as i32).immediate_send_with_tag(scope, bytes, LETTER)
            });
            // The lock is let go, so that two ranks can write to each other at once.
            while let Err(open) = self.call(|_| request.test()) {
                request = open;
                std::thread::sleep(PAUSE.0);
            }
        });
    }

    fn close(&self) {
        self.lock().take();
    }
}

impl Team for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn summon(&self, job: &Job) {
        super::map_long_vectors();
        announce(self, &Letter::Split(Box::new(job.clone()), rayon::current_num_threads()));
    }

    fn gather(&self, own: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; own.len() * self.size];
        if !own.is_empty() {
            self.call(|world| world.all_gather_into(own, &mut all[..]));
        }
        all
    }

    fn exchange(
        &self,
        sends: &[(usize, &[f64])],
        receives: &mut [(usize, &mut [f64])],
        meanwhile: &mut dyn FnMut(),
    ) {
        scope(|scope| {
            let mut requests = Vec::new();
            self.call(|world| {
                for (rank, values) in receives {
                    let other = world.process_at_rank(*rank as i32);
                    requests.push(other.immediate_receive_into_with_tag(scope, *values, NUMBERS));
                }
                for &(rank, values) in sends {
                    let other = world.process_at_rank(rank as i32);
                    requests.push(other.immediate_send_with_tag(scope, values, NUMBERS));
                }
            });
            meanwhile();
            self.call(|_| requests.into_iter().for_each(Request::wait_without_status));
        });
    }
}
