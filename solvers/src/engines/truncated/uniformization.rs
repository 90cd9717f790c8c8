//! Uniformization on compact vectors.
//!
//! Each power is truncated. What that does to a measure is estimated twice, and both count: by the
//! sum of the norms that were dropped, and by the distance from a pass that drops far more.

use tuckov_htd::Scaled;

use crate::chain::extremes::upper_bound;
use crate::engines::truncated::{BlockVector, HtdSpace};
use crate::numerics::transient::uniformization::{Powers, uniformize as from_powers};
use crate::question::{Answer, Question, Wanted};
use crate::{Distribution, Halt, Vectors};

/// The least by which a pass tightens the truncation, and the most.
const TIGHTENING: (f64, f64) = (10.0, 1e4);
/// The relative truncation below which only rounding errors are kept.
const FINEST: f64 = 1e-15;

struct CompactPowers<'a, 'b> {
    question: &'a Question<'a>,
    space: &'a mut HtdSpace<'b>,
    bounds: &'a [f64],
    x: BlockVector,
    collected: Option<BlockVector>,
    /// The sum of the norms that were dropped.
    dropped: f64,
    max_rank: usize,
}

impl Powers for CompactPowers<'_, '_> {
    fn rate(&self) -> f64 {
        self.space.largest_rate()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        self.bounds.iter().map(|&bound| (bound, 0.0)).collect()
    }

    fn advance(&mut self, means: &mut [f64]) -> Result<(), Halt> {
        let next = self.space.combine(&[(1.0, &self.x)], Some((-self.rate().recip(), &self.x)))?;
        self.dropped += self.space.last_error().value();
        self.max_rank = self.max_rank.max(next.max_rank());
        self.space.recycle(std::mem::replace(&mut self.x, next));
        self.observe(means);
        Ok(())
    }

    fn observe(&mut self, means: &mut [f64]) {
        means.copy_from_slice(&self.space.means(&self.x, Scaled::ONE, self.question.measures));
    }

    fn collect(&mut self, weight: f64) -> Result<(), Halt> {
        if weight > FINEST * FINEST {
            let earlier = self.collected.iter().map(|sum| (1.0, sum));
            let terms: Vec<_> = earlier.chain([(weight, &self.x)]).collect();
            let sum = self.space.combine(&terms, None)?;
            self.dropped += self.space.last_error().value();
            self.collected.replace(sum).into_iter().for_each(|old| self.space.recycle(old));
        }
        Ok(())
    }

    fn size(&self) -> (usize, Option<usize>) {
        (self.space.doubles(), Some(self.x.max_rank()))
    }
}

/// Repeats the pass with ever finer truncation. The question has no parameters.
pub(super) fn uniformize(
    question: &Question,
    space: &mut HtdSpace,
    best: &mut Answer,
) -> Result<(), Halt> {
    let (generator, tolerance) = (question.generator, question.settings.tolerance);
    let start = question.source.to_htd(space.tree(), generator.sizes())?;
    let bounds: Vec<_> =
        question.measures.iter().map(|f| upper_bound(f, generator.states())).collect();
    // The Poisson weights leave the error allowed to the truncation.
    let settings = question.settings.share(0.1);
    let inner = Question { settings: &settings, ..*question };
    let steps = space.largest_rate() * question.horizon() + 10.0;
    let mut share = (tolerance.relative.min(1e-3) / steps).max(FINEST * TIGHTENING.0);
    let (mut earlier, mut last_gap) = (None, f64::INFINITY);
    loop {
        space.set_relative_tolerance(share);
        let x = space.import(&start)?;
        let (collected, dropped, max_rank) = (None, space.last_error().value(), 1);
        let mut powers =
            CompactPowers { question, space, bounds: &bounds, x, collected, dropped, max_rank };
        let mut found = from_powers(&inner, &mut powers, Vectors::Htd);
        let CompactPowers { x, collected, dropped, max_rank, .. } = powers;
        space.recycle(x);
        for (series, bound) in bounds.iter().enumerate() {
            for (time, at) in question.times.iter().enumerate() {
                found.values[series][time].error += bound * dropped;
                found.integrals[series][time].error += bound * dropped * at;
            }
        }
        found.compare(best, 1.0);
        if let Some(sum) = collected {
            let mass = sum.sum().value();
            let moved = earlier.replace(mass).map_or(f64::INFINITY, |old| (mass - old).abs());
            found.distribution_error += dropped + moved;
            found.distribution = space.export(&sum).ok().map(Distribution::Htd);
            space.recycle(sum);
        } else if matches!(question.wanted, Wanted::Distribution(_)) {
            found.distribution_error = f64::INFINITY;
        }
        found.iterations += best.iterations;
        found.max_rank = Some(max_rank);
        let gap = question.gap(&found);
        if let Some(halt) = found.halt.take().filter(|&halt| halt != Halt::Precision) {
            if best.iterations == 0 {
                *best = found;
            }
            return Err(halt);
        }
        *best = found;
        if gap <= 1.0 {
            return Ok(());
        } else if share <= FINEST || gap.is_finite() && gap > 0.7 * last_gap {
            return Err(Halt::Truncation);
        }
        let by = if gap.is_finite() { 3.0 * gap } else { 100.0 };
        (share, last_gap) = ((share / by.clamp(TIGHTENING.0, TIGHTENING.1)).max(FINEST), gap);
    }
}
