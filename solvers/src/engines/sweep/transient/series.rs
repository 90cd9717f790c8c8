//! From the samples of a run to the series of a question, with their errors.

use super::stepping::Sample;
use crate::Estimate;
use crate::control::ratio;
use crate::engines::sweep::estimate::Measure;
use crate::question::{Answer, Question, Wanted};

/// A value is at best this much more accurate than the errors of the steps could leave it. This
/// keeps two runs from agreeing only because both have dropped a rare event.
const LUCK: f64 = 30.0;
/// Values are usually this much more accurate.
const USUAL_LUCK: f64 = 3.0;

pub(super) struct Series<'a> {
    question: Question<'a>,
    /// For each series, the number among the sampled measures of its function's derivative.
    direct: Vec<Option<usize>>,
}

impl<'a> Series<'a> {
    pub fn new(question: Question<'a>) -> Self {
        let mut numbers = question.measures.len()..;
        let mut series = Self { question, direct: Vec::new() };
        series.direct = series.functions().map(|own| own.and_then(|_| numbers.next())).collect();
        series
    }

    /// For each series, the derivative of its measure's function.
    fn functions(&self) -> impl Iterator<Item = Option<&'a crate::StateFunction>> + use<'a> {
        let Question { measures, parameters, .. } = self.question;
        (0..measures.len()).flat_map(move |measure| {
            let own = parameters.iter().map(move |parameter| parameter.of_measure(measure));
            [None].into_iter().chain(own)
        })
    }

    /// What a run has to sample.
    pub fn measures(&self) -> Vec<Measure> {
        let functions = self.question.measures.iter().chain(self.functions().flatten());
        functions.cloned().map(Measure::new).collect()
    }

    /// Replaces the answer by a run's samples, whose steps were off by these shares.
    pub fn record(&self, samples: &[Sample], shares: &[f64], answer: &mut Answer) {
        for (time, sample) in samples.iter().enumerate() {
            for (series, direct) in self.direct.iter().enumerate() {
                let (measure, slot) = self.place(series);
                let unseen =
                    self.reach(sample, series, time).map(|reach| shares[time] * reach / LUCK);
                for (part, lists) in
                    [&mut answer.values, &mut answer.integrals].into_iter().enumerate()
                {
                    let value = sample.values[slot][measure][part]
                        + direct.map_or(0.0, |own| sample.values[0][own][part]);
                    let moved = (value - lists[series][time].value).abs();
                    let error = if moved.is_nan() { f64::INFINITY } else { moved + unseen[part] };
                    lists[series][time] = Estimate::new(value, error);
                }
            }
        }
    }

    /// For each time, the share of the norm that the steps up to it can probably be off by.
    pub fn needed(&self, samples: &[Sample], answer: &Answer) -> Vec<f64> {
        let at = |(time, sample): (usize, &Sample)| {
            let shares = (0..self.direct.len()).flat_map(|series| {
                let reach = self.reach(sample, series, time);
                self.allowed(answer, series, time).into_iter().zip(reach).map(|(a, r)| a / r)
            });
            USUAL_LUCK * shares.fold(1.0, f64::min)
        };
        samples.iter().enumerate().map(at).collect()
    }

    /// How many times too large the errors are.
    pub fn gap(&self, answer: &Answer) -> f64 {
        let mut gap = match self.question.wanted {
            Wanted::Distribution(allowed) => ratio(answer.distribution_error, allowed),
            _ => 0.0,
        };
        for series in 0..self.direct.len() {
            for time in 0..self.question.times.len() {
                let errors = [&answer.values, &answer.integrals].map(|all| all[series][time].error);
                let pairs = errors.into_iter().zip(self.allowed(answer, series, time));
                gap = pairs.map(|(error, allowed)| ratio(error, allowed)).fold(gap, f64::max);
            }
        }
        gap
    }

    /// The measure of a series, and 0 or the number of its parameter from 1.
    fn place(&self, series: usize) -> (usize, usize) {
        (series / self.question.slots(), series % self.question.slots())
    }

    /// The most that an error as large as the whole vector could add to a value and its integral.
    fn reach(&self, sample: &Sample, series: usize, time: usize) -> [f64; 2] {
        let (measure, slot) = self.place(series);
        let reach = sample.norms[slot] * sample.scales[measure];
        [reach, reach * self.question.times[time]]
    }

    /// Digits are dear here, so a derivative gets no more than the tolerance asks.
    fn allowed(&self, answer: &Answer, series: usize, time: usize) -> [f64; 2] {
        let (question, slot) = (&self.question, self.place(series).1);
        let Some(parameter) = slot.checked_sub(1).map(|number| &question.parameters[number]) else {
            return question.allowed(answer, series, time);
        };
        let [value, slope] = [series - slot, series].map(|s| answer.values[s][time].value);
        [parameter.allowed(question.settings.tolerance, value, slope), f64::INFINITY]
    }
}
