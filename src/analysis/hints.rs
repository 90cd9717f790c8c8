//! Warns of questions that can be answered, but are probably not the ones that were meant.

use rustc_hash::FxHashSet;

use super::Analysis;
use super::chain::Chain;
use super::measures::Request;
use crate::Report;
use crate::formats::Measures;
use crate::network::{Expr, Network, Type, Var};

/// Each look at the states is a symbolic search, so only so many measures get one.
const MOST_MEASURES: usize = 100;
/// A condition on more variables may cost as much as the solve, and is seldom typed by hand.
const FEW_VARIABLES: usize = 8;

const VANISHING: &str = "a state in which an immediate transition is enabled is vanishing: it \
    takes no time, and measures and conditions do not see it. `throughput(NAME)` counts the \
    firings of a transition";

impl Analysis<'_> {
    /// Warns of slips that the texts of the measures show, and returns those names and texts.
    pub(super) fn hint_at_texts(&self, report: &mut Report) -> Vec<(&String, &String)> {
        let network = self.model.network();
        let names = Measures::new(network);
        let typed = self.requests.iter().filter_map(|request| match request {
            Request::Text(name, text) => Some((name, text)),
            _ => None,
        });
        let modes = self.modes.iter().map(|(name, text)| (name, text));
        let typed: Vec<_> = typed.chain(modes).take(MOST_MEASURES).collect();
        for (name, text) in &typed {
            let slips = names.warnings(text).into_iter().chain(names.misnamed(name, text));
            report.warnings.extend(slips.map(|slip| format!("measure `{name}`: {slip}")));
        }
        typed
    }

    /// Warns of slips in the measures.
    pub(super) fn hint(&self, chain: &Chain, report: &mut Report) {
        let (network, typed) = (self.model.network(), self.hint_at_texts(report));
        // The mean of every variable is a survey, in which vanishing places are to be expected.
        if self.requests.is_empty() && network.labels().is_empty() && network.rewards().is_empty() {
            return;
        }
        let states = States::new(chain, network);
        for (name, expr) in chain.measures.iter().take(MOST_MEASURES) {
            let what = format!("measure `{name}`");
            // A model's own label may well be out of reach for some values of its constants.
            report.warnings.extend(match typed.iter().any(|typed| typed.0 == name) {
                true => states.hint(&what, expr),
                false => states.vanishing(&what, expr),
            });
        }
    }
}

/// Looks for expressions that cannot tell the states of a chain apart.
pub(super) struct States<'a> {
    chain: &'a Chain,
    network: &'a Network,
    /// The variables that immediate events change.
    fleeting: FxHashSet<Var>,
}

impl<'a> States<'a> {
    pub fn new(chain: &'a Chain, network: &'a Network) -> Self {
        let immediate = network.events().iter().filter(|event| event.priority.is_some());
        let updates = immediate.flat_map(|event| event.commands()).flat_map(|it| &it.updates);
        Self { chain, network, fleeting: updates.map(|update| update.0).collect() }
    }

    /// A warning about `what`, if it is blind in either way.
    pub fn hint(&self, what: &str, condition: &Expr) -> Option<String> {
        self.vanishing(what, condition).or_else(|| self.unreachable(what, condition))
    }

    fn never(&self, condition: &Expr) -> bool {
        self.chain.set("", condition).is_ok_and(|states| states.is_empty())
    }

    fn unreachable(&self, what: &str, expr: &Expr) -> Option<String> {
        let small = (1..=FEW_VARIABLES).contains(&expr.variables().len());
        (expr.ty() == Type::Bool && small && self.chain.cut.is_none() && self.never(expr))
            .then(|| format!("{what} holds in no reachable state"))
    }

    fn vanishing(&self, what: &str, expr: &Expr) -> Option<String> {
        let variables = expr.variables();
        let fleeting = || variables.iter().filter(|var| self.fleeting.contains(var));
        fleeting().next()?;
        if expr.ty() == Type::Bool && variables.len() <= FEW_VARIABLES {
            let mut extremes = [(expr.clone(), "no"), (!expr, "every")].into_iter();
            if let Some((_, how_many)) = extremes.find(|(condition, _)| self.never(condition)) {
                return Some(format!("{what} holds in {how_many} tangible state; {VANISHING}"));
            }
        }
        // A sum over many places is meant to have some that add nothing.
        let pointed = expr.ty() == Type::Bool || variables.len() == 1;
        fleeting().filter(|_| pointed).take(FEW_VARIABLES).find_map(|var| {
            let place = &self.network.variables()[var.index()];
            let mut usual = [0, place.initial_value()].into_iter();
            let (name, value) = (&place.name, usual.find(|&it| self.never(&var.differs(it)))?);
            Some(format!(
                "{what} reads `{name}`, which is {value} in every tangible state; {VANISHING}"
            ))
        })
    }
}
