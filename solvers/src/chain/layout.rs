//! Where each state of a set lies in a full vector.
//!
//! States are in lexicographic order. A cut between two components divides the vector into
//! blocks: the states that agree on the components above the cut. Blocks whose paths end at the
//! same node of the decision diagram have the same states below the cut, and share whatever is
//! computed for those. That holds however many Cartesian products the set consists of.

use std::ops::Range;

use crate::StateSet;

/// The mean block length from which the work per block outweighs its bookkeeping.
const BLOCK_LENGTH: usize = 40;

/// An edge of the diagram, with the number of the node's states that come before it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Branch {
    pub(crate) local: u32,
    pub(crate) child: u32,
    pub(crate) offset: usize,
}

/// A path from the root: the position of its first state, and the node where it ends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prefix {
    pub(crate) start: usize,
    pub(crate) node: u32,
}

/// The order of a set's states, and their division into blocks.
#[derive(Debug)]
pub(crate) struct Layout {
    states: StateSet,
    branches: Vec<Vec<Vec<Branch>>>,
    counts: Vec<Vec<usize>>,
    cut: usize,
    blocks: Vec<Prefix>,
}

/// A vector with the sums that functions of few components need.
pub(crate) struct Folded<'a> {
    pub(crate) layout: &'a Layout,
    pub(crate) values: &'a [f64],
    /// The sum of each block.
    pub(crate) by_block: Vec<f64>,
    /// For each node at the cut, the elementwise sum of its blocks.
    pub(crate) by_node: Vec<Vec<f64>>,
}

impl Layout {
    /// Lays out a set whose states are few enough to be listed.
    pub(crate) fn new(states: &StateSet) -> Self {
        let levels = states.sizes().len();
        let mut counts = vec![vec![1]; levels + 1];
        let mut branches = vec![Vec::new(); levels];
        for level in (0..levels).rev() {
            let node = |node| {
                let mut count = 0;
                let branch = |&(local, child): &(u32, u32)| {
                    let offset = count;
                    count += counts[level + 1][child as usize];
                    Branch { local, child, offset }
                };
                (states.edges(level, node).iter().map(branch).collect::<Vec<_>>(), count)
            };
            (branches[level], counts[level]) = (0..states.width(level)).map(node).unzip();
        }
        let blocks = Vec::from_iter((!states.is_empty()).then_some(Prefix { start: 0, node: 0 }));
        let mut layout = Self { states: states.clone(), branches, counts, cut: 0, blocks };
        while layout.cut + 1 < levels {
            let fan = |prefix: &Prefix| layout.branches(layout.cut, prefix.node).len();
            if layout.blocks.iter().map(fan).sum::<usize>() * BLOCK_LENGTH > layout.len() {
                break;
            }
            layout.blocks = layout.extend(layout.cut, &layout.blocks);
            layout.cut += 1;
        }
        layout
    }

    pub(crate) fn states(&self) -> &StateSet {
        &self.states
    }

    /// The number of states.
    pub(crate) fn len(&self) -> usize {
        self.counts[0].first().copied().unwrap_or(0)
    }

    /// The number of components.
    pub(crate) fn levels(&self) -> usize {
        self.branches.len()
    }

    /// The first component below the cut.
    pub(crate) fn cut(&self) -> usize {
        self.cut
    }

    pub(crate) fn blocks(&self) -> &[Prefix] {
        &self.blocks
    }

    /// The number of states below each node of a level.
    pub(crate) fn counts(&self, level: usize) -> &[usize] {
        &self.counts[level]
    }

    /// The positions of a block's states.
    #[inline]
    pub(crate) fn range(&self, block: &Prefix) -> Range<usize> {
        block.start..block.start + self.counts[self.cut][block.node as usize]
    }

    #[inline]
    pub(crate) fn branches(&self, level: usize, node: u32) -> &[Branch] {
        &self.branches[level][node as usize]
    }

    /// The edge of a node for a local state.
    #[inline]
    pub(crate) fn branch(&self, level: usize, node: u32, local: u32) -> Option<&Branch> {
        let branches = self.branches(level, node);
        branches.get(local as usize).filter(|branch| branch.local == local).or_else(|| {
            branches.binary_search_by_key(&local, |branch| branch.local).ok().map(|i| &branches[i])
        })
    }

    /// The paths that are one edge longer than these, which end on `level`.
    pub(crate) fn extend(&self, level: usize, prefixes: &[Prefix]) -> Vec<Prefix> {
        let longer = |&Prefix { start, node }: &Prefix| {
            let step = move |edge: &Branch| Prefix { start: start + edge.offset, node: edge.child };
            self.branches(level, node).iter().map(step)
        };
        prefixes.iter().flat_map(longer).collect()
    }

    /// The position of a state, if the set has it.
    pub(crate) fn position(&self, state: &[usize]) -> Option<usize> {
        if self.len() == 0 || state.len() != self.levels() {
            return None;
        }
        let (mut position, mut node) = (0, 0);
        for (level, &local) in state.iter().enumerate() {
            let branch = self.branch(level, node, local.try_into().ok()?)?;
            (position, node) = (position + branch.offset, branch.child);
        }
        Some(position)
    }

    /// Sums a vector within blocks, and across them.
    pub(crate) fn fold<'a>(&'a self, values: &'a [f64]) -> Folded<'a> {
        let mut by_node: Vec<_> = self.counts[self.cut].iter().map(|&n| vec![0.0; n]).collect();
        let fold = |block: &Prefix| {
            let values = &values[self.range(block)];
            tuckov_htd::dense::axpy(1.0, values, &mut by_node[block.node as usize]);
            values.iter().sum::<f64>()
        };
        let by_block = self.blocks.iter().map(fold).collect();
        Folded { layout: self, values, by_block, by_node }
    }

    /// Calls `visit(level, local state, positions)` for every run of states with a common prefix.
    pub(crate) fn for_each_run(&self, mut visit: impl FnMut(usize, usize, Range<usize>)) {
        let mut open = Vec::from_iter((self.len() > 0).then_some((0, 0, 0)));
        while let Some((level, node, start)) = open.pop() {
            for branch in self.branches(level, node) {
                let start = start + branch.offset;
                let count = self.counts[level + 1][branch.child as usize];
                visit(level, branch.local as usize, start..start + count);
                if level + 1 < self.levels() {
                    open.push((level + 1, branch.child, start));
                }
            }
        }
    }

    /// The local state of one component in each state.
    pub(crate) fn locals(&self, component: usize) -> Vec<u32> {
        let root = vec![Prefix { start: 0, node: 0 }];
        let mut locals = Vec::with_capacity(self.len());
        for prefix in (0..component).fold(root, |prefixes, level| self.extend(level, &prefixes)) {
            for branch in self.branches(component, prefix.node) {
                let count = self.counts[component + 1][branch.child as usize];
                locals.extend(std::iter::repeat_n(branch.local, count));
            }
        }
        locals
    }

    /// The sum of a vector at each local state of each component.
    pub(crate) fn marginals(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let mut sums: Vec<_> = self.states.sizes().iter().map(|&size| vec![0.0; size]).collect();
        self.for_each_run(|level, local, run| {
            sums[level][local] += values[run].iter().sum::<f64>()
        });
        sums
    }

    /// Calls `visit(position here, position there)` for the states that both sets have.
    pub(crate) fn for_each_shared(&self, other: &Self, mut visit: impl FnMut(usize, usize)) {
        let root = Prefix { start: 0, node: 0 };
        let mut open = Vec::from_iter((self.len().min(other.len()) > 0).then_some((0, root, root)));
        while let Some((level, here, there)) = open.pop() {
            if level == self.levels() {
                visit(here.start, there.start);
                continue;
            }
            for mine in self.branches(level, here.node) {
                if let Some(theirs) = other.branch(level, there.node, mine.local) {
                    let here = Prefix { start: here.start + mine.offset, node: mine.child };
                    let there = Prefix { start: there.start + theirs.offset, node: theirs.child };
                    open.push((level + 1, here, there));
                }
            }
        }
    }

    /// The entries of a vector over another set at this set's states, and 0 where it has none.
    pub(crate) fn gather(&self, other: &Self, values: &[f64]) -> Vec<f64> {
        if self.states == other.states {
            return values.to_vec();
        }
        let mut gathered = vec![0.0; self.len()];
        self.for_each_shared(other, |here, there| gathered[here] = values[there]);
        gathered
    }
}
