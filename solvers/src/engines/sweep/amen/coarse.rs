//! The chain that remains of a local system when its bonds are summed out.
//!
//! Its states are the blocks and the states of the site. Moves between sectors, and rates far
//! below the others, leave errors that the residual hardly shows; this chain has them exactly.

use std::ops::Range;

use tuckov_htd::Sparse;
use tuckov_htd::blocks::{Core, LocalOperator, Role};
use tuckov_htd::dense::{axpy, dot, norm, scale};

use super::system::Kind;
use crate::engines::sweep::aggregate::{Eliminated, SmallChain};

/// The multiplications that the elimination may take, per entry of the core and in all cases.
const WORK: (usize, usize) = (400, 600_000);
/// A part of the iterate whose mass is a lesser share of its size than this, relative to the
/// whole, is noise.
const RELIABLE: f64 = 0.1;

pub(super) struct Coarse {
    role: Role,
    /// The entries of the core that each state stands for.
    parts: Vec<Range<usize>>,
    /// Sums a residual over each part.
    restriction: Vec<f64>,
    /// The shape of a correction within each part.
    prolongation: Vec<f64>,
    chain: SmallChain,
    losses: Vec<f64>,
}

impl Coarse {
    /// `None` if there is one state only, or too many. Corrections take the shape of `iterate`,
    /// a distribution, where that is given and reliable, and else that of the unit vector.
    pub fn new(
        around: &LocalOperator,
        role: Role,
        unit: &Core,
        iterate: Option<&Core>,
    ) -> Option<Self> {
        let node = around.node;
        let (mut parts, mut firsts) = (Vec::new(), Vec::new());
        for block in 0..node.blocks.len() {
            let range = unit.range(block);
            let slices = if node.site.is_some() { unit.shape(node, block)[0] } else { 1 };
            let width = range.len() / slices;
            firsts.push(parts.len());
            parts.extend(range.step_by(width).map(|start| start..start + width));
        }
        if parts.len() == 1 {
            return None;
        }
        let mut shapes: Vec<_> = parts.iter().map(|part| &unit.values[part.clone()]).collect();
        if let Some(iterate) = iterate {
            let typical = (dot(&unit.values, &iterate.values) / norm(&iterate.values)).abs();
            for (shape, part) in shapes.iter_mut().zip(&parts) {
                let own = &iterate.values[part.clone()];
                if dot(shape, own) > RELIABLE * typical * norm(shape) * norm(own) + 1e-280 {
                    *shape = own;
                }
            }
        }
        let (mut coarse, negative) = Self::of_shapes(around, role, unit, &parts, &firsts, &shapes);
        if iterate.is_some() && !negative.is_empty() {
            negative.iter().for_each(|&state| shapes[state] = &unit.values[parts[state].clone()]);
            coarse = Self::of_shapes(around, role, unit, &parts, &firsts, &shapes).0;
        }
        (coarse.chain.work() <= WORK.0 * unit.values.len() + WORK.1).then_some(coarse)
    }

    /// Also returns the states with a negative rate, whose shapes are no distributions.
    fn of_shapes(
        around: &LocalOperator,
        role: Role,
        unit: &Core,
        parts: &[Range<usize>],
        firsts: &[usize],
        shapes: &[&[f64]],
    ) -> (Self, Vec<usize>) {
        let mut scaled = shapes.concat();
        for part in parts {
            let (unit, shape) = (&unit.values[part.clone()], &mut scaled[part.clone()]);
            scale(1.0 / dot(unit, shape).max(f64::MIN_POSITIVE), shape);
        }
        let (restriction, prolongation) = if role == Role::Distribution {
            (unit.values.clone(), scaled)
        } else {
            (scaled, unit.values.clone())
        };
        let (mut chain, mut losses, mut negative) =
            (SmallChain::new(parts.len()), vec![0.0; parts.len()], Vec::new());
        let entries = coarse_entries(around, unit, &restriction, &prolongation, firsts);
        for (row, column, value) in
            Sparse::from_entries(parts.len(), parts.len(), entries).entries()
        {
            let (from, to) = if role == Role::Distribution { (column, row) } else { (row, column) };
            chain.add(from, to, -value);
            losses[from] += value;
            negative.extend((from != to && value > 0.0).then_some(from));
        }
        (Self { role, parts: parts.to_vec(), restriction, prolongation, chain, losses }, negative)
    }

    /// The solver of the coarse system, which for a singular one leaves its heaviest state alone.
    pub fn factored(self, kind: Kind, restarts: bool, unit: &Core) -> CoarseSolver {
        let singular = kind != Kind::Regular;
        let lost = |&loss: &f64| if singular && !restarts { 0.0 } else { loss.max(0.0) };
        let mut losses: Vec<_> = self.losses.iter().map(lost).collect();
        let weight = |state: &usize| norm(&unit.values[self.parts[*state].clone()]);
        let heaviest =
            (0..losses.len()).max_by(|a, b| weight(a).total_cmp(&weight(b))).unwrap_or(0);
        losses[heaviest] += self.chain.exit_rate(heaviest) * if singular { 1.0 } else { 1e-15 };
        CoarseSolver { factors: self.chain.eliminate(losses), singular, heaviest, coarse: self }
    }

    /// Gives each part of a distribution the mass that the chain has there in the long run.
    pub fn balance(&self, iterate: &mut [f64]) {
        let masses = self.restrict(iterate);
        let mut lacking = self.chain.stationary(None, &masses);
        axpy(-1.0, &masses, &mut lacking);
        self.prolong(&lacking, iterate);
    }

    /// The sum of a vector over each part.
    fn restrict(&self, x: &[f64]) -> Vec<f64> {
        self.parts
            .iter()
            .map(|part| dot(&self.restriction[part.clone()], &x[part.clone()]))
            .collect()
    }

    /// Adds each part's shape, times its value, to a vector.
    pub fn prolong(&self, values: &[f64], x: &mut [f64]) {
        for (&value, part) in values.iter().zip(&self.parts) {
            axpy(value, &self.prolongation[part.clone()], &mut x[part.clone()]);
        }
    }
}

pub(super) struct CoarseSolver {
    pub coarse: Coarse,
    factors: Eliminated,
    singular: bool,
    heaviest: usize,
}

impl CoarseSolver {
    /// The longest mean time until the heaviest state is reached or the mass is lost.
    pub fn longest_time(&self) -> f64 {
        let mut times = vec![1.0; self.coarse.parts.len()];
        self.factors.solve_from_right(&mut times);
        times.iter().copied().fold(0.0, f64::max)
            - if self.singular { times[self.heaviest] } else { 0.0 }
    }

    /// The coarse solution for the sums of a residual.
    pub fn solve(&self, residual: &[f64]) -> Vec<f64> {
        let mut values = self.coarse.restrict(residual);
        match self.coarse.role {
            Role::Distribution => self.factors.solve_from_left(&mut values),
            Role::Function => self.factors.solve_from_right(&mut values),
        }
        values
    }
}

/// The `(row, column, value)` summands of the coarse matrix. Each part of the restriction is a
/// product of one vector per leg, as the unit vector is.
fn coarse_entries(
    around: &LocalOperator,
    shape: &Core,
    restriction: &[f64],
    prolongation: &[f64],
    firsts: &[usize],
) -> Vec<(usize, usize, f64)> {
    let node = around.node;
    let fibres: Vec<_> = (0..node.blocks.len())
        .map(|b| fibres(&restriction[shape.range(b)], shape.shape(node, b)))
        .collect();
    let (mut entries, listed) = (Vec::new(), usize::from(node.site.is_some()));
    for (link, coefficient) in around.operator.links() {
        let from = shape.shape(node, link.from);
        let [middle, last] = [1, 2].map(|leg| {
            let mut pulled = vec![0.0; from[leg]];
            around.factors[leg][link.channels[leg]]
                .for_each(from[leg], |i, j, value| pulled[j] += fibres[link.to][leg][i] * value);
            pulled
        });
        let summed = |slice: &[f64]| {
            let rows = slice.chunks_exact(from[2]).zip(&middle);
            rows.map(|(row, share)| share * dot(row, &last)).sum()
        };
        let slices = prolongation[shape.range(link.from)].chunks_exact(from[1] * from[2]);
        let sums: Vec<f64> = slices.map(summed).collect();
        around.factors[0][link.channels[0]].for_each(from[0], |i, j, value| {
            let (row, column) = (firsts[link.to] + listed * i, firsts[link.from] + listed * j);
            let value = coefficient * value * fibres[link.to][0][i] * sums[j];
            match entries.last_mut() {
                Some((i, j, sum)) if (*i, *j) == (row, column) => *sum += value,
                _ => entries.push((row, column, value)),
            }
        });
    }
    entries
}

/// The three vectors whose product is a block of rank one.
fn fibres(block: &[f64], shape: [usize; 3]) -> [Vec<f64>; 3] {
    let peak = (0..block.len())
        .max_by(|&a, &b| block[a].abs().total_cmp(&block[b].abs()))
        .expect("blocks are not empty");
    let strides = [shape[1] * shape[2], shape[2], 1];
    [0, 1, 2].map(|leg| {
        let start = peak - peak / strides[leg] % shape[leg] * strides[leg];
        let divisor = if leg == 0 || block[peak] == 0.0 { 1.0 } else { block[peak] };
        (0..shape[leg]).map(|index| block[start + index * strides[leg]] / divisor).collect()
    })
}
