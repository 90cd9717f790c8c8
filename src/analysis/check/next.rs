//! The next transition. As in PRISM, one that changes nothing counts, and a deadlock has such a one
//! at rate 1.

use tuckov_htd::Sparse;
use tuckov_solvers::lumping::Flat;
use tuckov_solvers::properties::Listing;
use tuckov_solvers::{Estimate, StateFunction, StateSet};

use crate::Error;
use crate::analysis::chain::Chain;
use crate::logic::Interval;
use crate::network::Expr;

/// The most initial states, each of which is looked at by itself.
const MOST_STARTS: u32 = 100_000;
/// The relative error of a sum of rates, and so the least share of a state's rate that is seen.
pub(super) const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// The rate of all timed events.
fn total_rate(chain: &Chain) -> Result<StateFunction, Error> {
    let timed = chain.compiled.network().events().iter().filter(|event| event.priority.is_none());
    let mut names: Vec<&str> = timed.map(|event| event.name.as_str()).collect();
    names.sort_unstable();
    names.dedup();
    chain.function("", &Expr::sum(names.into_iter().map(Expr::throughput)))
}

/// The rate of the transitions that change nothing.
fn idle_rate(total: f64, moving: f64) -> f64 {
    match total - moving {
        _ if total <= 0.0 => 1.0,
        idle if idle > ROUNDING * total => idle,
        _ => 0.0,
    }
}

/// The probability that a state of this total `rate` is left in time, by a part of that rate.
fn share(part: f64, rate: f64, time: Interval) -> Estimate {
    let in_time = -(-rate * time.lower).exp() * (-rate * (time.upper - time.lower)).exp_m1();
    let value = in_time * part / rate;
    let underflow = if part > 0.0 && time.lower < time.upper { f64::MIN_POSITIVE } else { 0.0 };
    Estimate::new(value, ROUNDING * value * (1.0 + rate * time.lower).min(1e3) + underflow)
}

/// The probability that the first transition leads into a set, from some states.
pub(super) fn probability(
    chain: &Chain,
    states: &StateSet,
    initial: &StateFunction,
    goal: &StateSet,
    time: Interval,
) -> Result<Estimate, Error> {
    let (compiled, sizes) = (&chain.compiled, goal.sizes());
    if states.count() > MOST_STARTS.into() {
        return Err(Error::usage(format!(
            "`X` is checked for at most {MOST_STARTS} initial states"
        )));
    }
    let (all_rates, mut total) = (total_rate(chain)?, Estimate::new(0.0, 0.0));
    for state in states.iter() {
        chain.monitor.check().map_err(Error::Unfinished)?;
        let (mut moving, mut into_goal) = (0.0, 0.0);
        for term in compiled.generator().moves() {
            let row = |(component, &size): (usize, &usize)| {
                let mut rates = vec![0.0; size];
                let own = [state[component] as u32];
                let factor = term.factor(component).map(|factor| factor.row(state[component]));
                let (targets, values) = factor.unwrap_or((&own, &[1.0]));
                targets.iter().zip(values).for_each(|(&to, &rate)| rates[to as usize] = rate);
                (component, rates)
            };
            if term.factors().iter().all(|(h, factor)| !factor.row(state[*h]).0.is_empty()) {
                let rates = StateFunction::product_of(sizes, sizes.iter().enumerate().map(row));
                moving += term.coefficient() * rates.sum_over(compiled.states());
                into_goal += term.coefficient() * rates.sum_over(goal);
            }
        }
        let idle = idle_rate(all_rates.evaluate(&state), moving);
        let own =
            share(into_goal + if goal.contains(&state) { idle } else { 0.0 }, moving + idle, time);
        total.value += initial.evaluate(&state) * own.value;
        total.error += initial.evaluate(&state) * own.error;
    }
    Ok(total)
}

/// The rates between the listed states, with those that change nothing.
pub(super) fn rates(chain: &Chain, listing: &Listing) -> Result<Sparse, Error> {
    let flat = Flat::new(chain.compiled.generator(), &chain.monitor).map_err(Error::Unfinished)?;
    let moves = flat.generator().events().first().and_then(|term| term.factor(0));
    let moving = moves.map_or_else(|| vec![0.0; listing.count()], |moves| moves.row_sums());
    let totals = listing.values(&total_rate(chain)?);
    let idle = (0..listing.count()).map(|i| (i, i, idle_rate(totals[i], moving[i])));
    let entries =
        moves.iter().flat_map(|moves| moves.entries()).chain(idle.filter(|it| it.2 > 0.0));
    Ok(Sparse::from_entries(listing.count(), listing.count(), entries))
}

/// As [`probability`], from each listed state. The goal has positions, in order.
pub(super) fn probabilities(rates: &Sparse, goal: &[usize], time: Interval) -> Vec<Estimate> {
    let from = |(state, rate): (usize, f64)| {
        let into_goal = rates.row_entries(state).filter(|it| goal.binary_search(&it.0).is_ok());
        share(into_goal.fold(0.0, |sum, it| sum + it.1), rate, time)
    };
    rates.row_sums().into_iter().enumerate().map(from).collect()
}
