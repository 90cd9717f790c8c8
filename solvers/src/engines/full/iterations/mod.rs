//! The iterative methods on full vectors, a file each, and their control.
//!
//! An [`Iteration`] runs a method in rounds, and asks a stopping criterion in between how far the
//! iterate is from its goal. It alone decides that a method has stalled, and under `auto` which
//! method runs next.

mod bicgstab;
mod decompositional;
mod gmres;
mod idrstab;
mod relaxation;
mod round;
mod sor;
mod tfqmr;
mod worker;

use std::time::Duration;

use super::operator::{Operator, Splitting};
use super::run::Run;
use super::system::{Rhs, System};
use crate::{Halt, Method, Settings, Stop};
use {gmres::Restarts, round::Round, worker::Worker};

/// The fewest steps of a stationary method between two tests, each of which costs about three.
const TEST_EVERY: usize = 10;
/// The first sweeps on a nonsingular system are each tested, since a few are often enough.
const SINGLE_SWEEPS: usize = 30;
/// The longest vectors of which a copy is kept, in case a Krylov method diverges.
const BACKED_UP: usize = 8_000_000;
/// The growth of the gap for which a Krylov round is undone: if it has lowered its own residual,
/// which the criterion may not see at first, and if it has not.
const HARM: (f64, f64) = (1e6, 100.0);
/// The steps that a Krylov method gets to halve its residual: under `auto`, which has other
/// methods to turn to, and otherwise. They double with each of the first five stalls.
const PATIENCE: (usize, usize) = (40, 150);
/// A Krylov round lowers its residual by the gap times this margin, since the two only roughly
/// agree...
const MARGIN: f64 = 0.3;
/// ...but by no more than its recurrences stay true for, and by enough to pay for the restart.
const REDUCTION: (f64, f64) = (1e-11, 0.1);
/// A gap has made progress when it is below this share of the least one before.
const PROGRESS: f64 = 0.9;
/// The rounds without progress that a Krylov or a direct method gets, and the multilevel cycles.
const IDLE: (usize, usize) = (5, 100);
/// Mass may have to drift across the whole space before any norm shows progress. The steps for
/// that, in any case and per local state; and how many times as many a chosen method gets.
const CROSSING: (usize, usize, usize) = (1_000, 10, 5);

/// How many times too large the iterate's error is: its *gap*. At most 1 ends the iteration. A
/// criterion may tidy the iterate.
pub(crate) type Criterion<'a> = &'a mut dyn FnMut(&System, &mut [f64], &mut Run) -> f64;

/// What to solve, and for how many steps at most.
#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub(crate) system: &'a System,
    pub(crate) b: Rhs<'a>,
    pub(crate) budget: usize,
}

/// How a solve has ended, within the limits of the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// The criterion is met.
    Met,
    /// The budget is spent.
    Unfinished,
    /// More steps would be in vain.
    Stalled,
    /// The iterate is not finished, but the solver has factors.
    Factored,
}

#[derive(Default)]
pub(crate) struct Iteration {
    worker: Worker,
    splitting: Splitting,
    automatic: bool,
    /// Whether the steps serve an error estimate, and so count as no iterations.
    auxiliary: bool,
    /// Whether the criterion looks at the residual that Krylov methods see, every ten steps.
    literal: bool,
    pause: Option<Duration>,
    /// The steps made so far, and how often a Krylov method has stalled.
    steps: usize,
    stalls: u32,
    /// The logarithm of the factor by which the gap fell, per step of the last round.
    speed: f64,
}

impl Iteration {
    pub(crate) fn new(system: &System, settings: &Settings, run: &mut Run) -> Result<Self, Halt> {
        let worker = Worker::new(system, settings, run)?;
        Ok(Self {
            splitting: worker.splitting(system, settings, run)?,
            worker,
            automatic: settings.method == Method::Auto,
            literal: settings.stop == Stop::Residual2,
            pause: settings.checkpoint.as_ref().map(|checkpoint| checkpoint.interval),
            ..Self::default()
        })
    }

    /// For an error estimate: the choice of `auto`, or symmetric Gauss-Seidel alone.
    pub(crate) fn auxiliary(automatic: bool) -> Self {
        let worker = if automatic { Worker::Bicgstab } else { Worker::SymmetricSweeps };
        Self { worker, automatic, auxiliary: true, ..Self::default() }
    }

    /// Lets `auto` take over from the plain sweeps of an auxiliary iteration.
    pub(crate) fn leave_to_auto(&mut self) {
        if !self.automatic {
            *self = Self::auxiliary(true);
        }
    }

    /// Iterates until the criterion is met. It has seen the iterate that is left in `x`.
    pub(crate) fn converge(
        &mut self,
        task: Task,
        x: &mut Vec<f64>,
        run: &mut Run,
        criterion: Criterion,
    ) -> Result<Outcome, Halt> {
        let mut gap = criterion(task.system, x, run);
        let (mut best, mut spent, mut idle_steps, mut idle_rounds) = (gap, 0, 0, 0);
        while gap.is_nan() || gap > 1.0 {
            if spent >= task.budget {
                return Ok(Outcome::Unfinished);
            }
            let limit = self.round_length(task.system, gap, spent).min(task.budget - spent);
            let (steps, stalled) =
                self.round(Task { budget: limit, ..task }, x, &mut gap, run, criterion)?;
            spent += steps.max(1);
            (idle_steps, idle_rounds) = (idle_steps + steps.max(1), idle_rounds + 1);
            if gap < PROGRESS * best || !best.is_finite() && gap.is_finite() {
                (best, idle_steps, idle_rounds) = (gap, 0, 0);
            }
            if gap > 1.0 && self.is_stuck(task.system, idle_steps, idle_rounds) || gap.is_nan() {
                return Ok(Outcome::Stalled);
            }
            let lags = !self.worker.is_krylov() && self.foreseen(gap) > 2 * steps;
            if self.automatic && gap > 1.0 && (stalled || lags) {
                self.change_method(x.len(), run);
            }
        }
        Ok(Outcome::Met)
    }

    fn is_stuck(&self, system: &System, idle_steps: usize, idle_rounds: usize) -> bool {
        let crossing = CROSSING.0 + CROSSING.1 * system.generator.sizes().iter().sum::<usize>();
        match (&self.worker, &self.splitting) {
            _ if self.automatic => idle_steps > crossing,
            (_, Splitting::Factors(_)) => idle_rounds > IDLE.0,
            (worker, _) if worker.is_krylov() => idle_rounds > IDLE.0,
            (Worker::Multilevel(_), _) => idle_steps > IDLE.1,
            _ => idle_steps > CROSSING.2 * crossing,
        }
    }

    /// The steps that are left at the last round's speed.
    fn foreseen(&self, gap: f64) -> usize {
        if self.speed > 0.0 { (gap.ln() / self.speed + 1.0) as usize } else { usize::MAX }
    }

    fn patience(&self) -> usize {
        (if self.automatic { PATIENCE.0 } else { PATIENCE.1 }) << self.stalls.min(5)
    }

    /// The most steps until the next test. A Krylov method finds the end of its round by itself.
    fn round_length(&self, system: &System, gap: f64, spent: usize) -> usize {
        let is_early = !system.singular && spent < SINGLE_SWEEPS;
        match (&self.worker, &self.splitting) {
            (worker, _) if worker.is_krylov() => usize::MAX,
            (_, Splitting::Factors(_)) => 1,
            (Worker::Sor(_), _) | (Worker::Richardson(_), Splitting::BlockLower(_)) if is_early => {
                1
            }
            (Worker::Multilevel(_), _) => 2,
            _ if self.literal => TEST_EVERY,
            _ if self.automatic => self.foreseen(gap).clamp(TEST_EVERY, 2 * self.patience()),
            _ => self.foreseen(gap).min(self.steps / 4).max(TEST_EVERY),
        }
    }

    /// Runs a round and updates the gap. Returns the steps, and whether a Krylov method has stalled.
    fn round(
        &mut self,
        task: Task,
        x: &mut Vec<f64>,
        gap: &mut f64,
        run: &mut Run,
        criterion: Criterion,
    ) -> Result<(usize, bool), Halt> {
        let backed_up = self.worker.is_krylov() && x.len() <= BACKED_UP && run.fits(6 * x.len());
        let backup = if backed_up { x.clone() } else { Vec::new() };
        run.held += backup.len();
        let reduction = if self.literal { 1.0 / *gap } else { (MARGIN / *gap).min(REDUCTION.1) };
        let mut round = Round {
            operator: Operator { system: task.system, splitting: &self.splitting },
            b: task.b,
            counts: !self.auxiliary,
            limit: task.budget,
            steps: 0,
            reduction: reduction.max(REDUCTION.0),
            patience: self.patience(),
            pause: self.pause.and_then(|pause| run.monitor.elapsed().checked_add(pause)),
            reached: false,
            stopped: None,
            run,
        };
        let worked = self.worker.run(x, &mut round);
        let is_cut_short = round.steps >= task.budget || round.is_paused();
        let stalled = self.worker.is_krylov() && !round.reached && !is_cut_short;
        let Round { steps, stopped, .. } = round;
        run.held -= backup.len();
        let before = std::mem::replace(gap, criterion(task.system, x, run));
        if backed_up && (gap.is_nan() || *gap > before * if stalled { HARM.1 } else { HARM.0 }) {
            *x = backup;
            *gap = criterion(task.system, x, run);
        }
        if gap.is_nan() || *gap > 1.0 {
            worked.and(stopped.map_or(Ok(()), Err))?;
        }
        self.speed = (before / *gap).ln() / steps.max(1) as f64;
        self.steps += steps;
        self.stalls += u32::from(stalled);
        Ok((steps, stalled))
    }

    /// The choice of `auto`. Where mass drifts a long way, no Krylov method beats the plain
    /// sweeps, so these follow each stall, and go on if the end is in sight. Every third Krylov
    /// turn is that of GMR, which cannot break down.
    fn change_method(&mut self, length: usize, run: &mut Run) {
        let method;
        let gmr = Restarts::new(None, true);
        (self.worker, method) = if self.worker.is_krylov() {
            self.speed = 0.0;
            (Worker::SymmetricSweeps, Method::GaussSeidel)
        } else if self.stalls % 3 == 2 && length <= BACKED_UP && run.fits(gmr.vectors() * length) {
            (Worker::Gmr(gmr), Method::Gmr)
        } else {
            (Worker::Bicgstab, Method::Bicgstab)
        };
        if !self.auxiliary && run.method != method {
            run.notes.push(format!("{} made little progress, so {method} took over", run.method));
            run.method = method;
        }
    }
}
