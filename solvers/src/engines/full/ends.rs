//! Where a chain ends, from the times that it spends in its transient states. The 1-norm of that
//! system's residual bounds the misplaced probability, however long those times are.

use super::linear::{Accuracy, LinearSolver};
use super::{defect::sums, matrix::Side, system::System};
use crate::chain::{Layout, Table};
use crate::question::{Answer, Question, Wanted};
use crate::sets::ClosedClasses;
use crate::{Distribution, Estimate, Halt, Method, Vectors};

/// The answer's distribution is the probability of entering each closed state first.
pub(super) fn ends(question: Question, found: &ClosedClasses) -> Answer {
    let mut answer = question.blank(Method::Gth, Vectors::Full);
    answer.halt = solve(question, found, &mut answer).err();
    answer
}

fn solve(question: Question, found: &ClosedClasses, answer: &mut Answer) -> Result<(), Halt> {
    let Question { generator, source, measures, settings, monitor, .. } = question;
    let whole = System::new(generator, Side::Left, settings.generator, monitor)?;
    monitor.reserve(whole.doubles() + 4 * whole.len())?;
    let (layout, mut relative_error) = (&whole.layout, 8.0 * f64::EPSILON);
    let mut entered = source.values(layout);
    answer.distribution_error = 0.0;
    if !found.transient.is_empty() {
        let part = generator.restricted(found.transient.clone());
        let mut solver = LinearSolver::new(&part, Side::Left, settings, monitor)?;
        let passing = solver.system.layout.clone();
        let (b, mut times) = (source.values(&passing), solver.system.zeros());
        let goal = if let Wanted::Distribution(goal) = question.wanted { goal } else { 0.0 };
        match solver.solve(&b, &mut times, goal)? {
            Accuracy::Residual(bound) => answer.distribution_error = bound,
            Accuracy::Entrywise(error) => relative_error += error,
        }
        whole.rates.multiply(&layout.gather(&passing, &times), &mut entered, &|_, _| ());
        // No true probability is negative, so this only lessens the error.
        entered.iter_mut().for_each(|mass| *mass = mass.max(0.0));
        layout.for_each_shared(&passing, |here, _| entered[here] = 0.0);
        (answer.method, answer.iterations) = (solver.run.method, solver.run.iterations);
        answer.peak_doubles = solver.run.peak + 4 * layout.len();
    }
    let weights = found.classes.iter().map(|class| {
        let weight: f64 = Layout::new(class).gather(layout, &entered).iter().sum();
        Estimate::new(weight, relative_error * weight)
    });
    let deadlocks = Layout::new(&found.deadlocks);
    let tables: Vec<_> = measures.iter().map(|measure| Table::new(&deadlocks, measure)).collect();
    let deadlocked = sums(&deadlocks, &tables, &deadlocks.gather(layout, &entered), relative_error);
    answer.estimates = weights.chain(deadlocked).collect();
    (answer.residual_1, answer.residual_2) = (0.0, 0.0);
    answer.generator = Some(whole.rates.form());
    answer.distribution =
        Some(Distribution::Full { states: generator.states().clone(), values: entered });
    Ok(())
}
