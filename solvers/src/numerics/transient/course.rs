//! One pass from time 0 on, which reads the values at the question's times off its steps.

use super::scheme::{Scheme, combined};
use crate::question::{Answer, Question};
use crate::{Estimate, Halt};

/// What a pass is about to ask for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pass {
    /// The error allowed in a solve, in the 1-norm.
    pub(crate) accuracy: f64,
    /// The error allowed besides, as a share of each entry.
    pub(crate) relative: f64,
    /// Whether this is a pilot, which needs no derivatives.
    pub(crate) is_pilot: bool,
    /// The estimated relative error so far, for the progress line.
    pub(crate) error: f64,
}

/// What a step has shown.
#[derive(Default)]
pub(crate) struct Step {
    /// The factor on the length with which the local error would be as allowed.
    pub(crate) growth: f64,
    /// The value of each series, by stage. A step that was not taken has no stages.
    pub(crate) stages: Vec<Vec<f64>>,
    /// The norm of each track, and the dual norm of each measure.
    pub(crate) norms: Vec<f64>,
    pub(crate) scales: Vec<f64>,
    /// The error that the solves may have left: as a share of each measure, and of the norm.
    pub(crate) noise: (f64, f64),
}

/// A vector that takes implicit steps, with its derivatives.
pub(crate) trait Stepper {
    /// Goes back to the start, and gives a length for the first step.
    fn restart(&mut self, pass: Pass) -> f64;

    /// Tries a step, which may be off by this `share` of the norm. At least `repeats` more of the
    /// same length will follow.
    fn step(&mut self, length: f64, share: f64, repeats: usize) -> Result<Step, Halt>;

    /// Keeps the vector as the distribution that is wanted, and gives its distance in the 1-norm
    /// from the one that was kept before.
    fn keep(&mut self) -> Result<f64, Halt>;
}

pub(super) struct Course<'a> {
    pub(super) question: &'a Question<'a>,
    pub(super) scheme: Scheme,
    pub(super) stepper: &'a mut dyn Stepper,
    /// The latest values. Their errors are only those of the solves.
    pub(super) found: Answer,
    /// The time reached, the number of the question's times before it, and the step to it.
    pub(super) now: f64,
    pub(super) passed: usize,
    pub(super) last: Step,
    pub(super) integrals: Vec<f64>,
}

impl Course<'_> {
    pub(super) fn restart(&mut self, pass: Pass) -> f64 {
        (self.now, self.passed, self.integrals) = (0.0, 0, vec![0.0; self.question.series()]);
        self.stepper.restart(pass)
    }

    /// Moves to the `end` of a step that was taken. `noise` gives the error of all solves so far,
    /// by the number of a time.
    pub(super) fn advance(
        &mut self,
        step: Step,
        length: f64,
        end: f64,
        noise: impl Fn(usize) -> (f64, f64),
    ) {
        self.last = step;
        let is_within = |at: &&f64| **at <= end + 1e-9 * length;
        while let Some(&at) = self.question.times.get(self.passed).filter(is_within) {
            self.record(at, length, noise(self.passed));
        }
        let gains = combined(&self.last.stages, &self.scheme.integral_weights(1.0));
        tuckov_htd::dense::axpy(length, &gains, &mut self.integrals);
        self.now = end;
    }

    fn record(&mut self, at: f64, length: f64, (relative, absolute): (f64, f64)) {
        let (question, share, time) = (self.question, (at - self.now) / length, self.passed);
        let Step { stages, norms, scales, .. } = &self.last;
        let values = combined(stages, &self.scheme.weights(share));
        let gains = combined(stages, &self.scheme.integral_weights(share));
        for (series, (&value, gain)) in values.iter().zip(gains).enumerate() {
            let (measure, track) = (series / question.slots(), series % question.slots());
            let size = value.abs().max(values[series - track].abs() * norms[track]);
            // Mass that is misplaced escapes from a projection once at most.
            let escapes = question.escape.is_some_and(|own| own.len() == measure);
            let lost = absolute * if escapes { 1.0 / at } else { norms[track] * scales[measure] };
            let integral = self.integrals[series] + length * gain;
            self.found.values[series][time] = Estimate::new(value, relative * size + lost);
            self.found.integrals[series][time] =
                Estimate::new(integral, relative * integral.abs() + lost * at);
        }
        self.passed += 1;
    }
}
