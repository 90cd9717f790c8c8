//! What a transient question allows each *series*: a measure over time, and after it its derivative
//! by each parameter.

use super::{Answer, Question, Wanted};
use crate::control::ratio;
use crate::{Estimate, Parameter, Vectors};

impl Question<'_> {
    /// The series per measure.
    pub(crate) fn slots(&self) -> usize {
        1 + self.parameters.len()
    }

    pub(crate) fn series(&self) -> usize {
        self.measures.len() * self.slots()
    }

    pub(crate) fn horizon(&self) -> f64 {
        self.times.last().copied().unwrap_or(0.0)
    }

    /// The error to aim at in the value of a series, and in its integral, at the time of this
    /// number. It is infinite in what is not wanted.
    pub(crate) fn allowed(&self, answer: &Answer, series: usize, time: usize) -> [f64; 2] {
        if let Some(bounds) = self.escape.filter(|bounds| bounds.len() == series) {
            let bearable = self.bearable(answer, bounds, time);
            return [
                f64::INFINITY,
                0.3 * answer.integrals[series][time].value.abs() + 0.5 * bearable,
            ];
        }
        let (tolerance, slot) = (self.settings.tolerance, series % self.slots());
        let value = |series: usize| answer.values[series][time].value;
        let integral = tolerance.allowed(answer.integrals[series][time].value);
        match self.wanted {
            _ if slot > 0 => {
                let parameter = &self.parameters[slot - 1];
                // Digits are dear on compact vectors, so a derivative gets no more than it needs.
                let is_compact = answer.vectors == Vectors::Htd;
                let aim = if is_compact { Parameter::allowed } else { Parameter::aim };
                [aim(parameter, tolerance, value(series - slot), value(series)), f64::INFINITY]
            }
            Wanted::Both => [tolerance.allowed(value(series)), integral],
            Wanted::Values => [tolerance.allowed(value(series)), f64::INFINITY],
            Wanted::Integrals => [f64::INFINITY, integral],
            Wanted::Distribution(_) => [f64::INFINITY; 2],
        }
    }

    /// The error in the 1-norm of the distribution that measures with these bounds can bear.
    pub(crate) fn bearable(&self, answer: &Answer, bounds: &[f64], time: usize) -> f64 {
        let bearable = |(measure, bound): (usize, &f64)| {
            let [value, integral] = self.allowed(answer, measure * self.slots(), time);
            value.min(integral / self.times[time]) / bound
        };
        bounds.iter().enumerate().map(bearable).fold(f64::INFINITY, f64::min)
    }

    /// How many times more mass escapes from a projection than its measures can bear.
    pub(crate) fn escaped(&self, answer: &Answer) -> f64 {
        let Some(bounds) = self.escape else { return 0.0 };
        let at =
            |(time, mass): (usize, &Estimate)| mass.value / self.bearable(answer, bounds, time);
        answer.integrals[bounds.len()].iter().enumerate().map(at).fold(0.0, f64::max)
    }

    /// How many times too large the errors at one time are.
    pub(crate) fn gap_at(&self, answer: &Answer, time: usize) -> f64 {
        let mut gap: f64 = 0.0;
        for series in 0..self.series() {
            let errors = [&answer.values, &answer.integrals].map(|all| all[series][time].error);
            for (error, allowed) in errors.into_iter().zip(self.allowed(answer, series, time)) {
                gap = gap.max(ratio(error, allowed));
            }
        }
        match self.wanted {
            Wanted::Distribution(allowed) if time + 1 == self.times.len() => {
                gap.max(ratio(answer.distribution_error, allowed))
            }
            _ => gap,
        }
    }

    /// How many times too large the errors are; at most 1 meets the tolerance.
    pub(crate) fn gap(&self, answer: &Answer) -> f64 {
        (0..self.times.len()).map(|time| self.gap_at(answer, time)).fold(0.0, f64::max)
    }
}
