//! Events that move all units of a family at once, each by its own state: shocks, batch repairs.

use std::collections::{BTreeMap, BTreeSet};

use super::counts::{Counts, Unit};
use super::family::{Parts, Way, ways};
use super::graph::{Id, ONE, ZERO};
use crate::network::Op;

/// In each state of a unit: the guard, the rate, and the next state unless that is out of range.
type Table = Vec<(Id, Id, Option<usize>)>;

/// The same event, with updates of counts in place of like updates of a whole family.
pub(super) fn counted(counts: &mut Counts, parts: Parts) -> Parts {
    // Synchronized modules have a part for each unit.
    let mut own: BTreeMap<usize, Vec<(usize, usize)>> = BTreeMap::new();
    for (position, part) in parts.iter().enumerate().filter(|_| parts.len() > 1) {
        if let Some((family, unit)) = only_unit(counts, part) {
            own.entry(family).or_default().push((unit, position));
        }
    }
    let mut writers: BTreeMap<usize, usize> = BTreeMap::new();
    for part in &parts {
        let updates = part.iter().flat_map(|way| &way.updates);
        let families: BTreeSet<_> =
            updates.filter_map(|u| Some(counts.homes.unit(u.0)?.0)).collect();
        families.into_iter().for_each(|family| *writers.entry(family).or_default() += 1);
    }
    let mut slots: Vec<Option<Vec<Way>>> = parts.iter().cloned().map(Some).collect();
    for (family, members) in own {
        let pieces = members.iter().map(|&(unit, position)| (unit, parts[position].clone()));
        let writes = |member: &&(_, usize)| parts[member.1].iter().any(|w| !w.updates.is_empty());
        if writers.get(&family).copied().unwrap_or(0) == members.iter().filter(writes).count()
            && let Some(way) = together(counts, family, pieces.collect())
        {
            members.iter().for_each(|member| slots[member.1] = None);
            slots.push(Some(vec![way]));
        }
    }
    let mut parts: Parts = slots.into_iter().flatten().collect();
    // A transition of a net has all updates in one command.
    if let [part] = &mut parts[..] {
        part.iter_mut().for_each(|way| count_updates(counts, way));
    }
    parts
}

/// The unit of a part that reads no other, and changes nothing else.
fn only_unit(counts: &mut Counts, part: &[Way]) -> Option<Unit> {
    let updates = part.iter().flat_map(|way| &way.updates);
    let mut units =
        updates.map(|update| counts.homes.unit(update.0)).collect::<Option<Vec<_>>>()?;
    part.iter()
        .flat_map(Way::expressions)
        .for_each(|id| units.extend_from_slice(&counts.units(id)));
    units.first().copied().filter(|first| units.iter().all(|unit| unit == first))
}

fn count_updates(counts: &mut Counts, way: &mut Way) {
    let mut own: BTreeMap<usize, BTreeMap<usize, Vec<Way>>> = BTreeMap::new();
    for &update in &way.updates {
        if let Some((family, unit)) = counts.homes.unit(update.0) {
            let blank = || vec![Way { guard: ONE, rate: ONE, updates: Vec::new() }];
            own.entry(family).or_default().entry(unit).or_insert_with(blank)[0]
                .updates
                .push(update);
        }
    }
    for (family, pieces) in own {
        if let Some(all) = together(counts, family, pieces.into_iter().collect()) {
            way.updates.retain(|u| counts.homes.unit(u.0).is_none_or(|unit| unit.0 != family));
            way.updates.extend(all.updates);
        }
    }
}

/// One command for the parts of all units, if those are alike and leave nothing to chance.
fn together(counts: &mut Counts, family: usize, mut parts: Vec<(usize, Vec<Way>)>) -> Option<Way> {
    parts.sort_by_key(|part| part.0);
    if !parts.iter().map(|part| part.0).eq(0..counts.families[family].units.len()) {
        return None;
    }
    let mut tables = parts.into_iter().map(|(unit, part)| table(counts, (family, unit), part));
    let table = tables.next()??;
    if !tables.all(|other| other.as_ref() == Some(&table)) {
        return None;
    }
    counts.gathered[family] = true;
    let (mut guards, mut rates, mut faults) = (Vec::new(), Vec::new(), Vec::new());
    let mut arrivals = vec![Vec::new(); table.len()];
    for (state, &(guard, rate, next)) in table.iter().enumerate() {
        let count = counts.count((family, state), 0);
        let graph = &mut *counts.graph;
        let (any, power) =
            (graph.apply(Op::Gt, vec![count, ZERO]), graph.apply(Op::Pow, vec![rate, count]));
        guards.extend((guard != ONE).then(|| graph.apply(Op::Ite, vec![any, guard, ONE])));
        rates.extend((rate != ONE).then(|| graph.apply(Op::Ite, vec![any, power, ONE])));
        match next {
            Some(next) => arrivals[next].push(count),
            None => faults.push(any),
        }
    }
    let (fault, below) = (counts.graph.apply(Op::Or, faults), counts.graph.constant(-1.0));
    let update = |(state, arrivals): (usize, Vec<Id>)| {
        let sum = counts.graph.apply(Op::Add, arrivals);
        (counts.variable((family, state)), counts.graph.apply(Op::Ite, vec![fault, below, sum]))
    };
    let updates = arrivals.into_iter().enumerate().map(update).collect();
    let (guard, rate) = (counts.graph.apply(Op::And, guards), counts.graph.apply(Op::Mul, rates));
    Some(Way { guard, rate, updates })
}

fn table(counts: &mut Counts, (family, unit): Unit, part: Vec<Way>) -> Option<Table> {
    let (family, parts) = (&counts.families[family], [part]);
    let row = |state| match &ways(counts.graph, &parts, &family.values(unit, state))?[..] {
        [] => Some((ZERO, ONE, Some(state))),
        [way] => {
            let values = family.after(counts.graph, unit, state, way)?;
            Some((way.guard, way.rate, family.states.iter().position(|other| *other == values)))
        }
        _ => None,
    };
    (0..family.states.len()).map(row).collect()
}
