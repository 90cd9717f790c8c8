//! Finds families of units that can be permuted in any way without changing the model.
//!
//! Colours suggest the units. Only an exact test of the permutations accepts them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_solvers::Monitor;

use super::colours;
use super::family::Units;
use super::graph::{Graph, Head, Id};
use crate::compile::Groups;
use crate::network::{Expr, Network, Var, View};

/// Units that look alike but are not one family are sorted into at most so many. Each takes
/// a test of every unit.
const MOST_FAMILIES: usize = 16;

/// The tests may take so many steps per step of building the graph, and a few.
const EFFORT: (usize, usize) = (10, 4_000_000);

/// A row of more operands ranges over the units, rather than over the variables of one.
const LONG_ROW: usize = 32;

struct Tester<'a> {
    graph: &'a Graph,
    parents: Vec<Vec<Id>>,
    /// How often each event occurs.
    events: FxHashMap<Id, usize>,
    fixed: FxHashSet<Id>,
    effort: usize,
    monitor: &'a Monitor,
}

/// The families, which share no variable. `None` if there can be none, or the search must stop.
pub(super) fn families(
    network: &Network,
    graph: &Graph,
    events: &[Id],
    fixed: &[Id],
    monitor: &Monitor,
) -> Option<Vec<Units>> {
    let colours = colours::refined(colours::declared(network), graph, events, fixed, monitor)?;
    let mut likes: FxHashMap<u64, usize> = FxHashMap::default();
    colours.iter().for_each(|&colour| *likes.entry(colour).or_default() += 1);
    if likes.len() == colours.len() {
        return None;
    }
    let mut tester = Tester::new(graph, events, fixed, monitor);
    let likes: Vec<usize> = colours.iter().map(|colour| likes[colour]).collect();
    let mut open: Vec<bool> = likes.iter().map(|&count| count > 1).collect();
    let (mut families, mut tried) = (Vec::new(), FxHashSet::default());
    // Small units come first, since they give the fewest counts.
    let labels: Vec<_> = network.variables().iter().map(|it| it.component.as_deref()).collect();
    let guesses: [&dyn Fn() -> Groups; 3] =
        [&|| linked(network, &colours, &|var| likes[var]), &|| Groups::by_labels(&labels), &|| {
            linked(network, &colours, &|var| usize::from(likes[var] > 1) + 1)
        }];
    for guess in guesses {
        monitor.check().ok()?;
        if !open.contains(&true) {
            break;
        }
        let mut candidates: BTreeMap<Vec<u64>, Units> = BTreeMap::new();
        let still_open = |group: Vec<usize>| {
            Vec::from_iter(group.into_iter().filter(|&var| open[var]).map(|var| var as u32))
        };
        for mut unit in guess().into_lists().into_iter().map(still_open).filter(|u| !u.is_empty()) {
            unit.sort_by_key(|&var| colours[var as usize]);
            let roles = unit.iter().map(|&var| colours[var as usize]).collect();
            candidates.entry(roles).or_default().push(unit);
        }
        let fresh = candidates.into_values().filter(|units| tried.insert(units.clone()));
        for family in fresh.flat_map(|units| tester.families(units)) {
            family.iter().flatten().for_each(|&var| open[var as usize] = false);
            families.push(in_declared_order(family));
        }
    }
    families.sort();
    Some(families)
}

fn in_declared_order(mut units: Units) -> Units {
    units.sort_by_key(|unit| unit.iter().min().copied());
    let mut roles: Vec<usize> = (0..units[0].len()).collect();
    roles.sort_by_key(|&role| units[0][role]);
    units.iter().map(|unit| roles.iter().map(|&role| unit[role]).collect()).collect()
}

/// Groups the variables of one `kind` that an event singles out together: each is the only one
/// of its colour that the event changes, or that it reads. Kind 1 is left alone.
fn linked(network: &Network, colours: &[u64], kind: &dyn Fn(usize) -> usize) -> Groups {
    let mut groups = Groups::new(colours.len());
    for event in network.events() {
        let written = event.commands().flat_map(|c| &c.updates).map(|update| update.0).collect();
        let read = event.commands().flat_map(|c| [&c.guard, &c.rate]).flat_map(few_variables);
        let mut firsts = FxHashMap::default();
        for mut variables in [written, read.collect::<Vec<_>>()] {
            variables.sort_unstable_by_key(|var| (colours[var.index()], var.index()));
            variables.dedup();
            for run in variables.chunk_by(|a, b| colours[a.index()] == colours[b.index()]) {
                let var = run[0].index();
                if run.len() == 1 && kind(var) > 1 {
                    groups.join([*firsts.entry(kind(var)).or_insert(var), var]);
                }
            }
        }
    }
    groups
}

/// The variables of an expression outside its long rows of operands, which single out nothing.
fn few_variables(expr: &Expr) -> Vec<Var> {
    let (mut pending, mut found) = (std::collections::VecDeque::from([expr]), Vec::new());
    for _ in 0..4 * LONG_ROW {
        match pending.pop_front().map(|part| part.view()) {
            Some(View::Variable(var)) => found.push(var),
            Some(View::Apply(_, operands)) if operands.len() <= LONG_ROW => {
                pending.extend(operands)
            }
            Some(_) => {}
            None => break,
        }
    }
    found
}

impl<'a> Tester<'a> {
    fn new(graph: &'a Graph, roots: &[Id], fixed: &[Id], monitor: &'a Monitor) -> Self {
        let mut events = FxHashMap::default();
        roots.iter().for_each(|&id| *events.entry(id).or_default() += 1);
        let mut parents = vec![Vec::new(); graph.nodes().len()];
        let fixed: FxHashSet<Id> = fixed.iter().copied().collect();
        for id in (0..parents.len() as Id).rev() {
            if !parents[id as usize].is_empty() || events.contains_key(&id) || fixed.contains(&id) {
                graph.node(id).operands.iter().for_each(|&it| parents[it as usize].push(id));
            }
        }
        Self { graph, parents, events, fixed, effort: EFFORT.0 * graph.work + EFFORT.1, monitor }
    }

    /// One swap and one rotation generate all permutations. If they fail, units are compared in
    /// pairs: swaps with one member generate all permutations too.
    fn families(&mut self, mut units: Units) -> Vec<Units> {
        if units.len() > 2 && self.keeps(&[&units[0], &units[1]]) {
            let all: Vec<&Vec<u32>> = units.iter().collect();
            if self.keeps(&all) {
                return vec![units];
            }
        }
        let mut families = Vec::new();
        for _ in 0..MOST_FAMILIES {
            let Some(pivot) = units.pop() else { break };
            let mut family: Units;
            (family, units) = units.into_iter().partition(|unit| self.keeps(&[&pivot, unit]));
            family.push(pivot);
            families.extend((family.len() > 1).then_some(family));
        }
        families
    }

    /// Whether the model stays the same when each unit takes the place of the next.
    fn keeps(&mut self, units: &[&Vec<u32>]) -> bool {
        if self.monitor.check().is_err() {
            return false;
        }
        let (mut images, mut pending) = (FxHashMap::default(), BinaryHeap::new());
        let node = |var: u32| {
            let found = self.graph.find(Head::Variable(var), Vec::new());
            found.filter(|id| !self.parents[*id as usize].is_empty() || self.fixed.contains(id))
        };
        for (position, unit) in units.iter().enumerate() {
            for (&from, &to) in unit.iter().zip(units[(position + 1) % units.len()]) {
                match (node(from), node(to)) {
                    (Some(from), Some(to)) => {
                        images.insert(from, to);
                        pending.push(Reverse(from));
                    }
                    (None, None) => {}
                    _ => return false,
                }
            }
        }
        // Operands come before their parents, and only what has changed is followed upwards.
        let mut last = None;
        while let Some(Reverse(id)) = pending.pop() {
            if last.replace(id) == Some(id) {
                continue;
            }
            let node = self.graph.node(id);
            let cost = 1 + node.operands.len() + self.parents[id as usize].len();
            self.effort = self.effort.saturating_sub(cost);
            let operands = node.operands.iter().map(|id| *images.get(id).unwrap_or(id)).collect();
            let image = images.get(&id).copied().or_else(|| self.graph.find(node.head, operands));
            let Some(image) = image.filter(|_| self.effort > 0) else { return false };
            if image != id {
                if self.fixed.contains(&id) || self.events.get(&id) != self.events.get(&image) {
                    return false;
                }
                images.insert(id, image);
                pending.extend(self.parents[id as usize].iter().map(|&parent| Reverse(parent)));
            }
        }
        true
    }
}
