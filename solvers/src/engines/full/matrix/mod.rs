//! The rates between the states, in either executable form, with threaded products and sweeps.

mod assemble;
mod csr;
mod kronecker;
mod piece;

use std::ops::Range;

use rayon::prelude::*;
use tuckov_htd::KroneckerTerm;

pub(crate) use assemble::leaks;
pub(crate) use csr::Csr;
use kronecker::Kronecker;

use super::vector::{CHUNK, PARALLEL};
use crate::chain::Layout;
use crate::{GeneratorForm, Halt, Monitor};

/// The side of the matrix on which the unknown vector stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    /// `x M = b`: probabilities and sojourn times, which flow with the chain.
    Left,
    /// `M x = b`: expectations by starting state.
    Right,
}

/// The order in which a sweep visits the states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Ascending,
    Descending,
}

impl Order {
    /// The numbers below `count`, in this order.
    #[inline(always)]
    fn visit(self, count: usize) -> impl Iterator<Item = usize> {
        (0..count).map(move |step| if self == Self::Ascending { step } else { count - 1 - step })
    }
}

/// Writes the entries of a vector, from a position on, into a slice.
pub(crate) type Fill<'a> = &'a (dyn Fn(usize, &mut [f64]) + Sync);

/// A substitution `y = omega * (fill + rates * y) / diagonal`, state by state.
///
/// Each thread sweeps one part of the states. Where a rate meets an entry of `y` that this
/// thread has not computed, it reads an older vector, or is left out if there is none.
#[derive(Clone, Copy)]
pub(crate) struct Sweep<'a> {
    pub(crate) order: Order,
    pub(crate) omega: f64,
    /// For states of the same part that are still to come.
    pub(crate) ahead: Option<&'a [f64]>,
    /// For states of other parts.
    pub(crate) across: Option<&'a [f64]>,
}

impl<'a> Sweep<'a> {
    /// A solve with one triangle.
    pub(crate) fn triangular(order: Order) -> Self {
        Self { order, omega: 1.0, ahead: None, across: None }
    }

    /// A Gauss-Seidel step from `old`.
    pub(crate) fn from(order: Order, old: &'a [f64]) -> Self {
        Self { order, omega: 1.0, ahead: Some(old), across: Some(old) }
    }
}

#[derive(Debug)]
enum Form {
    Kronecker(Kronecker),
    Sparse(Csr),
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
        let sparse = Csr::doubles_for(length, kronecker.nonzeros());
        // Where the blocks share little, the matrix is as small and has less bookkeeping.
        let prefers_sparse = form == GeneratorForm::Auto && sparse < kronecker.doubles();
        if form == GeneratorForm::Sparse || prefers_sparse {
            monitor.reserve(sparse + kronecker.doubles())?;
            return Ok(Self::sparse(Csr::collect(length, |add| kronecker.for_each(add))));
        }
        let blocks = layout.blocks();
        let boundary = |position| {
            let block = blocks.partition_point(|block| block.start < position);
            blocks.get(block).map_or(length, |block| block.start)
        };
        Ok(Self { form: Form::Kronecker(kronecker), parts: parts(length, boundary) })
    }

    pub(crate) fn sparse(matrix: Csr) -> Self {
        Self { parts: parts(matrix.rows(), |position| position), form: Form::Sparse(matrix) }
    }

    pub(crate) fn as_sparse_mut(&mut self) -> Option<&mut Csr> {
        match &mut self.form {
            Form::Kronecker(_) => None,
            Form::Sparse(matrix) => Some(matrix),
        }
    }

    pub(crate) fn form(&self) -> GeneratorForm {
        match self.form {
            Form::Kronecker(_) => GeneratorForm::Kronecker,
            Form::Sparse(_) => GeneratorForm::Sparse,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.parts.iter().sum()
    }

    pub(crate) fn nonzeros(&self) -> usize {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.nonzeros(),
            Form::Sparse(matrix) => matrix.nonzeros(),
        }
    }

    pub(crate) fn doubles(&self) -> usize {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.doubles(),
            Form::Sparse(matrix) => Csr::doubles_for(matrix.rows(), matrix.nonzeros()),
        }
    }

    /// Calls `visit(row, column, rate)` for each entry. A position may come more than once.
    pub(crate) fn for_each(&self, visit: impl FnMut(usize, usize, f64)) {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.for_each(visit),
            Form::Sparse(matrix) => matrix.for_each(visit),
        }
    }

    /// The matrix with a row for each state that is left, given the side that this one serves.
    pub(crate) fn outgoing(&self, side: Side) -> Csr {
        Csr::collect(self.len(), |add| match side {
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
            Form::Sparse(matrix) => {
                for (start, rows) in (first..).step_by(CHUNK).zip(part.chunks_mut(CHUNK)) {
                    fill(start, rows);
                    matrix.add_product(start, x, rows);
                }
            }
        });
    }

    pub(crate) fn sweep(&self, diagonal: &[f64], sweep: Sweep, out: &mut [f64], fill: Fill) {
        self.for_each_part(out, |first, part| match &self.form {
            Form::Kronecker(kronecker) => kronecker.sweep(first, diagonal, &sweep, part, fill),
            Form::Sparse(matrix) => {
                fill(first, part);
                matrix.sweep(first, diagonal, &sweep, part);
            }
        });
    }

    /// Adds what the earlier blocks, held in `before`, bring to the block that follows them.
    pub(crate) fn add_earlier(&self, block: usize, before: &[f64], sums: &mut [f64]) {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.add_earlier(block, before, sums),
            Form::Sparse(matrix) => {
                for (row, sum) in (before.len()..).zip(sums) {
                    let earlier =
                        matrix.row(row).map_while(|(j, rate)| Some(rate * before.get(j)?));
                    *sum += earlier.sum::<f64>();
                }
            }
        }
    }

    /// A number that equal diagonal blocks may share.
    pub(crate) fn block_kind(&self, block: usize) -> usize {
        match &self.form {
            Form::Kronecker(kronecker) => kronecker.inner(block).0,
            Form::Sparse(_) => block,
        }
    }

    /// The diagonal block with this number and these positions.
    pub(crate) fn block(&self, block: usize, range: Range<usize>) -> Csr {
        Csr::collect(range.len(), |add| match &self.form {
            Form::Kronecker(kronecker) => {
                let entries = kronecker.inner(block).1;
                entries
                    .for_each(|entry| add(entry.row as usize, entry.column as usize, entry.value));
            }
            Form::Sparse(matrix) => {
                for row in range.clone() {
                    let inside = matrix.row(row).filter(|entry| range.contains(&entry.0));
                    inside.for_each(|(j, rate)| add(row - range.start, j - range.start, rate));
                }
            }
        })
    }
}

/// The lengths of about equal parts, one per thread, that end where `boundary` allows.
fn parts(length: usize, boundary: impl Fn(usize) -> usize) -> Vec<usize> {
    let count = rayon::current_num_threads().min(length / PARALLEL).max(1);
    let end = |part| boundary(length * part / count);
    (0..count).map(|part| end(part + 1) - end(part)).collect()
}
