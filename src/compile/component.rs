//! The local states of a component.
//!
//! A local state is held as its changes from the initial values, so its size does not depend on
//! the variables that stay as they began, such as the empty places of a net.

use std::hash::BuildHasher;
use std::sync::OnceLock;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::network::{Network, Var};

/// The position of a variable, and how far it is from its initial value.
pub(super) type Change = (u32, i64);

const NONE: u32 = u32::MAX;

/// Lists of changes, one after the other.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Lists {
    changes: Vec<Change>,
    ends: Vec<usize>,
}

impl Lists {
    fn push(&mut self, changes: &[Change]) {
        self.changes.extend_from_slice(changes);
        self.ends.push(self.changes.len());
    }

    fn get(&self, list: usize) -> &[Change] {
        &self.changes[list.checked_sub(1).map_or(0, |last| self.ends[last])..self.ends[list]]
    }
}

/// The local states that have been met so far, numbered in the order of their discovery.
#[derive(Default)]
pub(super) struct Locals {
    lists: Lists,
    /// The latest state with each hash, and for each state the one before it with the same hash.
    latest: FxHashMap<u64, u32>,
    earlier: Vec<u32>,
}

impl Locals {
    pub fn len(&self) -> usize {
        self.earlier.len()
    }

    /// The changes of a state, sorted by their variables. None is zero.
    pub fn changes(&self, local: u32) -> &[Change] {
        self.lists.get(local as usize)
    }

    /// The changes of all states.
    pub fn all_changes(&self) -> &[Change] {
        &self.lists.changes
    }

    /// The number of a state, which is new if the state is.
    pub fn number(&mut self, changes: &[Change]) -> u32 {
        let hash = FxBuildHasher.hash_one(changes);
        let latest = self.latest.get(&hash).copied().unwrap_or(NONE);
        let mut candidate = latest;
        while candidate != NONE {
            if self.changes(candidate) == changes {
                return candidate;
            }
            candidate = self.earlier[candidate as usize];
        }
        self.lists.push(changes);
        self.latest.insert(hash, self.len() as u32);
        self.earlier.push(latest);
        self.len() as u32 - 1
    }

    /// About the bytes that it holds.
    pub fn bytes(&self) -> usize {
        size_of_val(self.all_changes()) + 12 * self.len() + 17 * self.latest.capacity()
    }
}

/// Variables whose joint values are the local states of one mode of the generator.
#[derive(Clone, Debug)]
pub struct Component {
    name: String,
    variables: Vec<Var>,
    /// The initial value of each variable, and its least and greatest change.
    ranges: Vec<(i64, [i64; 2])>,
    states: Lists,
    /// All values written out, once they are asked for.
    table: OnceLock<Vec<i64>>,
}

impl PartialEq for Component {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, &self.variables, &self.ranges, &self.states)
            == (&other.name, &other.variables, &other.ranges, &other.states)
    }
}

impl Eq for Component {}

impl Component {
    /// Sorts the `found` states by their values. With the variable of the widest range first, a
    /// small change of any variable is a short step in the order, so the factors are banded.
    pub(super) fn new(
        name: &str,
        variables: &[Var],
        network: &Network,
        locals: &Locals,
        found: &mut Vec<u32>,
    ) -> Self {
        let mut moves: FxHashMap<u32, (usize, i64, i64)> = FxHashMap::default();
        for &(var, by) in found.iter().flat_map(|&local| locals.changes(local)) {
            let (count, low, high) = moves.entry(var).or_insert((0, by, by));
            (*count, *low, *high) = (*count + 1, by.min(*low), by.max(*high));
        }
        let range = |var: &Var| match moves.get(&(var.index() as u32)).copied().unwrap_or_default()
        {
            (count, low, high) if count == found.len() => [low, high],
            (_, low, high) => [low.min(0), high.max(0)],
        };
        let mut variables = variables.to_vec();
        variables.sort_by_cached_key(|var| range(var)[0] - range(var)[1]);
        let start = |var: &Var| network.variables()[var.index()].initial_value();
        let ranges = variables.iter().map(|var| (start(var), range(var))).collect();

        let keys = sort_keys(&variables, found.iter().map(|&local| locals.changes(local)));
        let mut order: Vec<usize> = (0..found.len()).collect();
        order.sort_unstable_by_key(|&position| keys.get(position));
        *found = order.into_iter().map(|position| found[position]).collect();
        let mut states = Lists::default();
        found.iter().for_each(|&local| states.push(locals.changes(local)));
        Self { name: name.to_owned(), variables, ranges, states, table: OnceLock::new() }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its variables, the one with the widest range first.
    pub fn variables(&self) -> &[Var] {
        &self.variables
    }

    /// The number of its local states, each of which occurs in a reachable state.
    pub fn size(&self) -> usize {
        self.states.ends.len()
    }

    /// The values of its variables in a local state. Local states are sorted by them.
    pub fn values(&self, local: usize) -> &[i64] {
        let table = self.table.get_or_init(|| (0..self.size()).flat_map(|s| self.row(s)).collect());
        &table[local * self.variables.len()..][..self.variables.len()]
    }

    /// The local state with these values of its variables.
    pub fn find(&self, values: &[i64]) -> Option<usize> {
        let compare = |local| self.row(local).cmp(values.iter().copied());
        let (mut low, mut high) = (0, self.size());
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if compare(middle).is_lt() { (middle + 1, high) } else { (low, middle) };
        }
        (low < self.size() && compare(low).is_eq()).then_some(low)
    }

    /// The value of the variable at one position of [`variables`](Self::variables).
    pub(crate) fn value(&self, local: usize, slot: usize) -> i64 {
        let (changes, var) = (self.changes(local), self.variables[slot].index() as u32);
        let position = changes.binary_search_by_key(&var, |change| change.0);
        self.ranges[slot].0 + position.map_or(0, |position| changes[position].1)
    }

    fn row(&self, local: usize) -> impl Iterator<Item = i64> {
        (0..self.variables.len()).map(move |slot| self.value(local, slot))
    }

    pub(super) fn changes(&self, local: usize) -> &[Change] {
        self.states.get(local)
    }

    /// Each variable, its initial value, and its least and greatest one.
    pub(super) fn ranges(&self) -> impl Iterator<Item = (Var, i64, [i64; 2])> {
        let ranges = self.variables.iter().zip(&self.ranges);
        ranges.map(|(&var, &(start, changes))| (var, start, changes.map(|by| start + by)))
    }
}

/// Lists that compare as the values of the variables do. The first variable in which two states
/// differ decides, so an early fall comes before all else, and an early rise after all else.
fn sort_keys<'a>(variables: &[Var], states: impl Iterator<Item = &'a [Change]>) -> Lists {
    let slots: FxHashMap<u32, u32> = variables.iter().map(|v| v.index() as u32).zip(0..).collect();
    let (mut keys, mut key) = (Lists::default(), Vec::new());
    for changes in states {
        key.clear();
        key.extend(changes.iter().map(|&(var, by)| (slots[&var], by)));
        key.sort_unstable();
        key.iter_mut().filter(|part| part.1 > 0).for_each(|part| part.0 = u32::MAX - part.0);
        key.push((u32::MAX / 2, 0));
        keys.push(&key);
    }
    keys
}
