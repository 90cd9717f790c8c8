//! A proof that every state leads to every other, which takes no longer for longer counters.
//!
//! A search would need a round for each value. Instead the counters are ranked so that jobs flow
//! from high ranks to low ones, and out. A move *descends* if the counter of the highest rank that it
//! changes falls. No path descends for ever. So if each state leads to a descent by moves that leave
//! the counters alone, each leads to the corner where all are low, and there a search is short. The
//! same argument backwards in time shows that the corner leads to each state.

use tuckov_solvers::sets::saturation::with_stack;
use tuckov_solvers::{Generator, Monitor, StateSet};

use super::expand::replaced;
use super::{BASE, Counter, Digits, events};
use crate::compile::explore::{Explorer, MOST_TERMS};
use crate::compile::structure::{Structure, counters::multiply};
use crate::compile::{CompileError, Compiled, increment};
use crate::network::{Command, Event, Expr, Network};

/// An event of one command, and what it adds to each counter.
type Move = (Event, Vec<i64>);

/// Whether the chain is proven irreducible on some of its states, which no move leaves.
pub(super) fn connects(
    given: &Network,
    digits: &[Digits],
    compiled: &Compiled,
    states: &StateSet,
    monitor: &Monitor,
) -> Result<bool, CompileError> {
    let (immediate, moves) = moves(given, &Vec::from_iter(digits.iter().map(|it| it.counter)));
    let generator = |wanted: &dyn Fn(&[i64]) -> bool| {
        let own = moves.iter().filter(|it| wanted(&it.1)).map(|it| it.0.clone());
        let events = Vec::from_iter(own.chain(immediate.iter().cloned()));
        let events = events::rewritten(given, &events, digits).unwrap_or_default();
        part(compiled, events, monitor).map(|it| it.restricted(states.clone()))
    };
    let is_low = Expr::all(digits.iter().map(|it| it.sum().lt(it.counter.lowest + 4 * BASE)));
    let corner = compiled.set_within(&is_low, monitor)?.intersection(states);
    let Some(anchor) = corner.iter().next() else { return Ok(false) };
    let anchor = StateSet::singleton(states.sizes(), &anchor);
    let (all, neutral) =
        (&compiled.generator, generator(&|steps| steps.iter().all(|&by| by == 0))?);
    let falls = |sign: i64| {
        let ranks = ranks(&moves, digits, sign);
        generator(&|steps| {
            ranks
                .iter()
                .rev()
                .map(|&it| sign * steps[it])
                .find(|&by| by != 0)
                .is_some_and(|by| by < 0)
        })
    };
    let leaving =
        falls(1)?.preimage(states, monitor)?.union(&all.backward(&anchor, &corner, monitor)?);
    let entered =
        falls(-1)?.image(states, monitor)?.union(&all.forward(&anchor, &corner, monitor)?);
    Ok(neutral.backward(&leaving, states, monitor)? == *states
        && neutral.forward(&entered, states, monitor)? == *states)
}

/// The immediate events, and the timed moves that change each counter by a fixed number.
pub(super) fn moves(given: &Network, counters: &[Counter]) -> (Vec<Event>, Vec<Move>) {
    let (immediate, timed): (Vec<_>, Vec<_>) =
        given.events().iter().cloned().partition(|it| it.priority.is_some());
    let commands =
        |event: &Event| event.parts.iter().try_fold(vec![Command::new(1)], |a, b| multiply(&a, b));
    let with_steps = |command: Command| {
        let step = |it: &Counter| {
            let update = command.updates.iter().find(|update| update.0 == it.var);
            update.map_or(Some(0), |(var, value)| increment(*var, value))
        };
        let steps = counters.iter().map(step).collect::<Option<_>>()?;
        Some((Event::timed("", command), steps))
    };
    (immediate, timed.iter().filter_map(commands).flatten().filter_map(with_steps).collect())
}

/// The counters from the lowest rank up. Each can fall by a move that raises only lower ones, and
/// that is no exception for the end of a range.
fn ranks(moves: &[Move], digits: &[Digits], sign: i64) -> Vec<usize> {
    let middle = |var| {
        digits
            .iter()
            .find(|it| it.counter.var == var)
            .map(|it| it.counter.lowest.midpoint(it.counter.highest).into())
    };
    let is_usual =
        |it: &Command| it.guard.conjuncts().all(|it| replaced(it, middle).value() != Some(0.0));
    let usual =
        Vec::from_iter(moves.iter().filter(|it| it.0.commands().all(is_usual)).map(|it| &it.1));
    let (mut ranks, mut open) = (Vec::new(), Vec::from_iter(0..digits.len()));
    while !open.is_empty() {
        let can_fall = |&own: &usize| {
            usual
                .iter()
                .any(|steps| sign * steps[own] < 0 && open.iter().all(|&it| sign * steps[it] <= 0))
        };
        ranks.push(open.remove(open.iter().position(can_fall).unwrap_or(0)));
    }
    ranks
}

/// The generator of some of a compiled model's moves.
fn part(
    compiled: &Compiled,
    events: Vec<Event>,
    monitor: &Monitor,
) -> Result<Generator, CompileError> {
    let (network, layout) = (compiled.network.with_events(events), compiled.layout());
    let structure = Structure::new(&network, monitor)?;
    with_stack(compiled.depth, || {
        let mut explorer = Explorer::new(&network, &structure, &layout, false, monitor)?;
        let found = explorer.revisit(&compiled.space)?;
        let terms = explorer.terms(&found, compiled.states(), MOST_TERMS, false)?;
        Ok(Generator::new(terms.listed, compiled.states().clone()))
    })?
}
