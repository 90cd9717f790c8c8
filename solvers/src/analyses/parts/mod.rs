//! Chains of independent parts: each part is solved alone, and the measures combine the results.
//!
//! The distribution at any time is the product of the parts' distributions. That also holds within
//! a set of states that is never entered again once it is left, such as the working states of
//! units without repair. What is accumulated over time comes from a quadrature.

mod combine;
mod quadrature;
mod split;

use num_traits::ToPrimitive;

use self::combine::Product;
use self::quadrature::Quadrature;
use self::split::{Part, part_settings};
use super::steady::closed_classes;
use crate::chain::extremes::upper_bound;
use crate::question::{Answer, Kind, Question, Wanted};
use crate::{Estimate, StateFunction, StateSet, driver};

/// The share of the tolerance that the quadrature may use, and so may the time after its end.
const SHARE: f64 = 0.3;
/// The most times that the quadrature is refined or extended.
const ROUNDS: usize = 24;
/// The first horizon, as a share of the bound on the time to the end, and its growth in a round.
const HORIZON: (f64, f64) = (0.125, 4.0);

/// The answer to a transient question, if the chain has independent parts and they meet the
/// tolerance. No state is left at a higher rate than `fastest`.
pub(super) fn at_times(question: Question, fastest: f64) -> Option<Answer> {
    let mut product = Product::new(question)?;
    let mut answer = driver::blank(&question);
    if question.wanted == Wanted::Values {
        answer.values = product.means(question.times)?;
        return (question.gap(&answer) <= 1.0).then(|| product.account(answer));
    }
    let mut quadrature = Quadrature::new(fastest, product.local_states());
    question.times.iter().for_each(|&time| quadrature.extend(time));
    for _ in 0..ROUNDS {
        quadrature.evaluate(|times| product.means(times))?;
        let mut is_rough = false;
        for series in 0..question.series() {
            (answer.values[series], answer.integrals[series]) =
                quadrature.at(series, question.times).into_iter().unzip();
            for (number, &time) in question.times.iter().enumerate() {
                let allowed = SHARE * question.allowed(&answer, series, number)[1];
                is_rough |= quadrature.mark(series, time, allowed);
            }
        }
        if question.gap(&answer) <= 1.0 {
            return Some(product.account(answer));
        }
        is_rough.then(|| quadrature.refine())?;
    }
    None
}

/// The same for the measures that are accumulated until the chain leaves its states.
pub(super) fn until_the_end(question: Question) -> Option<Answer> {
    let Question { generator, measures, settings, .. } = question;
    let alive = [measures, &[StateFunction::constant(generator.sizes(), 1.0)]].concat();
    // On a product of states the engines find a small rank, and mind no stiffness.
    let mut product =
        Product::new(Question { measures: &alive, ..question }).filter(|it| it.is_confined)?;
    // While the chain lasts, some part has not come to rest.
    let spans = product.parts.iter().map(|part| time_to_rest(part, &question));
    let longest: f64 = spans.sum::<Option<_>>().filter(|it: &f64| it.is_normal())?;
    let fastest = upper_bound(&generator.exit_rates(), generator.states());
    let (mut quadrature, mut horizon) =
        (Quadrature::new(fastest, product.local_states()), HORIZON.0 * longest);
    let mut answer = driver::blank(&question);
    for _ in 0..ROUNDS {
        quadrature.extend(horizon);
        quadrature.evaluate(|times| product.means(times))?;
        let left = quadrature.at(measures.len(), &[horizon])[0].0;
        let (mut is_rough, mut is_short) = (false, false);
        for (series, measure) in measures.iter().enumerate() {
            let Estimate { value, error } = quadrature.at(series, &[horizon])[0].1;
            let allowed = SHARE * settings.tolerance.allowed(value);
            let largest = longest * upper_bound(measure, generator.states());
            let later = largest * (left.value.abs() + left.error);
            answer.estimates[series] = Estimate::new(value, error + later);
            is_rough |= quadrature.mark(series, horizon, allowed);
            is_short |= later > allowed && left.value > left.error;
        }
        if answer.estimates.iter().all(|estimate| settings.tolerance.is_met(estimate)) {
            return Some(product.account(answer));
        }
        (is_rough || is_short).then(|| quadrature.refine())?;
        horizon *= if is_short { HORIZON.1 } else { 1.0 };
    }
    None
}

/// A bound on the mean time, from any state, until a part is in a closed class or has left its
/// states: the sum of those times over all states.
fn time_to_rest(part: &Part, whole: &Question) -> Option<f64> {
    let (generator, monitor) = (&part.generator, whole.monitor);
    let (states, sizes) = (generator.states(), generator.sizes());
    let brink = generator.preimage(&StateSet::product(sizes).difference(states), monitor).ok()?;
    let mut passing = generator.backward(&brink, states, monitor).ok()?;
    if passing != *states {
        let generator = &generator.restricted(states.difference(&passing));
        passing = passing.union(&closed_classes(&Question { generator, ..*whole }).ok()?.transient);
    }
    if passing.is_empty() {
        return Some(0.0);
    }
    let (start, count) = (passing.uniform(), passing.count().to_f64()?);
    let (generator, time) = (generator.restricted(passing), [StateFunction::constant(sizes, 1.0)]);
    let settings = part_settings(whole, 1.0);
    let question = Question::new(&generator, &start, &time, &settings, monitor);
    let Estimate { value, error } =
        driver::ask(Question { kind: Kind::Absorption, ..question }).estimates[0];
    Some(count * (value + error))
}
