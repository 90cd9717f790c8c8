//! How exactly the leaves of properties have to be known.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_solvers::{Estimate, Tolerance};

use super::plan::{Id, Leaf, Plan};
use crate::network::Type;

/// Nothing finer is asked of double precision.
const FINEST: Tolerance = Tolerance { relative: 1e-14, absolute: 1e-280 };
/// The margin by which a new try aims below what the last one has shown to be needed.
const MARGIN: f64 = 1.5;

/// Properties that are answered together. Lists of estimates follow its leaves.
#[derive(Clone)]
pub(crate) struct Batch {
    pub plan: Arc<Plan>,
    pub goals: Vec<Goal>,
    pub leaves: Vec<Leaf>,
    positions: FxHashMap<Leaf, usize>,
    wanted: Tolerance,
}

/// A property on its way to an answer. A number has to meet the tolerance, and a truth value has to
/// be decided, whatever the tolerance.
#[derive(Clone)]
pub(crate) struct Goal {
    pub root: Id,
    pub is_truth: bool,
    /// The positions of its leaves.
    pub leaves: Vec<usize>,
    /// Their tolerance at the present try.
    pub asked: Tolerance,
}

/// The tolerance that serves two.
pub(crate) fn tighter(a: Tolerance, b: Tolerance) -> Tolerance {
    Tolerance { relative: a.relative.min(b.relative), absolute: a.absolute.min(b.absolute) }
}

impl Batch {
    pub fn new(plan: Arc<Plan>, roots: impl IntoIterator<Item = Id>, wanted: Tolerance) -> Self {
        let (mut leaves, mut positions) = (Vec::new(), FxHashMap::default());
        let mut position = |leaf: Leaf| {
            *positions.entry(leaf).or_insert_with_key(|leaf: &Leaf| {
                leaves.push(leaf.clone());
                leaves.len() - 1
            })
        };
        let goal = |root| {
            let leaves = plan.leaves(root).into_iter().map(&mut position).collect();
            Goal { root, is_truth: plan.ty(root) == Type::Bool, leaves, asked: wanted }
        };
        let goals = roots.into_iter().map(goal).collect();
        Self { plan, goals, leaves, positions, wanted }
    }

    /// Its first try, in which what is compared with a threshold has this relative tolerance.
    pub fn begun(&self, rough: f64) -> Self {
        let mut batch = self.clone();
        for Goal { root, is_truth, asked, .. } in &mut batch.goals {
            let absolute = self.plan.least_threshold(*root).map(|threshold| rough * threshold);
            let absolute = absolute.unwrap_or(asked.absolute);
            *asked = match is_truth {
                true => Tolerance { relative: rough, absolute },
                false => tighter(*asked, Tolerance { absolute, ..*asked }),
            };
        }
        batch
    }

    /// The tolerance of each leaf at the present try.
    pub fn asked(&self) -> Vec<Tolerance> {
        let mut all = vec![Tolerance { relative: f64::MAX, absolute: f64::MAX }; self.leaves.len()];
        for goal in &self.goals {
            goal.leaves.iter().for_each(|&leaf| all[leaf] = tighter(all[leaf], goal.asked));
        }
        all
    }

    pub fn value(&self, goal: &Goal, found: impl Fn(usize) -> Estimate) -> Estimate {
        self.plan.value(goal.root, &None, &mut |leaf| found(self.positions[leaf]))
    }

    /// How many times too large the error of a property's value is.
    pub fn gap(&self, goal: &Goal, Estimate { value, error, .. }: Estimate) -> f64 {
        match error {
            0.0 => 0.0,
            _ if goal.is_truth || !value.is_finite() || error.is_nan() => f64::INFINITY,
            _ => error / self.wanted.allowed(value),
        }
    }

    /// Asks more, by the factor `most` at most, for each property that has no answer although all
    /// its leaves are ready for more. Tells whether there is one.
    pub fn tighten(
        &mut self,
        found: &[Estimate],
        is_ready: impl Fn(usize) -> bool,
        most: f64,
    ) -> bool {
        let mut goes_on = false;
        for number in 0..self.goals.len() {
            let goal = &self.goals[number];
            let Tolerance { relative, absolute } = goal.asked;
            let gap = self.gap(goal, self.value(goal, |leaf| found[leaf]));
            let inexact =
                || goal.leaves.iter().map(|&leaf| found[leaf]).filter(|it| it.error != 0.0);
            // For a tiny value only the absolute part counts, which has far more room.
            let is_tiny = |it: Estimate| relative * it.value.abs() < absolute;
            let shrinks = relative > FINEST.relative && !inexact().all(is_tiny);
            let has_room = shrinks || absolute > FINEST.absolute && inexact().any(is_tiny);
            if gap > 1.0 && has_room && goal.leaves.iter().all(|&leaf| is_ready(leaf)) {
                let factor = (MARGIN * gap).min(most);
                self.goals[number].asked = Tolerance {
                    relative: if shrinks {
                        (relative / factor).max(FINEST.relative)
                    } else {
                        relative
                    },
                    absolute: absolute / if factor == most { most * most } else { factor },
                };
                goes_on = true;
            }
        }
        goes_on
    }
}
