//! Tensors on a layout: one block-sparse core per node.

use std::ops::Range;

use super::layout::{Layout, Node, UP};
use crate::dense::{Matrix, scale};
use crate::legs::{fold, multiply_leg, unfold};

/// The size of each sector on each leg of a core.
pub type Extents = [Vec<usize>; 3];

/// The blocks of one node, each a row-major array with three indices.
#[derive(Clone)]
pub struct Core {
    pub extents: Extents,
    starts: Vec<usize>,
    pub values: Vec<f64>,
}

impl Core {
    pub fn zeros(node: &Node, extents: Extents) -> Self {
        let mut starts = vec![0];
        for block in &node.blocks {
            let size: usize = (0..3).map(|leg| extents[leg][block[leg]]).product();
            starts.push(starts[starts.len() - 1] + size);
        }
        let values = vec![0.0; starts[starts.len() - 1]];
        Self { extents, starts, values }
    }

    /// The extents with one index per sector on every leg but the site.
    pub fn unit_extents(node: &Node) -> Extents {
        let mut extents = node.sectors.map(|sectors| vec![1; sectors]);
        if let Some(site) = &node.site {
            extents[0] = site.sectors.iter().map(Vec::len).collect();
        }
        extents
    }

    pub fn shape(&self, node: &Node, block: usize) -> [usize; 3] {
        [0, 1, 2].map(|leg| self.extents[leg][node.blocks[block][leg]])
    }

    pub fn range(&self, block: usize) -> Range<usize> {
        self.starts[block]..self.starts[block + 1]
    }

    pub fn block(&self, block: usize) -> &[f64] {
        &self.values[self.range(block)]
    }

    pub fn block_mut(&mut self, block: usize) -> &mut [f64] {
        let range = self.range(block);
        &mut self.values[range]
    }

    /// The size of a leg, over all its sectors.
    pub fn rank(&self, leg: usize) -> usize {
        self.extents[leg].iter().sum()
    }

    /// The size of the largest sector of a bond, which decides the work per entry.
    pub fn widest_sector(&self) -> usize {
        self.extents[1..].iter().flatten().max().copied().unwrap_or(1)
    }

    /// One matrix per sector of a leg, with a row for each index of the leg.
    pub fn unfold(&self, node: &Node, leg: usize) -> Vec<Matrix> {
        let (widths, columns) = unfolded_columns(node, &self.extents, leg);
        let rows = &self.extents[leg];
        let mut matrices: Vec<_> =
            rows.iter().zip(widths).map(|(&r, w)| Matrix::zeros(r, w)).collect();
        for (block, first) in columns.into_iter().enumerate() {
            let matrix = matrices[node.blocks[block][leg]].view_mut();
            unfold(self.block(block), self.shape(node, block), leg, matrix, first);
        }
        matrices
    }

    /// The core that unfolds to `matrices`, with the other legs as in `extents`.
    pub fn fold(node: &Node, extents: &Extents, leg: usize, matrices: &[Matrix]) -> Self {
        let mut extents = extents.clone();
        extents[leg] = matrices.iter().map(Matrix::rows).collect();
        let (_, columns) = unfolded_columns(node, &extents, leg);
        let mut core = Self::zeros(node, extents);
        for (block, first) in columns.into_iter().enumerate() {
            let (matrix, shape) = (&matrices[node.blocks[block][leg]], core.shape(node, block));
            fold(core.block_mut(block), shape, leg, matrix.view(), first);
        }
        core
    }

    /// Multiplies a leg by one matrix per sector.
    pub fn times(&self, node: &Node, leg: usize, matrices: &[Matrix]) -> Self {
        let mut extents = self.extents.clone();
        extents[leg] = matrices.iter().map(Matrix::rows).collect();
        let mut product = Self::zeros(node, extents);
        for (block, sectors) in node.blocks.iter().enumerate() {
            let (matrix, shape) = (matrices[sectors[leg]].view(), self.shape(node, block));
            multiply_leg(matrix, leg, 1.0, self.block(block), shape, 0.0, product.block_mut(block));
        }
        product
    }
}

/// The width of each sector's unfolding, and each block's first column in it.
pub fn unfolded_columns(node: &Node, extents: &Extents, leg: usize) -> (Vec<usize>, Vec<usize>) {
    let mut widths = vec![0; node.sectors[leg]];
    let place = |block: &[usize; 3]| {
        let others = (0..3).filter(|&other| other != leg);
        let width: usize = others.map(|other| extents[other][block[other]]).product();
        widths[block[leg]] += width;
        widths[block[leg]] - width
    };
    let columns = node.blocks.iter().map(place).collect();
    (widths, columns)
}

/// A vector over the states of a layout.
#[derive(Clone)]
pub struct BlockTensor {
    pub cores: Vec<Core>,
}

impl BlockTensor {
    pub fn doubles(&self) -> usize {
        self.cores.iter().map(|core| core.values.len()).sum()
    }

    pub fn max_rank(&self) -> usize {
        self.cores.iter().map(|core| core.rank(UP)).max().unwrap_or(1)
    }

    pub fn scale(&mut self, layout: &Layout, factor: f64) {
        scale(factor, &mut self.cores[layout.root()].values);
    }
}
