//! The steps that a method makes between two looks at its iterate.

use crate::Halt;
use crate::engines::full::{operator::Operator, run::Run, system::Rhs, vector};

/// One round of a method. It counts the steps, and tells a Krylov method when to end.
pub(super) struct Round<'a> {
    pub(super) operator: Operator<'a>,
    pub(super) b: Rhs<'a>,
    pub(super) run: &'a mut Run,
    /// Whether the steps count as iterations, which those for an error estimate do not.
    pub(super) counts: bool,
    /// The most steps, and the steps made. A step costs about one product.
    pub(super) limit: usize,
    pub(super) steps: usize,
    /// The factor by which a Krylov method is to reduce its residual.
    pub(super) reduction: f64,
    /// The steps that it may make without halving its least residual.
    pub(super) patience: usize,
    /// The time after the monitor's start at which to hand the iterate back.
    pub(super) pause: Option<std::time::Duration>,
    /// Whether a Krylov method has made its reduction.
    pub(super) reached: bool,
    /// The limit that ended the round.
    pub(super) stopped: Option<Halt>,
}

impl Round<'_> {
    /// Whether another step may be made, which then counts.
    pub(super) fn step(&mut self) -> bool {
        if self.steps >= self.limit || self.stopped.is_some() || self.is_paused() {
            return false;
        }
        self.stopped = if self.counts { self.run.step() } else { self.run.report() }.err();
        self.steps += usize::from(self.stopped.is_none());
        self.stopped.is_none()
    }

    /// Whether a checkpoint is due. A round gets enough steps to be of use first.
    pub(super) fn is_paused(&self) -> bool {
        self.steps >= self.patience && self.pause.is_some_and(|at| self.run.monitor.elapsed() >= at)
    }

    /// Work vectors, within the memory limit.
    pub(super) fn vectors<const N: usize>(&mut self) -> Result<[Vec<f64>; N], Halt> {
        self.run.borrow(N * self.operator.system.len())?;
        Ok(std::array::from_fn(|_| self.operator.system.zeros()))
    }

    /// Begins to watch a residual.
    pub(super) fn watch(&self, residual: &[f64]) -> Watch {
        let first = vector::norm(residual);
        Watch { target: first * self.reduction, least: first, since: 0 }
    }
}

/// The course of a Krylov method's residual.
pub(super) struct Watch {
    target: f64,
    least: f64,
    /// The step at which the least residual was last halved.
    since: usize,
}

impl Watch {
    /// The growth that leaves too few digits to recover from.
    const DIVERGED: f64 = 1e7;

    /// Whether to go on from a residual of this norm.
    pub(super) fn goes_on(&mut self, norm: f64, round: &mut Round) -> bool {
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
