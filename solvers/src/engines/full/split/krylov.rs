//! BiCGSTAB on split vectors, in rounds, with damped sweeps after each round that stalls.

use tuckov_htd::dense::{axpy, dot};

use super::share::Share;
use crate::Halt;
use crate::engines::full::matrix::{Order, Sweep};
use crate::engines::full::vector::{Shadow, fused};
use crate::engines::full::{run::Run, system::Rhs};

/// The work vectors of a round.
const VECTORS: usize = 5;
/// The steps that a round gets to halve its residual. They double with each of the first stalls.
const PATIENCE: usize = 40;
/// A round lowers its residual by the gap times this margin, within these bounds.
const MARGIN: f64 = 0.3;
const REDUCTION: (f64, f64) = (1e-11, 0.1);
/// The growth of the residual that leaves too few digits to recover from.
const DIVERGED: f64 = 1e7;
/// The least cosine that the stabilizing step assumes (Sleijpen and van der Vorst, 1995).
const LEAST_COSINE: f64 = 0.7;
/// Between ranks a sweep is a step of Jacobi's method, which may be periodic unless it is damped.
const DAMPING: f64 = 0.9;
/// A gap has made progress when it is below this share of the least one before.
const PROGRESS: f64 = 0.9;
/// The steps without progress that mass gets to cross the space: in any case, and per local state.
const CROSSING: (usize, usize) = (1_000, 10);

/// How many times too large the error of an iterate is. It must be the same on all ranks.
pub(super) type Criterion<'a> = &'a mut dyn FnMut(&mut [f64], &mut Run) -> f64;

/// One linear system, as far as it is solved.
pub(super) struct Solve<'a> {
    pub(super) share: &'a Share<'a>,
    pub(super) b: Rhs<'a>,
    /// Whether the steps count as iterations, which those for an error estimate do not.
    pub(super) counts: bool,
    /// The most steps.
    pub(super) budget: usize,
    /// Sees the iterate before each step.
    pub(super) observer: &'a dyn Fn(&[f64]),
}

impl Solve<'_> {
    /// Iterates until the criterion is at most 1. It has seen the iterate that is left in `x`.
    pub(super) fn converge(
        &self,
        x: &mut [f64],
        run: &mut Run,
        criterion: Criterion,
    ) -> Result<(), Halt> {
        self.share.ranks.agree(run.borrow(VECTORS * x.len()))?;
        let local_states: usize = self.share.system.generator.sizes().iter().sum();
        let (mut gap, mut steps, mut stalls) = (criterion(x, run), 0, 0);
        let (mut best, mut since) = (gap, 0);
        while gap.is_nan() || gap > 1.0 {
            if steps >= self.budget || steps - since > CROSSING.0 + CROSSING.1 * local_states {
                return Err(Halt::Stalled);
            }
            let reduction = (MARGIN / gap).min(REDUCTION.1).max(REDUCTION.0);
            let patience = PATIENCE << stalls.min(5);
            let mut outcome = self.round(x, (reduction, patience), &mut steps, run);
            if !self.share.ranks.dot(x, x).is_finite() {
                x.fill(0.0);
            } else if outcome == Ok(false) {
                stalls += 1;
                outcome = (0..patience).try_fold(false, |_, _| {
                    self.step(x, &mut steps, run)?;
                    self.share.smooth(DAMPING, self.b, x);
                    Ok(false)
                });
            }
            gap = criterion(x, run);
            if gap.is_nan() || gap > 1.0 {
                outcome?;
            }
            if gap < PROGRESS * best || !best.is_finite() && gap.is_finite() {
                (best, since) = (gap, steps);
            }
        }
        Ok(())
    }

    /// Counts a step that is about to be made, unless a limit of some rank forbids it.
    fn step(&self, x: &[f64], steps: &mut usize, run: &mut Run) -> Result<(), Halt> {
        *steps += 1;
        self.share.ranks.agree(if self.counts { run.step() } else { run.report() })?;
        (self.observer)(x);
        Ok(())
    }

    /// Tells whether the residual has fallen by the `reduction`.
    fn round(
        &self,
        x: &mut [f64],
        (reduction, patience): (f64, usize),
        steps: &mut usize,
        run: &mut Run,
    ) -> Result<bool, Halt> {
        let Share { ranks, system, .. } = self.share;
        let mut r = self.share.residual(self.b, x);
        system.sweep(Sweep::triangular(Order::Ascending), &mut r, &|_, _| ());
        let mut p = r.clone();
        let [mut v, mut t, mut lifted] = [(); 3].map(|()| system.zeros());
        let shadow = Shadow::new((*steps * ranks.team.size() + ranks.team.rank()) as u64);
        let sums = |at, r: &[f64]| [dot(r, r), shadow.dot(at, r)];
        let [mut least, mut rho] = ranks.sum(fused([], [&r], |at, [], [r]| sums(at, r)));
        let (target, first, mut since) = (least * reduction * reduction, *steps, *steps);
        let mut ending = |square: f64, steps: usize| {
            if square < 0.25 * least {
                (least, since) = (square, steps);
            }
            let goes_on = square > target
                && square < DIVERGED * DIVERGED * least
                && steps - since <= patience.max((since - first) / 2)
                && steps < self.budget;
            (!goes_on).then_some(square <= target)
        };
        loop {
            self.step(x, steps, run)?;
            let [sigma] = self.share.apply(&p, &mut v, &mut lifted, |at, v, _| [shadow.dot(at, v)]);
            let alpha = rho / sigma;
            if !alpha.is_finite() {
                return Ok(false);
            }
            let [square, shadow_s] =
                ranks.sum(fused([x, &mut r], [&lifted, &v], |at, [x, r], [lifted, v]| {
                    axpy(alpha, lifted, x);
                    axpy(-alpha, v, r);
                    sums(at, r)
                }));
            if let Some(reached) = ending(square, *steps) {
                return Ok(reached);
            }
            self.step(x, steps, run)?;
            let products = |at, t: &[f64], s: &[f64]| [dot(t, s), dot(t, t), shadow.dot(at, t)];
            let [ts, tt, shadow_t] = self.share.apply(&r, &mut t, &mut lifted, products);
            let cosine = ts / (tt.sqrt() * square.sqrt());
            let omega = cosine.abs().max(LEAST_COSINE).copysign(cosine) * (square / tt).sqrt();
            let next_rho = shadow_s - omega * shadow_t;
            let beta = next_rho / rho * (alpha / omega);
            if !beta.is_finite() || !omega.is_finite() {
                return Ok(false);
            }
            rho = next_rho;
            let own =
                fused([x, &mut r, &mut p], [&lifted, &t, &v], |_, [x, r, p], [lifted, t, v]| {
                    axpy(omega, lifted, x);
                    axpy(-omega, t, r);
                    let entries = p.iter_mut().zip(&*r).zip(v);
                    entries.for_each(|((p, r), v)| *p = r + beta * (*p - omega * v));
                    [dot(r, r)]
                });
            if let Some(reached) = ending(ranks.sum(own)[0], *steps) {
                return Ok(reached);
            }
        }
    }
}
