//! The rates as an explicit sparse matrix.

use std::ops::Range;

use super::{Order, Sweep};

/// A square matrix without a diagonal, by rows with increasing columns.
#[derive(Clone, Debug, Default)]
pub(crate) struct Csr {
    starts: Vec<usize>,
    /// How many entries of each row lie left of the diagonal.
    lower: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Csr {
    /// Collects the `(row, column, value)` entries that `list` gives, which it calls twice.
    /// Repeated positions add up.
    pub(crate) fn collect(rows: usize, list: impl Fn(&mut dyn FnMut(usize, usize, f64))) -> Self {
        let mut ends = vec![0; rows + 1];
        list(&mut |row, _, _| ends[row + 1] += 1);
        for row in 0..rows {
            ends[row + 1] += ends[row];
        }
        let (mut columns, mut values) = (vec![0; ends[rows]], vec![0.0; ends[rows]]);
        list(&mut |row, column, value| {
            (columns[ends[row]], values[ends[row]]) = (column as u32, value);
            ends[row] += 1;
        });
        let (mut starts, mut lower) = (vec![0], Vec::with_capacity(rows));
        let (mut begin, mut kept, mut entries) = (0, 0, Vec::new());
        for (row, &end) in ends[..rows].iter().enumerate() {
            entries.clear();
            entries.extend((begin..end).map(|k| (columns[k], values[k])));
            entries.sort_unstable_by_key(|entry| entry.0);
            for run in entries.chunk_by(|a, b| a.0 == b.0) {
                (columns[kept], values[kept]) = (run[0].0, run.iter().map(|entry| entry.1).sum());
                kept += 1;
            }
            lower.push(columns[starts[row]..kept].partition_point(|&j| j < row as u32) as u32);
            starts.push(kept);
            begin = end;
        }
        columns.truncate(kept);
        columns.shrink_to_fit();
        values.truncate(kept);
        values.shrink_to_fit();
        Self { starts, lower, columns, values }
    }

    /// The doubles that a matrix of this size takes.
    pub(crate) fn doubles_for(rows: usize, nonzeros: usize) -> usize {
        (rows + nonzeros) * 3 / 2
    }

    pub(crate) fn rows(&self) -> usize {
        self.lower.len()
    }

    pub(crate) fn nonzeros(&self) -> usize {
        self.values.len()
    }

    fn entries(&self, range: Range<usize>) -> impl Iterator<Item = (usize, f64)> + '_ {
        let columns = self.columns[range.clone()].iter().map(|&column| column as usize);
        columns.zip(self.values[range].iter().copied())
    }

    /// The columns and values of a row.
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.entries(self.starts[row]..self.starts[row + 1])
    }

    pub(crate) fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for row in 0..self.rows() {
            self.row(row).for_each(|(column, value)| visit(row, column, value));
        }
    }

    pub(crate) fn transposed(&self) -> Self {
        Self::collect(self.rows(), |add| self.for_each(|i, j, value| add(j, i, value)))
    }

    /// The value at a position of the pattern.
    pub(crate) fn entry_mut(&mut self, row: usize, column: usize) -> &mut f64 {
        let range = self.starts[row]..self.starts[row + 1];
        let offset = self.columns[range.clone()].partition_point(|&j| j < column as u32);
        &mut self.values[range][offset]
    }

    /// Sets every value to zero, and keeps the pattern.
    pub(crate) fn clear(&mut self) {
        self.values.fill(0.0);
    }

    /// Adds the product with `x` to the rows from `first` on.
    pub(super) fn add_product(&self, first: usize, x: &[f64], rows: &mut [f64]) {
        for (row, sum) in (first..).zip(rows) {
            *sum += self.row(row).map(|(column, value)| value * x[column]).sum::<f64>();
        }
    }

    /// Sweeps over the rows from `first` on, which hold their right-hand sides on entry.
    pub(crate) fn sweep(&self, first: usize, diagonal: &[f64], sweep: &Sweep, rows: &mut [f64]) {
        let length = rows.len();
        for here in sweep.order.visit(length) {
            let row = first + here;
            let middle = self.starts[row] + self.lower[row] as usize;
            let (mut behind, mut ahead) = (self.starts[row]..middle, middle..self.starts[row + 1]);
            if sweep.order == Order::Descending {
                std::mem::swap(&mut behind, &mut ahead);
            }
            let mut sum = rows[here];
            if sweep.ahead.is_some() || sweep.across.is_some() {
                for (column, value) in self.entries(ahead) {
                    let own = column.wrapping_sub(first) < length;
                    if let Some(source) = if own { sweep.ahead } else { sweep.across } {
                        sum += value * source[column];
                    }
                }
            }
            for (column, value) in self.entries(behind) {
                if let Some(fresh) = rows.get(column.wrapping_sub(first)) {
                    sum += value * fresh;
                } else if let Some(source) = sweep.across {
                    sum += value * source[column];
                }
            }
            rows[here] = sum * (sweep.omega / diagonal[row]);
        }
    }
}
