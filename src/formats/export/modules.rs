//! The timed events of a network as modules that each write their own variables, and that
//! synchronize on all actions which they share.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::loss::ExportError;
use super::strict::{Identifiers, Strict, product};
use crate::compile::Groups;
use crate::network::Command;

pub(super) struct Module {
    pub name: String,
    /// Their positions in the network.
    pub variables: Vec<usize>,
    /// Each with the position of its action.
    pub commands: Vec<(usize, Command)>,
}

pub(super) struct Action {
    /// Empty if the commands need none.
    pub label: String,
    /// The name of its events.
    pub event: String,
    /// The positions of the modules that take part.
    pub modules: Vec<usize>,
}

/// A module for each component, or for several if a command writes them all. With `as_one`, all
/// variables are in one module.
pub(super) fn modules(
    strict: &mut Strict,
    as_one: bool,
) -> Result<(Vec<Module>, Vec<Action>), ExportError> {
    let Strict { network, names, .. } = strict;
    let component =
        |index: usize| network.variables()[index].component.as_deref().filter(|_| !as_one);
    let component = |index| component(index).unwrap_or("main");
    let mut groups = Groups::by_labels(&Vec::from_iter(
        (0..network.variables().len()).map(|it| Some(component(it))),
    ));
    let written = |part: &[Command]| {
        Vec::from_iter(part.iter().flat_map(|it| &it.updates).map(|it| it.0.index()))
    };
    let events = || network.events().iter().filter(|event| event.priority.is_none());
    events().flat_map(|event| &event.parts).for_each(|part| groups.join(written(part)));
    let (mut modules, mut homes) = (Vec::new(), vec![0; network.variables().len()]);
    for variables in groups.into_lists() {
        variables.iter().for_each(|&index| homes[index] = modules.len());
        modules.push(Module {
            name: names.fresh(component(variables[0])),
            variables,
            commands: Vec::new(),
        });
    }
    if modules.is_empty() {
        return Err(ExportError::Unsupported("the model has no variable or place".into()));
    }

    let (mut actions, mut labels) = (Vec::<Action>::new(), Identifiers::default());
    let mut local = FxHashMap::default();
    for event in events().filter(|event| event.parts.iter().all(|part| !part.is_empty())) {
        let home = |part: &[Command]| written(part).first().map(|&index| homes[index]);
        let first = event.parts.iter().find_map(|part| home(part));
        let mut shares: BTreeMap<usize, Vec<Vec<Command>>> = BTreeMap::new();
        let (writers, readers): (Vec<_>, Vec<_>) =
            event.parts.iter().partition(|it| home(it).is_some());
        for part in writers.into_iter().chain(readers) {
            // A part that only reads may stand anywhere; best with what it reads.
            let read = || part[0].guard.variables().first().map(|var| homes[var.index()]);
            shares
                .entry(home(part).or_else(read).or(first).unwrap_or(0))
                .or_default()
                .push(part.clone());
        }
        let taking_part = Vec::from_iter(shares.keys().copied());
        let action = match taking_part[..] {
            [only] => *local.entry((&event.name, only)).or_insert(actions.len()),
            _ => actions.len(),
        };
        if action == actions.len() {
            let label = match &*event.name {
                "" if taking_part.len() == 1 => String::new(),
                "" => labels.fresh("step"),
                name => labels.fresh(name),
            };
            actions.push(Action { label, event: event.name.clone(), modules: taking_part });
        }
        for (module, parts) in shares {
            modules[module].commands.extend(product(parts)?.into_iter().map(|it| (action, it)));
        }
    }
    Ok((modules, actions))
}
