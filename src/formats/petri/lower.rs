//! From the intermediate net to a network: the firing rule.

use super::link::{Kinetics, Link, enabling_degree};
use super::net::{ArcKind, Net, NetReward, Place, Servers, Transition};
use crate::formats::ReadOptions;
use crate::formats::definitions::{Definitions, Uses, collect};
use crate::formats::error::{Fault, Lines, Parsed, bail, warn};
use crate::formats::resolve::{Names, Scope};
use crate::formats::syntax::{Kind, Node};
use crate::network::{Command, Event, Expr, Network, Reward, Variable};

pub(in crate::formats) fn lower(net: &Net, text: &str, options: &ReadOptions) -> Parsed<Network> {
    if net.places.is_empty() {
        bail!(text.len(), "the net has no places");
    }
    let mut lowering = Lowering {
        network: Network::new(&net.name),
        names: Names::default(),
        lines: Lines::new(text),
        default_rate: options.default_rate,
    };
    lowering.declare(net, options)?;
    for (index, place) in net.places.iter().enumerate() {
        lowering.mark(index, place)?;
    }
    // Converters write 0 throughout where they have no rates.
    let is_zero = |t: &Transition| t.rate.as_ref().is_some_and(|r| r.kind == Kind::Integer(0));
    let rated = net.transitions.len() < 2 || !net.transitions.iter().all(is_zero);
    for transition in &net.transitions {
        lowering.transition(transition, transition.rate.as_ref().filter(|_| rated))?;
    }
    net.rewards.iter().try_for_each(|reward| lowering.reward(reward))?;
    net.saved_rewards.iter().for_each(|reward| _ = lowering.reward(reward));
    Ok(lowering.network)
}

struct Lowering<'a> {
    network: Network,
    names: Names,
    lines: Lines<'a>,
    default_rate: Option<f64>,
}

impl Lowering<'_> {
    fn declare(&mut self, net: &Net, options: &ReadOptions) -> Parsed<()> {
        for place in &net.places {
            let mut variable = Variable::place(&place.name).at(self.lines.at(place.at));
            variable.component.clone_from(&place.partition);
            self.names.declare(
                &place.name,
                self.network.add_variable(variable).into(),
                place.at,
            )?;
        }
        let definitions = Definitions::new(&net.constants, options)?;
        definitions.declare(uses(net), &mut self.names, &mut self.network)?;
        for (alias, places) in &net.aliases {
            if self.names.get(alias).is_none() {
                let total = match places[..] {
                    [place] => self.network.var(place).into(),
                    _ => Expr::sum(places.iter().map(|&place| self.network.var(place))),
                };
                self.network.add_formula(alias, &total);
                self.names.declare(alias, total, 0)?;
            }
        }
        Ok(())
    }

    fn mark(&mut self, index: usize, place: &Place) -> Parsed<()> {
        let name = &place.name;
        let count = |node: &Option<Node>, what| {
            let what = format!("the {what} of place `{name}`");
            node.as_ref().map(|node| self.names.count(node, &what)).transpose()
        };
        let initial = count(&place.initial, "initial marking")?.unwrap_or(0);
        let capacity = count(&place.capacity, "capacity")?;
        if let Some(capacity) = capacity.filter(|&capacity| initial > capacity) {
            let at = place.initial.as_ref().map_or(place.at, |node| node.at);
            bail!(at, "the initial marking {name}={initial} is above the capacity {capacity}");
        }
        let variable = self.network.variable_mut(self.network.var(index));
        (variable.initial, variable.upper) = (Some(initial), capacity);
        Ok(())
    }

    fn transition(&mut self, transition: &Transition, rate: Option<&Node>) -> Parsed<()> {
        let name = &transition.name;
        let guard = transition.guard.as_ref().map(|node| self.names.condition(node)).transpose()?;
        let holds = guard.as_ref().and_then(Expr::value).map(|value| value != 0.0);
        if holds == Some(false) && transition.is_mode {
            return Ok(());
        }
        let mut conditions: Vec<Expr> = guard.filter(|_| holds != Some(true)).into_iter().collect();
        let links = self.links(transition, &mut conditions)?;
        let rate = self.rate(transition, rate, &links)?;
        if transition.priority.is_some() && !transition.is_mode && rate.value() == Some(0.0) {
            warn(transition.at, "an immediate transition of weight 0 never fires");
        }
        let mut command = Command::new(rate);
        for link in links {
            let place = link.place;
            conditions.extend(link.taken.iter().chain(&link.read).map(|count| place.ge(count)));
            let Some(marking) = link.new_marking() else { continue };
            let capacity = self.network.variables()[place.index()].upper;
            if let (Some(capacity), Some(_)) = (capacity, &link.put) {
                conditions.push(marking.le(capacity));
            }
            command.updates.push((place, marking));
        }
        let command = command.when(Expr::all(conditions)).at(self.lines.at(transition.at));
        self.network.add_event(match &transition.priority {
            None => Event::timed(name, command),
            Some(node) => match u32::try_from(self.names.count(node, "a priority")?) {
                Ok(priority) => Event::immediate(name, priority, command),
                Err(_) => bail!(node.at, "the priority of `{name}` is too large"),
            },
        });
        Ok(())
    }

    /// Merges the arcs by place. Those that only test a place go straight to the `conditions`.
    fn links(&self, transition: &Transition, conditions: &mut Vec<Expr>) -> Parsed<Vec<Link>> {
        let mut arcs: Vec<_> = transition.arcs.iter().collect();
        arcs.sort_by_key(|arc| arc.place);
        let mut links = Vec::new();
        for arcs in arcs.chunk_by(|a, b| a.place == b.place) {
            let place = self.network.var(arcs[0].place);
            let mut link = Link { place, taken: None, put: None, read: None, reset: false };
            for arc in arcs {
                let weight = self.weight(&arc.weight)?;
                let merge = |slot: &mut Option<Expr>, join: fn(Expr, &Expr) -> Expr| {
                    *slot = Some(slot.take().map_or(weight.clone(), |known| join(known, &weight)));
                };
                match (arc.kind, weight.value()) {
                    (ArcKind::Equal, _) => conditions.push(place.equals(&weight)),
                    (ArcKind::Reset, _) => link.reset = true,
                    (ArcKind::Inhibitor, value) => {
                        if value == Some(0.0) {
                            warn(arc.weight.at, "an inhibitor arc of weight 0 always disables");
                        }
                        conditions.push(place.lt(&weight));
                    }
                    (ArcKind::Modifier, _) | (_, Some(0.0)) => {}
                    (ArcKind::Input, _) => merge(&mut link.taken, |a, b| a + b),
                    (ArcKind::Output, _) => merge(&mut link.put, |a, b| a + b),
                    (ArcKind::Read, _) => merge(&mut link.read, |a, b| a.max(b)),
                    (ArcKind::ColourInhibitor, Some(_)) => conditions.push(place.lt(&weight)),
                    (ArcKind::ColourInhibitor, None) => {
                        conditions.push(weight.equals(0) | place.lt(&weight));
                    }
                }
            }
            links.push(link);
        }
        Ok(links)
    }

    fn weight(&self, node: &Node) -> Parsed<Expr> {
        let weight = self.names.number(node)?;
        match (&node.kind, weight.value()) {
            (Kind::Integer(0..), _) | (_, None) => Ok(weight),
            _ => Ok(self.names.count(node, "the weight of an arc")?.into()),
        }
    }

    fn rate(&self, transition: &Transition, node: Option<&Node>, links: &[Link]) -> Parsed<Expr> {
        let Transition { name, at, .. } = transition;
        let timed = transition.priority.is_none();
        let rate = match (node, self.default_rate) {
            (Some(node), _) => {
                let what = format!("the {} of `{name}`", if timed { "rate" } else { "weight" });
                Kinetics { names: &self.names, links }.rate(node, &what)?
            }
            (None, None) if timed || transition.rate.is_some() => bail!(
                *at,
                "transition `{name}` has no rate or weight; add one, or pass `--default-rate`"
            ),
            (None, Some(rate)) if timed && rate.is_finite() && rate > 0.0 => rate.into(),
            _ if timed => {
                return Err(Fault::unplaced("the default rate must be positive and finite"));
            }
            _ => 1.into(),
        };
        let servers: Option<Expr> = match &transition.servers {
            Servers::Infinite if timed => None,
            Servers::AtMost(node) if timed => match self.names.number(node)? {
                varying if varying.value().is_none() => Some(varying),
                _ => match self.names.count(node, "a number of servers")? {
                    0 => bail!(node.at, "transition `{name}` needs at least one server"),
                    1 => return Ok(rate),
                    servers => Some(servers.into()),
                },
            },
            _ => return Ok(rate),
        };
        Ok(match (enabling_degree(links), servers) {
            (None, _) => rate,
            (Some(degree), None) => rate * degree,
            (Some(degree), Some(servers)) => rate * degree.min(servers),
        })
    }

    fn reward(&mut self, reward: &NetReward) -> Parsed<()> {
        let mut lowered = Reward::new();
        for node in &reward.rates {
            lowered = lowered.in_states(self.names.value(node)?);
        }
        for (transition, node) in &reward.impulses {
            lowered = lowered.on_event(transition, self.names.value(node)?);
        }
        self.network.add_reward(&reward.name, lowered);
        Ok(())
    }
}

fn uses(net: &Net) -> Uses<'_> {
    let mut uses = Uses::default();
    for place in &net.places {
        collect(&mut uses.structure, place.initial.iter().chain(&place.capacity));
    }
    for transition in &net.transitions {
        collect(&mut uses.rates, &transition.rate);
        collect(&mut uses.structure, transition.guard.iter().chain(&transition.priority));
        collect(&mut uses.structure, transition.arcs.iter().map(|arc| &arc.weight));
        if let Servers::AtMost(servers) = &transition.servers {
            collect(&mut uses.structure, [servers]);
        }
    }
    uses
}
