//! The lengths of the steps in a pass, and how the next pass gets a finer mesh of them.

use super::course::{Course, Pass};
use super::scheme::combined;
use crate::question::{Question, Wanted};
use crate::{Estimate, Halt};

/// The least and the largest factor between one step and the next.
const GROWTH: (f64, f64) = (0.2, 4.0);
/// A step ends before this multiple of the next time, whose values would else be all error.
const OVERSHOOT: f64 = 3.0;

/// The share of the norm that an adaptive step may be off in the first pass, and in any.
const SHARES: (f64, f64) = (3e-4, 1e-14);
/// The least and the largest factor by which that share falls from one pass to the next.
const REFINEMENT: (f64, f64) = (10.0, 1e3);
/// A value is usually so much more accurate than the errors of the steps could leave it, and at
/// best so much. The latter keeps two passes from agreeing because both have dropped a rare event.
const LUCK: (f64, f64) = (3.0, 30.0);

/// The local error of the pilot, as a share of the mass.
const PILOT_ERROR: f64 = 1e-3;
/// The pilot keeps its length, and so its matrix, rather than change it by such a factor.
const DEAD_BAND: std::ops::Range<f64> = 0.9..1.3;
/// The most ratio of two times that share a step length.
const SPAN: f64 = 3.0;
/// The fewest equal steps up to a time, and the most in a pass.
const STEPS: (f64, f64) = (4.0, 1e7);
/// The least and the largest factor on the number of equal steps from one pass to the next: at
/// order 2, and at a high order. Either way the error falls at least fourfold.
const RATIOS: [(f64, f64); 2] = [(2.0, 8.0), (1.5, 3.0)];
/// Two passes that differ by less than this many times the errors of their solves are alike.
const ALIKE: f64 = 30.0;
/// The passes without progress after which a run has stalled.
const IDLE_PASSES: usize = 3;

pub(super) trait Mesh {
    /// Goes the whole way. `error` is for the progress line.
    fn pass(&mut self, course: &mut Course, error: f64) -> Result<(), Halt>;

    /// The error of a pass, over its distance from the one before.
    fn margin(&self) -> f64 {
        1.0
    }

    /// Prepares the next pass, after one whose errors were `gap` times too large.
    fn refine(&mut self, course: &Course, gap: f64) -> Result<(), Halt>;
}

/// Steps past a time under local error control. Up to each of the question's times, a step may be
/// off by its share of the norm. Returns the length that was found at each time on the way.
fn adapt(
    course: &mut Course,
    pass: Pass,
    shares: &[f64],
    until: f64,
) -> Result<Vec<(f64, f64)>, Halt> {
    let (times, mut length) = (course.question.times, course.restart(pass));
    let (shortest, mut lengths) = (if pass.is_pilot { length } else { 0.0 }, vec![(0.0, length)]);
    while course.passed < times.len() && course.now < until {
        let (now, left) = (course.now, course.question.horizon() - course.now);
        length = length.min(OVERSHOOT * times[course.passed] - now).max(shortest);
        if left < 4.0 * length {
            // The last few steps are made equal, even if a tenth longer.
            length = left / (left / length - 0.1).ceil().max(1.0);
        }
        let step = course.stepper.step(length, shares[course.passed], 0)?;
        let growth = step.growth.clamp(GROWTH.0, GROWTH.1);
        if !step.stages.is_empty() {
            course.advance(step, length, now + length, |time| (0.0, shares[time] / LUCK.1));
        }
        length *= if pass.is_pilot && DEAD_BAND.contains(&growth) { 1.0 } else { growth };
        lengths.push((course.now, length.max(shortest)));
    }
    Ok(lengths)
}

/// Each pass has local error control, with smaller errors than the one before.
pub(super) struct Adaptive {
    shares: Vec<f64>,
    /// How much finer the pass is than the one before.
    gain: Option<f64>,
}

impl Adaptive {
    pub(super) fn new(question: &Question) -> Self {
        Self { shares: vec![SHARES.0; question.times.len()], gain: None }
    }
}

impl Mesh for Adaptive {
    fn pass(&mut self, course: &mut Course, error: f64) -> Result<(), Halt> {
        let pass = Pass { accuracy: self.shares[0], error, ..Pass::default() };
        course.found.distribution_error = 0.0;
        adapt(course, pass, &self.shares, f64::INFINITY).map(|_| ())
    }

    /// The next pass confirms this one, if this one seems good enough, and else aims to be so.
    fn refine(&mut self, course: &Course, gap: f64) -> Result<(), Halt> {
        if self.shares[0] < REFINEMENT.0 * SHARES.1 {
            return Err(Halt::Rounding);
        }
        let factor =
            self.gain.map_or(0.0, |gain| 3.0 * gap / gain).clamp(REFINEMENT.0, REFINEMENT.1);
        let (mut strictest, mut least_gain) = (f64::INFINITY, f64::INFINITY);
        for (time, share) in self.shares.iter_mut().enumerate().rev() {
            let needed = match course.question.wanted {
                Wanted::Distribution(allowed) => allowed / LUCK.1,
                _ => *share * LUCK.0 / LUCK.1 / course.question.gap_at(&course.found, time),
            };
            let aimed = (*share / factor).min(needed.max(*share / REFINEMENT.1));
            strictest = strictest.min(aimed).max(SHARES.1);
            least_gain = least_gain.min(std::mem::replace(share, strictest) / strictest);
        }
        self.gain = Some(least_gain);
        Ok(())
    }
}

/// Each pass takes equal steps from time 0 on, and more than the one before.
///
/// An adaptive pilot finds how long a step may be at each time. What has died out by then need not
/// be resolved, since the schemes damp it; but an oscillation that is still alive must be, because
/// two passes that both step over it would agree.
#[derive(Default)]
pub(super) struct Uniform {
    /// The end of each stretch of time with equal steps, and their number.
    stretches: Vec<(f64, f64)>,
    margin: Option<f64>,
    /// The least gap, and the passes since it was halved.
    best: Option<f64>,
    idle: usize,
}

impl Uniform {
    fn pilot(&mut self, course: &mut Course) -> Result<(), Halt> {
        let (times, tolerance) = (course.question.times, course.question.settings.tolerance);
        // A mode that the pilot drops by this share of a time is below the tolerance at that time.
        let share = PILOT_ERROR.ln() / (0.03 * tolerance.relative).clamp(1e-16, 1e-6).ln();
        let (accuracy, until) = (1e-2 * PILOT_ERROR, share * course.question.horizon());
        let pass = Pass { accuracy, relative: accuracy, is_pilot: true, error: f64::INFINITY };
        let lengths = adapt(course, pass, &vec![PILOT_ERROR; times.len()], until)?;
        // The last values stand in for those at later times, to tell how accurate a solve must be.
        for (series, mean) in
            combined(&course.last.stages, &course.scheme.weights(1.0)).into_iter().enumerate()
        {
            for (time, at) in times.iter().enumerate().skip(course.passed) {
                course.found.values[series][time] = Estimate::new(mean, f64::INFINITY);
                course.found.integrals[series][time] = Estimate::new(mean * at, f64::INFINITY);
            }
        }
        let mut open = times;
        while let Some(&end) = open.last() {
            let (before, within) = open.split_at(open.partition_point(|&time| time * SPAN < end));
            let known = lengths.partition_point(|&(from, _)| from < share * within[0]);
            let resolved = lengths[known.min(lengths.len() - 1)..].iter().map(|known| known.1);
            let longest = resolved.fold(within[0] / STEPS.0, f64::min);
            self.stretches
                .insert(0, (end, ((end - before.last().unwrap_or(&0.0)) / longest).round()));
            open = before;
        }
        Ok(())
    }

    fn steps(&self) -> f64 {
        self.stretches.iter().map(|stretch| stretch.1).sum()
    }

    /// What each solve may be off, so that all together take a third of what the values can bear.
    fn allowance(&self, course: &Course, error: f64) -> Pass {
        let (question, relative) = (course.question, course.question.settings.tolerance.relative);
        let solves = 3.0 * self.steps() * (course.scheme.stages * question.slots()) as f64;
        let (most, relative) = match question.wanted {
            Wanted::Distribution(allowed) => (allowed, 0.0),
            _ if question.parameters.is_empty() => (PILOT_ERROR, relative.min(PILOT_ERROR)),
            _ => (PILOT_ERROR, (1e-2 * relative).min(PILOT_ERROR)),
        };
        let bounds = question.escape.unwrap_or(&course.last.scales[..question.measures.len()]);
        let bearable =
            (0..question.times.len()).map(|t| question.bearable(&course.found, bounds, t));
        let accuracy = bearable.fold(most, f64::min) / solves;
        Pass { accuracy, relative: relative / solves, is_pilot: false, error }
    }
}

impl Mesh for Uniform {
    fn pass(&mut self, course: &mut Course, error: f64) -> Result<(), Halt> {
        if self.stretches.is_empty() {
            self.pilot(course)?;
        }
        course.restart(self.allowance(course, error));
        let mut noise = (0.0, 0.0);
        for &(end, steps) in &self.stretches {
            let length = (end - course.now) / steps;
            for repeats in (0..steps as usize).rev() {
                let step = course.stepper.step(length, f64::INFINITY, repeats)?;
                noise = (noise.0 + step.noise.0, noise.1 + step.noise.1);
                course.advance(step, length, end - repeats as f64 * length, |_| noise);
            }
        }
        (course.found.distribution_share, course.found.distribution_error) = noise;
        Ok(())
    }

    fn margin(&self) -> f64 {
        self.margin.unwrap_or(1.0)
    }

    fn refine(&mut self, course: &Course, gap: f64) -> Result<(), Halt> {
        let (order, noise) = (course.scheme.stages as f64, course.question.gap(&course.found));
        let foreseen = self.margin.map_or(0.0, |_| (2.0 * gap).powf(order.recip()));
        let (least, most) = RATIOS[usize::from(order > 2.0)];
        let ratio = foreseen.clamp(least, most);
        // Only at a low order do the steps become short enough to rely on that order.
        self.margin = Some(if order > 2.0 { 1.0 } else { 3.0 / (ratio * ratio - 1.0) });
        self.stretches.iter_mut().for_each(|stretch| stretch.1 = (ratio * stretch.1).ceil());
        self.idle += 1;
        if self.best.is_none_or(|best| gap < 0.5 * best) {
            (self.best, self.idle) = (Some(gap), 0);
        }
        if noise > 1.0 && gap < ALIKE * noise {
            Err(Halt::Precision)
        } else if self.idle >= IDLE_PASSES || self.steps() > STEPS.1 {
            Err(Halt::Stalled)
        } else {
            Ok(())
        }
    }
}
