//! A model in which each family of units has become one counting component.

use num_bigint::BigUint;
use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_solvers::sets::saturation::with_stack;
use tuckov_solvers::{Limits, Monitor, Status};

use super::counts::{Counts, Homes};
use super::family::{Family, Way};
use super::graph::Graph;
use super::lower::Lowering;
use super::moves::Move;
use crate::compile::Compiled;
use crate::network::{Command, Event, Expr, Network, Var, Variable};

/// The mean of one measure may take so many steps per step of reading it, and a few.
const EFFORT: (usize, usize) = (50, 2_000_000);

pub(crate) struct Counting {
    source: Network,
    network: Network,
    families: Vec<Family>,
    /// The parameters and events that keep their names.
    kept: Vec<String>,
    /// What each variable of the source, and then each count, is in the counted network.
    variables: Vec<Option<Var>>,
}

/// An expression over the counted network.
pub(crate) struct Translation {
    pub expr: Expr,
    /// Whether it is a mean over the units, of an expression that reads single ones.
    pub averaged: bool,
}

impl Counting {
    pub(super) fn new(source: &Network, kept: &[String], counts: &Counts, moves: &[Move]) -> Self {
        let mut network = source.with_parameters_only();
        let own = source.variables().iter().zip(0..);
        let mut variables: Vec<_> = own
            .map(|(it, var)| {
                counts.homes.unit(var).is_none().then(|| network.add_variable(it.clone()))
            })
            .collect();
        let members = members(source);
        for family in counts.families {
            let (size, component) = (family.units.len() as i64, home(source, &members, family));
            for (state, values) in family.states.iter().enumerate() {
                let names = family.units[0].iter().map(|&v| &source.variables()[v as usize].name);
                let values: Vec<_> = names.zip(values).map(|(a, b)| format!("{a}={b}")).collect();
                let count = Variable::int(format!("count({})", values.join(","))).range(0, size);
                let count = count.init(if state == 0 { size } else { 0 }).component(&component);
                variables.push(Some(network.add_variable(count)));
            }
        }
        let var = |index: u32| variables[index as usize].expect("no move reads a unit");
        let mut known = FxHashMap::default();
        let mut command = |way: &Way| {
            let mut raise = |id| counts.graph.raise(id, &|index| var(index).into(), &mut known);
            let command = Command::new(raise(way.rate)).when(raise(way.guard));
            let updates = way.updates.iter().map(|&(index, value)| (var(index), raise(value)));
            Command { updates: updates.collect(), ..command }
        };
        for Move { origin, parts } in moves {
            let Event { name, priority, .. } = &source.events()[*origin];
            let parts = parts.iter().map(|part| part.iter().map(&mut command).collect()).collect();
            network.add_event(Event { priority: *priority, ..Event::synchronized(name, parts) });
        }
        // An event that never occurs may still be asked about.
        let mut lost: FxHashSet<&String> = kept.iter().collect();
        network.events().iter().for_each(|event| _ = lost.remove(&event.name));
        for event in source.events().iter().filter(|event| lost.contains(&event.name)) {
            network.add_timed(&event.name, Command::new(1).when(false));
        }
        let (families, kept) = (counts.families.to_vec(), kept.to_vec());
        Self { source: source.clone(), network, families, kept, variables }
    }

    pub fn source(&self) -> &Network {
        &self.source
    }

    pub fn network(&self) -> &Network {
        &self.network
    }

    pub fn families(&self) -> &[Family] {
        &self.families
    }

    pub fn kept(&self) -> &[String] {
        &self.kept
    }

    /// The name of a family.
    pub fn name(&self, family: &Family) -> String {
        name(&self.source, &members(&self.source), family)
    }

    /// The position of the first count among the variables of the counted network.
    pub fn first_count(&self) -> usize {
        self.network.variables().len() - (self.variables.len() - self.source.variables().len())
    }

    /// The counts of each family.
    pub fn counts(&self) -> impl Iterator<Item = (&Family, Vec<Var>)> {
        let mut counts = self.variables[self.source.variables().len()..].iter().flatten().copied();
        self.families.iter().map(move |it| (it, counts.by_ref().take(it.states.len()).collect()))
    }

    /// What a variable of the source has become, unless it belongs to a unit.
    pub fn variable(&self, var: Var) -> Option<Var> {
        self.variables[var.index()]
    }

    /// An expression with the same mean as one over the source. `None` if that is too long.
    pub fn translate(&self, expr: &Expr) -> Option<Translation> {
        let monitor = Monitor::new(Limits::default());
        self.translate_all(std::slice::from_ref(expr), &monitor).ok()?.pop()?
    }

    /// The same for many expressions, which share their common work.
    pub fn translate_all(
        &self,
        exprs: &[Expr],
        monitor: &Monitor,
    ) -> Result<Vec<Option<Translation>>, Status> {
        let units: usize = self.families.iter().map(|family| family.units.len()).sum();
        // A mean recurses a few times for each unit, within an expression of limited depth.
        with_stack(4 * units + 200, || {
            let mut graph = Graph::new();
            let mut lowering = Lowering::new(&mut graph, &self.source, &self.kept);
            let ids: Vec<_> = exprs.iter().map(|expr| lowering.expr(expr)).collect();
            let effort = EFFORT.0 * graph.work + EFFORT.1;
            let homes = Homes::new(&self.families, &self.source);
            let mut counts = Counts::new(&mut graph, &self.families, &homes);
            let var = |index: u32| self.variables[index as usize].expect("no unit is left").into();
            let mut raised = FxHashMap::default();
            let mut translate = |id: Option<_>| {
                let (limit, gathered) = (counts.graph.work + effort, counts.gather(id?));
                let mean = counts.mean(gathered, &[], limit)?;
                let expr = counts.graph.raise(mean, &var, &mut raised);
                Some(Translation { expr, averaged: mean != gathered })
            };
            ids.into_iter().map(|id| monitor.check().map(|()| translate(id))).collect()
        })?
    }

    /// The number of states of the source: each counted state stands for all its arrangements.
    pub fn source_states(&self, compiled: &Compiled) -> BigUint {
        let (states, counts) =
            (compiled.states(), self.first_count()..self.network.variables().len());
        let mut below = vec![BigUint::from(1u32)];
        for (level, component) in compiled.components().iter().enumerate().rev() {
            let slots = component.variables().iter().enumerate();
            let slots = slots.filter(|(_, var)| counts.contains(&var.index()));
            let start = |var: &Var| self.network.variables()[var.index()].initial_value() as u64;
            let mut now: Vec<(usize, u64)> = slots.map(|(slot, var)| (slot, start(var))).collect();
            // Neighbouring local states differ little, and so do their multinomial coefficients.
            let mut arrangements = BigUint::from(1u32);
            let mut sums = vec![BigUint::ZERO; states.width(level)];
            for (node, sum) in sums.iter_mut().enumerate() {
                for &(local, child) in states.edges(level, node) {
                    let next = |slot: usize| component.value(local as usize, slot) as u64;
                    for &(slot, count) in &now {
                        (next(slot) + 1..=count).for_each(|factor| arrangements *= factor);
                    }
                    for (slot, count) in &mut now {
                        (*count + 1..=next(*slot)).for_each(|divisor| arrangements /= divisor);
                        *count = next(*slot);
                    }
                    *sum += &arrangements * &below[child as usize];
                }
            }
            below = sums;
        }
        below.swap_remove(0)
    }
}

/// The number of variables of each declared component.
type Members<'a> = FxHashMap<&'a Option<String>, usize>;

fn members(network: &Network) -> Members<'_> {
    let mut members = Members::default();
    network.variables().iter().for_each(|it| *members.entry(&it.component).or_default() += 1);
    members
}

/// The component of a family's counts. Units within one of several components stay there.
fn home(network: &Network, members: &Members, family: &Family) -> String {
    let component = |var: &u32| &network.variables()[*var as usize].component;
    let first = component(&family.units[0][0]);
    let inside = family.units.iter().flatten().all(|var| component(var) == first);
    first
        .clone()
        .filter(|_| inside && members.len() > 1)
        .unwrap_or_else(|| name(network, members, family))
}

/// `first..last`, by the units' components if those are their own, else by their first variables.
fn name(network: &Network, members: &Members, family: &Family) -> String {
    let ends = [&family.units[0], &family.units[family.units.len() - 1]];
    let [first, last] = ends.map(|unit| &network.variables()[unit[0] as usize]);
    let owners = members[&first.component];
    match (&first.component, &last.component) {
        (Some(first), Some(last)) if first != last && owners == ends[0].len() => {
            format!("{first}..{last}")
        }
        _ => format!("{}..{}", first.name, last.name),
    }
}
