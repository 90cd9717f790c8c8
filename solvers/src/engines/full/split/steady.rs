//! The steady state on split vectors, with the error estimate of unsplit ones: a small defect
//! first, then the mixing time, and then the tolerance.

use std::cell::Cell;
use std::time::Instant;

use super::{Job, krylov::Solve, measures::Measures, ranks::Ranks, share::Share, store};
use crate::engines::full::steady::estimator::{FIRST_GOAL, FIRST_GOALS, ROUGHLY_RIGHT};
use crate::engines::full::steady::mixing::{RESOLUTION, is_stiff, random_reward};
use crate::engines::full::{defect::Defect, run::Run, vector};
use crate::question::{Answer, Question};
use crate::team::Crew;
use crate::{Estimate, Halt, Status};

/// The mass that is spread evenly over a start, so that every entry is positive.
const EVEN_SHARE: f64 = 1e-30;

pub(super) fn steady(
    ranks: &Ranks,
    question: &Question,
    (job, crew): (&Job, Option<&Crew>),
    run: &mut Run,
    answer: &mut Answer,
) -> Result<(), Halt> {
    let share = &Share::new(ranks, question.generator, run)?;
    ranks.agree(run.hold(share.system.len()))?;
    let mut x = question.source.values(&share.system.layout);
    if job.resumes {
        store::load(ranks, &mut x, crew.and_then(|it| it.resume.as_ref()).map(|it| &it.1));
    } else {
        vector::update(&mut x, &share.system.diagonal, |x, rate| x * rate);
        share.system.spread(&mut x);
    }
    normalize(ranks, &mut x);
    let least = EVEN_SHARE / ranks.len() as f64;
    vector::map(&mut x, |x| if x > 0.0 { x } else { least });

    let (saver, saved) = (crew.and_then(|it| it.save.as_ref()), Cell::new(Instant::now()));
    let checkpoint = |x: &[f64]| {
        let is_due = saver.is_some_and(|it| saved.get().elapsed() >= it.0);
        if job.saves && ranks.most([is_due.into()]) == [1.0] {
            store::save(ranks, x, saver.map(|it| &it.1), None);
            saved.set(Instant::now());
        }
    };
    let measures = Measures::new(share, question.measures);
    let mut judge = Judge { share, question, measures, answer, jumps: None, is_met: false };
    let solve = Solve { share, b: None, counts: true, budget: job.budget(), observer: &checkpoint };
    let mut phases = || {
        solve.converge(&mut x, run, &mut |x, run| judge.gap(x, run))?;
        judge.jumps = Some(mixing_time(&solve, question, &judge.measures, &x, run)?);
        solve.converge(&mut x, run, &mut |x, run| judge.gap(x, run))?;
        if judge.is_met { Ok(()) } else { Err(Halt::Rounding) }
    };
    let outcome = phases();
    if job.saves && !job.retreats_from(outcome.err()) {
        let status = outcome.err().map_or(Status::Converged, Halt::status);
        store::save(ranks, &x, saver.map(|it| &it.1), Some(status));
    }
    outcome
}

fn normalize(ranks: &Ranks, x: &mut [f64]) {
    match store::normalizer(ranks, x) {
        Some(normalize) => vector::map(x, normalize),
        None => x.fill(1.0 / ranks.len() as f64),
    }
}

/// Writes the values and errors of each iterate into the answer.
struct Judge<'a> {
    share: &'a Share<'a>,
    question: &'a Question<'a>,
    measures: Measures<'a>,
    answer: &'a mut Answer,
    /// The mixing time, once it is known.
    jumps: Option<f64>,
    is_met: bool,
}

impl Judge<'_> {
    /// How many times too large the errors are, or the defect while their scale is unknown.
    fn gap(&mut self, x: &mut [f64], run: &mut Run) -> f64 {
        let (Share { ranks, system, .. }, answer) = (self.share, &mut *self.answer);
        let tolerance = self.question.settings.tolerance;
        normalize(ranks, x);
        let mut by_state = self.share.residual(None, x);
        let [norm, square] = [vector::norm_1(&by_state), vector::dot(&by_state, &by_state)];
        vector::map(&mut by_state, f64::abs);
        system.spread(&mut by_state);
        let [norm, square, change, flow] =
            ranks.sum([norm, square, vector::sum(&by_state), vector::dot(x, &system.diagonal)]);
        (answer.residual_1, answer.residual_2) = (norm, square.sqrt());
        let (total, sums) = (change.max(norm / flow), self.measures.weigh(x, &by_state));
        run.error = total;
        let Some(steps) = self.jumps else {
            answer.estimates = sums.iter().map(|it| Estimate::new(it[0], f64::INFINITY)).collect();
            return total / (FIRST_GOAL * tolerance.relative).clamp(FIRST_GOALS.0, FIRST_GOALS.1);
        };
        let mut defect = Defect { steps, total, gap: 0.0 };
        let allowed = if sums.is_empty() { tolerance.allowed(1.0) } else { ROUGHLY_RIGHT };
        self.is_met = defect.error(1.0, 0.0, allowed) <= allowed;
        run.error = 0.0;
        for (number, &[value, size, own]) in sums.iter().enumerate() {
            let size = if size == 0.0 { self.measures.bounds[number] } else { size };
            let error = defect.error(size, own, tolerance.allowed(value));
            answer.estimates[number] = Estimate::new(value, error);
            self.is_met &= tolerance.is_met(&answer.estimates[number]);
            run.error = run.error.max(error / (value.abs() + tolerance.absolute));
        }
        defect.gap
    }
}

/// The jumps that the chain needs to forget its start: the spread of a random reward's bias.
fn mixing_time(
    forward: &Solve,
    question: &Question,
    measures: &Measures,
    x: &[f64],
    run: &mut Run,
) -> Result<f64, Halt> {
    let (Share { ranks, system, .. }, held) = (forward.share, run.held);
    let share = &forward.share.transposed(question.generator, run)?;
    ranks.agree(run.hold(x.len() / 2))?;
    let is_stiff = ranks.most([is_stiff(system).into()]) == [1.0];
    let resolution = if is_stiff { RESOLUTION.1 } else { RESOLUTION.0 };
    let (reward, diagonal) = (random_reward(system, &measures.tables), &system.diagonal[..]);
    let flows = x.iter().zip(diagonal).zip(&reward);
    let [earned] = ranks.sum([flows.map(|((x, rate), &r)| x * rate * f64::from(r)).sum()]);
    let mean = earned / ranks.dot(x, diagonal);
    let b = |start: usize, out: &mut [f64]| {
        let inputs = diagonal[start..].iter().zip(&reward[start..]);
        out.iter_mut().zip(inputs).for_each(|(out, (d, &r))| *out = d * (f64::from(r) - mean));
    };
    let (mut bias, mut jumps) = (system.zeros(), 1.0);
    let observer = &|_: &[f64]| (forward.observer)(x);
    let solve = Solve { share, b: Some(&b), counts: false, budget: forward.budget, observer };
    let outcome = solve.converge(&mut bias, run, &mut |bias, _| {
        let residual = share.residual(Some(&b), bias);
        let (low, high) = ranks.extremes(residual.iter().zip(diagonal).map(|(r, rate)| r / rate));
        let (least, most) = ranks.extremes(bias.iter().copied());
        jumps = (most - least).max(1.0);
        (high - low + 4.0 * f64::EPSILON * most.max(-least)) / resolution
    });
    run.held = held;
    outcome.map(|()| jumps).map_err(|it| if it == Halt::Stalled { Halt::SlowMixing } else { it })
}
