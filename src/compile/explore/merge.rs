//! Makes the Kronecker terms few, and lets them share their factors.

use std::hash::BuildHasher;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};
use tuckov_htd::{KroneckerTerm, Sparse};
use tuckov_solvers::{Monitor, Status};

use super::actions::Catalog;

/// The `(from, to, vanishing state on the way, bits of the weight)` entries of a local matrix.
pub type Entries = Rc<[(u32, u32, u32, u64)]>;

/// A Kronecker term with its factors as `(level, number)`.
#[derive(Clone)]
pub struct Product {
    pub coefficient: f64,
    pub factors: Vec<(usize, u32)>,
}

/// Distinct matrices.
#[derive(Default)]
struct Factors {
    matrices: Vec<Arc<Sparse>>,
    diagonal: Vec<bool>,
    by_hash: FxHashMap<u64, Vec<u32>>,
}

impl Factors {
    fn number(&mut self, size: usize, entries: impl Iterator<Item = (usize, usize, f64)>) -> u32 {
        let matrix = Sparse::from_entries(size, size, entries);
        let mix = |hash, (i, j, value): (_, _, f64)| {
            FxBuildHasher.hash_one((hash, i, j, value.to_bits()))
        };
        let alike = self.by_hash.entry(matrix.entries().fold(size as u64, mix)).or_default();
        if let Some(&known) = alike.iter().find(|&&other| *self.matrices[other as usize] == matrix)
        {
            return known;
        }
        alike.push(self.matrices.len() as u32);
        self.diagonal.push(matrix.is_diagonal());
        self.matrices.push(Arc::new(matrix));
        self.matrices.len() as u32 - 1
    }
}

/// The terms of the products, less their self-loops where that is free. Terms that differ in
/// one factor are added, which leaves one term for the local events of each component.
pub fn terms(
    mut products: Vec<Product>,
    matrices: &Catalog<Entries>,
    sizes: &[usize],
    monitor: &Monitor,
) -> Result<Vec<KroneckerTerm>, Status> {
    let (mut factors, mut numbers) = (Factors::default(), FxHashMap::default());
    for product in &mut products {
        monitor.check()?;
        let alone = product.factors.len() == 1;
        for (level, number) in &mut product.factors {
            *number = *numbers.entry((sizes[*level], *number, alone)).or_insert_with(|| {
                let moves = matrices.get(*number).iter().filter(|e| !alone || e.0 != e.1);
                factors.number(
                    sizes[*level],
                    moves.map(|e| (e.0 as usize, e.1 as usize, f64::from_bits(e.3))),
                )
            });
        }
    }
    products.retain(|product| product.factors.iter().any(|f| !factors.diagonal[f.1 as usize]));
    // Adding moving factors first keeps the tests of an event as projections, which terms share.
    for diagonal in [false, true, false] {
        add_alike(&mut products, &mut factors, sizes, diagonal, monitor)?;
    }
    let term = |product: Product| {
        let shared = product.factors.iter().map(|f| (f.0, factors.matrices[f.1 as usize].clone()));
        KroneckerTerm::new(product.coefficient, shared)
    };
    Ok(products.into_iter().map(term).collect())
}

/// Adds up the products that differ only in a factor that is diagonal, or only in one that is not.
fn add_alike(
    products: &mut Vec<Product>,
    factors: &mut Factors,
    sizes: &[usize],
    diagonal: bool,
    monitor: &Monitor,
) -> Result<(), Status> {
    let hash = |factor: &(usize, u32)| FxBuildHasher.hash_one(FxBuildHasher.hash_one(factor));
    let total = |product: &Product| product.factors.iter().map(hash).fold(0, u64::wrapping_add);
    let mut hashes: Vec<u64> = products.iter().map(total).collect();
    let mut users = vec![Vec::new(); sizes.len()];
    for (index, product) in products.iter().enumerate() {
        for (position, &(level, number)) in product.factors.iter().enumerate() {
            if factors.diagonal[number as usize] == diagonal {
                users[level].push((index, position));
            }
        }
    }
    for (level, mut users) in users.into_iter().enumerate() {
        monitor.check()?;
        users.retain(|user| !products[user.0].factors.is_empty());
        let others = |&(index, position): &(usize, usize)| {
            hashes[index].wrapping_sub(hash(&products[index].factors[position]))
        };
        users.sort_by_cached_key(others);
        let around = |&(index, position): &(usize, usize)| {
            (&products[index].factors[..position], &products[index].factors[position + 1..])
        };
        let runs = users.chunk_by(|a, b| others(a) == others(b) && around(a) == around(b));
        for run in runs.filter(|run| run.len() > 1).collect::<Vec<_>>() {
            monitor.check()?;
            let mut entries = Vec::new();
            for &(index, position) in run {
                let Product { coefficient, factors: own } = &products[index];
                let matrix = &factors.matrices[own[position].1 as usize];
                entries.extend(matrix.entries().map(|(i, j, value)| (i, j, coefficient * value)));
            }
            let (kept, position) = run[0];
            products[kept].factors[position].1 = factors.number(sizes[level], entries.into_iter());
            products[kept].coefficient = 1.0;
            hashes[kept] = total(&products[kept]);
            run[1..].iter().for_each(|user| products[user.0].factors.clear());
        }
    }
    products.retain(|product| !product.factors.is_empty());
    Ok(())
}
