//! The distribution over time, by implicit steps that the sweep solves.

mod product_form;
mod stages;
mod stepper;

use crate::numerics::transient::{implicit::integrate, scheme::Scheme};
use crate::question::{Answer, Question};
use crate::{Halt, Method, Vectors};
use stepper::CompactStepper;

/// Answers a question whose times are above 0 and increase.
pub(super) fn transient(question: Question, fastest: f64) -> Answer {
    match product_form::solve(&question, fastest) {
        Ok(Some(answer)) => return answer,
        Err(halt) if halt.is_final() => {
            return question.blank(Method::Sweep, Vectors::Htd).halted(halt);
        }
        _ => {}
    }
    let scheme =
        if question.settings.method == Method::TrBdf2 { Scheme::TR_BDF2 } else { Scheme::COMPACT };
    let mut stepper = match CompactStepper::new(question, scheme) {
        Ok(stepper) => stepper,
        Err(halt) => return question.blank(scheme.method, Vectors::Htd).halted(halt),
    };
    let mut answer = integrate(&question, scheme, &mut stepper, Vectors::Htd);
    let CompactStepper { work, steps, distribution, .. } = stepper;
    if work.capped && matches!(answer.halt, None | Some(Halt::Rounding)) {
        answer.halt = Some(Halt::RankLimit);
    }
    let (peak_doubles, max_rank) = (work.peak_doubles, Some(work.max_rank));
    Answer { iterations: steps, distribution, peak_doubles, max_rank, ..answer }
}
