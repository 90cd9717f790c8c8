//! Properties of a model whose variables need bounds.

use super::Part;
use crate::bounds::Span;
use crate::logic::{Batch, Id, Node, Operator};
use crate::network::{Expr, Network};
use crate::report::{Ending, Measure};

/// The parts of the chain's course that some local leaves depend on.
pub(super) fn spans(Batch { plan, leaves, .. }: &Batch, network: &Network) -> Vec<Span> {
    let mut spans: Vec<([Option<Id>; 2], Span)> = Vec::new();
    for (id, _) in leaves {
        let Node::Operator(operator, times) = plan.node(*id) else { continue };
        let (time, is_open) = (times.0.upper, times.0.lower == 0.0);
        // A path is decided where the first condition fails or the second holds.
        let (time, ends) = match *operator {
            Operator::Until(hold, goal) => (time, [Some(hold), is_open.then_some(goal)]),
            Operator::Always(hold) => (time, [is_open.then_some(hold), None]),
            Operator::RewardUntil(_, goal) => (f64::INFINITY, [None, Some(goal)]),
            _ => (time, [None; 2]),
        };
        let [hold, goal] = ends.map(|id| plan.expr(id?));
        let stop = Expr::any(hold.map(|hold| !hold).into_iter().chain(goal.cloned()));
        let span = match operator {
            Operator::LongRun(_) => Span::LongRun,
            Operator::Next(_) => Span::Until(time, has_moved(network)),
            _ => Span::Until(time, stop),
        };
        let is_alike = |(other, known): &&mut (_, Span)| match (known, &span) {
            (Span::Until(_, known), Span::Until(_, own)) => {
                *other == ends && known.value() == own.value()
            }
            (known, own) => matches!((known, own), (Span::LongRun, Span::LongRun)),
        };
        match spans.iter_mut().find(is_alike) {
            Some((_, known)) if known.time() >= span.time() => {}
            Some((_, known)) => *known = span,
            None => spans.push((ends, span)),
        }
    }
    spans.into_iter().map(|span| span.1).collect()
}

/// A condition that holds in no state in which the chain may start.
fn has_moved(network: &Network) -> Expr {
    let is_plain = network.initial_condition().is_none()
        && network.events().iter().all(|event| event.priority.is_none());
    let variables = network.variables().iter().enumerate().filter(|_| is_plain);
    Expr::any(variables.map(|(index, it)| network.var(index).differs(it.initial_value())))
}

/// The measure of a leaf that looks at states whose paths the bounds were not found for.
pub(super) fn refused(name: String) -> Measure {
    let cause = "it looks at other states than the initial one, or at the graph of all states, and \
                 the model has variables without a bound; ask with =? from the initial state, or \
                 give the variables a range";
    Measure { ending: Some(Ending::Refused(cause.into())), ..Measure::unknown(name) }
}

/// Refuses the leaves that start elsewhere than the model.
pub(super) fn refuse_other_starts(part: &Part, measures: &mut [Measure]) {
    for (measure, _) in measures.iter_mut().zip(&part.batch.leaves).filter(|it| it.1.1.is_some()) {
        *measure = refused(measure.name.clone());
    }
}
