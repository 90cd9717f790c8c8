//! The chain that remains of a local system when its bonds are summed out.
//!
//! Its states are the blocks and the states of the site. Moves between sectors, and rates far
//! below the others, leave errors that the residual hardly shows; this chain has them exactly.

use std::ops::Range;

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
            let (range, slices) = (
                unit.range(block),
                if node.site.is_some() { unit.shape(node, block)[0] } else { 1 },
            );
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
            negative
                .into_iter()
                .for_each(|state| shapes[state] = &unit.values[parts[state].clone()]);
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
        let mut entries = coarse_entries(around, unit, &restriction, &prolongation, firsts);
        entries.sort_unstable_by_key(|entry| (entry.0, entry.1));
        for run in entries.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (row, column, value) =
                (run[0].0, run[0].1, run.iter().map(|entry| entry.2).sum::<f64>());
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
        let heaviest = (0..losses.len())
            .max_by(|a, b| weight(a).total_cmp(&weight(b)))
            .expect("there are states");
        losses[heaviest] += self.chain.exit_rate(heaviest) * if singular { 1.0 } else { 1e-15 };
        CoarseSolver {
            factors: self.chain.eliminate(losses),
            singular,
            heaviest,
            values: vec![0.0; self.parts.len()],
            coarse: self,
        }
    }

    /// Gives each part of a distribution the mass that the chain has there in the long run.
    pub fn balance(&self, iterate: &mut [f64]) {
        let masses: Vec<_> = self
            .parts
            .iter()
            .map(|part| dot(&self.restriction[part.clone()], &iterate[part.clone()]))
            .collect();
        for ((part, wanted), mass) in
            self.parts.iter().zip(self.chain.stationary(None, &masses)).zip(masses)
        {
            axpy(wanted - mass, &self.prolongation[part.clone()], &mut iterate[part.clone()]);
        }
    }
}

pub(super) struct CoarseSolver {
    coarse: Coarse,
    factors: Eliminated,
    singular: bool,
    heaviest: usize,
    values: Vec<f64>,
}

impl CoarseSolver {
    /// The longest mean time until the heaviest state is reached or the mass is lost.
    pub fn longest_time(&self) -> f64 {
        let mut times = vec![1.0; self.values.len()];
        self.factors.solve_from_right(&mut times);
        times.iter().copied().fold(0.0, f64::max)
            - if self.singular { times[self.heaviest] } else { 0.0 }
    }

    /// Solves for the sums of a residual, and keeps the result.
    pub fn restrict(&mut self, residual: &[f64]) {
        for (value, part) in self.values.iter_mut().zip(&self.coarse.parts) {
            *value = dot(&self.coarse.restriction[part.clone()], &residual[part.clone()]);
        }
        match self.coarse.role {
            Role::Distribution => self.factors.solve_from_left(&mut self.values),
            Role::Function => self.factors.solve_from_right(&mut self.values),
        }
    }

    /// Adds the correction for the last residual.
    pub fn prolong(&self, correction: &mut [f64]) {
        for (&value, part) in self.values.iter().zip(&self.coarse.parts) {
            axpy(value, &self.coarse.prolongation[part.clone()], &mut correction[part.clone()]);
        }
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
            slice
                .chunks_exact(from[2])
                .zip(&middle)
                .map(|(row, share)| share * dot(row, &last))
                .sum()
        };
        let sums: Vec<f64> = prolongation[shape.range(link.from)]
            .chunks_exact(from[1] * from[2])
            .map(summed)
            .collect();
        around.factors[0][link.channels[0]].for_each(from[0], |i, j, value| {
            let (row, column, value) = (
                firsts[link.to] + listed * i,
                firsts[link.from] + listed * j,
                coefficient * value * fibres[link.to][0][i] * sums[j],
            );
            match entries.last_mut() {
                Some((last_row, last_column, sum))
                    if (*last_row, *last_column) == (row, column) =>
                {
                    *sum += value
                }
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
