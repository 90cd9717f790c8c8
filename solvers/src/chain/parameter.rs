//! What a derivative is taken by.

use tuckov_htd::KroneckerTerm;

use crate::{StateFunction, Tolerance};

/// The elasticity down to which methods aim at the relative tolerance in a derivative itself.
const SMALL_ELASTICITY: f64 = 1e-2;

/// A number that the rates of a chain depend on, and perhaps its measures.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// Its value.
    pub value: f64,
    /// The derivative of the generator's events, whose entries may be negative.
    pub terms: Vec<KroneckerTerm>,
    /// The derivative of each measure's function. One that is missing is zero.
    pub measures: Vec<Option<StateFunction>>,
}

impl Parameter {
    /// A parameter with this value and this derivative of the events.
    pub fn new(value: f64, terms: Vec<KroneckerTerm>) -> Self {
        Self { value, terms, measures: Vec::new() }
    }

    /// Gives the derivatives of the measures' functions.
    #[must_use]
    pub fn measures(self, measures: Vec<Option<StateFunction>>) -> Self {
        Self { measures, ..self }
    }

    pub(crate) fn terms(&self) -> &[KroneckerTerm] {
        &self.terms
    }

    pub(crate) fn of_measure(&self, measure: usize) -> Option<&StateFunction> {
        self.measures.get(measure)?.as_ref()
    }

    /// The change by which the error of a derivative is judged.
    pub(crate) fn scale(&self) -> f64 {
        if self.value == 0.0 { 1.0 } else { self.value.abs() }
    }

    /// The error allowed in the derivative of a measure with this value. A derivative may be 0 by
    /// cancellation, so the elasticity gets the relative tolerance as an absolute one too.
    pub(crate) fn allowed(&self, tolerance: Tolerance, value: f64, derivative: f64) -> f64 {
        tolerance.relative * derivative.abs() + tolerance.allowed(value) / self.scale()
    }

    /// The smaller error that a method aims at, where that is cheap.
    pub(crate) fn aim(&self, tolerance: Tolerance, value: f64, derivative: f64) -> f64 {
        self.allowed(tolerance, SMALL_ELASTICITY * value, derivative)
    }
}
