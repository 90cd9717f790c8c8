//! A tree operator, split by the sectors of a layout.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use super::factor::Factor;
use super::layout::{Layout, MERGED_STATES, Node, Site, UP};
use super::plan::{Channel, Link, Plan};
use super::weights::{NodeWeights, Weights};
use crate::{NodeKind, Sparse, TreeOperator};

/// Which entries of a node's operator are not zero; the same under any weights.
#[derive(Default)]
pub struct Wiring {
    pub channels: [Vec<Channel>; 3],
    pub links: Vec<Link>,
    plans: [OnceLock<Plan>; 3],
}

/// The operator's core at one node.
#[derive(Clone)]
pub struct NodeOperator {
    pub wiring: Arc<Wiring>,
    /// One per link.
    pub coefficients: Vec<f64>,
    /// One per channel of leg 0, if that is a site.
    pub site: Vec<Factor>,
}

impl NodeOperator {
    /// The order of work when every leg but `open` is contracted.
    pub fn plan(&self, open: usize) -> &Plan {
        self.wiring.plans[open].get_or_init(|| Plan::new(&self.wiring.links, &self.site, open))
    }

    pub fn links(&self) -> impl Iterator<Item = (&Link, f64)> {
        self.wiring.links.iter().zip(self.coefficients.iter().copied())
    }

    /// This node's part of [`Operator::weighted`].
    pub fn weighted(&self, weights: &NodeWeights) -> Self {
        self.rescaled(weights, |from, to| (from / to).sqrt())
    }

    /// The same with each entry of its results multiplied by these numbers.
    pub fn masked(&self, mask: &NodeWeights) -> Self {
        self.rescaled(mask, |_, to| to)
    }

    fn rescaled(&self, weights: &NodeWeights, scale: impl Fn(f64, f64) -> f64) -> Self {
        let link = |(link, coefficient): (&Link, f64)| {
            coefficient * scale(weights.blocks[link.from], weights.blocks[link.to])
        };
        let factor = |(factor, channel): (&Factor, &Channel)| {
            let (from, to) = (&weights.site[channel.from], &weights.site[channel.to]);
            let mut entries = Vec::new();
            factor.for_each(from.len(), |i, j, value| {
                entries.push((i, j, value * scale(from[j], to[i])))
            });
            Factor::from_sparse(Sparse::from_entries(to.len(), from.len(), entries))
        };
        Self {
            wiring: Arc::clone(&self.wiring),
            coefficients: self.links().map(link).collect(),
            site: self.site.iter().zip(&self.wiring.channels[0]).map(factor).collect(),
        }
    }
}

/// A linear map between tensors of one layout.
#[derive(Clone)]
pub struct Operator {
    pub nodes: Vec<NodeOperator>,
}

/// A node's operator before the channels that lead nowhere are dropped.
#[derive(Default)]
struct Draft {
    /// With the index of the tree operator that each channel comes from.
    channels: [Vec<(usize, Channel)>; 3],
    links: Vec<(Link, f64)>,
    site: Vec<Sparse>,
}

const CLOSED: (usize, Channel) = (0, Channel { from: 0, to: 0 });
/// The memory of a link, with its share of the plans.
const DOUBLES_PER_LINK: usize = 24;

impl Operator {
    /// The part of `source` that maps the layout's states to themselves.
    /// `admit` may refuse the doubles that it holds so far.
    pub fn new<E>(
        layout: &Layout,
        source: &TreeOperator,
        admit: impl Fn(usize) -> Result<(), E>,
    ) -> Result<Self, E> {
        let listed = listed_matrices(layout, source);
        let mut drafts: Vec<Draft> = Vec::new();
        let mut links = 0;
        for node in &layout.nodes {
            let mut draft = Draft::default();
            for leg in 0..2 {
                let child = node.neighbours[leg].map(|(child, _)| &drafts[child].channels[UP]);
                draft.channels[leg] = child.cloned().unwrap_or_else(|| vec![CLOSED]);
            }
            if let Some(site) = &node.site {
                (draft.channels[0], draft.site) = split_by_sector(site, &listed[site.tree_node]);
            }
            let entries: Vec<_> = if node.is_leaf() {
                (0..listed[node.tree_node].len()).map(|index| ([index, 0, index], 1.0)).collect()
            } else {
                let oriented = |entry: &crate::Coupling| {
                    let (left, right) = (entry.left, entry.right);
                    let (first, second) = if node.mirrored { (right, left) } else { (left, right) };
                    ([first, second, entry.parent], entry.coefficient)
                };
                source.couplings(node.tree_node).iter().map(oriented).collect()
            };
            draft.connect(node, &entries);
            links += draft.links.len();
            admit(links * DOUBLES_PER_LINK)?;
            drafts.push(draft);
        }
        let mut live = vec![Vec::new(); drafts.len()];
        live[layout.root()] = vec![true; drafts[layout.root()].channels[UP].len()];
        let mut nodes = Vec::new();
        for (index, draft) in drafts.into_iter().enumerate().rev() {
            let (pruned, used) = draft.pruned(std::mem::take(&mut live[index]));
            for (neighbour, used) in layout.nodes[index].neighbours[..UP].iter().zip(used) {
                if let Some((child, _)) = *neighbour {
                    live[child] = used;
                }
            }
            nodes.push(pruned);
        }
        nodes.reverse();
        Ok(Self { nodes })
    }

    pub fn identity(layout: &Layout) -> Self {
        let at = |node: &Node| {
            let channels =
                node.sectors.map(|n| (0..n).map(|c| Channel { from: c, to: c }).collect());
            let link = |(block, &channels)| Link { channels, from: block, to: block };
            let links = node.blocks.iter().enumerate().map(link).collect();
            let site_sectors = node.site.as_ref().map_or(0, |site| site.sectors.len());
            NodeOperator {
                wiring: Arc::new(Wiring { channels, links, ..Wiring::default() }),
                coefficients: vec![1.0; node.blocks.len()],
                site: vec![Factor::Scalar(1.0); site_sectors],
            }
        };
        Self { nodes: layout.nodes.iter().map(at).collect() }
    }

    pub fn transposed(&self) -> Self {
        let at = |node: &NodeOperator| {
            let reversed = |c: &Channel| Channel { from: c.to, to: c.from };
            let channels =
                node.wiring.channels.each_ref().map(|leg| leg.iter().map(reversed).collect());
            let links =
                node.wiring.links.iter().map(|l| Link { from: l.to, to: l.from, ..*l }).collect();
            NodeOperator {
                wiring: Arc::new(Wiring { channels, links, ..Wiring::default() }),
                coefficients: node.coefficients.clone(),
                site: node.site.iter().map(Factor::transposed).collect(),
            }
        };
        Self { nodes: self.nodes.iter().map(at).collect() }
    }

    /// `D^(-1/2) self D^(1/2)`, with the weights as `D`.
    pub fn weighted(&self, weights: &Weights) -> Self {
        let nodes = self.nodes.iter().zip(&weights.nodes);
        Self { nodes: nodes.map(|(node, own)| node.weighted(own)).collect() }
    }

    /// `self D^(1/2)`, which takes a weighted vector to a plain one.
    pub fn of_weighted(&self, weights: &Weights) -> Self {
        let nodes = self.nodes.iter().zip(&weights.nodes);
        Self { nodes: nodes.map(|(node, own)| node.rescaled(own, |from, _| from.sqrt())).collect() }
    }

    /// The memory of the links, in doubles.
    pub fn doubles(&self) -> usize {
        self.nodes.iter().map(|node| node.coefficients.len() * DOUBLES_PER_LINK).sum()
    }
}

impl Draft {
    /// Makes the links, and the channels of leg [`UP`], from those of the other legs.
    fn connect(&mut self, node: &Node, entries: &[([usize; 3], f64)]) {
        let leaving = [0, 1].map(|leg| {
            let mut by_origin: FxHashMap<(usize, usize), Vec<(usize, usize)>> =
                FxHashMap::default();
            for (number, &(index, channel)) in self.channels[leg].iter().enumerate() {
                by_origin.entry((index, channel.from)).or_default().push((number, channel.to));
            }
            by_origin
        });
        let block_of: FxHashMap<_, _> =
            node.blocks.iter().enumerate().map(|(block, c)| ((c[0], c[1]), block)).collect();
        let mut numbers = FxHashMap::default();
        for (from, sectors) in node.blocks.iter().enumerate() {
            for &(indices, coefficient) in entries {
                let out = |leg: usize| leaving[leg].get(&(indices[leg], sectors[leg]));
                let (Some(firsts), Some(seconds)) = (out(0), out(1)) else { continue };
                for (&(first, a), &(second, b)) in
                    firsts.iter().flat_map(|a| seconds.iter().map(move |b| (a, b)))
                {
                    let Some(&to) = block_of.get(&(a, b)) else { continue };
                    let up = (indices[UP], Channel { from: sectors[UP], to: node.blocks[to][UP] });
                    let parent = *numbers.entry(up).or_insert_with(|| {
                        self.channels[UP].push(up);
                        self.channels[UP].len() - 1
                    });
                    self.links
                        .push((Link { channels: [first, second, parent], from, to }, coefficient));
                }
            }
        }
    }

    /// Keeps what feeds a live channel of leg [`UP`], and says which channels below that uses.
    fn pruned(mut self, live: Vec<bool>) -> (NodeOperator, [Vec<bool>; 3]) {
        self.links.retain(|(link, _)| live[link.channels[UP]]);
        let mut used =
            [vec![false; self.channels[0].len()], vec![false; self.channels[1].len()], live];
        for (link, _) in &self.links {
            (used[0][link.channels[0]], used[1][link.channels[1]]) = (true, true);
        }
        let numbers = used.each_ref().map(|used| {
            let number = |count: &mut usize, &used: &bool| {
                Some(std::mem::replace(count, *count + usize::from(used)))
            };
            used.iter().scan(0, number).collect::<Vec<_>>()
        });
        let channels =
            [0, 1, 2].map(|leg| kept(self.channels[leg].iter().map(|c| c.1), &used[leg]));
        let renumbered = |&(link, _): &(Link, f64)| Link {
            channels: [0, 1, 2].map(|leg| numbers[leg][link.channels[leg]]),
            ..link
        };
        let links = self.links.iter().map(renumbered).collect();

        let operator = NodeOperator {
            wiring: Arc::new(Wiring { channels, links, ..Wiring::default() }),
            coefficients: self.links.iter().map(|link| link.1).collect(),
            site: kept(self.site.into_iter().map(Factor::from_sparse), &used[0]),
        };
        (operator, used)
    }
}

fn kept<T>(items: impl Iterator<Item = T>, used: &[bool]) -> Vec<T> {
    items.zip(used).filter_map(|(item, &used)| used.then_some(item)).collect()
}

/// The matrices of every subtree that is small enough to be a site.
fn listed_matrices(layout: &Layout, source: &TreeOperator) -> Vec<Vec<Sparse>> {
    let mut listed: Vec<Vec<Sparse>> = Vec::new();
    let mut sizes: Vec<usize> = Vec::new();
    for (node, kind) in layout.tree.nodes().iter().enumerate() {
        let (size, matrices) = match *kind {
            NodeKind::Leaf(mode) => (layout.sizes[mode], source.matrices(node).to_vec()),
            NodeKind::Branch(left, right)
                if sizes[left].saturating_mul(sizes[right]) <= MERGED_STATES =>
            {
                let (size, stride) = (sizes[left] * sizes[right], sizes[right]);
                let mut sums = vec![Vec::new(); source.rank(node)];
                for entry in source.couplings(node) {
                    for (i, j, a) in listed[left][entry.left].entries() {
                        let product =
                            |(k, l, b)| (i * stride + k, j * stride + l, entry.coefficient * a * b);
                        sums[entry.parent]
                            .extend(listed[right][entry.right].entries().map(product));
                    }
                }
                (size, sums.into_iter().map(|sum| Sparse::from_entries(size, size, sum)).collect())
            }
            NodeKind::Branch(..) => (usize::MAX, Vec::new()),
        };
        sizes.push(size);
        listed.push(matrices);
    }
    listed
}

/// The non-zero submatrices between the sectors of a site.
fn split_by_sector(site: &Site, matrices: &[Sparse]) -> (Vec<(usize, Channel)>, Vec<Sparse>) {
    let mut parts = std::collections::BTreeMap::<_, Vec<_>>::new();
    for (index, matrix) in matrices.iter().enumerate() {
        for (row, column, value) in matrix.entries() {
            if let (Some((to, i)), Some((from, j))) = (site.positions[row], site.positions[column])
            {
                parts.entry((index, from, to)).or_default().push((i, j, value));
            }
        }
    }
    let part = |((index, from, to), entries): ((usize, usize, usize), Vec<_>)| {
        let matrix =
            Sparse::from_entries(site.sectors[to].len(), site.sectors[from].len(), entries);
        ((index, Channel { from, to }), matrix)
    };
    parts.into_iter().map(part).unzip()
}
