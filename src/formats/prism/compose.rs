//! Parallel composition: which commands of which modules fire together.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::model::{Model, Process, Step};
use crate::formats::error::{Fault, Parsed, bail, suggestion, warn};
use crate::formats::limits::{NESTING, UNFOLDED};
use crate::formats::syntax::Span;
use crate::network::{Command, Event};

/// The commands of one module, each with its action, which is empty if it has none.
pub(super) type Commands<'a> = Vec<(&'a str, Command)>;

/// For each action, its ways to occur: lists of participants, as indices of groups of commands.
type Behaviour<'a> = BTreeMap<&'a str, Vec<Vec<usize>>>;

/// The events of the modules, composed by the `system` block or else on all common actions.
pub(super) fn events<'a>(model: &Model<'a>, modules: Vec<Commands<'a>>) -> Parsed<Vec<Event>> {
    let (first, at) = (model.systems.first().map(|system| &system.1), model.modules[0].0.at);
    let mut composer = Composer { at, ..Composer::default() };
    for (name, process) in model.systems.iter().rev() {
        if composer.systems.insert(name.map(|name| name.text), process).is_some() {
            let cause = "two `system` blocks have the same name, or none; the first one counts";
            warn(process.at(), cause);
        }
    }
    for ((name, _), commands) in model.modules.iter().zip(modules) {
        composer.add_module(name.text, commands);
    }
    let mut behaviour = Behaviour::new();
    // The main block is the one without a name, and the first if all have names.
    if let Some(process) = composer.systems.get(&None).copied().or(first) {
        behaviour = composer.process(process, 0)?;
    }
    for (name, _) in &model.modules {
        match composer.unused.remove(name.text) {
            Some(module) if model.systems.is_empty() => {
                join(&mut behaviour, module, None, name.at)?
            }
            Some(_) => bail!(name.at, "module `{}` is missing from the `system` block", name.text),
            None => {}
        }
    }
    let mut ways: Vec<_> =
        behaviour.iter().flat_map(|(action, ways)| ways.iter().map(move |w| (w, action))).collect();
    ways.sort();
    let parts = |way: &[usize]| way.iter().map(|&group| composer.groups[group].clone()).collect();
    Ok(ways.into_iter().map(|(way, action)| Event::synchronized(*action, parts(way))).collect())
}

#[derive(Default)]
struct Composer<'a, 'm> {
    /// The offset of the first module.
    at: usize,
    systems: FxHashMap<Option<&'a str>, &'m Process<'a>>,
    /// The commands of one module for one action; a command without an action is on its own.
    groups: Vec<Vec<Command>>,
    unused: FxHashMap<&'a str, Behaviour<'a>>,
}

impl<'a> Composer<'a, '_> {
    fn add_module(&mut self, name: &'a str, commands: Commands<'a>) {
        let mut behaviour = Behaviour::new();
        for (action, command) in commands {
            let ways = behaviour.entry(action).or_default();
            match ways.first().filter(|_| !action.is_empty()) {
                Some(way) => self.groups[way[0]].push(command),
                None => {
                    ways.push(vec![self.groups.len()]);
                    self.groups.push(vec![command]);
                }
            }
        }
        self.unused.insert(name, behaviour);
    }

    fn process(&mut self, process: &Process<'a>, depth: usize) -> Parsed<Behaviour<'a>> {
        match process {
            Process::Module(name) => self.unused.remove(name.text).ok_or_else(|| {
                let known = self.unused.keys().copied();
                Fault::unknown(name.at, "or repeated module", name.text, known)
            }),
            Process::Reference(name) => match self.systems.get(&Some(name.text)) {
                _ if depth > NESTING => bail!(name.at, "`system` blocks refer to each other"),
                Some(inner) => self.process(inner, depth + 1),
                None => {
                    let known = self.systems.keys().flatten().copied();
                    Err(Fault::unknown(name.at, "system", name.text, known))
                }
            },
            Process::Steps(first, steps) => {
                let mut behaviour = self.process(first, depth + 1)?;
                for step in steps {
                    self.step(&mut behaviour, step, depth + 1)?;
                }
                Ok(behaviour)
            }
        }
    }

    fn step(&mut self, behaviour: &mut Behaviour<'a>, step: &Step<'a>, depth: usize) -> Parsed<()> {
        match step {
            Step::Parallel(actions, other) => {
                let other = self.process(other, depth)?;
                return join(behaviour, other, actions.as_deref(), self.at);
            }
            Step::Hide(actions) => relabel(behaviour, actions.iter().map(|old| (*old, ""))),
            Step::Rename(pairs) => relabel(behaviour, pairs.iter().map(|(a, b)| (*a, b.text))),
        }
        Ok(())
    }
}

/// Warns of an action that the operands of a step do not have.
fn idle(action: Span<'_>, operands: &[&Behaviour<'_>]) {
    let known = operands.iter().flat_map(|behaviour| behaviour.keys().copied());
    let (name, hint) = (action.text, suggestion(action.text, known));
    warn(action.at, format!("no module here has the action `{name}`, so it has no effect{hint}"));
}

/// Renames actions, all at once.
fn relabel<'a>(behaviour: &mut Behaviour<'a>, pairs: impl Iterator<Item = (Span<'a>, &'a str)>) {
    let mut moved = Vec::new();
    for (old, new) in pairs {
        match behaviour.remove(old.text) {
            Some(ways) => moved.push((new, ways)),
            None => idle(old, &[behaviour]),
        }
    }
    for (action, ways) in moved {
        behaviour.entry(action).or_default().extend(ways);
    }
}

/// Puts `right` in parallel with `left`, synchronizing on the listed actions or the common ones.
fn join<'a>(
    left: &mut Behaviour<'a>,
    mut right: Behaviour<'a>,
    listed: Option<&[Span<'a>]>,
    at: usize,
) -> Parsed<()> {
    // A listed action that one side lacks is blocked.
    for action in listed.unwrap_or_default() {
        if left.contains_key(action.text) || right.contains_key(action.text) {
            left.entry(action.text).or_default();
            right.entry(action.text).or_default();
        } else {
            idle(*action, &[left, &right]);
        }
    }
    for (action, theirs) in right {
        let synchronized = match listed {
            Some(listed) => listed.iter().any(|listed| listed.text == action),
            None => !action.is_empty() && left.contains_key(action),
        };
        let ours = left.entry(action).or_default();
        if !synchronized {
            ours.extend(theirs);
        } else if let [only] = &theirs[..] {
            ours.iter_mut().for_each(|way| way.extend(only));
        } else if ours.len().saturating_mul(theirs.len()) > UNFOLDED {
            bail!(at, "action `{action}` occurs in more than the limit of {UNFOLDED} ways");
        } else {
            let pairs = ours.iter().flat_map(|a| theirs.iter().map(move |b| [&a[..], b].concat()));
            *ours = pairs.collect();
        }
    }
    Ok(())
}
