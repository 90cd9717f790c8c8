//! Single entries of a block tensor, at the cost of one block per node.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::layout::{Layout, UP};
use super::tensor::{BlockTensor, Core};
use super::weights::{Role, Weights};
use crate::dense::axpy;

/// A tensor without its weights, which needs its layout no more.
pub struct Entries {
    sizes: Vec<usize>,
    nodes: Vec<Lookup>,
}

struct Lookup {
    /// The modes of the site, with the sector and the position of each of their product states.
    modes: Range<usize>,
    positions: Vec<Option<(usize, usize)>>,
    children: [Option<usize>; 2],
    /// By the sectors of the lower legs: the block, and the sector of the upper leg.
    blocks: FxHashMap<[usize; 2], (usize, usize)>,
    core: Core,
}

impl Entries {
    pub fn new(layout: &Layout, weights: &Weights, role: Role, mut tensor: BlockTensor) -> Self {
        weights.multiply(layout, -role.exponent(), &mut tensor);
        let nodes = layout.nodes.iter().zip(tensor.cores).map(|(node, core)| {
            let blocks = node.blocks.iter().enumerate();
            Lookup {
                modes: node.site.as_ref().map_or(0..0, |site| site.modes.clone()),
                positions: node.site.as_ref().map_or(vec![Some((0, 0))], |it| it.positions.clone()),
                children: [0, 1].map(|leg| node.neighbours[leg].map(|(child, _)| child)),
                blocks: blocks.map(|(block, it)| ([it[0], it[1]], (block, it[UP]))).collect(),
                core,
            }
        });
        Self { sizes: layout.sizes.clone(), nodes: nodes.collect() }
    }

    /// About the multiplications of one entry.
    pub fn flops(&self) -> usize {
        let of_node = |node: &Lookup| {
            let rows = if node.children[0].is_some() { 1 } else { node.core.extents[0][0] };
            node.core.values.len() / node.blocks.len() / rows
        };
        self.nodes.iter().map(of_node).sum()
    }

    /// The entry at one position per mode, unless that state is outside the layout.
    pub fn at(&self, state: &[usize]) -> Option<f64> {
        // The vector of each finished node lies in `values`, after the 1 of a leg to nowhere.
        let mut values = Vec::with_capacity(16 * self.nodes.len());
        let mut finished: Vec<(usize, Range<usize>)> = Vec::with_capacity(self.nodes.len());
        values.push(1.0);
        for node in &self.nodes {
            let product =
                node.modes.clone().fold(0, |sum, mode| sum * self.sizes[mode] + state[mode]);
            let (sector, row) = node.positions[product]?;
            let leg = |leg: usize, sector| {
                node.children[leg].map_or((sector, 0..1), |child| finished[child].clone())
            };
            let (first, second) = (leg(0, sector), leg(1, 0));
            let &(block, above) = node.blocks.get(&[first.0, second.0])?;
            let (start, width) = (values.len(), node.core.extents[UP][above]);
            values.resize(start + width, 0.0);
            let (known, sum) = values.split_at_mut(start);
            let mut rows =
                node.core.block(block)[row * second.1.len() * width..].chunks_exact(width);
            for a in &known[first.1] {
                known[second.1.clone()]
                    .iter()
                    .zip(&mut rows)
                    .for_each(|(b, row)| axpy(a * b, row, sum));
            }
            finished.push((above, start..start + width));
        }
        values.last().copied()
    }
}
