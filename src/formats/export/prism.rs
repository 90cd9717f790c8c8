//! The PRISM language.

use std::io::Write;

use super::loss::ExportError;
use super::modules::modules;
use super::print::Printer;
use super::strict::{Strict, unsupported};
use crate::formats::syntax::Dialect;
use crate::network::{Expr, Network, Type, Variable, View};

/// Writes a model in the PRISM language, with its parameters, labels and rewards.
///
/// Returns warnings about what was renamed or left out. A model with immediate events is refused.
pub fn write_prism(network: &Network, out: &mut impl Write) -> Result<Vec<String>, ExportError> {
    if network.events().iter().any(|event| event.priority.is_some()) {
        return Err(unsupported("PRISM has no immediate transitions; export JANI instead"));
    }
    let mut strict = Strict::new(network, true)?;
    let (modules, actions) = modules(&mut strict, false)?;
    let network = &strict.network;
    let variables = network.variables().iter().map(|variable| variable.name.clone()).collect();
    let printer = Printer { dialect: Dialect::Prism, variables, parameters: true };
    let print = |expr: &Expr| printer.print(expr).map(bare);

    let mut lines = vec!["ctmc\n".to_owned()];
    for (name, parameter) in network.parameters() {
        let View::Parameter(_, value) = parameter.view() else { continue };
        let ty = match parameter.ty() {
            Type::Bool => "bool",
            Type::Int => "int",
            Type::Real => "double",
        };
        lines.push(format!("const {ty} {name} = {};", print(value)?));
    }
    for module in modules {
        lines.push(format!("\nmodule {}", module.name));
        let has_own_start = network.initial_condition().is_none();
        lines.extend(
            module.variables.iter().map(|&it| declaration(&network.variables()[it], has_own_start)),
        );
        for (action, command) in module.commands {
            let mut updates = Vec::new();
            for (var, value) in &command.updates {
                updates.push(format!(
                    "({}'={})",
                    printer.variables[var.index()],
                    printer.print(value)?
                ));
            }
            let updates = if updates.is_empty() { "true".to_owned() } else { updates.join(" & ") };
            let (guard, rate) = (print(&command.guard)?, printer.print(&command.rate)?);
            lines.push(format!("  [{}] {guard} -> {rate} : {updates};", actions[action].label));
        }
        lines.push("endmodule".into());
    }
    if let Some(condition) = network.initial_condition() {
        lines.push(format!("\ninit {} endinit", print(condition)?));
    }
    for (name, label) in network.labels() {
        lines.push(format!("\nlabel \"{name}\" = {};", print(label)?));
    }
    for (name, reward) in network.rewards() {
        lines.push(format!("\nrewards \"{name}\""));
        let length = lines.len();
        for value in &reward.states {
            lines.push(format!("  true : {};", print(value)?));
        }
        for (event, value) in &reward.events {
            let mut labels =
                Vec::from_iter(actions.iter().filter(|it| it.event == *event).map(|it| &it.label));
            labels.sort_unstable();
            labels.dedup();
            for label in labels {
                lines.push(format!("  [{label}] true : {};", print(value)?));
            }
        }
        // Storm takes no empty block.
        lines.extend((lines.len() == length).then(|| "  true : 0;".into()));
        lines.push("endrewards".into());
    }
    writeln!(out, "{}", lines.join("\n"))?;
    Ok(strict.warnings)
}

/// A printed expression without the brackets around it.
fn bare(text: String) -> String {
    let inner = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    inner.map_or(text.clone(), str::to_owned)
}

fn declaration(variable: &Variable, has_own_start: bool) -> String {
    let initial = variable.initial_value();
    let (domain, initial) = match (variable.lower, variable.upper) {
        _ if variable.boolean => ("bool".to_owned(), (initial != 0).to_string()),
        (Some(low), Some(high)) => (format!("[{low}..{high}]"), initial.to_string()),
        _ => ("int".to_owned(), initial.to_string()),
    };
    let initial = if has_own_start { format!(" init {initial}") } else { String::new() };
    format!("  {} : {domain}{initial};", variable.name)
}
