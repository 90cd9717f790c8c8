//! The powers of the uniformized chain on split vectors.

use tuckov_htd::dense;

use super::{measures::Measures, ranks::Ranks, share::Share};
use crate::engines::full::run::Run;
use crate::engines::full::vector::{self, fused};
use crate::numerics::transient::uniformization::{Powers, uniformize};
use crate::question::{Answer, Question};
use crate::{Halt, Limits, Monitor, Vectors};

/// The margin of the rate over that of any state, which keeps the powers from being periodic.
const MARGIN: f64 = 1.02;
/// Entries below this become 0, before subnormal numbers slow the arithmetic down.
const FLUSHED: f64 = 1e-290;

pub(super) fn transient(
    ranks: &Ranks,
    question: &Question,
    run: &mut Run,
    answer: &mut Answer,
) -> Result<(), Halt> {
    let share = &Share::new(ranks, question.generator, run)?;
    ranks.agree(run.hold(2 * share.system.len()))?;
    let [fastest] = ranks.most([dense::max_abs(&share.system.diagonal)]);
    let mut powers = SplitPowers {
        share,
        measures: Measures::new(share, question.measures),
        monitor: question.monitor,
        rate: (MARGIN * fastest).max(1e-3 * question.horizon().recip().min(1e100)),
        power: question.source.values(&share.system.layout),
        before: share.system.zeros(),
        doubles: run.held,
    };
    // The ranks look at the clock together, in each step, and never by themselves.
    let (outer, iterations) = (question.monitor.clone(), question.monitor.limits().iterations);
    let monitor = &Monitor::new(Limits { iterations, ..Limits::default() })
        .with_observer(move |progress| outer.report(progress));
    *answer = uniformize(&Question { monitor, ..*question }, &mut powers, Vectors::Full);
    Ok(())
}

struct SplitPowers<'a> {
    share: &'a Share<'a>,
    measures: Measures<'a>,
    monitor: &'a Monitor,
    rate: f64,
    power: Vec<f64>,
    before: Vec<f64>,
    doubles: usize,
}

impl Powers for SplitPowers<'_> {
    fn rate(&self) -> f64 {
        self.rate
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        self.measures.bounds.iter().map(|&bound| (bound, 0.0)).collect()
    }

    fn advance(&mut self) -> Result<(), Halt> {
        self.share.ranks.agree(self.monitor.check().map_err(Halt::from))?;
        std::mem::swap(&mut self.power, &mut self.before);
        let (x, diagonal) = (&self.before, &self.share.system.diagonal);
        let (rate, scale) = (self.rate, self.rate.recip());
        self.share.multiply(x, &mut self.power, &|start, out| {
            let stays = x[start..].iter().zip(&diagonal[start..]);
            out.iter_mut().zip(stays).for_each(|(out, (x, exit))| *out = (rate - exit) * x);
        });
        vector::map(&mut self.power, |x| if (x * scale).abs() < FLUSHED { 0.0 } else { x * scale });
        Ok(())
    }

    fn observe(&mut self, means: &mut Vec<f64>) {
        *means = self.measures.sums(&self.power, |f| f);
    }

    fn collect(&mut self, _: f64) -> Result<(), Halt> {
        Err(Halt::Refused("split vectors give no distribution"))
    }

    fn excess(&self, share: f64) -> Option<f64> {
        let own = fused([], [&self.before, &self.power], |_, [], [old, new]| {
            let beyond = |(old, new): (&f64, &f64)| ((new - old).abs() - share * old).max(0.0);
            [old.iter().zip(new).map(beyond).sum()]
        });
        Some(self.share.ranks.sum(own)[0])
    }

    fn size(&self) -> (usize, Option<usize>) {
        (self.doubles, None)
    }
}
