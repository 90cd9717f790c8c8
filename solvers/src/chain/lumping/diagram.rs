//! The matrix diagram of a generator.
//!
//! It is the tree operator on the tree `(0,(1,(2,...)))`, whose branches are the levels: a matrix
//! of a branch is a node, and its couplings say which local matrix leads to which node below.

use rustc_hash::FxHashMap;
use tuckov_htd::{DimensionTree, KroneckerTerm, Sparse, TreeOperator};

use super::refine::Block;
use crate::Generator;

/// `(node of the next level, local matrix, bits of the coefficient)`, sorted.
type Node = Vec<(usize, usize, u64)>;

/// The rates of a chain as a reduced matrix diagram, with one level per component.
///
/// A node is a matrix over the local states of its level, whose entries are formal sums of nodes
/// of the next level. No two nodes of a level are equal. Level 0 has the root, and the entries of
/// the last level lead to node 0, which stands for the number 1.
#[derive(Clone, Debug)]
pub struct MatrixDiagram {
    operator: TreeOperator,
    levels: Vec<Vec<Node>>,
    /// By level and node: whether the paths that lead to it change no state, and the same for
    /// those that start from it. Both have a last level for the end.
    still_above: Vec<Vec<bool>>,
    still_below: Vec<Vec<bool>>,
}

impl MatrixDiagram {
    /// The diagram of a generator's events, or `None` if they are not valid.
    pub fn new(generator: &Generator) -> Option<Self> {
        generator.validate().ok()?;
        Self::of_terms(generator.sizes(), generator.events())
    }

    pub(super) fn of_terms(sizes: &[usize], terms: &[KroneckerTerm]) -> Option<Self> {
        let tree = DimensionTree::from_splits(sizes.len(), |modes| modes.start + 1);
        let operator = TreeOperator::new(tree, sizes, terms).ok()?;
        let levels = reduced_levels(&operator);
        let diagonal: Vec<Vec<bool>> = (0..sizes.len())
            .map(|level| matrices(&operator, level).iter().map(Sparse::is_diagonal).collect())
            .collect();
        let widths = levels.iter().map(Vec::len).chain([1]);
        let mut still_above: Vec<_> = widths.map(|width| vec![true; width]).collect();
        let mut still_below = still_above.clone();
        for (level, nodes) in levels.iter().enumerate() {
            for (from, node) in nodes.iter().enumerate() {
                for &(to, matrix, _) in node {
                    let still = still_above[level][from] && diagonal[level][matrix];
                    still_above[level + 1][to] &= still;
                }
            }
        }
        for (level, nodes) in levels.iter().enumerate().rev() {
            let still = |node: &Node| {
                node.iter().all(|arc| diagonal[level][arc.1] && still_below[level + 1][arc.0])
            };
            still_below[level] = nodes.iter().map(still).collect();
        }
        Some(Self { operator, levels, still_above, still_below })
    }

    /// The number of nodes on a level.
    pub fn width(&self, level: usize) -> usize {
        self.levels[level].len()
    }

    /// One entry of a node, as `(coefficient, node of the next level)` pairs.
    pub fn entry(&self, level: usize, node: usize, row: usize, column: usize) -> Vec<(f64, usize)> {
        let value = |&(_, matrix, bits): &(usize, usize, u64)| {
            let (columns, values) = matrices(&self.operator, level)[matrix].row(row);
            columns
                .binary_search(&(column as u32))
                .map_or(0.0, |k| f64::from_bits(bits) * values[k])
        };
        let runs = self.levels[level][node].chunk_by(|a, b| a.0 == b.0);
        let sums = runs.map(|run| (run.iter().map(value).sum(), run[0].0));
        sums.filter(|summand| summand.0 != 0.0).collect()
    }

    /// The distinct matrices of coefficients between a node of the level and one of the next.
    /// Formal sums over a class are equal if these matrices have equal sums.
    pub(super) fn blocks(&self, level: usize) -> Vec<Block<'_>> {
        let matrices = matrices(&self.operator, level);
        let identity = self.operator.has_identity(self.operator.tree().leaf(level)).then_some(0);
        let (mut blocks, mut known) = (Vec::<Block>::new(), FxHashMap::default());
        for (from, node) in self.levels[level].iter().enumerate() {
            for run in node.chunk_by(|a, b| a.0 == b.0) {
                let alone = self.still_above[level][from] && self.still_below[level + 1][run[0].0];
                // The identity is lumpable for any partition, and so is a multiple of what is.
                let arcs = run.iter().filter(|arc| Some(arc.1) != identity);
                let mut key: Vec<_> = arcs.map(|arc| (arc.1, arc.2)).collect();
                match &mut key[..] {
                    [] => continue,
                    [only] => only.1 = 1f64.to_bits(),
                    _ => {}
                }
                let number = *known.entry(key).or_insert_with_key(|key| {
                    let summands =
                        key.iter().map(|&(m, bits)| (f64::from_bits(bits), &matrices[m]));
                    blocks.push(Block { summands: summands.collect(), alone });
                    blocks.len() - 1
                });
                blocks[number].alone &= alone;
            }
        }
        blocks
    }
}

fn matrices(operator: &TreeOperator, level: usize) -> &[Sparse] {
    operator.matrices(operator.tree().leaf(level))
}

/// The nodes of each level, with equal ones merged from the bottom up.
fn reduced_levels(operator: &TreeOperator) -> Vec<Vec<Node>> {
    let tree = operator.tree();
    let last = tree.modes() - 1;
    let ends = (0..matrices(operator, last).len()).map(|matrix| vec![(0, matrix, 1f64.to_bits())]);
    let mut levels: Vec<Vec<Node>> = vec![ends.collect()];
    let mut numbers: Vec<usize> = (0..levels[0].len()).collect();
    for level in (0..last).rev() {
        let branch = tree.parent(tree.leaf(level)).expect("only the last level has no branch");
        let mut all = vec![Node::new(); operator.rank(branch)];
        for c in operator.couplings(branch) {
            all[c.parent].push((numbers[c.right], c.left, c.coefficient.to_bits()));
        }
        let (mut nodes, mut known) = (Vec::new(), FxHashMap::default());
        let number = |mut node: Node| {
            node.sort_unstable();
            *known.entry(node).or_insert_with_key(|node| {
                nodes.push(node.clone());
                nodes.len() - 1
            })
        };
        numbers = all.into_iter().map(number).collect();
        levels.push(nodes);
    }
    levels.reverse();
    levels
}
