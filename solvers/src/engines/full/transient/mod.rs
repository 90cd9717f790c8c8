//! Transient questions on full vectors.

mod powers;
mod resolvent;
mod series;

use powers::FullPowers;
use resolvent::FullResolvent;
use series::Series;
use tuckov_htd::dense;

use super::{linear::LinearSolver, matrix::Side};
use crate::numerics::transient::implicit::integrate;
use crate::numerics::transient::scheme::Scheme;
use crate::numerics::transient::uniformization::uniformize;
use crate::question::{Answer, Question};
use crate::{Distribution, Halt, Method, Vectors};

/// Up to so many expected steps, uniformization is quicker than implicit steps.
const FEW_STEPS: f64 = 5_000.0;

pub(super) fn transient(question: Question) -> Answer {
    let mut answer = question.blank(Method::Uniformization, Vectors::Full);
    if let Err(halt) = solve(&question, &mut answer) {
        answer.halt = Some(halt);
    }
    answer
}

fn solve(question: &Question, answer: &mut Answer) -> Result<(), Halt> {
    let Question { generator, settings, monitor, .. } = *question;
    let mut solver = LinearSolver::new(generator, Side::Left, settings, monitor)?;
    let series = Series::new(question, &solver.system, &mut solver.run)?;
    let steps = dense::max_abs(&solver.system.diagonal) * question.horizon();
    let automatic = settings.method == Method::Auto;
    let mut uniformizes = settings.method == Method::Uniformization
        || steps == 0.0
        || automatic && steps <= FEW_STEPS;
    let mut distribution = None;
    if !uniformizes {
        let budget = if automatic { steps } else { f64::INFINITY };
        let mut resolvent = FullResolvent::new(&mut solver, &series, budget);
        *answer = integrate(question, Scheme::of(settings.method), &mut resolvent, Vectors::Full);
        let (outrun, spent) = (resolvent.is_outrun(), resolvent.work());
        distribution = resolvent.into_kept();
        // What the linear solver has changed within a step is of no interest.
        solver.run.notes.clear();
        // Where implicit steps fail by themselves, uniformization gets its turn if it is in reach.
        uniformizes = automatic
            && answer.halt.is_some_and(|halt| !halt.is_final())
            && (outrun || steps < 100.0 * spent || steps * (solver.system.len() as f64) < 1e10);
        if uniformizes {
            solver.set_shift(0.0);
            solver
                .run
                .notes
                .push("implicit steps do not pay here, so uniformization took over".into());
        }
    }
    if uniformizes {
        let mut powers = FullPowers::new(question, &solver.system, &series, &mut solver.run)?;
        *answer = uniformize(question, &mut powers, Vectors::Full);
        distribution = powers.into_collected();
    }
    let states = generator.states().clone();
    answer.distribution = distribution.map(|values| Distribution::Full { states, values });
    answer.generator = Some(solver.system.rates.form());
    solver.run.add_to(answer);
    Ok(())
}
