//! Functions `g` of the state, and `Q g` in one state.
//!
//! Whatever `g` is, `Q g` has the long-run mean zero, so it is a control variate (Henderson and
//! Glynn, "Approximating martingales for variance reduction in Markov process simulation", 2002).
//! A *feature* is a product of two *hinges*, each a broken line or its square in one
//! *coordinate*, which is a variable or a sum. For a product,
//! `Q(uv) = u Qv + v Qu + sum of rate * change(u) * change(v)`.

use std::ops::Range;
use std::sync::Arc;

use crate::chain::dynamics::{Fault, Sum, Walker};

/// So many changes of a coordinate are searched for an equal one, to add up their rates.
const MERGED: usize = 6;

/// A function from outside that may be near a solution `g` of Poisson's equation `Q g = mean - f`.
/// Its scale and sign do not matter, and a poor one does no harm.
pub trait Guide: Send + Sync {
    /// Its value, which must be finite, where the variables have these values.
    fn value(&self, state: &[i64]) -> f64;

    /// The rough nanoseconds of one value.
    fn work(&self) -> u64;
}

/// The side of its knot on which a hinge is not zero.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Side {
    Both,
    Below,
    Above,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Hinge {
    pub coordinate: usize,
    pub side: Side,
    /// The bits of the knot.
    pub knot: u64,
    /// Over a wide range the square serves better, since a kink makes `Q g` jump.
    pub squared: bool,
}

/// A hinge alone, or times a second one that is not greater.
pub(super) type Feature = (Hinge, Option<Hinge>);

/// A hinge as a polynomial of the distance from its knot, which is cut off at two ends.
#[derive(Clone, Copy)]
struct Shape {
    knot: f64,
    ends: (f64, f64),
    linear: f64,
    square: f64,
}

impl Shape {
    fn new(hinge: &Hinge) -> Self {
        let end = |side, end| if hinge.side == side { 0.0 } else { end };
        let ends = (end(Side::Above, f64::MIN), end(Side::Below, f64::MAX));
        let (knot, square) = (f64::from_bits(hinge.knot), f64::from(hinge.squared));
        Self { knot, ends, linear: 1.0 - square, square }
    }

    #[inline]
    fn at(&self, x: f64) -> f64 {
        let distance = x - self.knot;
        let distance = if distance > self.ends.0 { distance } else { self.ends.0 };
        let distance = if distance < self.ends.1 { distance } else { self.ends.1 };
        distance * (self.linear + self.square * distance)
    }
}

/// Features and guides. Coordinates and hinges are numbered anew, among those in use.
#[derive(Default)]
pub(super) struct Basis {
    pub features: Vec<Feature>,
    pub guides: Vec<Arc<dyn Guide>>,
    /// Each coordinate with its hinges.
    coordinates: Vec<(Sum, Range<usize>)>,
    /// For each variable, its weights in the coordinates.
    terms: Vec<Sum>,
    shapes: Vec<Shape>,
    /// The hinges of each feature; one beyond the last stands for 1.
    factors: Vec<(usize, usize)>,
    /// For each coordinate and each one that is not greater, the products in these two.
    products: Vec<Vec<(u16, u16)>>,
}

/// Work space for [`Basis::add_drifts`].
#[derive(Default)]
pub(super) struct Scratch {
    at: Vec<f64>,
    /// For each coordinate, its changes with their rates.
    changes: Vec<Vec<(f64, f64)>>,
    touched: Sum,
    values: Vec<f64>,
    drifts: Vec<f64>,
    steps: Vec<f64>,
    state: Vec<i64>,
}

impl Basis {
    pub fn new(
        mut features: Vec<Feature>,
        guides: Vec<Arc<dyn Guide>>,
        sums: &[Sum],
        variables: usize,
    ) -> Self {
        features.sort_by_key(|(a, b)| (a.coordinate, b.map(|b| b.coordinate)));
        let mut hinges = Vec::from_iter(features.iter().flat_map(|&(a, b)| [Some(a), b]).flatten());
        hinges.sort_unstable();
        hinges.dedup();
        let mut basis = Self { guides, terms: vec![Vec::new(); variables], ..Self::default() };
        let mut owners = Vec::new();
        for (index, own) in hinges.chunk_by(|a, b| a.coordinate == b.coordinate).enumerate() {
            let sum = &sums[own[0].coordinate];
            sum.iter().for_each(|&(var, weight)| basis.terms[var].push((index, weight)));
            basis.coordinates.push((sum.clone(), owners.len()..owners.len() + own.len()));
            basis.products.push(vec![(0, 0); index + 1]);
            owners.extend(own.iter().map(|_| index));
        }
        basis.shapes.extend(hinges.iter().map(Shape::new));
        let number = |hinge: Hinge| hinges.partition_point(|other| *other < hinge);
        for (index, &(a, b)) in features.iter().enumerate() {
            basis.factors.push((number(a), b.map_or(hinges.len(), number)));
            if let Some(b) = b {
                let span = &mut basis.products[owners[number(a)]][owners[number(b)]];
                *span = (if span.1 == 0 { index as u16 } else { span.0 }, index as u16 + 1);
            }
        }
        Self { features, ..basis }
    }

    fn products(&self, i: usize, j: usize) -> Range<usize> {
        self.products[i][j].0.into()..self.products[i][j].1.into()
    }

    pub fn len(&self) -> usize {
        self.features.len() + self.guides.len()
    }

    /// Adds `weight * Q g` in the walker's state to `sums`, for each feature and then each guide.
    /// Returns the work besides that of the walker.
    pub fn add_drifts(
        &self,
        walker: &mut dyn Walker,
        weight: f64,
        sums: &mut [f64],
        scratch: &mut Scratch,
    ) -> Result<u64, Fault> {
        let Scratch { at, changes, touched, values, drifts, steps, state } = scratch;
        let (sums, guided) = sums.split_at_mut(self.features.len());
        let mut work = 2 * (self.features.len() + self.shapes.len() + self.terms.len());
        walker.state().clone_into(state);
        let here: Vec<f64> = self.guides.iter().map(|guide| guide.value(state)).collect();
        let guide_work: usize = self.guides.iter().map(|guide| guide.work() as usize).sum();
        at.clear();
        values.clear();
        changes.resize_with(self.coordinates.len(), Vec::new);
        for (sum, hinges) in &self.coordinates {
            let x = sum.iter().map(|&(var, weight)| weight * state[var] as f64).sum();
            values.extend(self.shapes[hinges.clone()].iter().map(|shape| shape.at(x)));
            at.push(x);
        }
        values.push(1.0);

        walker.moves(&mut |rate, moved| {
            let rate = rate * weight;
            touched.clear();
            for &(var, change) in moved {
                for &(index, weight) in &self.terms[var] {
                    match touched.iter_mut().find(|known| known.0 == index) {
                        Some(known) => known.1 += weight * change as f64,
                        None => touched.push((index, weight * change as f64)),
                    }
                }
            }
            touched.retain(|change| change.1 != 0.0);
            work += guide_work + 4 * touched.len() * (touched.len() + 1);
            for &(i, along) in touched.iter() {
                match changes[i].iter_mut().take(MERGED).find(|known| known.0 == along) {
                    Some(known) => known.1 += rate,
                    None => changes[i].push((along, rate)),
                }
                for &(j, across) in touched.iter().filter(|other| other.0 < i) {
                    let (span, x, y) = (self.products(i, j), at[i] + along, at[j] + across);
                    work += 3 * span.len();
                    for (sum, &(a, b)) in sums[span.clone()].iter_mut().zip(&self.factors[span]) {
                        let first = self.shapes[a].at(x) - values[a];
                        *sum += rate * first * (self.shapes[b].at(y) - values[b]);
                    }
                }
            }
            if !self.guides.is_empty() {
                moved.iter().for_each(|&(var, change)| state[var] += change);
                for ((sum, guide), here) in guided.iter_mut().zip(&self.guides).zip(&here) {
                    *sum += rate * (guide.value(state) - here);
                }
                moved.iter().for_each(|&(var, change)| state[var] -= change);
            }
        })?;

        drifts.clear();
        drifts.resize(values.len(), 0.0);
        steps.resize(values.len(), 0.0);
        for (i, (_, hinges)) in self.coordinates.iter().enumerate() {
            let (own, squares) = (hinges.clone(), self.products(i, i));
            work += 8 + changes[i].len() * (4 + own.len() + squares.len());
            for (along, rate) in changes[i].drain(..) {
                let known = self.shapes[own.clone()].iter().zip(&values[own.clone()]);
                let found = steps[own.clone()].iter_mut().zip(&mut drifts[own.clone()]);
                for ((shape, value), (step, drift)) in known.zip(found) {
                    *step = shape.at(at[i] + along) - value;
                    *drift += rate * *step;
                }
                let factors = &self.factors[squares.clone()];
                for (sum, &(a, b)) in sums[squares.clone()].iter_mut().zip(factors) {
                    *sum += rate * steps[a] * steps[b];
                }
            }
        }
        for (sum, &(a, b)) in sums.iter_mut().zip(&self.factors) {
            *sum += values[a] * drifts[b] + values[b] * drifts[a];
        }
        Ok(work as u64)
    }
}
