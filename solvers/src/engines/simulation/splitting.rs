//! Splitting: the last part of a path is simulated several times, and the outputs are averaged.
//!
//! A value at a time depends mostly on the recent past. So much of its variance goes at a small
//! share of the cost (Hammersley and Handscomb, "Monte Carlo methods", 1964).

use super::interval::Moments;
use super::question::Question;
use super::replication::Replication;
use crate::chain::dynamics::{Fault, Walker};

/// The share of the time that comes before the split.
const TRUNK: f64 = 0.85;
/// The branches of the first paths, from which the best number is found, and the most.
const TRIAL_BRANCHES: usize = 3;
const MOST_BRANCHES: usize = 16;
/// The cost of going back to the split, in events.
const RETURN_COST: u64 = 3;

#[derive(Default)]
pub(super) struct Splitting {
    pub branches: usize,
    time: f64,
    /// The path and its state at the split, and the outputs of the branches that are done.
    trunk: Replication,
    state: Vec<i64>,
    done: Vec<f64>,
    is_split: bool,
    /// Over all paths: each output's variance between branches, and the events of all branches.
    variances: Vec<f64>,
    events: u64,
}

impl Splitting {
    pub fn new(question: &Question, outputs: usize) -> Self {
        let (branches, time) = match question {
            Question::AtTimes { times, .. } => (TRIAL_BRANCHES, TRUNK * times[times.len() - 1]),
            _ => (1, 0.0),
        };
        Self { branches, time, variances: vec![0.0; outputs], ..Self::default() }
    }

    /// Splits a path after its first event beyond the time.
    #[inline]
    pub fn watch(&mut self, path: &Replication, walker: &dyn Walker) {
        if self.branches > 1 && path.time > self.time && !self.is_split {
            self.trunk.follow(path);
            walker.state().clone_into(&mut self.state);
            self.is_split = true;
        }
    }

    /// Takes a path that has ended back to its split, or else gives it the mean of its branches.
    pub fn goes_on(
        &mut self,
        path: &mut Replication,
        walker: &mut dyn Walker,
    ) -> Result<bool, Fault> {
        if !self.is_split {
            return Ok(false);
        }
        self.events += path.events - self.trunk.events + RETURN_COST;
        self.done.extend_from_slice(&path.outputs);
        let outputs = path.outputs.len();
        if self.done.len() < self.branches * outputs {
            path.follow(&self.trunk);
            return walker.set_state(&self.state).map(|()| true);
        }
        let count = (self.done.len() / outputs) as f64;
        for (index, output) in path.outputs.iter_mut().enumerate() {
            let own = || self.done[index..].iter().step_by(outputs);
            *output += own().map(|value| value - *output).sum::<f64>() / count;
            let squares: f64 = own().map(|value| (value - *output).powi(2)).sum();
            self.variances[index] += squares / (count - 1.0).max(1.0);
        }
        self.done.clear();
        self.is_split = false;
        Ok(false)
    }

    /// After a trial of so many events, the branches that give the hardest output most cheaply.
    pub fn best(lanes: &[&Self], outputs: &[Moments], events: u64) -> usize {
        let (trial, branched) = (TRIAL_BRANCHES as f64, lanes.iter().map(|it| it.events).sum());
        let (trunk, branch) = (events.saturating_sub(branched) as f64, branched as f64 / trial);
        let cost = |branches: usize| {
            let relative = outputs.iter().enumerate().map(|(index, all)| {
                let within: f64 = lanes.iter().map(|lane| lane.variances[index]).sum();
                let between = (all.squares - within / trial).max(0.0);
                (between + within / branches as f64) / all.mean.powi(2)
            });
            relative.fold(0.0, f64::max) * (trunk + branches as f64 * branch)
        };
        (1..=MOST_BRANCHES).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(1)
    }
}
