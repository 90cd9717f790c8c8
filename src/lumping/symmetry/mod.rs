//! Finds interchangeable units in the text of a model, and counts them instead of listing them.
//!
//! Units are interchangeable if every permutation of them maps the events onto themselves and
//! they start alike. Counting them is then both an ordinary and an exact lumping.

mod broadcast;
mod colours;
mod counting;
mod counts;
mod family;
mod graph;
mod lower;
mod moves;
mod search;

use tuckov_solvers::sets::saturation::with_stack;
use tuckov_solvers::{Limits, Monitor};

pub(crate) use self::counting::Counting;
use self::counts::{Counts, Homes};
pub(crate) use self::family::Family;
use self::graph::{Graph, Id};
use self::lower::Lowering;
use self::moves::Moves;
use crate::compile::MOST_LOCAL_STATES;
use crate::network::{Event, Expr, Network};

/// Enough for expressions of the greatest depth, within the greatest number of known units.
const DEPTH: usize = 1000;

/// Each try rewrites the whole model, and gives up at least one family.
const MOST_TRIES: usize = 8;

/// A counting component of up to so many states never slows a solve down.
const TINY: f64 = 256.0;

/// Units that affect nothing have a low rank, so theirs may have only so many states in all.
const MOST_INDEPENDENT: f64 = 6_000.0;

/// The product of states and moves that a coupled family may take, or that for each of its units.
/// Beyond it, compact vectors on the units themselves tend to be quicker.
const WORK: (f64, f64) = (1e6, 2e4);

/// What the counted model must still tell.
#[derive(Clone, Copy)]
pub(crate) struct Wishes<'a> {
    /// Expressions that must have one value in each counted state.
    pub fixed: &'a [Expr],
    /// Expressions of which only the mean is needed.
    pub averaged: &'a [Expr],
    /// Parameters and events by which something is differentiated.
    pub rates: &'a [String],
    /// Whether to count only where that is likely to save time.
    pub thrifty: bool,
    /// Whether the run ends where a condition holds, which ties even independent units together.
    pub absorbing: bool,
}

/// A model whose units may be counted.
pub(crate) struct Symmetry<'a> {
    network: &'a Network,
    kept: Vec<String>,
    graph: Graph,
    events: Vec<Id>,
    /// The families that are still in question.
    families: Vec<Family>,
    /// For each, the fewest counted states that it can have.
    least: Vec<f64>,
    /// After a proposal, the families that may turn out too large.
    doubtful: Vec<bool>,
}

impl<'a> Symmetry<'a> {
    /// `None` if no two units are interchangeable.
    pub fn find(network: &'a Network, wishes: &Wishes, monitor: &Monitor) -> Option<Self> {
        let mut commands = network.events().iter().flat_map(Event::commands);
        if colours::count(&colours::declared(network)) == network.variables().len()
            || network.initial_condition().is_some()
            || network.has_open_choices()
            || commands.any(|command| !command.matrices.is_empty())
        {
            return None;
        }
        let mut kept = wishes.rates.to_vec();
        kept.extend(lower::opaque_throughputs(network, &[wishes.fixed, wishes.averaged].concat()));
        with_stack(DEPTH, || {
            let (mut symmetry, fixed) = Self::lowered(network, kept, wishes.fixed, monitor)?;
            let Self { graph, events, families, least, .. } = &mut symmetry;
            let found = search::families(network, graph, events, &fixed, monitor)?;
            let mut writers = vec![Vec::new(); network.variables().len()];
            for (event, &id) in network.events().iter().zip(&*events).filter(|_| !found.is_empty())
            {
                let updates = event.commands().flat_map(|command| &command.updates);
                updates.for_each(|update| writers[update.0.index()].push(id));
            }
            let starts = network.variables().iter().map(|it| it.initial_value().max(0));
            let tokens = starts.fold(0, i64::saturating_add);
            for units in found {
                let mut own: Vec<Id> =
                    units[0].iter().flat_map(|&v| &writers[v as usize]).copied().collect();
                own.sort_unstable();
                own.dedup();
                // A place that a shared one fills has no bound of its own. If the guess is too low,
                // the counted model has a fault, and the model is compiled as it is.
                let mut explore =
                    |most| Family::explore(units.clone(), network, graph, &own, most, monitor);
                let explored = explore(i64::MAX).or_else(|| explore(tokens));
                if let Some((family, free)) = explored.filter(|it| it.0.states.len() > 1) {
                    least.push(family.spreads(free));
                    families.push(family);
                }
            }
            (!symmetry.families.is_empty()).then_some(symmetry)
        })
        .ok()?
    }

    /// The counting of families that were found earlier; `None` if they do not fit the model.
    pub fn restore(network: &Network, families: &[Family], kept: &[String]) -> Option<Counting> {
        if !family::are_sound(families, network) {
            return None;
        }
        let monitor = Monitor::new(Limits::default());
        with_stack(DEPTH, || {
            let (mut symmetry, _) = Symmetry::lowered(network, kept.to_vec(), &[], &monitor)?;
            symmetry.families = families.to_vec();
            Some(symmetry.counted(&monitor).ok()?.0)
        })
        .ok()?
    }

    fn lowered(
        network: &'a Network,
        kept: Vec<String>,
        fixed: &[Expr],
        monitor: &Monitor,
    ) -> Option<(Self, Vec<Id>)> {
        let mut graph = Graph::new();
        let mut lowering = Lowering::new(&mut graph, network, &kept);
        let event = |it| monitor.check().ok().and_then(|()| lowering.event(it));
        let events = network.events().iter().map(event).collect::<Option<_>>()?;
        let fixed = fixed.iter().map(|expr| lowering.expr(expr)).collect::<Option<_>>()?;
        let (families, least, doubtful) = Default::default();
        Some((Self { network, kept, graph, events, families, least, doubtful }, fixed))
    }

    /// The number of units in all families.
    pub fn units(&self) -> usize {
        self.families.iter().map(|family| family.units.len()).sum()
    }

    /// Whether these expressions can be written over counts without reading single units.
    pub fn keeps(&self, exprs: &[Expr]) -> bool {
        with_stack(DEPTH, || {
            let mut graph = Graph::new();
            let mut lowering = Lowering::new(&mut graph, self.network, &self.kept);
            let ids: Option<Vec<Id>> = exprs.iter().map(|expr| lowering.expr(expr)).collect();
            let homes = Homes::new(&self.families, self.network);
            let mut counts = Counts::new(&mut graph, &self.families, &homes);
            let is_kept = |id| {
                let gathered = counts.gather(id);
                counts.units(gathered).is_empty()
            };
            ids.is_some_and(|ids| ids.into_iter().all(is_kept))
        }) == Ok(true)
    }

    fn counted(&self, monitor: &Monitor) -> Result<(Counting, Moves), usize> {
        let mut graph = self.graph.clone();
        let homes = Homes::new(&self.families, self.network);
        let mut counts = Counts::new(&mut graph, &self.families, &homes);
        let moves = moves::rewrite(&mut counts, &self.events, monitor)?;
        Ok((Counting::new(self.network, &self.kept, &counts, &moves.moves), moves))
    }

    /// Keeps the chosen families, and says whether any was given up.
    fn retain(&mut self, chosen: &[bool]) -> bool {
        let (mut first, mut second) = (chosen.iter(), chosen.iter());
        self.families.retain(|_| first.next() == Some(&true));
        self.least.retain(|_| second.next() == Some(&true));
        chosen.contains(&false)
    }

    /// A counted model, and the most local states that its counting components should get.
    pub fn propose(&mut self, wishes: &Wishes, monitor: &Monitor) -> Option<(Counting, usize)> {
        let limit = |family: &Family, moves: usize| {
            match wishes.thrifty {
                true => WORK.0.max(WORK.1 * family.units.len() as f64) / moves as f64,
                false => f64::INFINITY,
            }
            .min(MOST_LOCAL_STATES as f64)
        };
        let hopeful = |(family, &least): (&Family, &f64)| {
            least <= limit(family, family.states.len() - 1) && (!wishes.thrifty || pays(family))
        };
        self.retain(&self.families.iter().zip(&self.least).map(hopeful).collect::<Vec<_>>());
        for _ in 0..MOST_TRIES {
            if self.families.is_empty() || monitor.check().is_err() {
                break;
            }
            let (counting, moves) = match with_stack(DEPTH, || self.counted(monitor)).ok()? {
                Ok(counted) => counted,
                Err(guilty) => {
                    self.retain(&(0..self.families.len()).map(|k| k != guilty).collect::<Vec<_>>());
                    continue;
                }
            };
            let (mut chosen, mut room, mut most) = (Vec::new(), MOST_INDEPENDENT, 0f64);
            self.doubtful.clear();
            for (k, family) in self.families.iter().enumerate() {
                let (size, limit) =
                    (family.spreads(family.states.len()), limit(family, moves.involved[k]));
                let independent = wishes.thrifty && !moves.coupled[k] && !wishes.absorbing;
                let fits = if independent { size <= room } else { self.least[k] <= limit };
                room /= if independent && fits { size } else { 1.0 };
                chosen.push(moves.parting[k] && (fits || size <= TINY));
                self.doubtful.push(size > limit);
                most = most.max(limit);
            }
            if !self.retain(&chosen) {
                let exprs = [wishes.fixed, wishes.averaged].concat();
                let most =
                    if self.doubtful.contains(&true) { most as usize } else { MOST_LOCAL_STATES };
                let means = counting.translate_all(&exprs, monitor).ok()?;
                return means.iter().all(Option::is_some).then_some((counting, most));
            }
        }
        None
    }

    /// Gives up the families of the last proposal that may have been too large, if there are any.
    pub fn retreat(&mut self) -> bool {
        self.retain(&self.doubtful.iter().map(|doubtful| !doubtful).collect::<Vec<_>>())
    }
}

/// A few units of many states gain little, and make one large component out of small ones.
fn pays(family: &Family) -> bool {
    let (states, size) = (family.states.len(), family.spreads(family.states.len()));
    let gain = (states as f64).powi(family.units.len() as i32) / size;
    size <= TINY || !gain.is_finite() || size <= TINY * gain
}
