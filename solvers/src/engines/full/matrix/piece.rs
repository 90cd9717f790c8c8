//! The small matrices that act within a block, or from one block on another.

use super::sweep::Order;

/// The length from which a stretch of equal entries on a diagonal is worth a vector loop.
const RUN: usize = 8;
/// The longest block whose substitutions are reordered, at the cost of locality.
const REORDERED: usize = 8192;

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) row: u32,
    pub(super) column: u32,
    pub(super) value: f64,
}

/// A rectangular sparse matrix: stretches of equal entries along diagonals, and single entries.
/// An identity is one stretch.
#[derive(Debug, Default)]
pub(super) struct Piece {
    runs: Vec<(Entry, u32)>,
    singles: Vec<Entry>,
}

impl Piece {
    pub(super) fn new(mut entries: Vec<Entry>) -> Self {
        entries.sort_unstable_by_key(|entry| (entry.row.wrapping_sub(entry.column), entry.row));
        let continues =
            |a: &Entry, b: &Entry| (a.row + 1, a.column + 1, a.value) == (b.row, b.column, b.value);
        let mut piece = Self::default();
        for run in entries.chunk_by(continues) {
            if run.len() >= RUN {
                piece.runs.push((run[0], run.len() as u32));
            } else {
                piece.singles.extend(run);
            }
        }
        piece.singles.shrink_to_fit();
        piece
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = Entry> + '_ {
        let unrolled = |&(first, length): &(Entry, u32)| {
            (0..length).map(move |k| Entry {
                row: first.row + k,
                column: first.column + k,
                ..first
            })
        };
        self.runs.iter().flat_map(unrolled).chain(self.singles.iter().copied())
    }

    pub(super) fn nonzeros(&self) -> usize {
        self.singles.len() + self.runs.iter().map(|run| run.1 as usize).sum::<usize>()
    }

    pub(super) fn doubles(&self) -> usize {
        6 + 3 * self.runs.len() + 2 * self.singles.len()
    }

    /// `y += weight * self * x`.
    #[inline(always)]
    pub(super) fn add_product(&self, weight: f64, x: &[f64], y: &mut [f64]) {
        for &(Entry { row, column, value }, length) in &self.runs {
            let (factor, length) = (weight * value, length as usize);
            let (y, x) = (&mut y[row as usize..][..length], &x[column as usize..][..length]);
            let ((y_lanes, y_rest), (x_lanes, x_rest)) =
                (y.as_chunks_mut::<8>(), x.as_chunks::<8>());
            for (y, x) in y_lanes.iter_mut().zip(x_lanes) {
                *y = std::array::from_fn(|lane| y[lane] + factor * x[lane]);
            }
            y_rest.iter_mut().zip(x_rest).take(7).for_each(|(y, x)| *y += factor * x);
        }
        for entry in &self.singles {
            y[entry.row as usize] += weight * entry.value * x[entry.column as usize];
        }
    }
}

/// One side of the diagonal of a diagonal block.
#[derive(Debug)]
pub(super) struct Triangle {
    pub(super) piece: Piece,
    /// The entries in an order in which each reads only finished rows. A flat list has no
    /// branches to mispredict, whatever the lengths of the rows.
    schedule: Vec<Entry>,
}

impl Triangle {
    /// Takes the entries, sorted by row, that a sweep in this order meets behind it.
    pub(super) fn new(order: Order, size: usize, entries: &[Entry]) -> Self {
        let behind = |entry: &&Entry| (entry.column < entry.row) == (order == Order::Ascending);
        let mut schedule: Vec<Entry> = entries.iter().filter(behind).copied().collect();
        if order == Order::Descending {
            schedule.reverse();
        }
        if size <= REORDERED {
            // Sorting by the earliest possible time puts independent entries next to each other.
            let mut ready = vec![0u32; size];
            let time = |entry: Entry| {
                let (row, column) = (entry.row as usize, entry.column as usize);
                ready[row] = ready[row].max(ready[column]) + 1;
                (ready[row], entry)
            };
            let mut timed: Vec<_> = schedule.iter().copied().map(time).collect();
            timed.sort_by_key(|timed| timed.0);
            schedule = timed.into_iter().map(|timed| timed.1).collect();
        }
        Self { piece: Piece::new(schedule.clone()), schedule }
    }

    pub(super) fn doubles(&self) -> usize {
        self.piece.doubles() + 2 * self.schedule.len()
    }

    /// Overwrites `y` with the solution `z` of `z = scales * (y + self * z)`.
    #[inline(always)]
    pub(super) fn substitute(&self, scales: &[f64], y: &mut [f64]) {
        let scales = &scales[..y.len()];
        y.iter_mut().zip(scales).for_each(|(y, scale)| *y *= scale);
        for entry in &self.schedule {
            let row = entry.row as usize;
            y[row] += entry.value * scales[row] * y[entry.column as usize];
        }
    }
}
