//! What ProM's stochastic Petri nets add to PNML, and pm4py after them.

use crate::formats::error::{Parsed, warn};
use crate::formats::petri::net::{Arc, ArcKind, Net, Place, Transition, not_markovian};
use crate::formats::petri::xml::Element;
use crate::formats::syntax::{Dialect, Node, Operator, Span};

/// ProM writes mean delays where pm4py writes rates. Only ProM writes either of these parts.
pub(super) fn writes_means(net: Element<'_>) -> bool {
    net.children("toolspecific").any(|part| part.has("tool", "StochasticPetriNet"))
        || net.descendants("trainingData").next().is_some()
}

fn property(element: Element<'_>, key: &str) -> Parsed<Option<Node>> {
    element.extension(key).map(|text| text.expression(Dialect::Plain)).transpose()
}

/// Reads the timing of a transition, and tells whether it has any in this form.
pub(super) fn timing(
    element: Element<'_>,
    means: bool,
    transition: &mut Transition,
) -> Parsed<bool> {
    let Some(kind) = element.extension("distributionType") else { return Ok(false) };
    let one = || Node::integer(kind.at, 1);
    // Each kind of transition uses one of these and carries the other along.
    let (parameter, weight) =
        (element.extension("distributionParameters"), element.extension("weight"));
    let value = match kind.text.to_lowercase().as_str() {
        "exponential" => parameter,
        "immediate" => {
            transition.priority = Some(property(element, "priority")?.unwrap_or_else(one));
            weight
        }
        other => {
            return Err(not_markovian(kind.at, &transition.name, &format!("general ({other})")));
        }
    };
    transition.rate = value.map(|text| text.expression(Dialect::Plain)).transpose()?;
    if means && transition.priority.is_none() {
        transition.rate = transition.rate.take().map(|mean| one().join(Operator::Divide, mean));
    }
    Ok(true)
}

/// Heeds the settings that concern several transitions at once.
pub(super) fn finish(
    element: Element<'_>,
    transitions: &[Element<'_>],
    net: &mut Net,
) -> Parsed<()> {
    let ranked = transitions.iter().zip(&net.transitions).filter_map(|(element, transition)| {
        let priority = element.extension("distributionType").and(element.extension("priority"))?;
        Some((priority.text.parse::<i64>().ok()?, transition.priority.is_none(), priority.at))
    });
    let ranked: Vec<_> = ranked.collect();
    let lowest = ranked.iter().map(|(priority, ..)| *priority).min();
    let above = ranked.iter().find(|(priority, timed, _)| *timed && Some(*priority) > lowest);
    if let Some((.., at)) = above {
        let message = "the priorities of timed transitions are ignored, as when ProM loads this \
            file; in the net that ProM saved, they held back lower ones";
        warn(*at, message);
    }
    let Some(Span { text: policy, at }) = element.extension("executionPolicy") else {
        return Ok(());
    };
    match policy.to_lowercase().as_str() {
        "global preselection" => return preselect(at, transitions, net),
        // With exponential delays, all the policies of racing give the same chain.
        race if race.starts_with("race") => {}
        _ => warn(at, format!("unknown execution policy `{policy}`; as in ProM, transitions race")),
    }
    Ok(())
}

/// Lets one enabled transition be drawn by weight, and nothing else fire until that one has.
fn preselect(at: usize, transitions: &[Element<'_>], net: &mut Net) -> Parsed<()> {
    let arc = |place, kind| Arc { place, kind, weight: Node::integer(at, 1) };
    let mut flag = |name, tokens| {
        let (initial, capacity) = (Some(Node::integer(at, tokens)), Some(Node::integer(at, 1)));
        net.places.push(Place { name, at, initial, capacity, partition: None });
        net.places.len() - 1
    };
    let open = flag("preselection.open".to_owned(), 1);
    let mut draws = Vec::new();
    for (transition, &element) in net.transitions.iter_mut().zip(transitions) {
        if transition.priority.is_some() {
            transition.arcs.push(arc(open, ArcKind::Read));
            continue;
        }
        let drawn = flag(format!("{}.drawn", transition.name), 0);
        let mut arcs = vec![arc(open, ArcKind::Input), arc(drawn, ArcKind::Output)];
        for arc in &transition.arcs {
            match arc.kind {
                ArcKind::Input => {
                    arcs.extend([arc.clone(), Arc { kind: ArcKind::Output, ..arc.clone() }])
                }
                ArcKind::Output | ArcKind::Reset => {}
                _ => arcs.push(arc.clone()),
            }
        }
        draws.push(Transition {
            name: format!("{}.draw", transition.name),
            at: transition.at,
            rate: property(element, "weight")?,
            priority: Some(Node::integer(at, 0)),
            arcs,
            ..Transition::default()
        });
        transition.arcs.extend([arc(drawn, ArcKind::Input), arc(open, ArcKind::Output)]);
    }
    net.transitions.extend(draws);
    Ok(())
}
