//! The rates in block Kronecker form.
//!
//! Each event is the Kronecker product of its part above the layout's cut and its part below.
//! The part above is a list of links between blocks; the part below is a piece that all links
//! between the same two nodes share. Both are far smaller than a vector.

use std::ops::Range;

use tuckov_htd::dense::vectorized;

use super::piece::{Piece, Triangle};
use super::sweep::{Fill, Order, Sweep};

/// About this many states are prepared for a sweep at once, in ascending order, which keeps the
/// processor's prefetching at work in descending sweeps too.
const BATCH: usize = 2048;

/// The action of one event on a block, from another block.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Link {
    /// The first position of the other block.
    pub(super) source: u32,
    pub(super) piece: u32,
    pub(super) weight: f64,
}

/// A row of blocks.
#[derive(Debug)]
pub(super) struct BlockRow {
    pub(super) positions: Range<u32>,
    /// Where its links begin, where those from later blocks begin, and where they end.
    pub(super) links: [usize; 3],
    /// Its diagonal block.
    pub(super) inner: u32,
}

impl BlockRow {
    #[inline(always)]
    fn range(&self) -> Range<usize> {
        self.positions.start as usize..self.positions.end as usize
    }
}

#[derive(Debug)]
pub(crate) struct Kronecker {
    pub(super) rows: Vec<BlockRow>,
    pub(super) links: Vec<Link>,
    pub(super) pieces: Vec<Piece>,
    /// The lower and the upper triangle of each distinct diagonal block.
    pub(super) inners: Vec<[Triangle; 2]>,
}

impl Kronecker {
    pub(super) fn doubles(&self) -> usize {
        let pieces = self.pieces.iter().map(Piece::doubles).sum::<usize>();
        let inners = self.inners.iter().flatten().map(Triangle::doubles).sum::<usize>();
        5 * self.rows.len() + 2 * self.links.len() + pieces + inners
    }

    /// The number of entries that the matrix would have, repeated positions included.
    pub(super) fn nonzeros(&self) -> usize {
        let pieces: Vec<_> = self.pieces.iter().map(Piece::nonzeros).collect();
        let inner =
            |[lower, upper]: &[Triangle; 2]| lower.piece.nonzeros() + upper.piece.nonzeros();
        let inners: Vec<_> = self.inners.iter().map(inner).collect();
        self.links.iter().map(|link| pieces[link.piece as usize]).sum::<usize>()
            + self.rows.iter().map(|row| inners[row.inner as usize]).sum::<usize>()
    }

    pub(super) fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for row in &self.rows {
            let start = row.positions.start;
            let inner =
                self.inners[row.inner as usize].iter().map(|half| (&half.piece, start, 1.0));
            let links = self.links[row.links[0]..row.links[2]].iter();
            let outer =
                links.map(|link| (&self.pieces[link.piece as usize], link.source, link.weight));
            for (piece, source, weight) in inner.chain(outer) {
                piece.entries().for_each(|entry| {
                    let (i, j) = (start + entry.row, source + entry.column);
                    visit(i as usize, j as usize, weight * entry.value);
                });
            }
        }
    }

    /// The number of a block's diagonal block among the distinct ones, and its entries.
    pub(super) fn inner(&self, block: usize) -> (usize, impl Iterator<Item = super::piece::Entry>) {
        let number = self.rows[block].inner as usize;
        (number, self.inners[number].iter().flat_map(|half| half.piece.entries()))
    }

    /// Adds what the earlier blocks, held in `before`, bring to a block.
    pub(super) fn add_earlier(&self, block: usize, before: &[f64], sums: &mut [f64]) {
        let [first, middle, _] = self.rows[block].links;
        for link in &self.links[first..middle] {
            self.follow(link, &before[link.source as usize..], sums);
        }
    }

    #[inline(always)]
    fn follow(&self, link: &Link, source: &[f64], sums: &mut [f64]) {
        self.pieces[link.piece as usize].add_product(link.weight, source, sums);
    }

    /// The rows of blocks that make up a part of the vector.
    fn rows_in(&self, first: usize, length: usize) -> &[BlockRow] {
        let before = |position| self.rows.partition_point(|row| row.range().start < position);
        &self.rows[before(first)..before(first + length)]
    }

    /// Sets the part that begins at `first` to `fill` plus the product with `x`.
    pub(super) fn multiply(&self, first: usize, x: &[f64], part: &mut [f64], fill: Fill) {
        vectorized(
            #[inline(always)]
            || {
                for row in self.rows_in(first, part.len()) {
                    let range = row.range();
                    let sums = &mut part[range.start - first..range.end - first];
                    fill(range.start, sums);
                    for link in &self.links[row.links[0]..row.links[2]] {
                        self.follow(link, &x[link.source as usize..], sums);
                    }
                    for half in &self.inners[row.inner as usize] {
                        half.piece.add_product(1.0, &x[range.clone()], sums);
                    }
                }
            },
        );
    }

    /// Sweeps over the part that begins at `first`.
    pub(super) fn sweep(
        &self,
        first: usize,
        diagonal: &[f64],
        sweep: &Sweep,
        part: &mut [f64],
        fill: Fill,
    ) {
        let (rows, mut scales) = (self.rows_in(first, part.len()), Vec::new());
        let batch = (BATCH * rows.len() / part.len().max(1)).max(1);
        vectorized(
            #[inline(always)]
            || {
                for k in sweep.order.visit(rows.len().div_ceil(batch)) {
                    let rows = &rows[k * batch..rows.len().min((k + 1) * batch)];
                    let span = rows[0].range().start..rows[rows.len() - 1].range().end;
                    fill(span.start, &mut part[span.start - first..span.end - first]);
                    scales.resize(span.len(), 0.0);
                    for (scale, entry) in scales.iter_mut().zip(&diagonal[span.clone()]) {
                        *scale = sweep.omega / entry;
                    }
                    for row in sweep.order.visit(rows.len()).map(|k| &rows[k]) {
                        let scales = &scales[row.range().start - span.start..];
                        self.sweep_block(row, first, scales, sweep, part);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn sweep_block(
        &self,
        row: &BlockRow,
        first: usize,
        scales: &[f64],
        sweep: &Sweep,
        part: &mut [f64],
    ) {
        let (range, length) = (row.range(), part.len());
        let (before, rest) = part.split_at_mut(range.start - first);
        let (sums, after) = rest.split_at_mut(range.len());
        let (earlier, later) = (row.links[0]..row.links[1], row.links[1]..row.links[2]);
        let [lower, upper] = &self.inners[row.inner as usize];
        let (behind, ahead, fresh, fresh_start, solved, unsolved) = match sweep.order {
            Order::Ascending => (earlier, later, &*before, first, lower, upper),
            Order::Descending => (later, earlier, &*after, range.end, upper, lower),
        };
        for link in &self.links[behind] {
            let source = link.source as usize;
            if source.wrapping_sub(first) < length {
                self.follow(link, &fresh[source - fresh_start..], sums);
            } else if let Some(old) = sweep.across {
                self.follow(link, &old[source..], sums);
            }
        }
        if sweep.ahead.is_some() || sweep.across.is_some() {
            for link in &self.links[ahead] {
                let source = link.source as usize;
                let own = source.wrapping_sub(first) < length;
                if let Some(old) = if own { sweep.ahead } else { sweep.across } {
                    self.follow(link, &old[source..], sums);
                }
            }
        }
        if let Some(old) = sweep.ahead {
            unsolved.piece.add_product(1.0, &old[range], sums);
        }
        solved.substitute(scales, sums);
    }
}
