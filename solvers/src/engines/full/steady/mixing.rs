//! How long a chain remembers its start, found by solving for the bias of a random reward.
//!
//! A residual says little about the error, because a slow mode hides behind a tiny one. In this
//! adjoint system every mode begins with an amplitude near 1, and the residual is taken in the
//! maximum norm, so the solve cannot end before the slowest mode is resolved, in every corner of
//! the space. The spread of the solution then counts the jumps that the chain needs to forget.

use crate::chain::Table;
use crate::engines::full::iterations::{Iteration, Outcome, Task};
use crate::engines::full::vector::{self, noise};
use crate::engines::full::{run::Run, system::System};
use crate::{Halt, StateFunction};

/// The spread of the residual at which the solve ends, for a reward that differs by about 1
/// between local states. The second is for chains with rates of very different sizes.
pub(crate) const RESOLUTION: (f64, f64) = (1e-2, 2e-4);
/// The ratio of the largest to the smallest rate from which a chain counts as stiff.
const STIFF: f64 = 1e3;
/// How many of the measures become part of the reward.
const MEASURES: usize = 4;

/// A reward that tells any two regions of the space apart, but for bad luck: a slope and some
/// noise in each component, the measures, and noise in each state.
pub(crate) fn random_reward(system: &System, measures: &[Table]) -> Vec<f32> {
    let sizes = system.generator.sizes();
    let local = |(component, &size): (usize, &usize)| {
        let seed = (component as u64 + 1) << 32;
        let slope = (1.0 + 0.3 * noise(seed)) / (size.max(2) - 1) as f64;
        let value = |local| slope * local as f64 + 0.25 * noise(seed + 1 + local as u64);
        StateFunction::local(component, (0..size).map(value).collect::<Vec<_>>())
    };
    let mut reward: Vec<_> = (0..system.len() as u64).map(|state| 0.1 * noise(state)).collect();
    let locals: Vec<_> = sizes.iter().enumerate().map(local).collect();
    let locals = Table::new(&system.layout, &StateFunction::sum(sizes, &locals));
    locals.add_to(&system.layout, 1.0, &mut reward);
    for (number, table) in measures.iter().take(MEASURES).enumerate() {
        let factor = (0.5 + 0.2 * noise(!number as u64)) / table.bound();
        if factor.is_finite() {
            table.add_to(&system.layout, factor, &mut reward);
        }
    }
    reward.iter().map(|&value| value as f32).collect()
}

pub(crate) fn is_stiff(system: &System) -> bool {
    let least = |term: &tuckov_htd::KroneckerTerm| {
        let least = |f: &tuckov_htd::Sparse| f.entries().map(|e| e.2).fold(f64::INFINITY, f64::min);
        term.factors().iter().fold(term.coefficient(), |rate, factor| rate * least(&factor.1))
    };
    let largest = tuckov_htd::dense::max_abs(&system.diagonal);
    system.generator.moves().iter().map(least).any(|rate| rate > 0.0 && rate * STIFF < largest)
}

/// The largest minus the smallest value, or NaN if there is one.
pub(super) fn spread(values: impl Iterator<Item = f64>) -> f64 {
    let start = (f64::INFINITY, f64::NEG_INFINITY, 0.0);
    let (low, high, poison) =
        values.fold(start, |(low, high, poison), v| (low.min(v), high.max(v), poison + 0.0 * v));
    high - low + poison
}

pub(super) struct MixingTime {
    adjoint: System,
    iteration: Iteration,
    reward: Vec<f32>,
    bias: Vec<f64>,
    resolution: f64,
    /// The states in which the residual counts, if not all.
    watched: Option<Vec<bool>>,
}

impl MixingTime {
    /// Prepares the solve. `x` is close to the stationary distribution.
    pub(super) fn new(
        system: &System,
        measures: &[Table],
        x: &[f64],
        run: &mut Run,
    ) -> Result<Self, Halt> {
        let adjoint = system.transposed(&run.monitor)?;
        let resolution = if is_stiff(system) { RESOLUTION.1 } else { RESOLUTION.0 };
        let watched = super::drift::watched_states(&adjoint, x, run)?;
        let iteration = Iteration::auxiliary(watched.is_none());
        let (reward, bias) = (random_reward(system, measures), adjoint.zeros());
        let solve = Self { adjoint, iteration, reward, bias, resolution, watched };
        run.hold(solve.doubles()).map(|()| solve)
    }

    pub(super) fn doubles(&self) -> usize {
        self.adjoint.rates.doubles() + self.bias.len() * 3 / 2
    }

    /// The jumps that the chain needs to forget its start, once the solve has ended.
    pub(super) fn jumps(&self) -> f64 {
        spread(self.bias.iter().copied()).max(1.0)
    }

    /// Goes on with the solve. `x` is close to the stationary distribution.
    pub(super) fn advance(
        &mut self,
        x: &[f64],
        budget: usize,
        run: &mut Run,
    ) -> Result<Outcome, Halt> {
        let (system, reward) = (&self.adjoint, &self.reward);
        let flows = x.iter().zip(system.diagonal.iter()).map(|(x, rate)| x * rate);
        let earned: f64 = flows.zip(reward).map(|(flow, &reward)| flow * f64::from(reward)).sum();
        let mean = earned / vector::dot(x, &system.diagonal);
        let b = |start: usize, out: &mut [f64]| {
            let inputs = system.diagonal[start..].iter().zip(&reward[start..]);
            out.iter_mut().zip(inputs).for_each(|(out, (d, &r))| *out = d * (f64::from(r) - mean));
        };
        let task = Task { system, b: Some(&b), budget };
        let outcome = self.iteration.converge(task, &mut self.bias, run, &mut |_, bias, _| {
            let mut residual = system.zeros();
            system.residual(Some(&b), bias, &mut residual);
            let width = if let Some(watched) = &self.watched {
                system.spread(&mut residual);
                spread(residual.iter().zip(watched).filter_map(|(&r, &w)| w.then_some(r)))
            } else {
                spread(residual.iter().zip(system.diagonal.iter()).map(|(r, rate)| r / rate))
            };
            (width + 4.0 * f64::EPSILON * tuckov_htd::dense::max_abs(bias)) / self.resolution
        });
        self.iteration.leave_to_auto();
        outcome
    }
}
