//! Which rank owns which states, and how the ranks come to agree.

use std::cell::RefCell;
use std::convert::Infallible;
use std::ops::Range;

use crate::engines::full::vector;
use crate::team::Team;
use crate::{Halt, StateSet};

/// The reasons for which a rank may stop all others, apart from its memory.
const HALTS: [Halt; 4] = [Halt::Interrupted, Halt::Time, Halt::Iterations, Halt::TooManyStates];

pub(super) struct Ranks<'a> {
    pub(super) team: &'a dyn Team,
    pub(super) states: &'a StateSet,
    /// The number of states below each node of each level.
    counts: Vec<Vec<usize>>,
    /// For the entries on their way to other ranks, and from them. All matrices share them.
    pub(super) buffers: RefCell<[Vec<f64>; 2]>,
}

/// The larger number, or NaN if either is.
fn larger(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b { a } else { b }
}

impl<'a> Ranks<'a> {
    pub(super) fn new(team: &'a dyn Team, states: &'a StateSet) -> Self {
        let levels = states.sizes().len();
        let mut counts = vec![vec![1]; levels + 1];
        for level in (0..levels).rev() {
            let below = |edge: &(u32, u32)| counts[level + 1][edge.1 as usize];
            let count = |node| states.edges(level, node).iter().map(below).sum();
            counts[level] = (0..states.width(level)).map(count).collect();
        }
        Self { team, states, counts, buffers: RefCell::default() }
    }

    /// The number of states of all ranks.
    pub(super) fn len(&self) -> usize {
        self.counts[0][0]
    }

    /// The most entries that this rank reads from others in a product.
    pub(super) fn halo(&self) -> usize {
        self.buffers.borrow()[1].len()
    }

    /// The positions of a rank's states among all.
    pub(super) fn range(&self, rank: usize) -> Range<usize> {
        let first = |rank: usize| self.len() * rank / self.team.size();
        first(rank)..first(rank + 1)
    }

    /// The states of a rank.
    pub(super) fn owned(&self, rank: usize) -> StateSet {
        let Range { start, end } = self.range(rank);
        // A node is told apart by the stretch of its own states that is kept.
        let step = |level: usize, &(node, low, high): &(u32, usize, usize), steps: &mut Vec<_>| {
            let mut first = 0;
            for &(local, child) in self.states.edges(level, node as usize) {
                let count = self.counts[level + 1][child as usize];
                let [low, high] = [low, high].map(|end| end.saturating_sub(first).min(count));
                steps.extend((low < high).then_some((local, (child, low, high))));
                first += count;
            }
            Ok::<_, Infallible>(())
        };
        let Ok(set) = StateSet::from_automaton(self.states.sizes(), (0, start, end), step);
        set
    }

    /// Every rank combines in the same order, and so gets the same bits.
    fn reduce(&self, values: &mut [f64], combine: fn(f64, f64) -> f64) {
        let (all, width) = (self.team.gather(values), values.len());
        for (index, value) in values.iter_mut().enumerate() {
            *value = all[index..].iter().step_by(width).copied().reduce(combine).unwrap_or(*value);
        }
    }

    /// Replaces each number by its sum over the ranks.
    pub(super) fn add_up(&self, values: &mut [f64]) {
        self.reduce(values, |a, b| a + b);
    }

    pub(super) fn sum<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.add_up(&mut values);
        values
    }

    pub(super) fn most<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.reduce(&mut values, larger);
        values
    }

    pub(super) fn dot(&self, x: &[f64], y: &[f64]) -> f64 {
        self.sum([vector::dot(x, y)])[0]
    }

    /// The least and the largest of the values of all ranks; both are NaN if a value is.
    pub(super) fn extremes(&self, values: impl Iterator<Item = f64>) -> (f64, f64) {
        let wider = |[low, high]: [f64; 2], value: f64| [larger(low, -value), larger(high, value)];
        let [low, high] = self.most(values.fold([f64::NEG_INFINITY; 2], wider));
        (-low, high)
    }

    /// Fails on every rank if it has failed on one.
    pub(super) fn agree<T>(&self, own: Result<T, Halt>) -> Result<T, Halt> {
        let known = |halt| HALTS.iter().position(|it| it == halt).unwrap_or(HALTS.len());
        let code = own.as_ref().err().map_or(-1.0, |halt| known(halt) as f64);
        let bytes = if let Err(Halt::Memory(Some(bytes))) = own { bytes } else { 0 };
        match self.most([code, bytes as f64]) {
            [code, _] if code < 0.0 => own,
            [code, bytes] => {
                let memory = Halt::Memory((bytes > 0.0).then_some(bytes as usize));
                Err(HALTS.get(code as usize).copied().unwrap_or(memory))
            }
        }
    }
}
