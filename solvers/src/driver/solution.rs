//! The outcome of a solve.

use crate::{Distribution, Estimate, GeneratorForm, Method, Status, Vectors};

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
    /// The outcome of a run that knows nothing yet of its measures.
    pub(crate) fn unknown(
        status: Status,
        method: Method,
        vectors: Vectors,
        measures: usize,
    ) -> Self {
        Self {
            status,
            reason: None,
            estimates: vec![Estimate { value: f64::NAN, error: f64::INFINITY }; measures],
            method,
            vectors,
            generator: None,
            notes: Vec::new(),
            iterations: 0,
            residual_2: f64::INFINITY,
            residual_1: f64::INFINITY,
            max_rank: None,
            peak_doubles: 0,
            distribution: None,
        }
    }

    /// Gives a run that did not converge the usual reason, unless it has its own.
    pub(crate) fn explained(mut self) -> Self {
        let usual = match self.status {
            Status::Converged => return self,
            Status::IterationLimit => "the iteration limit came first; raise --max-iterations",
            Status::TimeLimit => "the time limit came first; raise --time-limit or loosen --tol",
            Status::MemoryLimit => "the memory limit came first; raise --memory-limit",
            Status::Stagnated => "the method makes no progress; loosen --tol or change --method",
            Status::Interrupted => "the run was interrupted",
        };
        self.reason.get_or_insert_with(|| usual.into());
        self
    }

    /// Records the first failure.
    pub(crate) fn fail(&mut self, status: Status, reason: Option<String>) {
        if self.status == Status::Converged {
            (self.status, self.reason) = (status, reason);
        }
    }

    /// Adds the account of a solve that was part of this one.
    pub(crate) fn absorb(&mut self, part: &Solution) {
        self.fail(part.status, part.reason.clone());
        (self.method, self.vectors, self.generator) = (part.method, part.vectors, part.generator);
        self.iterations += part.iterations;
        self.max_rank = self.max_rank.max(part.max_rank);
        self.peak_doubles = self.peak_doubles.max(part.peak_doubles);
        let larger = |known: f64, new: f64| if known.is_finite() { known.max(new) } else { new };
        self.residual_1 = larger(self.residual_1, part.residual_1);
        self.residual_2 = larger(self.residual_2, part.residual_2);
        self.add_notes(&part.notes);
    }

    /// Adds the notes that are not there yet.
    pub(crate) fn add_notes(&mut self, notes: &[String]) {
        for note in notes {
            if !self.notes.contains(note) {
                self.notes.push(note.clone());
            }
        }
    }
}
