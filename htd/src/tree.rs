//! Dimension trees.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;

/// What a node of a [`DimensionTree`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeKind {
    /// A leaf, with its mode.
    Leaf(usize),
    /// An inner node, with its left and right child.
    Branch(usize, usize),
}

/// A binary tree whose leaves are the modes of a tensor.
///
/// Nodes are numbered in post-order, so children come before their parent and the root is last:
/// a loop over the numbers replaces recursion, whatever the depth.
///
/// As text, a leaf is its mode and a branch is `(left,right)`:
///
/// ```
/// # use tuckov_htd::DimensionTree;
/// assert_eq!("((0,1),2)".parse(), Ok(DimensionTree::linear(3)));
/// assert_eq!(DimensionTree::balanced(5).to_string(), "(((0,1),2),(3,4))");
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct DimensionTree {
    nodes: Vec<NodeKind>,
    parents: Vec<Option<usize>>,
    leaves: Vec<usize>,
    order: Vec<usize>,
    spans: Vec<Range<usize>>,
}

impl DimensionTree {
    /// The tree of least height, with the modes in order.
    ///
    /// # Panics
    /// If there is no mode.
    pub fn balanced(modes: usize) -> Self {
        Self::from_splits(modes, |range| range.start + range.len().div_ceil(2))
    }

    /// The tree `((0,1),2)...` of a tensor train.
    ///
    /// # Panics
    /// If there is no mode.
    pub fn linear(modes: usize) -> Self {
        Self::from_splits(modes, |range| range.end - 1)
    }

    /// The tree with the modes in order, where `split` gives the first mode of each right child.
    ///
    /// # Panics
    /// If there is no mode, or a split leaves one side empty.
    pub fn from_splits(modes: usize, mut split: impl FnMut(Range<usize>) -> usize) -> Self {
        assert!(modes > 0, "a dimension tree needs a mode");
        let mut ranges = Vec::with_capacity(2 * modes);
        ranges.push(0..modes);
        let mut nodes = Vec::with_capacity(2 * modes);
        while let Some(range) = ranges.get(nodes.len()).cloned() {
            if range.len() == 1 {
                nodes.push(NodeKind::Leaf(range.start));
            } else {
                let middle = split(range.clone());
                assert!(range.start < middle && middle < range.end, "a split leaves a side empty");
                nodes.push(NodeKind::Branch(ranges.len(), ranges.len() + 1));
                ranges.extend([range.start..middle, middle..range.end]);
            }
        }
        Self::renumbered(&nodes, 0)
    }

    /// The tree with these nodes, children before parents. They are renumbered to post-order.
    pub fn from_nodes(nodes: &[NodeKind]) -> Result<Self, Error> {
        let modes = nodes.iter().filter(|node| matches!(node, NodeKind::Leaf(_))).count();
        let (mut seen, mut adopted) = (vec![false; modes], vec![false; nodes.len()]);
        for (node, &kind) in nodes.iter().enumerate() {
            match kind {
                NodeKind::Leaf(mode) if mode >= modes => {
                    return bad(format!("mode {mode} is not below the number of leaves, {modes}"));
                }
                NodeKind::Leaf(mode) if seen[mode] => {
                    return bad(format!("mode {mode} is repeated"));
                }
                NodeKind::Leaf(mode) => seen[mode] = true,
                NodeKind::Branch(left, right) => {
                    for child in [left, right] {
                        if child >= node || std::mem::replace(&mut adopted[child], true) {
                            return bad(format!(
                                "node {child} is not a free child for node {node}"
                            ));
                        }
                    }
                }
            }
        }
        if nodes.len() + 1 != 2 * modes {
            return bad("there must be exactly one root".into());
        }
        Ok(Self::renumbered(nodes, nodes.len() - 1))
    }

    fn renumbered(given: &[NodeKind], root: usize) -> Self {
        let (mut visits, mut stack) = (Vec::new(), vec![root]);
        while let Some(node) = stack.pop() {
            visits.push(node);
            if let NodeKind::Branch(left, right) = given[node] {
                stack.extend([left, right]);
            }
        }
        let mut numbers = vec![0; given.len()];
        let (mut parents, mut leaves) = (vec![None; given.len()], vec![0; given.len().div_ceil(2)]);
        let (mut nodes, mut order, mut spans) =
            (Vec::new(), Vec::new(), Vec::<Range<usize>>::new());
        for (number, &node) in visits.iter().rev().enumerate() {
            numbers[node] = number;
            match given[node] {
                NodeKind::Leaf(mode) => {
                    leaves[mode] = number;
                    spans.push(order.len()..order.len() + 1);
                    order.push(mode);
                    nodes.push(NodeKind::Leaf(mode));
                }
                NodeKind::Branch(left, right) => {
                    let (left, right) = (numbers[left], numbers[right]);
                    (parents[left], parents[right]) = (Some(number), Some(number));
                    spans.push(spans[left].start..spans[right].end);
                    nodes.push(NodeKind::Branch(left, right));
                }
            }
        }
        Self { nodes, parents, leaves, order, spans }
    }

    /// The nodes, children before parents.
    pub fn nodes(&self) -> &[NodeKind] {
        &self.nodes
    }

    /// The number of modes.
    pub fn modes(&self) -> usize {
        self.leaves.len()
    }

    /// The last node.
    pub fn root(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The parent of any node but the root.
    pub fn parent(&self, node: usize) -> Option<usize> {
        self.parents[node]
    }

    /// The left and right child of a branch.
    pub fn children(&self, node: usize) -> Option<[usize; 2]> {
        match self.nodes[node] {
            NodeKind::Leaf(_) => None,
            NodeKind::Branch(left, right) => Some([left, right]),
        }
    }

    /// A node and all those below it.
    pub(crate) fn subtree(&self, node: usize) -> Range<usize> {
        node + 2 - 2 * self.spans[node].len()..node + 1
    }

    /// The leaf of a mode.
    pub fn leaf(&self, mode: usize) -> usize {
        self.leaves[mode]
    }

    /// The modes from left to right.
    pub fn leaf_order(&self) -> &[usize] {
        &self.order
    }

    /// The positions in [`leaf_order`](Self::leaf_order) of the leaves below a node.
    pub fn span(&self, node: usize) -> Range<usize> {
        self.spans[node].clone()
    }
}

fn bad<T>(cause: String) -> Result<T, Error> {
    Err(Error::Tree(cause))
}

impl FromStr for DimensionTree {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut nodes = Vec::new();
        // For each open bracket, its left child once the comma has been read.
        let mut open: Vec<Option<usize>> = Vec::new();
        let mut wants_subtree = true;
        let mut rest = text.trim_start();
        while let Some(symbol) = rest.chars().next() {
            let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
            match (symbol, wants_subtree, open.last_mut(), rest[..digits].parse()) {
                (_, true, _, Ok(mode)) => nodes.push(NodeKind::Leaf(mode)),
                ('(', true, ..) => open.push(None),
                (',', false, Some(left @ None), _) => *left = Some(nodes.len() - 1),
                (')', false, Some(&mut Some(left)), _) => {
                    open.pop();
                    nodes.push(NodeKind::Branch(left, nodes.len() - 1));
                }
                _ => {
                    let column = text.len() - rest.len() + 1;
                    return bad(format!(
                        "unexpected `{symbol}` at column {column}; a branch is `(left,right)`"
                    ));
                }
            }
            wants_subtree = matches!(symbol, '(' | ',');
            rest = rest[digits.max(1)..].trim_start();
        }
        if wants_subtree || !open.is_empty() {
            return bad("the text ends too early".into());
        }
        Self::from_nodes(&nodes)
    }
}

impl fmt::Display for DimensionTree {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut brackets = vec![(0, 0); self.modes()];
        for span in self.spans.iter().filter(|span| span.len() > 1) {
            brackets[span.start].0 += 1;
            brackets[span.end - 1].1 += 1;
        }
        for (position, (mode, (opened, closed))) in self.order.iter().zip(brackets).enumerate() {
            let comma = if position == 0 { "" } else { "," };
            write!(formatter, "{comma}{}{mode}{}", "(".repeat(opened), ")".repeat(closed))?;
        }
        Ok(())
    }
}

impl TryFrom<String> for DimensionTree {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<DimensionTree> for String {
    fn from(tree: DimensionTree) -> Self {
        tree.to_string()
    }
}
