//! Lists the states of a network one by one, and compares a compiled model with that.

use std::collections::{BTreeMap, BTreeSet};

use approx::assert_relative_eq;
use tuckov::compile::Compiled;
use tuckov::network::{Command, Event, Expr, Network};
use tuckov_htd::KroneckerTerm;

pub type State = Vec<i64>;
pub type Row = BTreeMap<State, f64>;

/// A reachable state has a faulty event, or time stops passing.
#[derive(Debug)]
pub struct Fault;

/// Tangible states with their probabilities or rates, and the firings on the way by name.
#[derive(Default)]
pub struct Flow {
    pub to: Row,
    pub firings: BTreeMap<String, f64>,
}

pub struct Chain {
    pub initial: Row,
    pub flows: BTreeMap<State, Flow>,
}

fn fire(network: &Network, event: &Event, state: &State) -> Result<Vec<(State, f64)>, Fault> {
    let enabled = |c: &&Command| c.guard.evaluate(state) != 0.0 && c.rate.evaluate(state) != 0.0;
    if event.parts.iter().any(|part| !part.iter().any(|command| enabled(&command))) {
        return Ok(Vec::new());
    }
    let mut results = vec![(state.clone(), 1.0)];
    for part in &event.parts {
        let earlier = std::mem::take(&mut results);
        for command in part.iter().filter(enabled) {
            let rate = command.rate.evaluate(state);
            if !(rate.is_finite() && rate > 0.0) {
                return Err(Fault);
            }
            for (mut next, product) in earlier.clone() {
                for (var, value) in &command.updates {
                    let (variable, value) =
                        (&network.variables()[var.index()], value.evaluate(state) as i64);
                    if variable.lower.is_some_and(|low| value < low)
                        || variable.upper.is_some_and(|high| value > high)
                    {
                        return Err(Fault);
                    }
                    next[var.index()] = value;
                }
                results.push((next, product * rate));
            }
        }
    }
    Ok(results)
}

/// The firings of the highest priority that has any, with their probabilities.
fn immediate_firings(network: &Network, state: &State) -> Result<Vec<(String, State, f64)>, Fault> {
    let priorities: BTreeSet<u32> = network.events().iter().filter_map(|e| e.priority).collect();
    for priority in priorities.into_iter().rev() {
        let mut firings = Vec::new();
        for event in network.events().iter().filter(|event| event.priority == Some(priority)) {
            let fired = fire(network, event, state)?;
            firings
                .extend(fired.into_iter().map(|(next, weight)| (event.name.clone(), next, weight)));
        }
        let total: f64 = firings.iter().map(|firing| firing.2).sum();
        if total > 0.0 {
            firings.iter_mut().for_each(|firing| firing.2 /= total);
            return Ok(firings);
        }
    }
    Ok(Vec::new())
}

/// Pushes mass through the vanishing states until next to none is left.
fn settle(network: &Network, mut moving: Row, flow: &mut Flow) -> Result<(), Fault> {
    let mut known = BTreeMap::new();
    for _ in 0..5_000 {
        for (state, mass) in std::mem::take(&mut moving) {
            if !known.contains_key(&state) {
                known.insert(state.clone(), immediate_firings(network, &state)?);
            }
            for (name, next, share) in &known[&state] {
                *flow.firings.entry(name.clone()).or_default() += mass * share;
                *moving.entry(next.clone()).or_default() += mass * share;
            }
            if known[&state].is_empty() {
                *flow.to.entry(state).or_default() += mass;
            }
        }
        if moving.values().sum::<f64>() < 1e-15 {
            return Ok(());
        }
    }
    Err(Fault)
}

pub fn interpret(network: &Network) -> Result<Chain, Fault> {
    let mut start = Flow::default();
    let values = network.variables().iter().map(|variable| variable.initial_value()).collect();
    settle(network, Row::from([(values, 1.0)]), &mut start)?;
    let (mut flows, mut pending) = (BTreeMap::new(), Vec::from_iter(start.to.keys().cloned()));
    while let Some(state) = pending.pop() {
        if flows.contains_key(&state) {
            continue;
        }
        let (mut flow, mut moving) = (Flow::default(), Row::new());
        for event in network.events().iter().filter(|event| event.priority.is_none()) {
            for (next, rate) in fire(network, event, &state)? {
                *flow.firings.entry(event.name.clone()).or_default() += rate;
                *moving.entry(next).or_default() += rate;
            }
        }
        settle(network, moving, &mut flow)?;
        pending.extend(flow.to.keys().cloned());
        flows.insert(state, flow);
    }
    Ok(Chain { initial: start.to, flows })
}

/// The rates of Kronecker terms from one state to the others.
pub fn row(model: &Compiled, terms: &[KroneckerTerm], from: &[usize]) -> Row {
    let mut row = Row::new();
    for term in terms {
        let mut targets = vec![(from.to_vec(), term.coefficient())];
        for (mode, factor) in term.factors() {
            let (columns, values) = factor.row(from[*mode]);
            for (state, rate) in std::mem::take(&mut targets) {
                for (&column, value) in columns.iter().zip(values) {
                    let mut state = state.clone();
                    state[*mode] = column as usize;
                    targets.push((state, rate * value));
                }
            }
        }
        for (state, rate) in targets.into_iter().filter(|target| target.0 != from) {
            assert!(model.states().contains(&state), "a term leaves the reachable states");
            *row.entry(model.values(&state)).or_default() += rate;
        }
    }
    row
}

/// Compares the states, the rates, the start and the throughputs.
pub fn assert_agrees(model: &Compiled, chain: &Chain) {
    assert_eq!(model.states().count(), chain.flows.len().into());
    let names: BTreeSet<&String> =
        model.source().events().iter().map(|event| &event.name).collect();
    let throughputs: Vec<_> =
        names.iter().map(|&n| (n, model.function(&Expr::throughput(n)).unwrap())).collect();
    for (values, flow) in &chain.flows {
        let state = model.locate(values).expect("a reachable state is missing");
        let found = row(model, model.generator().events(), &state);
        assert!(
            found.keys().eq(flow.to.keys().filter(|&to| to != values)),
            "targets of {values:?}"
        );
        for (to, rate) in found {
            assert_relative_eq!(rate, flow.to[&to], max_relative = 1e-11, epsilon = 1e-13);
        }
        let start = chain.initial.get(values).copied().unwrap_or(0.0);
        assert_relative_eq!(model.initial().evaluate(&state), start, epsilon = 1e-13);
        for (name, throughput) in &throughputs {
            let expected = flow.firings.get(*name).copied().unwrap_or(0.0);
            assert_relative_eq!(
                throughput.evaluate(&state),
                expected,
                max_relative = 1e-11,
                epsilon = 1e-12
            );
        }
    }
}
