//! Where a chain ends, without listing its states: the sweep finds the times in the transient
//! states, and its measures are the rates from there into each class and into the deadlocks.

use super::occupation::occupation;
use crate::question::{Answer, Kind, Question};
use crate::sets::ClosedClasses;
use crate::{Estimate, Method, Vectors};

/// The share of the tolerance that the probabilities may use.
const SHARE: f64 = 0.25;

pub(super) fn ends(question: Question, found: &ClosedClasses) -> Answer {
    let Question { generator, source, measures, .. } = question;
    let mut targets: Vec<_> = found.classes.iter().map(|class| class.indicator()).collect();
    if !found.deadlocks.is_empty() {
        targets.extend(measures.iter().map(|measure| measure.restricted(&found.deadlocks)));
    }
    let mut answer = question.blank(Method::Sweep, Vectors::Htd);
    answer.estimates.clear();
    if !found.transient.is_empty() {
        let part = &generator.restricted(found.transient.clone());
        let rates: Vec<_> = targets.iter().map(|target| part.rate_into(target)).collect();
        let (kind, settings) = (Kind::Absorption, &question.settings.share(SHARE));
        answer =
            occupation(Question { kind, generator: part, measures: &rates, settings, ..question });
    }
    answer.estimates.resize(found.classes.len() + measures.len(), Estimate::new(0.0, 0.0));
    for (estimate, target) in answer.estimates.iter_mut().zip(&targets) {
        estimate.value += source.mean(target, generator.states());
    }
    // Each probability has its own error, so none is misplaced besides.
    Answer { distribution_error: 0.0, ..answer }
}
