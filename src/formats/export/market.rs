//! Writes the flat generator of a compiled model in the Matrix Market format.

use std::io::{BufWriter, Write};

use num_traits::ToPrimitive;
use tuckov_solvers::StateSet;
use tuckov_solvers::lumping::for_each_move;

use super::loss::{ExportError, likeliest_start, needs_descriptor};
use crate::compile::Compiled;
use crate::formats::limits::MATRIX_ROWS;
use crate::formats::matrix::market::INITIAL;

/// Writes the generator on the reachable states, with its diagonal, and returns warnings.
///
/// The states are in lexicographic order of their components' local states.
pub fn write_matrix_market(
    model: &Compiled,
    out: &mut impl Write,
) -> Result<Vec<String>, ExportError> {
    let (states, count) = (model.states(), model.states().count());
    let Some(size) = count.to_usize().filter(|&size| size <= MATRIX_ROWS) else {
        let cause = format!("{count} states are more than the {MATRIX_ROWS} of a flat matrix");
        return Err(needs_descriptor(cause));
    };
    let numbering = Numbering::new(states);
    let row = |(index, mut state): (usize, Vec<usize>)| {
        let mut entries = Vec::new();
        for term in model.generator().events() {
            for_each_move(term, &mut state, |target, rate| {
                let column = numbering.index(target).filter(|&column| column != index);
                entries.extend(column.map(|column| (column, rate)));
            });
        }
        (index, with_diagonal(index, entries))
    };
    // The header needs the count, and two passes need no memory.
    let rows = || states.iter().enumerate().map(row);
    let count: usize = rows().map(|(_, entries)| entries.len()).sum();

    let mut warnings = Vec::new();
    let start = numbering.index(&likeliest_start(model, &mut warnings)).unwrap_or_default();
    let mut out = BufWriter::new(out);
    writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
    writeln!(out, "% generator of a Markov chain; state s, counted from 0, has row s + 1")?;
    writeln!(out, "{INITIAL} {start}\n{size} {size} {count}")?;
    for (row, entries) in rows() {
        for (column, value) in entries {
            writeln!(out, "{} {} {value:?}", row + 1, column + 1)?;
        }
    }
    out.flush()?;
    Ok(warnings)
}

/// Sorts a row, adds up repeated columns, and makes its sum zero.
fn with_diagonal(row: usize, mut entries: Vec<(usize, f64)>) -> Vec<(usize, f64)> {
    entries.push((row, -entries.iter().map(|(_, rate)| rate).sum::<f64>()));
    entries.sort_by_key(|(column, _)| *column);
    let runs = entries.chunk_by(|a, b| a.0 == b.0);
    let merged = runs.map(|run| (run[0].0, run.iter().map(|(_, value)| value).sum()));
    merged.filter(|(_, value)| *value != 0.0).collect()
}

/// The position of each state of a set in lexicographic order.
struct Numbering<'a> {
    states: &'a StateSet,
    /// By level, node and edge: the number of states under the node's earlier edges.
    offsets: Vec<Vec<Vec<usize>>>,
}

impl<'a> Numbering<'a> {
    fn new(states: &'a StateSet) -> Self {
        let mut offsets = vec![Vec::new(); states.sizes().len()];
        let mut below = vec![1];
        for (level, offsets) in offsets.iter_mut().enumerate().rev() {
            let mut totals = vec![0; states.width(level)];
            for (node, total) in totals.iter_mut().enumerate() {
                let mut pass =
                    |child: u32| std::mem::replace(total, *total + below[child as usize]);
                offsets.push(
                    states.edges(level, node).iter().map(|&(_, child)| pass(child)).collect(),
                );
            }
            below = totals;
        }
        Self { states, offsets }
    }

    fn index(&self, state: &[usize]) -> Option<usize> {
        let (mut node, mut index) = (0, 0);
        for (level, &local) in state.iter().enumerate() {
            let edges = self.states.edges(level, node);
            let edge = edges.binary_search_by_key(&(local as u32), |edge| edge.0).ok()?;
            index += self.offsets[level][node][edge];
            node = edges[edge].1 as usize;
        }
        Some(index)
    }
}
