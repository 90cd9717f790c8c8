//! The sweep: the solver for compact vectors that optimizes one node of the tree at a time.
//!
//! [`frame`] holds tensors and operators on a tree, [`engine`] makes a pass over it, and
//! [`estimate`] judges the measures. An [`attempt`] repeats passes under one weighting; this
//! module tries the weightings in turn.

mod aggregate;
mod attempt;
mod derivatives;
pub(crate) mod ends;
mod engine;
mod estimate;
mod frame;
mod guess;
mod mean_field;
mod occupation;
mod race;
mod result;
mod schedule;
mod setup;
mod start;
mod transient;
pub(crate) mod tree;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tuckov_htd::{DimensionTree, Htd};

use crate::engines::sweep::tree::chain_of_groups;
use crate::{
    Distribution, Generator, Method, Monitor, Settings, Solution, StateFunction, Status, Vectors,
};
use attempt::{End, attempt};
pub(crate) use derivatives::derivatives;
use estimate::{Goal, Measure};
pub(crate) use occupation::occupation;
use result::Iterate;
use schedule::Health;
use setup::Setup;
use start::Weighting;
pub(crate) use transient::{pays_over_time, transient};

/// The sweep's multiplications that take about as long as a solve on full vectors, per state.
const FLOPS_PER_FULL_STATE: f64 = 1e4;

/// The stationary distribution of an irreducible chain, and its measures.
pub(crate) fn steady(
    generator: &Generator,
    measures: &[StateFunction],
    settings: &Settings,
    monitor: &Monitor,
) -> Solution {
    let goal = Goal::Means(settings.tolerance);
    let (mut solution, best) = solve(generator, None, measures, goal, settings, monitor);
    if let Some((setup, iterate)) = best {
        iterate.report(&setup, monitor, &mut solution);
    }
    solution
}

/// What the attempts of one solve share.
struct Run<'a> {
    measures: &'a [Measure],
    goal: Goal,
    source: Option<&'a Htd>,
    resume: Option<&'a Htd>,
    settings: &'a Settings,
    monitor: &'a Monitor,
    /// The work of a solve on full vectors, infinite if they cannot take over.
    full_flops: f64,
    /// The doubles of earlier attempts that are still held.
    reserved: usize,
    iterations: usize,
    flops: f64,
    peak_doubles: usize,
    last_checkpoint: Duration,
}

/// An iterate, with the layout that it is on.
type Found = (Rc<Setup>, Iterate);

/// The tree that a solve runs on.
fn tree_for(generator: &Generator, settings: &Settings) -> Arc<DimensionTree> {
    match (&settings.tree, settings.resume.as_deref()) {
        (Some(tree), _) => Arc::clone(tree),
        (None, Some(Distribution::Htd(saved))) => Arc::clone(saved.tree()),
        _ => Arc::new(chain_of_groups(generator.sizes())),
    }
}

/// The stationary distribution. With a `source`, of mass one, the mass that leaves the set
/// restarts there, and the last measure is the rate of that.
/// The iterate is left out when full vectors should take over.
fn solve(
    generator: &Generator,
    source: Option<&Htd>,
    measures: &[StateFunction],
    goal: Goal,
    settings: &Settings,
    monitor: &Monitor,
) -> (Solution, Option<Found>) {
    let mut solution =
        Solution::unknown(Status::Stagnated, Method::Sweep, Vectors::Htd, measures.len());
    let saved = settings
        .resume
        .as_deref()
        .and_then(|saved| if let Distribution::Htd(vector) = saved { Some(vector) } else { None });
    let tree = tree_for(generator, settings);
    let resume = saved.filter(|vector| vector.tree() == &tree);
    if settings.resume.is_some() && resume.is_none() {
        solution.notes.push("the sweep starts afresh: the saved vector is not on its tree".into());
    }
    let measures: Vec<_> = measures.iter().cloned().map(Measure::new).collect();
    let mut run = Run {
        measures: &measures,
        goal,
        source,
        resume,
        settings,
        monitor,
        full_flops: full_flops(generator, settings, monitor),
        reserved: 0,
        iterations: 0,
        flops: 0.0,
        peak_doubles: 0,
        last_checkpoint: monitor.elapsed(),
    };
    let (end, best) = run.climb(generator, &tree, &mut solution.notes);
    (solution.status, solution.reason) = explain(end);
    (solution.iterations, solution.peak_doubles) = (run.iterations, run.peak_doubles);
    if let Some((_, iterate)) = &best {
        solution.max_rank = Some(iterate.tensor.max_rank());
        solution.estimates.clone_from(&iterate.estimates);
    }
    (solution.explained(), best.filter(|_| end != End::Outrun))
}

/// The work of a solve on full vectors, infinite if they cannot take over.
fn full_flops(generator: &Generator, settings: &Settings, monitor: &Monitor) -> f64 {
    let may_change = settings.vectors == Vectors::Auto && settings.method == Method::Auto;
    let length = crate::driver::plan::fitting_length(generator, monitor).filter(|_| may_change);
    length.map_or(f64::INFINITY, |states| FLOPS_PER_FULL_STATE * states as f64)
}

impl Run<'_> {
    /// Tries the weightings in turn, and returns the best iterate of all.
    fn climb(
        &mut self,
        generator: &Generator,
        tree: &DimensionTree,
        notes: &mut Vec<String>,
    ) -> (End, Option<Found>) {
        let plain = match Setup::new(generator, tree, None, self.monitor) {
            Ok(setup) => Rc::new(setup),
            Err(status) => return (End::Limit(status), None),
        };
        if race::is_hopeless(&plain, self.full_flops) {
            return (End::Outrun, None);
        }
        let (mut end, mut best) = (End::Failed(Health::Unstable), None::<Found>);
        let mut ladder = Weighting::ladder(plain.layout.nodes.len()).iter();
        while let Some(&weighting) = ladder.next() {
            let mut setup = Rc::clone(&plain);
            if weighting == Weighting::Tallied {
                let tally = start::tally(&plain, self.source, self.monitor).ok().flatten();
                let tallied = tally
                    .and_then(|tally| Setup::new(generator, tree, Some(&tally), self.monitor).ok());
                let Some(tallied) =
                    tallied.filter(|setup| 3 * setup.layout.most_classes() <= self.max_rank())
                else {
                    continue;
                };
                setup = Rc::new(tallied);
            }
            if weighting != Weighting::Product {
                notes.push(format!("the sweep began again with {}", weighting.describe()));
            }
            let found;
            (end, found) = attempt(self, &setup, weighting);
            if weighting == Weighting::Sharp && end == End::Failed(Health::Unstable) {
                end = End::Failed(Health::AtRest);
            }
            if let Some(found) = found
                && (end == End::Converged
                    || best
                        .as_ref()
                        .is_none_or(|(_, best)| self.spread(&found) < self.spread(best)))
            {
                self.reserved = plain.doubles() + found.tensor.doubles();
                best = Some((setup, found));
            }
            if end == End::Failed(Health::AtRest) && weighting == Weighting::Product {
                ladder = [Weighting::Sharp].iter();
            } else if end != End::Failed(Health::Unstable) {
                break;
            }
        }
        (end, best)
    }

    fn spread(&self, iterate: &Iterate) -> f64 {
        self.goal.excess(&iterate.estimates)
    }

    fn max_rank(&self) -> usize {
        self.settings.max_rank.unwrap_or(usize::MAX)
    }

    fn checkpoint(&mut self, setup: &Setup, iterate: &Iterate) {
        let Some(checkpoint) = &self.settings.checkpoint else { return };
        if self.monitor.elapsed() >= self.last_checkpoint + checkpoint.interval {
            iterate
                .distribution(setup, self.monitor)
                .iter()
                .for_each(|distribution| (checkpoint.save)(distribution));
            self.last_checkpoint = self.monitor.elapsed();
        }
    }
}

fn explain(end: End) -> (Status, Option<String>) {
    let reason = match end {
        End::Converged => return (Status::Converged, None),
        End::Limit(status) => return (status, None),
        End::Outrun => "the ranks show that the distribution does not compress",
        End::Endless => {
            "the ranks grow so fast that this tolerance is hours away; loosen --tol, or give a --time-limit to go on"
        }
        End::Failed(Health::Capped) => {
            "the rank limit is too low for this tolerance; raise --max-rank or loosen --tol"
        }
        End::Failed(Health::AtRest) => {
            "rounding limits the accuracy of compact vectors on this chain; loosen --tol or --abs-tol, or try --vectors full"
        }
        End::Failed(_) => {
            "the sweep makes no more progress under any of its weights; loosen --tol, or try --vectors full or another --tree"
        }
    };
    (Status::Stagnated, Some(reason.into()))
}
