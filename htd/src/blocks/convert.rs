//! Between weighted block-sparse tensors and plain HTD vectors on the same tree.

use super::layout::{FUSED_STATES, Layout, Node, UP};
use super::tensor::{BlockTensor, Core};
use super::weights::{Role, Weights};
use crate::cores::{Ranged, by_left, by_right};
use crate::dense::{Matrix, product, scale};
use crate::{Error, Htd, Scaled};

impl BlockTensor {
    /// The weighted restriction of a vector to the layout's states.
    pub fn from_htd(layout: &Layout, weights: &Weights, role: Role, vector: &Htd) -> Self {
        let mut tensor = Self::restricted(layout, vector);
        weights.multiply(layout, role.exponent(), &mut tensor);
        tensor.orthogonalize(layout);
        tensor
    }

    /// The plain restriction of a vector, with its scale spread evenly over the cores.
    pub fn restricted(layout: &Layout, vector: &Htd) -> Self {
        let mut cores: Vec<_> =
            layout.nodes.iter().map(|node| restricted_core(node, vector)).collect();
        let share = |nodes: usize| vector.exponent() * nodes as i64 / layout.nodes.len() as i64;
        for (index, core) in cores.iter_mut().enumerate() {
            scale(Scaled::new(1.0, share(index + 1) - share(index)).value(), &mut core.values);
        }
        Self { cores }
    }

    /// The doubles of [`to_htd`](Self::to_htd), whose cores hold the zero blocks too.
    pub fn htd_doubles(&self) -> usize {
        let of_core = |core: &Core| {
            let (first, others) = (core.rank(0), core.rank(1) * core.rank(UP));
            first * (others + first.min(others))
        };
        self.cores.iter().map(of_core).sum()
    }

    /// The plain vector, which is zero outside the layout's states. Fails if it is not finite.
    pub fn to_htd(&self, layout: &Layout, weights: &Weights, role: Role) -> Result<Htd, Error> {
        let mut plain = self.clone();
        weights.multiply(layout, -role.exponent(), &mut plain);
        let mut cores = vec![Vec::new(); layout.tree.nodes().len()];
        for (node, core) in layout.nodes.iter().zip(plain.cores) {
            // The nodes of a site list their states, but for a large leaf, which gets its basis below.
            for below in node.site.iter().flat_map(|site| layout.tree.subtree(site.tree_node)) {
                let size = layout.sizes[layout.tree.span(below)].iter().product();
                if size <= FUSED_STATES {
                    cores[below] = Matrix::identity(size).into_data();
                }
            }
            cores[node.tree_node] = dense_core(node, &core);
        }
        Htd::from_cores(layout.tree.clone(), &layout.sizes, cores)
    }
}

/// A node's core with all its sectors side by side, in the dimension tree's order of children.
fn dense_core(node: &Node, core: &Core) -> Vec<f64> {
    let positions = [0, 1, 2].map(|leg| match &node.site {
        Some(site) if leg == 0 => site.sectors.clone(),
        _ => {
            let span = |first: &mut usize, &extent: &usize| {
                *first += extent;
                Some((*first - extent..*first).collect::<Vec<_>>())
            };
            core.extents[leg].iter().scan(0, span).collect()
        }
    });
    let first = node.site.as_ref().map_or(core.rank(0), |site| site.positions.len());
    let (second, last) = (core.rank(1), core.rank(UP));
    let mut dense = vec![0.0; first * second * last];
    for (block, sectors) in node.blocks.iter().enumerate() {
        let above = &positions[UP][sectors[UP]];
        let mut rows = core.block(block).chunks_exact(above.len());
        for &a in &positions[0][sectors[0]] {
            for (&b, values) in positions[1][sectors[1]].iter().zip(&mut rows) {
                let row = if node.mirrored { b * first + a } else { a * second + b };
                dense[row * last + above[0]..][..above.len()].copy_from_slice(values);
            }
        }
    }
    dense
}

/// A node's core, in which every sector of a bond has the vector's whole basis.
fn restricted_core(node: &Node, vector: &Htd) -> Core {
    let last = vector.rank(node.tree_node);
    let own = &vector.cores[node.tree_node];
    let mut whole = match vector.tree().children(node.tree_node).filter(|_| !node.is_leaf()) {
        Some([_, right]) if node.mirrored => by_right(own, vector.rank(right)),
        Some([left, _]) => by_left(own, vector.rank(left)).to_matrix(),
        None => Matrix::identity(last),
    };
    if let Some(site) = &node.site {
        let Ranged { matrix, exponent } = vector.listed_basis(site.tree_node);
        whole = product(matrix.view(), whole.view());
        scale(Scaled::new(1.0, exponent).value(), whole.data_mut());
    }
    let mut extents = Core::unit_extents(node);
    for (leg, size) in [whole.rows(), whole.columns() / last, last].into_iter().enumerate() {
        if !node.is_site(leg) {
            extents[leg].fill(size);
        }
    }
    let mut core = Core::zeros(node, extents);
    for (block, sectors) in node.blocks.iter().enumerate() {
        for (at, slice) in core.block_mut(block).chunks_exact_mut(whole.columns()).enumerate() {
            slice.copy_from_slice(
                whole.row(node.site.as_ref().map_or(at, |site| site.sectors[sectors[0]][at])),
            );
        }
    }
    core
}
