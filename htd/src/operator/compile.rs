//! Exact compilation of Kronecker terms to a tree operator.
//!
//! Nodes are visited from the leaves up. At each, a term is an edge between its part inside the
//! subtree and its part outside, and the node gets one matrix per vertex of a minimum cover: an
//! inside part itself, or the sum of the inside parts that share an outside part, whose terms
//! then merge. Only terms with a factor below the node are touched. On a chain this is the method of
//! Ren, Li, Jiang and Shuai, "A general automatic method for optimal construction of matrix product
//! operators using bipartite graph theory", 2020.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::cover::covered_insides;
use super::node::{Coupling, Node, coalesced};
use crate::vector::check_sizes;
use crate::{DimensionTree, Error, KroneckerTerm, NodeKind, Sparse};

/// A term's part below a node: a factor of a leaf, or a matrix of each child.
type Inside = (usize, usize);

type Bundles = FxHashMap<Inside, Vec<(Inside, f64)>>;

/// Ratios of coefficients are equal if they round to the same multiple of so many last places.
const LAST_BITS: u64 = 16;

struct Term {
    coefficient: f64,
    /// The sum of the fingerprints of the parts that the term consists of by now.
    fingerprint: u128,
    merged: bool,
}

/// Names a part of a term by 128 mixed bits, so that outside parts compare in constant time.
fn fingerprint(node: usize, part: usize) -> u128 {
    let half = |salt: u8| {
        let mut hasher = DefaultHasher::new();
        (salt, node, part).hash(&mut hasher);
        u128::from(hasher.finish())
    };
    half(0) << 64 | half(1)
}

/// The distinct factors of one mode. Number 0 is the identity.
struct Factors {
    list: Vec<Sparse>,
    prints: Vec<u128>,
    by_content: FxHashMap<Vec<(usize, usize, u64)>, usize>,
    by_address: FxHashMap<*const Sparse, usize>,
    /// The `(term, factor)` pairs.
    uses: Vec<(usize, usize)>,
}

impl Factors {
    fn new(size: usize) -> Self {
        let (by_content, by_address) = Default::default();
        let list = vec![Sparse::identity(size)];
        Self { list, prints: vec![0], by_content, by_address, uses: Vec::new() }
    }

    fn number(&mut self, mode: usize, factor: &Arc<Sparse>) -> Result<usize, Error> {
        if let Some(&number) = self.by_address.get(&Arc::as_ptr(factor)) {
            return Ok(number);
        }
        let shape = (factor.rows(), factor.columns());
        let expected = (self.list.get(1).map_or(shape.0.max(1), Sparse::rows), self.list[0].rows());
        if shape != expected {
            let cause =
                format!("a factor of mode {mode} has the shape {shape:?}, not {expected:?}");
            return Err(Error::Shape(cause));
        }
        if factor.entries().any(|(_, _, value)| !value.is_finite()) {
            return Err(Error::NotFinite);
        }
        let content = factor.entries().map(|(i, j, value)| (i, j, value.to_bits())).collect();
        let number = *self.by_content.entry(content).or_insert(self.list.len());
        if number == self.list.len() {
            self.list.push(Sparse::clone(factor));
            self.prints.push(fingerprint(usize::MAX - mode, number));
        }
        self.by_address.insert(Arc::as_ptr(factor), number);
        Ok(number)
    }

    fn rows(&self) -> usize {
        self.list.get(1).unwrap_or(&self.list[0]).rows()
    }

    fn sum(&self, summands: &[(Inside, f64)]) -> Sparse {
        let entries = summands.iter().flat_map(|&((factor, _), coefficient)| {
            self.list[factor].entries().map(move |(i, j, value)| (i, j, coefficient * value))
        });
        Sparse::from_entries(self.rows(), self.list[0].columns(), entries)
    }
}

/// What the parent of a compiled node needs.
#[derive(Default)]
struct Compiled {
    /// The `(term, matrix)` pairs of the terms with a factor below the node.
    uses: Vec<(usize, usize)>,
    prints: Vec<u128>,
}

struct Compiler {
    terms: Vec<Term>,
    unmerged: usize,
}

pub(super) fn compile(
    tree: &DimensionTree,
    sizes: &[usize],
    given: &[KroneckerTerm],
) -> Result<Vec<Node>, Error> {
    check_sizes(tree, sizes)?;
    let mut factors: Vec<Factors> = sizes.iter().map(|&size| Factors::new(size)).collect();
    let mut compiler = Compiler::new(given, &mut factors)?;
    let mut compiled: Vec<Compiled> = Vec::with_capacity(tree.nodes().len());
    let mut nodes = Vec::with_capacity(tree.nodes().len());
    let mut insides: Vec<Option<Inside>> = vec![None; given.len()];
    for (node, &kind) in tree.nodes().iter().enumerate() {
        let children = match kind {
            NodeKind::Leaf(mode) => {
                let Factors { uses, prints, .. } = &mut factors[mode];
                let uses = std::mem::take(uses);
                [Compiled { uses, prints: std::mem::take(prints) }, Compiled::default()]
            }
            NodeKind::Branch(left, right) => {
                [left, right].map(|n| std::mem::take(&mut compiled[n]))
            }
        };
        let mut active = compiler.detach(&children, &mut insides);
        let mut has_identity = active.len() < compiler.unmerged;
        let sums = if node == tree.root() {
            has_identity = false;
            active.iter().for_each(|&(term, inside)| insides[term] = Some(inside));
            let terms = compiler.terms.iter().zip(&insides).filter(|(term, _)| !term.merged);
            vec![terms.map(|(term, inside)| (inside.unwrap_or((0, 0)), term.coefficient)).collect()]
        } else {
            active.sort_unstable();
            let (sums, result) = compiler.cover(node, &active, has_identity);
            compiled.push(result);
            sums
        };
        let mut result = Node { rank: sums.len(), has_identity, ..Node::default() };
        match kind {
            NodeKind::Leaf(mode) => {
                result.matrices = sums.iter().map(|sum| factors[mode].sum(sum)).collect();
            }
            NodeKind::Branch(..) => result.couplings = couplings(&sums),
        }
        nodes.push(result);
    }
    Ok(nodes)
}

impl Compiler {
    fn new(given: &[KroneckerTerm], factors: &mut [Factors]) -> Result<Self, Error> {
        let mut terms = Vec::with_capacity(given.len());
        for (index, term) in given.iter().enumerate() {
            let coefficient = term.coefficient();
            if !coefficient.is_finite() {
                return Err(Error::NotFinite);
            }
            let (mut fingerprint, mut is_zero) = (0u128, coefficient == 0.0);
            for (mode, factor) in term.factors() {
                let modes = factors.len();
                let beyond = || Error::Shape(format!("a factor of mode {mode}, in {modes} modes"));
                let known = factors.get_mut(*mode).ok_or_else(beyond)?;
                let number = known.number(*mode, factor)?;
                known.uses.push((index, number));
                fingerprint = fingerprint.wrapping_add(known.prints[number]);
                is_zero |= factor.nonzeros() == 0;
            }
            terms.push(Term { coefficient, fingerprint, merged: is_zero });
        }
        let lacking = |f: &Factors| f.rows() != f.list[0].rows() && f.uses.len() < given.len();
        if let Some(mode) = factors.iter().position(lacking) {
            return Err(Error::Shape(format!(
                "a term has no factor for the rectangular mode {mode}"
            )));
        }
        Ok(Self { unmerged: terms.iter().filter(|term| !term.merged).count(), terms })
    }

    /// Lists the terms that use the children, and leaves the fingerprints of their outside parts.
    fn detach(
        &mut self,
        children: &[Compiled; 2],
        insides: &mut [Option<Inside>],
    ) -> Vec<(usize, Inside)> {
        let mut active = Vec::new();
        for (side, child) in children.iter().enumerate() {
            for &(index, part) in &child.uses {
                let term = &mut self.terms[index];
                if term.merged {
                    continue;
                }
                term.fingerprint = term.fingerprint.wrapping_sub(child.prints[part]);
                let inside = insides[index].get_or_insert_with(|| {
                    active.push(index);
                    (0, 0)
                });
                *(if side == 0 { &mut inside.0 } else { &mut inside.1 }) = part;
            }
        }
        active.into_iter().filter_map(|term| Some((term, insides[term].take()?))).collect()
    }

    /// Lets one inside part stand for all whose terms are in proportion to its own, as they are
    /// where every component meets every other. Gives the terms that remain, and for each of their
    /// inside parts the weighted sum that it now stands for.
    fn bundle(&mut self, active: &[(usize, Inside)]) -> (Vec<(usize, Inside)>, Bundles) {
        let mut sorted = active.to_vec();
        sorted.sort_by_key(|&(term, inside)| (inside, self.terms[term].fingerprint));
        let (mut leaders, mut bundles) = (FxHashMap::default(), Bundles::default());
        for row in sorted.chunk_by(|a, b| a.1 == b.1) {
            let (first, inside) = (self.terms[row[0].0].coefficient, row[0].1);
            let entry = |&(term, _): &(usize, Inside)| {
                let Term { coefficient, fingerprint, .. } = self.terms[term];
                (fingerprint, ((coefficient / first).to_bits() + LAST_BITS / 2) / LAST_BITS)
            };
            let shape: Vec<_> = row.iter().map(entry).collect();
            let (leader, unit) = *leaders.entry(shape).or_insert((inside, first));
            if leader != inside && row.len() > 1 && (first / unit).is_normal() {
                bundles.entry(leader).or_default().push((inside, first / unit));
                row.iter().for_each(|&(term, _)| self.terms[term].merged = true);
                self.unmerged -= row.len();
            } else {
                bundles.insert(inside, vec![(inside, 1.0)]);
            }
        }
        (active.iter().copied().filter(|&(term, _)| !self.terms[term].merged).collect(), bundles)
    }

    /// Chooses the matrices of a node, each a weighted sum of inside parts.
    fn cover(
        &mut self,
        node: usize,
        active: &[(usize, Inside)],
        has_identity: bool,
    ) -> (Vec<Vec<(Inside, f64)>>, Compiled) {
        let (active, bundles) = self.bundle(active);
        let (inside_ends, insides) = numbered(active.iter().map(|&(_, inside)| inside));
        let (outside_ends, outsides) =
            numbered(active.iter().map(|&(term, _)| self.terms[term].fingerprint));
        let mut neighbours = vec![Vec::new(); outsides];
        inside_ends.iter().zip(&outside_ends).for_each(|(&i, &o)| neighbours[o].push(i));
        let covered = covered_insides(insides, &neighbours);

        let mut sums = if has_identity { vec![vec![((0, 0), 1.0)]] } else { Vec::new() };
        let mut matrix_of = vec![None; insides + outsides];
        let mut uses = Vec::with_capacity(active.len());
        for (edge, &(index, inside)) in active.iter().enumerate() {
            let is_kept = covered[inside_ends[edge]];
            let vertex = if is_kept { inside_ends[edge] } else { insides + outside_ends[edge] };
            let is_new = matrix_of[vertex].is_none();
            let matrix = *matrix_of[vertex].get_or_insert(sums.len());
            let term = &mut self.terms[index];
            let weight = if is_kept { 1.0 } else { std::mem::replace(&mut term.coefficient, 1.0) };
            let parts = bundles[&inside].iter().map(|&(part, factor)| (part, weight * factor));
            if is_new {
                sums.push(parts.collect());
            } else if !is_kept {
                sums[matrix].extend(parts);
                term.merged = true;
                self.unmerged -= 1;
                continue;
            }
            uses.push((index, matrix));
        }
        if sums.is_empty() {
            sums.push(Vec::new());
        }
        let prints: Vec<u128> = (0..sums.len()).map(|matrix| fingerprint(node, matrix)).collect();
        for &(index, matrix) in &uses {
            let term = &mut self.terms[index];
            term.fingerprint = term.fingerprint.wrapping_add(prints[matrix]);
        }
        (sums, Compiled { uses, prints })
    }
}

/// Numbers equal keys alike, and counts the distinct ones.
fn numbered<K: Hash + Eq>(keys: impl Iterator<Item = K>) -> (Vec<usize>, usize) {
    let mut seen = FxHashMap::default();
    let number = |key| {
        let next = seen.len();
        *seen.entry(key).or_insert(next)
    };
    (keys.map(number).collect(), seen.len())
}

fn couplings(sums: &[Vec<(Inside, f64)>]) -> Vec<Coupling> {
    let of_parent = sums.iter().enumerate().flat_map(|(parent, sum)| {
        sum.iter().map(move |&((left, right), coefficient)| Coupling {
            left,
            right,
            parent,
            coefficient,
        })
    });
    coalesced(of_parent.collect())
}
