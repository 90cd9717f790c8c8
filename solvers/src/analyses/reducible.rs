//! Chains that are not irreducible: each closed class by itself, weighted by the probability of
//! ending in it.

use crate::chain::Layout;
use crate::chain::extremes::upper_bound;
use crate::question::{Answer, Kind, Question, Wanted};
use crate::sets::ClosedClasses;
use crate::{Distribution, Estimate, Halt, Method, StateSet, Vectors, driver};

/// The share of the tolerance that the solves within the classes may use.
const CLASS_SHARE: f64 = 0.5;
/// The probability that may be misplaced at the first try, in relative tolerances, and at least.
const MISPLACED: (f64, f64) = (1e-3, 1e-14);
/// The most times that the probabilities of the classes are sharpened.
const TRIES: usize = 3;

pub(super) fn solve(question: Question, found: &ClosedClasses) -> Answer {
    let (classes, deadlocks) = (found.classes.len(), found.deadlocks.count());
    let mut answer = match classes + &deadlocks == 1u32.into() {
        true => in_class(question, found.classes.first().unwrap_or(&found.deadlocks)),
        false => mixture(question, found),
    };
    let transient = found.transient.count();
    let note = format!(
        "the chain is reducible (closed classes: {classes}, deadlocks: {deadlocks}, transient \
         states: {transient}); the values are those of the long run from its start"
    );
    if question.generator.states().count() > 1u32.into() {
        answer.notes.insert(0, note);
    }
    answer
}

fn in_class(question: Question, class: &StateSet) -> Answer {
    let question =
        Question { generator: &question.generator.restricted(class.clone()), ..question };
    if class.count() > 1u32.into() {
        return driver::ask(question);
    }
    let settings = &question.settings.clone().method(Method::Gth).vectors(Vectors::Full);
    driver::ask(Question { settings, ..question })
}

fn mixture(question: Question, found: &ClosedClasses) -> Answer {
    let (tolerance, settings) =
        (question.settings.tolerance, &question.settings.share(CLASS_SHARE));
    let solved = |class| in_class(Question { settings, ..question }, class);
    let classes: Vec<_> = found.classes.iter().map(solved).collect();
    let mut total = question.blank(Method::Gth, Vectors::Full);
    total.is_proven = settings.certify;
    classes.iter().for_each(|class| total.absorb(class));
    let mut goal = (MISPLACED.0 * tolerance.relative).max(MISPLACED.1);
    for _ in 0..TRIES {
        let (kind, wanted) = (Kind::Ends(found), Wanted::Distribution(goal));
        let ends = driver::ask(Question { kind, wanted, ..question });
        total.absorb(&ends);
        let bearable = weigh(&question, found, &classes, &ends, &mut total.estimates);
        let misplaced = ends.distribution_error;
        total.distribution = mixed(&classes, &ends.estimates, ends.distribution);
        if total.halt.is_some() || bearable < 0.0 || misplaced <= bearable || misplaced > goal {
            break;
        }
        goal = 0.5 * bearable;
    }
    if !total.estimates.iter().all(|estimate| tolerance.is_met(estimate)) {
        total.fail(Halt::Part("the probabilities of ending in each closed class"));
    }
    total
}

/// Writes the weighted values, and gives the misplaced probability that they could bear. That is
/// negative if their other errors are too large already.
fn weigh(
    question: &Question,
    found: &ClosedClasses,
    classes: &[Answer],
    ends: &Answer,
    totals: &mut [Estimate],
) -> f64 {
    let (weights, deadlocked) = ends.estimates.split_at(classes.len());
    let mut bearable = f64::INFINITY;
    for (number, (total, measure)) in totals.iter_mut().zip(question.measures).enumerate() {
        *total = deadlocked[number];
        let matters = ends.distribution_error > 0.0 && !found.deadlocks.is_empty();
        let mut largest = if matters { upper_bound(measure, &found.deadlocks) } else { 0.0 };
        for (weight, class) in weights.iter().zip(classes) {
            let Estimate { value, error } = class.estimates[number];
            total.value += weight.value * value;
            total.error += weight.value.abs() * error + weight.error * (value.abs() + error);
            // The product may underflow.
            total.error += f64::from(weight.value != 0.0 && value != 0.0) * f64::MIN_POSITIVE;
            largest = largest.max(value.abs() + error);
        }
        let spare = question.settings.tolerance.allowed(total.value) - total.error;
        bearable = bearable.min(if spare >= 0.0 { spare / largest } else { -1.0 });
        total.error += ends.distribution_error * largest;
        total.error = if total.error.is_nan() { f64::INFINITY } else { total.error };
    }
    bearable
}

/// The long-run distribution, if that on entering the closed states and those of all classes are
/// full vectors.
fn mixed(
    classes: &[Answer],
    weights: &[Estimate],
    entered: Option<Distribution>,
) -> Option<Distribution> {
    let Some(Distribution::Full { states, values: mut mixed }) = entered else { return None };
    let whole = Layout::new(&states);
    for (class, weight) in classes.iter().zip(weights) {
        let Some(Distribution::Full { states, values }) = &class.distribution else { return None };
        Layout::new(states)
            .for_each_shared(&whole, |here, there| mixed[there] = weight.value * values[here]);
    }
    Some(Distribution::Full { states, values: mixed })
}
