//! The stationary distribution: attempts under one weighting after another.

use std::cell::LazyCell;
use std::rc::Rc;

use tuckov_htd::{DimensionTree, Htd};

use super::attempt::{Run, attempt};
use super::estimate::{Measure, Quantities};
use super::forecast::is_hopeless;
use super::guess::{Guess, component_marginals, guess};
use super::result::Iterate;
use super::sectors::Memory;
use super::setup::Setup;
use super::start::Weighting;
use super::tree::tree_for;
use super::{memories, product_form};
use crate::question::{Answer, Question};
use crate::settings::Saver;
use crate::{Distribution, Halt, Method, Stop, Vectors};

/// A sector needs room for the unit vector, the iterate and a new direction.
const LEAST_SECTOR_RANK: usize = 3;

/// An iterate, with the layout that it is on.
type Found = (Rc<Setup>, Iterate);

/// The stationary distribution of an irreducible chain, and its measures.
pub(super) fn steady(question: Question) -> Answer {
    let (mut answer, best) = solve(question, None, Quantities::Means(question.settings.tolerance));
    if let Some((setup, iterate)) = best {
        iterate.report(&setup, question.monitor, &mut answer);
    }
    answer
}

/// The stationary distribution. With a `source`, of mass one, the mass that leaves the set
/// restarts there, and the last measure is the rate of that.
/// The iterate is left out when another engine should take over.
pub(super) fn solve(
    question: Question,
    source: Option<&Htd>,
    quantities: Quantities,
) -> (Answer, Option<Found>) {
    let (settings, tree) = (question.settings, tree_for(&question));
    let mut answer = question.blank(Method::Sweep, Vectors::Htd);
    let resume = match settings.resume.as_deref() {
        Some(Distribution::Htd(vector)) if vector.tree() == &tree => Some(vector),
        other => {
            let note = "the sweep starts afresh: the saved vector is not on its tree";
            answer.notes.extend(other.map(|_| note.into()));
            None
        }
    };
    let measures: Vec<_> = question.measures.iter().cloned().map(Measure::new).collect();
    let mut run = Run {
        states: question.generator.states(),
        measures: &measures,
        quantities,
        source,
        resume,
        settings,
        monitor: question.monitor,
        budget: question.budget,
        saver: Saver::new(settings),
        reserved: 0,
        iterations: 0,
        flops: 0.0,
        peak_doubles: 0,
    };
    let mut best = None;
    answer.halt = climb(&mut run, &question, &tree, &mut best, &mut answer.notes).err();
    (answer.iterations, answer.peak_doubles) = (run.iterations, run.peak_doubles);
    if let Some((_, iterate)) = &best {
        answer.max_rank = Some(iterate.tensor.max_rank());
        answer.estimates.clone_from(&iterate.estimates);
    }
    best.take_if(|_| answer.halt == Some(Halt::Outrun));
    (answer, best)
}

/// Tries the weightings in turn, and keeps the best iterate of all.
fn climb(
    run: &mut Run,
    Question { generator, settings, monitor, .. }: &Question,
    tree: &DimensionTree,
    best: &mut Option<Found>,
    notes: &mut Vec<String>,
) -> Result<(), Halt> {
    let plain = Rc::new(Setup::new(generator, tree, None, monitor)?);
    if is_hopeless(&plain, run.budget) {
        return Err(Halt::Outrun);
    }
    let Some(first) = first_guess(run, &plain, best)? else { return Ok(()) };
    let (source, max_rank) = (run.source, run.max_rank());
    let refined = |memory: Option<Memory>, tree: &DimensionTree| {
        let setup = Setup::new(generator, tree, Some(&memory?), monitor).ok()?;
        (LEAST_SECTOR_RANK * setup.layout.most_sectors() <= max_rank).then(|| Rc::new(setup))
    };
    // A site of several components would hide from the weights which of them a neighbour meets.
    let with_neighbours = LazyCell::new(|| {
        let is_free = settings.tree.is_none() && settings.resume.is_none() && source.is_none();
        let tree = DimensionTree::linear(generator.sizes().len());
        refined(is_free.then(|| memories::neighbours(generator))?, &tree)
    });
    // Components that only read each other often form a Markov random field.
    if generator.listed_moves().iter().all(|term| memories::changed(term).count() == 1)
        && let Some(setup) = &*with_neighbours
        && first_guess(run, setup, best)?.is_none()
    {
        return Ok(());
    }
    let mut end = Err(Halt::Stalled);
    let mut ladder = Weighting::ladder(plain.layout.nodes.len()).iter();
    while let Some(&weighting) = ladder.next() {
        let setup = match weighting {
            Weighting::Neighbours => with_neighbours.clone(),
            Weighting::Collective => {
                let marginals = component_marginals(&plain, &first.model);
                refined(memories::collective(&marginals), tree)
            }
            _ => Some(Rc::clone(&plain)),
        };
        let Some(setup) = setup else { continue };
        let mut own = None;
        if !Rc::ptr_eq(&setup, &plain) {
            let Some(guess) = first_guess(run, &setup, best)? else { return Ok(()) };
            own = Some(guess);
        }
        if weighting != Weighting::Product {
            notes.push(format!("the sweep began again with {}", weighting.describe()));
        }
        let found;
        (end, found) = attempt(run, &setup, own.as_ref().unwrap_or(&first), weighting);
        let is_unstable = matches!(end, Err(Halt::Stalled | Halt::Breakdown));
        // Where neither has errors, the smaller last step decides.
        let excess = |it: &Iterate| (run.quantities.excess(&it.estimates), it.pass.step);
        if let Some(found) = found
            && (end.is_ok() || best.as_ref().is_none_or(|(_, best)| excess(&found) < excess(best)))
        {
            run.reserved = plain.doubles() + found.tensor.doubles();
            *best = Some((setup, found));
        }
        if is_unstable && weighting == Weighting::Sharp {
            return Err(Halt::Rounding);
        } else if end == Err(Halt::Rounding) && weighting == Weighting::Product {
            ladder = [Weighting::Sharp].iter();
        } else if !is_unstable {
            break;
        }
    }
    end
}

/// The mean field to start from, unless that is the solution already and has become the `best`.
fn first_guess(
    run: &mut Run,
    setup: &Rc<Setup>,
    best: &mut Option<Found>,
) -> Result<Option<Guess>, Halt> {
    let mut guess = guess(setup, run.source, run.monitor)?;
    let may_end = run.settings.stop == Stop::Error && run.monitor.limits().iterations != Some(0);
    if may_end
        && run.source.is_none()
        && let Some(found) =
            product_form::solve(setup, run.states, &mut guess.model, run.measures, run.monitor)?
    {
        let is_done = run.quantities.excess(&found.estimates) <= 1.0;
        run.peak_doubles = run.peak_doubles.max(3 * setup.doubles());
        run.iterations += 1;
        *best = Some((Rc::clone(setup), found));
        if is_done {
            return Ok(None);
        }
    }
    Ok(Some(guess))
}
