//! Reversible chains, in which the flows between any two states balance.
//!
//! The ratio of two neighbours' probabilities is then that of the rates between them (Kelly,
//! "Reversibility and stochastic networks", 1979). One search gives all probabilities, without a
//! subtraction and however slowly the chain mixes.

use tuckov_htd::{Scaled, Sparse};

use crate::Halt;
use crate::engines::full::linear::LinearSolver;
use crate::engines::full::matrix::sparse_doubles;

/// Flows that differ by more than this share do so by more than rounding.
const MISMATCH: f64 = 1e-12;
/// A chain with at most so many rates per state is a grid of two or three dimensions. From so many
/// states on it mixes slowly enough for the search to be worth a try before any iteration.
const GRID: (usize, usize) = (7, 20_000);

/// The rates are listed in one step, which with more states would overrun a time limit by seconds.
const MOST_STATES: usize = 5_000_000;

pub(super) fn is_worth_trying_first(solver: &LinearSolver) -> bool {
    let length = solver.system.len();
    solver.system.rates.nonzeros() <= GRID.0 * length && length >= GRID.1
}

/// The stationary distribution and the relative error of each entry, if the chain is reversible.
pub(super) fn solve(solver: &LinearSolver) -> Result<Option<(Vec<f64>, f64)>, Halt> {
    let (system, length) = (&solver.system, solver.system.len());
    if length > MOST_STATES
        || !solver.run.fits(sparse_doubles(length, system.rates.nonzeros()) + 5 * length)
    {
        return Ok(None);
    }
    let rates = system.rates.outgoing(system.side);
    let mut weights = vec![None; length];
    weights[0] = Some(Scaled::ONE);
    let (mut front, mut total, mut worst, mut depth) =
        (vec![0], Scaled::from(0.0), f64::EPSILON, 0.0);
    while !front.is_empty() {
        solver.run.monitor.check()?;
        depth += 1.0;
        for from in std::mem::take(&mut front) {
            let own = weights[from].expect("a state in the front has a weight");
            total = total + own;
            for (to, rate) in rates.row_entries(from).filter(|entry| entry.1 > 0.0) {
                let Some(back) = entry(&rates, to, from) else { return Ok(None) };
                let weight = own * Scaled::from(rate) / Scaled::from(back);
                front.extend(weights[to].is_none().then_some(to));
                worst =
                    worst.max(((weight / *weights[to].get_or_insert(weight)).value() - 1.0).abs());
            }
            if worst > MISMATCH {
                return Ok(None);
            }
        }
    }
    let share = |weight: Option<Scaled>| weight.map(|weight| (weight / total).value());
    let error = 2.0 * depth * worst + length as f64 * f64::EPSILON;
    Ok(weights.into_iter().map(share).collect::<Option<_>>().map(|all| (all, error)))
}

fn entry(rates: &Sparse, from: usize, to: usize) -> Option<f64> {
    rates.row_entries(from).find(|entry| entry.0 == to && entry.1 > 0.0).map(|entry| entry.1)
}
