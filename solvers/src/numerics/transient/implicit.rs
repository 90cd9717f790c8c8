//! The control of implicit time steps, for stiff chains and long times.
//!
//! A pilot with local error control finds how long a step may be at each time. What has died out
//! by then need not be resolved, since the schemes damp it; but an oscillation that is still alive
//! must be, because two runs that both step over it would agree. The passes that follow take equal
//! steps of that length from time 0 on, so that many steps share one matrix. Each pass has shorter
//! steps than the last, and their difference is the error: globally, and for each measure on its
//! own scale.

use super::scheme::Scheme;
use crate::question::{Answer, Question, Wanted};
use crate::{Estimate, Halt, Vectors};

/// The local error of the pilot, as a share of the mass.
const PILOT_ERROR: f64 = 1e-3;
/// The most by which the pilot lengthens a step.
const GROWTH: f64 = 4.0;
/// The most ratio of two times that share a step length.
const SPAN: f64 = 3.0;
/// The fewest steps up to a time.
const FEWEST_STEPS: f64 = 4.0;
/// The most steps of a pass.
const MOST_STEPS: f64 = 1e7;
/// The passes without progress after which a run has stagnated.
const IDLE_PASSES: usize = 3;

/// What a pass is about to ask for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pass {
    /// The error allowed in a solve, in the 1-norm.
    pub(crate) accuracy: f64,
    /// The error allowed besides, as a share of each entry.
    pub(crate) relative: f64,
    /// Whether this is the pilot, which needs no derivatives.
    pub(crate) is_pilot: bool,
    /// The estimated relative error so far, for the progress line.
    pub(crate) error: f64,
}

/// What the stages of a step have shown.
pub(crate) struct Stages {
    /// The value of each series, by stage.
    pub(crate) means: Vec<Vec<f64>>,
    /// The 1-norm of the last stage, and that of the first. Any other norm serves if the mass is 1.
    pub(crate) last: f64,
    pub(crate) first: f64,
    /// The error that the solves may have left: as a share of each measure, and in the 1-norm.
    pub(crate) noise: (f64, f64),
}

/// A vector that takes implicit steps, with its derivatives.
pub(crate) trait Resolvent {
    /// The largest rate at which a state is left.
    fn largest_rate(&self) -> f64;

    /// A bound on the magnitude of each measure.
    fn bounds(&self) -> Vec<f64>;

    /// Goes back to the start.
    fn restart(&mut self, pass: Pass) -> Result<(), Halt>;

    /// Makes a step of a [`Scheme`], which `repeats` more of the same length will follow.
    fn step(&mut self, scheme: &Scheme, length: f64, repeats: usize) -> Result<Stages, Halt>;

    /// Keeps the vector as the distribution that is wanted, and gives its distance in the 1-norm
    /// from the one that was kept before.
    fn keep(&mut self) -> f64;
}

/// A stretch of time with equal steps.
struct Stretch {
    start: f64,
    end: f64,
    steps: f64,
}

/// Answers a question by implicit steps. The caller fills in the account of the work.
pub(crate) fn integrate(
    question: &Question,
    scheme: Scheme,
    resolvent: &mut dyn Resolvent,
    vectors: Vectors,
) -> Answer {
    let answer = question.blank(scheme.method, vectors);
    let mut control = Control { question, scheme, resolvent, answer };
    control.answer.halt = control.run().err();
    control.answer
}

struct Control<'a> {
    question: &'a Question<'a>,
    scheme: Scheme,
    resolvent: &'a mut dyn Resolvent,
    /// The best answer so far.
    answer: Answer,
}

impl Control<'_> {
    fn run(&mut self) -> Result<(), Halt> {
        let mut stretches = self.pilot()?;
        let order = self.scheme.stages as f64;
        let least_ratio = if self.scheme.stages > 2 { 1.5 } else { 2.0 };
        let (mut ratio, mut gap, mut best, mut idle) = (None, f64::INFINITY, f64::INFINITY, 0);
        loop {
            let mut found = self.pass(&stretches, gap)?;
            let distance = match self.question.wanted {
                Wanted::Distribution(_) => self.resolvent.keep(),
                _ => 0.0,
            };
            let noise = self.question.gap(&found);
            if self.question.escaped(&found) > 30.0 {
                self.answer = found;
                return Ok(());
            }
            if let Some(ratio) = ratio {
                // Only at a low order do the steps become short enough to rely on that order.
                let factor = if order > 2.0 { 1.0 } else { 3.0 / (ratio * ratio - 1.0) };
                found.compare(&self.answer, factor);
                found.distribution_error += factor * distance;
                gap = self.question.gap(&found);
                (best, idle) = if gap < 0.5 * best { (gap, 0) } else { (best, idle + 1) };
            } else {
                found.series_mut().for_each(|estimate| estimate.error = f64::INFINITY);
            }
            self.answer = found;
            let foreseen = if ratio.is_some() { (2.0 * gap).powf(order.recip()) } else { 0.0 };
            let next = foreseen.clamp(least_ratio, if order > 2.0 { 3.0 } else { 8.0 });
            stretches.iter_mut().for_each(|stretch| stretch.steps = (next * stretch.steps).ceil());
            ratio = Some(next);
            if gap <= 1.0 {
                return Ok(());
            } else if noise > 1.0 && gap < 30.0 * noise {
                return Err(Halt::Precision);
            } else if idle >= IDLE_PASSES || total_steps(&stretches) > MOST_STEPS {
                return Err(Halt::Stalled);
            }
        }
    }

    /// Follows the chain roughly, and divides the time into stretches with steps that resolve it.
    fn pilot(&mut self) -> Result<Vec<Stretch>, Halt> {
        let (times, tolerance) = (self.question.times, self.question.settings.tolerance);
        // A mode that the pilot drops by this share of a time is below the tolerance at that time.
        let share = PILOT_ERROR.ln() / (0.03 * tolerance.relative).clamp(1e-16, 1e-6).ln();
        let (accuracy, relative) = (1e-2 * PILOT_ERROR, 1e-2 * PILOT_ERROR);
        let pass = Pass { accuracy, relative, is_pilot: true, error: f64::INFINITY };
        self.resolvent.restart(pass)?;
        let weights = self.scheme.weights(1.0);
        let (last_weight, exponent) =
            (weights[weights.len() - 1], 1.0 / (weights.len() - 1) as f64);
        let first = if self.scheme.stages > 2 { 1.0 } else { 0.03 };
        let shortest = (first / self.resolvent.largest_rate()).min(self.question.horizon());
        // The time from which on each length will do.
        let mut lengths = vec![(0.0, shortest)];
        let (mut now, mut length) = (0.0, shortest);
        while now < share * self.question.horizon() {
            let stages = self.resolvent.step(&self.scheme, length, 0)?;
            now += length;
            let error = last_weight.abs() * stages.last / stages.first.max(1e2 * accuracy);
            let factor = (PILOT_ERROR / error).powf(exponent).clamp(0.5, GROWTH);
            if !(0.9..1.3).contains(&factor) {
                length = (length * factor).clamp(shortest, self.question.horizon());
            }
            lengths.push((now, length));
            for (series, mean) in combined(&stages.means, &weights).into_iter().enumerate() {
                for (time, at) in times.iter().enumerate().skip_while(|(_, at)| **at < 0.2 * now) {
                    self.answer.values[series][time].value = mean;
                    self.answer.integrals[series][time].value = mean * at;
                }
            }
        }
        let mut stretches = Vec::new();
        let mut open = times;
        while let Some(&end) = open.last() {
            let (before, within) = open.split_at(open.partition_point(|&time| time * SPAN < end));
            let known = lengths.partition_point(|&(from, _)| from < share * within[0]);
            let resolved = lengths[known.min(lengths.len() - 1)..].iter().map(|known| known.1);
            let longest = resolved.fold(within[0] / FEWEST_STEPS, f64::min);
            let start = before.last().copied().unwrap_or(0.0);
            stretches.insert(0, Stretch { start, end, steps: ((end - start) / longest).round() });
            open = before;
        }
        Ok(stretches)
    }

    /// The error in the 1-norm that every series can bear, by the values so far.
    fn bearable(&self) -> f64 {
        let (question, own) = (self.question, self.resolvent.bounds());
        let most = match question.wanted {
            Wanted::Distribution(allowed) => allowed,
            _ => 1e-3,
        };
        let at = |time| question.bearable(&self.answer, question.escape.unwrap_or(&own), time);
        (0..question.times.len()).map(at).fold(most, f64::min)
    }

    /// Runs through the stretches. The errors of the result are only those of the solves.
    fn pass(&mut self, stretches: &[Stretch], gap: f64) -> Result<Answer, Halt> {
        let (question, scheme) = (self.question, self.scheme);
        let margin = 3.0 * total_steps(stretches) * (scheme.stages * question.slots()) as f64;
        let (accuracy, relative) = (self.bearable(), question.settings.tolerance.relative);
        let is_whole = matches!(question.wanted, Wanted::Distribution(_));
        let share = if question.parameters.is_empty() { relative } else { 1e-2 * relative };
        let bounds = self.resolvent.bounds();
        self.resolvent.restart(Pass {
            accuracy: accuracy / margin,
            relative: if is_whole { 0.0 } else { share.min(1e-3) / margin },
            is_pilot: false,
            error: gap * relative,
        })?;
        let mut found = self.answer.clone();
        let (mut before, mut noise) = (vec![0.0; question.series()], (0.0, 0.0));
        let mut times = question.times.iter().enumerate().peekable();
        let whole = scheme.integral_weights(1.0);
        for &Stretch { start, end, steps } in stretches {
            let length = (end - start) / steps;
            for step in 0..steps as usize {
                let repeats = steps as usize - step - 1;
                let stages = self.resolvent.step(&scheme, length, repeats)?;
                noise = (noise.0 + stages.noise.0, noise.1 + stages.noise.1);
                let from = start + step as f64 * length;
                let to = if repeats == 0 { end } else { from + length };
                while let Some((time, at)) = times.next_if(|(_, at)| **at <= to) {
                    let share = (at - from) / length;
                    let values = combined(&stages.means, &scheme.weights(share));
                    let gains = combined(&stages.means, &scheme.integral_weights(share));
                    for (series, (&value, gain)) in values.iter().zip(gains).enumerate() {
                        let (measure, slot) =
                            (series / question.slots(), series % question.slots());
                        let unit =
                            slot.checked_sub(1).map_or(1.0, |k| question.parameters[k].scale());
                        let size = value.abs().max(values[series - slot].abs() / unit);
                        // Mass that is misplaced escapes from a projection once at most.
                        let escapes = question.escape.is_some_and(|own| own.len() == measure);
                        let lost =
                            noise.1 * if escapes { 1.0 / at } else { bounds[measure] / unit };
                        let integral = before[series] + length * gain;
                        found.values[series][time] = Estimate::new(value, noise.0 * size + lost);
                        found.integrals[series][time] =
                            Estimate::new(integral, noise.0 * integral.abs() + lost * at);
                    }
                }
                let gains = combined(&stages.means, &whole);
                before.iter_mut().zip(gains).for_each(|(sum, gain)| *sum += length * gain);
            }
        }
        (found.distribution_share, found.distribution_error) = noise;
        Ok(found)
    }
}

fn total_steps(stretches: &[Stretch]) -> f64 {
    stretches.iter().map(|stretch| stretch.steps).sum()
}

/// For each series, the weighted sum of its stages.
fn combined(means: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    let sum = |series: usize| means.iter().zip(weights).map(|(stage, w)| w * stage[series]).sum();
    (0..means[0].len()).map(sum).collect()
}
