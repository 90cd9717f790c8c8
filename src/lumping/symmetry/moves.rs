//! The events of a model, rewritten as moves of counts.
//!
//! An event that involves a few units is split by their states. Given the counts, each case holds
//! with a known probability, and the lumped rate is the mean over the cases.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use tuckov_solvers::Monitor;

use super::counts::{Counts, State, Unit};
use super::family::{Parts, Way, parts, ways};
use super::graph::{Head, Id, ZERO};
use crate::network::Op;

/// The most units that one event may single out. Each is a level of recursion.
const MOST_UNITS: usize = 256;

/// One event may take so many steps per step of building the graph, and a few.
const EFFORT: (usize, usize) = (20, 100_000);

/// The state of a unit, and its next one unless that is out of range.
type Step = (State, Option<usize>);

/// An event over counts, and the position of an event that it stands for.
pub(super) struct Move {
    pub origin: usize,
    pub parts: Parts,
}

/// The moves of all events, and the families whose units affect each other or the rest.
pub(super) struct Moves {
    pub moves: Vec<Move>,
    pub coupled: Vec<bool>,
    /// The number of moves in which each family takes part.
    pub involved: Vec<usize>,
    /// Whether its units ever move singly. Otherwise they stay alike, and counting gains nothing.
    pub parting: Vec<bool>,
}

struct Splitter<'a, 'b> {
    counts: &'a mut Counts<'b>,
    monitor: &'a Monitor,
    limit: usize,
    origin: usize,
    head: Head,
    /// How often each case has occurred, and in which event first.
    cases: FxHashMap<(Head, Way, Vec<Step>), (usize, usize)>,
    moves: Vec<Move>,
    /// The family of the unit that was singled out last.
    latest: usize,
}

/// Fails with a family that some event treats in too many ways, or with any if it must stop.
pub(super) fn rewrite(
    counts: &mut Counts,
    events: &[Id],
    monitor: &Monitor,
) -> Result<Moves, usize> {
    let effort = EFFORT.0 * counts.graph.work + EFFORT.1;
    let (cases, moves) = Default::default();
    let mut splitter =
        Splitter { counts, monitor, limit: 0, origin: 0, head: Head::Set, cases, moves, latest: 0 };
    for (origin, &event) in events.iter().enumerate() {
        monitor.check().map_err(|_| splitter.latest)?;
        let graph = &splitter.counts.graph;
        (splitter.origin, splitter.head) = (origin, graph.node(event).head);
        splitter.limit = graph.work + effort;
        let parts = parts(graph, event);
        let parts = splitter.mapped(parts, &mut |counts, id| counts.gather(id));
        if let Some(parts) = parts {
            let parts = super::broadcast::counted(splitter.counts, parts);
            splitter.split_choices(parts).ok_or(splitter.latest)?;
        }
    }
    Ok(splitter.finish())
}

impl Splitter<'_, '_> {
    /// Changes each expression, and drops what cannot fire. `None` if the event cannot.
    fn mapped(
        &mut self,
        mut parts: Parts,
        map: &mut dyn FnMut(&mut Counts, Id) -> Id,
    ) -> Option<Parts> {
        for part in &mut parts {
            part.retain_mut(|way| {
                way.guard = map(self.counts, way.guard);
                if way.guard != ZERO {
                    way.rate = map(self.counts, way.rate);
                    way.updates.iter_mut().for_each(|update| update.1 = map(self.counts, update.1));
                }
                way.guard != ZERO && way.rate != ZERO
            });
        }
        parts.iter().all(|part| !part.is_empty()).then_some(parts)
    }

    /// The commands of a part may each belong to another unit, so they are taken one by one.
    fn split_choices(&mut self, mut parts: Parts) -> Option<()> {
        let longest = (0..parts.len()).max_by_key(|&position| parts[position].len());
        let Some(longest) = longest.filter(|_| self.next_unit(&parts, &[]).is_some()) else {
            return self.record(parts, &[]);
        };
        for way in std::mem::take(&mut parts[longest]) {
            parts[longest] = vec![way];
            self.split(parts.clone(), &mut Vec::new())?;
        }
        Some(())
    }

    fn split(&mut self, parts: Parts, known: &mut Vec<(Unit, usize)>) -> Option<()> {
        let Some(unit) = self.next_unit(&parts, known) else { return self.record(parts, known) };
        self.latest = unit.0;
        self.monitor.check().ok()?;
        if known.len() == MOST_UNITS || self.counts.graph.work > self.limit {
            return None;
        }
        let families = self.counts.families;
        for state in 0..families[unit.0].states.len() {
            known.push((unit, state));
            let mut values: Vec<_> =
                known.iter().flat_map(|&((f, unit), s)| families[f].values(unit, s)).collect();
            values.sort_unstable();
            // With one unit known, a comparison of it with all others ranges over those alone.
            let mut results = FxHashMap::default();
            let case = self.mapped(parts.clone(), &mut |counts, id| {
                let id = counts.graph.substitute(id, &values, &mut results);
                let id = counts.gather(id);
                counts.graph.substitute(id, &values, &mut results)
            });
            if let Some(case) = case {
                self.split(case, known)?;
            }
            known.pop();
        }
        Some(())
    }

    /// A unit that the event changes, or else one that it reads.
    fn next_unit(&mut self, parts: &Parts, known: &[(Unit, usize)]) -> Option<Unit> {
        let all = || parts.iter().flatten();
        let mut written =
            all().flat_map(|way| &way.updates).filter_map(|u| self.counts.homes.unit(u.0));
        let written = written.find(|unit| known.iter().all(|other| other.0 != *unit));
        written.or_else(|| {
            let mut exprs = all().flat_map(Way::expressions);
            exprs.find_map(|id| self.counts.units(id).first().copied())
        })
    }

    fn record(&mut self, parts: Parts, known: &[(Unit, usize)]) -> Option<()> {
        if known.is_empty() {
            self.moves.push(Move { origin: self.origin, parts });
            return Some(());
        }
        for mut way in ways(self.counts.graph, &parts, &[])? {
            let mut steps = Vec::new();
            for &((number, unit), state) in known {
                self.latest = number;
                let family = &self.counts.families[number];
                let values = family.after(self.counts.graph, unit, state, &way)?;
                steps.push(((number, state), family.states.iter().position(|s| *s == values)));
            }
            steps.sort_unstable();
            way.updates.retain(|u| self.counts.homes.unit(u.0).is_none());
            way.updates.sort_unstable();
            self.cases.entry((self.head, way, steps)).or_insert((0, self.origin)).0 += 1;
        }
        Some(())
    }

    fn finish(mut self) -> Moves {
        let mut cases: Vec<_> = std::mem::take(&mut self.cases).into_iter().collect();
        cases.sort_by(|(a, one), (b, other)| (one.1, &a.2, &a.1).cmp(&(other.1, &b.2, &b.1)));
        let mut parting = vec![false; self.counts.families.len()];
        for ((_, way, steps), (times, origin)) in cases {
            steps
                .iter()
                .for_each(|&((family, state), next)| parting[family] |= next != Some(state));
            let way = self.with_counts(way, &steps, times);
            self.moves.push(Move { origin, parts: vec![vec![way]] });
        }
        self.moves.sort_by_key(|it| it.origin);
        let (mut coupled, mut involved) = (self.counts.gathered.clone(), vec![0; parting.len()]);
        let mut known = FxHashMap::default();
        for Move { parts, .. } in &self.moves {
            let updates = parts.iter().flatten().flat_map(|way| &way.updates);
            let changed: Vec<_> = updates.map(|update| self.counts.homes.owner(update.0)).collect();
            let mut owners = changed.clone();
            for way in parts.iter().flatten() {
                way.expressions().for_each(|id| owners.extend(self.owners(id, &mut known)));
            }
            owners.sort_unstable();
            owners.dedup();
            for &family in owners.iter().flatten() {
                coupled[family] |= changed.iter().any(|&owner| owner != Some(family));
                involved[family] += 1;
            }
        }
        Moves { moves: self.moves, coupled, involved, parting }
    }

    /// The families whose counts an expression reads, and `None` for other variables.
    fn owners(&self, id: Id, known: &mut FxHashMap<Id, Vec<Option<usize>>>) -> Vec<Option<usize>> {
        if let Some(owners) = known.get(&id) {
            return owners.clone();
        }
        let node = self.counts.graph.node(id);
        let mut owners: Vec<_> =
            node.operands.iter().flat_map(|&id| self.owners(id, known)).collect();
        if let Head::Variable(var) = node.head {
            owners.push(self.counts.homes.owner(var));
        }
        owners.sort_unstable();
        owners.dedup();
        known.entry(id).or_insert(owners).clone()
    }

    /// A case that has occurred so many times, at the rate that the counts give it.
    fn with_counts(&mut self, mut way: Way, steps: &[Step], times: usize) -> Way {
        let (mut guards, mut factors) = (Vec::new(), vec![way.rate]);
        let mut changes: BTreeMap<State, i64> = BTreeMap::new();
        for (position, &(state, next)) in steps.iter().enumerate() {
            let earlier = || steps[..position].iter().map(|step| step.0);
            let taken = earlier().filter(|&other| other == state).count() as i64;
            let size = self.counts.families[state.0].units.len();
            let left = size - earlier().filter(|other| other.0 == state.0).count();
            let share = if position == 0 { times as f64 } else { 1.0 } / left as f64;
            self.counts.gathered[state.0] |= left < size;
            let enough =
                vec![self.counts.count(state, 0), self.counts.graph.constant(taken as f64)];
            guards.push(self.counts.graph.apply(Op::Gt, enough));
            factors.extend([self.counts.count(state, -taken), self.counts.graph.constant(share)]);
            // A step out of range sends a count out of range, if it is ever taken.
            *changes.entry(state).or_default() -= if next.is_some() { 1 } else { 2 * size as i64 };
            next.iter().for_each(|&next| *changes.entry((state.0, next)).or_default() += 1);
        }
        for (state, by) in changes.into_iter().filter(|change| change.1 != 0) {
            way.updates.push((self.counts.variable(state), self.counts.count(state, by)));
        }
        guards.push(way.guard);
        let guard = self.counts.graph.apply(Op::And, guards);
        Way { guard, rate: self.counts.graph.apply(Op::Mul, factors), updates: way.updates }
    }
}
