//! Rewards until the chain leaves its states, on split vectors.
//!
//! As on unsplit vectors, the most visited state is made regenerative. One solve gives the way to
//! it, and one an excursion from it. Both are short even where the chain lasts very long.

use std::sync::Arc;

use super::{Job, krylov::Solve, measures::Measures, ranks::Ranks, share::Share};
use crate::engines::full::defect::{Defect, ROUNDING, SAFETY};
use crate::engines::full::{matrix::copy_of, run::Run, vector};
use crate::question::{Answer, Question};
use crate::{Estimate, Halt, StateSet, Tolerance};

/// The sweeps that look for a regenerative state.
const SCOUTING: usize = 6;
/// The bonus of a state with all the initial mass, which saves the solve for the way to it.
const HEAD_START: f64 = 3.0;
/// The factor on the exit rate of the regenerative state that makes the chain end there.
const ENDING: f64 = 1e60;
/// The residual per jump at which the count of jumps is good enough.
const RESOLUTION: f64 = 0.25;
/// The share of the tolerance for each of the three errors that add up.
const SHARE: f64 = 0.3;
/// The attempts, each with a smaller share, since sums of both signs may cancel.
const ATTEMPTS: usize = 3;
/// The relative error allowed in the times as a whole, beside the tolerance of the measures.
const ROUGHLY_RIGHT: f64 = 0.1;

pub(super) fn occupation(
    ranks: &Ranks,
    question: &Question,
    job: &Job,
    run: &mut Run,
    answer: &mut Answer,
) -> Result<(), Halt> {
    let (chain, tolerance) = (question.generator, question.settings.tolerance);
    let mut share = Share::new(ranks, chain, run)?;
    let mut adjoint = share.transposed(chain, run)?;
    let layout = share.system.layout.clone();
    ranks.agree(run.hold(5 * layout.len()))?;
    let mut start = question.source.values(&layout);
    let state = most_visited(&share, &start);
    let outside = StateSet::product(chain.sizes()).difference(chain.states());
    let leaks = layout.values(&chain.rate_into(&outside.indicator()));

    let mut unit = share.system.zeros();
    state.iter().for_each(|&state| unit[state] = 1.0);
    let [outward, inward] = [&share, &adjoint].map(|side| {
        let mut rates = side.system.zeros();
        side.multiply(&unit, &mut rates, &|_, _| ());
        rates
    });
    let at_state = Measures::new(&share, question.measures).sums(&unit, |f| f);
    let [started, leak] = [&start, &leaks].map(|values| ranks.dot(values, &unit));
    drop(unit);
    if let Some(state) = state {
        Arc::make_mut(&mut share.system.diagonal)[state] *= ENDING;
        (adjoint.system.diagonal, start[state]) = (share.system.diagonal.clone(), 0.0);
    }
    run.notes.push("the solve is accelerated through a regenerative state".into());

    let too_many = |halt| if halt == Halt::Stalled { Halt::TooManyJumps } else { halt };
    let (budget, jumps) = (job.budget(), count_jumps(&adjoint, state, job, run).map_err(too_many)?);
    drop(adjoint);
    let (share, measures) = (&share, Measures::new(&share, question.measures));
    let ways = Ways { share, measures, state, flows: [inward, leaks], leak, jumps, budget };
    let (mut first, mut away, mut portion) = (Way::default(), Way::default(), SHARE);
    for _ in 0..ATTEMPTS {
        let aim = Tolerance {
            relative: portion * tolerance.relative,
            absolute: portion * tolerance.absolute,
        };
        let outcome = ways.improve(&outward, &mut away, aim, run);
        let outcome = outcome.and(ways.improve(&start, &mut first, aim, run));
        let (arrival, lost) = (first.flows[0], away.flows[1]);
        let rate = leak + lost.value;
        let time = (started + arrival.value) / rate;
        let time_error = (arrival.error + time * lost.error) / (rate - lost.error).max(0.0);
        let mut gap: f64 = 0.0;
        for (number, total) in answer.estimates.iter_mut().enumerate() {
            let (first, away) = (first.earned[number], away.earned[number]);
            let earned = at_state[number] + away.value;
            let value = first.value + time * earned;
            let error = first.error + time * away.error + time_error * (earned.abs() + away.error);
            let error = (error + ROUNDING * value.abs()).min(f64::INFINITY);
            *total = Estimate::new(value, error);
            let own = crate::control::ratio(error, tolerance.allowed(value));
            gap = gap.max(if value.is_finite() { own } else { f64::INFINITY });
        }
        if gap <= 1.0 && outcome.is_ok() {
            return Ok(());
        }
        outcome.map_err(too_many)?;
        portion *= 0.5 / gap.min(1e6);
    }
    Err(Halt::TooManyJumps)
}

/// The position of the regenerative state, on the rank that has it.
fn most_visited(share: &Share, start: &[f64]) -> Option<usize> {
    let (Share { ranks, system, .. }, mut x) = (share, share.system.zeros());
    (0..SCOUTING).for_each(|_| share.smooth(1.0, Some(&copy_of(start)), &mut x));
    let [total] = ranks.sum([vector::sum(start)]);
    let merit = |i: usize| x[i] * system.diagonal[i] * (1.0 + HEAD_START * start[i] / total);
    let state = vector::argmax((0..x.len()).map(merit));
    let owner = vector::argmax(ranks.team.gather(&[merit(state)]).into_iter());
    (owner == ranks.team.rank()).then_some(state)
}

/// A bound on the mean number of jumps from any state, until the chain ends or regenerates.
fn count_jumps(share: &Share, state: Option<usize>, job: &Job, run: &mut Run) -> Result<f64, Halt> {
    let diagonal = &share.system.diagonal[..];
    let b = |start: usize, out: &mut [f64]| {
        copy_of(diagonal)(start, out);
        let here = state.and_then(|state| out.get_mut(state.checked_sub(start)?));
        here.into_iter().for_each(|entry| *entry = 0.0);
    };
    let solve =
        Solve { share, b: Some(&b), counts: false, budget: job.budget(), observer: &|_| () };
    let mut most = f64::INFINITY;
    solve.converge(&mut share.system.zeros(), run, &mut |jumps, _| {
        let residual = share.residual(Some(&b), jumps);
        let per_jump = residual.iter().zip(diagonal).map(|(residual, rate)| residual.abs() / rate);
        most = share.ranks.extremes(jumps.iter().map(|it| it.abs())).1;
        (share.ranks.extremes(per_jump).1 + ROUNDING * most) / RESOLUTION
    })?;
    Ok(most.max(1.0) / (1.0 - RESOLUTION))
}

/// The times in the states on a way that ends at the regenerative state, and their sums.
struct Way {
    x: Vec<f64>,
    earned: Vec<Estimate>,
    /// Into the regenerative state, and out of the chain.
    flows: [Estimate; 2],
}

impl Default for Way {
    fn default() -> Self {
        Self { x: Vec::new(), earned: Vec::new(), flows: [Estimate::UNKNOWN; 2] }
    }
}

struct Ways<'a> {
    share: &'a Share<'a>,
    measures: Measures<'a>,
    state: Option<usize>,
    /// The rates from each state into the regenerative one, and out of the chain.
    flows: [Vec<f64>; 2],
    /// The rate at which the regenerative state itself leaves the chain.
    leak: f64,
    jumps: f64,
    budget: usize,
}

impl Ways<'_> {
    /// Improves the way that begins with the mass `b` until its sums meet the aim.
    fn improve(&self, b: &[f64], way: &mut Way, aim: Tolerance, run: &mut Run) -> Result<(), Halt> {
        let (share @ Share { ranks, system, .. }, fill) = (self.share, copy_of(b));
        let Way { x, earned, flows } = way;
        x.resize(b.len(), 0.0);
        earned.resize(self.measures.tables.len(), Estimate::UNKNOWN);
        if ranks.sum([vector::norm_1(b)]) == [0.0] {
            earned.iter_mut().chain(flows).for_each(|sum| *sum = Estimate::new(0.0, 0.0));
            return Ok(());
        }
        let solve =
            Solve { share, b: Some(&fill), counts: true, budget: self.budget, observer: &|_| () };
        solve.converge(x, run, &mut |x, run| {
            vector::map(x, |x| x.max(0.0));
            self.state.iter().for_each(|&state| x[state] = 0.0);
            let mut by_state = share.residual(Some(&fill), x);
            let inflow = self.state.map(|state| (state, std::mem::take(&mut by_state[state])));
            vector::map(&mut by_state, f64::abs);
            system.spread(&mut by_state);
            self.state.iter().for_each(|&state| by_state[state] = 0.0);
            let total = ranks.dot(&by_state, &system.diagonal) / ranks.dot(x, &system.diagonal);
            inflow.iter().for_each(|&(state, inflow)| x[state] = inflow / system.diagonal[state]);
            let mut defect = Defect { steps: self.jumps, total: total.min(1e100), gap: 0.0 };
            for (flow, rates) in flows.iter_mut().zip(&self.flows) {
                let (value, own) = (ranks.dot(x, rates), ranks.dot(&by_state, rates));
                *flow = Estimate::new(value, defect.error(value, own, aim.relative * value));
            }
            // What an excursion earns counts once per unit of time in the regenerative state.
            let absolute = aim.absolute * (flows[1].value + self.leak).min(1.0);
            let sums = self.measures.weigh(x, &by_state).into_iter().zip(&self.measures.bounds);
            for (sum, ([value, size, own], bound)) in earned.iter_mut().zip(sums) {
                let size = if size > 0.0 { size } else { bound * f64::EPSILON };
                let allowed = aim.relative * value.abs() + absolute;
                *sum = Estimate::new(value, defect.error(size, own, allowed));
            }
            run.error = defect.count(SAFETY * self.jumps * defect.total, 1.0, 0.0, ROUGHLY_RIGHT);
            defect.gap
        })
    }
}
