//! The matrix `shift * I - Q` on full vectors.

use std::sync::Arc;

use super::Layout;
use super::matrix::{Fill, Order, Rates, Side, Sweep};
use super::vector;
use crate::defaults::{ALWAYS_DIRECT, NARROW_BAND};
use crate::{Generator, GeneratorForm, Halt, Monitor};

/// A right-hand side; none stands for zero.
pub(crate) type Rhs<'a> = Option<Fill<'a>>;

/// The matrix `A = diagonal - rates`, which is `shift * I - Q`, transposed for the left side.
pub(crate) struct System {
    pub(crate) generator: Generator,
    pub(crate) layout: Arc<Layout>,
    pub(crate) side: Side,
    pub(crate) rates: Rates,
    pub(crate) diagonal: Arc<Vec<f64>>,
    pub(crate) shift: f64,
    /// Whether the chain is irreducible and loses no mass, and there is no shift.
    pub(crate) singular: bool,
}

/// Writes a right-hand side into a slice.
pub(crate) fn fill_with(rhs: Rhs, start: usize, out: &mut [f64]) {
    match rhs {
        Some(fill) => fill(start, out),
        None => out.fill(0.0),
    }
}

/// A stored vector as a right-hand side.
pub(crate) fn copy_of(vector: &[f64]) -> impl Fn(usize, &mut [f64]) + Sync {
    |start, out| out.copy_from_slice(&vector[start..start + out.len()])
}

/// Adds `factor * diagonal * x` to the entries of `out`, which begin at `start`.
#[inline]
pub(crate) fn add_scaled(factor: f64, diagonal: &[f64], x: &[f64], start: usize, out: &mut [f64]) {
    for ((out, entry), x) in out.iter_mut().zip(&diagonal[start..]).zip(&x[start..]) {
        *out += factor * entry * x;
    }
}

impl System {
    /// `-Q` on the generator's states, of which there is at least one.
    pub(crate) fn new(
        generator: &Generator,
        side: Side,
        form: GeneratorForm,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let length = num_traits::ToPrimitive::to_u32(&generator.states().count());
        monitor.reserve(3 * length.ok_or(Halt::TooManyStates)? as usize)?;
        let layout = Arc::new(Layout::new(generator.states()));
        let rates = Rates::new(&layout, generator.moves(), side, form, monitor)?;
        let diagonal = Arc::new(layout.values(&generator.exit_rates()));
        let generator = generator.clone();
        Ok(Self { generator, layout, side, rates, diagonal, shift: 0.0, singular: false })
    }

    /// The same matrix for the other side.
    pub(crate) fn transposed(&self, monitor: &Monitor) -> Result<Self, Halt> {
        let side = if self.side == Side::Left { Side::Right } else { Side::Left };
        let form = self.rates.form();
        Ok(Self {
            generator: self.generator.clone(),
            layout: self.layout.clone(),
            side,
            rates: Rates::new(&self.layout, self.generator.moves(), side, form, monitor)?,
            diagonal: self.diagonal.clone(),
            ..*self
        })
    }

    /// The matrix of other terms, which may be negative, on the same states and side.
    pub(crate) fn with_terms(
        &self,
        terms: &[tuckov_htd::KroneckerTerm],
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let generator = Generator::new(terms.to_vec(), self.generator.states().clone());
        let (layout, side) = (self.layout.clone(), self.side);
        let rates = Rates::new(&layout, generator.moves(), side, GeneratorForm::Auto, monitor)?;
        let diagonal = Arc::new(layout.values(&generator.exit_rates()));
        Ok(Self { generator, layout, side, rates, diagonal, shift: 0.0, singular: false })
    }

    pub(crate) fn set_shift(&mut self, shift: f64) {
        // Taking the old shift off again would cancel.
        let mut diagonal = self.layout.values(&self.generator.exit_rates());
        vector::map(&mut diagonal, |rate| rate + shift);
        (self.diagonal, self.shift) = (Arc::new(diagonal), shift);
    }

    pub(crate) fn len(&self) -> usize {
        self.diagonal.len()
    }

    /// Whether `auto` eliminates at once.
    pub(crate) fn suits_elimination(&self, monitor: &Monitor) -> bool {
        suits_elimination(&self.generator, self.len(), monitor)
    }

    pub(crate) fn doubles(&self) -> usize {
        self.len() + self.rates.doubles()
    }

    pub(crate) fn zeros(&self) -> Vec<f64> {
        tuckov_htd::dense::long_zeros(self.len())
    }

    /// `out = b - A x`.
    pub(crate) fn residual(&self, b: Rhs, x: &[f64], out: &mut [f64]) {
        self.rates.multiply(x, out, &|start, out| {
            fill_with(b, start, out);
            add_scaled(-1.0, &self.diagonal, x, start, out);
        });
    }

    pub(crate) fn sweep(&self, sweep: Sweep, out: &mut [f64], fill: Fill) {
        self.rates.sweep(&self.diagonal, sweep, out, fill);
    }

    /// One step of SOR from `x`.
    pub(crate) fn relax(&self, order: Order, omega: f64, b: Rhs, x: &[f64], out: &mut [f64]) {
        self.sweep(Sweep { omega, ..Sweep::from(order, x) }, out, &|start, out| {
            fill_with(b, start, out);
            if omega != 1.0 {
                add_scaled(1.0 / omega - 1.0, &self.diagonal, x, start, out);
            }
        });
    }

    /// Solves with the upper triangle: `out = (D - U)^-1 D x`.
    pub(crate) fn lift(&self, x: &[f64], out: &mut [f64]) {
        self.sweep(Sweep::triangular(Order::Descending), out, &|start, out| {
            for ((out, entry), x) in out.iter_mut().zip(&self.diagonal[start..]).zip(&x[start..]) {
                *out = entry * x;
            }
        });
    }

    /// Overwrites `x` with its image under the inverse of the symmetric Gauss-Seidel matrix,
    /// which has no negative entry.
    pub(crate) fn spread(&self, x: &mut [f64], scratch: &mut [f64]) {
        self.sweep(Sweep::triangular(Order::Ascending), scratch, &copy_of(x));
        self.lift(scratch, x);
    }
}

/// Whether `auto` eliminates at once on a chain with this many states.
pub(super) fn suits_elimination(generator: &Generator, length: usize, monitor: &Monitor) -> bool {
    let sizes = generator.sizes();
    let longest = (0..sizes.len()).max_by_key(|&component| sizes[component]).unwrap_or(0);
    let section = length.div_ceil(sizes[longest]);
    let band = || {
        let factors = generator.moves().iter().filter_map(|term| term.factor(longest));
        let jumps = factors.flat_map(|factor| factor.entries().map(|(i, j, _)| i.abs_diff(j)));
        section * jumps.max().unwrap_or(0).max(1)
    };
    let fits = |band: usize| monitor.admit(length * (48 + 8 * band)).is_ok();
    length <= ALWAYS_DIRECT
        || section <= NARROW_BAND
            && Some(band()).is_some_and(|band| band <= NARROW_BAND && fits(band))
}
