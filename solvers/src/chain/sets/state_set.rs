//! An immutable set of states.

use std::convert::Infallible;
use std::hash::Hash;

use num_bigint::BigUint;
use num_traits::Zero;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// The `(local state, node of the next level)` edges of each node of a level.
type Level = Vec<Vec<(u32, u32)>>;

/// Stands for a node that holds no state.
const NONE: u32 = u32::MAX;

/// A set of global states, as a quasi-reduced multi-valued decision diagram (MDD) with one level
/// per component.
///
/// Level 0 has the single root (none if the set is empty). Every path has one edge per level, no
/// two nodes of a level hold the same set, and the edges of the last level lead to node 0. Nodes
/// are numbered in the order in which the level above names them, so equal sets compare equal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct StateSet {
    sizes: Vec<usize>,
    levels: Vec<Level>,
}

#[derive(Deserialize)]
struct Unchecked {
    sizes: Vec<usize>,
    levels: Vec<Level>,
}

/// A stored decision diagram is damaged.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the set of states is damaged at level {level}")]
pub struct InvalidSet {
    level: usize,
}

impl TryFrom<Unchecked> for StateSet {
    type Error = InvalidSet;

    fn try_from(Unchecked { sizes, levels }: Unchecked) -> Result<Self, InvalidSet> {
        if sizes.len() != levels.len() || levels.first().is_none_or(|roots| roots.len() > 1) {
            return Err(InvalidSet { level: 0 });
        }
        for (level, nodes) in levels.iter().enumerate() {
            let below = levels.get(level + 1).map_or(1, Vec::len);
            let fits =
                |&(s, child): &(u32, u32)| (s as usize) < sizes[level] && (child as usize) < below;
            let sound =
                |edges: &Vec<_>| edges.iter().all(fits) && edges.is_sorted_by(|a, b| a.0 < b.0);
            if !nodes.iter().all(sound) {
                return Err(InvalidSet { level });
            }
        }
        Ok(Self::reduced(&sizes, levels))
    }
}

impl StateSet {
    /// The whole product space.
    pub fn product(sizes: &[usize]) -> Self {
        let level = |&size: &usize| vec![(0..size as u32).map(|state| (state, 0)).collect()];
        Self { sizes: sizes.to_vec(), levels: sizes.iter().map(level).collect() }
    }

    /// The set without states.
    pub fn empty(sizes: &[usize]) -> Self {
        Self { sizes: sizes.to_vec(), levels: vec![Vec::new(); sizes.len()] }
    }

    /// The set of one state.
    ///
    /// # Panics
    /// If the state lies outside the product space.
    pub fn singleton(sizes: &[usize], state: &[usize]) -> Self {
        assert!(state.len() == sizes.len() && state.iter().zip(sizes).all(|(s, size)| s < size));
        let levels = state.iter().map(|&local| vec![vec![(local as u32, 0)]]).collect();
        Self { sizes: sizes.to_vec(), levels }
    }

    /// The states that an automaton reads to the end, one component after the other.
    ///
    /// `step(level, key, edges)` lists the local states that may follow, each once, with the key
    /// that each leads to.
    pub fn from_automaton<K: Clone + Eq + Hash, E>(
        sizes: &[usize],
        start: K,
        mut step: impl FnMut(usize, &K, &mut Vec<(u32, K)>) -> Result<(), E>,
    ) -> Result<Self, E> {
        let (mut keys, mut steps) = (vec![start], Vec::new());
        let mut levels = Vec::with_capacity(sizes.len());
        for level in 0..sizes.len() {
            let (mut numbers, mut next) = (FxHashMap::default(), Vec::new());
            let mut nodes = Vec::with_capacity(keys.len());
            for key in &keys {
                step(level, key, &mut steps)?;
                steps.sort_unstable_by_key(|edge| edge.0);
                let mut number = |key: K| {
                    *numbers.entry(key).or_insert_with_key(|key| {
                        next.push(key.clone());
                        next.len() as u32 - 1
                    })
                };
                let last = level + 1 == sizes.len();
                let edge = |(state, key)| (state, if last { 0 } else { number(key) });
                nodes.push(steps.drain(..).map(edge).collect());
            }
            levels.push(nodes);
            keys = next;
        }
        Ok(Self::reduced(sizes, levels))
    }

    /// Drops empty and unused nodes, merges equal ones, and numbers the rest canonically.
    fn reduced(sizes: &[usize], mut levels: Vec<Level>) -> Self {
        let mut same = vec![0];
        for nodes in levels.iter_mut().rev() {
            for edges in nodes.iter_mut() {
                edges.retain_mut(|edge| {
                    edge.1 = same[edge.1 as usize];
                    edge.1 != NONE
                });
            }
            let mut first: FxHashMap<&[(u32, u32)], u32> = FxHashMap::default();
            first.insert(&[], NONE);
            same = (0..).zip(nodes.iter()).map(|(i, e)| *first.entry(e).or_insert(i)).collect();
        }
        let mut used: Vec<u32> = same.into_iter().filter(|&root| root != NONE).collect();
        for level in 0..levels.len() {
            let mut numbers = vec![NONE; levels.get(level + 1).map_or(1, Vec::len)];
            let take = |node: u32| std::mem::take(&mut levels[level][node as usize]);
            let mut nodes: Level = used.drain(..).map(take).collect();
            for (_, child) in nodes.iter_mut().flatten() {
                if numbers[*child as usize] == NONE {
                    numbers[*child as usize] = used.len() as u32;
                    used.push(*child);
                }
                *child = numbers[*child as usize];
            }
            levels[level] = nodes;
        }
        Self { sizes: sizes.to_vec(), levels }
    }

    /// The number of local states of each component.
    pub fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    /// The number of nodes on a level.
    #[doc(hidden)]
    pub fn width(&self, level: usize) -> usize {
        self.levels[level].len()
    }

    /// The `(local state, node of the next level)` edges of a node, by increasing local state.
    #[doc(hidden)]
    pub fn edges(&self, level: usize, node: usize) -> &[(u32, u32)] {
        &self.levels[level][node]
    }

    /// The node of the next level that a local state leads to.
    #[doc(hidden)]
    pub fn child(&self, level: usize, node: usize, local: usize) -> Option<usize> {
        let edges = self.edges(level, node);
        let position = edges.binary_search_by_key(&local, |edge| edge.0 as usize).ok()?;
        Some(edges[position].1 as usize)
    }

    /// The nodes of the next level that some nodes lead to by the chosen local states.
    #[doc(hidden)]
    pub fn children(
        &self,
        level: usize,
        nodes: &[u32],
        chosen: impl Fn(usize) -> bool,
    ) -> Vec<u32> {
        let edges = nodes.iter().flat_map(|&node| self.edges(level, node as usize));
        let mut children = edges.filter(|edge| chosen(edge.0 as usize)).map(|edge| edge.1);
        let Some(below) = self.levels.get(level + 1) else {
            return Vec::from_iter(children.next());
        };
        let mut seen = vec![false; below.len()];
        children.filter(|&child| !std::mem::replace(&mut seen[child as usize], true)).collect()
    }

    /// Whether it has no state.
    pub fn is_empty(&self) -> bool {
        self.levels.first().is_some_and(Vec::is_empty)
    }

    /// Whether it is the whole product space.
    pub fn is_product(&self) -> bool {
        let full = |(nodes, &size): (&Level, &usize)| nodes.len() == 1 && nodes[0].len() == size;
        self.levels.iter().zip(&self.sizes).all(full)
    }

    /// Whether it holds the state with these local states.
    pub fn contains(&self, state: &[usize]) -> bool {
        let descend = |node, (level, &local): (usize, &usize)| self.child(level, node, local);
        let fits = state.len() == self.sizes.len() && !self.is_empty();
        fits && state.iter().enumerate().try_fold(0, descend).is_some()
    }

    /// The number of states.
    pub fn count(&self) -> BigUint {
        self.counts_below(0).pop().unwrap_or_default()
    }

    /// The number of paths from each node of a level to the end.
    fn counts_below(&self, level: usize) -> Vec<BigUint> {
        self.levels[level..].iter().rev().fold(vec![1u32.into()], |below, nodes| {
            let count = |edges: &Vec<(u32, u32)>| {
                let runs = edges.chunk_by(|a, b| a.1 == b.1);
                runs.map(|run| &below[run[0].1 as usize] * run.len()).sum()
            };
            nodes.iter().map(count).collect()
        })
    }

    /// For each local state of a component, the number of states that have it.
    #[doc(hidden)]
    pub fn marginal_counts(&self, component: usize) -> Vec<BigUint> {
        let mut above = vec![BigUint::from(1u32)];
        for level in 0..component {
            let mut next = vec![BigUint::zero(); self.width(level + 1)];
            for (edges, count) in self.levels[level].iter().zip(&above) {
                edges.iter().for_each(|edge| next[edge.1 as usize] += count);
            }
            above = next;
        }
        let below = self.counts_below(component + 1);
        let mut counts = vec![BigUint::zero(); self.sizes[component]];
        for (edges, count) in self.levels[component].iter().zip(&above) {
            for &(local, child) in edges {
                counts[local as usize] += count * &below[child as usize];
            }
        }
        counts
    }

    /// The states of either set.
    pub fn union(&self, other: &Self) -> Self {
        self.combine(other, |here, there| here || there)
    }

    /// The states of both sets.
    pub fn intersection(&self, other: &Self) -> Self {
        self.combine(other, |here, there| here && there)
    }

    /// The states that are not in `other`.
    pub fn difference(&self, other: &Self) -> Self {
        self.combine(other, |here, there| here && !there)
    }

    fn combine(&self, other: &Self, keep: fn(bool, bool) -> bool) -> Self {
        assert_eq!(self.sizes, other.sizes, "sets of different spaces");
        let root = |set: &Self| if set.is_empty() { NONE } else { 0 };
        let start = (root(self), root(other));
        let Ok(set) = Self::from_automaton(&self.sizes, start, |level, &(a, b), steps| {
            let mut left = self.levels[level].get(a as usize).into_iter().flatten().peekable();
            let mut right = other.levels[level].get(b as usize).into_iter().flatten().peekable();
            let last = level + 1 == self.sizes.len();
            while let Some(local) = left.peek().into_iter().chain(right.peek()).map(|e| e.0).min() {
                let a = left.next_if(|edge| edge.0 == local).map_or(NONE, |edge| edge.1);
                let b = right.next_if(|edge| edge.0 == local).map_or(NONE, |edge| edge.1);
                // Above the last level, two nodes may yet differ in any way.
                if keep(a != NONE, b != NONE) || (!last && a != NONE && b != NONE) {
                    steps.push((local, (a, b)));
                }
            }
            Ok::<_, Infallible>(())
        });
        set
    }
}
