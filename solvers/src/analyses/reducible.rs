//! Chains that are not irreducible: each closed class by itself, weighted by the probability of
//! ending in it.

use super::steady::Question;
use crate::full::ends::{Absorption, FullAbsorption};
use crate::plan;
use crate::sets::ClosedClasses;
use crate::sweep::ends::CompactAbsorption;
use crate::{
    Estimate, Generator, Method, Settings, Solution, SolveError, Status, Tolerance, Vectors,
};

/// The share of the tolerance that the solves within the classes may use.
const CLASS_SHARE: f64 = 0.5;

pub(super) fn solve(
    generator: &Generator,
    found: &ClosedClasses,
    question: Question,
) -> Result<Solution, SolveError> {
    let (deadlocks, transient) = (found.deadlocks.count(), found.transient.count());
    let mut solution = if found.classes.len() + &deadlocks == 1u32.into() {
        let class = found.classes.first().unwrap_or(&found.deadlocks);
        in_class(&generator.restricted(class.clone()), question)?
    } else {
        mixture(generator, found, question)?
    };
    let classes = found.classes.len();
    let note = format!(
        "the chain is reducible (closed classes: {classes}, deadlocks: {deadlocks}, transient \
         states: {transient}); the values are those of the long run from its start"
    );
    if generator.states().count() > 1u32.into() {
        solution.notes.insert(0, note);
    }
    Ok(solution)
}

fn in_class(class: &Generator, question: Question) -> Result<Solution, SolveError> {
    if class.states().count() > 1u32.into() {
        return question.irreducible(class);
    }
    let settings = question.settings.clone().method(Method::Gth).vectors(Vectors::Full);
    let solution = Question { settings: &settings, ..question }.irreducible(class)?;
    Ok(Solution { notes: Vec::new(), ..solution })
}

fn mixture(
    generator: &Generator,
    found: &ClosedClasses,
    question: Question,
) -> Result<Solution, SolveError> {
    let Question { measures, settings, .. } = question;
    let Tolerance { relative, absolute } = settings.tolerance;
    let tolerance =
        Tolerance { relative: CLASS_SHARE * relative, absolute: CLASS_SHARE * absolute };
    let tighter = Settings { tolerance, checkpoint: None, ..settings.clone() };
    let mut total =
        Solution::unknown(Status::Converged, Method::Gth, Vectors::Full, measures.len());
    let mut classes = Vec::new();
    for class in &found.classes {
        let class = generator.restricted(class.clone());
        let solution = in_class(&class, Question { settings: &tighter, ..question })?;
        total.absorb(&solution);
        classes.push(solution);
    }
    let compact = plan(generator, settings, question.monitor)?.vectors == Vectors::Htd;
    if compact {
        let mut attempt = total.clone();
        let mut absorption = CompactAbsorption::new(generator, found, question);
        if let Err(status) = weigh(&mut absorption, &classes, settings, &mut attempt) {
            attempt.fail(status, None);
        }
        if total.status != Status::Converged || !question.changes_over(generator, &attempt) {
            return Ok(attempt);
        }
    }
    let outcome = FullAbsorption::new(generator, found, question)
        .and_then(|mut absorption| weigh(&mut absorption, &classes, settings, &mut total));
    if let Err(status) = outcome {
        total.fail(status, None);
    }
    Ok(total)
}

/// Sharpens the absorption probabilities until the weighted values meet the tolerance.
fn weigh(
    absorption: &mut dyn Absorption,
    classes: &[Solution],
    settings: &Settings,
    total: &mut Solution,
) -> Result<(), Status> {
    let tolerance = settings.tolerance;
    let mut goal = (1e-3 * tolerance.relative).max(1e-14);
    for _ in 0..3 {
        let fates = absorption.solve(goal)?;
        let mut needed = f64::INFINITY;
        for (number, deadlocked) in fates.deadlocked.iter().enumerate() {
            let (mut estimate, mut largest) = (deadlocked.estimate, deadlocked.largest);
            for (weight, class) in fates.classes.iter().zip(classes) {
                let Estimate { value, error } = class.estimates[number];
                estimate.value += weight.value * value;
                estimate.error += weight.value.abs() * error + weight.error * (value.abs() + error);
                largest = largest.max(value.abs() + error);
            }
            let spare = tolerance.allowed(estimate.value) - estimate.error;
            needed = needed.min(if spare < 0.0 || spare.is_nan() { -1.0 } else { spare / largest });
            estimate.error += fates.misplaced * largest;
            total.estimates[number] = estimate;
        }
        if fates.misplaced <= needed.max(0.0) || fates.misplaced > goal || needed < 0.0 {
            break;
        }
        goal = 0.5 * needed;
    }
    absorption.report(classes, total);
    if !total.estimates.iter().all(|e| e.error <= tolerance.allowed(e.value)) {
        let reason = "the probabilities of ending in each closed class cannot be found to the \
                      tolerance; loosen --tol or --abs-tol, or try --method gth";
        total.fail(Status::Stagnated, Some(reason.into()));
    }
    Ok(())
}
