//! One path through a network: Gillespie's direct method, with immediate events.

use std::sync::Arc;

use fastrand::Rng;
use tuckov_solvers::dynamics::{Fault, Visitor, Walker};

use super::choices::Choices;
use super::circuit::{Pool, Values};
use super::model::{Flaw, Model};

/// The most immediate events in a row.
const MOST_FIRINGS: usize = 500_000;
/// Rough nanoseconds of a step and of a listed move, besides the work of the circuit.
const STEP_WORK: u64 = 25;
const MOVE_WORK: u64 = 15;

pub struct Path {
    model: Arc<Model>,
    at: Position,
}

struct Position {
    state: Vec<i64>,
    values: Values,
    rate: f64,
    measures: Vec<f64>,
    rng: Rng,
    /// The changes of the event that is firing.
    changes: Vec<(usize, i64)>,
    /// While moves are listed: the choices, the changes so far, and the counted events that fired.
    choices: Choices,
    trail: Vec<(usize, i64)>,
    fired: Vec<usize>,
}

impl Path {
    pub fn new(model: Arc<Model>, seed: u64) -> Result<Self, Fault> {
        let at = Position {
            state: model.network.variables().iter().map(|it| it.initial_value()).collect(),
            values: model.program.initial.clone(),
            rate: 0.0,
            measures: vec![0.0; model.program.measures.len()],
            rng: Rng::with_seed(seed),
            changes: Vec::new(),
            choices: Choices::default(),
            trail: Vec::new(),
            fired: Vec::new(),
        };
        let mut path = Self { model, at };
        path.restart()?;
        Ok(path)
    }

    #[inline]
    fn run(
        &mut self,
        work: impl FnOnce(&mut Position, &Model) -> Result<(), Flaw>,
    ) -> Result<(), Fault> {
        work(&mut self.at, &self.model).map_err(|flaw| self.model.explain(flaw, &self.at.state))
    }
}

impl Walker for Path {
    fn state(&self) -> &[i64] {
        &self.at.state
    }

    fn set_state(&mut self, state: &[i64]) -> Result<(), Fault> {
        self.run(|at, model| {
            at.go_to(model, state);
            at.arrive(model)
        })
    }

    fn restart(&mut self) -> Result<(), Fault> {
        self.run(|at, model| {
            let start = model.starts.draw(&mut at.rng).ok_or(Flaw::NoStart)?;
            at.go_to(model, &start);
            at.vanish::<false>(model)?;
            at.arrive(model)
        })
    }

    fn observe(&self) -> (f64, &[f64]) {
        (self.at.rate, &self.at.measures)
    }

    fn step(&mut self) -> Result<(), Fault> {
        self.run(|at, model| {
            at.values.work += STEP_WORK;
            at.collect::<false>(model, model.program.timed)?;
            at.apply(model);
            at.vanish::<false>(model)?;
            at.arrive(model)
        })
    }

    fn moves(&mut self, visit: Visitor) -> Result<(), Fault> {
        self.run(|at, model| at.list(model, &mut |rate, changes, _| visit(rate, changes)))
    }

    fn work(&self) -> u64 {
        self.at.values.work
    }
}

type Outcome<'a> = &'a mut dyn FnMut(f64, &[(usize, i64)], &[usize]);

impl Position {
    fn go_to(&mut self, model: &Model, state: &[i64]) {
        let changes = state.iter().zip(&self.state).map(|(new, old)| new - old).enumerate();
        self.changes.extend(changes.filter(|change| change.1 != 0));
        self.apply(model);
    }

    /// Chooses a slot of a pool, at random or as the listing goes, and notes its changes.
    #[inline]
    fn collect<const LISTING: bool>(&mut self, model: &Model, pool: Pool) -> Result<(), Flaw> {
        let values = &self.values;
        let listed = LISTING.then(|| self.choices.choose(values.rates(pool), values.total(pool)));
        let leaf = listed.flatten().unwrap_or_else(|| values.select(pool, &mut self.rng));
        let action = &model.program.actions[pool.first + leaf];
        for update in &action.updates {
            let value = values.nodes[update.node] + update.offset;
            let whole = value as i64;
            if value < update.range.0 || value > update.range.1 || whole as f64 != value {
                return Err(Flaw::Event);
            } else if whole != self.state[update.var] {
                self.changes.push((update.var, whole - self.state[update.var]));
            }
        }
        for (var, matrix) in &action.matrices {
            let (targets, weights) = matrix.row(self.state[*var] as usize);
            let total = weights.iter().sum();
            let listed = LISTING.then(|| self.choices.choose(weights, total)).flatten();
            let column = listed.unwrap_or_else(|| {
                let (mut rest, mut column) = (self.rng.f64() * total, 0);
                for (index, weight) in weights.iter().enumerate().filter(|it| *it.1 > 0.0) {
                    column = if rest >= 0.0 { index } else { column };
                    rest -= weight;
                }
                column
            });
            self.changes.push((*var, i64::from(targets[column]) - self.state[*var]));
        }
        self.fired.extend(action.counted.filter(|_| LISTING));
        action.pools.iter().try_for_each(|&pool| self.collect::<LISTING>(model, pool))
    }

    #[inline]
    fn apply(&mut self, model: &Model) {
        for &(var, change) in &self.changes {
            self.state[var] += change;
            self.values.add(&model.program.circuit, var, change as f64);
        }
        self.changes.clear();
        self.values.settle(&model.program.circuit);
    }

    /// Fires immediate events until time passes.
    #[inline]
    fn vanish<const LISTING: bool>(&mut self, model: &Model) -> Result<(), Flaw> {
        for _ in 0..MOST_FIRINGS {
            let mut pools = model.program.immediate.iter();
            let Some(&pool) = pools.find(|&&pool| self.values.total(pool) != 0.0) else {
                return Ok(());
            };
            if !self.values.total(pool).is_finite() {
                return Err(Flaw::Event);
            }
            self.collect::<LISTING>(model, pool)?;
            if LISTING {
                self.trail.extend_from_slice(&self.changes);
            }
            self.apply(model);
        }
        Err(Flaw::Timeless(MOST_FIRINGS))
    }

    /// Reads off the total rate and the measures.
    #[inline]
    fn arrive(&mut self, model: &Model) -> Result<(), Flaw> {
        let program = &model.program;
        self.rate = self.values.total(program.timed);
        if !self.rate.is_finite() {
            return Err(Flaw::Event);
        } else if !program.counted.is_empty() {
            self.count_firings(model)?;
        }
        for (index, (value, &node)) in self.measures.iter_mut().zip(&program.measures).enumerate() {
            *value = self.values.nodes[node];
            if !value.is_finite() {
                return Err(Flaw::Measure(index, *value));
            }
        }
        Ok(())
    }

    /// Finds the throughputs of immediate events: how often they follow the moves from here.
    fn count_firings(&mut self, model: &Model) -> Result<(), Flaw> {
        let program = &model.program;
        let mut rates = vec![0.0; program.counted.len()];
        self.list(model, &mut |rate, _, fired| fired.iter().for_each(|&it| rates[it] += rate))?;
        for (&node, rate) in program.counted.iter().zip(rates) {
            self.values.set(&program.circuit, node, rate);
        }
        self.values.settle(&program.circuit);
        Ok(())
    }

    fn list(&mut self, model: &Model, visit: Outcome) -> Result<(), Flaw> {
        self.choices.begin();
        let mut more = self.rate > 0.0;
        while more {
            self.values.work += MOVE_WORK;
            self.collect::<true>(model, model.program.timed)?;
            if model.program.immediate.is_empty() {
                visit(self.rate * self.choices.probability, &self.changes, &[]);
                self.changes.clear();
            } else {
                self.trail.clone_from(&self.changes);
                self.apply(model);
                self.vanish::<true>(model)?;
                self.trail.sort_unstable();
                self.trail.dedup_by(|later, first| {
                    first.1 += if later.0 == first.0 { later.1 } else { 0 };
                    later.0 == first.0
                });
                self.trail.retain(|change| change.1 != 0);
                visit(self.rate * self.choices.probability, &self.trail, &self.fired);
                self.fired.clear();
                self.changes.extend(self.trail.iter().map(|&(var, change)| (var, -change)));
                self.apply(model);
            }
            more = self.choices.again();
        }
        Ok(())
    }
}
