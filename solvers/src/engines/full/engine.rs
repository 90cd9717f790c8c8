//! The driver of all iterations on full vectors.
//!
//! It runs a method in rounds, and asks a judge in between how far the iterate is from its goal.
//! It alone decides that a method has stagnated, and under `auto` which method runs next.

use std::time::Duration;

use super::blocks::Blocks;
use super::direct::{Eliminator, Gth};
use super::iterations::{self, Decompositional, Multilevel, Restarts, Round, Sor};
use super::operator::{Operator, Splitting};
use super::run::Run;
use super::system::{Rhs, System};
use crate::numerics::JACOBI_OMEGA;
use crate::{Halt, Method, Preconditioner, Settings, Stop};

/// The fewest steps of a stationary method between two judgements.
const TEST_EVERY: usize = 10;
/// The longest vectors of which a copy is kept, in case a Krylov method diverges.
const BACKED_UP: usize = 8_000_000;
/// The rounds without progress that a Krylov or a direct method gets.
const FAILED_ROUNDS: usize = 5;
/// The default relaxation of the block methods, which keeps them from being periodic.
const BLOCK_OMEGA: (f64, f64) = (0.9, 0.98);

/// How many times too large the iterate's error is; at most 1 ends the iteration. A judge may
/// tidy the iterate.
pub(crate) type Judge<'a> = &'a mut dyn FnMut(&mut [f64], &mut Run) -> Result<f64, Halt>;

/// What to solve, and for how many steps at most.
#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub(crate) system: &'a System,
    pub(crate) b: Rhs<'a>,
    pub(crate) budget: usize,
}

enum Worker {
    Power,
    Jacobi(f64),
    Sor(Sor),
    BlockJacobi(f64),
    BlockGaussSeidel(f64),
    /// The iteration of the preconditioner alone.
    Richardson,
    Decompositional(Decompositional),
    Multilevel(Multilevel),
    Bicgstab,
    Tfqmr,
    Idrstab(usize, usize),
    Gmres(Restarts),
    Lu(Box<Gth>),
}

impl Worker {
    fn new(system: &System, settings: &Settings, run: &mut Run) -> Result<Self, Halt> {
        let omega = |default| settings.omega.unwrap_or(default);
        Ok(match settings.method {
            Method::Power => Self::Power,
            Method::Jacobi => Self::Jacobi(omega(JACOBI_OMEGA)),
            Method::GaussSeidel => Self::Sor(Sor::gauss_seidel()),
            Method::Sor => Self::Sor(Sor::new(settings.omega)),
            Method::BlockJacobi => Self::BlockJacobi(omega(BLOCK_OMEGA.0)),
            Method::BlockGaussSeidel => Self::BlockGaussSeidel(omega(BLOCK_OMEGA.1)),
            Method::Decompositional => Self::Decompositional(Decompositional::new(system, run)?),
            Method::Multilevel => Self::Multilevel(Multilevel::new(system, settings.cycle, run)?),
            Method::Tfqmr => Self::Tfqmr,
            Method::Idrstab => {
                Self::Idrstab(settings.shadow.unwrap_or(4), settings.degree.unwrap_or(2))
            }
            Method::Gmres => Self::Gmres(Restarts::fixed(settings.restart)),
            Method::Gmr => Self::Gmres(Restarts::adaptive(settings.restart)),
            Method::Lu => Self::Lu(Box::new(Eliminator::lu(system, run)?)),
            _ => Self::Bicgstab,
        })
    }

    fn is_krylov(&self) -> bool {
        matches!(self, Self::Bicgstab | Self::Tfqmr | Self::Idrstab(..) | Self::Gmres(_))
    }
}

/// What a round has achieved.
struct Outcome {
    steps: usize,
    reached: bool,
}

pub(crate) struct Engine {
    worker: Worker,
    preconditioner: Preconditioner,
    blocks: Option<Blocks>,
    automatic: bool,
    /// Whether the judge looks at the residual that Krylov methods see, every ten steps.
    literal: bool,
    pause: Option<Duration>,
    /// The steps made so far, and how often a Krylov method has stalled.
    steps: usize,
    stalls: u32,
    /// The logarithm of the factor by which the gap fell, per step of the last round.
    speed: f64,
}

impl Engine {
    pub(crate) fn new(system: &System, settings: &Settings, run: &mut Run) -> Result<Self, Halt> {
        let worker = Worker::new(system, settings, run)?;
        let (automatic, literal) =
            (settings.method == Method::Auto, settings.stop == Stop::Residual2);
        let preconditioner = match settings.preconditioner {
            Preconditioner::Auto if literal && !automatic => Preconditioner::None,
            Preconditioner::Auto => Preconditioner::SymmetricGaussSeidel,
            given => given,
        };
        let by_blocks = matches!(worker, Worker::BlockJacobi(_) | Worker::BlockGaussSeidel(_))
            || worker.is_krylov() && preconditioner == Preconditioner::BlockGaussSeidel;
        let blocks = by_blocks.then(|| Blocks::new(system, settings.inner, run)).transpose()?;
        let pause = settings.checkpoint.as_ref().map(|checkpoint| checkpoint.interval);
        let (steps, stalls, speed) = (0, 0, 0.0);
        Ok(Self { worker, preconditioner, blocks, automatic, literal, pause, steps, stalls, speed })
    }

    /// An engine of symmetric Gauss-Seidel steps alone.
    pub(crate) fn sweeping(system: &System, run: &mut Run) -> Result<Self, Halt> {
        let engine = Self::new(system, &Settings::new(), run)?;
        Ok(Self { worker: Worker::Richardson, automatic: false, ..engine })
    }

    /// Iterates until the judge is content, which gives true, or the budget is spent. The judge
    /// has seen the iterate that is left in `x`.
    pub(crate) fn converge(
        &mut self,
        task: Task,
        x: &mut Vec<f64>,
        run: &mut Run,
        judge: Judge,
    ) -> Result<bool, Halt> {
        let mut gap = judge(x, run)?;
        let (mut best, mut spent, mut idle_steps, mut idle_rounds) = (gap, 0, 0, 0);
        while gap.is_nan() || gap > 1.0 {
            if spent >= task.budget {
                return Ok(false);
            }
            let task = Task { budget: task.budget - spent, ..task };
            let outcome = self.judged_round(task, x, &mut gap, run, judge)?;
            spent += outcome.steps.max(1);
            (idle_steps, idle_rounds) = (idle_steps + outcome.steps.max(1), idle_rounds + 1);
            if gap < 0.9 * best || !best.is_finite() && gap.is_finite() {
                (best, idle_steps, idle_rounds) = (gap, 0, 0);
            }
            if gap > 1.0 && self.is_stuck(task.system, idle_steps, idle_rounds) || gap.is_nan() {
                return Err(Halt::Stalled);
            }
            if self.automatic && gap > 1.0 {
                self.move_on(&outcome, gap, x.len(), run);
            }
        }
        Ok(true)
    }

    fn is_stuck(&self, system: &System, idle_steps: usize, idle_rounds: usize) -> bool {
        // Mass may have to drift across the whole space before any norm shows progress.
        let crossing = 1000 + 10 * system.generator.sizes().iter().sum::<usize>();
        match self.worker {
            _ if self.automatic => idle_steps > crossing,
            Worker::Lu(_) => idle_rounds > FAILED_ROUNDS,
            Worker::Multilevel(_) => idle_steps > 100,
            _ if self.worker.is_krylov() => idle_rounds > FAILED_ROUNDS,
            _ => idle_steps > 5 * crossing,
        }
    }

    /// Runs a round and updates the gap. A Krylov round that makes things worse is undone.
    fn judged_round(
        &mut self,
        task: Task,
        x: &mut Vec<f64>,
        gap: &mut f64,
        run: &mut Run,
        judge: Judge,
    ) -> Result<Outcome, Halt> {
        let backed_up = self.worker.is_krylov() && x.len() <= BACKED_UP && run.fits(6 * x.len());
        let backup = backed_up.then(|| x.clone());
        let extra = backup.as_ref().map_or(0, Vec::len);
        run.held += extra;
        let mut round = self.round(task, *gap, run);
        let worked = self.work(x, &mut round);
        // A round that was cut short has not stalled.
        let reached = round.reached || round.steps >= task.budget || round.is_paused();
        let Round { steps, stopped, .. } = round;
        run.held -= extra;
        let harm = if reached { 1e6 } else { 100.0 };
        let before = std::mem::replace(gap, judge(x, run)?);
        if let Some(backup) = backup.filter(|_| gap.is_nan() || *gap > harm * before) {
            *x = backup;
            *gap = judge(x, run)?;
        }
        if gap.is_nan() || *gap > 1.0 {
            worked.and(stopped.map_or(Ok(()), Err))?;
        }
        self.speed = (before / *gap).ln() / steps.max(1) as f64;
        self.steps += steps;
        self.stalls += u32::from(self.worker.is_krylov() && !reached);
        Ok(Outcome { steps, reached })
    }

    /// The steps that are left at the last round's speed.
    fn foreseen(&self, gap: f64) -> usize {
        if self.speed > 0.0 { (gap.ln() / self.speed + 1.0) as usize } else { usize::MAX }
    }

    fn round<'a>(&self, task: Task<'a>, gap: f64, run: &'a mut Run) -> Round<'a> {
        let patience = if self.automatic { 40 } else { 150 } << self.stalls.min(5);
        let foreseen = self.foreseen(gap);
        let limit = match self.worker {
            _ if self.worker.is_krylov() => usize::MAX,
            Worker::Lu(_) => 1,
            Worker::Multilevel(_) => 2,
            _ if self.literal => TEST_EVERY,
            Worker::Richardson if self.automatic => foreseen.clamp(TEST_EVERY, 2 * patience),
            _ => foreseen.min(self.steps / 4).max(TEST_EVERY),
        };
        let reduction = if self.literal { 1.0 / gap } else { (0.3 / gap).min(0.1) };
        Round {
            system: task.system,
            b: task.b,
            limit: limit.min(task.budget),
            steps: 0,
            reduction: reduction.max(1e-11),
            patience,
            pause: self.pause.and_then(|pause| run.monitor.elapsed().checked_add(pause)),
            reached: false,
            stopped: None,
            run,
        }
    }

    fn work(&mut self, x: &mut Vec<f64>, round: &mut Round) -> Result<(), Halt> {
        let (system, blocks) = (round.system, self.blocks.as_ref());
        let splitting = match (self.preconditioner, blocks) {
            (Preconditioner::None, _) => Splitting::None,
            (Preconditioner::Diagonal, _) => Splitting::Diagonal,
            (_, Some(blocks)) => Splitting::Blocks(blocks),
            (_, None) => Splitting::Symmetric,
        };
        let operator = Operator { system, splitting };
        let diagonal = |r: &mut [f64]| blocks.iter().for_each(|b| b.solve_diagonal(system, r));
        let lower = |r: &mut [f64]| blocks.iter().for_each(|b| b.solve_lower(system, r));
        match &mut self.worker {
            Worker::Power => iterations::point(None, x, round),
            Worker::Jacobi(omega) => iterations::point(Some(*omega), x, round),
            Worker::Sor(sor) => sor.run(x, round),
            Worker::BlockJacobi(omega) => iterations::correction(*omega, diagonal, x, round),
            Worker::BlockGaussSeidel(omega) => iterations::correction(*omega, lower, x, round),
            Worker::Richardson => iterations::richardson(
                Operator { system, splitting: Splitting::Symmetric },
                x,
                round,
            ),
            Worker::Decompositional(method) => method.run(x, round),
            Worker::Multilevel(method) => method.run(x, round),
            Worker::Bicgstab => iterations::bicgstab(operator, x, round),
            Worker::Tfqmr => iterations::tfqmr(operator, x, round),
            Worker::Idrstab(s, l) => iterations::idrstab(operator, (*s, *l), x, round),
            Worker::Gmres(restarts) => restarts.run(operator, x, round),
            Worker::Lu(factors) => {
                let side = round.system.side;
                iterations::correction(1.0, |r| factors.solve(side, r), x, round)
            }
        }
    }

    /// The choice of `auto`. Where mass drifts a long way, no Krylov method beats the plain
    /// sweeps, so these follow each stall, and go on if the end is in sight. The turns of both
    /// grow longer with each stall.
    fn move_on(&mut self, outcome: &Outcome, gap: f64, length: usize, run: &mut Run) {
        let gmr = Restarts::adaptive(None);
        let (worker, method) = if self.worker.is_krylov() {
            if outcome.reached {
                return;
            }
            self.speed = 0.0;
            (Worker::Richardson, Method::GaussSeidel)
        } else if self.foreseen(gap) <= 2 * outcome.steps {
            return;
        } else if self.stalls % 3 == 2 && length <= BACKED_UP && run.fits(gmr.vectors() * length) {
            (Worker::Gmres(gmr), Method::Gmr)
        } else {
            (Worker::Bicgstab, Method::Bicgstab)
        };
        self.worker = worker;
        if !run.estimating && run.method != method {
            run.note(format!("{} made little progress, so {method} took over", run.method));
            run.method = method;
        }
    }
}
