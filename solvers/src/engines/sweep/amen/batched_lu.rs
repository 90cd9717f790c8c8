//! Many small sparse systems with one pattern, factored and solved side by side.
//!
//! Every entry is a vector with one number per system, so all loops run over contiguous memory.

use std::collections::BTreeSet;

use tuckov_htd::dense::vectorized;

/// A pivot is at least this share of the diagonal entry it came from. The systems precondition a
/// singular problem, so one of them is nearly singular too.
const LEAST_PIVOT: f64 = 1e-2;

/// Where the factors of a square matrix may be non-zero.
#[derive(Clone)]
pub(super) struct Pattern {
    starts: Vec<usize>,
    columns: Vec<usize>,
    diagonals: Vec<usize>,
}

impl Pattern {
    /// The pattern of the exact factors if they have at most `fill` entries per row, else that
    /// of the matrix, which gives an incomplete factorization.
    pub fn new(size: usize, entries: Vec<(usize, usize)>, fill: usize) -> Self {
        let mut rows: Vec<BTreeSet<usize>> = (0..size).map(|row| BTreeSet::from([row])).collect();
        for (row, column) in entries {
            rows[row].insert(column);
        }
        let exact = Self::of_rows(&rows, Some(fill * size));
        exact.or_else(|| Self::of_rows(&rows, None)).expect("no fill, no limit")
    }

    pub fn diagonal(size: usize) -> Self {
        let columns: Vec<_> = (0..size).collect();
        Self { starts: (0..=size).collect(), diagonals: columns.clone(), columns }
    }

    fn of_rows(rows: &[BTreeSet<usize>], most_with_fill: Option<usize>) -> Option<Self> {
        let mut pattern = Self::diagonal(0);
        let mut marks = vec![usize::MAX; rows.len()];
        for (row, columns) in rows.iter().enumerate() {
            let mut open = columns.clone();
            columns.iter().for_each(|&column| marks[column] = row);
            while let Some(column) = open.pop_first() {
                if column == row {
                    pattern.diagonals.push(pattern.columns.len());
                } else if column < row && most_with_fill.is_some() {
                    let onward =
                        &pattern.columns[pattern.diagonals[column] + 1..pattern.starts[column + 1]];
                    let is_new = |&&fill: &&usize| std::mem::replace(&mut marks[fill], row) != row;
                    open.extend(onward.iter().filter(is_new));
                }
                pattern.columns.push(column);
            }
            pattern.starts.push(pattern.columns.len());
            if most_with_fill.is_some_and(|most| pattern.columns.len() > most) {
                return None;
            }
        }
        Some(pattern)
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    fn size(&self) -> usize {
        self.diagonals.len()
    }

    /// The number of an entry.
    pub fn find(&self, row: usize, column: usize) -> Option<usize> {
        let found = self.columns[self.starts[row]..self.starts[row + 1]].binary_search(&column);
        found.ok().map(|offset| self.starts[row] + offset)
    }

    /// Overwrites the entries with their LU factors, without pivoting, the pivots inverted.
    /// `tiny` is added to each pivot.
    pub fn factor(&self, values: &mut [f64], tiny: f64) {
        let batch = values.len() / self.entries();
        let (mut least, mut places) = (vec![0.0; batch], vec![usize::MAX; self.size()]);
        vectorized(
            #[inline(always)]
            || {
                for row in 0..self.size() {
                    let (first, diagonal) = (self.starts[row], self.diagonals[row]);
                    let columns = &self.columns[first..self.starts[row + 1]];
                    columns.iter().zip(0..).for_each(|(&column, offset)| places[column] = offset);
                    let (done, own) = values.split_at_mut(first * batch);
                    least.copy_from_slice(&own[(diagonal - first) * batch..][..batch]);
                    for (offset, &column) in columns[..diagonal - first].iter().enumerate() {
                        let (share, later) = own[offset * batch..].split_at_mut(batch);
                        let inverse = &done[self.diagonals[column] * batch..][..batch];
                        share.iter_mut().zip(inverse).for_each(|(a, b)| *a *= b);
                        for entry in self.diagonals[column] + 1..self.starts[column + 1] {
                            let place = places[self.columns[entry]];
                            if place != usize::MAX {
                                let out = &mut later[(place - offset - 1) * batch..];
                                subtract(share, &done[entry * batch..], out);
                            }
                        }
                    }
                    for (pivot, original) in
                        own[(diagonal - first) * batch..].iter_mut().zip(&least)
                    {
                        *pivot = 1.0 / (pivot.abs().max(LEAST_PIVOT * original.abs()) + tiny);
                    }
                    columns.iter().for_each(|&column| places[column] = usize::MAX);
                }
            },
        );
    }

    /// Overwrites `x`, a row per unknown and a column per system, with the solutions.
    pub fn solve(&self, factors: &[f64], x: &mut [f64]) {
        let batch = x.len() / self.size();
        vectorized(
            #[inline(always)]
            || {
                for row in 0..self.size() {
                    let (done, own) = x.split_at_mut(row * batch);
                    for entry in self.starts[row]..self.diagonals[row] {
                        let known = &done[self.columns[entry] * batch..];
                        subtract(&factors[entry * batch..][..batch], known, own);
                    }
                }
                for row in (0..self.size()).rev() {
                    let (own, done) = x[row * batch..].split_at_mut(batch);
                    for entry in self.diagonals[row] + 1..self.starts[row + 1] {
                        let known = &done[(self.columns[entry] - row - 1) * batch..];
                        subtract(&factors[entry * batch..][..batch], known, own);
                    }
                    let inverses = &factors[self.diagonals[row] * batch..];
                    own.iter_mut().zip(inverses).for_each(|(value, inverse)| *value *= inverse);
                }
            },
        );
    }
}

/// `out -= a * b`, elementwise, over the length of `a`.
#[inline(always)]
fn subtract(a: &[f64], b: &[f64], out: &mut [f64]) {
    for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out -= a * b;
    }
}
