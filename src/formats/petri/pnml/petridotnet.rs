//! What PetriDotNet adds to PNML: distributions, parameters and rewards.

use rustc_hash::FxHashMap;

use crate::formats::definitions::Definition;
use crate::formats::error::{Parsed, bail};
use crate::formats::petri::net::{Net, NetReward, Transition, Vertex, Vertices, not_markovian};
use crate::formats::petri::xml::Element;
use crate::formats::syntax::{Dialect, Node, Operator, Span};
use crate::network::Type;

fn optional(text: Option<Span<'_>>) -> Parsed<Option<Node>> {
    text.map(|text| text.expression(Dialect::Plain)).transpose()
}

fn distribution(transition: Element<'_>) -> Option<Element<'_>> {
    transition.in_tool_part(|part| part.child("distribution"))
}

/// Reads the timing of a transition, and tells whether it has any in this form.
pub(super) fn timing(element: Element<'_>, transition: &mut Transition) -> Parsed<bool> {
    if let Some(code) = element.extension("condition").or(element.extension("command")) {
        bail!(code.at, "conditions and commands in PetriDotNet's own language are not read");
    }
    let Some(distribution) = distribution(element) else { return Ok(false) };
    let kind = distribution.require("type")?;
    transition.rate =
        optional(distribution.label("rate-function").or(distribution.label("param1")))?;
    match kind.text.to_lowercase().as_str() {
        "exponential" => {}
        "immediate" => {
            let priority = element.extension("priority").filter(|priority| priority.text != "-1");
            transition.priority = optional(priority)?.or(Some(Node::integer(kind.at, 0)));
        }
        other => {
            return Err(not_markovian(kind.at, &transition.name, &format!("general ({other})")));
        }
    }
    Ok(true)
}

/// Reads the parameters in their current configuration, and the rewards that can be read.
pub(super) fn finish(
    element: Element<'_>,
    transitions: &[Element<'_>],
    vertices: &Vertices<'_>,
    net: &mut Net,
) -> Parsed<()> {
    // There a timed transition may pre-empt another, which a network cannot express.
    let timed = transitions
        .iter()
        .filter(|&&t| distribution(t).is_some_and(|d| d.has("type", "Exponential")));
    let priorities: Vec<_> = timed.filter_map(|t| t.extension("priority")).collect();
    if let Some(other) = priorities.iter().find(|priority| priority.text != priorities[0].text) {
        bail!(other.at, "timed transitions of different priorities are not read");
    }
    let current = element.extension("current-sensitivity-config").map(|name| name.text);
    let is_current = |config: &Element<'_>| config.label("Name").map(|name| name.text) == current;
    let bindings: FxHashMap<_, _> =
        (element.descendants("SensitivityConfiguration").filter(is_current))
            .flat_map(|config| config.descendants("SensitivityParameterBinding"))
            .filter_map(|binding| {
                Some((binding.label("ParameterName")?.text, binding.label("ParameterValue")?))
            })
            .collect();
    for parameter in element.descendants("SensitivityNetParameter") {
        let Some(name) = parameter.label("Name") else { continue };
        let value = bindings.get(name.text).copied().or(parameter.label("DefaultValue"));
        net.constants.push(Definition::constant(name, Type::Real, optional(value)?));
    }
    let configurations = element.descendants("StateRewardConfiguration");
    net.saved_rewards = configurations.filter_map(|saved| reward(saved, net, vertices)).collect();
    Ok(())
}

fn reward(configuration: Element<'_>, net: &Net, vertices: &Vertices<'_>) -> Option<NetReward> {
    let value = |element: Element<'_>, tag| optional(element.label(tag)).ok()?;
    let name = configuration.label("ConfigurationName")?.text.to_owned();
    let mut reward = NetReward { name, rates: Vec::new(), impulses: Vec::new() };
    for item in configuration.descendants("SimpleReward") {
        let factor = value(item, "ScaleFactor")?;
        match vertices.find(item.label("ElementId")?.text)? {
            Vertex::Place(place) => {
                let tokens = Node::name(item.at(), &net.places[place].name);
                reward.rates.push(factor.join(Operator::Multiply, tokens));
            }
            Vertex::Transition(t) => {
                reward.impulses.push((net.transitions[t].name.clone(), factor))
            }
        }
    }
    for item in configuration.descendants("CtlReward") {
        let (condition, amount) = (value(item, "CtlExpression")?, value(item, "RewardExpression")?);
        reward.rates.push(condition.choose(amount, Node::integer(item.at(), 0)));
    }
    Some(reward).filter(|reward| !reward.rates.is_empty() || !reward.impulses.is_empty())
}
