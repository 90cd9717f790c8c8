//! The Cartesian blocks that compact vectors are stored by, and the generator between them.

use std::sync::Arc;

use num_traits::ToPrimitive;
use rustc_hash::FxHashMap;
use tuckov_htd::{
    DimensionTree, Error, Htd, KroneckerTerm, NodeKind, Scaled, Sparse, TreeOperator,
};

use crate::Generator;

/// With more blocks than this, one vector on the product space is the quicker.
const MOST_BLOCKS: usize = 64;
/// The most factors that are looked at to find the terms between all pairs of blocks.
const MOST_FACTORS: usize = 50_000_000;

/// Few blocks are kept apart, which keeps sizes and ranks small. Where they are too many, there is
/// one block, the product space, and an indicator that tells the states from the rest.
pub(super) struct Blocks {
    pub tree: Arc<DimensionTree>,
    sizes: Vec<usize>,
    /// For each block and component, the local states.
    locals: Vec<Vec<Vec<u32>>>,
    /// The transposed generator within each block.
    pub within: Vec<TreeOperator>,
    /// For each block, the other blocks that lead to it and the transposed generator from them.
    pub inflows: Vec<Vec<(usize, TreeOperator)>>,
    pub indicator: Option<TreeOperator>,
}

impl Blocks {
    pub fn new(generator: &Generator, tree: &Arc<DimensionTree>) -> Result<Self, Error> {
        let (sizes, states, terms) =
            (generator.sizes(), generator.states(), generator.transposed_terms());
        crate::chain::on_tree::check_order(tree, sizes)?;
        let is_few = |&count: &usize| {
            count <= MOST_BLOCKS && count * count * terms.len() * sizes.len() <= MOST_FACTORS
        };
        let is_listed =
            !states.is_product() && states.block_count().to_usize().is_some_and(|n| is_few(&n));
        let whole = || sizes.iter().map(|&size| (0..size as u32).collect()).collect();
        let mut blocks = Self {
            tree: Arc::clone(tree),
            sizes: sizes.to_vec(),
            locals: if is_listed { states.blocks().collect() } else { vec![whole()] },
            within: Vec::new(),
            inflows: Vec::new(),
            indicator: None,
        };
        if is_listed {
            blocks.split(&terms)?;
        } else {
            blocks.within.push(TreeOperator::new(Arc::clone(tree), sizes, &terms)?);
            blocks.inflows.push(Vec::new());
            let indicator =
                (!states.is_product()).then(|| states.indicator().to_operator(tree, sizes));
            blocks.indicator = indicator.transpose()?;
        }
        Ok(blocks)
    }

    pub fn count(&self) -> usize {
        self.locals.len()
    }

    fn split(&mut self, terms: &[KroneckerTerm]) -> Result<(), Error> {
        let identities: Vec<Sparse> =
            self.sizes.iter().map(|&size| Sparse::identity(size)).collect();
        for (target, rows) in self.locals.iter().enumerate() {
            let mut inflows = Vec::new();
            for (source, columns) in self.locals.iter().enumerate() {
                let mut known = FxHashMap::default();
                let restrict = |term: &KroneckerTerm| {
                    let factor = |mode: usize| {
                        let whole = term.factor(mode).map_or(&identities[mode], |factor| factor);
                        let part = known.entry((mode, std::ptr::from_ref(whole)));
                        let part = part.or_insert_with(|| {
                            Arc::new(submatrix(whole, &rows[mode], &columns[mode]))
                        });
                        (part.nonzeros() > 0).then(|| (mode, Arc::clone(part)))
                    };
                    let factors: Option<Vec<_>> = (0..rows.len()).map(factor).collect();
                    Some(KroneckerTerm::new(term.coefficient(), factors?))
                };
                let terms: Vec<_> = terms.iter().filter_map(restrict).collect();
                let sizes: Vec<usize> = columns.iter().map(Vec::len).collect();
                let compile = || TreeOperator::new(Arc::clone(&self.tree), &sizes, &terms);
                if source == target {
                    self.within.push(compile()?);
                } else if !terms.is_empty() {
                    inflows.push((source, compile()?));
                }
            }
            self.inflows.push(inflows);
        }
        Ok(())
    }

    /// The entries of a vector on the product space that lie in a block.
    pub fn restrict(&self, block: usize, x: &Htd) -> Result<Htd, Error> {
        if x.sizes() != self.sizes {
            return Err(Error::Shape("the vector belongs to another model".into()));
        }
        let locals = &self.locals[block];
        with_leaves(x, &locals.iter().map(Vec::len).collect::<Vec<_>>(), |mode, basis, rank| {
            locals[mode]
                .iter()
                .flat_map(|&state| &basis[state as usize * rank..][..rank])
                .copied()
                .collect()
        })
    }

    /// A block's vector on the product space, with zeros elsewhere.
    pub fn embed(&self, block: usize, x: &Htd) -> Result<Htd, Error> {
        with_leaves(x, &self.sizes, |mode, basis, rank| {
            let mut whole = vec![0.0; self.sizes[mode] * rank];
            for (&state, row) in self.locals[block][mode].iter().zip(basis.chunks_exact(rank)) {
                whole[state as usize * rank..][..rank].copy_from_slice(row);
            }
            whole
        })
    }
}

/// The given rows and columns of a matrix. The columns are sorted.
fn submatrix(matrix: &Sparse, rows: &[u32], columns: &[u32]) -> Sparse {
    let entries = rows.iter().enumerate().flat_map(|(i, &row)| {
        let (indices, values) = matrix.row(row as usize);
        let entry = move |(column, &value)| Some((i, columns.binary_search(column).ok()?, value));
        indices.iter().zip(values).filter_map(entry)
    });
    Sparse::from_entries(rows.len(), columns.len(), entries)
}

/// The vector with each leaf replaced by `leaf(mode, basis, rank)`.
fn with_leaves(
    x: &Htd,
    sizes: &[usize],
    leaf: impl Fn(usize, &[f64], usize) -> Vec<f64>,
) -> Result<Htd, Error> {
    let core = |(node, kind): (usize, &NodeKind)| match *kind {
        NodeKind::Leaf(mode) => leaf(mode, x.core(node), x.rank(node)),
        NodeKind::Branch(..) => x.core(node).to_vec(),
    };
    let cores = x.tree().nodes().iter().enumerate().map(core).collect();
    Ok(Htd::from_cores(Arc::clone(x.tree()), sizes, cores)?.scaled(Scaled::new(1.0, x.exponent())))
}
