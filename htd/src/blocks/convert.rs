//! Between weighted block-sparse tensors and plain HTD vectors on the same tree.

use super::factor::multiply_leg;
use super::layout::{Layout, Node, Site, UP};
use super::tensor::{BlockTensor, Core};
use super::weights::{Role, Weights};
use crate::dense::{Matrix, View, max_abs, product, qr, scale};
use crate::{Htd, NodeKind, Scaled};

impl BlockTensor {
    /// The weighted restriction of a vector to the layout's states.
    pub fn from_htd(layout: &Layout, weights: &Weights, role: Role, vector: &Htd) -> Self {
        let mut tensor = Self::restricted(layout, vector);
        weights.multiply(layout, role.exponent(), &mut tensor);
        let factor = tensor.orthogonalize(layout);
        tensor.scale(layout, factor.value());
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

    /// Makes every basis orthonormal but the root's, and returns the factor taken out.
    pub fn orthogonalize(&mut self, layout: &Layout) -> Scaled {
        let mut factor = Scaled::ONE;
        for (index, node) in layout.nodes.iter().enumerate() {
            let Some((parent, leg)) = node.neighbours[UP] else { continue };
            let split = |matrix: &Matrix| {
                let (basis, coordinates) = qr(matrix.t());
                (basis.t().to_matrix(), coordinates)
            };
            let (bases, mut coordinates): (Vec<_>, Vec<_>) =
                self.cores[index].unfold(node, UP).iter().map(split).unzip();
            let largest = coordinates
                .iter()
                .map(|matrix| max_abs(matrix.data()))
                .fold(f64::MIN_POSITIVE, f64::max);
            coordinates.iter_mut().for_each(|matrix| scale(1.0 / largest, matrix.data_mut()));
            factor = factor * largest;
            self.cores[index] = Core::fold(node, &self.cores[index].extents, UP, &bases);
            self.cores[parent] = self.cores[parent].times(&layout.nodes[parent], leg, &coordinates);
        }
        factor
    }

    /// The doubles of [`to_htd`](Self::to_htd), whose cores hold the zero blocks too.
    pub fn htd_doubles(&self) -> usize {
        self.cores
            .iter()
            .map(|core| {
                core.rank(0) * core.rank(1) * core.rank(UP)
                    + core.rank(0).min(core.rank(1) * core.rank(UP)) * core.rank(0)
            })
            .sum()
    }

    /// The plain vector, which is zero outside the layout's states. Fails if it is not finite.
    pub fn to_htd(
        &self,
        layout: &Layout,
        weights: &Weights,
        role: Role,
    ) -> Result<Htd, crate::Error> {
        let mut plain = self.clone();
        weights.multiply(layout, -role.exponent(), &mut plain);
        let mut cores = vec![Vec::new(); layout.tree.nodes().len()];
        for (node, core) in layout.nodes.iter().zip(plain.cores) {
            if let Some(site) = &node.site {
                list_site(layout, site, &mut cores);
            }
            cores[node.tree_node] = dense_core(node, &core);
        }
        Htd::from_cores(layout.tree.clone(), &layout.sizes, cores)
    }
}

/// The nodes of the dimension tree that make up a site, children first.
fn site_nodes(tree: &crate::DimensionTree, site: &Site) -> Vec<usize> {
    let mut nodes = vec![site.tree_node];
    let mut next = 0;
    while let Some(&node) = nodes.get(next) {
        if let NodeKind::Branch(left, right) = tree.nodes()[node] {
            nodes.extend([left, right]);
        }
        next += 1;
    }
    nodes.sort_unstable();
    nodes
}

/// Gives each node of a site the identity as its basis.
fn list_site(layout: &Layout, site: &Site, cores: &mut [Vec<f64>]) {
    for node in site_nodes(&layout.tree, site) {
        let size = layout.sizes[layout.tree.span(node)].iter().product();
        // The site's own node gets its values instead where it is a leaf node, and may be large.
        if node != site.tree_node || size <= super::layout::FUSED_STATES {
            cores[node] = Matrix::identity(size).into_data();
        }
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

/// The basis of a site's subtree, with a row per product state.
fn site_basis(site: &Site, vector: &Htd) -> Matrix {
    let (tree, mut bases) = (vector.tree(), rustc_hash::FxHashMap::<usize, Matrix>::default());
    for node in site_nodes(tree, site) {
        let (core, rank) = (vector.core(node), vector.rank(node));
        let basis = match tree.nodes()[node] {
            NodeKind::Leaf(_) => Matrix::new(core.len() / rank, rank, core.to_vec()),
            NodeKind::Branch(left, right) => {
                let (left, right) = (&bases[&left], &bases[&right]);
                let half =
                    product(left.view(), View::new(core, left.columns(), right.columns() * rank));
                let mut basis = Matrix::zeros(left.rows() * right.rows(), rank);
                multiply_leg(
                    right.view(),
                    1,
                    1.0,
                    half.data(),
                    [left.rows(), right.columns(), rank],
                    0.0,
                    basis.data_mut(),
                );
                basis
            }
        };
        bases.insert(node, basis);
    }
    bases.remove(&site.tree_node).expect("the last node is the site's")
}

/// A node's core, in which every sector of a bond has the vector's whole basis.
fn restricted_core(node: &Node, vector: &Htd) -> Core {
    let last = vector.rank(node.tree_node);
    let mut whole = match vector.tree().nodes()[node.tree_node] {
        NodeKind::Branch(left, right) if !node.is_leaf() => {
            let (rows, columns, values) =
                (vector.rank(left), vector.rank(right), vector.core(node.tree_node));
            let swapped =
                |a: usize, at: usize| values[(at / last * columns + a) * last + at % last];
            if node.mirrored {
                Matrix::from_fn(columns, rows * last, swapped)
            } else {
                Matrix::new(rows, columns * last, values.to_vec())
            }
        }
        _ => Matrix::identity(last),
    };
    if let Some(site) = &node.site {
        whole = product(site_basis(site, vector).view(), whole.view());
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
