//! Misspellings that PRISM takes for names of their own, and that change the chain.

use std::collections::BTreeMap;

use super::instance::Instance;
use super::model::{Model, Module, is_function};
use crate::formats::error::{suggestion, warn};
use crate::formats::resolve::Names;

/// Actions are compared in pairs. A model with more was written by a program, which has no slips.
const MOST_ACTIONS: usize = 200;

/// For each action, the modules that have it, each with the offset of its first command.
type Owners<'a> = BTreeMap<&'a str, BTreeMap<usize, usize>>;

pub(super) fn check(model: &Model<'_>, instances: &[Instance<'_>], names: &Names) {
    let mut owners = Owners::new();
    for (module, instance) in instances.iter().enumerate() {
        for command in instance.body.commands.iter().filter(|it| !it.action.is_empty()) {
            let modules = owners.entry(instance.new_name(command.action)).or_default();
            modules.entry(module).or_insert(command.at);
        }
    }
    renamings(model, &owners, names);
    if owners.len() <= MOST_ACTIONS && model.systems.is_empty() {
        lone_actions(&owners);
    }
}

/// Warns of a renaming of something that the model does not have.
fn renamings(model: &Model<'_>, owners: &Owners<'_>, names: &Names) {
    for (_, module) in &model.modules {
        let Module::Renamed(_, pairs) = module else { continue };
        let known =
            |name| names.get(name).is_some() || owners.contains_key(name) || is_function(name);
        if let Some((old, _)) = pairs.iter().find(|(old, _)| !known(old.text)) {
            let constants = model.definitions.iter().map(|definition| definition.name.as_str());
            let hint = suggestion(old.text, constants.chain(owners.keys().copied()));
            warn(
                old.at,
                format!("the model has no `{}`, so renaming it does nothing{hint}", old.text),
            );
            return;
        }
    }
}

/// Warns of an action of one module only, if other modules have one that is spelt almost alike.
fn lone_actions(owners: &Owners<'_>) {
    for (action, modules) in owners {
        let [(module, &at)] = Vec::from_iter(modules)[..] else { continue };
        let mut others = owners.iter().filter(|(_, theirs)| !theirs.contains_key(module));
        if let Some((other, _)) = others.find(|(other, _)| is_misspelling(action, other)) {
            let cause = format!("no other module has the action `{action}`, so it fires alone");
            warn(at, format!("{cause}; is it meant to synchronize with `{other}`?"));
        }
    }
}

/// Whether two names differ by letter case, or by one swapped, missing or wrong inner letter.
/// Digits and last letters are how names are told apart on purpose, as in `fail1` or `fail_a`.
fn is_misspelling(a: &str, b: &str) -> bool {
    let capitals = |name: &str| name.replace(|c: char| c.is_lowercase(), "");
    let (same_start, same_end) = (a.get(..1) == b.get(..1), a.chars().last() == b.chars().last());
    let sorted = |name: &str| {
        let mut bytes = name.as_bytes().to_vec();
        bytes.sort_unstable();
        bytes
    };
    let inner = same_start && (same_end || sorted(a) == sorted(b)) && capitals(a) == capitals(b);
    a.len().max(b.len()) > 3
        && (a.eq_ignore_ascii_case(b) || inner && strsim::osa_distance(a, b) == 1)
}
