//! From a PRISM model to a network.

use rustc_hash::{FxHashMap, FxHashSet};

use super::compose::{self, Commands};
use super::instance::{Inside, Instance};
use super::model::{Body, Declaration, Domain, Model, RewardBlock};
use super::slips;
use crate::formats::ReadOptions;
use crate::formats::definitions::{Definitions, Uses, collect, literal};
use crate::formats::error::{Fault, Lines, Parsed, bail};
use crate::formats::resolve::{Names, Scope};
use crate::formats::syntax::{Node, Span};
use crate::network::{Command, Expr, Network, Reward, Type, Var, Variable, View};

/// For each action, whether it still occurs, and is not hidden, renamed or blocked.
type Actions = FxHashMap<String, bool>;

pub(super) fn lower(
    mut model: Model<'_>,
    name: &str,
    lines: &Lines<'_>,
    options: &ReadOptions,
) -> Parsed<Network> {
    let globals = Body { variables: std::mem::take(&mut model.globals), commands: Vec::new() };
    let definitions = Definitions::new(&model.definitions, options)?;
    // The global variables are those of a first module without a name.
    let mut instances = vec![Instance::plain(Span::new("", 0), &globals)];
    instances.extend(Instance::all(&model, &definitions)?);

    let (mut network, mut names) = (Network::new(name), Names::default());
    let variables = declare_variables(&instances, lines, &mut names, &mut network)?;
    let mut uses = Uses::default();
    collect(&mut uses.structure, &model.initial);
    instances.iter().for_each(|instance| instance.add_uses(&definitions, &mut uses));
    definitions.declare(uses, &mut names, &mut network)?;

    let mut modules = Vec::new();
    for (instance, own) in instances.iter().zip(&variables) {
        let scope = instance.scope(&names, &definitions)?;
        for (declaration, &var) in instance.body.variables.iter().zip(own) {
            if let (Some(_), Some(node)) = (&model.initial, &declaration.initial) {
                bail!(node.at, "a variable has no initial value of its own beside an `init` block");
            }
            set_range(&scope, declaration, network.variable_mut(var))?;
        }
        modules.push(commands(&scope, [own, &variables[0]], lines)?);
    }
    slips::check(&model, &instances, &names);
    let modules = modules.split_off(1);
    let actions = modules.iter().flatten().map(|(action, _)| *action).chain([""]);
    let mut actions: Actions = actions.map(|action| (action.to_owned(), false)).collect();
    for event in compose::events(&model, modules)? {
        actions.insert(event.name.clone(), true);
        network.add_event(event);
    }
    if let Some(node) = &model.initial {
        network.set_initial_condition(names.condition(node)?);
    }
    add_measures(&model, &names, &actions, &mut network)?;
    Ok(network)
}

/// Declares the variables of each module. Where several modules have some, each is a component.
fn declare_variables(
    instances: &[Instance<'_>],
    lines: &Lines<'_>,
    names: &mut Names,
    network: &mut Network,
) -> Parsed<Vec<Vec<Var>>> {
    let modular = instances[1..].iter().filter(|i| !i.body.variables.is_empty()).count() > 1;
    let mut declare = |instance: &Instance<'_>, declaration: &Declaration<'_>| {
        let name = instance.rename(declaration.name);
        let mut variable = match declaration.domain {
            Domain::Bool => Variable::bool(name.text),
            _ => Variable::int(name.text),
        };
        if modular && !instance.name.text.is_empty() {
            variable = variable.component(instance.name.text);
        }
        let var = network.add_variable(variable.at(lines.at(name.at)));
        names.declare(name.text, var.into(), name.at).map(|()| var)
    };
    instances.iter().map(|i| i.body.variables.iter().map(|d| declare(i, d)).collect()).collect()
}

fn set_range(scope: &Inside<'_>, written: &Declaration<'_>, variable: &mut Variable) -> Parsed<()> {
    let name = &variable.name;
    if let Domain::Range(lower, upper) = &written.domain {
        let what = format!("a bound of `{name}`");
        let (low, high) = (scope.integer(lower, &what)?, scope.integer(upper, &what)?);
        if low > high {
            bail!(lower.at, "the range [{low}..{high}] of `{name}` is empty");
        }
        (variable.lower, variable.upper) = (Some(low), Some(high));
    }
    let Some(node) = &written.initial else { return Ok(()) };
    let ty = if variable.boolean { Type::Bool } else { Type::Int };
    let value = literal(&scope.value(node)?, ty)
        .map_err(|cause| Fault::new(node.at, format!("the initial value of `{name}` {cause}")))?;
    let value = value.value().unwrap_or_default() as i64;
    if let (Some(low), Some(high)) = (variable.lower, variable.upper)
        && !(low..=high).contains(&value)
    {
        bail!(node.at, "the initial value {name}={value} is outside the range [{low}..{high}]");
    }
    variable.initial = Some(value);
    Ok(())
}

/// One command for each branch. `writable` are the module's own variables and the global ones.
fn commands<'a>(
    scope: &Inside<'a>,
    writable: [&[Var]; 2],
    lines: &Lines<'_>,
) -> Parsed<Commands<'a>> {
    let mut commands = Vec::new();
    for written in &scope.instance.body.commands {
        let action = scope.instance.new_name(written.action);
        let guard = scope.condition(&written.guard)?;
        for branch in &written.branches {
            // Constants may make a rate meaningless and its command unreachable, both at once.
            let mut named = false;
            branch.rate.names(&mut |_| named = true);
            let rate = if named {
                scope.number(&branch.rate)?
            } else {
                scope.rate(&branch.rate, "the rate")?
            };
            let mut command = Command::new(rate).when(&guard).at(lines.at(written.at));
            for (target, node) in &branch.updates {
                let (var, value) = update(scope, *target, node, writable, action)?;
                if command.updates.iter().any(|(earlier, _)| *earlier == var) {
                    bail!(target.at, "`{}` is updated twice", target.text);
                }
                command.updates.push((var, value));
            }
            commands.push((action, command));
        }
    }
    Ok(commands)
}

fn update(
    scope: &Inside<'_>,
    target: Span<'_>,
    node: &Node,
    [own, global]: [&[Var]; 2],
    action: &str,
) -> Parsed<(Var, Expr)> {
    let (name, module) = (scope.instance.rename(target).text, scope.instance.name.text);
    let current = scope.name(target.text, target.at)?;
    let View::Variable(var) = current.view() else {
        bail!(target.at, "`{name}` is not a variable");
    };
    let among = |vars: &[Var]| vars.binary_search_by_key(&var.index(), |v| v.index()).is_ok();
    if among(global) && !action.is_empty() {
        bail!(target.at, "a command with an action cannot update the global variable `{name}`");
    }
    if !among(global) && !among(own) {
        bail!(target.at, "module `{module}` cannot update `{name}`, which is another module's");
    }
    let value = match current.ty() {
        Type::Bool => scope.condition(node)?,
        _ => scope.number(node)?,
    };
    if value.ty() == Type::Real {
        bail!(node.at, "`{name}` is an integer, but this is a real number; use `floor` or `ceil`");
    }
    Ok((var, value))
}

fn add_measures(
    model: &Model<'_>,
    names: &Names,
    actions: &Actions,
    network: &mut Network,
) -> Parsed<()> {
    let mut seen = FxHashSet::default();
    for (name, node) in &model.labels {
        if !seen.insert(name.text) {
            bail!(name.at, "two labels are called \"{}\"", name.text);
        }
        network.add_label(name.text, names.condition(node)?);
    }
    let mut named = FxHashSet::default();
    if let Some(block) = model.rewards.iter().find(|it| it.name.is_some_and(|n| !named.insert(n))) {
        bail!(block.at, "two rewards are called \"{}\"", block.name.unwrap_or_default());
    }
    for (block, number) in model.rewards.iter().zip(1..) {
        let mut name = block.name.map_or_else(|| format!("reward{number}"), str::to_owned);
        while block.name.is_none() && named.contains(&*name) {
            name.push('_');
        }
        network.add_reward(name, reward(block, names, actions)?);
    }
    Ok(())
}

fn reward(block: &RewardBlock<'_>, names: &Names, actions: &Actions) -> Parsed<Reward> {
    let mut reward = Reward::new();
    for item in &block.items {
        let (guard, value) = (names.condition(&item.guard)?, names.number(&item.value)?);
        let value = if guard.value() == Some(1.0) { value } else { guard.ite(value, 0) };
        reward = match item.action.map(|action| (action, actions.get(action.text))) {
            None => reward.in_states(value),
            Some((action, Some(true))) => reward.on_event(action.text, value),
            Some((_, Some(false))) => reward,
            Some((action, None)) => {
                let known = actions.keys().map(String::as_str).filter(|name| !name.is_empty());
                return Err(Fault::unknown(action.at, "action", action.text, known));
            }
        };
    }
    Ok(reward)
}
