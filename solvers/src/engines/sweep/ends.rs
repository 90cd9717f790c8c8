//! Where a chain ends, without listing its states: the sweep finds the times in the transient
//! states, and its measures are the rates from there into each class and into the deadlocks.

use crate::analyses::steady::Question;
use crate::full::ends::{Absorption, Deadlocked, Fates};
use crate::sets::ClosedClasses;
use crate::{
    Estimate, Generator, Method, Settings, Solution, StateFunction, Status, Tolerance, Vectors,
    sweep,
};

/// The share of the tolerance that the probabilities may use.
const SHARE: f64 = 0.25;

pub(crate) struct CompactAbsorption<'a> {
    generator: &'a Generator,
    found: &'a ClosedClasses,
    question: Question<'a>,
    times: Option<Solution>,
}

impl<'a> CompactAbsorption<'a> {
    pub(crate) fn new(
        generator: &'a Generator,
        found: &'a ClosedClasses,
        question: Question<'a>,
    ) -> Self {
        Self { generator, found, question, times: None }
    }

    /// The mean of each target in the closed state that the chain enters first.
    fn on_entry(&mut self, targets: &[StateFunction]) -> Vec<Estimate> {
        let Question { initial, settings, monitor, .. } = self.question;
        let (sizes, transient) = (self.generator.sizes(), &self.found.transient);
        let at_start = |target: &StateFunction| {
            Estimate::new(target.product(initial, sizes).sum_over(self.generator.states()), 0.0)
        };
        let mut means: Vec<_> = targets.iter().map(at_start).collect();
        if transient.is_empty() {
            return means;
        }
        let part = self.generator.restricted(transient.clone());
        let rates: Vec<_> = targets.iter().map(|target| part.rate_into(target)).collect();
        let Tolerance { relative, absolute } = settings.tolerance;
        let tolerance = Tolerance { relative: SHARE * relative, absolute: SHARE * absolute };
        let settings = Settings { tolerance, checkpoint: None, resume: None, ..settings.clone() };
        let source = initial.restricted(transient);
        let times = sweep::occupation(&part, (&source).into(), &rates, &settings, monitor);
        for (mean, later) in means.iter_mut().zip(&times.estimates) {
            *mean = Estimate::new(mean.value + later.value, later.error);
        }
        self.times = Some(times);
        means
    }
}

impl Absorption for CompactAbsorption<'_> {
    /// The sweep estimates the error of each probability, so none is misplaced besides.
    fn solve(&mut self, _goal: f64) -> Result<Fates, Status> {
        let (found, measures) = (self.found, self.question.measures);
        let mut targets: Vec<_> = found.classes.iter().map(|class| class.indicator()).collect();
        if !found.deadlocks.is_empty() {
            targets.extend(measures.iter().map(|measure| measure.restricted(&found.deadlocks)));
        }
        let mut classes = self.on_entry(&targets);
        classes.resize(found.classes.len() + measures.len(), Estimate::new(0.0, 0.0));
        let deadlocked = classes.drain(found.classes.len()..);
        let deadlocked = deadlocked.map(|estimate| Deadlocked { estimate, largest: 0.0 }).collect();
        Ok(Fates { classes, deadlocked, misplaced: 0.0 })
    }

    fn report(&mut self, _classes: &[Solution], total: &mut Solution) {
        if let Some(times) = &self.times {
            total.absorb(times);
        }
        (total.method, total.vectors, total.generator) = (Method::Sweep, Vectors::Htd, None);
    }
}
