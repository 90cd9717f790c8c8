//! Elimination, and when it is worth its cost.

mod gth;

pub(crate) use gth::{Gth, Ordering};

use super::matrix::sparse_doubles;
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
/// The multiplications that `auto` spends on an elimination in any case, which take no time to
/// speak of, and at most, which take minutes.
const OPERATIONS: (f64, f64) = (1e8, 2e11);
/// The cost of a step of an iteration per state, besides one multiplication per rate.
const STEP_PER_STATE: usize = 8;
/// An elimination may cost this many times the steps that it saves, since it always succeeds.
const PREMIUM: f64 = 3.0;
/// What `lu` adds to the diagonal of a singular matrix, as a share of it. Refinement with the
/// factors is then inverse iteration, and no state has to be singled out.
const NUDGE: f64 = 1e-12;

/// The multiplications that `auto` may spend on an elimination in place of so many steps, if it
/// is to look for an order at all. No steps stand for the last resort.
pub(crate) fn allowance(system: &System, steps: Option<usize>) -> Option<f64> {
    let (length, nonzeros) = (system.len(), system.rates.nonzeros());
    let early =
        |steps| ORDERED_EARLY + if nonzeros <= PLANE.0 * length { PLANE.1 * steps } else { 0 };
    let step = (nonzeros + STEP_PER_STATE * length) as f64;
    let allowed = steps.map_or(f64::INFINITY, |steps| PREMIUM * step * steps as f64);
    let longest = steps.map_or(ORDERED_LATE, early).min(ORDERED_LATE);
    (length <= longest).then_some(allowed.clamp(OPERATIONS.0, OPERATIONS.1))
}

/// Factors a system at any shift, and remembers the order that it found.
#[derive(Default)]
pub(crate) struct Eliminator {
    pub(crate) ordering: Option<Ordering>,
    /// The state to eliminate last, in which the solutions of a singular system are zero.
    pub(crate) last: Option<usize>,
    /// Whether the factors serve iterative refinement, for which they need not be exact.
    pub(crate) refines: bool,
}

impl Eliminator {
    /// The factors. Fails as outrun if they take more multiplications than are allowed.
    pub(crate) fn factor(
        &mut self,
        system: &System,
        allowed: f64,
        run: &mut Run,
    ) -> Result<Gth, Halt> {
        if self.ordering.as_ref().is_some_and(|ordering| ordering.operations > allowed) {
            return Err(Halt::Outrun);
        }
        let matrix = sparse_doubles(system.len(), system.rates.nonzeros());
        run.borrow(4 * matrix + 8 * system.len())?;
        let outgoing = system.rates.outgoing(system.side);
        let ordering = match &mut self.ordering {
            Some(known) => known,
            unknown => unknown.insert(Ordering::new(&outgoing, self.last)?),
        };
        if ordering.operations > allowed {
            return Err(Halt::Outrun);
        }
        run.borrow(ordering.doubles().saturating_add(2 * matrix))?;
        let mut lost = if system.singular { system.zeros() } else { system.leaks(&run.monitor)? };
        let rows = lost.iter_mut().zip(system.diagonal.iter()).zip(outgoing.row_sums());
        for ((lost, &entry), sum) in rows.filter(|_| self.refines) {
            // The diagonal of a regenerative state is far more than the rates that leave it.
            let nudge = if system.singular { NUDGE * entry } else { 0.0 };
            *lost = if entry > 2.0 * sum { entry - sum } else { *lost + nudge };
        }
        Gth::new(&outgoing, &lost, ordering, &run.monitor)
    }
}
