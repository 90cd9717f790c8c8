//! Proven bounds, rounding included.
//!
//! They hold for the chain whose rates, measures and start are the exact sums of products of the
//! doubles that the question holds. A proven [`Estimate`] has the true value within its error, with
//! room left for an analysis to add a few of them.

mod poisson;
mod rounding;
mod solve;
mod transient;

use poisson::Prover;
use rounding::{Enclosure, MARGIN, add, gamma};

use crate::chain::Layout;
use crate::question::{Answer, Kind, Question, Wanted};
use crate::sets::ClosedClasses;
use crate::{Estimate, Halt, Method, StateFunction, StateSet, Tolerance, Vectors};

/// From this many jumps on, the plain answer comes first, in case the proof runs out of time.
const MANY_JUMPS: f64 = 2e4;

/// The answer with proven errors. Failing that, it is the plain answer, with the reason.
pub(super) fn certify(question: Question, plain: fn(Question) -> Answer) -> Answer {
    let is_quick = |fastest: f64| fastest * question.horizon() < MANY_JUMPS;
    let mut answer = match question.kind {
        Kind::Transient { fastest } if is_quick(fastest) => None,
        _ => Some(plain(question)),
    };
    let halt = match answer.take_if(|answer| !answer.is_whole()) {
        Some(halted) => return halted,
        None => match prove(question, &mut answer) {
            Ok(proven) => return proven,
            Err(halt) => halt,
        },
    };
    let mut answer = answer.unwrap_or_else(|| plain(question));
    answer.fail(match halt {
        Halt::Stalled | Halt::Breakdown => Halt::Unproven("its linear system could not be solved"),
        Halt::Rounding => Halt::Unproven("rounding errors leave the bounds too wide to be of use"),
        Halt::Underflow => Halt::Unproven("a rate or a measure has terms below 1e-280"),
        halt => halt,
    });
    answer
}

/// Takes the plain answer only if it succeeds.
fn prove(question: Question, plain: &mut Option<Answer>) -> Result<Answer, Halt> {
    let tolerance = question.settings.tolerance;
    let (Some(answer), false) = (&mut *plain, matches!(question.kind, Kind::Transient { .. }))
    else {
        let mut answer = question.blank(Method::Uniformization, Vectors::Full);
        transient::prove(&question, &mut answer)?;
        answer.series_mut().for_each(|estimate| *estimate = padded(*estimate, 0));
        let halt = (question.gap(&answer) > 1.0).then_some(Halt::WideBounds);
        return Ok(Answer { halt, is_proven: true, ..answer });
    };
    let Answer { mut iterations, mut peak_doubles, .. } = *answer;
    let count = question.measures.len();
    let estimates = match question.kind {
        Kind::Ends(found) => ends(question, found)?,
        Kind::Derivatives { .. } => return Err(Halt::Unproven("derivatives have none")),
        _ if count == 0 => return Ok(Answer { is_proven: true, ..answer.clone() }),
        _ => {
            let mut prover = Prover::new(&question, answer)?;
            let prove = |number| {
                let function = measure(&question, &prover.solver.system.layout, number)?;
                prover.prove(function, tolerance).map(|estimate| padded(estimate, 0))
            };
            let estimates = (0..count).map(prove).collect::<Result<_, _>>()?;
            (iterations, peak_doubles) =
                (prover.run().iterations, peak_doubles.max(prover.run().peak));
            estimates
        }
    };
    // Bounds that leave even the sign open do not replace a good estimate.
    let is_useful = |(proven, plain): (&Estimate, &Estimate)| {
        let says_much = tolerance.is_met(proven) || proven.error < proven.value.abs();
        proven.error.is_finite() && (says_much || !tolerance.is_met(plain))
    };
    if !estimates.iter().zip(&answer.estimates).all(is_useful) {
        return Err(Halt::Rounding);
    }
    let is_part = matches!(question.kind, Kind::Ends(_));
    let is_met = is_part || estimates.iter().all(|estimate| tolerance.is_met(estimate));
    let (halt, answer) = ((!is_met).then_some(Halt::WideBounds), plain.take());
    let answer =
        Answer { halt, estimates, iterations, peak_doubles, ..answer.expect("it was borrowed") };
    let distribution_error = if is_part { 0.0 } else { answer.distribution_error };
    Ok(Answer { is_proven: true, distribution_error, ..answer })
}

/// Leaves room for the rounding of the error itself, and of a weighted sum with more terms.
fn padded(Estimate { value, error }: Estimate, terms: usize) -> Estimate {
    let error = MARGIN * error + gamma(terms as f64 + 4.0) * value.abs();
    Estimate::new(value, if error.is_nan() { f64::INFINITY } else { error })
}

/// A measure of a question. A rate into a set is found anew, since its function is rounded.
fn measure(question: &Question, layout: &Layout, number: usize) -> Result<Enclosure, Halt> {
    let Question { generator, measures, inflows, monitor, .. } = *question;
    let Some(set) = (number + inflows.len()).checked_sub(measures.len()) else {
        return Enclosure::new(layout, &measures[number]);
    };
    let one = StateFunction::constant(generator.sizes(), 1.0);
    Enclosure::inflow((generator, layout), &inflows[set], &one, monitor)
}

/// The probability of each closed class, and the part of each mean that comes from the deadlocks.
fn ends(question: Question, found: &ClosedClasses) -> Result<Vec<Estimate>, Halt> {
    let generator = &question.generator.restricted(found.transient.clone());
    let passage = Question { kind: Kind::Absorption, generator, measures: &[], ..question };
    let passes = !question.source.support(&found.transient).is_empty();
    let plain = passes.then(|| super::occupation::occupation(passage));
    let mut prover = plain.as_ref().map(|plain| Prover::new(&passage, plain)).transpose()?;
    // A small probability may weigh a large mean, so no absolute error is harmless.
    let relative = if let Wanted::Distribution(goal) = question.wanted { goal } else { 0.0 };
    let tolerance = Tolerance { relative, absolute: 0.0 };
    let one = StateFunction::constant(generator.sizes(), 1.0);
    let classes = found.classes.iter().map(|class| (class, &one));
    let deadlocked = question.measures.iter().map(|measure| (&found.deadlocks, measure));
    let prove = |(set, function): (&StateSet, &StateFunction)| {
        let mut total = initial_mean(&question, function, set)?;
        if let Some(prover) = prover.as_mut().filter(|_| !set.is_empty()) {
            let chain = (generator, &*prover.solver.system.layout);
            let inflow = Enclosure::inflow(chain, set, function, question.monitor)?;
            total = add(total, prover.prove(inflow, tolerance)?);
        }
        Ok(padded(total, found.classes.len()))
    };
    classes.chain(deadlocked).map(prove).collect()
}

/// The sum over a set of the initial mass times a function.
pub(crate) fn initial_mean(
    question: &Question,
    function: &StateFunction,
    set: &StateSet,
) -> Result<Estimate, Halt> {
    let support = question.source.support(set);
    if support.is_empty() {
        return Ok(Estimate::new(0.0, 0.0));
    }
    rounding::reserve(&support, question.monitor)?;
    let layout = Layout::new(&support);
    let (start, f) =
        (Enclosure::start(&layout, question.source)?, Enclosure::new(&layout, function)?);
    Ok(padded(start.mean(&f.values, &f.sizes, f.share), 0))
}
