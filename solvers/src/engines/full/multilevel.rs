//! Multilevel aggregation over the components, after Buchholz and Dayar (2004).
//!
//! Each level merges local states of some components, those joined by the fastest rates first,
//! so slow moves survive to the coarse levels, where they are solved for exactly. No step
//! subtracts, so nearly decomposable chains lose no digits.

use rustc_hash::FxHashMap;

use super::matrix::{Order, Rates, Side, Sweep};
use super::system::{System, relax};
use super::vector::{self, noise};
use super::{direct::Gth, run::Run};
use crate::{Cycle, Halt, Monitor};

/// The most states of the level that is solved directly.
const COARSEST: usize = 64;
/// The least factor by which a level is smaller than the one before.
const COARSENING: f64 = 3.0;
/// Rates within this factor of the fastest count as fast.
const FAST: f64 = 0.05;
/// The relaxation of the smoother. Below 1, it cannot be periodic.
const OMEGA: f64 = 0.95;
/// The least probability, which keeps every level irreducible.
const FLOOR: f64 = 1e-280;

/// A coarse chain, with the state of it that each state of the finer one belongs to.
struct Level {
    groups: Vec<u32>,
    rates: Rates,
    diagonal: Vec<f64>,
    masses: Vec<f64>,
    x: Vec<f64>,
    scratch: Vec<f64>,
}

pub(crate) struct Multilevel {
    levels: Vec<Level>,
    scratch: Vec<f64>,
    visits: usize,
}

/// The classes into which the local states of a component have been merged so far.
struct Classes {
    of: Vec<usize>,
    /// The rates between classes, with a local state of each, by decreasing rate.
    edges: Vec<(f64, usize, usize)>,
}

impl Classes {
    fn all(system: &System) -> Vec<Self> {
        let apart = |&size: &usize| Self { of: (0..size).collect(), edges: Vec::new() };
        let mut all: Vec<_> = system.generator.sizes().iter().map(apart).collect();
        for term in system.generator.moves() {
            let largest = |f: &tuckov_htd::Sparse| f.entries().map(|e| e.2).fold(0.0, f64::max);
            let rate = term.factors().iter().fold(term.coefficient(), |r, f| r * largest(&f.1));
            for (mode, factor) in term.factors() {
                let others = rate / largest(factor);
                let moves = factor.entries().filter(|entry| entry.0 != entry.1);
                all[*mode].edges.extend(moves.map(|(from, to, rate)| (others * rate, from, to)));
            }
        }
        all.iter_mut().for_each(|classes| classes.edges.sort_by(|a, b| b.0.total_cmp(&a.0)));
        all
    }

    /// Merges pairs of classes that a rate of at least `least` joins. A class that finds no free
    /// partner joins a pair.
    fn merge(&mut self, least: f64) {
        let mut into: Vec<Option<usize>> = vec![None; self.of.len()];
        for pairing in [true, false] {
            for &(_, from, to) in self.edges.iter().take_while(|edge| edge.0 >= least) {
                let (a, b) = (self.of[from], self.of[to]);
                match (into[a], into[b]) {
                    (None, None) => (into[a], into[b]) = (Some(a), Some(a)),
                    (None, taken) | (taken, None) if !pairing => {
                        (into[a], into[b]) = (taken, taken)
                    }
                    _ => {}
                }
            }
        }
        self.of.iter_mut().for_each(|class| *class = into[*class].unwrap_or(*class));
        self.edges.retain(|edge| self.of[edge.1] != self.of[edge.2]);
    }
}

/// Merges local states, a component at a time, and tells which states fall together.
struct Coarsener<'a> {
    system: &'a System,
    classes: Vec<Classes>,
    /// For each state of the latest level, one of the finest level in it, and a hash of its
    /// classes. A collision would only merge two more states.
    states: Vec<(u32, u64)>,
    turn: usize,
}

fn hash(component: usize, class: usize) -> u64 {
    noise(((component as u64) << 32) + class as u64).to_bits().wrapping_mul(0x2545_f491_4f6c_dd1d)
}

impl<'a> Coarsener<'a> {
    fn new(system: &'a System) -> Self {
        let mut states: Vec<_> = (0..system.len() as u32).map(|state| (state, 0u64)).collect();
        system.layout.for_each_run(|component, local, run| {
            let hash = hash(component, local);
            states[run].iter_mut().for_each(|state| state.1 = state.1.wrapping_add(hash));
        });
        Self { system, classes: Classes::all(system), states, turn: 0 }
    }

    /// Merges within the next component that has a fast rate left. False if none has any.
    fn merge(&mut self) -> bool {
        let fastest = |classes: &Classes| classes.edges.first().map_or(-1.0, |edge| edge.0);
        let least = FAST * self.classes.iter().map(fastest).fold(0.0, f64::max);
        let count = self.classes.len();
        let mut turns = (1..=count).map(|step| (self.turn + count - step) % count);
        let Some(component) = turns.find(|&c| fastest(&self.classes[c]) >= least) else {
            return false;
        };
        self.turn = component;
        let classes = &mut self.classes[component];
        let old = classes.of.clone();
        classes.merge(least);
        let change = |(&old, &new)| hash(component, new).wrapping_sub(hash(component, old));
        let changes: Vec<u64> = old.iter().zip(&classes.of).map(change).collect();
        let locals = self.system.layout.locals(component);
        for (state, hash) in &mut self.states {
            *hash = hash.wrapping_add(changes[locals[*state as usize] as usize]);
        }
        true
    }

    /// The coarse state of each state of the latest level, and how many there are.
    fn coarsen(&mut self) -> (Vec<u32>, usize) {
        let finer = self.states.len();
        let mut groups: Vec<u32> = (0..finer as u32).collect();
        while self.states.len() > COARSEST
            && self.states.len() as f64 * COARSENING > finer as f64
            && self.merge()
        {
            let (mut numbers, mut coarse) = (FxHashMap::default(), Vec::new());
            let number = |&state: &(u32, u64)| {
                *numbers.entry(state.1).or_insert_with(|| {
                    coarse.push(state);
                    coarse.len() as u32 - 1
                })
            };
            let merged: Vec<u32> = self.states.iter().map(number).collect();
            groups.iter_mut().for_each(|group| *group = merged[*group as usize]);
            self.states = coarse;
        }
        (groups, self.states.len())
    }
}

impl Level {
    fn new(finer: &Rates, groups: Vec<u32>, size: usize) -> Self {
        let rates = Rates::sparse(size, |add| {
            finer.for_each(|to, from, _| {
                if groups[to] != groups[from] {
                    add(groups[to] as usize, groups[from] as usize, 1.0);
                }
            });
        });
        let [diagonal, masses, x, scratch] = std::array::from_fn(|_| vec![0.0; size]);
        Self { groups, rates, diagonal, masses, x, scratch }
    }

    /// Averages the finer rates with the weights `x`, which become shares within their groups.
    fn aggregate(&mut self, finer: &Rates, x: &mut [f64]) {
        let group = |state: usize| self.groups[state] as usize;
        self.masses.fill(0.0);
        x.iter().enumerate().for_each(|(state, x)| self.masses[group(state)] += x);
        x.iter_mut().enumerate().for_each(|(state, x)| *x /= self.masses[group(state)]);
        let matrix = self.rates.as_sparse_mut().expect("coarse levels are sparse");
        (0..matrix.rows()).for_each(|row| matrix.row_mut(row).1.fill(0.0));
        self.diagonal.fill(f64::MIN_POSITIVE);
        finer.for_each(|to, from, rate| {
            if group(to) != group(from) {
                let (sources, rates) = matrix.row_mut(group(to));
                rates[sources.partition_point(|&source| source < self.groups[from])] +=
                    rate * x[from];
                self.diagonal[group(from)] += rate * x[from];
            }
        });
        self.x.copy_from_slice(&self.masses);
    }
}

/// A chain of any level, for a cycle.
struct Stage<'a> {
    rates: &'a Rates,
    diagonal: &'a [f64],
    x: &'a mut [f64],
    scratch: &'a mut [f64],
}

impl Stage<'_> {
    fn smooth(&mut self) {
        let forth = Sweep { omega: OMEGA, ..Sweep::from(Order::Ascending, self.x) };
        relax(self.rates, self.diagonal, forth, None, self.scratch);
        let back = Sweep { omega: OMEGA, ..Sweep::from(Order::Descending, self.scratch) };
        relax(self.rates, self.diagonal, back, None, self.x);
        let factor = vector::sum(self.x).recip();
        vector::map(self.x, |x| (x * factor).max(FLOOR));
    }

    /// Recurses once per level, of which there are at most 20.
    fn cycle(
        &mut self,
        levels: &mut [Level],
        visits: usize,
        monitor: &Monitor,
    ) -> Result<(), Halt> {
        let Some((level, coarser)) = levels.split_first_mut() else {
            let factors = Gth::conservative(&self.rates.outgoing(Side::Left), monitor)?;
            if let (solution, ..f64::INFINITY) = factors.stationary() {
                vector::update(self.x, &solution, |_, value| value.max(FLOOR));
            }
            return Ok(());
        };
        self.smooth();
        level.aggregate(self.rates, self.x);
        let Level { rates, diagonal, x, scratch, .. } = level;
        let mut stage = Stage { rates, diagonal, x, scratch };
        let times = if coarser.is_empty() { 1 } else { visits };
        let outcome = (0..times).try_for_each(|_| stage.cycle(coarser, visits, monitor));
        self.x.iter_mut().zip(&level.groups).for_each(|(x, &group)| *x *= level.x[group as usize]);
        self.smooth();
        outcome
    }
}

impl Multilevel {
    /// The levels for the left side of an irreducible chain.
    pub(crate) fn new(system: &System, cycle: Cycle, run: &mut Run) -> Result<Self, Halt> {
        run.hold(system.len())?;
        run.borrow(8 * system.len() + system.rates.nonzeros() * 3 / 2)?;
        let (mut coarsener, mut levels) = (Coarsener::new(system), Vec::<Level>::new());
        loop {
            run.monitor.check()?;
            let (groups, size) = coarsener.coarsen();
            if size == groups.len() {
                let visits = if cycle == Cycle::W { 2 } else { 1 };
                return Ok(Self { levels, scratch: system.zeros(), visits });
            }
            let finer = levels.last().map_or(&system.rates, |level| &level.rates);
            let level = Level::new(finer, groups, size);
            run.hold(level.rates.doubles() + 4 * size + level.groups.len() / 2)?;
            levels.push(level);
        }
    }

    pub(crate) fn cycle(
        &mut self,
        system: &System,
        x: &mut [f64],
        monitor: &Monitor,
    ) -> Result<(), Halt> {
        let (rates, diagonal) = (&system.rates, &system.diagonal[..]);
        let mut stage = Stage { rates, diagonal, x, scratch: &mut self.scratch };
        stage.cycle(&mut self.levels, self.visits, monitor)
    }
}
