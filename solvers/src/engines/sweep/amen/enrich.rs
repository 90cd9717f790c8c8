//! Moving the centre to a neighbour: truncate the basis, enrich it, and project every term on it.

use tuckov_htd::blocks::{Basis, Core, Move, leading_bases};
use tuckov_htd::dense::{Matrix, norm};

use super::projection::{UNIT, projected_residual};
use super::state::Amen;
use super::system::Effort;
use crate::Halt;

/// Directions of the residual below this share of its norm are rounding.
const NOISE: f64 = 1e-9;

/// A sector whose residual is below this share of the largest gets no new directions.
const QUIET: f64 = 0.03;

/// New directions per pass, as a share of the rank, so that a high rank takes few passes.
const GROWTH: f64 = 0.2;

/// The least number of new directions for each of so many sectors.
fn least_enrichment(sectors: usize) -> usize {
    match sectors {
        1 => 4,
        2..=3 => 3,
        _ => 2,
    }
}

impl Amen<'_> {
    /// Makes a node's basis towards a leg orthonormal, with the unit vector in it and in the sketch.
    pub(super) fn orthogonalize(&mut self, node: usize, leg: usize) -> Result<(), Halt> {
        let layout = &self.setup.layout;
        let unfolded = self.solution.cores[node].unfold(&layout.nodes[node], leg);
        let bases = self.truncated(node, leg, &unfolded, 1e-14, usize::MAX)?.0;
        let around = self.terms[UNIT].onto_sketch(layout, node);
        let units =
            around.unfolded_products(leg, self.terms[UNIT].own_core(node), &mut self.work.scratch);
        let unit = Core::fold(around.node, &around.extents, leg, &units);
        let sketch =
            self.sketch(node, leg, &unit, &vec![least_enrichment(bases.len()); bases.len()]);
        self.adopt((node, leg), &unfolded, bases, sketch);
        Ok(())
    }

    /// Moves the centre through a leg. Returns whether the rank limit cut beyond the tolerance.
    pub(super) fn move_centre(&mut self, (node, leg): Move, effort: Effort) -> Result<bool, Halt> {
        let (layout, core) = (&self.setup.layout, &self.solution.cores[node]);
        let (terms, scratch) = (&self.terms, &mut self.work.scratch);
        let directions = projected_residual(terms, node, core, scratch, |term| {
            term.onto_solution(layout, node).with_leg(leg, &term.onto_sketch(layout, node))
        });
        let sketched =
            projected_residual(terms, node, core, scratch, |term| term.onto_sketch(layout, node));
        let unfolded = core.unfold(&layout.nodes[node], leg);
        // Under a rank limit, the unit vectors and some new directions must still fit.
        let kept_free = unfolded.len() + directions.rank(leg).min(effort.max_rank / 8);
        let room = effort.max_rank.saturating_sub(kept_free);
        let (mut bases, dropped) = self.truncated(node, leg, &unfolded, effort.tolerance, room)?;

        let least = least_enrichment(bases.len());
        let wanted: Vec<_> =
            bases.iter().map(|basis| least.max((basis.rank() as f64 * GROWTH) as usize)).collect();
        let mut room = effort.max_rank.saturating_sub(bases.iter().map(Basis::rank).sum());
        let (sectors, directions) = (bases.len(), directions.unfold(&layout.nodes[node], leg));
        let largest = directions.iter().map(|matrix| norm(matrix.data())).fold(0.0, f64::max);
        for (sector, (basis, directions)) in bases.iter_mut().zip(directions).enumerate() {
            if norm(directions.data()) < QUIET * largest {
                continue;
            }
            let before = basis.rank();
            basis.extend(directions, room.div_ceil(sectors - sector), NOISE);
            room -= basis.rank() - before;
        }
        let sketch = self.sketch(node, leg, &sketched, &wanted);
        self.adopt((node, leg), &unfolded, bases, sketch);
        Ok(dropped > 1.01 * effort.tolerance)
    }

    /// The leading directions of each sector and the unit vector, and the share of the norm dropped.
    fn truncated(
        &mut self,
        node: usize,
        leg: usize,
        unfolded: &[Matrix],
        tolerance: f64,
        most: usize,
    ) -> Result<(Vec<Basis>, f64), Halt> {
        let (mut bases, dropped) = leading_bases(unfolded, tolerance, most)?;
        let around = self.terms[UNIT].onto_solution(&self.setup.layout, node);
        let units =
            around.unfolded_products(leg, self.terms[UNIT].own_core(node), &mut self.work.scratch);
        bases.iter_mut().zip(units).for_each(|(basis, unit)| basis.extend(unit, 1, 1e-15));
        Ok((bases, dropped))
    }

    /// A core of the sketch with the wanted ranks, whose basis spans `core`'s as far as they allow.
    fn sketch(&mut self, node: usize, leg: usize, core: &Core, wanted: &[usize]) -> Core {
        let node = &self.setup.layout.nodes[node];
        let basis = |(matrix, &rank): (Matrix, &usize)| {
            let mut basis = Basis::new(matrix, rank);
            basis.pad(rank, || self.random.f64() - 0.5);
            basis.into_matrix()
        };
        let bases: Vec<_> = core.unfold(node, leg).into_iter().zip(wanted).map(basis).collect();
        Core::fold(node, &core.extents, leg, &bases)
    }

    /// Moves the centre on, and leaves these bases and this core of the sketch behind.
    fn adopt(&mut self, (node, leg): Move, unfolded: &[Matrix], bases: Vec<Basis>, sketch: Core) {
        let layout = &self.setup.layout;
        self.solution.project(layout, (node, leg), unfolded, bases);
        for term in &mut self.terms {
            let bases = [&self.solution.cores[node], &sketch];
            term.advance(layout, (node, leg), bases, &mut self.work.scratch);
        }
        (self.sketch[node], self.centre) = (sketch, layout.across(node, leg).0);
    }
}
