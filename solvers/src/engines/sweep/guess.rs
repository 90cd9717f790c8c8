//! A first guess of the solution: the mean field, sought from several sides.

use tuckov_htd::Htd;
use tuckov_htd::blocks::{BlockTensor, Layout, Weights};

use super::mean_field::MeanField;
use super::setup::Setup;
use crate::{Halt, Monitor};

/// The searches lean to the lowest local states, to none, and to the highest: these are the
/// logarithms of the odds between the two ends of a site.
const LEANINGS: [f64; 3] = [-30.0, 0.0, 30.0];
/// Rounds that the first search gets alone, which is all that most models need.
const HEAD_START: usize = 4;
/// Rounds in which the last search may settle elsewhere than the one that won.
const PROBING_ROUNDS: usize = 12;
/// The rounds of a search on a short chain. A longer one gets more, as a change must cross it.
const ROUNDS: usize = 30;
/// The most updates of nodes in one search, which keeps the guess cheap beside the passes.
const MOST_UPDATES: usize = 100_000;
/// Two fixed points are apart if some component's marginals differ by this much in total.
const APART: f64 = 0.8;

pub(super) struct Guess {
    pub model: Weights,
    /// There are several fixed points, so the chain may cross very rarely between them.
    pub metastable: bool,
}

/// For the stationary distribution. With a `source`, lost mass restarts there.
pub(super) fn guess(setup: &Setup, source: Option<&Htd>, monitor: &Monitor) -> Result<Guess, Halt> {
    let (layout, source) = (&setup.layout, source.map(|vector| plain_marginals(setup, vector)));
    let search = |odds| MeanField::new(setup, leaning(layout, odds), source.as_ref());
    let sites = layout.nodes.iter().flat_map(|node| &node.site);
    let can_lean = sites.flat_map(|site| &site.sectors).any(|states| states.len() > 1);
    let mut searches = match (can_lean, &source) {
        (true, _) => Vec::from(LEANINGS.map(search)),
        (false, Some(_)) => vec![search(0.0)],
        (false, None) => vec![search(0.0).accelerated()],
    };
    let nodes = layout.nodes.len();
    for round in 0..(ROUNDS + nodes / 2).min(MOST_UPDATES / nodes).max(HEAD_START) {
        let running = if round < HEAD_START { 1 } else { searches.len() };
        searches[..running].iter_mut().try_for_each(|search| search.round(monitor))?;
        if searches.iter().any(MeanField::is_settled) {
            break;
        }
    }
    let calmest =
        (0..searches.len()).min_by(|&a, &b| searches[a].moved.total_cmp(&searches[b].moved));
    let best = searches.remove(calmest.expect("there are searches"));
    let mut guess = Guess { model: best.model, metastable: false };
    if source.is_none() && layout.bonds() > 0 {
        // Only the ends lean far enough to find another well.
        let ends =
            searches.into_iter().zip((0..LEANINGS.len()).filter(|&index| Some(index) != calmest));
        for (search, _) in ends.filter(|&(_, index)| LEANINGS[index] != 0.0) {
            if let Some(other) = other_fixed_point(setup, search, &guess.model, monitor)? {
                (guess.model, guess.metastable) =
                    (guess.model.zip(&other, |a, b| 0.5 * (a + b)), true);
            }
        }
    }
    Ok(guess)
}

fn leaning(layout: &Layout, odds: f64) -> Weights {
    let mut model = Weights::ones(layout);
    for (node, own) in layout.nodes.iter().zip(&mut model.nodes) {
        let Some(site) = &node.site else { continue };
        for (weight, &state) in own.site.iter_mut().flatten().zip(site.sectors.iter().flatten()) {
            *weight = (odds * state as f64 / (site.positions.len().max(2) - 1) as f64).exp();
        }
    }
    model.normalized(layout)
}

/// Where a search settles soon, if that is far from the known fixed point.
fn other_fixed_point(
    setup: &Setup,
    mut search: MeanField,
    known: &Weights,
    monitor: &Monitor,
) -> Result<Option<Weights>, Halt> {
    let known = component_marginals(setup, known);
    let is_near = |(a, b): (&Vec<f64>, &Vec<f64>)| {
        a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum::<f64>() < APART
    };
    for round in 1..=PROBING_ROUNDS {
        search.round(monitor)?;
        if search.is_settled() || round % 2 == 0 {
            if component_marginals(setup, &search.model).iter().zip(&known).all(is_near) {
                break;
            } else if search.is_settled() {
                return Ok(Some(search.model));
            }
        }
    }
    Ok(None)
}

/// The marginal of each component under a distribution of product form.
pub(super) fn component_marginals(setup: &Setup, model: &Weights) -> Vec<Vec<f64>> {
    setup.marginals(model, &model.unit(&setup.layout)).of_modes(&setup.layout)
}

/// The magnitudes of a vector's marginals over its mass.
pub(super) fn plain_marginals(setup: &Setup, vector: &Htd) -> Weights {
    let layout = &setup.layout;
    let marginals =
        setup.marginals(&Weights::ones(layout), &BlockTensor::restricted(layout, vector));
    let mass: f64 = marginals.nodes[layout.root()].blocks.iter().sum();
    let divisor = if mass.is_normal() { mass.abs() } else { 1.0 };
    marginals.map(|value| value.abs() / divisor)
}
