//! The rates between the states, in either executable form, with threaded products and sweeps.

mod assemble;
mod coupling;
mod kronecker;
mod piece;
mod sweep;

use std::ops::Range;

use rayon::prelude::*;
use tuckov_htd::{KroneckerTerm, Sparse};

pub(crate) use assemble::leaks;
pub(crate) use coupling::Coupling;
use kronecker::Kronecker;
pub(crate) use sweep::{Fill, Order, Side, Sweep, copy_of};

use super::vector::{CHUNK, PARALLEL};
use crate::chain::Layout;
use crate::{GeneratorForm, Halt, Monitor};

#[derive(Debug)]
enum Form {
    Kronecker(Kronecker),
    /// With the number of entries left of the diagonal in each row.
    Sparse(Sparse, Vec<u32>),
}

/// The off-diagonal part of a generator, with a row for each entry of a product.
#[derive(Debug)]
pub(crate) struct Rates {
    form: Form,
    /// The lengths of the parts that threads take.
    parts: Vec<usize>,
}

impl Rates {
    pub(crate) fn new(
        layout: &Layout,
        terms: &[KroneckerTerm],
        side: Side,
        form: GeneratorForm,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let kronecker = Kronecker::new(layout, terms, side, monitor)?;
        let length = layout.len();
        let sparse = sparse_doubles(length, kronecker.nonzeros());
        // Where the blocks share little, the matrix is as small and has less bookkeeping.
        let prefers_sparse = form == GeneratorForm::Auto && sparse < kronecker.doubles();
        if form == GeneratorForm::Sparse || prefers_sparse {
            monitor.reserve(sparse + kronecker.doubles())?;
            return Ok(Self::sparse(length, |add| kronecker.for_each(add)));
        }
        let blocks = layout.blocks();
        let boundary = |position| {
            let block = blocks.partition_point(|block| block.start < position);
            blocks.get(block).map_or(length, |block| block.start)
        };
        Ok(Self { form: Form::Kronecker(kronecker), parts: parts(length, boundary) })
    }

    /// The rates that `list` gives as `(row, column, rate)`. It is called twice.
    pub(crate) fn sparse(size: usize, list: impl Fn(&mut dyn FnMut(usize, usize, f64))) -> Self {
        let matrix = Sparse::collect(size, size, list);
        let lower = |row| matrix.row(row).0.partition_point(|&column| column < row as u32) as u32;
        let lower = (0..size).map(lower).collect();
        Self { parts: parts(size, |position| position), form: Form::Sparse(matrix, lower) }
    }

    pub(crate) fn as_sparse_mut(&mut self) -> Option<&mut Sparse> {
        match &mut self.form {
            Form::Kronecker(_) => None,
            Form::Sparse(matrix, _) => Some(matrix),
        }
    }

    pub(crate) fn form(&self) -> GeneratorForm {
        match self.form {
            Form::Kronecker(_) => GeneratorForm::Kronecker,
            Form::Sparse(..) => GeneratorForm::Sparse,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.parts.iter().sum()
    }

    pub(crate) fn nonzeros(&self) -> usize {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.nonzeros(),
            Form::Sparse(matrix, _) => matrix.nonzeros(),
        }
    }

    pub(crate) fn doubles(&self) -> usize {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.doubles(),
            Form::Sparse(matrix, _) => sparse_doubles(matrix.rows(), matrix.nonzeros()),
        }
    }

    /// Calls `visit(row, column, rate)` for each entry. A position may come more than once.
    pub(crate) fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.for_each(visit),
            Form::Sparse(matrix, _) => matrix.entries().for_each(|(i, j, rate)| visit(i, j, rate)),
        }
    }

    /// The matrix with a row for each state that is left, given the side that this one serves.
    pub(crate) fn outgoing(&self, side: Side) -> Sparse {
        Sparse::collect(self.len(), self.len(), |add| match side {
            Side::Left => self.for_each(|to, from, rate| add(from, to, rate)),
            Side::Right => self.for_each(add),
        })
    }

    fn for_each_part(&self, out: &mut [f64], work: impl Fn(usize, &mut [f64]) + Sync) {
        if self.parts.len() == 1 {
            return work(0, out);
        }
        let (total, mut rest) = (out.len(), out);
        let take = |&length: &usize| {
            (total - rest.len(), rest.split_off_mut(..length).expect("the parts fill a vector"))
        };
        let parts: Vec<_> = self.parts.iter().map(take).collect();
        parts.into_par_iter().for_each(|(first, part)| work(first, part));
    }

    /// `out = fill + rates * x`.
    pub(crate) fn multiply(&self, x: &[f64], out: &mut [f64], fill: Fill) {
        self.for_each_part(out, |first, part| match &self.form {
            Form::Kronecker(kronecker) => kronecker.multiply(first, x, part, fill),
            Form::Sparse(matrix, _) => {
                for (start, rows) in (first..).step_by(CHUNK).zip(part.chunks_mut(CHUNK)) {
                    fill(start, rows);
                    for (row, sum) in (start..).zip(rows) {
                        *sum += matrix.row_entries(row).map(|(j, rate)| rate * x[j]).sum::<f64>();
                    }
                }
            }
        });
    }

    pub(crate) fn sweep(&self, diagonal: &[f64], sweep: Sweep, out: &mut [f64], fill: Fill) {
        self.for_each_part(out, |first, part| match &self.form {
            Form::Kronecker(kronecker) => kronecker.sweep(first, diagonal, &sweep, part, fill),
            Form::Sparse(matrix, lower) => {
                fill(first, part);
                sweep.over_rows(matrix, lower, diagonal, first, part);
            }
        });
    }

    /// Adds what the earlier blocks, held in `before`, bring to the block that follows them.
    pub(crate) fn add_earlier(&self, block: usize, before: &[f64], sums: &mut [f64]) {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.add_earlier(block, before, sums),
            Form::Sparse(matrix, _) => {
                for (row, sum) in (before.len()..).zip(sums) {
                    let earlier =
                        matrix.row_entries(row).map_while(|(j, rate)| Some(rate * before.get(j)?));
                    *sum += earlier.sum::<f64>();
                }
            }
        }
    }

    /// A number that equal diagonal blocks may share.
    pub(crate) fn block_kind(&self, block: usize) -> usize {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.inner(block).0,
            Form::Sparse(..) => block,
        }
    }

    /// The diagonal block with this number and these positions.
    pub(crate) fn block(&self, block: usize, range: Range<usize>) -> Self {
        Self::sparse(range.len(), |add| match &self.form {
            Form::Kronecker(kronecker) => kronecker
                .inner(block)
                .1
                .for_each(|e| add(e.row as usize, e.column as usize, e.value)),
            Form::Sparse(matrix, _) => {
                for row in range.clone() {
                    let inside = matrix.row_entries(row).filter(|entry| range.contains(&entry.0));
                    inside.for_each(|(j, rate)| add(row - range.start, j - range.start, rate));
                }
            }
        })
    }
}

/// The doubles that rates take as a sparse matrix.
pub(crate) fn sparse_doubles(rows: usize, nonzeros: usize) -> usize {
    (rows + nonzeros) * 3 / 2
}

/// The lengths of about equal parts, one per thread, that end where `boundary` allows.
fn parts(length: usize, boundary: impl Fn(usize) -> usize) -> Vec<usize> {
    let count = rayon::current_num_threads().min(length / PARALLEL).max(1);
    let end = |part| boundary(length * part / count);
    (0..count).map(|part| end(part + 1) - end(part)).collect()
}
