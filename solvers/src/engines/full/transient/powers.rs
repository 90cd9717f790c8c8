//! The powers of the uniformized chain on full vectors.

use tuckov_htd::dense;

use super::series::Series;
use crate::Halt;
use crate::engines::full::vector::{self, fused};
use crate::engines::full::{run::Run, system::System};
use crate::numerics::transient::uniformization::Powers;
use crate::question::{Question, Wanted};

/// The margin of the rate over that of any state, which keeps the powers from being periodic.
const MARGIN: f64 = 1.02;
/// Entries below this become 0, before subnormal numbers slow the arithmetic down.
const FLUSHED: f64 = 1e-290;

pub(super) struct FullPowers<'a> {
    system: &'a System,
    series: &'a Series,
    rate: f64,
    /// The power, and after it its derivatives.
    vectors: Vec<Vec<f64>>,
    /// After a step, the power before it.
    spare: Vec<f64>,
    inflow: Vec<f64>,
    collected: Option<Vec<f64>>,
}

impl<'a> FullPowers<'a> {
    pub(super) fn new(
        question: &Question,
        system: &'a System,
        series: &'a Series,
        run: &mut Run,
    ) -> Result<Self, Halt> {
        let collects = matches!(question.wanted, Wanted::Distribution(_));
        let extra = usize::from(collects) + usize::from(!series.slopes.is_empty());
        run.borrow((series.slopes.len() + extra) * system.len())?;
        let mut vectors = vec![series.start.clone()];
        vectors.extend(series.slopes.iter().map(|_| system.zeros()));
        // A derivative may move a chain that stands still.
        let least = question.horizon().recip().min(1e100);
        Ok(Self {
            rate: (MARGIN * dense::max_abs(&system.diagonal)).max(1e-3 * least),
            spare: system.zeros(),
            inflow: if series.slopes.is_empty() { Vec::new() } else { system.zeros() },
            collected: collects.then(|| system.zeros()),
            system,
            series,
            vectors,
        })
    }

    pub(super) fn into_collected(self) -> Option<Vec<f64>> {
        self.collected
    }
}

impl Powers for FullPowers<'_> {
    fn rate(&self) -> f64 {
        self.rate
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        self.series
            .bounds()
            .into_iter()
            .map(|(bound, growth)| (bound, growth / self.rate))
            .collect()
    }

    fn advance(&mut self, means: &mut [f64]) -> Result<(), Halt> {
        let (system, rate, scale) = (self.system, self.rate, self.rate.recip());
        // The derivatives come first, since they need the old power.
        for slot in (0..self.vectors.len()).rev() {
            if slot > 0 {
                self.series.slopes[slot - 1].0.residual(None, &self.vectors[0], &mut self.inflow);
            }
            let (x, inflow) = (&self.vectors[slot], &self.inflow);
            system.rates.multiply(x, &mut self.spare, &|start, out| {
                let stays = x[start..].iter().zip(&system.diagonal[start..]);
                out.iter_mut().zip(stays).for_each(|(out, (x, exit))| *out = (rate - exit) * x);
                if slot > 0 {
                    dense::axpy(1.0, &inflow[start..start + out.len()], out);
                }
            });
            vector::map(&mut self.spare, |x| {
                let x = x * scale;
                if x.abs() < FLUSHED { 0.0 } else { x }
            });
            std::mem::swap(&mut self.vectors[slot], &mut self.spare);
        }
        self.observe(means);
        Ok(())
    }

    fn observe(&mut self, means: &mut [f64]) {
        self.series.observe(&self.vectors, means);
    }

    fn collect(&mut self, weight: f64) -> Result<(), Halt> {
        self.collected.iter_mut().for_each(|sum| vector::axpy(weight, &self.vectors[0], sum));
        Ok(())
    }

    fn excess(&self, share: f64) -> Option<f64> {
        let [excess] = fused([], [&self.spare, &self.vectors[0]], |_, [], [old, new]| {
            let beyond = |(old, new): (&f64, &f64)| ((new - old).abs() - share * old).max(0.0);
            [old.iter().zip(new).map(beyond).sum()]
        });
        Some(excess)
    }

    fn size(&self) -> (usize, Option<usize>) {
        (self.system.doubles() + (self.vectors.len() + 2) * self.system.len(), None)
    }
}
