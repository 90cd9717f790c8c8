//! A compact vector with one HTD per block of states.

use tuckov_htd::{Error, Htd, Scaled};

/// One HTD for each of the [`Blocks`](super::blocks::Blocks).
#[derive(Clone, Debug)]
pub(crate) struct BlockVector(pub(super) Vec<Htd>);

impl BlockVector {
    pub fn sum(&self) -> Scaled {
        self.0.iter().map(Htd::sum).sum()
    }

    pub fn norm(&self) -> Scaled {
        hypotenuse(self.0.iter().map(Htd::norm))
    }

    pub fn dot(&self, other: &Self) -> Result<Scaled, Error> {
        self.0.iter().zip(&other.0).map(|(x, y)| x.dot(y)).sum()
    }

    pub fn scale(&mut self, factor: Scaled) {
        self.0.iter_mut().for_each(|block| block.scale(factor));
    }

    pub fn max_rank(&self) -> usize {
        self.0.iter().map(Htd::max_rank).max().unwrap_or(1)
    }

    pub fn doubles(&self) -> usize {
        self.0.iter().map(Htd::doubles).sum()
    }
}

/// The 2-norm of the whole, from those of its blocks.
pub(super) fn hypotenuse(norms: impl Iterator<Item = Scaled>) -> Scaled {
    norms.map(|norm| norm * norm).sum::<Scaled>().sqrt()
}
