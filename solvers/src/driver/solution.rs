//! The outcome of a solve.

use super::advice;
use crate::question::{Answer, Question};
use crate::{
    Distribution, ErrorKind, Estimate, GeneratorForm, Halt, Method, SolveError, Status, Vectors,
};

/// The long-run measures of a chain, and how they were found.
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct Solution {
    /// How the run ended. Only [`Status::Converged`] vouches for the values.
    pub status: Status,
    /// Why the run did not converge, and what to try.
    pub reason: Option<String>,
    /// One estimate per measure. A value is NaN if the run ended before it had an iterate.
    pub estimates: Vec<Estimate>,
    /// What their errors rest on.
    pub error_kind: ErrorKind,
    /// The method that ran last.
    pub method: Method,
    /// The kind of vectors that it ran on.
    pub vectors: Vectors,
    /// The form of the generator, for full vectors.
    pub generator: Option<GeneratorForm>,
    /// What was chosen on the way and why, a sentence each.
    pub notes: Vec<String>,
    /// The iterations of all methods together, without those of the error estimate.
    pub iterations: usize,
    /// The 2-norm of the residual; infinite when unknown.
    pub residual_2: f64,
    /// A bound on the 1-norm of the residual; infinite when unknown.
    pub residual_1: f64,
    /// The largest rank of a compact iterate.
    pub max_rank: Option<usize>,
    /// The most doubles held at a time.
    pub peak_doubles: usize,
    /// The best iterate, if the run came as far as having one.
    pub distribution: Option<Distribution>,
}

impl Solution {
    /// The verdict on the answer to a whole analysis.
    pub(crate) fn new(question: &Question, mut answer: Answer) -> Result<Self, SolveError> {
        if let Some(Halt::Refused(reason)) = answer.halt {
            return Err(SolveError::Settings(reason.into()));
        }
        if question.settings.certify {
            judge_proof(question, &mut answer);
        }
        Ok(Self {
            error_kind: if answer.is_proven { ErrorKind::Proven } else { ErrorKind::Estimated },
            status: answer.halt.map_or(Status::Converged, Halt::status),
            reason: answer.halt.map(|halt| advice::explain(halt, question, &answer)),
            estimates: answer.estimates,
            method: answer.method,
            vectors: answer.vectors,
            generator: answer.generator,
            notes: answer.notes,
            iterations: answer.iterations,
            residual_2: answer.residual_2,
            residual_1: answer.residual_1,
            max_rank: answer.max_rank,
            peak_doubles: answer.peak_doubles,
            distribution: answer.distribution,
        })
    }
}

/// Fails an answer unless its errors are proven, and meet the tolerance.
fn judge_proof(question: &Question, answer: &mut Answer) {
    let series =
        answer.values.iter().chain(&answer.integrals).filter(|_| !question.times.is_empty());
    let all = || series.clone().flatten().chain(&answer.estimates);
    let is_met = all().all(|estimate| question.settings.tolerance.is_met(estimate));
    answer.is_proven &= all().all(|estimate| estimate.error.is_finite());
    if !answer.is_proven {
        answer.fail(Halt::Unproven(match answer.vectors {
            _ if !question.parameters.is_empty() => "derivatives have none",
            Vectors::Full => "this question has none",
            _ if question.settings.vectors == Vectors::Htd => "compact vectors give none",
            _ if !question.settings.method.runs_on(Vectors::Full) => "this method gives none",
            _ => "the chain does not fit full vectors",
        }));
    } else if !is_met {
        answer.fail(Halt::WideBounds);
    }
}
