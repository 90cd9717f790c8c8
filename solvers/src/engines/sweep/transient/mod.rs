//! The distribution over time, by implicit steps that the sweep solves.
//!
//! The whole way is gone several times, with ever shorter steps and finer truncation. The error of
//! a value is its change between the last two runs, so it counts both.

mod march;
mod scheme;
mod series;
mod stages;

use tuckov_htd::Htd;

use super::attempt::End;
use super::estimate::Measure;
use super::frame::{Precision, Term, Variance, norm_of_sum};
use super::schedule::Health;
use super::{explain, tree_for};
use crate::chain::extremes::upper_bound;
use crate::question::{Curves, Question, Wanted};
use crate::{Distribution, Status, Vectors};
use march::{Final, March, Totals};
use scheme::Powers;
use series::Series;

/// The share of the norm that a step may be off in the first run, and in any.
const SHARES: (f64, f64) = (3e-4, 1e-14);
/// The least and the largest factor by which a run is finer than the one before.
const REFINEMENT: (f64, f64) = (10.0, 1e3);
/// The sweep's multiplications that take as long as a product on full vectors, per state.
const FLOPS_PER_FULL_STATE: f64 = 200.0;
/// The products that full vectors need at least, and at most thanks to implicit steps.
const FULL_PRODUCTS: (f64, f64) = (30.0, 3e3);
/// The multiplications of a short analysis here.
const LEAST_FLOPS: f64 = 3e10;
/// The share of the work on full vectors that the sweep gets where they could take over.
const TRIAL: f64 = 0.25;

/// What every run starts from.
struct Problem<'a> {
    question: Question<'a>,
    powers: Powers,
    initial: Htd,
    /// The question's measures, and after them the derivatives of their functions.
    measures: Vec<Measure>,
    /// The work after which full vectors take over.
    full_flops: f64,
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

/// The work of the analysis on full vectors, infinite if they cannot take over.
fn full_flops(question: &Question) -> f64 {
    let Question { generator, settings, monitor, .. } = *question;
    let length = crate::driver::plan::fitting_length(generator, monitor);
    length.filter(|_| generator.changes_over(Status::Stagnated, settings, monitor)).map_or(
        f64::INFINITY,
        |states| {
            let jumps =
                upper_bound(&generator.exit_rates(), generator.states()) * question.horizon();
            let products = (FULL_PRODUCTS.0 + jumps).min(FULL_PRODUCTS.1);
            FLOPS_PER_FULL_STATE * states as f64 * products * question.slots() as f64
        },
    )
}

/// Whether the sweep has a chance against full vectors.
pub(crate) fn pays_over_time(question: &Question) -> bool {
    TRIAL * full_flops(question) > LEAST_FLOPS * question.slots() as f64
}

/// Answers a question whose times are above 0 and increase.
pub(crate) fn transient(question: Question) -> Curves {
    let Question { generator, source, settings, .. } = question;
    let powers = Powers::of(settings.method);
    let mut curves =
        Curves::unknown(&question, Status::Stagnated, powers.scheme.method, Vectors::Htd);
    let Ok(initial) = source.to_htd(&tree_for(generator, settings), generator.sizes()) else {
        return curves;
    };
    let (series, full_flops) = (Series::new(question), TRIAL * full_flops(&question));
    let problem = Problem { question, powers, initial, measures: series.measures(), full_flops };
    let mut totals = Totals::default();
    let end = refine(&problem, &series, &mut totals, &mut curves).unwrap_or_else(End::by);
    let solution = &mut curves.solution;
    (solution.status, solution.reason) = explain(end);
    (solution.iterations, solution.peak_doubles) = (totals.steps, totals.work.peak_doubles);
    solution.max_rank = Some(totals.work.max_rank);
    curves
}

/// Makes runs until two agree. `curves` holds the last whole run, or what there is of the first.
fn refine(
    problem: &Problem,
    series: &Series,
    totals: &mut Totals,
    curves: &mut Curves,
) -> Result<End, Status> {
    let question = &problem.question;
    let (mut shares, mut last_final) = (vec![SHARES.0; question.times.len()], None);
    // How much finer the run is than the one before.
    let mut gain = None::<f64>;
    loop {
        let mut march = March::new(problem)?;
        let outcome = march.run(&shares, totals);
        if outcome.is_ok() || gain.is_none() {
            series.record(&march.samples, &shares, curves);
        }
        outcome?;
        let mut needed = series.needed(&march.samples, curves);
        if let Wanted::Distribution(allowed) = question.wanted {
            needed.fill(0.03 * allowed);
            let found = march.finish(shares[0], totals)?;
            compare(&found, last_final.take(), question, curves)?;
            last_final = Some(found);
        }
        let gap = series.gap(curves);
        totals.error = Some(gap * question.settings.tolerance.relative);
        if totals.capped {
            return Ok(End::Failed(Health::Capped));
        } else if gap <= 1.0 {
            return Ok(End::Converged);
        } else if shares[0] < REFINEMENT.0 * SHARES.1 {
            return Ok(End::Failed(Health::AtRest));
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
    curves: &mut Curves,
) -> Result<(), Status> {
    let (Final { setup, weights, tensor }, variance) = (found, Variance::Distribution);
    let vector = tensor.to_htd(&setup.layout, weights, variance).map_err(|_| Status::Stagnated)?;
    curves.solution.distribution = Some(Distribution::Htd(vector));
    let Some(mut earlier) = earlier else { return Ok(()) };
    earlier.weights.transfer(&setup.layout, weights, variance, &mut earlier.tensor);
    let terms = [(1.0, tensor), (-1.0, &earlier.tensor)].map(|(coefficient, tensor)| Term {
        coefficient,
        operator: &setup.identity,
        tensor,
    });
    curves.distribution_error =
        norm_of_sum(&setup.layout, &terms, Precision::Full, 0, question.monitor)?.value();
    Ok(())
}
