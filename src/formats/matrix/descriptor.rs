//! The Kronecker descriptor: components and the factors of events, in JSON.

use std::path::Path;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tuckov_htd::Sparse;

use super::market;
use crate::formats::definitions::{Definition, Definitions, Uses};
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::limits::MATRIX_ROWS;
use crate::formats::measure::Measures;
use crate::formats::resolve::{Names, Scope, exact_integer};
use crate::formats::syntax::{Dialect, Node, Span};
use crate::formats::{ReadOptions, load};
use crate::network::{Command, Expr, Network, Reward, Type, Var, Variable};

pub(in crate::formats) const VERSION: usize = 1;

#[derive(Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(in crate::formats) struct Descriptor {
    #[serde(deserialize_with = "whole")]
    pub version: usize,
    #[serde(default)]
    pub name: String,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub constants: Map<String, Value>,
    pub components: Vec<Component>,
    pub events: Vec<Term>,
    /// A condition, whose states are equally likely at the start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub initial: Option<String>,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub labels: Map<String, Value>,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub rewards: Map<String, Value>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(in crate::formats) struct Component {
    pub name: String,
    #[serde(deserialize_with = "whole")]
    pub size: usize,
    #[serde(default, deserialize_with = "whole")]
    pub initial: usize,
    /// Named tables of one value for each local state.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub variables: Map<String, Value>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(in crate::formats) struct Term {
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub name: String,
    /// A number or an expression; 1 if absent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate: Option<Value>,
    /// By component; the others have the identity.
    pub factors: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(untagged, deny_unknown_fields)]
enum Factor {
    File(String),
    Rows(Vec<Vec<f64>>),
    Sparse { entries: Vec<(Index, Index, f64)> },
}

#[derive(Deserialize)]
struct Index(#[serde(deserialize_with = "whole")] usize);

/// A count or an index. Numerical software writes those as `3.0` too.
fn whole<'de, D: serde::Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    let number = f64::deserialize(input)?;
    let whole = exact_integer(number).and_then(|integer| usize::try_from(integer).ok());
    whole.ok_or_else(|| serde::de::Error::custom(format!("{number} is no whole number from 0 up")))
}

pub(in crate::formats) fn read(text: &str, file: &str, options: &ReadOptions) -> Parsed<Network> {
    let descriptor = parse(text)?;
    let name = Some(&*descriptor.name).filter(|name| !name.is_empty());
    let mut reader = Reader {
        text,
        folder: Path::new(file).parent().unwrap_or(Path::new("")),
        network: Network::new(name.unwrap_or(crate::formats::stem(file))),
        names: Names::default(),
    };
    if descriptor.components.is_empty() {
        bail!(reader.find("components"), "a descriptor needs at least one component");
    }
    for component in &descriptor.components {
        reader.component(component).map_err(|fault| reader.blame(&component.name, &fault))?;
    }
    reader.constants(&descriptor.constants, options)?;
    let components = descriptor.components.iter().enumerate();
    let components = components.map(|(index, it)| (it.name.as_str(), (index, it.size))).collect();
    for (term, number) in descriptor.events.iter().zip(1..) {
        let command = reader.command(term, &components).map_err(|fault| {
            let at = text.match_indices("\"factors\"").nth(number - 1).map_or(0, |(at, _)| at);
            Fault::new(at, format!("event {number}: {}", fault.message()))
        })?;
        reader.network.add_timed(&term.name, command);
    }
    reader.measures(&descriptor)?;
    Ok(reader.network)
}

fn parse(text: &str) -> Parsed<Descriptor> {
    #[derive(Deserialize)]
    struct Header {
        #[serde(deserialize_with = "whole")]
        version: usize,
    }
    let malformed = |error: serde_json::Error| {
        let lines = text.split_inclusive('\n').take(error.line().saturating_sub(1));
        let at = lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
        let position = format!(" at line {} column {}", error.line(), error.column());
        let before = text.as_bytes().get(at.saturating_sub(2)..=at).unwrap_or_default();
        let cause = match before {
            _ if error.is_eof() => "the file is cut off".to_owned(),
            [b'0'..=b'9', b',', b'0'..=b'9'] => crate::formats::syntax::DECIMAL_COMMA.to_owned(),
            _ => error.to_string().replace(&position, ""),
        };
        Fault::new(at, format!("not a Kronecker descriptor: {cause}"))
    };
    match serde_json::from_str::<Header>(text).map_err(malformed)?.version {
        VERSION => serde_json::from_str(text).map_err(malformed),
        other => {
            let at = text.find("\"version\"").unwrap_or(0);
            bail!(at, "the descriptor has version {other}, but only {VERSION} is read")
        }
    }
}

/// A number, or a string with an expression.
fn expression(value: &Value) -> Parsed<Node> {
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    Span::new(&text, 0).expression(Dialect::Prism)
}

struct Reader<'a> {
    text: &'a str,
    folder: &'a Path,
    network: Network,
    names: Names,
}

impl Reader<'_> {
    /// Where a name first stands, since the JSON parser keeps no positions.
    fn find(&self, name: &str) -> usize {
        self.text.find(&format!("\"{name}\"")).unwrap_or(0)
    }

    fn blame(&self, name: &str, fault: &Fault) -> Fault {
        Fault::new(self.find(name), format!("in `{name}`: {}", fault.message()))
    }

    fn component(&mut self, component: &Component) -> Parsed<()> {
        let Component { name, size, initial, variables } = component;
        if !(1..=MATRIX_ROWS).contains(size) || initial >= size {
            bail!(0, "the size must be from 1 to {MATRIX_ROWS}, and above the initial state");
        }
        let own = if variables.contains_key(name) { format!("{name}.state") } else { name.clone() };
        let variable = Variable::int(&own).range(0, *size as i64 - 1).init(*initial as i64);
        let state = self.network.add_variable(variable.component(name));
        self.names.declare(&own, state.into(), 0)?;
        for (name, values) in variables {
            let values = values.as_array().filter(|values| values.len() == *size);
            let Some(table) = values.and_then(|values| table(state, values, 0)) else {
                bail!(0, "`{name}` must list {size} numbers or truth values");
            };
            self.network.add_formula(name, &table);
            self.names.declare(name, table, 0)?;
        }
        Ok(())
    }

    /// A constant that is `null` is left to the options.
    fn constants(&mut self, constants: &Map<String, Value>, options: &ReadOptions) -> Parsed<()> {
        let (mut definitions, mut at) = (Vec::new(), self.find("constants"));
        for (name, value) in constants {
            let value = (!value.is_null()).then(|| expression(value)).transpose();
            let mut value = value.map_err(|fault| self.blame(name, &fault))?;
            at += self.text[at..].find(&format!("\"{name}\"")).unwrap_or(0);
            value.iter_mut().for_each(|node| move_to(node, at));
            definitions.push(Definition::constant(Span::new(name, at), Type::Real, value));
        }
        let definitions = Definitions::new(&definitions, options)?;
        definitions.declare(Uses::default(), &mut self.names, &mut self.network)
    }

    /// `components` has the position and the size of each.
    fn command(
        &self,
        term: &Term,
        components: &FxHashMap<&str, (usize, usize)>,
    ) -> Parsed<Command> {
        let rate = term.rate.as_ref().map_or(Ok(Node::integer(0, 1)), expression)?;
        let mut command = Command::new(self.names.rate(&rate, "the rate")?);
        for (name, factor) in &term.factors {
            let Some(&(index, size)) = components.get(&**name) else {
                return Err(Fault::unknown(0, "component", name, components.keys().copied()));
            };
            let matrix = self.factor(factor, size);
            let matrix =
                matrix.map_err(|cause| Fault::unplaced(format!("factor `{name}`: {cause}")))?;
            command = command.matrix(self.network.var(index), matrix);
        }
        Ok(command)
    }

    fn factor(&self, factor: &Value, size: usize) -> Result<Sparse, String> {
        let shapes =
            "expected a list of rows, {\"entries\": [[row, column, value], ...]} or a file name";
        let misfit = || format!("the matrix must be {size} by {size}");
        let entries = match Factor::deserialize(factor).map_err(|_| shapes)? {
            Factor::Sparse { entries } => {
                entries.into_iter().map(|(i, j, value)| (i.0, j.0, value)).collect::<Vec<_>>()
            }
            Factor::Rows(rows)
                if rows.len() == size && rows.iter().all(|row| row.len() == size) =>
            {
                let values = rows.iter().flatten().enumerate();
                values.map(|(position, &value)| (position / size, position % size, value)).collect()
            }
            Factor::Rows(_) => return Err(misfit()),
            Factor::File(file) => {
                let text = load(&self.folder.join(&file)).map_err(|error| error.to_string())?;
                let located = |fault: Fault| fault.locate(Some(&file), &text).headline();
                let matrix = market::parse(&text).map_err(located)?;
                if matrix.size != size {
                    return Err(misfit());
                }
                matrix.entries.iter().map(|entry| (entry.row, entry.column, entry.value)).collect()
            }
        };
        for &(row, column, value) in &entries {
            if row.max(column) >= size {
                return Err(format!("({row}, {column}) is outside the states 0..{}", size - 1));
            }
            if value < 0.0 {
                return Err(format!(
                    "entry ({row}, {column}) is negative; leave out the diagonal of a generator"
                ));
            }
        }
        Ok(Sparse::from_entries(size, size, entries))
    }

    fn measures(&mut self, descriptor: &Descriptor) -> Parsed<()> {
        if let Some(text) = &descriptor.initial {
            let condition = Span::new(text, 0).expression(Dialect::Prism);
            let condition = condition.and_then(|node| self.names.condition(&node));
            self.network.set_initial_condition(condition.map_err(|f| self.blame(text, &f))?);
        }
        for (name, value) in &descriptor.labels {
            let condition = expression(value).and_then(|node| self.names.condition(&node));
            self.network.add_label(name, condition.map_err(|fault| self.blame(name, &fault))?);
        }
        let events = Measures::new(&self.network);
        let reward = |(name, value): (&String, _)| {
            Ok((name.clone(), self.reward(value, &events).map_err(|f| self.blame(name, &f))?))
        };
        for (name, reward) in descriptor.rewards.iter().map(reward).collect::<Parsed<Vec<_>>>()? {
            self.network.add_reward(name, reward);
        }
        // The tables are the variables whose means a user expects, not the local states.
        let tabled = descriptor.components.iter().all(|component| !component.variables.is_empty());
        if tabled && descriptor.labels.is_empty() && descriptor.rewards.is_empty() {
            for name in descriptor.components.iter().flat_map(|c| c.variables.keys()) {
                self.network.add_reward(name, Reward::new().in_states(self.names.name(name, 0)?));
            }
        }
        Ok(())
    }

    /// An expression, or `{"states": expression, "events": {name: expression}}`.
    fn reward(&self, value: &Value, known: &Measures<'_>) -> Parsed<Reward> {
        let number = |value| self.names.value(&expression(value)?);
        let Some(parts) = value.as_object() else {
            return Ok(Reward::new().in_states(number(value)?));
        };
        let mut reward = Reward::new();
        for (part, value) in parts {
            match (part.as_str(), value) {
                ("states", _) => reward = reward.in_states(number(value)?),
                ("events", Value::Object(events)) => {
                    for (event, value) in events {
                        if !event.is_empty() {
                            known.throughput(event, 0)?;
                        }
                        reward = reward.on_event(event, number(value)?);
                    }
                }
                _ => bail!(0, "a reward has the parts `states` and `events`"),
            }
        }
        Ok(reward)
    }
}

/// Blames every part of an expression on one offset.
fn move_to(node: &mut Node, at: usize) {
    node.at = at;
    node.operands_mut().into_iter().for_each(|operand| move_to(operand, at));
}

/// A search tree that gives `values[state - first]`.
fn table(state: Var, values: &[Value], first: usize) -> Option<Expr> {
    let head = values.first()?;
    if values.iter().all(|value| value == head) {
        let number = || head.as_i64().map(Expr::from).or(head.as_f64().map(Expr::from));
        return head.as_bool().map(Expr::from).or_else(number);
    }
    let (low, high) = values.split_at(values.len() / 2);
    let middle = first + low.len();
    Some(state.lt(middle as i64).ite(table(state, low, first)?, table(state, high, middle)?))
}
