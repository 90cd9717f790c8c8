//! Solves with the diagonal blocks, or with the block lower triangle.

use std::ops::Range;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::direct::{Gth, Ordering};
use super::matrix::{Order, Rates, Sweep, copy_of};
use super::run::Run;
use super::system::System;
use crate::{Halt, InnerSolver};

/// The symmetric Gauss-Seidel steps of an iterative inner solve.
const INNER_STEPS: usize = 2;
/// The doubles per state up to which `auto` factors the blocks.
const FACTORED_DOUBLES: usize = 40;
/// The least share of a state's rate that counts as leaving its block. It keeps a block that is
/// closed, or is so to rounding, nonsingular.
const LEAST_LEAK: f64 = 1e-9;

pub(crate) struct Blocks {
    /// The positions of each block, and the number of its matrix.
    ranges: Vec<(Range<usize>, usize)>,
    matrices: Vec<Rates>,
    /// The factors of each block, or none for iterative solves.
    factors: Vec<Gth>,
}

impl Blocks {
    pub(crate) fn new(system: &System, inner: InnerSolver, run: &mut Run) -> Result<Self, Halt> {
        let mut blocks = Self { ranges: Vec::new(), matrices: Vec::new(), factors: Vec::new() };
        let mut known = FxHashMap::default();
        for (number, block) in system.layout.blocks().iter().enumerate() {
            let (range, count) = (system.layout.range(block), blocks.matrices.len());
            let kind = *known.entry(system.rates.block_kind(number)).or_insert(count);
            if kind == count {
                let matrix = system.rates.block(number, range.clone());
                run.hold(matrix.doubles())?;
                blocks.matrices.push(matrix);
            }
            blocks.ranges.push((range, kind));
        }
        if inner != InnerSolver::Iterative {
            blocks.factor(system, inner == InnerSolver::Direct, run)?;
        }
        Ok(blocks)
    }

    fn factor(&mut self, system: &System, always: bool, run: &mut Run) -> Result<(), Halt> {
        let outgoing: Vec<_> = self.matrices.iter().map(|m| m.outgoing(system.side)).collect();
        let orderings: Vec<_> =
            outgoing.iter().map(|m| Ordering::new(m, None)).collect::<Result<_, _>>()?;
        let doubles: usize = self.ranges.iter().map(|block| orderings[block.1].doubles()).sum();
        if !always && (doubles > FACTORED_DOUBLES * system.len() || !run.fits(2 * doubles)) {
            return Ok(());
        }
        run.hold(doubles)?;
        let factor = |(range, kind): &(Range<usize>, usize)| {
            let leak = |(row, total): (usize, &f64)| {
                let inside: f64 = outgoing[*kind].row(row).1.iter().sum();
                (total - inside).max(LEAST_LEAK * total)
            };
            let leaks: Vec<_> =
                system.diagonal[range.clone()].iter().enumerate().map(leak).collect();
            Gth::new(&outgoing[*kind], &leaks, &orderings[*kind], &run.monitor)
        };
        self.factors = self.ranges.par_iter().map(factor).collect::<Result<_, _>>()?;
        Ok(())
    }

    fn solve_block(&self, system: &System, number: usize, x: &mut [f64], work: &mut [Vec<f64>; 2]) {
        if let Some(factors) = self.factors.get(number) {
            return factors.solve(system.side, x);
        }
        let (range, kind) = &self.ranges[number];
        let (matrix, diagonal) = (&self.matrices[*kind], &system.diagonal[range.clone()]);
        let [b, half] = work;
        x.clone_into(b);
        x.clone_into(half);
        x.fill(0.0);
        for _ in 0..INNER_STEPS {
            matrix.sweep(diagonal, Sweep::from(Order::Ascending, x), half, &copy_of(b));
            matrix.sweep(diagonal, Sweep::from(Order::Descending, half), x, &copy_of(b));
        }
    }

    /// Overwrites `x` with the solution of the block diagonal system.
    pub(crate) fn solve_diagonal(&self, system: &System, mut x: &mut [f64]) {
        let take = |block: &(Range<usize>, _)| x.split_off_mut(..block.0.len());
        let blocks: Vec<_> = self.ranges.iter().filter_map(take).collect();
        let blocks = blocks.into_par_iter().enumerate().with_min_len(64);
        blocks.for_each_init(Default::default, |work, (number, block)| {
            self.solve_block(system, number, block, work);
        });
    }

    /// Overwrites `x` with the solution of the block lower triangular system.
    pub(crate) fn solve_lower(&self, system: &System, x: &mut [f64]) {
        let mut work = Default::default();
        for (number, (range, _)) in self.ranges.iter().enumerate() {
            let (before, block) = x[..range.end].split_at_mut(range.start);
            system.rates.add_earlier(number, before, block);
            self.solve_block(system, number, block, &mut work);
        }
    }
}
