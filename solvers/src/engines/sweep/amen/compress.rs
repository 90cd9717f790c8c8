//! Rounding a tensor, to drop the enrichment from a final result.

use tuckov_htd::Error;
use tuckov_htd::blocks::{BlockTensor, Core, Layout, passes};
use tuckov_htd::dense::product;

use super::basis::{Basis, Spectrum, kept_ranks};

/// Cuts each bond to at most `max_rank`, dropping otherwise at most the share `tolerance` of the norm.
pub(crate) fn compress(
    layout: &Layout,
    tensor: &mut BlockTensor,
    tolerance: f64,
    max_rank: usize,
) -> Result<(), Error> {
    let factor = tensor.orthogonalize(layout);
    tensor.scale(layout, factor.value());
    for (index, leg) in passes(layout).concat() {
        let node = &layout.nodes[index];
        let (neighbour, its_leg) = node.neighbours[leg].expect("a pass follows bonds");
        let unfolded = tensor.cores[index].unfold(node, leg);
        let spectra = unfolded
            .iter()
            .map(|matrix| Spectrum::new(matrix, tolerance))
            .collect::<Result<Vec<_>, _>>()?;
        let (mut bases, mut coordinates) = (Vec::new(), Vec::new());
        for ((matrix, spectrum), rank) in
            unfolded.iter().zip(&spectra).zip(kept_ranks(&spectra, tolerance, max_rank).0)
        {
            let mut basis = Basis::empty(matrix.columns());
            basis.extend(spectrum.leading(matrix, rank), rank, 0.0);
            basis.pad(1, &mut fastrand::Rng::with_seed(1));
            let basis = basis.into_matrix();
            coordinates.push(product(basis.view(), matrix.t()));
            bases.push(basis);
        }
        tensor.cores[index] = Core::fold(node, &tensor.cores[index].extents, leg, &bases);
        tensor.cores[neighbour] =
            tensor.cores[neighbour].times(&layout.nodes[neighbour], its_leg, &coordinates);
    }
    Ok(())
}
