//! The declarations of a Python `Builder`, as a network.

use std::collections::HashSet;
use std::sync::Arc;

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use tuckov::formats::{Measures, ReadError, parse_measure};
use tuckov::network::{Command, Event, Network, Reward, Var, Variable, View};
use tuckov_htd::Sparse;

use crate::errors::input;

/// Names with the texts of their expressions.
pub type Named = Vec<(String, String)>;

#[derive(FromPyObject)]
pub struct Declarations {
    name: String,
    constants: Named,
    variables: Vec<VariableText>,
    events: Vec<EventText>,
    labels: Named,
    rewards: Vec<(String, String, Named)>,
}

#[derive(FromPyObject)]
struct VariableText {
    name: String,
    lower: Option<String>,
    upper: Option<String>,
    initial: Option<String>,
    boolean: bool,
    component: Option<String>,
}

#[derive(FromPyObject)]
struct EventText {
    name: String,
    rate: String,
    when: String,
    update: Named,
    factors: Vec<(String, Matrix)>,
    priority: Option<u32>,
}

/// A square matrix, from its size and the arrays of its rows, columns and values.
pub struct Matrix(pub Arc<Sparse>);

impl<'py> FromPyObject<'_, 'py> for Matrix {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        type Indices<'py> = PyReadonlyArray1<'py, usize>;
        let (size, rows, columns, values): (u32, Indices, Indices, PyReadonlyArray1<f64>) =
            object.extract()?;
        let (size, rows, columns) = (size as usize, rows.as_slice()?, columns.as_slice()?);
        if rows.iter().chain(columns).any(|&index| index >= size) {
            return Err(input("an entry lies outside its matrix"));
        }
        let entries = rows.iter().zip(columns).zip(values.as_slice()?);
        Ok(Self(Arc::new(Sparse::from_entries(
            size,
            size,
            entries.map(|((i, j), x)| (*i, *j, *x)),
        ))))
    }
}

fn within<T>(what: &str, name: &str, result: Result<T, impl ToString>) -> PyResult<T> {
    result.map_err(|cause| input(format!("{what} `{name}`: {}", cause.to_string())))
}

impl Declarations {
    /// The values in `given` replace those of the constants.
    pub fn network(&self, given: &Named) -> PyResult<Network> {
        let mut network = Network::new(&self.name);
        let constants: HashSet<_> = self.constants.iter().map(|it| &it.0).collect();
        if let Some((name, _)) = given.iter().find(|it| !constants.contains(&it.0)) {
            return Err(input(format!("the model has no constant `{name}`")));
        }
        for (name, own) in &self.constants {
            let text = given.iter().rfind(|it| it.0 == *name).map_or(own, |it| &it.1);
            network.add_parameter(name, within("constant", name, parse_measure(text, &network))?);
        }
        let known = network.clone();
        let names = Measures::new(&known);
        for variable in &self.variables {
            network.add_variable(within("variable", &variable.name, variable.read(&names))?);
        }
        let known = network.clone();
        let names = Measures::new(&known);
        for event in &self.events {
            network.add_event(within("event", &event.name, event.read(&names))?);
        }
        let known = network.clone();
        let names = Measures::new(&known);
        for (name, text) in &self.labels {
            network.add_label(name, within("label", name, names.read_condition(text))?);
        }
        for (name, states, events) in &self.rewards {
            network.add_reward(name, within("reward", name, reward(states, events, &names))?);
        }
        Ok(network)
    }
}

type Read<T> = Result<T, Box<dyn std::error::Error>>;

impl VariableText {
    fn read(&self, names: &Measures) -> Read<Variable> {
        let whole = |text: &String| -> Read<i64> {
            let value = names.read_measure(text)?.value();
            let value = value.filter(|it| it.fract() == 0.0 && it.abs() < 2_f64.powi(53));
            Ok(value.ok_or(format!("`{text}` is no whole number"))? as i64)
        };
        let read = |text: &Option<String>| text.as_ref().map(whole).transpose();
        let mut variable = Variable::int(&self.name);
        (variable.lower, variable.upper) = (read(&self.lower)?, read(&self.upper)?);
        (variable.initial, variable.boolean) = (read(&self.initial)?, self.boolean);
        variable.component = self.component.clone();
        Ok(variable)
    }
}

impl EventText {
    fn read(&self, names: &Measures) -> Read<Event> {
        let variable = |name: &str| -> Read<Var> {
            match names.read_measure(name)?.view() {
                View::Variable(var) => Ok(var),
                _ => Err(format!("`{name}` is no variable").into()),
            }
        };
        let mut command =
            Command::new(names.read_measure(&self.rate)?).when(names.read_condition(&self.when)?);
        for (name, text) in &self.update {
            command = command.set(variable(name)?, names.read_measure(text)?);
        }
        for (name, matrix) in &self.factors {
            command = command.matrix(variable(name)?, matrix.0.clone());
        }
        Ok(match self.priority {
            Some(priority) => Event::immediate(&self.name, priority, command),
            None => Event::timed(&self.name, command),
        })
    }
}

fn reward(states: &str, events: &Named, names: &Measures) -> Result<Reward, ReadError> {
    let mut reward = Reward::new().in_states(names.read_measure(states)?);
    for (event, text) in events {
        // Only to refuse an event that does not exist.
        names.read_measure(&format!("throughput(`{event}`)"))?;
        reward = reward.on_event(event, names.read_measure(text)?);
    }
    Ok(reward)
}
