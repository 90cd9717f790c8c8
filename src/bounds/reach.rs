//! How far the variables can go.
//!
//! A sequence of moves that raises a variable, and leaves the short ones as they were, can be
//! repeated. Multiples of its effect lead to distant states at once, within every conservation law.

use super::scout::Scout;
use super::window::{HORIZON, Way};
use crate::network::{Event, Network, Var};

/// A variable that can move this far is *long*.
pub(super) const LONG: i64 = 500;
/// No solver can list this many values of a variable.
pub(crate) const ENDLESS: i64 = 1 << 22;
/// The records of a push that are compared in search of a cycle.
const CYCLE: i64 = 32;

/// Whether the declaration lets a variable move far, and a guard could hold it back.
pub(super) fn candidates(network: &Network) -> Vec<Var> {
    let commands = || network.events().iter().flat_map(Event::commands);
    let mut is_free = vec![false; network.variables().len()];
    commands().flat_map(|it| &it.updates).for_each(|it| is_free[it.0.index()] = true);
    commands().flat_map(|it| &it.matrices).for_each(|it| is_free[it.0.index()] = false);
    let all = (0..is_free.len()).filter(|&index| is_free[index]).map(|index| network.var(index));
    all.filter(|&var| ways(var).iter().map(|way| way.end(network)).sum::<i64>() >= LONG).collect()
}

pub(super) fn ways(var: Var) -> [Way; 2] {
    [1, -1].map(|sign| Way { var, sign })
}

/// Whether a variable can be pushed far from the initial state.
pub(super) fn is_long(scout: &mut Scout, var: Var) -> bool {
    ways(var).into_iter().any(|way| {
        let goal = way.start(scout.network) + LONG / 2;
        goal <= way.end(scout.network)
            && scout.restart().and_then(|()| scout.push(way, goal, |_| {})) == Some(true)
    })
}

/// A line of states along which a variable rises.
pub(super) struct Ray {
    pub way: Way,
    origin: Vec<i64>,
    pub step: Vec<i64>,
    /// The greatest height on it.
    pub top: i64,
}

impl Ray {
    /// The longest that is found from where the scout stands.
    pub fn find(scout: &mut Scout, way: Way, long: &[Var]) -> Option<Self> {
        let (network, mut records) = (scout.network, Vec::new());
        scout.push(way, way.height(scout.state()) + 1, |_| {})?;
        for _ in 0..CYCLE {
            let goal = way.height(scout.state()) + 1;
            if !scout.push(way, goal, |state| records.push(state.to_vec()))? {
                break;
            }
        }
        let ray = |(earlier, later): (&Vec<i64>, &Vec<i64>)| {
            let step: Vec<i64> = later.iter().zip(earlier).map(|(new, old)| new - old).collect();
            let room = |(index, &by): (usize, &i64)| {
                let own = Way { var: network.var(index), sign: by.signum() };
                let room =
                    if long.contains(&own.var) { own.end(network) - own.height(later) } else { 0 };
                (by != 0).then(|| room / by.abs())
            };
            let repeats = step.iter().enumerate().filter_map(room).min().filter(|&it| it > 0)?;
            let top = way.height(later) + repeats * way.height(&step);
            Some(Self { way, origin: later.clone(), step, top })
        };
        let pairs = records.iter().enumerate().flat_map(|(position, later)| {
            records[..position].iter().map(move |earlier| (earlier, later))
        });
        // Among rays of like length, the one that moves the fewest other variables.
        let merit = |ray: &Self| {
            let moved = ray.step.iter().filter(|&&by| by != 0).count();
            ((ray.top - way.height(&ray.origin)).min(HORIZON / 1024).ilog2(), usize::MAX - moved)
        };
        let mut best = pairs.filter_map(ray).max_by_key(merit)?;
        // A guard may end the way sooner than the declarations do.
        let (mut open, mut closed) = (way.height(&best.origin), best.top + 1);
        let mut trial = (best.top - way.height(&best.step)).max(open);
        let first = open;
        while closed - open > 1 + (open - first) / 8 {
            let state = best.at(trial);
            let rises =
                scout.go_to(&state).and_then(|()| scout.push(way, way.height(&state) + 1, |_| {}));
            *if rises == Some(true) { &mut open } else { &mut closed } = trial;
            trial = first + (((open - first + 1) as f64 * (closed - first) as f64).sqrt() as i64);
            trial = trial.max(open + 1);
        }
        best.top = open;
        Some(best)
    }

    /// Its last state that is no higher than this.
    pub fn at(&self, height: i64) -> Vec<i64> {
        let repeats = (height - self.way.height(&self.origin)).max(0) / self.way.height(&self.step);
        self.origin.iter().zip(&self.step).map(|(value, by)| value + repeats * by).collect()
    }
}

/// About the number of joint values that the variables of some rays can take from a state. Where
/// conservation laws tie them, fewer rays are independent, and only those count.
pub(super) fn volume(rays: &[Ray], from: &[i64]) -> f64 {
    let mut rays: Vec<_> = rays.iter().collect();
    rays.sort_by_key(|ray| ray.way.height(from) - ray.top);
    let (mut basis, mut volume): (Vec<(usize, Vec<f64>)>, _) = (Vec::new(), 1.0);
    for ray in rays {
        let mut row: Vec<f64> = ray.step.iter().map(|&by| by as f64).collect();
        for (pivot, known) in &basis {
            let factor = row[*pivot] / known[*pivot];
            row.iter_mut().zip(known).for_each(|(own, other)| *own -= factor * other);
        }
        if let Some(pivot) = row.iter().position(|entry| entry.abs() > 1e-9) {
            basis.push((pivot, row));
            volume *= (ray.top - ray.way.height(from)) as f64;
        }
    }
    volume
}
