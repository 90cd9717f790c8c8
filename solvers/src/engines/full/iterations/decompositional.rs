//! The decompositional method of Bao, Bozkurt, Dayar, Sun and Trivedi (2008).
//!
//! The iterate is the product of local solutions minus a global correction. A Gauss-Seidel step on
//! the correction is one on the iterate, after the old product in it is replaced by the new.

use rustc_hash::FxHashMap;
use tuckov_htd::Sparse;

use super::round::Round;
use crate::engines::full::direct::Gth;
use crate::engines::full::matrix::{Order, Side};
use crate::engines::full::run::Run;
use crate::engines::full::system::System;
use crate::engines::full::vector;
use crate::{Halt, Monitor, StateFunction};

/// The least weight of a state in an aggregated matrix, which keeps that irreducible.
const FLOOR: f64 = 1e-200;
/// The relaxation of the global step. Just below 1, it cannot be periodic.
const OMEGA: f64 = 0.98;
/// The steps after which the residual must have fallen for the local solutions to keep their weight.
const WINDOW: usize = 20;

pub(super) struct Decompositional {
    /// For each component with an irreducible local matrix, its factors and stationary vector.
    locals: Vec<Option<(Gth, Vec<f64>)>>,
    product: Option<Vec<f64>>,
    /// The weight of the change of product: 1, unless the coupling made that diverge.
    weight: f64,
    steps: usize,
    residual: f64,
}

/// Whether every state is reached from the first.
fn spans(matrix: &Sparse) -> bool {
    let (mut seen, mut open) = (vec![false; matrix.rows()], vec![0]);
    while let Some(state) = open.pop() {
        if !std::mem::replace(&mut seen[state], true) {
            open.extend(matrix.row_entries(state).map(|entry| entry.0));
        }
    }
    seen.iter().all(|&seen| seen)
}

impl Decompositional {
    pub(super) fn new(system: &System, run: &mut Run) -> Result<Self, Halt> {
        run.hold(system.len())?;
        let local = |(component, &size): (usize, &usize)| {
            let own = system.generator.moves().iter().filter(|term| term.factors().len() == 1);
            let own = own.filter_map(|term| Some((term.coefficient(), term.factor(component)?)));
            let rates =
                own.flat_map(|(c, f)| f.entries().map(move |(i, j, rate)| (i, j, c * rate)));
            let matrix = Sparse::from_entries(size, size, rates);
            if !spans(&matrix) || !spans(&matrix.transposed()) {
                return Ok(None);
            }
            let factors = Gth::conservative(&matrix, &run.monitor)?;
            let stationary = factors.stationary().0;
            Ok(Some((factors, stationary)))
        };
        let locals = system.generator.sizes().iter().enumerate().map(local);
        let locals = locals.collect::<Result<_, Halt>>()?;
        Ok(Self { locals, product: None, weight: 1.0, steps: 0, residual: f64::INFINITY })
    }

    pub(super) fn run(&mut self, x: &mut [f64], round: &mut Round) -> Result<(), Halt> {
        let system = round.operator.system;
        round.run.borrow(3 * x.len())?;
        let [mut work] = round.vectors()?;
        while round.step() {
            system.residual(None, x, &mut work);
            self.watch(vector::norm_1(&work));
            let solutions = self.local_solutions(system, x, &work, &round.run.monitor)?;
            let product = StateFunction::product_of(system.generator.sizes(), solutions);
            let mut product = system.layout.values(&product);
            work.copy_from_slice(x);
            if vector::normalize(&mut product) {
                vector::axpy(self.weight, &product, &mut work);
                vector::axpy(-self.weight, self.product.as_deref().unwrap_or(x), &mut work);
                self.product = Some(product);
            }
            system.relax(Order::Ascending, OMEGA, None, &work, x);
            vector::map(x, f64::abs);
            vector::normalize(x);
        }
        Ok(())
    }

    fn watch(&mut self, residual: f64) {
        if self.steps.is_multiple_of(WINDOW) {
            if residual > 0.95 * self.residual && self.steps > WINDOW {
                self.weight /= 2.0;
            }
            self.residual = residual;
        }
        self.steps += 1;
    }

    fn local_solutions(
        &self,
        system: &System,
        x: &[f64],
        residual: &[f64],
        monitor: &Monitor,
    ) -> Result<Vec<(usize, Vec<f64>)>, Halt> {
        let (marginals, imbalances) =
            (system.layout.marginals(x), system.layout.marginals(residual));
        let solve = |(component, (marginal, mut change)): (usize, (Vec<f64>, Vec<f64>))| {
            let Some((factors, stationary)) = &self.locals[component] else {
                return Ok((component, aggregated_solution(system, component, x, monitor)?));
            };
            // The marginal's imbalance is what the local equations lack with the synchronized
            // flows on their right-hand side.
            factors.solve(Side::Left, &mut change);
            let excess: f64 = change.iter().sum();
            let entries = marginal.iter().zip(change).zip(stationary);
            let entries = entries.map(|((m, change), s)| (m + change - excess * s).abs());
            Ok((component, entries.collect()))
        };
        marginals.into_iter().zip(imbalances).enumerate().map(solve).collect()
    }
}

/// The stationary vector of a component whose rates are averaged over the others by `x`.
fn aggregated_solution(
    system: &System,
    component: usize,
    x: &[f64],
    monitor: &Monitor,
) -> Result<Vec<f64>, Halt> {
    let locals = system.layout.locals(component);
    let size = system.generator.sizes()[component];
    let mut masses = vec![0.0; size];
    locals.iter().zip(x).for_each(|(&local, x)| masses[local as usize] += x.max(FLOOR));
    let mut flows = FxHashMap::<_, f64>::default();
    system.rates.for_each(|to, from, rate| {
        if locals[from] != locals[to] {
            let pair = (locals[from] as usize, locals[to] as usize);
            *flows.entry(pair).or_default() += rate * x[from].max(FLOOR);
        }
    });
    let absent = (0..size).filter(|&local| masses[local] == 0.0);
    let used: Vec<_> = (0..size).filter(|&local| masses[local] > 0.0).collect();
    let place = |local: usize| used.partition_point(|&other| other < local);
    let rates = flows.iter().map(|(&(i, j), flow)| (place(i), place(j), flow / masses[i]));
    let matrix = Sparse::from_entries(used.len(), used.len(), rates);
    let mut solution = Gth::conservative(&matrix, monitor)?.stationary().0;
    absent.for_each(|local| solution.insert(local, 0.0));
    Ok(solution)
}
