//! The leaves of properties as questions to a simulation.

use std::borrow::Cow;

use tuckov_solvers::simulation::{Question, Simulation};
use tuckov_solvers::{Estimate, Tolerance};

use crate::logic::{Batch, Interval, Node, Operator, Start, tighter};
use crate::network::Expr;
use crate::{Error, Model, Report};

/// The relative tolerance of the first try at a threshold, and the most that a later one is tighter.
/// Each try takes four times the events of the one before.
const TRIES: (f64, f64) = (0.25, 2.0);
/// A threshold that this relative tolerance has not decided may well be equal to its value.
const CLOSE: f64 = 1e-3;
/// Each simulation has its own paths, and so its own memory.
const MOST_SIMULATIONS: usize = 2_000;

/// A question, with the expressions that it reads and the leaves that its estimates belong to.
pub(in crate::analysis) struct Posed<'a> {
    pub model: Cow<'a, Model>,
    pub question: Question,
    pub read: Vec<Expr>,
    pub owners: Vec<usize>,
}

pub(in crate::analysis) fn pose<'a>(
    model: &'a Model,
    batch: &Batch,
) -> Result<Vec<Posed<'a>>, Error> {
    let (mut all, mut long_run) = (Vec::<Posed>::new(), None);
    for (owner, (id, start)) in batch.leaves.iter().enumerate() {
        let node @ Node::Operator(operator, span) = batch.plan.node(*id) else { continue };
        let (Interval { lower, upper }, next) = (span.0, all.len());
        let mut read: Vec<_> =
            batch.plan.operands(node).iter().flat_map(|&id| batch.plan.expr(id)).cloned().collect();
        let at = |values| Question::AtTimes { times: vec![upper], values, integrals: !values };
        let question = match operator {
            Operator::Until(..) => Question::Until(lower..=upper),
            Operator::Always(_) => Question::Always(lower..=upper),
            Operator::Next(_) => Question::Next(lower..=upper),
            Operator::Instant(_) => at(true),
            Operator::Cumulative(_) => at(false),
            Operator::LongRun(_) if start.is_some() => Question::LongRun,
            Operator::LongRun(_) => match all.get_mut(*long_run.get_or_insert(next)) {
                Some(shared) => {
                    shared.read.append(&mut read);
                    shared.owners.push(owner);
                    continue;
                }
                None => Question::LongRun,
            },
            _ => {
                read.reverse();
                Question::UntilFailure { modes: 0 }
            }
        };
        if next == MOST_SIMULATIONS {
            return Err(Error::usage("too many properties for a simulation"));
        }
        all.push(Posed { model: started(model, start), question, read, owners: vec![owner] });
    }
    Ok(all)
}

fn started<'a>(model: &'a Model, start: &Start) -> Cow<'a, Model> {
    let Some(values) = start else { return Cow::Borrowed(model) };
    let mut network = model.network().clone();
    let pairs: Vec<_> =
        values.iter().enumerate().map(|(index, &value)| (network.var(index), value)).collect();
    pairs.iter().for_each(|&(var, value)| network.variable_mut(var).initial = Some(value));
    if network.initial_condition().is_some() {
        network
            .set_initial_condition(Expr::all(pairs.iter().map(|&(var, value)| var.equals(value))));
    }
    Cow::Owned(Model::named(model.file.clone(), network))
}

/// The properties that some simulations serve.
pub(in crate::analysis) struct Aims(Batch);

impl Aims {
    pub fn new(batch: &Batch) -> Self {
        Self(batch.begun(TRIES.0))
    }

    /// Adds to the measures of a report the leaves that need no simulation.
    pub fn complete(&self, report: &mut Report) {
        for (leaf, measure) in self.0.leaves.iter().zip(&mut report.measures) {
            measure.values.extend(self.0.plan.evident(leaf));
        }
        if self.0.leaves.iter().any(|leaf| leaf.1.is_some()) {
            report.note(
                "a simulation does not check that the state of a filter can be reached".into(),
            );
        }
    }

    /// Sets the tolerances: tighter ones for each property whose simulations have met theirs, and
    /// yet leave it without an answer.
    pub fn direct(&mut self, parts: &mut [(Simulation, Vec<usize>)], found: &[Estimate]) {
        loop {
            let (asked, mut is_ready) = (self.0.asked(), vec![true; found.len()]);
            for (simulation, owners) in parts.iter_mut() {
                let tolerance: Option<Tolerance> =
                    owners.iter().map(|&it| asked[it]).reduce(tighter);
                tolerance.into_iter().for_each(|it| simulation.aim_at(it));
                owners.iter().for_each(|&owner| is_ready[owner] = simulation.is_converged());
            }
            if !self.0.tighten(found, |leaf| is_ready[leaf], TRIES.1) {
                return;
            }
        }
    }

    /// Whether there is no telling how long a threshold will take.
    pub fn is_endless(&self) -> bool {
        self.0.goals.iter().any(|goal| goal.is_truth && goal.asked.relative < CLOSE)
    }
}
