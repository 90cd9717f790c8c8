//! The probabilities with which a chain ends in each closed class and each deadlock.

use crate::analyses::steady::Question;
use crate::engines::full::{Accuracy, Layout, LinearSolver, Side, System, Table};
use crate::sets::ClosedClasses;
use crate::{Distribution, Estimate, Generator, Solution, Status};

/// What the deadlocks add to a measure.
pub(crate) struct Deadlocked {
    pub(crate) estimate: Estimate,
    /// A bound on the measure's magnitude in them.
    pub(crate) largest: f64,
}

/// Where a chain ends.
pub(crate) struct Fates {
    /// The probability of each closed class.
    pub(crate) classes: Vec<Estimate>,
    /// By measure.
    pub(crate) deadlocked: Vec<Deadlocked>,
    /// A bound on the probability that is missing or in the wrong place besides.
    pub(crate) misplaced: f64,
}

/// A way to find the fates from the times spent in the transient states. The 1-norm of that
/// system's residual bounds the misplaced probability, however long those times are.
pub(crate) trait Absorption {
    /// The fates, with at most `goal` misplaced if that can be had.
    fn solve(&mut self, goal: f64) -> Result<Fates, Status>;

    /// Adds the work done, and the mixture of the classes' distributions, to a solution.
    fn report(&mut self, classes: &[Solution], total: &mut Solution);
}

pub(crate) struct FullAbsorption {
    whole: System,
    /// The system on the transient states, with its right-hand side and its solution.
    transient: Option<(LinearSolver, Vec<f64>, Vec<f64>)>,
    initial: Vec<f64>,
    classes: Vec<Layout>,
    deadlocks: Layout,
    measures: Vec<Table>,
    /// The probability of entering each closed state, and each class.
    entered: Vec<f64>,
    weights: Vec<f64>,
}

impl FullAbsorption {
    pub(crate) fn new(
        generator: &Generator,
        found: &ClosedClasses,
        Question { initial, measures, settings, monitor }: Question,
    ) -> Result<Self, Status> {
        let whole = System::new(generator, Side::Left, settings.generator, monitor)?;
        monitor.admit(whole.doubles() + 4 * whole.len())?;
        let mut transient = None;
        if !found.transient.is_empty() {
            let part = generator.restricted(found.transient.clone());
            let solver = LinearSolver::new(&part, Side::Left, settings, monitor)?;
            let (b, times) = (solver.layout().values(initial), vec![0.0; solver.layout().len()]);
            transient = Some((solver, b, times));
        }
        let deadlocks = Layout::new(&found.deadlocks);
        Ok(Self {
            initial: whole.layout.values(initial),
            classes: found.classes.iter().map(Layout::new).collect(),
            measures: measures.iter().map(|measure| Table::new(&deadlocks, measure)).collect(),
            whole,
            transient,
            deadlocks,
            entered: Vec::new(),
            weights: Vec::new(),
        })
    }
}

impl Absorption for FullAbsorption {
    fn solve(&mut self, goal: f64) -> Result<Fates, Status> {
        let layout = &self.whole.layout;
        let (mut relative_error, mut misplaced) = (8.0 * f64::EPSILON, 0.0);
        self.entered.clone_from(&self.initial);
        if let Some((solver, b, times)) = &mut self.transient {
            match solver.solve(b, times, goal)? {
                Accuracy::Residual(bound) => misplaced = bound,
                Accuracy::Entrywise(error) => relative_error += error,
            }
            let times = layout.gather(solver.layout(), times);
            self.whole.rates.multiply(&times, &mut self.entered, &|_, _| ());
            // No true probability is negative, so this only lessens the error.
            self.entered.iter_mut().for_each(|mass| *mass = mass.max(0.0));
        }
        let weight = |class: &Layout| class.gather(layout, &self.entered).iter().sum();
        self.weights = self.classes.iter().map(weight).collect();
        let masses = self.deadlocks.gather(layout, &self.entered);
        let masses = self.deadlocks.fold(&masses);
        let deadlocked = |table: &Table| {
            let error = relative_error * table.sum(&masses, f64::abs);
            Deadlocked {
                estimate: Estimate::new(table.sum(&masses, |f| f), error),
                largest: table.bound(),
            }
        };
        let deadlocked = self.measures.iter().map(deadlocked).collect();
        let class = |&weight: &f64| Estimate::new(weight, relative_error * weight);
        Ok(Fates { classes: self.weights.iter().map(class).collect(), deadlocked, misplaced })
    }

    fn report(&mut self, classes: &[Solution], total: &mut Solution) {
        let layout = &self.whole.layout;
        if let Some((solver, ..)) = &self.transient {
            total.iterations += solver.run().iterations;
            total.peak_doubles = total.peak_doubles.max(solver.run().peak + 4 * layout.len());
            if classes.is_empty() {
                total.method = solver.run().method;
            }
        }
        if classes.is_empty() {
            (total.residual_1, total.residual_2) = (0.0, 0.0);
        }
        let mut mixed = vec![0.0; layout.len()];
        layout.for_each_shared(&self.deadlocks, |here, _| mixed[here] = self.entered[here]);
        for ((class, solution), weight) in self.classes.iter().zip(classes).zip(&self.weights) {
            let Some(Distribution::Full { values, .. }) = &solution.distribution else {
                return;
            };
            class.for_each_shared(layout, |here, there| mixed[there] = weight * values[here]);
        }
        total.distribution =
            Some(Distribution::Full { states: layout.states().clone(), values: mixed });
    }
}
