//! The constants and functions of a model, and what each of them decides.

use rustc_hash::{FxHashMap, FxHashSet};

use super::json::Json;
use super::scope::{Symbols, Table, Value};
use super::variables::Domain;
use crate::formats::ReadOptions;
use crate::formats::definitions::{self, Definition, literal};
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::syntax::Span;
use crate::network::{Network, Type};

/// The names that the chain depends on. Other constants serve only properties, if anything.
#[derive(Default)]
pub(super) struct Uses<'a> {
    /// In guards, updates, bounds and initial values.
    structure: FxHashSet<&'a str>,
    rates: FxHashSet<&'a str>,
    rewards: FxHashSet<&'a str>,
}

/// The names that an expression or a declaration refers to.
fn names(json: Json<'_>) -> impl Iterator<Item = &str> {
    const OTHERS: [&str; 8] = ["op", "name", "type", "kind", "base", "var", "constant", "comment"];
    let refers = |key: &str| !OTHERS.contains(&key) && !key.starts_with("x-");
    json.strings().filter(move |(key, _)| refers(key)).map(|(_, name)| name)
}

impl<'a> Uses<'a> {
    pub fn new(model: Json<'a>) -> Parsed<Self> {
        let (mut uses, automata) = (Self::default(), model.list("automata")?);
        let mut definitions: FxHashMap<&str, Vec<Json>> = FxHashMap::default();
        let mut transient = FxHashSet::default();
        for &owner in [model].iter().chain(&automata) {
            for definition in [owner.list("constants")?, owner.list("functions")?].concat() {
                definitions.entry(definition.name()?).or_default().push(definition);
            }
            uses.structure.extend(owner.get("restrict-initial").into_iter().flat_map(names));
            for variable in owner.list("variables")? {
                if variable.flag("transient")? {
                    transient.insert(variable.name()?);
                    uses.rewards.extend(names(variable));
                } else {
                    uses.structure.extend(names(variable));
                }
            }
        }
        // Transient variables can pass values on to the state, so each is defined by what it gets.
        let mut assign = |uses: &mut Self, assignment: Json<'a>| {
            let target = assignment.get("ref").and_then(|target| names(target).next());
            match target.filter(|name| transient.contains(name)) {
                Some(name) => {
                    definitions.entry(name).or_default().push(assignment);
                    uses.rewards.insert(name);
                }
                None => uses.structure.extend(names(assignment)),
            }
        };
        for automaton in automata {
            for location in automaton.list("locations")? {
                location.list("transient-values")?.into_iter().for_each(|it| assign(&mut uses, it));
            }
            for edge in automaton.list("edges")? {
                uses.structure.extend(edge.get("guard").into_iter().flat_map(names));
                uses.rates.extend(edge.get("rate").into_iter().flat_map(names));
                for part in [vec![edge], edge.list("destinations")?].concat() {
                    uses.rates.extend(part.get("probability").into_iter().flat_map(names));
                    part.list("assignments")?.into_iter().for_each(|it| assign(&mut uses, it));
                }
            }
        }
        for set in [&mut uses.structure, &mut uses.rates, &mut uses.rewards] {
            let mut pending = Vec::from_iter(set.iter().copied());
            while let Some(name) = pending.pop() {
                let used = definitions.get(name).into_iter().flatten().flat_map(|it| names(*it));
                pending.extend(used.filter(|used| set.insert(used)));
            }
        }
        Ok(uses)
    }

    pub fn has(&self, name: &str) -> bool {
        [&self.structure, &self.rates, &self.rewards].iter().any(|set| set.contains(name))
    }
}

impl<'a> Table<'a> {
    /// The functions of a model or an automaton.
    pub fn with_functions(owner: Json<'a>) -> Parsed<Self> {
        let mut table = Self::default();
        for function in owner.list("functions")? {
            let name = function.object("a function", "name type parameters body")?.name()?;
            if table.functions.insert(name, function).is_some() {
                bail!(function.at(), "the function `{name}` is declared twice");
            }
        }
        Ok(table)
    }

    pub fn declare(&mut self, name: &'a str, value: Parsed<Value>, at: usize) -> Parsed<()> {
        if self.values.insert(name, value).is_some() {
            bail!(at, "the name `{name}` is declared twice");
        }
        Ok(())
    }
}

/// Declares the constants. One that leaves the state space alone becomes a parameter, by which
/// rates can be differentiated; any other is replaced by its value.
pub(super) fn declare<'a>(
    model: Json<'a>,
    options: &ReadOptions,
    symbols: &mut Symbols<'a>,
    network: &mut Network,
) -> Parsed<()> {
    let (uses, constants) = (Uses::new(model)?, model.list("constants")?);
    let known = constants.iter().map(|it| it.name()).collect::<Parsed<Vec<_>>>()?;
    if let Some((name, _)) = options.constants.iter().find(|it| !known.contains(&&*it.0)) {
        return Err(definitions::unknown_constant(name, known));
    }
    let given = |name: &str| options.constants.iter().find(|it| it.0 == name).map(|it| &it.1);
    let definition =
        |json: Json, name, ty| Definition::constant(Span::new(name, json.at()), ty, None);
    let open = constants.iter().zip(&known);
    let open = open.filter(|(it, name)| it.get("value").is_none() && given(name).is_none());
    let needed = open.filter(|(_, name)| uses.has(name));
    let needed: Vec<_> = needed.map(|(&json, name)| definition(json, name, Type::Real)).collect();
    definitions::none_open(&Vec::from_iter(&needed))?;

    for (json, name) in constants.into_iter().zip(known) {
        json.object("a constant", "name type value")?;
        let scope = symbols.scope(None);
        let domain = Domain::read(json.need("type")?, scope)?;
        let own = definition(json, name, domain.ty);
        let value = match (given(name), json.get("value")) {
            (Some(text), _) => Ok(Value::Scalar(definitions::given_value(&own, text)?)),
            (None, Some(value)) => scope.value(value),
            (None, None) => definitions::none_open(&[&own]).map(|()| Value::Undefined),
        };
        let checked = |value| {
            let check = &mut |name: String, value| {
                let fault = |cause| Fault::new(json.at(), format!("constant `{name}` {cause}"));
                let value = scope.scalar(value, json.at())?;
                let plain = literal(&value, domain.ty).and_then(|it| domain.within(it));
                let plain = plain.map_err(fault)?;
                let tunable = domain.ty == Type::Real || uses.rates.contains(&*name);
                let tunable = tunable && domain.ty != Type::Bool && uses.has(&name);
                Ok(Value::Scalar(if tunable && !uses.structure.contains(&*name) {
                    network.add_typed_parameter(name, domain.ty, value)
                } else {
                    network.add_formula(name, &plain);
                    plain
                }))
            };
            domain.unfold(name.to_owned(), value, json.at(), symbols, check)
        };
        let value = match value.map(checked) {
            Ok(checked) => Ok(checked?),
            Err(fault) if uses.has(name) => return Err(fault),
            Err(fault) => Err(fault),
        };
        symbols.global.declare(name, value, json.at())?;
    }
    Ok(())
}
