//! The means of functions under a product of distributions.
//!
//! Between two cuts, a function's graph has a *piece* for each pair of nodes. The means of the
//! pieces make a matrix for each part, and the product of those matrices is the function's mean.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::split::{Part, part_settings, split};
use crate::analyses::transient::at_any_times;
use crate::question::{Answer, Question, Wanted};
use crate::{Estimate, FunctionEdge, StateFunction, driver};

/// The share of the tolerance that the errors of all parts together may use.
const SHARE: f64 = 0.1;
/// The most pieces on one part, each of which is a measure for its solve.
const MOST_PIECES: usize = 2_000;
/// The most doubles for the times of one round.
const MOST_DOUBLES: usize = 1 << 25;
/// The relative rounding error of a product and a sum.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The measures on one part.
#[derive(Default)]
struct Pieces {
    functions: Vec<StateFunction>,
    numbers: FxHashMap<Vec<u64>, usize>,
    /// For each measure, the node before, the node after, and the piece between them.
    entries: Vec<Vec<[usize; 3]>>,
}

/// The measures of a question on its independent parts.
pub(super) struct Product<'a> {
    question: Question<'a>,
    pub parts: Vec<Part>,
    /// Whether the product of the parts has more states than the chain.
    pub is_confined: bool,
    pieces: Vec<Pieces>,
    /// The work of the parts' solves.
    spent: Answer,
}

impl<'a> Product<'a> {
    pub fn new(question: Question<'a>) -> Option<Self> {
        let (parts, is_confined) = split(&question)?;
        let mut pieces: Vec<Pieces> = parts.iter().map(|_| Pieces::default()).collect();
        for measure in question.measures {
            let confined = is_confined.then(|| measure.restricted(question.generator.states()));
            for (part, pieces) in parts.iter().zip(&mut pieces) {
                question.monitor.check().ok()?;
                pieces.add(confined.as_ref().unwrap_or(measure), part)?;
            }
        }
        Some(Self { question, parts, is_confined, pieces, spent: driver::blank(&question) })
    }

    /// The states of all parts, added up.
    pub fn local_states(&self) -> f64 {
        self.parts.iter().map(Part::states).sum()
    }

    /// The mean of each measure at each time.
    pub fn means(&mut self, times: &[f64]) -> Option<Vec<Vec<Estimate>>> {
        let Question { measures, monitor, .. } = self.question;
        // By measure, node and time.
        let mut sums = vec![vec![vec![Estimate::new(1.0, 0.0); times.len()]]; measures.len()];
        for (part, Pieces { functions, entries, .. }) in self.parts.iter().zip(&self.pieces) {
            let width = |entries: &Vec<[usize; 3]>| entries.iter().map(|it| it[1] + 1).max();
            let rows = 2 * functions.len() + entries.iter().filter_map(width).sum::<usize>();
            let doubles =
                Some(4 * rows * times.len()).filter(|&doubles| doubles <= MOST_DOUBLES)?;
            monitor.admit(doubles).ok()?;
            let settings = part_settings(&self.question, SHARE / self.parts.len() as f64);
            let own = Question::new(&part.generator, &part.initial, functions, &settings, monitor);
            let mut found = at_any_times(Question { times, wanted: Wanted::Values, ..own });
            // A part that misses its own aim may yet be good enough.
            found.is_whole().then_some(())?;
            (found.halt, found.notes) = (None, Vec::new());
            self.spent.absorb(&found);
            for (sums, entries) in sums.iter_mut().zip(entries) {
                let zeros = vec![Estimate::new(0.0, 0.0); times.len()];
                let mut next = vec![zeros; width(entries).unwrap_or(1)];
                for &[from, to, piece] in entries {
                    let Some(before) = sums.get(from) else { continue };
                    for (sum, (a, b)) in
                        next[to].iter_mut().zip(before.iter().zip(&found.values[piece]))
                    {
                        let error = b.error + ROUNDING * b.value.abs();
                        sum.value += a.value * b.value;
                        sum.error += a.error * (b.value.abs() + error) + a.value.abs() * error;
                    }
                }
                *sums = next;
            }
        }
        Some(sums.into_iter().map(|mut nodes| nodes.swap_remove(0)).collect())
    }

    /// Adds the account of the work to an answer.
    pub fn account(&self, mut answer: Answer) -> Answer {
        answer.absorb(&self.spent);
        let count = self.parts.len();
        answer.notes.push(format!("the chain has {count} independent parts, each solved alone"));
        answer
    }
}

impl Pieces {
    /// Adds the pieces of a measure, unless they are too many.
    fn add(&mut self, measure: &StateFunction, part: &Part) -> Option<()> {
        let by_origin = |(component, &size): (usize, &usize)| {
            let mut origins: BTreeMap<usize, Vec<FunctionEdge>> = BTreeMap::new();
            for edge in measure.padded(component, size).iter() {
                origins.entry(edge.from).or_default().push(edge.clone());
            }
            origins
        };
        let layers: Vec<_> =
            part.components.clone().zip(part.generator.sizes()).map(by_origin).collect();
        let mut entries = Vec::new();
        for &from in layers[0].keys() {
            let (mut nodes, mut reached) = (BTreeSet::from([from]), Vec::new());
            for layer in &layers {
                let edges = nodes.iter().filter_map(|node| layer.get(node)).flatten();
                let edges: Vec<FunctionEdge> = edges.cloned().collect();
                nodes = edges.iter().map(|edge| edge.to).collect();
                reached.push(edges);
            }
            reached[0].iter_mut().for_each(|edge| edge.from = 0);
            for to in nodes {
                let mut layers = reached.clone();
                layers.last_mut()?.retain_mut(|edge| std::mem::take(&mut edge.to) == to);
                let piece = self.number(StateFunction::from_layers(0, layers).simplified());
                entries.push([from, to, Some(piece).filter(|&piece| piece < MOST_PIECES)?]);
            }
        }
        self.entries.push(entries);
        Some(())
    }

    fn number(&mut self, piece: StateFunction) -> usize {
        let mut key = Vec::new();
        for component in piece.span() {
            for edge in piece.layer(component) {
                key.extend([component, edge.from, edge.to].map(|number| number as u64));
                key.extend(edge.weights.iter().map(|weight| weight.to_bits()));
            }
        }
        *self.numbers.entry(key).or_insert_with(|| {
            self.functions.push(piece);
            self.functions.len() - 1
        })
    }
}
