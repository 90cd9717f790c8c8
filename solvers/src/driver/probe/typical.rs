//! What a solution says of the states that a chain is usually in, and of those that it never is.

use fastrand::Rng;
use tuckov_htd::Htd;

use crate::StateSet;

/// A marginal probability below this may be the solution's noise.
const FLOOR: f64 = 1e-10;
/// The exponents `t` of the bounds `P(S >= s) <= E[exp(t S)] / exp(t s)`, which Chernoff's
/// inequality gives for the surprise `S`. The negative ones bound the lower tail.
const TILTS: [f64; 4] = [0.9, 0.4, -1.0, -6.0];
/// The random directions in which starts are dispersed.
const RANDOM_STARTS: usize = 6;

/// A weight for each local state of each component. A state has the sum of its weights.
type Direction = Vec<Vec<f64>>;

pub(super) struct Typical<'a> {
    vector: &'a Htd,
    /// Minus the logarithm of each marginal probability.
    surprise: Direction,
    /// The median local state of each component.
    medians: Vec<usize>,
    /// For each tilt, the logarithm of `E[exp(t S)]`.
    moments: [f64; TILTS.len()],
}

impl<'a> Typical<'a> {
    pub fn new(vector: &'a Htd) -> Self {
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
        Self { vector, surprise, medians, moments }
    }

    pub fn local_surprise(&self, component: usize, local: usize) -> f64 {
        self.surprise[component][local]
    }

    /// The surprise of the likeliest local state.
    pub fn least_surprise(&self, component: usize) -> f64 {
        self.surprise[component].iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// The logarithm of a bound on the probability that the solution gives to all states as odd as
    /// this one. The second bound is Markov's, for the ratio of its marginals' product to itself.
    pub fn log_tail(&self, state: &[usize]) -> f64 {
        let surprise: f64 = self.surprise.iter().zip(state).map(|(all, &local)| all[local]).sum();
        let chernoff =
            TILTS.iter().zip(self.moments).map(|(tilt, moment)| moment - tilt * surprise);
        let markov = self.vector.entry(state).abs().log2() * std::f64::consts::LN_2 + surprise;
        chernoff.fold(markov, f64::min)
    }

    /// How far a state is from the usual ones. It tells whether a path is on its way there.
    pub fn distance(&self, state: &[usize]) -> f64 {
        state.iter().zip(&self.medians).map(|(local, median)| local.abs_diff(*median) as f64).sum()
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
