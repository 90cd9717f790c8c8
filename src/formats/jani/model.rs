//! A JANI model as a network, with what its properties need besides.

use super::compose::{self, Steps, combinations};
use super::json::{Json, Kind};
use super::scope::{Slot, Step, Symbols, Table, Transient};
use super::{automata, constants, variables};
use crate::formats::ReadOptions;
use crate::formats::error::{Lines, Parsed, bail, warn};
use crate::network::{Expr, Network, Reward, Type};

const FIELDS: &str = "jani-version name metadata type features actions constants variables \
                      functions datatypes restrict-initial properties automata system";
/// Those that are read, and those that are refused where they are used.
const FEATURES: &str = "arrays derived-operators functions state-exit-rewards hyperbolic-functions \
                        trigonometric-functions datatypes edge-priorities named-expressions \
                        nondet-selection cvar-properties quantile-properties tradeoff-properties";

pub(super) struct Model<'a> {
    pub network: Network,
    pub symbols: Symbols<'a>,
    steps: Vec<Steps>,
}

impl<'a> Model<'a> {
    pub fn new(json: Json<'a>, text: &str, stem: &str, options: &ReadOptions) -> Parsed<Self> {
        check_header(json.object("the model", FIELDS)?)?;
        let name = json.get("name").map_or(Ok(stem), Json::text)?;
        let (mut network, lines) = (Network::new(name), &Lines::new(text));
        let mut symbols = Symbols::default();
        symbols.global = Table::with_functions(json)?;
        constants::declare(json, options, &mut symbols, &mut network)?;
        for variable in json.list("variables")? {
            let name = variable.name()?.to_owned();
            variables::declare(variable, name, (&mut symbols, None), lines, &mut network)?;
        }
        let instances = automata::instances(json, &mut symbols, lines, &mut network)?;
        automata::locate_transients(&instances, &mut symbols)?;
        // In the order of the file, each formula finds those that it uses already read.
        for function in json.list("functions")? {
            let (scope, name, at) = (symbols.scope(None), function.name()?, function.at());
            if let Ok(value) =
                scope.function(name, Vec::new(), at).and_then(|it| scope.scalar(it, at))
                && !symbols.global.values.contains_key(name)
            {
                network.add_formula(name, value);
            }
        }
        let mut restrictions = Vec::new();
        let owners = instances.iter().map(|it| (it.json, Some(&it.table)));
        for (owner, table) in [(json, None)].into_iter().chain(owners) {
            if let Some(condition) = owner.wrapped("restrict-initial")? {
                restrictions.push((symbols.scope(table).condition(condition)?, condition.at()));
            }
        }
        for instance in &instances {
            restrictions.push((instance.is_at_start()?, instance.json.at()));
        }
        variables::set_start(&restrictions, &mut network)?;
        let steps = compose::events(json, &instances, &symbols, lines, &mut network)?;
        let mut model = Self { network, symbols, steps };
        model.add_measures();
        Ok(model)
    }

    /// Transient truth values become labels, and transient numbers rewards.
    fn add_measures(&mut self) {
        let mut rewards = vec![Some(Reward::new()); self.symbols.transients.len()];
        for Steps { name, is_timed, transients } in &self.steps {
            for (index, value) in transients {
                // The state that an immediate event leaves is gone from the chain.
                let reward =
                    rewards[*index].take().filter(|_| *is_timed || value.value().is_some());
                rewards[*index] = reward.map(|reward| reward.on_event(name, value));
            }
        }
        for (Transient { name, at, initial, located }, reward) in
            self.symbols.transients.iter().zip(rewards)
        {
            let in_states = located.as_ref().unwrap_or(initial);
            if initial.ty() == Type::Bool {
                // One that only edges set passes a value, and says nothing of states.
                if located.is_some() || reward.is_some_and(|reward| reward.events.is_empty()) {
                    self.network.add_label(name, in_states);
                }
            } else if let Some(mut reward) = reward {
                reward.states.extend((in_states.value() != Some(0.0)).then(|| in_states.clone()));
                self.network.add_reward(name, reward);
            } else if initial.ty() == Type::Real {
                let cause = "an edge without a rate gives it a value that depends on the state";
                warn(*at, format!("`{name}` is not offered as a reward: {cause}"));
            }
        }
    }

    /// Whether some of its edges take no time.
    pub fn has_immediates(&self) -> bool {
        self.steps.iter().any(|steps| !steps.is_timed)
    }

    /// Whether a step earns a `value` even if it assigns no transient variable.
    pub fn counts_every_step(&self, value: Json<'a>) -> Parsed<bool> {
        Ok(self.symbols.scope(None).during(&Step::default()).number(value)?.value() != Some(0.0))
    }

    /// The rate at which a state is left, loops included.
    pub fn exit_rate(&self) -> Expr {
        Expr::sum(self.steps.iter().map(|steps| Expr::throughput(&steps.name)))
    }

    /// What is earned per unit of time if each transition earns `value`, which is read after its
    /// assignments; and whether any transition that takes no time earns something.
    pub fn step_reward(&self, value: Json<'a>) -> Parsed<(Expr, bool)> {
        let (mut summands, mut at_once) = (Vec::new(), false);
        for Steps { name, is_timed, transients } in &self.steps {
            let assigned =
                transients.iter().map(|(index, it)| (Slot::Transient(*index), it.clone()));
            let step = Step { assigned: assigned.collect(), ..Step::default() };
            let earned = self.symbols.scope(None).during(&step).number(value)?;
            if earned.value() == Some(0.0) {
                continue;
            }
            at_once |= !is_timed;

            if !is_timed && (name.is_empty() || earned.value().is_none()) {
                bail!(
                    value.at(),
                    "an edge without a rate can earn only a constant that it assigns to a \
                         transient variable"
                );
            }
            // Silent events that take no time would count in the throughput.
            let is_mixed = name.is_empty() && self.has_immediates();
            if *is_timed && (step.has_read_state.get() || is_mixed) {
                summands.extend(self.flows(name, &step, value)?);
            } else {
                summands.push(earned * Expr::throughput(name));
            }
        }
        Ok((Expr::sum(summands), at_once))
    }

    /// The rate of each transition of some timed events, times the `value` after it.
    fn flows(&self, name: &str, step: &Step, value: Json<'a>) -> Parsed<Vec<Expr>> {
        let mut flows = Vec::new();
        for event in
            self.network.events().iter().filter(|it| it.name == name && it.priority.is_none())
        {
            let parts = Vec::from_iter(event.parts.iter().map(Vec::from_iter));
            for way in combinations(&parts, value.at())? {
                let mut assigned = step.assigned.clone();
                let updates = way.iter().flat_map(|command| &command.updates);
                assigned.extend(updates.map(|(var, new)| (Slot::State(*var), new.clone())));
                let step = Step { assigned, ..Step::default() };
                let earned = self.symbols.scope(None).during(&step).number(value)?;
                let guard = Expr::all(way.iter().map(|it| &it.guard & it.rate.differs(0)));
                flows.push(guard.ite(Expr::product(way.iter().map(|it| &it.rate)) * earned, 0));
            }
        }
        Ok(flows)
    }
}

fn check_header(json: Json) -> Parsed<()> {
    let (version, kind) = (json.need("jani-version")?, json.need("type")?);
    if !matches!(version.kind(), Kind::Number(1.0, _)) {
        bail!(version.at(), "only version 1 of JANI is read");
    }
    let name = kind.text()?;
    if !["ctmc", "ma"].contains(&name) {
        bail!(kind.at(), "the model is of the type `{name}`, but only `ctmc` and `ma` are read");
    }
    for feature in json.list("features")? {
        let name = feature.text()?;
        if !FEATURES.split(' ').any(|known| known == name) {
            warn(
                feature.at(),
                format!("the feature `{name}` is unknown, and what it adds is ignored"),
            );
        }
    }
    Ok(())
}
