//! Sparse, possibly rectangular matrices, such as the factors of Kronecker products.

use crate::dense::{self, Matrix};

/// A matrix in compressed row form, with sorted columns and no stored zeros.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    columns: usize,
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Sparse {
    /// Builds a matrix from `(row, column, value)` entries; repeated positions add up.
    ///
    /// # Panics
    /// If an entry lies outside the shape.
    pub fn from_entries(
        rows: usize,
        columns: usize,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Self {
        let entries: Vec<_> = entries.into_iter().collect();
        Self::collect(rows, columns, |add| entries.iter().for_each(|&(i, j, v)| add(i, j, v)))
    }

    /// As [`from_entries`](Self::from_entries), but without a copy of the entries: `list` is
    /// called twice, and gives the same ones each time.
    #[doc(hidden)]
    pub fn collect(
        rows: usize,
        columns: usize,
        list: impl Fn(&mut dyn FnMut(usize, usize, f64)),
    ) -> Self {
        assert!(u32::try_from(columns).is_ok(), "too many columns");
        let mut starts = vec![0; rows + 1];
        list(&mut |row, column, _| {
            assert!(row < rows && column < columns, "entry outside the matrix");
            starts[row + 1] += 1;
        });
        // Each row's cursor begins at its start, and so finishes at the start of the next.
        let mut total = 0;
        starts.iter_mut().for_each(|cursor| total += std::mem::replace(cursor, total));
        let (mut indices, mut values) = (vec![0; total], vec![0.0; total]);
        list(&mut |row, column, value| {
            (indices[starts[row + 1]], values[starts[row + 1]]) = (column as u32, value);
            starts[row + 1] += 1;
        });
        let (mut begin, mut kept, mut row) = (0, 0, Vec::new());
        for end in &mut starts[1..] {
            row.clear();
            row.extend((begin..*end).map(|k| (indices[k], values[k])));
            row.sort_by_key(|entry| entry.0);
            for run in row.chunk_by(|a, b| a.0 == b.0) {
                (indices[kept], values[kept]) = (run[0].0, run.iter().map(|entry| entry.1).sum());
                kept += usize::from(values[kept] != 0.0);
            }
            begin = std::mem::replace(end, kept);
        }
        indices.truncate(kept);
        indices.shrink_to_fit();
        values.truncate(kept);
        values.shrink_to_fit();
        Self { columns, starts, indices, values }
    }

    /// The square matrix with the given diagonal.
    pub fn diagonal(values: &[f64]) -> Self {
        let entries = values.iter().enumerate().map(|(i, &value)| (i, i, value));
        Self::from_entries(values.len(), values.len(), entries)
    }

    /// The identity of the given size.
    pub fn identity(size: usize) -> Self {
        Self::diagonal(&vec![1.0; size])
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The number of stored entries.
    pub fn nonzeros(&self) -> usize {
        self.values.len()
    }

    /// The columns and values of one row.
    #[inline]
    pub fn row(&self, row: usize) -> (&[u32], &[f64]) {
        let range = self.starts[row]..self.starts[row + 1];
        (&self.indices[range.clone()], &self.values[range])
    }

    /// The columns and values of one row, in pairs.
    #[doc(hidden)]
    #[inline]
    pub fn row_entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let (columns, values) = self.row(row);
        columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    /// The values of one row, to be refilled in the same pattern. Zeros that are written stay.
    #[doc(hidden)]
    #[inline]
    pub fn row_mut(&mut self, row: usize) -> (&[u32], &mut [f64]) {
        let range = self.starts[row]..self.starts[row + 1];
        (&self.indices[range.clone()], &mut self.values[range])
    }

    /// Every `(row, column, value)`, row by row.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        (0..self.rows()).flat_map(move |i| self.row_entries(i).map(move |(j, value)| (i, j, value)))
    }

    /// The transpose.
    pub fn transposed(&self) -> Self {
        Self::collect(self.columns, self.rows(), |add| {
            self.entries().for_each(|(row, column, value)| add(column, row, value));
        })
    }

    /// The product with a dense matrix.
    pub(crate) fn times(&self, other: &Matrix) -> Matrix {
        let mut result = Matrix::zeros(self.rows(), other.columns());
        self.entries()
            .for_each(|(i, j, value)| dense::axpy(value, other.row(j), result.row_mut(i)));
        result
    }

    /// The sum of each row.
    pub fn row_sums(&self) -> Vec<f64> {
        (0..self.rows()).map(|row| self.row(row).1.iter().sum()).collect()
    }

    /// Whether every entry lies on the diagonal.
    pub fn is_diagonal(&self) -> bool {
        self.entries().all(|(row, column, _)| row == column)
    }

    /// Whether this is an identity matrix.
    pub fn is_identity(&self) -> bool {
        self.rows() == self.columns
            && self.nonzeros() == self.columns
            && self.entries().all(|(row, column, value)| row == column && value == 1.0)
    }
}
