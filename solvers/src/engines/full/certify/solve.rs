//! The linear solves behind a proof. Nothing here has to be right for the bounds to hold.

use tuckov_htd::dense::max_abs;

use crate::engines::full::iterations::Outcome;
use crate::engines::full::linear::LinearSolver;
use crate::engines::full::system::System;
use crate::engines::full::vector::{self, dot};
use crate::{Generator, Halt, StateSet};

/// Solves `-Q g = b` to a goal in the maximum norm. A singular system comes with its distribution.
pub(super) fn solve(
    solver: &mut LinearSolver,
    b: &[f64],
    goal: f64,
    shares: Option<&[f64]>,
) -> Result<Vec<f64>, Halt> {
    let centre = |x: &mut [f64]| {
        let mean = shares.map_or(0.0, |shares| dot(shares, x));
        vector::map(x, |x| x - mean);
    };
    let (mut g, first) = (solver.system.zeros(), max_abs(b));
    let outcome = solver.iterate_until(b, &mut g, &mut |system, g, run| {
        centre(g);
        let mut work = system.residual_of(Some(b), g);
        centre(&mut work);
        let residual = max_abs(&work);
        run.error = residual / first;
        work.copy_from_slice(g);
        vector::update(&mut work, &system.diagonal, |g, rate| g * rate);
        // What rounding hides is left to the next step, if this one has gained something.
        residual / goal.max((32.0 * f64::EPSILON * max_abs(&work)).min(0.1 * first))
    })?;
    if outcome == Outcome::Factored {
        g.copy_from_slice(b);
        solver.substitute(&mut g);
    }
    (outcome != Outcome::Stalled).then_some(g).ok_or(Halt::Stalled)
}

/// The chain without the state at a position.
pub(super) fn without(System { generator, layout, .. }: &System, mut position: usize) -> Generator {
    let mut node = 0;
    let descend = |level| {
        let branches = layout.branches(level, node);
        let branch = branches[branches.partition_point(|branch| branch.offset <= position) - 1];
        (position, node) = (position - branch.offset, branch.child);
        branch.local as usize
    };
    let state: Vec<usize> = (0..layout.levels()).map(descend).collect();
    let state = StateSet::singleton(generator.sizes(), &state);
    generator.restricted(generator.states().difference(&state))
}
