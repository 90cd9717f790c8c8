//! Groups variables into components by place invariants and by coupling.

use std::collections::{BTreeMap, BTreeSet};

use tuckov_solvers::{Monitor, Status};

use super::footprint::Structure;
use super::invariants::{self, Invariant};
use crate::network::{Network, Op};

/// The variables of an invariant are joined up to so many local states, which a sweep still
/// solves quickly.
pub const MODERATE: f64 = 5_000.0;

/// Merely coupled variables are joined up to so many, which cost less than a further component.
const TINY: f64 = 32.0;

/// The number of values assumed for a variable without a known bound.
const UNKNOWN_RANGE: f64 = 100.0;

/// An event with more variables says little about which of them belong together.
const MOST_COUPLED: usize = 12;

/// Disjoint groups of variables.
pub struct Groups {
    group_of: Vec<usize>,
    members: Vec<Vec<usize>>,
}

impl Groups {
    /// Each variable by itself.
    pub fn new(variables: usize) -> Self {
        Self {
            group_of: (0..variables).collect(),
            members: (0..variables).map(|v| vec![v]).collect(),
        }
    }

    /// The variables of each label together, and the others by themselves.
    pub fn by_labels(labels: &[Option<&str>]) -> Self {
        let (mut groups, mut firsts) = (Self::new(labels.len()), BTreeMap::new());
        for (variable, label) in labels.iter().enumerate().filter(|label| label.1.is_some()) {
            groups.join([*firsts.entry(label).or_insert(variable), variable]);
        }
        groups
    }

    /// Whether the group of each variable has no label at all.
    pub fn unlabelled(&self, labels: &[Option<&str>]) -> Vec<bool> {
        let free = |members: &Vec<usize>| members.iter().all(|&it| labels[it].is_none());
        let free: Vec<bool> = self.members.iter().map(free).collect();
        self.group_of.iter().map(|&group| free[group]).collect()
    }

    /// The variables in the group of this one.
    pub(super) fn of(&self, variable: usize) -> &[usize] {
        &self.members[self.group_of[variable]]
    }

    /// Joins the groups of these variables.
    pub fn join(&mut self, variables: impl IntoIterator<Item = usize>) {
        variables.into_iter().reduce(|a, b| {
            let (mut kept, mut gone) = (self.group_of[a], self.group_of[b]);
            if self.members[kept].len() < self.members[gone].len() {
                (kept, gone) = (gone, kept);
            }
            if kept != gone {
                let moved = std::mem::take(&mut self.members[gone]);
                moved.iter().for_each(|&variable| self.group_of[variable] = kept);
                self.members[kept].extend(moved);
            }
            a
        });
    }

    /// The sorted union of the groups of these variables.
    pub(super) fn union(&self, variables: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let mut union: Vec<usize> =
            variables.into_iter().flat_map(|v| self.of(v)).copied().collect();
        union.sort_unstable();
        union.dedup();
        union
    }

    /// The groups, each sorted, by their first variables.
    pub fn into_lists(mut self) -> Vec<Vec<usize>> {
        self.members.retain(|members| !members.is_empty());
        self.members.iter_mut().for_each(|members| members.sort_unstable());
        self.members.sort_unstable();
        self.members
    }
}

/// Estimates the number of local states of groups.
pub struct Sizes {
    invariants: Vec<Invariant>,
    by_variable: Vec<Vec<usize>>,
    /// The number of values of each variable.
    pub ranges: Vec<f64>,
}

impl Sizes {
    /// Prepares for groups of the `free` variables.
    pub fn new(
        network: &Network,
        structure: &Structure,
        free: &[bool],
        monitor: &Monitor,
    ) -> Result<Self, Status> {
        let invariants = invariants::find(network, free, monitor)?;
        let declared = structure.bounds.iter().map(|bounds| {
            bounds.as_ref().map_or(f64::INFINITY, |b| *b.end() as f64 - *b.start() as f64 + 1.0)
        });
        let (mut ranges, mut by_variable) =
            (Vec::from_iter(declared), vec![Vec::new(); free.len()]);
        for (index, invariant) in invariants.iter().enumerate() {
            for &(variable, weight) in &invariant.weights {
                by_variable[variable].push(index);
                ranges[variable] =
                    ranges[variable].min((invariant.tokens / weight as f64).floor() + 1.0);
            }
        }
        ranges
            .iter_mut()
            .filter(|range| range.is_infinite())
            .for_each(|range| *range = UNKNOWN_RANGE);
        Ok(Self { invariants, by_variable, ranges })
    }

    /// Covers a sorted group with the invariants that constrain it most, one after the other.
    pub fn estimate(&self, group: &[usize]) -> f64 {
        let mut open: BTreeSet<usize> = group.iter().copied().collect();
        let mut size = 1.0;
        while let Some(&variable) = open.first() {
            let options = self.by_variable[variable].iter().map(|&index| {
                let Invariant { weights, tokens } = &self.invariants[index];
                let covered: Vec<_> = weights.iter().filter(|e| open.contains(&e.0)).collect();
                let complete = weights.iter().all(|entry| group.binary_search(&entry.0).is_ok());
                let places = (covered.len() - usize::from(complete)) as f64;
                let lightest = covered.iter().map(|entry| entry.1).min().unwrap_or(1);
                let ways = Op::Binomial.binary((tokens / lightest as f64).floor() + places, places);
                let apart: f64 = covered.iter().map(|entry| self.ranges[entry.0]).product();
                (ways / apart, ways, covered.iter().map(|entry| entry.0).collect::<Vec<_>>())
            });
            let alone = (1.0, self.ranges[variable], vec![variable]);
            let (_, ways, covered) =
                options.fold(alone, |best, next| if next.0 < best.0 { next } else { best });
            size *= ways;
            covered.iter().for_each(|variable| _ = open.remove(variable));
            if size > MODERATE {
                break;
            }
        }
        size
    }

    /// Joins free variables: first those of small invariants that do not overlap, then those that
    /// share most of their events, as long as the result is tiny or no larger than its parts.
    pub fn group(
        &self,
        structure: &Structure,
        free: &[bool],
        groups: &mut Groups,
        monitor: &Monitor,
    ) -> Result<(), Status> {
        let mut claimed = vec![false; free.len()];
        let mut invariants: Vec<&Invariant> = self.invariants.iter().collect();
        invariants.sort_by_key(|invariant| {
            let (first, last) =
                (invariant.weights[0].0, invariant.weights[invariant.weights.len() - 1].0);
            (invariant.weights.len(), last - first)
        });
        for invariant in invariants {
            monitor.check()?;
            let variables = || invariant.weights.iter().map(|entry| entry.0);
            if variables().all(|v| !claimed[v])
                && self.estimate(&groups.union(variables())) <= MODERATE
            {
                variables().for_each(|variable| claimed[variable] = true);
                groups.join(variables());
            }
        }
        for (a, b) in coupled_pairs(structure, free) {
            monitor.check()?;
            if groups.group_of[a] != groups.group_of[b] {
                let [left, right] = [a, b].map(|variable| self.estimate(&groups.union([variable])));
                if self.estimate(&groups.union([a, b])) <= left.max(right).clamp(TINY, MODERATE) {
                    groups.join([a, b]);
                }
            }
        }
        Ok(())
    }
}

/// Pairs of free variables with an event in common, the most alike in their events first.
fn coupled_pairs(structure: &Structure, free: &[bool]) -> Vec<(usize, usize)> {
    let (mut events, mut shared) = (vec![0.0; free.len()], BTreeMap::new());
    for footprint in structure.footprints.iter().filter(|f| f.touched.len() <= MOST_COUPLED) {
        let touched: Vec<usize> =
            footprint.touched.iter().map(|v| v.index()).filter(|&v| free[v]).collect();
        for (position, &a) in touched.iter().enumerate() {
            events[a] += 1.0;
            touched[..position].iter().for_each(|&b| *shared.entry((b, a)).or_insert(0.0) += 1.0);
        }
    }
    let likeness =
        |((a, b), both): ((usize, usize), f64)| (both / (events[a] + events[b] - both), (a, b));
    let mut pairs: Vec<_> = shared.into_iter().map(likeness).collect();
    pairs.sort_by(|x, y| y.0.total_cmp(&x.0));
    pairs.into_iter().map(|pair| pair.1).collect()
}
