//! The times that a chain spends in its states before it leaves them.
//!
//! Those times solve a system that is nearly singular when leaving is rare. The chain that starts
//! again whenever it leaves has them, up to a factor, as its stationary distribution, and mixes as
//! quickly as the moves within the set do. The factor is the frequency of restarts: a sum of
//! positive terms. This is the regenerative acceleration of Heidelberger, Muppala and Trivedi,
//! "Accelerating mean time to failure computations".

use tuckov_htd::Scaled;

use super::estimate::Quantities;
use super::stationary::solve;
use super::tree::tree_for;
use crate::question::{Answer, Question};
use crate::{Estimate, Halt, Method, Settings, Tolerance, Vectors};

/// The mean of each measure, accumulated until the chain leaves its states, as it can from each.
pub(super) fn occupation(question: Question) -> Answer {
    regenerate(question)
        .unwrap_or_else(|halt| question.blank(Method::Sweep, Vectors::Htd).halted(halt))
}

fn regenerate(question: Question) -> Result<Answer, Halt> {
    let Question { generator, source, measures, monitor, .. } = question;
    let mass = source.mass(generator.states());
    if mass <= 0.0 {
        let estimates = vec![Estimate::new(0.0, 0.0); measures.len()];
        let blank = question.blank(Method::Sweep, Vectors::Htd);
        return Ok(Answer { estimates, residual_1: 0.0, residual_2: 0.0, ..blank });
    }
    let settings = &Settings { checkpoint: None, resume: None, ..question.settings.clone() };
    let question = Question { settings, ..question };
    let mut start = source.to_htd(&tree_for(&question), generator.sizes())?;
    start.scale(Scaled::from(1.0 / mass));
    let measures = &[measures, &[generator.loss_rate(monitor)?]].concat();
    let Tolerance { relative, absolute } = settings.tolerance;
    let goal = Quantities::Quotients(Tolerance { relative, absolute: absolute / mass });
    let (mut answer, best) = solve(Question { measures, ..question }, Some(&start), goal);
    if let Some((setup, iterate)) = best {
        iterate.report(&setup, monitor, &mut answer);
    }
    let frequency = answer.estimates.pop().expect("the loss was added");
    let cycle = mass / frequency.value;
    for Estimate { value, error } in &mut answer.estimates {
        let least = (frequency.value - frequency.error).max(0.0);
        *error = (mass * *error + (*value * cycle).abs() * frequency.error) / least;
        *error = if error.is_nan() { f64::INFINITY } else { *error };
        *value *= cycle;
    }
    if cycle.is_finite() {
        answer.residual_1 *= cycle.abs();
        answer.residual_2 *= cycle.abs();
    }
    Ok(answer)
}
