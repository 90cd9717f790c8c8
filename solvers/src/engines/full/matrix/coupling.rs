//! The rates between two disjoint sets of states, in block Kronecker form.

use rustc_hash::FxHashMap;
use tuckov_htd::KroneckerTerm;
use tuckov_htd::dense::vectorized;

use super::assemble::{Pair, descend_between, oriented};
use super::piece::{Entry, Piece};
use super::sweep::Side;
use crate::chain::layout::{Layout, Prefix};
use crate::{Halt, Monitor};

/// The action of one event on a block of rows, from a block of columns.
struct Link {
    row: u32,
    column: u32,
    piece: u32,
    weight: f64,
}

/// A rectangular matrix, divided into blocks at the cut of its rows.
#[derive(Default)]
pub(crate) struct Coupling {
    links: Vec<Link>,
    pieces: Vec<Piece>,
}

impl Coupling {
    /// The rates of the terms between the layouts of the rows and of the columns.
    pub(crate) fn new(
        layouts: [&Layout; 2],
        terms: &[KroneckerTerm],
        side: Side,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let (mut coupling, cut) = (Self::default(), layouts[0].cut());
        for term in oriented(terms, side).iter().filter(|_| layouts[1].len() > 0) {
            let follow = |levels, nodes: [u32; 2], weight| {
                let [row, column] = nodes.map(|node| Prefix { start: 0, node });
                let start = vec![Pair { row, column, weight }];
                descend_between(layouts, term, levels, start, |_, _, _| ())
            };
            let mut known = FxHashMap::default();
            for Pair { row, column, weight } in follow(0..cut, [0, 0], term.coefficient()) {
                let piece = *known.entry([row.node, column.node]).or_insert_with_key(|&nodes| {
                    let entry = |pair: Pair| Entry {
                        row: pair.row.start as u32,
                        column: pair.column.start as u32,
                        value: pair.weight,
                    };
                    let below = follow(cut..layouts[0].levels(), nodes, 1.0);
                    (!below.is_empty()).then(|| {
                        coupling.pieces.push(Piece::new(below.into_iter().map(entry).collect()));
                        coupling.pieces.len() as u32 - 1
                    })
                });
                let (row, column) = (row.start as u32, column.start as u32);
                coupling.links.extend(piece.map(|piece| Link { row, column, piece, weight }));
            }
            monitor.check()?;
        }
        coupling.links.sort_unstable_by_key(|link| (link.row, link.column));
        coupling.links.shrink_to_fit();
        Ok(coupling)
    }

    pub(crate) fn doubles(&self) -> usize {
        3 * self.links.len() + self.pieces.iter().map(Piece::doubles).sum::<usize>()
    }

    /// `out += self * x`.
    pub(crate) fn add_product(&self, x: &[f64], out: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for link in &self.links {
                    let (x, out) = (&x[link.column as usize..], &mut out[link.row as usize..]);
                    self.pieces[link.piece as usize].add_product(link.weight, x, out);
                }
            },
        );
    }
}
