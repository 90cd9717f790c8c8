//! What a solution says of the states that a chain is usually in, and of those that it never is.

use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use rustc_hash::FxHashMap;
use tuckov_htd::{Htd, KroneckerTerm};

use crate::Generator;
use crate::StateSet;

/// A marginal probability below this may be the solution's noise.
const FLOOR: f64 = 1e-10;
/// The exponents `t` of the bounds `P(S >= s) <= E[exp(t S)] / exp(t s)`, which Chernoff's
/// inequality gives for the surprise `S`. The negative ones bound the lower tail.
const TILTS: [f64; 4] = [0.9, 0.4, -1.0, -6.0];
/// The random directions in which starts are dispersed.
const RANDOM_STARTS: usize = 6;
/// The unlikely events that get a start, and as many slow ones.
const RARE_EVENTS: usize = 4;
/// A weight that no sum of surprises makes up for.
const BLOCKED: f64 = 1e9;

/// A weight for each local state of each component. A state has the sum of its weights.
type Direction = Vec<Vec<f64>>;

pub(super) struct Typical<'a> {
    vector: &'a Htd,
    /// The runs of components that are the digits of a counter.
    counters: &'a [Range<usize>],
    /// Minus the logarithm of each marginal probability.
    surprise: Direction,
    /// The median local state of each component.
    medians: Vec<usize>,
    /// For each tilt, the logarithm of `E[exp(t S)]`.
    moments: [f64; TILTS.len()],
}

impl<'a> Typical<'a> {
    pub fn new(vector: &'a Htd, counters: &'a [Range<usize>]) -> Self {
        let marginals = vector.marginals();
        let surprise = map(&marginals, |mass| -mass.max(FLOOR).ln());
        let median = |masses: &Vec<f64>| {
            let sums = masses.iter().scan(0.0, |sum, mass| {
                *sum += mass;
                Some(*sum)
            });
            sums.take_while(|&sum| sum < 0.5).count()
        };
        let moment = |tilt: f64| {
            let sum = vector.weighted_sum(&map(&surprise, |surprise| (tilt * surprise).exp()));
            sum.abs().log2() * std::f64::consts::LN_2
        };
        let (medians, moments) = (marginals.iter().map(median).collect(), TILTS.map(moment));
        Self { vector, counters, surprise, medians, moments }
    }

    pub fn local_surprise(&self, component: usize, local: usize) -> f64 {
        self.surprise[component][local]
    }

    /// The surprise of the likeliest local state.
    pub fn least_surprise(&self, component: usize) -> f64 {
        self.surprise[component].iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// Minus the logarithm of the product of a state's marginals.
    pub fn surprise(&self, state: &[usize]) -> f64 {
        self.surprise.iter().zip(state).map(|(all, &local)| all[local]).sum()
    }

    /// The part of that from the components that are in their likeliest states.
    pub fn usual_surprise(&self, state: &[usize]) -> f64 {
        let own = state.iter().enumerate().map(|(k, &local)| (self.surprise[k][local], k));
        own.filter(|&(surprise, k)| surprise == self.least_surprise(k)).map(|it| it.0).sum()
    }

    pub fn mass(&self, state: &[usize]) -> f64 {
        self.vector.entry(state).abs().value()
    }

    /// The logarithm of a bound on the probability that the solution gives to all states as odd as
    /// this one. The second bound is Markov's, for the ratio of its marginals' product to itself.
    pub fn log_tail(&self, state: &[usize]) -> f64 {
        let surprise = self.surprise(state);
        let chernoff =
            TILTS.iter().zip(self.moments).map(|(tilt, moment)| moment - tilt * surprise);
        let markov = self.vector.entry(state).abs().log2() * std::f64::consts::LN_2 + surprise;
        chernoff.fold(markov, f64::min)
    }

    /// How far a state is from the usual ones. It tells whether a path is on its way there.
    pub fn distance(&self, state: &[usize]) -> f64 {
        let is_digit = |component: &usize| self.counters.iter().any(|it| it.contains(component));
        let plain = (0..state.len())
            .filter(|it| !is_digit(it))
            .map(|it| state[it].abs_diff(self.medians[it]));
        let counted = self
            .counters
            .iter()
            .map(|it| self.count(it, state).abs_diff(self.count(it, &self.medians)));
        plain.chain(counted).sum::<usize>() as f64
    }

    fn count(&self, digits: &Range<usize>, state: &[usize]) -> usize {
        digits.clone().fold(0, |count, digit| count * self.surprise[digit].len() + state[digit])
    }

    /// The state in which each counter has gone one of so many parts of the way to its median.
    pub fn nearer(&self, state: &[usize], parts: usize) -> Vec<usize> {
        let mut nearer = state.to_vec();
        for digits in self.counters {
            let mut count = ((parts - 1) * self.count(digits, state)
                + self.count(digits, &self.medians))
                / parts;
            for digit in digits.clone().rev() {
                let base = self.surprise[digit].len();
                (nearer[digit], count) = (count % base, count / base);
            }
        }
        nearer
    }

    /// Directions that lead away from the usual states: to the unlikely local states, to the first
    /// and the last ones, to the unlikely ones in a part of the components, and anywhere.
    pub fn directions(&self, rng: &mut Rng) -> Vec<Direction> {
        let count = self.surprise.len();
        let by = |weight: &mut dyn FnMut(usize, usize) -> f64| -> Direction {
            let locals = |component: usize| 0..self.surprise[component].len();
            (0..count).map(|k| locals(k).map(|local| weight(k, local)).collect()).collect()
        };
        // Among local states that are all below the floor, the farthest is the most promising.
        let away = |k: usize, local: usize| {
            self.surprise[k][local] + 1e-6 * local.abs_diff(self.medians[k]) as f64
        };
        let mut directions = vec![
            by(&mut |k, local| away(k, local)),
            by(&mut |_, local| local as f64),
            by(&mut |_, local| -(local as f64)),
            by(&mut |k, local| away(k, local) * if 2 * k < count { 1.0 } else { -1.0 }),
            by(&mut |k, local| away(k, local) * if 2 * k < count { -1.0 } else { 1.0 }),
            by(&mut |k, local| away(k, local) * if k % 2 == 0 { 1.0 } else { -1.0 }),
            by(&mut |k, local| local as f64 * if k % 2 == 0 { -1.0 } else { 1.0 }),
        ];
        directions.extend((0..RANDOM_STARTS).map(|_| by(&mut |_, _| rng.f64())));
        directions
    }

    /// Directions to the likeliest states in which some events can happen that the solution has
    /// overlooked: the most unlikely ones, and the slowest. A well needs events of its own.
    pub fn towards_rare_events(&self, generator: &Generator, overlooked: f64) -> Vec<Direction> {
        let terms = generator.cheapest_moves(|k, factor| {
            let surprises = factor.entries().map(|entry| self.surprise[k][entry.0]);
            surprises.fold(f64::INFINITY, f64::min) - self.least_surprise(k)
        });
        let mut known = FxHashMap::default();
        let mut rare = Vec::new();
        for term in terms.iter() {
            let (mut surprise, mut rate) = (0.0, term.coefficient());
            for (k, factor) in term.factors() {
                let (more, weight) = *known.entry((*k, Arc::as_ptr(factor))).or_insert_with(|| {
                    let rows = self.surprise[*k].iter().copied().zip(factor.row_sums());
                    let best = rows.filter(|row| row.1 > 0.0).min_by(|a, b| a.0.total_cmp(&b.0));
                    best.map_or((0.0, 0.0), |(own, sum)| (own - self.least_surprise(*k), sum))
                });
                (surprise, rate) = (surprise + more, rate * weight);
            }
            rare.extend((surprise > overlooked && rate > 0.0).then_some((term, surprise, rate)));
        }
        rare.sort_by(|a, b| b.1.total_cmp(&a.1));
        let unlikely = RARE_EVENTS.min(rare.len());
        rare[unlikely..].sort_by(|a, b| a.2.total_cmp(&b.2));
        let towards = |&(term, ..): &(&KroneckerTerm, f64, f64)| {
            let mut direction = map(&self.surprise, |surprise| -surprise);
            for (k, factor) in term.factors() {
                let blocked =
                    direction[*k].iter_mut().zip(factor.row_sums()).filter(|it| it.1 == 0.0);
                blocked.for_each(|(weight, _)| *weight -= BLOCKED);
            }
            direction
        };
        rare.iter().take(2 * RARE_EVENTS).map(towards).collect()
    }
}

fn map(direction: &[Vec<f64>], function: impl Fn(f64) -> f64) -> Direction {
    direction.iter().map(|weights| weights.iter().copied().map(&function).collect()).collect()
}

/// The state of a set with the largest weight. The set must not be empty.
pub(super) fn extreme(set: &StateSet, direction: &[Vec<f64>]) -> Vec<usize> {
    // By level and node: the largest weight of the levels from there on, and the edge to it.
    let mut best = vec![vec![(0.0, (0, 0))]];
    for (level, weights) in direction.iter().enumerate().rev() {
        let below = &best[best.len() - 1];
        let weighed =
            |&edge: &(u32, u32)| (weights[edge.0 as usize] + below[edge.1 as usize].0, edge);
        let heaviest =
            |node| set.edges(level, node).iter().map(weighed).max_by(|a, b| a.0.total_cmp(&b.0));
        best.push((0..set.width(level)).filter_map(heaviest).collect());
    }
    let mut node = 0;
    let descend = |nodes: &Vec<(f64, (u32, u32))>| {
        let (local, child) = nodes[node].1;
        node = child as usize;
        local as usize
    };
    best[1..].iter().rev().map(descend).collect()
}
