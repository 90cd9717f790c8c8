//! What an engine has found, and what that took.

use crate::{Distribution, Estimate, GeneratorForm, Halt, Method, Vectors};

/// The fields that a kind of question does not ask for stay unknown.
#[derive(Clone, Debug)]
#[must_use]
pub(crate) struct Answer {
    /// Why the tolerance is not met; nothing if it is.
    pub(crate) halt: Option<Halt>,
    /// By measure.
    pub(crate) estimates: Vec<Estimate>,
    /// Whether all errors are proven bounds.
    pub(crate) is_proven: bool,
    /// Long-run derivatives, by measure and parameter.
    pub(crate) slopes: Vec<Vec<Estimate>>,
    /// By series and time.
    pub(crate) values: Vec<Vec<Estimate>>,
    /// By series and time. Those of derivatives are not used.
    pub(crate) integrals: Vec<Vec<Estimate>>,
    pub(crate) distribution: Option<Distribution>,
    /// The 1-norm of the error in the distribution, where that is wanted.
    pub(crate) distribution_error: f64,
    /// Its error besides, as a share of each entry.
    pub(crate) distribution_share: f64,

    // The account of the work, as in `Solution`.
    pub(crate) method: Method,
    pub(crate) vectors: Vectors,
    pub(crate) generator: Option<GeneratorForm>,
    pub(crate) notes: Vec<String>,
    pub(crate) iterations: usize,
    pub(crate) residual_1: f64,
    pub(crate) residual_2: f64,
    pub(crate) max_rank: Option<usize>,
    pub(crate) peak_doubles: usize,
}

impl Answer {
    pub(super) fn empty(method: Method, vectors: Vectors) -> Self {
        Self {
            halt: None,
            estimates: Vec::new(),
            is_proven: false,
            slopes: Vec::new(),
            values: Vec::new(),
            integrals: Vec::new(),
            distribution: None,
            distribution_error: f64::INFINITY,
            distribution_share: 0.0,
            method,
            vectors,
            generator: None,
            notes: Vec::new(),
            iterations: 0,
            residual_1: f64::INFINITY,
            residual_2: f64::INFINITY,
            max_rank: None,
            peak_doubles: 0,
        }
    }

    pub(crate) fn halted(self, halt: impl Into<Halt>) -> Self {
        Self { halt: Some(halt.into()), ..self }
    }

    /// Records the first failure.
    pub(crate) fn fail(&mut self, halt: Halt) {
        self.halt.get_or_insert(halt);
    }

    /// Whether the method ran to its own end, with or without meeting the tolerance.
    pub(crate) fn is_whole(&self) -> bool {
        self.halt.is_none_or(Halt::is_stagnation)
    }

    /// Adds the account of a solve that was part of this one.
    pub(crate) fn absorb(&mut self, part: &Self) {
        self.halt = self.halt.or(part.halt);
        (self.method, self.vectors, self.generator) = (part.method, part.vectors, part.generator);
        self.is_proven &= part.is_proven;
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

    /// The values and integrals of all series.
    pub(crate) fn series_mut(&mut self) -> impl Iterator<Item = &mut Estimate> {
        self.values.iter_mut().chain(&mut self.integrals).flatten()
    }

    pub(crate) fn errors_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        let tables = self.slopes.iter_mut().chain(&mut self.values).chain(&mut self.integrals);
        let estimates = self.estimates.iter_mut().chain(tables.flatten());
        estimates.map(|estimate| &mut estimate.error).chain([&mut self.distribution_error])
    }

    /// Adds to each error of the series a multiple of the distance from an independent answer.
    pub(crate) fn compare(&mut self, other: &Self, factor: f64) {
        let others = other.values.iter().chain(&other.integrals).flatten();
        for (own, other) in self.series_mut().zip(others) {
            let distance = (own.value - other.value).abs();
            own.error += if distance.is_nan() { f64::INFINITY } else { factor * distance };
        }
    }
}
