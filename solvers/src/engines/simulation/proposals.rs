//! The features to try next: those that helped, and random relatives of them.
//!
//! The search is that of Friedman's "Multivariate adaptive regression splines", 1991, with a draw
//! in place of a scan over all candidates.

use std::collections::BTreeMap;

use fastrand::Rng;
use rustc_hash::FxHashSet;

use super::basis::{Feature, Hinge, Side};
use crate::chain::dynamics::{Outline, Sum};

/// The collective variables that are coordinates. Each one makes every sample dearer.
const MOST_SUMS: usize = 6;
/// The draws for each place in the basis, after which a small model has no new feature left.
const DRAWS: usize = 8;
/// A coordinate gets squares if it takes so many values.
const LEAST_SMOOTH: usize = 6;

pub(super) struct Proposals {
    /// The variables, and after them the sums.
    pub coordinates: Vec<Sum>,
    /// The coordinates that are likely to matter before anything has been fitted.
    likely: Vec<usize>,
    rng: Rng,
}

/// The values of a coordinate in some typical states.
struct Spread {
    distinct: Vec<f64>,
    median: f64,
}

impl Proposals {
    pub fn new(outline: &Outline, rng: Rng) -> Self {
        let variables = outline.ranges.len();
        let mut coordinates: Vec<Sum> = (0..variables).map(|var| vec![(var, 1.0)]).collect();
        // Variables of one range are often of one kind, such as the lengths of queues.
        let mut kinds: BTreeMap<_, Sum> = BTreeMap::new();
        for (var, range) in outline.ranges.iter().enumerate() {
            kinds.entry(range).or_default().push((var, 1.0));
        }
        let total = kinds.into_values().max_by_key(Vec::len).filter(|it| it.len() > 1);
        let total = total.filter(|total| !outline.sums.contains(total));
        coordinates.extend(total.into_iter().chain(outline.sums.iter().cloned()).take(MOST_SUMS));
        let likely = outline.measured.iter().copied().chain(variables..coordinates.len()).collect();
        Self { coordinates, likely, rng }
    }

    /// Up to `size` features, among them those that are `kept`, which come by falling use.
    pub fn next(&mut self, kept: &[Feature], states: &[Vec<i64>], size: usize) -> Vec<Feature> {
        let spreads: Vec<_> = self.coordinates.iter().map(|sum| Spread::new(sum, states)).collect();
        let (mut features, mut seen) = (kept.to_vec(), FxHashSet::from_iter(kept.iter().copied()));
        let mut add = |features: &mut Vec<Feature>, a: Hinge, b: Option<Hinge>| {
            let feature = (b.map_or(a, |b| a.max(b)), b.map(|b| a.min(b)));
            features.extend(seen.insert(feature).then_some(feature));
        };
        let power = |coordinate: usize, squared: bool| {
            let Spread { distinct, median } = &spreads[coordinate];
            let squared = squared && distinct.len() >= LEAST_SMOOTH;
            Hinge { coordinate, side: Side::Both, knot: median.to_bits(), squared }
        };
        let line = |coordinate: usize| power(coordinate, false);
        let mut order: Vec<_> = (0..spreads.len()).collect();
        self.rng.shuffle(&mut order);
        let has_line = |it: &usize| kept.iter().any(|(a, b)| a.coordinate == *it && b.is_none());
        order.sort_by_key(has_line);
        for &coordinate in order.iter().take(size.saturating_sub(kept.len()) / 2) {
            add(&mut features, line(coordinate), None);
        }
        for _ in 0..DRAWS * size {
            if features.len() >= size {
                break;
            }
            let (first, second) = (self.coordinate(kept), self.coordinate(kept));
            let parent = self.parent(kept);
            let (kind, squares) = (self.rng.u8(..8), [self.rng.bool(), self.rng.u8(..4) == 0]);
            let mut fresh = |it: usize| spreads[it].hinge(it, &mut self.rng).unwrap_or(line(it));
            let (a, b) = match (kind, parent) {
                (0, _) => (fresh(first), None),
                (1, _) => (power(first, squares[0]), Some(power(first, squares[1]))),
                (2 | 3, _) => (power(first, squares[0]), Some(power(second, squares[1]))),
                (4, Some((a, b))) => (fresh(a.coordinate), b),
                (5, Some((a, _))) => (a, Some(line(second))),
                (6, Some((a, _))) => (a, Some(fresh(second))),
                _ => (fresh(first), Some(fresh(second))),
            };
            add(&mut features, a, b);
        }
        features
    }

    /// A feature that has helped, with its hinges in a random order.
    fn parent(&mut self, kept: &[Feature]) -> Option<Feature> {
        match *kept.get((self.rng.f64().powi(2) * kept.len() as f64) as usize)? {
            (a, Some(b)) if self.rng.bool() => Some((b, Some(a))),
            feature => Some(feature),
        }
    }

    fn coordinate(&mut self, kept: &[Feature]) -> usize {
        let known = match self.rng.u8(..5) {
            0 => None,
            1 => self.rng.choice(&self.likely).copied(),
            _ => self.parent(kept).map(|(hinge, _)| hinge.coordinate),
        };
        known.unwrap_or_else(|| self.rng.usize(..self.coordinates.len()))
    }
}

impl Spread {
    fn new(sum: &Sum, states: &[Vec<i64>]) -> Self {
        let value = |state: &Vec<i64>| sum.iter().map(|&(var, it)| it * state[var] as f64).sum();
        let mut distinct: Vec<f64> = states.iter().map(value).collect();
        distinct.sort_unstable_by(f64::total_cmp);
        let median = distinct.get(distinct.len() / 2).copied().unwrap_or(0.0);
        distinct.dedup();
        Self { distinct, median }
    }

    /// A random hinge. Most kinks lie near an end of the range, where guards take effect.
    fn hinge(&self, coordinate: usize, rng: &mut Rng) -> Option<Hinge> {
        let gaps = self.distinct.len().checked_sub(1).filter(|&gaps| gaps > 0)?;
        let squared = self.distinct.len() >= LEAST_SMOOTH && rng.bool();
        let near = (((gaps + 1) as f64).powf(rng.f64()) as usize).min(gaps) - 1;
        let depth = if squared { rng.usize(..gaps) } else { near };
        let gap = if rng.bool() { depth } else { gaps - 1 - depth };
        // A hinge covers the nearer tail. Over few values the other side is worth a try too.
        let is_turned = self.distinct.len() < LEAST_SMOOTH && rng.u8(..4) == 0;
        let (side, knot) = match (self.distinct[gap] < self.median) != is_turned {
            true => (Side::Below, self.distinct[gap + 1]),
            false => (Side::Above, self.distinct[gap]),
        };
        Some(Hinge { coordinate, side, knot: knot.to_bits(), squared })
    }
}
