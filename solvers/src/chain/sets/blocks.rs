//! Lazy listings of a set: its states, and its partition into Cartesian blocks.

use num_bigint::BigUint;

use super::StateSet;

impl StateSet {
    /// The number of blocks that [`blocks`](Self::blocks) lists.
    pub fn block_count(&self) -> BigUint {
        let levels = (0..self.sizes().len()).rev();
        let mut counts = levels.fold(vec![BigUint::from(1u32)], |below, level| {
            let count = |node| self.groups(level, node).iter().map(|group| &below[group.1]).sum();
            (0..self.width(level)).map(count).collect()
        });
        counts.pop().unwrap_or_default()
    }

    /// The partition into Cartesian products, each as the sorted local states of every component.
    /// There may be far too many to list: ask [`block_count`](Self::block_count) first.
    pub fn blocks(&self) -> impl Iterator<Item = Vec<Vec<u32>>> + '_ {
        self.paths(|level, node| self.groups(level, node))
    }

    /// The states, in lexicographic order.
    pub fn iter(&self) -> impl Iterator<Item = Vec<usize>> + '_ {
        self.paths(|level, node| {
            self.edges(level, node).iter().map(|edge| (edge.0 as usize, edge.1 as usize)).collect()
        })
    }

    /// The local states of a node, grouped by the node that they lead to.
    fn groups(&self, level: usize, node: usize) -> Vec<(Vec<u32>, usize)> {
        let mut edges = self.edges(level, node).to_vec();
        edges.sort_by_key(|edge| edge.1);
        let group = |run: &[(u32, u32)]| (run.iter().map(|e| e.0).collect(), run[0].1 as usize);
        edges.chunk_by(|a, b| a.1 == b.1).map(group).collect()
    }

    /// The labels along every path, where `branches` gives a node's labels and children.
    fn paths<T: Clone>(
        &self,
        branches: impl Fn(usize, usize) -> Vec<(T, usize)>,
    ) -> impl Iterator<Item = Vec<T>> {
        let mut open = Vec::from_iter((!self.is_empty()).then(|| branches(0, 0).into_iter()));
        let mut labels = Vec::new();
        std::iter::from_fn(move || {
            loop {
                let Some((label, child)) = open.last_mut()?.next() else {
                    open.pop();
                    continue;
                };
                labels.truncate(open.len() - 1);
                labels.push(label);
                if open.len() == self.sizes().len() {
                    return Some(labels.clone());
                }
                open.push(branches(open.len(), child).into_iter());
            }
        })
    }
}
