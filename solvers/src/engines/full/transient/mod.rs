//! Transient questions on full vectors.

mod distant;
mod observer;
mod powers;
mod stepper;

use tuckov_htd::dense;
use {observer::Observer, powers::FullPowers, stepper::FullStepper};

use super::{linear::LinearSolver, matrix::Side};
use crate::numerics::transient::{
    implicit::integrate,
    uniformization::{uniformize, uniformize_within},
};
use crate::question::{Answer, Question, Wanted};
use crate::{Distribution, Halt, Method, Vectors};

/// Up to so many expected steps, uniformization is quicker than implicit steps.
const FEW_STEPS: f64 = 5_000.0;
/// On fewer states, implicit steps are too quick to be worth saving.
const WORTH_A_TRIAL: usize = 5_000;
/// After implicit steps have failed, uniformization is in reach if it takes so many times their
/// work, or so many products with one entry.
const IN_REACH: (f64, f64) = (100.0, 1e10);

pub(super) fn transient(question: Question, fastest: f64) -> Answer {
    let Ok(Some((first, mut answer))) = distant::solve(&question, fastest) else {
        return by_steps(question);
    };
    if first > 0 {
        let early = by_steps(Question { times: &question.times[..first], ..question });
        let series = answer.values.iter_mut().chain(&mut answer.integrals);
        series
            .zip(early.values.iter().chain(&early.integrals))
            .for_each(|(all, early)| all[..first].copy_from_slice(early));
        answer.absorb(&early);
    }
    answer
}

fn by_steps(question: Question) -> Answer {
    let mut answer = question.blank(Method::Uniformization, Vectors::Full);
    solve(&question, &mut answer).unwrap_or_else(|halt| answer.halt = Some(halt));
    answer
}

fn solve(question: &Question, answer: &mut Answer) -> Result<(), Halt> {
    let Question { generator, settings, monitor, .. } = *question;
    let mut solver = LinearSolver::new(generator, Side::Left, settings, monitor)?;
    let observer = Observer::new(question, &solver.system, &mut solver.run)?;
    let steps = dense::max_abs(&solver.system.diagonal) * question.horizon();
    let automatic = settings.method == Method::Auto;
    let mut uniformizes = settings.method == Method::Uniformization
        || steps == 0.0
        || automatic && steps <= FEW_STEPS;
    let mut distribution = None;
    let may_settle = automatic
        && !uniformizes
        && observer.start.len() >= WORTH_A_TRIAL
        && question.parameters.is_empty()
        && !matches!(question.wanted, Wanted::Distribution(_));
    // A front that crosses the components and then comes to rest is dear for implicit steps.
    let crossing = generator.sizes().iter().sum::<usize>().min(FEW_STEPS as usize) / 2;
    if may_settle {
        let mut powers = FullPowers::new(question, &solver.system, &observer, &mut solver.run)?;
        *answer = uniformize_within(question, &mut powers, Vectors::Full, crossing);
    }
    if !(uniformizes || may_settle && answer.halt.is_none()) {
        let budget = if automatic { steps } else { f64::INFINITY };
        let mut stepper = FullStepper::new(question, &mut solver, &observer, budget);
        *answer = integrate(question, stepper.scheme, &mut stepper, Vectors::Full);
        let in_reach = stepper.work() > stepper.budget
            || steps < IN_REACH.0 * stepper.work()
            || steps * (observer.start.len() as f64) < IN_REACH.1;
        distribution = stepper.kept;
        // What the linear solver has changed within a step is of no interest.
        solver.run.notes.clear();
        uniformizes = automatic && in_reach && answer.halt.is_some_and(|halt| !halt.is_final());
        if uniformizes {
            solver.set_shift(0.0);
            solver
                .run
                .notes
                .push("implicit steps do not pay here, so uniformization took over".into());
        }
    }
    if uniformizes {
        let mut powers = FullPowers::new(question, &solver.system, &observer, &mut solver.run)?;
        *answer = uniformize(question, &mut powers, Vectors::Full);
        distribution = powers.collected;
    }
    let states = generator.states().clone();
    answer.distribution = distribution.map(|values| Distribution::Full { states, values });
    answer.generator = Some(solver.system.rates.form());
    solver.run.add_to(answer);
    Ok(())
}
