//! A dense solver and a few assertions, so that the readers are tested without the real solvers.

use std::collections::HashMap;

use tuckov::compile::{CompileOptions, Compiled, compile};
use tuckov::formats::{ReadError, ReadOptions, parse_measure, read_str};
use tuckov::network::Network;
use tuckov_solvers::{Limits, Monitor};

/// One queue with room for 3, arrivals at rate 0.5 and service at rate 2, in every format.
pub const QUEUES: [(&str, &str); 10] = [
    ("queue.apnn", include_str!("samples/queue.apnn")),
    ("snoopy.apnn", include_str!("samples/snoopy.apnn")),
    ("queue.sm", include_str!("samples/queue.sm")),
    ("queue.andl", include_str!("samples/queue.andl")),
    ("queue.pnml", include_str!("samples/queue.pnml")),
    ("pipe.xml", include_str!("samples/pipe.xml")),
    ("queue.pnpro", include_str!("samples/queue.pnpro")),
    ("queue-v1.json", include_str!("samples/queue-v1.json")),
    ("queue.mtx", include_str!("samples/queue.mtx")),
    ("queue.jani", include_str!("samples/queue.jani")),
];

/// The mean length of that queue.
pub fn queue_mean() -> f64 {
    birth_death(&[0.25; 3])
}

/// The mean of a birth-death chain with these ratios of birth to death rate.
pub fn birth_death(ratios: &[f64]) -> f64 {
    let (mut weight, mut total, mut moment) = (1.0, 1.0, 0.0);
    for (n, ratio) in ratios.iter().enumerate() {
        weight *= ratio;
        total += weight;
        moment += weight * (n + 1) as f64;
    }
    moment / total
}

pub fn read(text: &str) -> Network {
    read_with(text, &ReadOptions::new())
}

pub fn read_with(text: &str, options: &ReadOptions) -> Network {
    read_str(text, "model", options).unwrap_or_else(|error| panic!("{error}"))
}

pub fn compiled(network: &Network) -> Compiled {
    let monitor = Monitor::new(Limits::default());
    compile(network, &CompileOptions::new(), &monitor).unwrap_or_else(|error| panic!("{error}"))
}

/// Asserts that a text is refused on a line, with a message that holds `cause`.
#[track_caller]
pub fn refused(text: &str, line: usize, cause: &str) -> ReadError {
    let error = read_str(text, "model", &ReadOptions::new()).expect_err(cause);
    assert!(error.message().contains(cause), "expected `{cause}` in: {error}");
    assert_eq!(error.line(), Some(line), "{error}");
    error
}

/// The text with one piece replaced, which must be there.
#[track_caller]
pub fn edit(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "no `{old}` in the sample");
    text.replacen(old, new, 1)
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-11 * expected.abs(), "{found} is not {expected}");
}

/// A small irreducible chain and its steady state.
pub struct Solved {
    pub model: Compiled,
    pub states: Vec<Vec<usize>>,
    probabilities: Vec<f64>,
}

impl Solved {
    pub fn text(text: &str) -> Self {
        Self::new(&read(text))
    }

    pub fn new(network: &Network) -> Self {
        let model = compiled(network);
        let states: Vec<_> = model.states().iter().collect();
        let index: HashMap<_, _> = states.iter().zip(0..).collect();
        let mut rates = vec![vec![0.0; states.len()]; states.len()];
        for (row, state) in rates.iter_mut().zip(&states) {
            for term in model.generator().events() {
                let mut targets = vec![(state.clone(), term.coefficient())];
                for (mode, factor) in term.factors() {
                    let (columns, values) = factor.row(state[*mode]);
                    let step = |(target, rate): &(Vec<usize>, f64)| {
                        let moved = columns.iter().zip(values).map(|(&column, value)| {
                            let mut target = target.clone();
                            target[*mode] = column as usize;
                            (target, rate * value)
                        });
                        moved.collect::<Vec<_>>()
                    };
                    targets = targets.iter().flat_map(step).collect();
                }
                targets.iter().for_each(|(target, rate)| row[index[target]] += rate);
            }
        }
        Self { model, probabilities: eliminate(rates), states }
    }

    #[track_caller]
    pub fn mean(&self, measure: &str) -> f64 {
        let expr = parse_measure(measure, self.model.network()).unwrap_or_else(|e| panic!("{e}"));
        let function = self.model.function(&expr).unwrap();
        self.states.iter().zip(&self.probabilities).map(|(s, p)| p * function.evaluate(s)).sum()
    }
}

/// The elimination of Grassmann, Taksar and Heyman.
fn eliminate(mut rates: Vec<Vec<f64>>) -> Vec<f64> {
    for last in (1..rates.len()).rev() {
        let (earlier, rest) = rates.split_at_mut(last);
        let leaving: f64 = rest[0][..last].iter().sum();
        for row in earlier.iter_mut().filter(|row| row[last] != 0.0) {
            row[last] /= leaving;
            let share = row[last];
            row.iter_mut().zip(&rest[0][..last]).for_each(|(rate, via)| *rate += share * via);
        }
    }
    let mut weights = vec![1.0];
    for state in 1..rates.len() {
        weights.push(weights.iter().zip(&rates).map(|(weight, row)| weight * row[state]).sum());
    }
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}
