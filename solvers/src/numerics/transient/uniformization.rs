//! Uniformization (Jensen, 1953): the chain observed at the events of a Poisson process.
//!
//! With `P = I + Q / rate` and `s(k) = x P^k f`, the mean of `f` at time `t` is the sum of `s(k)`
//! under the Poisson weights of mean `rate * t`, and its integral that of `s(0) + ... + s(k - 1)`,
//! divided by the rate. So one sequence of powers serves every time.

use super::poisson::Poisson;
use crate::question::{Answer, Question, Wanted};
use crate::{Estimate, Halt, Method, Progress, Vectors};

/// The most steps of a run that has no limit of its own.
const DEFAULT_STEPS: usize = 1_000_000_000;
/// The share of the allowed error that the weights left out may take.
const SHARE: f64 = 0.01;
/// The relative error that a step adds by rounding.
const ROUNDING: f64 = 2.0 * f64::EPSILON;
/// What vectors lose to underflow, and so the weight below which no step is of use.
const UNDERFLOW: f64 = 1e-270;
/// The steady state is looked for after so many steps, and then after this fraction of the steps
/// so far, so that neither the tests nor the steps after it cost much.
const TEST_EVERY: usize = 16;
/// The numbers that are worked on between two looks at the clock.
const WORK_PER_REPORT: usize = 100_000;

/// The powers `x P^k` of the uniformized chain, with their derivatives.
pub(crate) trait Powers {
    /// The rate of the Poisson process, which is above 0.
    fn rate(&self) -> f64;

    /// For each series `(a, b)`, such that its magnitude after `k` steps is at most `a + b k`.
    fn bounds(&self) -> Vec<(f64, f64)>;

    /// Makes a step.
    fn advance(&mut self) -> Result<(), Halt>;

    /// Sets `means` to the value of each series.
    fn observe(&mut self, means: &mut Vec<f64>);

    /// Adds a multiple of the present power to the distribution that is wanted.
    fn collect(&mut self, weight: f64) -> Result<(), Halt>;

    /// The 1-norm of what the last step has changed beyond a `share` of each entry, if known.
    fn excess(&self, _share: f64) -> Option<f64> {
        None
    }

    /// The doubles held, and the largest rank.
    fn size(&self) -> (usize, Option<usize>);
}

/// The sums for one time, by series.
struct Sums {
    poisson: Poisson,
    values: Vec<f64>,
    integrals: Vec<f64>,
}

struct Pass<'a> {
    question: &'a Question<'a>,
    powers: &'a mut dyn Powers,
    bounds: Vec<(f64, f64)>,
    /// Each series at the present power, and its sum over the earlier ones.
    means: Vec<f64>,
    earlier: Vec<f64>,
    steps: usize,
    sums: Vec<Sums>,
    /// The times that are not finished, in order.
    open: std::collections::VecDeque<usize>,
    answer: Answer,
}

/// Answers a question from the powers of its chain. The errors leave out the powers' own, but
/// for rounding.
pub(crate) fn uniformize(question: &Question, powers: &mut dyn Powers, vectors: Vectors) -> Answer {
    uniformize_within(question, powers, vectors, usize::MAX)
}

/// The same, but it halts after so many steps.
pub(crate) fn uniformize_within(
    question: &Question,
    powers: &mut dyn Powers,
    vectors: Vectors,
    most: usize,
) -> Answer {
    let zeros = vec![0.0; question.series()];
    let sums = |&time: &f64| Sums {
        poisson: Poisson::new((powers.rate() * time).min(f64::MAX)),
        values: zeros.clone(),
        integrals: zeros.clone(),
    };
    let mut pass = Pass {
        sums: question.times.iter().map(sums).collect(),
        open: (0..question.times.len()).collect(),
        answer: question.blank(Method::Uniformization, vectors),
        bounds: powers.bounds(),
        means: zeros.clone(),
        earlier: zeros,
        steps: 0,
        question,
        powers,
    };
    if let Err(halt) = pass.run(most) {
        pass.answer.fail(halt);
        pass.open.clone().into_iter().for_each(|time| pass.guess(time));
    } else if question.gap(&pass.answer) > 1.0 {
        pass.answer.fail(Halt::Precision);
    }
    pass.answer.iterations = pass.steps;
    pass.answer
}

impl Pass<'_> {
    fn run(&mut self, most: usize) -> Result<(), Halt> {
        let monitor = self.question.monitor;
        let limit = monitor.limits().iterations.unwrap_or(DEFAULT_STEPS).min(most);
        let (mut next_report, mut next_test) = (0, TEST_EVERY);
        loop {
            self.powers.observe(&mut self.means);
            self.add_power()?;
            if self.steps == next_test {
                self.detect_steady_state();
                next_test += TEST_EVERY + next_test / TEST_EVERY;
            }
            if self.open.is_empty() {
                return Ok(());
            } else if self.steps >= limit {
                return Err(Halt::Iterations);
            } else if self.steps == next_report {
                let (doubles, max_rank) = self.powers.size();
                next_report += if max_rank.is_some() { 1 } else { 1 + WORK_PER_REPORT / doubles };
                let (method, iteration) = (Method::Uniformization.name(), self.steps);
                let error = self.sums[self.sums.len() - 1].poisson.rest();
                monitor.report(&Progress {
                    method,
                    iteration,
                    error,
                    max_rank,
                    doubles,
                    interval: None,
                });
                monitor.check()?;
            }
            self.earlier.iter_mut().zip(&self.means).for_each(|(sum, mean)| *sum += mean);
            self.powers.advance()?;
            self.steps += 1;
        }
    }

    /// Adds the present power to the times that it matters for, and finishes those that it can.
    fn add_power(&mut self) -> Result<(), Halt> {
        let (count, last) = (self.steps as f64, self.sums.len() - 1);
        let mut position = 0;
        while let Some(&time) = self.open.get(position) {
            let sums = &mut self.sums[time];
            if sums.poisson.is_ahead_of(count) {
                break;
            }
            let weight = sums.poisson.take(count);
            sums.values.iter_mut().zip(&self.means).for_each(|(sum, mean)| *sum += weight * mean);
            sums.integrals.iter_mut().zip(&self.earlier).for_each(|(sum, x)| *sum += weight * x);
            if time == last && matches!(self.question.wanted, Wanted::Distribution(_)) {
                self.powers.collect(weight)?;
            }
            // The integral and the derivatives weigh the later counts by their number.
            let rest = weight + sums.poisson.rest();
            if count > sums.poisson.mean() && rest < 1e-3 && self.finish(time, rest) {
                self.open.remove(position);
            } else {
                position += 1;
            }
        }
        Ok(())
    }

    /// Writes the sums of a time into the answer, and tells whether later powers can be left out.
    fn finish(&mut self, time: usize, rest: f64) -> bool {
        let (sums, rate) = (&self.sums[time], self.powers.rate());
        for (series, &(constant, slope)) in self.bounds.iter().enumerate() {
            let left_out = rest * (constant + slope * sums.poisson.mean());
            self.answer.values[series][time] = Estimate::new(sums.values[series], left_out);
            self.answer.integrals[series][time] =
                Estimate::new(sums.integrals[series] / rate, left_out * self.question.times[time]);
        }
        self.answer.distribution_error = rest;
        let done = rest < UNDERFLOW || self.question.gap_at(&self.answer, time) <= SHARE;
        if done {
            self.add_rounding(time);
        }
        done
    }

    fn add_rounding(&mut self, time: usize) {
        let share = ROUNDING * (self.steps + 2) as f64;
        for series in self.answer.values.iter_mut().chain(&mut self.answer.integrals) {
            series[time].error += share * series[time].value.abs();
        }
        self.answer.distribution_share = share;
    }

    /// Finishes the distant times at which the powers provably are what they are now.
    ///
    /// `P` has no negative entry and adds no mass. So if one step changes each entry by at most a
    /// `share` of it, plus a vector of 1-norm `excess`, then no later step does more. However
    /// slow a mode is, its drift over the steps that are left is thus bounded.
    fn detect_steady_state(&mut self) {
        let question = self.question;
        let Some(&last) = self.open.back() else { return };
        let count = self.steps as f64;
        if !question.parameters.is_empty()
            || matches!(question.wanted, Wanted::Distribution(_))
            || !self.sums[last].poisson.is_ahead_of(count)
        {
            return;
        }
        let left = self.sums[last].poisson.mean();
        let share = 0.1 * question.settings.tolerance.relative.min(1e-2) / left;
        let Some(excess) = self.powers.excess(share) else { return };
        // Where that gives the larger bound, all of the change counts as excess.
        let whole = self.powers.excess(0.0).unwrap_or(f64::INFINITY);
        let mut settled = Vec::new();
        for time in self.open.clone() {
            if self.sums[time].poisson.is_ahead_of(count) {
                self.guess(time);
                for (series, &(bound, _)) in self.bounds.iter().enumerate() {
                    let size = self.means[series].abs();
                    let drift = (share * size + excess * bound).min(whole * bound);
                    let error = 1.1 * left * (drift + ROUNDING * size);
                    self.answer.values[series][time].error = error;
                    self.answer.integrals[series][time].error = error * question.times[time];
                }
                settled.extend((question.gap_at(&self.answer, time) <= 0.5).then_some(time));
            }
        }
        if settled.last() == Some(&last) {
            self.open.retain(|time| settled.binary_search(time).is_err());
            settled.into_iter().for_each(|time| self.add_rounding(time));
            let note = format!("the distribution had settled after {} steps", self.steps);
            self.answer.notes.push(note);
        }
    }

    /// Takes the present power for all later ones, with an unknown error.
    fn guess(&mut self, time: usize) {
        let rate = self.powers.rate();
        let ahead = self.question.times[time] - self.steps as f64 / rate;
        for (series, (&mean, earlier)) in self.means.iter().zip(&self.earlier).enumerate() {
            self.answer.values[series][time] = Estimate::new(mean, f64::INFINITY);
            self.answer.integrals[series][time] =
                Estimate::new(earlier / rate + ahead * mean, f64::INFINITY);
        }
    }
}
