//! The dimension tree on which a coupled system is likely to be cheapest.
//!
//! The rank between a range of modes and the rest grows exponentially with the number of modes at
//! their boundary. Dynamic programming over the ranges finds the tree with the least work, as it
//! finds the best bracketing of a product of matrices.

use crate::DimensionTree;

/// The factor of the rank for each mode at a boundary, and the modes beyond which all is lost.
const RANK_PER_MODE: f64 = 10.0;
const WIDEST_BOUNDARY: usize = 5;
/// The search takes the cube of this.
const MOST_MODES: usize = 256;
/// The model of the work is rough, so a tree must promise this many times less than its rival.
const DECISIVE: f64 = 8.0;

/// Modes in order, and which of them act on each other.
pub struct Couplings {
    /// By first mode and length less one.
    ranks: Vec<Vec<f64>>,
}

impl Couplings {
    /// `None` for too many modes. A pair may come in either order, and more than once.
    pub fn new(sizes: &[usize], pairs: impl Iterator<Item = (usize, usize)>) -> Option<Self> {
        let count = Some(sizes.len()).filter(|count| (1..=MOST_MODES).contains(count))?;
        let mut meets = vec![vec![false; count]; count];
        pairs.filter(|(a, b)| a != b).for_each(|(a, b)| (meets[a][b], meets[b][a]) = (true, true));
        let neighbours = |row: &Vec<bool>| Vec::from_iter((0..count).filter(|&other| row[other]));
        let neighbours: Vec<_> = meets.iter().map(neighbours).collect();
        let from = |first: usize| {
            let (mut within, mut states) = (vec![0; count], 1.0);
            let rank = |last: usize| {
                neighbours[last].iter().for_each(|&other| within[other] += 1);
                states *= sizes[last] as f64;
                let inner = (first..=last).filter(|&mode| within[mode] < neighbours[mode].len());
                let outer = (0..first).chain(last + 1..count).filter(|&mode| within[mode] > 0);
                let boundary = inner.count().min(outer.take(WIDEST_BOUNDARY).count());
                states.min(RANK_PER_MODE.powi(boundary as i32))
            };
            (first..count).map(rank).collect()
        };
        Some(Self { ranks: (0..count).map(from).collect() })
    }

    /// The best tree, if it is far better than a chain on the modes in the order of `rival`.
    pub fn tree_that_beats(&self, rival: &Self) -> Option<DimensionTree> {
        let count = self.ranks.len();
        let chain: f64 = (1..count).map(|last| rival.work(0, last, last + 1)).sum();
        // For each range, the least work and the first mode of its right part.
        let mut best = vec![vec![(0.0, 0); count + 1]; count];
        for first in (0..count).rev() {
            for end in first + 2..=count {
                let total = |at: usize| {
                    (best[first][at].0 + best[at][end].0 + self.work(first, at, end), at)
                };
                let least = (first + 1..end).rev().map(total).min_by(|a, b| a.0.total_cmp(&b.0));
                best[first][end] = least.expect("the range has two modes");
            }
        }
        (DECISIVE * best[0][count].0 < chain)
            .then(|| DimensionTree::from_splits(count, |range| best[range.start][range.end].1))
    }

    /// The work of a product at the node that joins two ranges.
    fn work(&self, first: usize, split: usize, end: usize) -> f64 {
        let rank = |from: usize, to: usize| self.ranks[from][to - from - 1];
        let ranks = [rank(first, split), rank(split, end), rank(first, end)];
        ranks.iter().product::<f64>() * ranks.iter().sum::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tree(count: usize, pairs: impl Iterator<Item = (usize, usize)>) -> Option<DimensionTree> {
        let couplings = Couplings::new(&vec![8; count], pairs).unwrap();
        couplings.tree_that_beats(&couplings)
    }

    #[test]
    fn lines_rings_and_stars_keep_their_chain() {
        assert!(tree(20, (1..20).map(|k| (k - 1, k))).is_none());
        assert!(tree(20, (0..20).map(|k| (k, (k + 1) % 20))).is_none());
        assert!(tree(20, (1..20).map(|k| (0, k))).is_none());
    }

    #[test]
    fn the_middle_one_of_three_lines_from_a_hub_gets_a_subtree() {
        let parent = |k: usize| if k % 6 == 1 { 0 } else { k - 1 };
        let found = tree(19, (1..19).map(|k| (parent(k), k))).unwrap();
        let mut nodes = 0..found.nodes().len();
        assert!(nodes.any(|node| found.span(node) == (7..13)), "{found:?}");
    }
}
