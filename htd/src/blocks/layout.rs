//! The nodes that a sweep visits, and the blocks that the set of states leaves in each.

use std::ops::Range;

use super::sectors::{Passage, Sectors, joined};
use crate::{DimensionTree, NodeKind};

/// A subtree with at most this many product states is listed as one site: cores that small cost
/// more to visit than to multiply.
pub const MERGED_STATES: usize = 16;
/// A leaf with at most this many states keeps them all, as a leg of its parent.
pub(super) const FUSED_STATES: usize = 160;
/// The leg that points to the root.
pub const UP: usize = 2;

/// A subtree whose states are listed: one component, or several tiny ones.
pub struct Site {
    /// The subtree's node in the dimension tree.
    pub tree_node: usize,
    /// Its components.
    pub modes: Range<usize>,
    /// The product states of each sector.
    pub sectors: Vec<Vec<usize>>,
    /// The sector of each product state, and its position there.
    pub positions: Vec<Option<(usize, usize)>>,
}

impl Site {
    /// For each state of each sector, its number among the site's states in their own order.
    pub fn numbers(&self) -> Vec<Vec<usize>> {
        let mut numbers = vec![Vec::new(); self.sectors.len()];
        for (number, &(sector, _)) in self.positions.iter().flatten().enumerate() {
            numbers[sector].push(number);
        }
        numbers
    }
}

/// A core with three legs. Leg 0 may be a site; a leg that leads nowhere has size 1.
pub struct Node {
    /// The node of the dimension tree below leg [`UP`].
    pub tree_node: usize,
    /// Whether leg 0 is the right child in the dimension tree.
    pub mirrored: bool,
    /// The states on leg 0, if they are listed.
    pub site: Option<Site>,
    /// The node at the other end of each leg, and its leg.
    pub neighbours: [Option<(usize, usize)>; 3],
    /// The number of sectors on each leg.
    pub sectors: [usize; 3],
    /// The sector on each leg of every block that holds states. Legs 0 and 1 determine the last.
    pub blocks: Vec<[usize; 3]>,
}

impl Node {
    /// Whether the node holds a site and nothing else.
    pub fn is_leaf(&self) -> bool {
        self.neighbours[1].is_none()
    }

    /// Whether a leg is the site.
    pub fn is_site(&self, leg: usize) -> bool {
        leg == 0 && self.site.is_some()
    }
}

/// The nodes, children before parents.
///
/// Every basis is split by the sector of its states, so states outside the set have no place in
/// a tensor and cannot add spurious modes to a projected operator.
pub struct Layout {
    pub tree: DimensionTree,
    pub sizes: Vec<usize>,
    pub nodes: Vec<Node>,
}

/// A finished subtree that waits for its parent.
enum Subtree {
    Listed { tree_node: usize, modes: Range<usize>, passages: Vec<Passage> },
    Built { node: usize, passages: Vec<Passage> },
}

impl Subtree {
    fn listed_states(&self) -> Option<usize> {
        match self {
            Self::Listed { passages, .. } => Some(passages.len()),
            Self::Built { .. } => None,
        }
    }
}

impl Layout {
    /// Lays a non-empty set out on a tree whose leaves are the modes in order. `passages` gives
    /// those of a mode's states, and `admit` may refuse the number of blocks so far.
    pub fn new<E>(
        tree: DimensionTree,
        sizes: &[usize],
        passages: impl Fn(usize) -> Vec<Passage>,
        admit: impl Fn(usize) -> Result<(), E>,
    ) -> Result<Self, E> {
        let kinds = tree.nodes().to_vec();
        let mut layout = Self { tree, sizes: sizes.to_vec(), nodes: Vec::new() };
        let mut waiting: Vec<Option<Subtree>> = Vec::new();
        let mut blocks = 0;
        for (tree_node, kind) in kinds.into_iter().enumerate() {
            let subtree = match kind {
                NodeKind::Leaf(mode) => {
                    Subtree::Listed { tree_node, modes: mode..mode + 1, passages: passages(mode) }
                }
                NodeKind::Branch(left, right) => {
                    let mut take = |child: usize| waiting[child].take().expect("one parent each");
                    let children = [take(left), take(right)];
                    layout.join(tree_node, children, &mut blocks, &admit)?
                }
            };
            waiting.push(Some(subtree));
        }
        layout.build(waiting.pop().flatten().expect("a tree has a root"));
        Ok(layout)
    }

    /// The last node.
    pub fn root(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The node at the other end of a bond, and its leg.
    pub fn across(&self, node: usize, leg: usize) -> (usize, usize) {
        self.nodes[node].neighbours[leg].expect("the leg is a bond")
    }

    /// The number of edges between nodes.
    pub fn bonds(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The most sectors on an edge between nodes, which no rank can be below.
    pub fn most_sectors(&self) -> usize {
        self.nodes.iter().map(|node| node.sectors[UP]).max().unwrap_or(1)
    }

    fn join<E>(
        &mut self,
        tree_node: usize,
        children: [Subtree; 2],
        total_blocks: &mut usize,
        admit: impl Fn(usize) -> Result<(), E>,
    ) -> Result<Subtree, E> {
        if let [
            Subtree::Listed { modes: first, passages: upper, .. },
            Subtree::Listed { modes: last, passages: lower, .. },
        ] = &children
            && upper.len() * lower.len() <= MERGED_STATES
        {
            let passages = upper.iter().flat_map(|a| lower.iter().map(|b| joined(a, b))).collect();
            return Ok(Subtree::Listed { tree_node, modes: first.start..last.end, passages });
        }
        let fuses = |child: &Subtree| child.listed_states().is_some_and(|n| n <= FUSED_STATES);
        let mirrored = fuses(&children[1]);
        let [left, right] = children;
        let (first, second) = if mirrored { (right, left) } else { (left, right) };
        let (site, first_node, first_passages) = if fuses(&first) {
            let (site, passages) = list(first);
            (Some(site), None, passages)
        } else {
            let (node, passages) = self.build(first);
            (None, Some(node), passages)
        };
        let (second_node, second_passages) = self.build(second);

        let mut sectors = Sectors::default();
        let mut blocks = Vec::new();
        for (b, second) in second_passages.iter().enumerate() {
            for (a, first) in first_passages.iter().enumerate() {
                let passage = if mirrored { joined(second, first) } else { joined(first, second) };
                blocks.extend(sectors.of(passage).map(|parent| [a, b, parent]));
            }
            admit(*total_blocks + blocks.len())?;
        }
        *total_blocks += blocks.len();

        let node = self.nodes.len();
        let children = [first_node, Some(second_node)];
        for (leg, child) in children.into_iter().enumerate() {
            if let Some(child) = child {
                self.nodes[child].neighbours[UP] = Some((node, leg));
            }
        }
        self.nodes.push(Node {
            tree_node,
            mirrored,
            site,
            neighbours: [first_node.map(|child| (child, UP)), Some((second_node, UP)), None],
            sectors: [first_passages.len(), second_passages.len(), sectors.passages.len()],
            blocks,
        });
        Ok(Subtree::Built { node, passages: sectors.passages })
    }

    /// The node of a subtree and its sectors. A listed subtree gets a leaf node of its own.
    fn build(&mut self, subtree: Subtree) -> (usize, Vec<Passage>) {
        if let Subtree::Built { node, passages } = subtree {
            return (node, passages);
        }
        let (site, passages) = list(subtree);
        self.nodes.push(Node {
            tree_node: site.tree_node,
            mirrored: false,
            site: Some(site),
            neighbours: [None; 3],
            sectors: [passages.len(), 1, passages.len()],
            blocks: (0..passages.len()).map(|sector| [sector, 0, sector]).collect(),
        });
        (self.nodes.len() - 1, passages)
    }
}

/// Sorts the states of a listed subtree into sectors.
fn list(subtree: Subtree) -> (Site, Vec<Passage>) {
    let Subtree::Listed { tree_node, modes, passages } = subtree else {
        unreachable!("only listed subtrees become sites")
    };
    let mut numbering = Sectors::default();
    let mut sectors: Vec<Vec<usize>> = Vec::new();
    let mut place = |(state, passage): (usize, Passage)| {
        let sector = numbering.of(passage)?;
        sectors.resize(sectors.len().max(sector + 1), Vec::new());
        sectors[sector].push(state);
        Some((sector, sectors[sector].len() - 1))
    };
    let positions = passages.into_iter().enumerate().map(&mut place).collect();
    (Site { tree_node, modes, sectors, positions }, numbering.passages)
}
