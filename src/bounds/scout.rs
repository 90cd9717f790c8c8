//! A walker that can also be pushed along the enabled moves, whatever their rates.
//!
//! A fault of the model ends a walk with `None`. If it matters, the compiler will meet it too.

use fastrand::Rng;
use tuckov_solvers::Monitor;
use tuckov_solvers::dynamics::Walker;

use super::window::Way;
use crate::compile::increment;
use crate::network::{Command, Expr, Network};
use crate::{Model, simulate};

/// The steps without a new record after which a push tries its next manner, and the manners.
const PATIENCE: usize = 48;
const MANNERS: usize = 4;

pub(super) struct Scout<'a> {
    pub network: &'a Network,
    monitor: &'a Monitor,
    walker: Box<dyn Walker>,
    pub rng: Rng,
    steps: u32,
    /// The work at which every walk ends.
    pub limit: u64,
}

impl<'a> Scout<'a> {
    /// In an initial state, and watching some conditions.
    pub fn new(model: &'a Model, watched: Vec<Expr>, monitor: &'a Monitor) -> Option<Self> {
        let watched: Vec<_> = watched.into_iter().map(|it| (String::new(), it)).collect();
        let walker = simulate::dynamics(model, &watched).ok()?.walker(1).ok()?;
        Some(Self {
            network: model.network(),
            monitor,
            walker,
            rng: Rng::with_seed(2),
            steps: 0,
            limit: u64::MAX,
        })
    }

    pub fn state(&self) -> &[i64] {
        self.walker.state()
    }

    pub fn rate(&self) -> f64 {
        self.walker.observe().0
    }

    pub fn sees(&self, condition: usize) -> bool {
        self.walker.observe().1[condition] != 0.0
    }

    /// In rough nanoseconds, which are the same in every run.
    pub fn work(&self) -> u64 {
        self.walker.work()
    }

    pub fn go_to(&mut self, state: &[i64]) -> Option<()> {
        self.walker.set_state(state).ok()
    }

    pub fn restart(&mut self) -> Option<()> {
        self.walker.restart().ok()
    }

    fn poll(&mut self) -> Option<()> {
        self.steps = self.steps.wrapping_add(1);
        let may_go_on = || self.work() < self.limit && self.monitor.check().is_ok();
        (!self.steps.is_multiple_of(64) || may_go_on()).then_some(())
    }

    /// Takes a move as the chain would. There must be one.
    pub fn step(&mut self) -> Option<()> {
        self.poll()?;
        self.walker.step().ok()
    }

    /// Takes the move of the greatest merit, given its changes and its rate, if there is any move.
    fn take(
        &mut self,
        merit: impl Fn(&[i64], &[(usize, i64)], f64, f64) -> (f64, f64),
    ) -> Option<()> {
        self.poll()?;
        let (mut state, mut chosen) = (self.state().to_vec(), Vec::new());
        let (mut best, rng) = ((f64::NEG_INFINITY, 0.0), &mut self.rng);
        let mut visit = |rate, changes: &[(usize, i64)]| {
            let own = merit(&state, changes, rate, rng.f64());
            if own > best && !changes.is_empty() {
                best = own;
                changes.clone_into(&mut chosen);
            }
        };
        self.walker.moves(&mut visit).ok()?;
        chosen.iter().for_each(|&(var, change)| state[var] += change);
        self.go_to(&state)
    }

    /// Takes some moves, each with the same probability.
    pub fn wander(&mut self, steps: usize) -> Option<()> {
        (0..steps).try_for_each(|_| self.take(|_, _, _, lot| (0.0, lot)))
    }

    /// Climbs until the sum of `height(variable, value)` has risen by `goal`, and tells whether
    /// it has. `lure` ranks the moves that do not rise, and `seen` gets each state of a record.
    fn climb(
        &mut self,
        height: impl Fn(usize, i64) -> i64,
        lure: &[f64],
        goal: i64,
        mut seen: impl FnMut(&[i64]),
    ) -> Option<bool> {
        let total = |state: &[i64]| (0..).zip(state).map(|(var, &it)| height(var, it)).sum::<i64>();
        let (mut record, mut idle) = (total(self.state()), 0);
        let goal = record + goal;
        while record < goal && idle < MANNERS * PATIENCE && self.rate() > 0.0 {
            self.take(|state, changes, rate, lot| {
                let rise = |&(var, by): &(usize, i64)| {
                    height(var, state[var] + by) - height(var, state[var])
                };
                let rise = changes.iter().map(rise).sum::<i64>().signum() as f64;
                match idle / PATIENCE {
                    0 => {
                        let lured = changes.iter().map(|&(var, by)| lure[var] * by as f64);
                        (rise, lured.sum::<f64>() * (1.0 + lot / 8.0) + f64::MIN_POSITIVE * lot)
                    }
                    1 => (rise, rate / -lot.ln()),
                    2 => (rise, lot),
                    _ => (rise.max(0.0), lot),
                }
            })?;
            idle += 1;
            if total(self.state()) > record {
                (record, idle) = (total(self.state()), 0);
                seen(self.state());
            }
        }
        Some(record >= goal)
    }

    /// Pushes a variable to a height, and tells whether it got there.
    pub fn push(&mut self, way: Way, to: i64, seen: impl FnMut(&[i64])) -> Option<bool> {
        let height = |var, value| if var == way.var.index() { way.sign * value } else { 0 };
        self.climb(height, &supplies(self.network, way), to - way.height(self.state()), seen)
    }

    /// Tells whether a way to a state was found.
    pub fn reaches(&mut self, target: &[i64]) -> Option<bool> {
        let nearness = |var: usize, value: i64| -(value - target[var]).abs();
        let goal = -(0..).zip(self.state()).map(|(var, &it)| nearness(var, it)).sum::<i64>();
        self.climb(nearness, &vec![0.0; target.len()], goal, |_| {})
    }
}

/// What each variable is worth for raising one: a third of those that it is turned into.
fn supplies(network: &Network, way: Way) -> Vec<f64> {
    let changes = |commands: &mut dyn Iterator<Item = &Command>| -> Vec<(usize, i64)> {
        let updates = commands.flat_map(|command| &command.updates);
        updates.filter_map(|(var, value)| Some((var.index(), increment(*var, value)?))).collect()
    };
    let mut events = Vec::new();
    for event in network.events() {
        match &event.parts[..] {
            [choices] => events.extend(choices.iter().map(|it| changes(&mut [it].into_iter()))),
            _ => events.push(changes(&mut event.commands())),
        }
    }
    let (mut worth, mut share) = (vec![0.0; network.variables().len()], way.sign as f64);
    worth[way.var.index()] = share;
    loop {
        let serves = |event: &mut Vec<(usize, i64)>| {
            event.iter().any(|&(var, by)| worth[var] * by as f64 > 0.0)
        };
        let found: Vec<_> = events.extract_if(.., serves).flatten().collect();
        if found.is_empty() {
            return worth;
        }
        share = share.abs() / 3.0;
        for (var, _) in found.into_iter().filter(|change| change.1 < 0) {
            worth[var] = if worth[var] == 0.0 { share } else { worth[var] };
        }
    }
}
