//! The most likely states of a compact steady state.
//!
//! To make the whole vector accurate would take a far higher rank than a few of its entries need.
//! So candidates from a rough vector are solved as measures, which sharpens the vector around them,
//! until no other entry comes near. How far the entries are from the measures tells what is near.

use std::sync::Arc;

use tuckov_solvers::{Distribution, Settings, StateSet, Status};

use super::likeliest::{Found, search};
use crate::analysis::chain::Chain;
use crate::{Error, Report};

/// The candidates beyond those that are asked for, in each round.
const SPARE: [usize; 4] = [1, 4, 16, 64];
/// The share by which candidates from a rough vector may be out of order.
const ROUGH: f64 = 0.01;
/// A rival within this share of the last state gets only a note. Like units make many equal states,
/// which no number of candidates would set apart.
const NEAR: f64 = 1e-3;

/// The `count` most likely states. The distribution is left sharper than it was.
pub(super) fn rank(
    chain: &Chain,
    settings: &Settings,
    distribution: &mut Distribution,
    count: usize,
    report: &mut Report,
) -> Result<Found, Error> {
    let (generator, monitor) = (chain.compiled.generator(), &chain.monitor);
    let tolerance = settings.tolerance;
    let search = |distribution: &Distribution, count, slack| {
        search(distribution, generator.states(), count, slack, monitor).map_err(Error::Unfinished)
    };
    let mut best = Found { states: Vec::new(), doubt: None };
    for spare in SPARE {
        let candidates = search(distribution, count + spare, ROUGH)?.states;
        let last = candidates[..count.min(candidates.len())].last();
        let least = last.map_or(0.0, |state| distribution.probability(state));
        if !least.is_normal() {
            // No measure could tell such states apart.
            return search(distribution, count, tolerance.relative);
        }
        let indicator =
            |state: &Vec<usize>| StateSet::singleton(generator.sizes(), state).indicator();
        let measures = Vec::from_iter(candidates.iter().map(indicator));
        let settings = settings.clone().abs_tol(tolerance.absolute.min(tolerance.relative * least));
        let settings = settings.resume(Arc::new(distribution.clone()));
        let solution = tuckov_solvers::steady(
            generator,
            chain.compiled.initial(),
            &measures,
            &settings,
            monitor,
        )?;
        report.account(&solution);
        let mut solved =
            Vec::from_iter(solution.estimates.iter().map(|it| it.value).zip(&candidates));
        solved.sort_by(|a, b| b.0.total_cmp(&a.0));
        best = Found {
            states: solved.iter().take(count).map(|it| it.1.clone()).collect(),
            doubt: None,
        };
        let (Status::Converged, Some(sharper)) = (solution.status, solution.distribution) else {
            break;
        };
        *distribution = sharper;

        let edge = &solved[best.states.len() - 1..];
        let errors =
            edge.iter().map(|(value, state)| (distribution.probability(state) - value).abs());
        let Found { states, doubt } =
            search(distribution, candidates.len() + 1, tolerance.relative)?;
        let rival = states.iter().find(|state| !candidates.contains(state));
        let rival = rival.map_or(0.0, |state| distribution.probability(state));
        let unseen = doubt
            .zip(states.last())
            .map(|(factor, state)| factor * distribution.probability(state));
        let factor =
            (rival.max(unseen.unwrap_or(0.0)) + 2.0 * errors.fold(0.0, f64::max)) / edge[0].0;
        if factor <= 1.0 + tolerance.relative {
            break;
        } else if factor <= 1.0 + NEAR {
            report.note(format!("a state that is not listed may be as likely as the last one, within a share of {:.0e}", factor - 1.0));
            break;
        }
        best.doubt = Some(factor);
        // More candidates do not make a flat vector easier to search.
        if unseen.is_some_and(|unseen| unseen > edge[0].0) {
            break;
        }
    }
    Ok(best)
}
