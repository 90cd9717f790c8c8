//! The leaves of properties by the numerical engines, ever tighter until each has its answer.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use tuckov_htd::Sparse;
use tuckov_solvers::properties::Listing;
use tuckov_solvers::{ErrorKind, Estimate, SolveError, StateFunction, StateSet, Status, Tolerance};

use super::Part;
use crate::analysis::Analysis;
use crate::analysis::chain::Chain;
use crate::logic::arithmetic::{UNKNOWN, exact};
use crate::logic::{Filter, Id, Leaf, Node, Plan, Start};
use crate::network::Type;
use crate::report::{Cell, Ending, Measure, Table};
use crate::{Error, Report};

/// The relative tolerance of the first try at a threshold. Most are decided by it.
const ROUGH: f64 = 1e-2;
/// The most that a try is tighter than the one before: digits are cheap on full vectors, and dear
/// on compact ones.
const STEPS: (f64, f64) = (1e3, 10.0);

/// Why a value is missing, or less exact than was asked.
#[derive(Clone)]
pub(super) enum Trouble {
    Refused(String),
    /// A solve has ended early, with its advice if it has any.
    Halted(Status, Option<String>),
    /// A threshold is too close to a value in some state. A tighter try may decide it.
    Undecided(String),
}

pub(super) type Checked<T> = Result<T, Trouble>;

impl From<Status> for Trouble {
    fn from(status: Status) -> Self {
        Self::Halted(status, None)
    }
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        match error {
            Error::Unfinished(status) => status.into(),
            Error::Measure { cause, .. } => Self::Refused(cause),
            other => Self::Refused(other.to_string()),
        }
    }
}

impl From<SolveError> for Trouble {
    fn from(error: SolveError) -> Self {
        Self::Refused(error.to_string())
    }
}

/// What is known of a leaf.
#[derive(Clone)]
pub(super) struct Found {
    pub estimate: Estimate,
    pub kind: ErrorKind,
    /// Whether the error holds, in spite of any trouble.
    pub is_vouched: bool,
    pub trouble: Option<Trouble>,
}

impl Found {
    pub fn new(estimate: Estimate, kind: ErrorKind) -> Self {
        Self { estimate, kind, is_vouched: true, trouble: None }
    }

    pub fn missing(trouble: Trouble) -> Self {
        Self { trouble: Some(trouble), ..Self::new(UNKNOWN, ErrorKind::Estimated) }
    }

    fn may_improve(&self) -> bool {
        matches!(self.trouble, None | Some(Trouble::Undecided(_)))
    }
}

/// The states in which a condition is known to hold, and those in which it may.
pub(super) type Sets = Rc<[StateSet; 2]>;

/// Something that was computed for a tolerance.
pub(super) type Kept<K, T> = FxHashMap<K, (Tolerance, T)>;

/// Whether a new tolerance asks for more than an old one.
pub(super) fn exceeds(new: Tolerance, old: Tolerance) -> bool {
    new.relative < old.relative || new.absolute < old.absolute
}

pub(super) fn meets(estimate: &Estimate, tolerance: Tolerance) -> bool {
    estimate.error == 0.0
        || estimate.error <= tolerance.allowed(estimate.value) && estimate.value.is_finite()
}

pub(super) struct Checker<'a> {
    pub analysis: &'a Analysis<'a>,
    pub chain: &'a Chain,
    pub plan: &'a Plan,
    pub report: &'a mut Report,
    found: Kept<Leaf, Found>,
    pub sets: Kept<Id, Sets>,
    pub lists: Kept<Id, Rc<[Estimate]>>,
    pub functions: FxHashMap<Id, StateFunction>,
    pub listing: Option<Rc<Listing>>,
    pub embedded: Option<Rc<Sparse>>,
    /// The rows of each `print` filter.
    pub printed: FxHashMap<Id, Vec<Vec<Cell>>>,
}

impl<'a> Checker<'a> {
    pub fn new(
        analysis: &'a Analysis,
        chain: &'a Chain,
        plan: &'a Plan,
        report: &'a mut Report,
    ) -> Self {
        let (found, sets, lists, functions, printed) = Default::default();
        Self {
            analysis,
            chain,
            plan,
            report,
            found,
            sets,
            lists,
            functions,
            listing: None,
            embedded: None,
            printed,
        }
    }

    pub fn is_compact(&self) -> bool {
        self.report.fact("max_rank").is_some()
    }

    /// The leaves of a part as measures, and the first halt that leaves a property without an answer.
    pub fn answer(&mut self, part: &Part) -> (Vec<Measure>, Option<(Status, Option<String>)>) {
        let mut batch = part.batch.begun(ROUGH);
        let found = loop {
            let asked: Vec<_> = batch.leaves.iter().cloned().zip(batch.asked()).collect();
            // What the graph decides is quick, and must not wait for a solve that meets a limit.
            for (leaf, tolerance) in asked.iter().filter(|it| !batch.plan.is_solved(it.0.0)) {
                self.leaf(leaf, *tolerance);
            }
            self.solve_operators(&asked);
            let found: Vec<_> =
                asked.iter().map(|(leaf, tolerance)| self.leaf(leaf, *tolerance)).collect();
            let estimates: Vec<_> = found.iter().map(|it| it.estimate).collect();
            let step = if self.is_compact() { STEPS.1 } else { STEPS.0 };
            if !batch.tighten(&estimates, |leaf| found[leaf].may_improve(), step) {
                break found;
            }
        };
        self.print(part);
        let trusted =
            |leaf: usize| if found[leaf].is_vouched { found[leaf].estimate } else { UNKNOWN };
        let open =
            batch.goals.iter().filter(|goal| batch.gap(goal, batch.value(goal, trusted)) > 1.0);
        let halt =
            open.flat_map(|goal| &goal.leaves).find_map(|&leaf| match &found[leaf].trouble {
                Some(Trouble::Halted(status, reason)) => Some((*status, reason.clone())),
                _ => None,
            });
        let leaves = found.into_iter().zip(part.leaf_names()).zip(batch.asked());
        let measure =
            |((found, name), asked)| Measure { asked: Some(asked), ..self.measure(name, found) };
        (leaves.map(measure).collect(), halt)
    }

    fn measure(&self, name: String, found: Found) -> Measure {
        let short = |status, reason, is_vouched| Some(Ending::Short { status, reason, is_vouched });
        let ending = match found.trouble {
            Some(Trouble::Refused(cause)) => Some(Ending::Refused(cause)),
            Some(Trouble::Halted(status, reason)) => {
                let is_sure = !self.chain.settings.certify || found.kind == ErrorKind::Proven;
                short(status, reason, found.is_vouched && is_sure)
            }
            Some(Trouble::Undecided(reason)) => short(Status::Stagnated, Some(reason), false),
            None if self.chain.settings.certify && found.kind != ErrorKind::Proven => {
                let reason = "its error has no proof; leave out --certify to accept it";
                short(Status::Stagnated, Some(reason.into()), false)
            }
            None => None,
        };
        Measure { error_kind: found.kind, ending, ..Measure::new(name, vec![found.estimate]) }
    }

    fn print(&mut self, part: &Part) {
        let mut table = Table::new("printed", &["property", "state", "value", "error"]);
        for (goal, (_, name)) in part.batch.goals.iter().zip(&part.rows) {
            let lists =
                goal.leaves.iter().filter_map(|&leaf| self.printed.get(&part.batch.leaves[leaf].0));
            table
                .rows
                .extend(lists.flatten().map(|row| [&[name.as_str().into()], &row[..]].concat()));
        }
        if !table.rows.is_empty() {
            self.report.tables = vec![table];
        }
    }

    /// Whether a leaf has to be found, or found more exactly.
    pub fn is_stale(&self, leaf: &Leaf, tolerance: Tolerance) -> bool {
        self.found.get(leaf).is_none_or(|(asked, found)| {
            found.may_improve() && exceeds(tolerance, *asked) && !meets(&found.estimate, tolerance)
        })
    }

    /// A tighter try that fails does not take away what an earlier one has found.
    pub fn keep(&mut self, leaf: &Leaf, tolerance: Tolerance, mut new: Found) {
        if let Some((_, old)) = self.found.get(leaf)
            && old.estimate.error.is_finite()
            && !(new.is_vouched && new.estimate.error < old.estimate.error)
        {
            new = Found { trouble: new.trouble, ..old.clone() };
        }
        self.found.insert(leaf.clone(), (tolerance, new));
    }

    fn leaf(&mut self, leaf: &Leaf, tolerance: Tolerance) -> Found {
        if matches!(self.plan.node(leaf.0), Node::Operator(..)) {
            self.solve_operators(&[(leaf.clone(), tolerance)]);
        } else if self.is_stale(leaf, tolerance) {
            let is_proven = self.chain.settings.certify && !self.plan.is_solved(leaf.0);
            let kind = if is_proven { ErrorKind::Proven } else { ErrorKind::Estimated };
            let found = self
                .at_start(leaf, tolerance)
                .map_or_else(Found::missing, |it| Found::new(it, kind));
            self.keep(leaf, tolerance, found);
        }
        self.found[leaf].1.clone()
    }

    /// The value of a node from one start, on any engine.
    pub fn value(&mut self, id: Id, start: &Start, tolerance: Tolerance) -> Checked<Estimate> {
        let mut trouble = None;
        let value = self.plan.value(id, start, &mut |leaf| {
            let found = self.leaf(leaf, tolerance);
            if !(found.is_vouched && found.estimate.error.is_finite()) {
                trouble = trouble.take().or(found.trouble);
            }
            found.estimate
        });
        trouble.map_or(Ok(value), Err)
    }

    /// The states of a start, and their probabilities.
    pub fn start(&self, start: &Start) -> Checked<(StateSet, StateFunction)> {
        let compiled = &self.chain.compiled;
        let Some(values) = start else {
            return Ok((compiled.initial_states().clone(), compiled.initial().clone()));
        };
        let state = compiled.locate(values).ok_or_else(super::filters::no_state)?;
        let set = StateSet::singleton(compiled.states().sizes(), &state);
        Ok((set.clone(), set.indicator()))
    }

    /// The value of a leaf that is no operator.
    fn at_start(&mut self, leaf @ (id, start): &Leaf, tolerance: Tolerance) -> Checked<Estimate> {
        let (states, initial) = self.start(start)?;
        let is_mean = self.plan.ty(*id) != Type::Bool;
        match (self.plan.evident(leaf), self.plan.node(*id)) {
            (Some(value), _) => Ok(value),
            (_, &Node::Filter(filter, of, among))
                if !matches!(filter, Filter::ArgMin | Filter::ArgMax) =>
            {
                self.filter(*id, filter, of, among, tolerance)
            }
            _ if is_mean => {
                let mean = self
                    .function(*id, tolerance)?
                    .product(&initial, states.sizes())
                    .sum_over(&states);
                Ok(Estimate::new(mean, super::next::ROUNDING * mean.abs()))
            }
            // Where the start is left to chance, what is possible from one state is possible.
            (_, node) => {
                let needs_all = matches!(node, Node::State(_) | Node::Initial | Node::Filter(..));
                self.quantified(*id, &states, needs_all, tolerance)
            }
        }
    }

    /// Whether a condition holds in all states of a set, or in any.
    pub fn quantified(
        &mut self,
        id: Id,
        states: &StateSet,
        all: bool,
        tolerance: Tolerance,
    ) -> Checked<Estimate> {
        let sets = self.sets(id, tolerance)?;
        let [surely, maybe] = sets.each_ref().map(|set| match all {
            true => states.difference(set).is_empty(),
            false => !states.intersection(set).is_empty(),
        });
        if surely == maybe {
            Ok(exact(surely))
        } else {
            Err(self.undecided(&sets[1].difference(&sets[0]).intersection(states)))
        }
    }
}
