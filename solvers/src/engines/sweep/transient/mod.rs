//! The distribution over time, by implicit steps that the sweep solves.
//!
//! The whole way is gone several times, with ever shorter steps and finer truncation. The error of
//! a value is its change between the last two runs, so it counts both.

mod scheme;
mod series;
mod stages;
mod stepping;

use tuckov_htd::Htd;
use tuckov_htd::blocks::Role;

use super::estimate::Measure;
use super::tree::tree_for;
use crate::question::{Answer, Question, Wanted};
use crate::{Distribution, Halt, Vectors};
use scheme::Powers;
use series::Series;
use stepping::{Final, TimeStepping, Totals};

/// The share of the norm that a step may be off in the first run, and in any.
const SHARES: (f64, f64) = (3e-4, 1e-14);
/// The least and the largest factor by which a run is finer than the one before.
const REFINEMENT: (f64, f64) = (10.0, 1e3);
/// The share of the budget that is spent before another engine takes over.
const TRIAL: f64 = 0.25;

/// What every run starts from.
struct Problem<'a> {
    question: Question<'a>,
    powers: Powers,
    initial: Htd,
    /// The question's measures, and after them the derivatives of their functions.
    measures: Vec<Measure>,
    /// The work after which another engine takes over.
    budget: f64,
}

impl Problem<'_> {
    /// A weighted norm that no measure of these norms could show.
    fn negligible(&self, scales: &[f64]) -> f64 {
        let largest = scales.iter().copied().fold(1e-100, f64::max);
        let rate =
            if self.question.wanted == Wanted::Values { 1.0 } else { self.question.horizon() };
        let allowed = 0.01 * self.question.settings.tolerance.absolute / rate.max(1.0);
        if scales.is_empty() { 0.0 } else { allowed / largest }
    }
}

/// Answers a question whose times are above 0 and increase.
pub(super) fn transient(question: Question) -> Answer {
    let powers = Powers::of(question.settings.method);
    let mut answer = question.blank(powers.scheme.method, Vectors::Htd);
    let initial = match question.source.to_htd(&tree_for(&question), question.generator.sizes()) {
        Ok(initial) => initial,
        Err(error) => return answer.halted(error),
    };
    let (series, budget) = (Series::new(question), TRIAL * question.budget);
    let problem = Problem { question, powers, initial, measures: series.measures(), budget };
    let mut totals = Totals::default();
    answer.halt = refine(&problem, &series, &mut totals, &mut answer).err();
    (answer.iterations, answer.peak_doubles) = (totals.steps, totals.work.peak_doubles);
    Answer { max_rank: Some(totals.work.max_rank), ..answer }
}

/// Makes runs until two agree. `answer` holds the last whole run, or what there is of the first.
fn refine(
    problem: &Problem,
    series: &Series,
    totals: &mut Totals,
    answer: &mut Answer,
) -> Result<(), Halt> {
    let question = &problem.question;
    let (mut shares, mut last_final) = (vec![SHARES.0; question.times.len()], None);
    // How much finer the run is than the one before.
    let mut gain = None::<f64>;
    loop {
        let mut stepping = TimeStepping::new(problem)?;
        let outcome = stepping.run(&shares, totals);
        if outcome.is_ok() || gain.is_none() {
            series.record(&stepping.samples, &shares, answer);
        }
        outcome?;
        let mut needed = series.needed(&stepping.samples, answer);
        if let Wanted::Distribution(allowed) = question.wanted {
            needed.fill(0.03 * allowed);
            let found = stepping.finish(shares[0], totals)?;
            compare(&found, last_final.take(), question, answer)?;
            last_final = Some(found);
        }
        let gap = series.gap(answer);
        totals.error = Some(gap * question.settings.tolerance.relative);
        if totals.capped {
            return Err(Halt::RankLimit);
        } else if gap <= 1.0 {
            return Ok(());
        } else if shares[0] < REFINEMENT.0 * SHARES.1 {
            return Err(Halt::Rounding);
        }
        // The next run confirms this one, if this one seems good enough, and else aims to be so.
        let factor = gain.map_or(0.0, |gain| 3.0 * gap / gain).clamp(REFINEMENT.0, REFINEMENT.1);
        let (mut strictest, mut least_gain) = (f64::INFINITY, f64::INFINITY);
        for (share, needed) in shares.iter_mut().zip(needed).rev() {
            let aimed = (*share / factor).min(needed.max(*share / REFINEMENT.1));
            strictest = strictest.min(aimed).max(SHARES.1);
            least_gain = least_gain.min(std::mem::replace(share, strictest) / strictest);
        }
        gain = Some(least_gain);
    }
}

/// Keeps the last distribution, with its distance from that of the run before as its error.
fn compare(
    found: &Final,
    earlier: Option<Final>,
    question: &Question,
    answer: &mut Answer,
) -> Result<(), Halt> {
    let (Final { setup, weights, tensor }, role) = (found, Role::Distribution);
    let vector = tensor.to_htd(&setup.layout, weights, role)?;
    answer.distribution = Some(Distribution::Htd(vector));
    let Some(mut earlier) = earlier else { return Ok(()) };
    earlier.weights.transfer(&setup.layout, weights, role, &mut earlier.tensor);
    answer.distribution_error =
        setup.distance([tensor, &earlier.tensor], 1.0, 0, question.monitor)?;
    Ok(())
}
