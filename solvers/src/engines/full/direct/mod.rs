//! Direct methods.

mod gth;

pub(crate) use gth::{Gth, Ordering};

use super::matrix::{Csr, leaks};
use super::run::Run;
use super::system::System;
use crate::Halt;

/// The most states for which `auto` looks for an elimination order while iterations may yet do.
const ORDERED_EARLY: usize = 200_000;
/// Chains with at most this many rates per state are often plane grids, which have little fill and
/// mix slowly. For them, each step spent raises that number of states by so many.
const PLANE: (usize, usize) = (5, 1_000);
/// The most states for which it looks for an order at all.
const ORDERED_LATE: usize = 3_000_000;
/// The multiplications that `auto` spends on an elimination at the very least, and at most.
const OPERATIONS: (f64, f64) = (1e8, 2e11);
/// What `lu` adds to the diagonal of a singular matrix, as a share of it. Refinement with the
/// factors is then inverse iteration, and no state has to be singled out.
const NUDGE: f64 = 1e-12;

/// Decides when elimination is cheaper than going on, and remembers the order that it found.
#[derive(Default)]
pub(crate) struct Eliminator {
    ordering: Option<Ordering>,
    nudge: f64,
}

impl Eliminator {
    /// LU factors for iterative refinement. An M-matrix needs no pivoting.
    pub(crate) fn lu(system: &System, run: &mut Run) -> Result<Gth, Halt> {
        Self { ordering: None, nudge: NUDGE }.factor(system, run)
    }

    /// The factors, whatever they cost.
    pub(crate) fn factor(&mut self, system: &System, run: &mut Run) -> Result<Gth, Halt> {
        self.within(system, f64::INFINITY, run)?.ok_or(Halt::Stalled)
    }

    /// The factors, if they fit and cost no more than a few times `steps` iterations. No steps
    /// stand for the last resort.
    pub(crate) fn factor_if_cheap(
        &mut self,
        system: &System,
        steps: Option<usize>,
        run: &mut Run,
    ) -> Result<Option<Gth>, Halt> {
        let is_plane = system.rates.nonzeros() <= PLANE.0 * system.len();
        let early = |steps| ORDERED_EARLY + if is_plane { PLANE.1 * steps } else { 0 };
        if system.len() > steps.map_or(ORDERED_LATE, early).min(ORDERED_LATE) {
            return Ok(None);
        }
        let step = (system.rates.nonzeros() + 8 * system.len()) as f64;
        let allowed = steps.map_or(f64::INFINITY, |steps| 3.0 * step * steps as f64);
        match self.within(system, allowed.clamp(OPERATIONS.0, OPERATIONS.1), run) {
            Err(Halt::Memory(_)) => Ok(None),
            other => other,
        }
    }

    fn within(
        &mut self,
        system: &System,
        operations: f64,
        run: &mut Run,
    ) -> Result<Option<Gth>, Halt> {
        if self.ordering.as_ref().is_some_and(|ordering| ordering.operations > operations) {
            return Ok(None);
        }
        let matrix = Csr::doubles_for(system.len(), system.rates.nonzeros());
        run.borrow(4 * matrix + 8 * system.len())?;
        let outgoing = system.rates.outgoing(system.side);
        let ordering = match &mut self.ordering {
            Some(known) => known,
            unknown => unknown.insert(Ordering::new(&outgoing)?),
        };
        if ordering.operations > operations {
            return Ok(None);
        }
        run.borrow(ordering.doubles().saturating_add(2 * matrix))?;
        let mut lost: Vec<f64> = system.diagonal.iter().map(|rate| self.nudge * rate).collect();
        if !system.singular {
            lost = leaks(&system.layout, system.generator.moves(), &run.monitor)?;
            lost.iter_mut().for_each(|rate| *rate += system.shift);
        }
        Gth::new(&outgoing, &lost, ordering, &run.monitor).map(Some)
    }
}
