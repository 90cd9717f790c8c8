//! One answer from the simulations of several ranks.
//!
//! Each rank simulates on its own stream, with its own starts and controls, and gives a summary
//! after each round. The summaries of one round are judged as one simulation with that many more
//! runs or paths. So the answer depends on the seed and the number of ranks, and not on the clock.

use std::collections::VecDeque;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::batches::Batches;
use super::question::Doubt;
use super::replications::Paths;
use super::{SLICE, Simulation};
use crate::chain::dynamics::Fault;

/// All that one rank has found by the end of a round.
#[derive(Serialize, Deserialize)]
pub struct Summary {
    pub(super) events: u64,
    pub(super) found: Found,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Found {
    /// Long runs that have no batches to judge.
    Unsure(Doubt),
    /// The batches of long runs, after a short and after a long warm-up.
    Batches(Box<[Batches; 2]>),
    Paths(Paths),
}

/// For each rank, the summaries that wait for those of the others. Only rank 0 has any.
#[derive(Default)]
pub(super) struct Pool {
    waiting: Vec<VecDeque<Summary>>,
    /// This rank's own answer after each of its rounds that wait.
    pub(super) own: VecDeque<super::Answer>,
}

impl Simulation {
    /// Makes this the simulation of rank 0, whose answers rest on so many ranks.
    pub fn pooling(self, ranks: usize) -> Self {
        let waiting = (0..ranks).map(|_| VecDeque::new()).collect();
        Self { pool: Some(Pool { waiting, ..Pool::default() }), ..self }
    }

    /// On another rank: works for a slice of time, and gives the summaries of the rounds that ended.
    pub fn contribute(&mut self) -> Result<Vec<Summary>, Fault> {
        let (deadline, mut summaries) = (Instant::now() + SLICE, Vec::new());
        while Instant::now() < deadline {
            if let Some(answer) = self.rounds.work(deadline)? {
                summaries.push(self.rounds.summary(&answer));
                if answer.doubt == Some(Doubt::Absorbed) {
                    self.answer = answer;
                    break;
                }
            }
        }
        Ok(summaries)
    }

    /// Takes the next summary of a rank, and judges the round if that was the last one missing.
    pub fn receive(&mut self, rank: usize, summary: Summary) {
        self.pool.as_mut().expect("it is pooling").waiting[rank].push_back(summary);
        while !self.is_over()
            && let Some(Pool { waiting, own }) = &mut self.pool
            && waiting.iter().all(|queue| !queue.is_empty())
            && let Some(own) = own.pop_front()
        {
            let round = waiting.iter_mut().filter_map(VecDeque::pop_front).collect();
            self.answer = self.rounds.pooled(own, round);
            self.accept_crude_error();
        }
    }
}
