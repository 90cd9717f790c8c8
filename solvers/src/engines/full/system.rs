//! The matrix `shift * I - Q` on full vectors.

use std::sync::Arc;

use super::matrix::{Fill, Order, Rates, Side, Sweep, copy_of, leaks};
use super::vector;
use crate::chain::Layout;
use crate::defaults::{ALWAYS_DIRECT, NARROW_BAND};
use crate::{Generator, GeneratorForm, Halt, Monitor, Parameter};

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
fn fill_with(rhs: Rhs, start: usize, out: &mut [f64]) {
    match rhs {
        Some(fill) => fill(start, out),
        None => out.fill(0.0),
    }
}

/// Adds `factor * diagonal * x` to the entries of `out`, which begin at `start`.
#[inline]
fn add_scaled(factor: f64, diagonal: &[f64], x: &[f64], start: usize, out: &mut [f64]) {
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
        Self::on(Arc::new(Layout::new(generator.states())), generator.clone(), side, form, monitor)
    }

    fn on(
        layout: Arc<Layout>,
        generator: Generator,
        side: Side,
        form: GeneratorForm,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let rates = Rates::new(&layout, generator.moves(), side, form, monitor)?;
        let diagonal = Arc::new(layout.values(&generator.exit_rates()));
        Ok(Self { generator, layout, side, rates, diagonal, shift: 0.0, singular: false })
    }

    /// The same matrix for the other side.
    pub(crate) fn transposed(&self, monitor: &Monitor) -> Result<Self, Halt> {
        let side = if self.side == Side::Left { Side::Right } else { Side::Left };
        let (generator, layout) = (self.generator.clone(), self.layout.clone());
        let rates = Rates::new(&layout, generator.moves(), side, self.rates.form(), monitor)?;
        Ok(Self { generator, layout, side, rates, diagonal: self.diagonal.clone(), ..*self })
    }

    /// The derivative of the matrix by a parameter.
    pub(crate) fn slope(&self, parameter: &Parameter, monitor: &Monitor) -> Result<Self, Halt> {
        let generator = Generator::new(parameter.terms().to_vec(), self.generator.states().clone());
        Self::on(self.layout.clone(), generator, self.side, GeneratorForm::Auto, monitor)
    }

    /// The rate at which each state loses mass, to the shift or to states outside the system.
    pub(crate) fn leaks(&self, monitor: &Monitor) -> Result<Vec<f64>, Halt> {
        let mut leaks = leaks(&self.layout, self.generator.moves(), monitor)?;
        vector::map(&mut leaks, |rate| rate + self.shift);
        Ok(leaks)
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

    /// `b - A x`, as a new vector.
    pub(crate) fn residual_of(&self, b: Option<&[f64]>, x: &[f64]) -> Vec<f64> {
        let (mut out, b) = (self.zeros(), b.map(copy_of));
        self.residual(b.as_ref().map(|b| b as Fill), x, &mut out);
        out
    }

    pub(crate) fn sweep(&self, sweep: Sweep, out: &mut [f64], fill: Fill) {
        self.rates.sweep(&self.diagonal, sweep, out, fill);
    }

    /// One step of SOR from `x`.
    pub(crate) fn relax(&self, order: Order, omega: f64, b: Rhs, x: &[f64], out: &mut [f64]) {
        relax(&self.rates, &self.diagonal, Sweep { omega, ..Sweep::from(order, x) }, b, out);
    }

    /// One step of symmetric Gauss-Seidel.
    pub(crate) fn smooth(&self, b: Rhs, x: &mut [f64], scratch: &mut [f64]) {
        self.relax(Order::Ascending, 1.0, b, x, scratch);
        self.relax(Order::Descending, 1.0, b, scratch, x);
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
    pub(crate) fn spread(&self, x: &mut [f64]) {
        let mut half = self.zeros();
        self.sweep(Sweep::triangular(Order::Ascending), &mut half, &copy_of(x));
        self.lift(&half, x);
    }
}

/// One step of SOR with the matrix `diagonal - rates`, from the vector that the sweep has ahead.
pub(crate) fn relax(rates: &Rates, diagonal: &[f64], sweep: Sweep, b: Rhs, out: &mut [f64]) {
    rates.sweep(diagonal, sweep, out, &|start, out| {
        fill_with(b, start, out);
        if let Some(x) = sweep.ahead.filter(|_| sweep.omega != 1.0) {
            add_scaled(1.0 / sweep.omega - 1.0, diagonal, x, start, out);
        }
    });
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
