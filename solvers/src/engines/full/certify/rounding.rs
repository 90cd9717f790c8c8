//! A priori bounds on rounding errors.
//!
//! If each term of a sum of products has met at most `n` roundings, in any order, then the sum is
//! wrong by at most `gamma(n)` times the sum of the terms' magnitudes (Higham, "Accuracy and
//! Stability of Numerical Algorithms", 2002, chapter 3). Underflow is ruled out, or adds [`TINY`].

use tuckov_htd::{Sparse, dense};

use crate::chain::Layout;
use crate::engines::full::matrix::{Rates, Side};
use crate::engines::full::vector::{self, CHUNK};
use crate::{
    Estimate, FunctionEdge, Generator, GeneratorForm, Halt, Monitor, Source, StateFunction,
    StateSet,
};

/// A factor on bounds, for terms of second order and for the rounding of the bounds themselves.
pub(super) const MARGIN: f64 = 1.01;
/// More than all that the operations for one number can lose to underflow.
pub(super) const TINY: f64 = f64::MIN_POSITIVE;
/// The largest relative error for which [`MARGIN`] suffices.
const FIRST_ORDER: f64 = 1e-4;
/// The most roundings in a state's sum of rates for which it suffices after many such sums.
const MOST_ROUNDINGS: f64 = 1e8;
/// The least product of weights or rates that is safely above underflow.
const LEAST: f64 = 1e-280;

/// A bound on the relative error after so many roundings.
pub(super) fn gamma(roundings: f64) -> f64 {
    let error = roundings * f64::EPSILON / 2.0;
    if error <= FIRST_ORDER { MARGIN * error } else { f64::INFINITY }
}

/// The sum of two proven numbers.
pub(super) fn add(a: Estimate, b: Estimate) -> Estimate {
    let value = a.value + b.value;
    Estimate::new(value, a.error + b.error + gamma(1.0) * value.abs())
}

/// The roundings of a term in [`vector::dot`], which adds up its chunks in pairs.
pub(super) fn dot_roundings(length: usize) -> f64 {
    length.min(CHUNK + u32::BITS as usize) as f64
}

/// The roundings of a term in a state's sum of rates times numbers, or in its total rate.
pub(super) fn rate_roundings(generator: &Generator, side: Side) -> Result<f64, Halt> {
    let widest = |f: &Sparse| (0..f.rows()).map(|row| f.row(row).0.len()).max().unwrap_or(0) as f64;
    let (mut most_factors, mut moves_out, mut moves_in) = (0, 0.0, 0.0);
    for term in generator.moves().iter().filter(|term| term.coefficient() != 0.0) {
        let factors = || term.factors().iter().map(|factor| &*factor.1);
        let least = |f: &Sparse| f.entries().map(|entry| entry.2).fold(1.0, f64::min);
        if factors().map(least).product::<f64>() * term.coefficient().min(1.0) < LEAST {
            return Err(Halt::Underflow);
        }
        most_factors = most_factors.max(term.factors().len());
        moves_out += factors().map(widest).product::<f64>();
        if side == Side::Left {
            moves_in += factors().map(|f| widest(&f.transposed())).product::<f64>();
        }
    }
    // Rates are added up where they are stored and where they are used.
    let roundings = most_factors as f64 + 2.0 * moves_out.max(moves_in) + 4.0;
    (roundings <= MOST_ROUNDINGS).then_some(roundings).ok_or(Halt::Rounding)
}

/// A function on a layout, which is within `share * sizes` of `values` in each state.
pub(super) struct Enclosure {
    pub(super) values: Vec<f64>,
    /// The function with the magnitudes of its terms.
    pub(super) sizes: Vec<f64>,
    pub(super) share: f64,
}

impl Enclosure {
    pub(super) fn new(layout: &Layout, function: &StateFunction) -> Result<Self, Halt> {
        // For each node of the function, the least product of the weights below 1 on a path to it.
        let mut least = vec![1.0; function.width(function.span().start)];
        let (mut layers, mut roundings) = (Vec::new(), 1.0);
        for level in function.span() {
            let mut next = vec![1.0_f64; function.width(level + 1)];
            let magnitude = |edge: &FunctionEdge| {
                let weights = || edge.weights.iter().map(|weight| weight.abs());
                let smallest = weights().filter(|&weight| weight > 0.0).fold(1.0, f64::min);
                next[edge.to] = next[edge.to].min(least[edge.from] * smallest);
                FunctionEdge { weights: weights().collect(), ..*edge }
            };
            layers.push(function.layer(level).iter().map(magnitude).collect());
            roundings += 2.0 * function.layer(level).len() as f64;
            least = next;
        }
        if least[0] < LEAST {
            return Err(Halt::Underflow);
        }
        let sizes = layout.values(&StateFunction::from_layers(function.span().start, layers));
        Ok(Self { values: layout.values(function), sizes, share: gamma(roundings) })
    }

    /// The mass at the start, which must have no negative term.
    pub(super) fn start(layout: &Layout, source: Source) -> Result<Self, Halt> {
        let unfit = Halt::Unproven("the initial distribution is no sum of positive terms");
        let Source::Function(mass) = source else { return Err(unfit) };
        Some(Self::new(layout, mass)?).filter(|start| start.values == start.sizes).ok_or(unfit)
    }

    /// In each state of a chain, the sum over its moves into a set of the rate times a function.
    pub(super) fn inflow(
        (generator, layout): (&Generator, &Layout),
        set: &StateSet,
        function: &StateFunction,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let entered = generator.image(generator.states(), monitor)?.intersection(set);
        let both = entered.union(generator.states());
        reserve(&both, monitor)?;
        let (entered, both) = (Layout::new(&entered), Layout::new(&both));
        let target = Self::new(&entered, function)?;
        let rates =
            Rates::new(&both, generator.moves(), Side::Right, GeneratorForm::Auto, monitor)?;
        let [values, mut sizes] = [&target.values, &target.sizes].map(|there| {
            let mut sums = vec![0.0; both.len()];
            rates.multiply(&both.gather(&entered, there), &mut sums, &|_, _| ());
            layout.gather(&both, &sums)
        });
        let share = target.share + gamma(rate_roundings(generator, Side::Right)?);
        if dense::max_abs(&target.sizes) != 0.0 {
            vector::map(&mut sizes, |size| size + TINY / share);
        }
        Ok(Self { values, sizes, share })
    }

    /// The sum, under this mass, of a function that is within `share * |sizes|` of `values`.
    pub(super) fn mean(&self, values: &[f64], sizes: &[f64], share: f64) -> Estimate {
        let share = self.share + share + gamma(dot_roundings(values.len()));
        let terms = self.values.iter().zip(sizes).filter(|term| *term.0 != 0.0 && *term.1 != 0.0);
        let error = terms.map(|(mass, size)| share * (mass * size).abs() + TINY).sum::<f64>();
        Estimate::new(vector::dot(&self.values, values), error.abs())
    }
}

/// Fails unless the few vectors that enclose functions on a set fit the memory.
pub(super) fn reserve(set: &StateSet, monitor: &Monitor) -> Result<(), Halt> {
    let length = num_traits::ToPrimitive::to_u32(&set.count()).ok_or(Halt::TooManyStates)?;
    monitor.reserve(6 * length as usize)
}
