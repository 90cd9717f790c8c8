//! From events to the block Kronecker form, by walking the decision diagram in pairs of paths.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tuckov_htd::{KroneckerTerm, Sparse};

use super::kronecker::{BlockRow, Kronecker, Link};
use super::piece::{Entry, Piece, Triangle};
use super::sweep::{Order, Side};
use crate::chain::layout::{Layout, Prefix};
use crate::{Halt, Monitor};

/// The path to a row, the path to a column, and the product of the factors' entries on the way.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub(super) row: Prefix,
    pub(super) column: Prefix,
    pub(super) weight: f64,
}

/// Follows a term through `levels`. `lost` is told of each row whose column leaves the set, with
/// the level that follows.
fn descend(
    layout: &Layout,
    term: &KroneckerTerm,
    levels: Range<usize>,
    pairs: Vec<Pair>,
    lost: impl FnMut(usize, Prefix, f64),
) -> Vec<Pair> {
    descend_between([layout; 2], term, levels, pairs, lost)
}

/// The same, with one layout for the rows and another for the columns.
pub(super) fn descend_between(
    [layout, columns]: [&Layout; 2],
    term: &KroneckerTerm,
    levels: Range<usize>,
    mut pairs: Vec<Pair>,
    mut lost: impl FnMut(usize, Prefix, f64),
) -> Vec<Pair> {
    let mut next = Vec::new();
    for level in levels {
        let factor = term.factor(level);
        for pair in pairs.drain(..) {
            for mine in layout.branches(level, pair.row.node) {
                let row = Prefix { start: pair.row.start + mine.offset, node: mine.child };
                let identity = (std::slice::from_ref(&mine.local), &[1.0][..]);
                let (locals, values) = factor.map_or(identity, |f| f.row(mine.local as usize));
                for (&local, value) in locals.iter().zip(values) {
                    let weight = pair.weight * value;
                    let Some(theirs) = columns.branch(level, pair.column.node, local) else {
                        lost(level + 1, row, weight);
                        continue;
                    };
                    let column =
                        Prefix { start: pair.column.start + theirs.offset, node: theirs.child };
                    next.push(Pair { row, column, weight });
                }
            }
        }
        std::mem::swap(&mut pairs, &mut next);
    }
    pairs
}

/// Calls `visit` with each term that begins above `end`, its first level, and the paths to there.
fn by_first_level(
    layout: &Layout,
    terms: &[KroneckerTerm],
    end: usize,
    mut visit: impl FnMut(usize, usize, Vec<Pair>) -> Result<(), Halt>,
) -> Result<(), Halt> {
    let first = |number: usize| terms[number].factors().first().map_or(end, |factor| factor.0);
    let mut order: Vec<_> = (0..terms.len()).filter(|&number| first(number) < end).collect();
    order.sort_by_key(|&number| first(number));
    let (mut level, mut prefixes) = (0, vec![Prefix { start: 0, node: 0 }]);
    for number in order {
        while level < first(number) {
            prefixes = layout.extend(level, &prefixes);
            level += 1;
        }
        let weight = terms[number].coefficient();
        let pairs = prefixes.iter().map(|&row| Pair { row, column: row, weight });
        visit(number, level, pairs.collect())?;
    }
    Ok(())
}

/// The rate at which each state is left for states outside the layout, without cancellation.
pub(crate) fn leaks(
    layout: &Layout,
    terms: &[KroneckerTerm],
    monitor: &Monitor,
) -> Result<Vec<f64>, Halt> {
    let mut leaks = vec![0.0; layout.len()];
    by_first_level(layout, terms, layout.levels(), |number, first, pairs| {
        let mut open = Vec::new();
        let lost = |level, row, weight| open.push((level, row, weight));
        descend(layout, &terms[number], first..layout.levels(), pairs, lost);
        while let Some((level, row, weight)) = open.pop() {
            if level == layout.levels() {
                leaks[row.start] += weight;
                continue;
            }
            let factor = terms[number].factor(level);
            for branch in layout.branches(level, row.node) {
                let sum = factor.map_or(1.0, |f| f.row(branch.local as usize).1.iter().sum());
                let row = Prefix { start: row.start + branch.offset, node: branch.child };
                open.extend((sum > 0.0).then_some((level + 1, row, weight * sum)));
            }
        }
        Ok(monitor.check()?)
    })?;
    Ok(leaks)
}

/// The terms with the states that they lead to as rows, for the left side.
pub(super) fn oriented(terms: &[KroneckerTerm], side: Side) -> Vec<KroneckerTerm> {
    let mut known: FxHashMap<*const Sparse, Arc<Sparse>> = FxHashMap::default();
    let mut turn = |factor: &Arc<Sparse>| match side {
        Side::Left => {
            known.entry(Arc::as_ptr(factor)).or_insert_with(|| factor.transposed().into()).clone()
        }
        Side::Right => factor.clone(),
    };
    let orient = |term: &KroneckerTerm| {
        let factors = term.factors().iter().map(|(mode, factor)| (*mode, turn(factor)));
        KroneckerTerm::new(term.coefficient(), factors)
    };
    terms.iter().filter(|term| term.coefficient() != 0.0).map(orient).collect()
}

struct Assembly<'a> {
    layout: &'a Layout,
    terms: Vec<KroneckerTerm>,
    /// For each term, the first term with the same factors below the cut.
    same_below: Vec<usize>,
    pieces: Vec<Piece>,
    known: FxHashMap<(usize, u32, u32), Option<u32>>,
    doubles: usize,
}

impl<'a> Assembly<'a> {
    fn new(layout: &'a Layout, terms: Vec<KroneckerTerm>) -> Self {
        let mut first = FxHashMap::default();
        let same = |(number, term): (usize, &KroneckerTerm)| {
            let below = term.factors().iter().filter(|factor| factor.0 >= layout.cut());
            let key: Vec<_> = below.map(|(mode, factor)| (*mode, Arc::as_ptr(factor))).collect();
            *first.entry(key).or_insert(number)
        };
        let same_below = terms.iter().enumerate().map(same).collect();
        Self {
            layout,
            terms,
            same_below,
            pieces: Vec::new(),
            known: Default::default(),
            doubles: 0,
        }
    }

    /// The entries of a term below the cut, between two nodes.
    fn below(&self, term: usize, row: u32, column: u32) -> Vec<Entry> {
        let [row, column] = [row, column].map(|node| Prefix { start: 0, node });
        let levels = self.layout.cut()..self.layout.levels();
        let start = vec![Pair { row, column, weight: 1.0 }];
        let entry = |pair: Pair| Entry {
            row: pair.row.start as u32,
            column: pair.column.start as u32,
            value: pair.weight,
        };
        let pairs = descend(self.layout, &self.terms[term], levels, start, |_, _, _| ());
        pairs.into_iter().map(entry).collect()
    }

    /// The number of the piece for [`below`](Self::below), unless it is empty.
    fn piece(&mut self, term: usize, row: u32, column: u32) -> Option<u32> {
        let key = (self.same_below[term], row, column);
        if let Some(&known) = self.known.get(&key) {
            return known;
        }
        let entries = self.below(term, row, column);
        let number = (!entries.is_empty()).then(|| {
            let piece = Piece::new(entries);
            self.doubles += piece.doubles();
            self.pieces.push(piece);
            self.pieces.len() as u32 - 1
        });
        self.known.insert(key, number);
        number
    }

    /// The links into each block, those from the block itself included, by increasing source.
    fn links(&mut self, monitor: &Monitor) -> Result<Vec<Vec<Link>>, Halt> {
        let (layout, terms) = (self.layout, self.terms.clone());
        let blocks = layout.blocks();
        let mut links = vec![Vec::new(); blocks.len()];
        by_first_level(layout, &terms, layout.cut(), |number, first, pairs| {
            let mut block = 0;
            for pair in descend(layout, &terms[number], first..layout.cut(), pairs, |_, _, _| ()) {
                let Some(piece) = self.piece(number, pair.row.node, pair.column.node) else {
                    continue;
                };
                let is_row = |block: &usize| {
                    blocks.get(*block).is_some_and(|block| block.start == pair.row.start)
                };
                block = (block..block + 3).find(is_row).unwrap_or_else(|| {
                    blocks.partition_point(|block| block.start < pair.row.start)
                });
                let source = pair.column.start as u32;
                links[block].push(Link { source, piece, weight: pair.weight });
                self.doubles += 4;
            }
            monitor.check()?;
            monitor.reserve(self.doubles)
        })?;
        links.iter_mut().for_each(|links| links.sort_by_key(|link| link.source));
        Ok(links)
    }

    /// The diagonal block at a node: the terms wholly below the cut, and a block's own links.
    fn inner(&mut self, node: u32, own: &[Link]) -> [Triangle; 2] {
        let mut parts: Vec<_> = own.iter().map(|link| (link.piece, link.weight)).collect();
        for number in 0..self.terms.len() {
            let (term, cut) = (&self.terms[number], self.layout.cut());
            if term.factors().first().is_some_and(|factor| factor.0 >= cut) {
                let weight = term.coefficient();
                parts.extend(self.piece(number, node, node).map(|piece| (piece, weight)));
            }
        }
        let weighted = |&(piece, weight): &(u32, f64)| {
            let entries = self.pieces[piece as usize].entries();
            entries.map(move |entry| Entry { value: weight * entry.value, ..entry })
        };
        let mut entries: Vec<Entry> = parts.iter().flat_map(weighted).collect();
        entries.sort_by_key(|entry| (entry.row, entry.column));
        entries.dedup_by(|next, kept| {
            let same = (next.row, next.column) == (kept.row, kept.column);
            kept.value += if same { next.value } else { 0.0 };
            same
        });
        let size = self.layout.counts(self.layout.cut())[node as usize];
        let halves =
            [Order::Ascending, Order::Descending].map(|o| Triangle::new(o, size, &entries));
        self.doubles += halves.iter().map(Triangle::doubles).sum::<usize>();
        halves
    }
}

impl Kronecker {
    /// The rates of terms without self-loops, between the states of a layout that is not empty.
    pub(super) fn new(
        layout: &Layout,
        terms: &[KroneckerTerm],
        side: Side,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let mut assembly = Assembly::new(layout, oriented(terms, side));
        let by_block = assembly.links(monitor)?;
        let mut links = Vec::with_capacity(by_block.iter().map(Vec::len).sum());
        let (mut rows, mut inners) = (Vec::with_capacity(by_block.len()), Vec::new());
        let mut known = FxHashMap::default();
        for (block, all) in layout.blocks().iter().zip(by_block) {
            let start = block.start as u32;
            let (earlier, rest) = all.split_at(all.partition_point(|link| link.source < start));
            let (own, later) = rest.split_at(rest.partition_point(|link| link.source == start));
            let key: Vec<_> = own.iter().map(|link| (link.piece, link.weight.to_bits())).collect();
            let inner = *known.entry((block.node, key)).or_insert(inners.len());
            if inner == inners.len() {
                inners.push(assembly.inner(block.node, own));
                monitor.check()?;
                monitor.reserve(assembly.doubles)?;
            }
            let first = links.len();
            links.extend(earlier.iter().chain(later));
            rows.push(BlockRow {
                positions: start..layout.range(block).end as u32,
                links: [first, first + earlier.len(), links.len()],
                inner: inner as u32,
            });
        }
        let mut linked = vec![false; assembly.pieces.len()];
        links.iter().for_each(|link: &Link| linked[link.piece as usize] = true);
        let keep = |(piece, linked)| if linked { piece } else { Piece::default() };
        let pieces = assembly.pieces.into_iter().zip(linked).map(keep).collect();
        Ok(Self { rows, links, pieces, inners })
    }
}
