//! The iterative methods on full vectors, a file each. The engine runs them in rounds, and judges
//! the iterate in between.

mod bicgstab;
mod decompositional;
mod gmres;
mod idrstab;
mod multilevel;
mod relaxation;
mod sor;
mod tfqmr;

pub(crate) use bicgstab::bicgstab;
pub(crate) use decompositional::Decompositional;
pub(crate) use gmres::Restarts;
pub(crate) use idrstab::idrstab;
pub(crate) use multilevel::Multilevel;
pub(crate) use relaxation::{correction, point, richardson};
pub(crate) use sor::Sor;
pub(crate) use tfqmr::tfqmr;

use super::run::Run;
use super::system::{Rhs, System};
use super::vector;
use crate::Halt;

/// One round of a method. It counts the steps, and tells a Krylov method when to end.
pub(crate) struct Round<'a> {
    pub(crate) system: &'a System,
    pub(crate) b: Rhs<'a>,
    pub(crate) run: &'a mut Run,
    /// The most steps, and the steps made. A step costs about one product.
    pub(crate) limit: usize,
    pub(crate) steps: usize,
    /// The factor by which a Krylov method is to reduce its residual.
    pub(crate) reduction: f64,
    /// The steps that it may make without halving its least residual.
    pub(crate) patience: usize,
    /// The time after the monitor's start at which to hand the iterate back.
    pub(crate) pause: Option<std::time::Duration>,
    /// Whether a Krylov method has made its reduction.
    pub(crate) reached: bool,
    /// The limit that ended the round.
    pub(crate) stopped: Option<Halt>,
}

impl Round<'_> {
    /// Whether another step may be made, which then counts.
    pub(crate) fn step(&mut self) -> bool {
        if self.steps >= self.limit || self.stopped.is_some() || self.is_paused() {
            return false;
        }
        self.stopped = self.run.step().err();
        self.steps += usize::from(self.stopped.is_none());
        self.stopped.is_none()
    }

    /// Whether a checkpoint is due. A round gets enough steps to be of use first.
    pub(crate) fn is_paused(&self) -> bool {
        self.steps >= self.patience && self.pause.is_some_and(|at| self.run.monitor.elapsed() >= at)
    }

    /// Work vectors, within the memory limit.
    pub(crate) fn vectors<const N: usize>(&mut self) -> Result<[Vec<f64>; N], Halt> {
        self.run.borrow(N * self.system.len())?;
        Ok(std::array::from_fn(|_| self.system.zeros()))
    }

    /// Begins to watch a residual.
    pub(crate) fn watch(&self, residual: &[f64]) -> Watch {
        let first = vector::norm(residual);
        Watch { target: first * self.reduction, least: first, since: 0 }
    }
}

/// The course of a Krylov method's residual.
pub(crate) struct Watch {
    target: f64,
    least: f64,
    /// The step at which the least residual was last halved.
    since: usize,
}

impl Watch {
    /// The growth that leaves too few digits to recover from.
    const DIVERGED: f64 = 1e7;

    /// Whether to go on from a residual of this norm.
    pub(crate) fn goes_on(&mut self, norm: f64, round: &mut Round) -> bool {
        round.reached = norm <= self.target;
        if norm < 0.5 * self.least {
            (self.least, self.since) = (norm, round.steps);
        }
        let patience = round.patience.max(self.since / 2);
        norm > self.target
            && norm < Self::DIVERGED * self.least
            && round.steps - self.since <= patience
    }
}
