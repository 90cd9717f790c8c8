//! The preconditioner of the local systems.
//!
//! The basis of each bond is rotated so that the operator's mean action on that bond is nearly
//! diagonal. What couples different indices of the bonds is then dropped, which leaves one sparse
//! system on the site's states for each pair of them. Those are solved exactly.

use std::borrow::Cow;

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use tuckov_htd::Error;
use tuckov_htd::blocks::{Channel, Core, Factor, LocalOperator, Node, NodeOperator, UP};
use tuckov_htd::dense::{Matrix, axpy, max_abs, product, symmetric_eigen};

use super::batched_lu::Pattern;

/// Entries per row of the factors on a site that is a leg of a large core, and on a leaf node.
const FILL: [usize; 2] = [16, 300];

/// Factors of so many entries are worth a second thread, and so are bases of this rank.
const SHARED: (usize, usize) = (200_000, 48);

/// The pattern of the systems of each sector of a node's site.
pub(super) fn site_patterns(node: &Node, operator: &NodeOperator) -> Vec<Pattern> {
    let Some(site) = &node.site else { return Vec::new() };
    let mut entries = vec![Vec::new(); site.sectors.len()];
    for (factor, channel) in operator.site.iter().zip(&operator.wiring.channels[0]) {
        if channel.from == channel.to {
            factor.for_each(site.sectors[channel.from].len(), |i, j, _| {
                entries[channel.from].push((i, j))
            });
        }
    }
    let fill = FILL[usize::from(node.is_leaf())];
    let pattern = |(states, entries): (&Vec<usize>, _)| Pattern::new(states.len(), entries, fill);
    site.sectors.iter().zip(entries).map(pattern).collect()
}

/// New orthonormal bases of a node's bonds, in rows, and the operator's factors in them.
pub(super) struct Rotation {
    legs: [Option<(Vec<Matrix>, Vec<Factor>)>; 3],
}

impl Rotation {
    pub fn new(around: &LocalOperator) -> Result<Self, Error> {
        let means = [0, 1, 2].map(|leg| mean_diagonals(around, leg));
        let rotate = |leg: usize| -> Result<_, Error> {
            let rotation = around.node.neighbours[leg].map(|_| {
                let actions = mean_actions(around, leg, &means);
                let bases = actions.iter().map(eigenbasis).collect::<Result<Vec<_>, _>>()?;
                let factors = around.channels(leg).map(|(it, c)| rotated(it, c, &bases)).collect();
                Ok((bases, factors))
            });
            rotation.transpose()
        };
        let (second, last) = match around.extents[UP].iter().any(|&rank| rank >= SHARED.1) {
            true => rayon::join(|| rotate(1), || rotate(UP)),
            false => (rotate(1), rotate(UP)),
        };
        Ok(Self { legs: [rotate(0)?, second?, last?] })
    }

    /// The operator in the new bases.
    pub fn operator<'a>(&'a self, around: &LocalOperator<'a>) -> LocalOperator<'a> {
        let mut rotated = around.clone();
        for (factors, leg) in rotated.factors.iter_mut().zip(&self.legs) {
            if let Some((_, own)) = leg {
                *factors = own;
            }
        }
        rotated
    }

    /// A core in the new bases.
    pub fn forward(&self, node: &Node, core: Core) -> Core {
        self.bases().fold(core, |core, (leg, bases)| core.times(node, leg, bases))
    }

    /// A core in the old bases again.
    pub fn back(&self, node: &Node, core: Core) -> Core {
        self.bases().fold(core, |core, (leg, bases)| {
            let inverses: Vec<_> = bases.iter().map(|basis| basis.t().to_matrix()).collect();
            core.times(node, leg, &inverses)
        })
    }

    fn bases(&self) -> impl Iterator<Item = (usize, &Vec<Matrix>)> {
        (0..3).filter_map(|leg| Some((leg, &self.legs[leg].as_ref()?.0)))
    }
}

/// For each channel of a leg within one sector, the mean of its factor's diagonal.
fn mean_diagonals(around: &LocalOperator, leg: usize) -> Vec<f64> {
    let mean = |(factor, channel): (&Factor, &Channel)| {
        let size = around.extents[leg][channel.from];
        let diagonal = if channel.from == channel.to { factor.diagonal(size) } else { Vec::new() };
        diagonal.iter().sum::<f64>() / size as f64
    };
    around.channels(leg).map(mean).collect()
}

/// For each sector of a bond, the operator there with the other legs replaced by their means.
fn mean_actions(around: &LocalOperator, leg: usize, means: &[Vec<f64>; 3]) -> Vec<Matrix> {
    let mut shares = vec![0.0; means[leg].len()];
    for (link, coefficient) in around.operator.links().filter(|(link, _)| link.from == link.to) {
        let others = (0..3).filter(|&other| other != leg).map(|o| means[o][link.channels[o]]);
        shares[link.channels[leg]] += coefficient * others.product::<f64>();
    }
    let mut actions: Vec<_> = around.extents[leg].iter().map(|&n| Matrix::zeros(n, n)).collect();
    for ((factor, channel), share) in around.channels(leg).zip(shares) {
        if let (Factor::Dense(matrix), true) = (factor, channel.from == channel.to) {
            axpy(share, matrix.data(), actions[channel.from].data_mut());
        }
    }
    actions
}

fn rotated(factor: &Factor, channel: &Channel, bases: &[Matrix]) -> Factor {
    let (to, from) = (&bases[channel.to], &bases[channel.from]);
    let half = match factor {
        Factor::Dense(matrix) => product(to.view(), matrix.view()),
        Factor::Scalar(value) if channel.from != channel.to && to.rows() > 1 => {
            Matrix::from_fn(to.rows(), to.rows(), |i, j| value * to[(i, j)])
        }
        other => return other.clone(),
    };
    Factor::Dense(product(half.view(), from.t()))
}

/// The eigenvectors of the symmetric part, in rows.
fn eigenbasis(matrix: &Matrix) -> Result<Matrix, Error> {
    let size = matrix.rows();
    if size == 1 {
        return Ok(Matrix::identity(1));
    }
    let symmetric = Matrix::from_fn(size, size, |i, j| matrix.row(i)[j] + matrix.row(j)[i]);
    Ok(symmetric_eigen(symmetric.view())?.1.t().to_matrix())
}

/// The factored systems of every block.
pub(super) struct BlockJacobi<'a> {
    node: &'a Node,
    /// Those of the site, or diagonal ones where leg 0 is a bond.
    patterns: Cow<'a, [Pattern]>,
    factors: Vec<Vec<f64>>,
    is_shared: bool,
}

impl<'a> BlockJacobi<'a> {
    /// The doubles that the factors take, for a core of this shape.
    pub fn doubles(node: &Node, site: &[Pattern], core: &Core) -> usize {
        let of_block = |(block, sectors): (usize, &[usize; 3])| {
            let [slices, middle, last] = core.shape(node, block);
            site.get(sectors[0]).map_or(slices, Pattern::entries) * middle * last
        };
        node.blocks.iter().enumerate().map(of_block).sum()
    }

    pub fn new(around: &LocalOperator<'a>, site: &'a [Pattern]) -> Self {
        let (node, extents) = (around.node, &around.extents);
        let diagonals = || extents[0].iter().map(|&size| Pattern::diagonal(size)).collect();
        let patterns = if site.is_empty() { diagonals() } else { Cow::Borrowed(site) };
        // By block and channel of leg 0: the sum of the products of the other legs' diagonals.
        let mut batches: FxHashMap<(usize, usize), Vec<f64>> = FxHashMap::default();
        for (link, coefficient) in around.operator.links().filter(|(link, _)| link.from == link.to)
        {
            let sectors = node.blocks[link.from];
            let [middle, last] = [1, 2].map(|leg| {
                around.factors[leg][link.channels[leg]].diagonal(extents[leg][sectors[leg]])
            });
            let zeros = || vec![0.0; middle.len() * last.len()];
            let batch = batches.entry((link.from, link.channels[0])).or_insert_with(zeros);
            for (row, value) in batch.chunks_exact_mut(last.len()).zip(middle) {
                axpy(coefficient * value, &last, row);
            }
        }
        let zeros = |c: &[usize; 3]| {
            vec![0.0; patterns[c[0]].entries() * extents[1][c[1]] * extents[2][c[2]]]
        };
        let mut factors: Vec<_> = node.blocks.iter().map(zeros).collect();
        for ((block, channel), batch) in batches {
            let sector = node.blocks[block][0];
            around.factors[0][channel].for_each(extents[0][sector], |row, column, value| {
                if let Some(entry) = patterns[sector].find(row, column) {
                    axpy(value, &batch, &mut factors[block][entry * batch.len()..][..batch.len()]);
                }
            });
        }
        let largest =
            factors.iter().map(|values| max_abs(values)).fold(f64::MIN_POSITIVE, f64::max);
        let factor = |(values, sectors): (&mut Vec<f64>, &[usize; 3])| {
            patterns[sectors[0]].factor(values, 1e-14 * largest);
        };
        let is_shared = factors.iter().map(Vec::len).sum::<usize>() >= SHARED.0
            && factors.len() > 1
            && rayon::current_num_threads() > 1;
        match is_shared {
            true => factors.par_iter_mut().zip(&node.blocks).for_each(factor),
            false => factors.iter_mut().zip(&node.blocks).for_each(factor),
        }
        Self { node, patterns, factors, is_shared }
    }

    /// Applies the inverse to values in the shape of `core`.
    pub fn solve(&self, core: &Core, mut values: &mut [f64]) {
        let blocks = (0..self.factors.len()).map(|block| {
            (block, values.split_off_mut(..core.range(block).len()).expect("blocks fill a core"))
        });
        let solve = |(block, values): (usize, &mut [f64])| {
            self.patterns[self.node.blocks[block][0]].solve(&self.factors[block], values);
        };
        match self.is_shared {
            true => blocks.collect::<Vec<_>>().into_par_iter().for_each(solve),
            false => blocks.for_each(solve),
        }
    }
}
