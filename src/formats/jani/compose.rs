//! Parallel composition: which edges fire together, and the events that this makes of them.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::assignments::execute;
use super::automata::{Destination, Edge, Instance, action};
use super::json::{Json, Kind};
use super::scope::{Slot, Symbols};
use crate::formats::error::{Lines, Parsed, bail, warn};
use crate::formats::limits::UNFOLDED;
use crate::network::{Command, Event, Expr, Network, Op, Var, View};

/// A command takes about as much memory as so many terms.
const TERMS_OF_A_COMMAND: usize = 10;

/// The values that a transition gives to transient variables, by their positions.
pub(super) type Transients = Vec<(usize, Expr)>;

/// The events of one name. All assign the same transient values, as rewards go by names.
pub(super) struct Steps {
    pub name: String,
    pub is_timed: bool,
    pub transients: Transients,
}

type Branch<'e, 's, 'a> = (&'e Edge<'s, 'a>, &'e Destination<'s, 'a>);

struct Composer<'c, 'a> {
    symbols: &'c Symbols<'a>,
    lines: &'c Lines<'c>,
    events: Vec<(Event, Transients)>,
}

/// Adds the events of the system to the network.
pub(super) fn events<'a>(
    model: Json<'a>,
    instances: &[Instance<'a>],
    symbols: &Symbols<'a>,
    lines: &Lines,
    network: &mut Network,
) -> Parsed<Vec<Steps>> {
    let actions =
        model.list("actions")?.into_iter().map(|it| it.object("an action", "name")?.name());
    let actions = &actions.collect::<Parsed<FxHashSet<_>>>()?;
    let (system, is_ctmc) = (model.need("system")?, model.need("type")?.text()? == "ctmc");
    let edges = instances.iter().map(|instance| instance.edges(symbols, actions, is_ctmc));
    let edges = edges.collect::<Parsed<Vec<_>>>()?;
    assign_components(instances, &edges, symbols, network)?;

    let mut composer = Composer { symbols, lines, events: Vec::new() };
    // Storm writes a lone automaton without vectors, and lets all its edges fire.
    let is_alone = instances.len() == 1 && system.get("syncs").is_none();
    let mut labelled: BTreeMap<(usize, &str), (Vec<&Edge>, bool)> = BTreeMap::new();
    for (owner, edges) in edges.iter().enumerate() {
        for edge in edges {
            if edge.action.is_empty() || is_alone {
                composer.add(edge.action, &[&[edge]], edge.at)?;
            } else {
                labelled.entry((owner, edge.action)).or_default().0.push(edge);
            }
        }
    }
    for vector in system.list("syncs")? {
        let entries = vector.object("a vector", "synchronise result")?.items("synchronise")?;
        if entries.len() != instances.len() {
            bail!(
                vector.at(),
                "the vector needs one entry for each of the {} elements",
                instances.len()
            );
        }
        let mut parts = Vec::new();
        for (owner, name) in entries.into_iter().enumerate().filter(|it| *it.1.kind() != Kind::Null)
        {
            let (edges, is_used) = labelled.entry((owner, action(name, actions)?)).or_default();
            *is_used = true;
            parts.push(edges.clone());
        }
        let result = vector.get("result").map_or(Ok(""), |name| action(name, actions))?;
        if !parts.is_empty() && parts.iter().all(|edges| !edges.is_empty()) {
            composer.add(result, &Vec::from_iter(parts.iter().map(Vec::as_slice)), vector.at())?;
        }
    }
    for ((owner, action), (edges, _)) in labelled.into_iter().filter(|it| !it.1.1) {
        let owner = &instances[owner].name;
        warn(
            edges[0].at,
            format!("no vector of `syncs` has `{action}` for `{owner}`, so it never occurs"),
        );
    }
    Ok(named(composer.events, network))
}

/// Where there are several automata, each is a component with the variables that only it writes.
fn assign_components<'a>(
    instances: &[Instance<'a>],
    edges: &[Vec<Edge<'_, 'a>>],
    symbols: &Symbols<'a>,
    network: &mut Network,
) -> Parsed<()> {
    let mut writers: FxHashMap<Var, Option<usize>> = FxHashMap::default();
    for (owner, edges) in edges.iter().enumerate() {
        for destination in edges.iter().flat_map(|edge| &edge.destinations) {
            let slots = execute(destination.assignments.clone(), symbols)?.into_keys();
            for slot in slots.chain(destination.place.map(|place| Slot::State(place.0))) {
                if let Slot::State(var) = slot {
                    writers.entry(var).or_insert(Some(owner)).take_if(|other| *other != owner);
                }
            }
        }
    }
    if writers.values().flatten().collect::<FxHashSet<_>>().len() > 1 {
        for (var, owner) in writers {
            network.variable_mut(var).component = owner.map(|owner| instances[owner].name.clone());
        }
    }
    Ok(())
}

/// Every way to take one item of each list.
pub(super) fn combinations<T: Clone>(lists: &[Vec<T>], at: usize) -> Parsed<Vec<Vec<T>>> {
    if lists.iter().fold(lists.len(), |count, list| count.saturating_mul(list.len())) > UNFOLDED {
        bail!(at, "these edges combine in more than the limit of {UNFOLDED} ways");
    }
    let mut all = vec![Vec::new()];
    for list in lists {
        let extend = |way: Vec<T>| {
            list.iter().map(move |item| [&way[..], std::slice::from_ref(item)].concat())
        };
        all = all.into_iter().flat_map(extend).collect();
    }
    Ok(all)
}

/// A text that is the same only for equal values.
pub(super) fn key(values: &impl serde::Serialize) -> String {
    serde_json::to_string(values).unwrap_or_default()
}

impl<'a> Composer<'_, 'a> {
    /// Adds the transitions that take one edge of each part.
    fn add(&mut self, action: &str, parts: &[&[&Edge<'_, 'a>]], at: usize) -> Parsed<()> {
        let is_timed = parts[0][0].is_timed;
        if let Some(odd) = parts.iter().copied().flatten().find(|edge| edge.is_timed != is_timed) {
            bail!(
                odd.at,
                "of the edges that synchronize here, some have a `rate` and some have none"
            );
        }
        if is_timed {
            return self.add_timed(action, parts, at);
        }
        for edges in combinations(&Vec::from_iter(parts.iter().map(|part| part.to_vec())), at)? {
            let branches: Vec<_> = edges.iter().map(|edge| branches(&[edge])).collect();
            let alternative = Some(self.events.len());
            let event =
                Event { priority: Some(1), alternative, ..Event::synchronized(action, Vec::new()) };
            let commands = self.commands(combinations(&branches, at)?)?;
            self.push(&event, vec![self.by_cases(commands, at)?], at)?;
        }
        Ok(())
    }

    /// Moves the conditions of transient values into the guards, as only constants can be earned
    /// where no time passes.
    fn by_cases(
        &self,
        mut pending: Vec<(Command, Transients)>,
        at: usize,
    ) -> Parsed<Vec<(Command, Transients)>> {
        let mut done = Vec::new();
        while let Some((command, transients)) = pending.pop() {
            self.symbols
                .spend(TERMS_OF_A_COMMAND + command.updates.len() + transients.len(), at)?;
            let choice =
                transients.iter().enumerate().find_map(|(position, (_, value))| {
                    match value.view() {
                        View::Apply(Op::Ite, [test, yes, no]) if value.value().is_none() => Some([
                            (position, test.clone(), yes.clone()),
                            (position, !test, no.clone()),
                        ]),
                        _ => None,
                    }
                });
            let Some(cases) = choice else {
                done.push((command, transients));
                continue;
            };
            for (position, test, value) in cases {
                let mut transients = transients.clone();
                transients[position].1 = value;
                pending.push((command.clone().when(test), transients));
            }
        }
        done.reverse();
        Ok(done)
    }

    /// The parts stay apart, unless one may see or overwrite what another assigns.
    fn add_timed(&mut self, action: &str, parts: &[&[&Edge<'_, 'a>]], at: usize) -> Parsed<()> {
        let branches: Vec<_> = parts.iter().map(|edges| branches(edges)).collect();
        let alone =
            |part: &Vec<_>| self.commands(part.iter().map(|&branch| vec![branch]).collect());
        let mut parts = branches.iter().map(alone).collect::<Parsed<Vec<_>>>()?;
        let assignments = branches.iter().flatten().flat_map(|branch| &branch.1.assignments);
        let indices: FxHashSet<_> = assignments.map(|assignment| assignment.index).collect();
        let mut writers = FxHashMap::default();
        let overlap = parts.iter().enumerate().any(|(part, commands)| {
            let mut slots = commands.iter().flat_map(|(command, transients)| {
                let states = command.updates.iter().map(|update| Slot::State(update.0));
                states.chain(transients.iter().map(|it| Slot::Transient(it.0)))
            });
            slots.any(|slot| *writers.entry(slot).or_insert(part) != part)
        });
        if parts.len() > 1 && (overlap || indices.len() > 1) {
            parts = vec![self.commands(combinations(&branches, at)?)?];
        }
        self.push(&Event::synchronized(action, Vec::new()), parts, at)
    }

    /// Adds an event `like` this one for each set of transient values that the parts can assign.
    fn push(
        &mut self,
        like: &Event,
        parts: Vec<Vec<(Command, Transients)>>,
        at: usize,
    ) -> Parsed<()> {
        let grouped = parts.into_iter().map(|commands| {
            let mut groups: BTreeMap<String, (Vec<Command>, Transients)> = BTreeMap::new();
            for (command, transients) in commands {
                groups.entry(key(&transients)).or_insert((Vec::new(), transients)).0.push(command);
            }
            Vec::from_iter(groups.into_values())
        });
        let grouped = Vec::from_iter(grouped);
        for way in combinations(&Vec::from_iter(grouped.iter().map(Vec::from_iter)), at)? {
            let (parts, transients): (_, Vec<_>) = way.into_iter().cloned().unzip();
            let event = Event { parts, ..like.clone() };
            self.symbols.spend(event.commands().count(), at)?;
            self.events.push((event, transients.concat()));
        }
        if self.events.len() > UNFOLDED {
            bail!(at, "the model has more than the limit of {UNFOLDED} events");
        }
        Ok(())
    }

    /// A command for each list of branches that are taken together.
    fn commands(&self, ways: Vec<Vec<Branch<'_, '_, 'a>>>) -> Parsed<Vec<(Command, Transients)>> {
        let command = |way: Vec<Branch<'_, '_, 'a>>| {
            self.symbols.spend(TERMS_OF_A_COMMAND + way.len(), way[0].0.at)?;
            let rate = way.iter().map(|it| it.1.weight.clone()).reduce(|a, b| a * b);
            let command = Command::new(rate.unwrap_or(1.into())).at(self.lines.at(way[0].0.at));
            let mut command = way.iter().fold(command, |command, it| command.when(&it.0.guard));
            let places = way.iter().filter_map(|it| it.1.place);
            command.updates.extend(places.map(|(var, place)| (var, place.into())));
            let assignments = way.iter().flat_map(|it| &it.1.assignments).copied().collect();
            let mut transients = Vec::new();
            for (slot, value) in execute(assignments, self.symbols)? {
                match slot {
                    Slot::State(var) => command.updates.push((var, value)),
                    Slot::Transient(index) => transients.push((index, value)),
                }
            }
            command.updates.sort_by_key(|update| update.0.index());
            transients.sort_by_key(|it| it.0);
            Ok((command, transients))
        };
        ways.into_iter().map(command).collect()
    }
}

fn branches<'e, 's, 'a>(edges: &[&'e Edge<'s, 'a>]) -> Vec<Branch<'e, 's, 'a>> {
    edges.iter().flat_map(|&edge| edge.destinations.iter().map(move |it| (edge, it))).collect()
}

/// Adds the events. Those of one action that differ in their transient values are numbered, as in
/// `serve[2]`; the action's throughput is still that of all.
fn named(events: Vec<(Event, Transients)>, network: &mut Network) -> Vec<Steps> {
    let mut kinds: FxHashMap<String, FxHashMap<String, usize>> = FxHashMap::default();
    let mut number = |(event, transients): &(Event, Vec<_>)| {
        let known = kinds.entry(event.name.clone()).or_default();
        let next = known.len() + 1;
        *known.entry(key(&(event.priority, transients))).or_insert(next)
    };
    let numbers: Vec<_> = events.iter().map(&mut number).collect();
    let (mut steps, mut seen) = (Vec::new(), FxHashSet::default());
    for ((mut event, transients), number) in events.into_iter().zip(numbers) {
        match &*event.name {
            "" if !transients.is_empty() => event.name = format!("τ[{number}]"),
            "" => {}
            action if kinds[action].len() > 1 => event.name = format!("{action}[{number}]"),
            _ => {}
        }
        if seen.insert((event.name.clone(), event.priority)) {
            steps.push(Steps {
                name: event.name.clone(),
                is_timed: event.priority.is_none(),
                transients,
            });
        }
        network.add_event(event);
    }
    steps
}
