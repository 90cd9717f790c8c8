//! Very distant times, from the steady state.
//!
//! The rounding errors of an iterative solve grow with the length of a time step. But once the
//! distribution is within a share of each long-run probability, plus a vector of small 1-norm, it
//! stays so for ever. That is tested at an earlier time, and holds however slow a mode is.

use num_traits::ToPrimitive;

use crate::chain::extremes::upper_bound;
use crate::driver::plan::ALWAYS_DIRECT;
use crate::engines::full::{self, Layout};
use crate::question::{Curves, Question, Wanted};
use crate::{Estimate, Method, Settings, Source, StateFunction, Status, Vectors};

/// The expected events of the fastest state from which a time is distant.
pub(super) const DISTANT: f64 = 1e8;
/// Those after which the distribution is compared with the steady state.
const TESTED: [f64; 2] = [3e4, 3e6];
/// The share of the tolerance that each source of error gets.
const SHARE: f64 = 0.1;

/// The answer on full vectors, if the chain has settled long before its last time. `rate` is the
/// largest at which a state is left.
pub(super) fn solve(question: Question, rate: f64) -> Option<Curves> {
    let Question { generator, source, measures, settings, monitor, .. } = question;
    let Source::Function(initial) = source else { return None };
    if settings.method != Method::Auto
        || generator.states().count().to_usize()? <= ALWAYS_DIRECT
        || !question.parameters.is_empty()
        || matches!(question.wanted, Wanted::Distribution(_))
    {
        return None;
    }
    let (share, absolute) = (SHARE * settings.tolerance.relative, settings.tolerance.absolute);
    let tight = Settings { checkpoint: None, ..settings.clone() }.vectors(Vectors::Full);
    let tight = tight.tol(SHARE * share).abs_tol(SHARE * SHARE * absolute);
    // The error of the constant is that of the distribution as a whole.
    let functions = [measures, &[StateFunction::constant(generator.sizes(), 1.0)]].concat();
    let limit = crate::steady(generator, initial, &functions, &tight, monitor).ok()?;
    let layout = Layout::new(generator.states());
    let pi = limit.distribution.as_ref().filter(|_| limit.status == Status::Converged)?;
    let pi = Source::Vector(pi).values(&layout);
    let bounds: Vec<_> = measures.iter().map(|f| upper_bound(f, generator.states())).collect();
    let size = |f| layout.values(f).iter().zip(&pi).map(|(f, pi)| f.abs() * pi).sum::<f64>();
    let bearable =
        |(mean, bound): (&Estimate, &f64)| settings.tolerance.allowed(mean.value) / bound;
    let bearable = SHARE * limit.estimates.iter().zip(&bounds).map(bearable).fold(1.0, f64::min);
    let settled = |events: f64| {
        let (times, wanted) = ([events / rate], Wanted::Distribution(bearable));
        let found = full::transient(Question { times: &times, measures: &[], wanted, ..question });
        let x = Source::Vector(found.solution.distribution.as_ref()?).values(&layout);
        let beyond = |(x, pi): (&f64, &f64)| ((x - pi).abs() - share * pi).max(0.0);
        let excess = x.iter().zip(&pi).map(beyond).sum::<f64>() + found.distribution_error;
        (excess <= 3.0 * bearable).then_some((times[0], share + found.distribution_share, excess))
    };
    let (then, share, excess) = TESTED.into_iter().find_map(settled)?;

    let near = question.times.partition_point(|&time| time < then);
    let times = [&question.times[..near], &[then]].concat();
    let half =
        settings.clone().tol(5.0 * SHARE * settings.tolerance.relative).abs_tol(0.5 * absolute);
    let mut curves = full::transient(Question { times: &times, settings: &half, ..question });
    for (series, (measure, bound)) in measures.iter().zip(bounds).enumerate() {
        let Estimate { value, error } = limit.estimates[series];
        let error = 2.0 * error + share * size(measure) + excess * bound;
        let before = curves.integrals[series].pop()?;
        curves.values[series].pop();
        for time in &question.times[near..] {
            let (total, span) = (before.value + (time - then) * value, time - then);
            curves.values[series].push(Estimate::new(value, error));
            curves.integrals[series].push(Estimate::new(total, before.error + span * error));
        }
    }
    curves.solution.iterations += limit.iterations;
    curves.solution.notes.push(format!("the chain is in its steady state from time {then:.1e} on"));
    (curves.solution.status == Status::Converged && question.gap(&curves) <= 1.0).then_some(curves)
}
