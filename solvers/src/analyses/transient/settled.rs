//! Very distant times, from the steady state.
//!
//! The rounding errors of an iterative solve grow with the length of a time step. But once the
//! distribution is within a share of each long-run probability, plus a vector of small 1-norm, it
//! stays so for ever. That is tested at an earlier time, and holds however slow a mode is.

use num_traits::ToPrimitive;

use crate::analyses::steady::long_run;
use crate::chain::Layout;
use crate::chain::extremes::upper_bound;
use crate::defaults::ALWAYS_DIRECT;
use crate::question::{Answer, Question, Wanted};
use crate::{Estimate, Method, Source, StateFunction, Vectors, driver};

/// The expected events of the fastest state from which a time is distant.
pub(super) const DISTANT: f64 = 1e8;
/// Those after which the distribution is compared with the steady state.
const TESTED: [f64; 2] = [3e4, 3e6];
/// The share of the tolerance that each source of error gets.
const SHARE: f64 = 0.1;

/// The answer on full vectors, if the chain has settled long before its last time. `rate` is the
/// largest at which a state is left.
pub(super) fn solve(question: Question, rate: f64) -> Option<Answer> {
    let Question { generator, source, measures, settings, monitor, .. } = question;
    if settings.method != Method::Auto
        || matches!(source, Source::Vector(_))
        || generator.loses_mass(monitor)
        || generator.states().count().to_usize()? <= ALWAYS_DIRECT
        || !question.parameters.is_empty()
        || matches!(question.wanted, Wanted::Distribution(_))
    {
        return None;
    }
    let share = SHARE * settings.tolerance.relative;
    let settings = &settings.clone().vectors(Vectors::Full);
    let (question, tight) = (Question { settings, ..question }, settings.share(SHARE * SHARE));
    // The error of the constant is that of the distribution as a whole.
    let functions = [measures, &[StateFunction::constant(generator.sizes(), 1.0)]].concat();
    let limit = long_run(Question::new(generator, source, &functions, &tight, monitor));
    let layout = Layout::new(generator.states());
    let pi = limit.distribution.as_ref().filter(|_| limit.halt.is_none())?;
    let pi = Source::Vector(pi).values(&layout);
    let bounds: Vec<_> = measures.iter().map(|f| upper_bound(f, generator.states())).collect();
    let size = |f| layout.values(f).iter().zip(&pi).map(|(f, pi)| f.abs() * pi).sum::<f64>();
    let bearable =
        |(mean, bound): (&Estimate, &f64)| settings.tolerance.allowed(mean.value) / bound;
    let bearable = SHARE * limit.estimates.iter().zip(&bounds).map(bearable).fold(1.0, f64::min);
    let settled = |events: f64| {
        let (times, wanted) = ([events / rate], Wanted::Distribution(bearable));
        let found = driver::ask(Question { times: &times, measures: &[], wanted, ..question });
        let x = Source::Vector(found.distribution.as_ref()?).values(&layout);
        let beyond = |(x, pi): (&f64, &f64)| ((x - pi).abs() - share * pi).max(0.0);
        let excess = x.iter().zip(&pi).map(beyond).sum::<f64>() + found.distribution_error;
        (excess <= 3.0 * bearable).then_some((times[0], share + found.distribution_share, excess))
    };
    let (then, share, excess) = TESTED.into_iter().find_map(settled)?;

    let near = question.times.partition_point(|&time| time < then);
    let times = [&question.times[..near], &[then]].concat();
    let half = settings.share(0.5);
    let mut answer = driver::ask(Question { times: &times, settings: &half, ..question });
    for (series, (measure, bound)) in measures.iter().zip(bounds).enumerate() {
        let Estimate { value, error } = limit.estimates[series];
        let error = 2.0 * error + share * size(measure) + excess * bound;
        let before = answer.integrals[series].pop()?;
        answer.values[series].pop();
        for time in &question.times[near..] {
            let (total, span) = (before.value + (time - then) * value, time - then);
            answer.values[series].push(Estimate::new(value, error));
            answer.integrals[series].push(Estimate::new(total, before.error + span * error));
        }
    }
    answer.iterations += limit.iterations;
    answer.notes.push(format!("the chain is in its steady state from time {then:.1e} on"));
    (answer.halt.is_none() && question.gap(&answer) <= 1.0).then_some(answer)
}
