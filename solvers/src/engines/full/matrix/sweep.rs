//! Gauss-Seidel sweeps over the states.

use tuckov_htd::Sparse;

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
    pub(super) fn visit(self, count: usize) -> impl Iterator<Item = usize> {
        (0..count).map(move |step| if self == Self::Ascending { step } else { count - 1 - step })
    }
}

/// Writes the entries of a vector, from a position on, into a slice.
pub(crate) type Fill<'a> = &'a (dyn Fn(usize, &mut [f64]) + Sync);

/// A stored vector as a [`Fill`].
pub(crate) fn copy_of(vector: &[f64]) -> impl Fn(usize, &mut [f64]) + Sync {
    |start, out| out.copy_from_slice(&vector[start..start + out.len()])
}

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

    /// Sweeps over the rows from `first` on, which hold their right-hand sides on entry. `lower`
    /// has the number of entries left of the diagonal in each row.
    pub(super) fn over_rows(
        &self,
        matrix: &Sparse,
        lower: &[u32],
        diagonal: &[f64],
        first: usize,
        rows: &mut [f64],
    ) {
        let length = rows.len();
        for here in self.order.visit(length) {
            let ((columns, values), middle) =
                (matrix.row(first + here), lower[first + here] as usize);
            let (mut behind, mut ahead) = (0..middle, middle..columns.len());
            if self.order == Order::Descending {
                std::mem::swap(&mut behind, &mut ahead);
            }
            let mut sum = rows[here];
            if self.ahead.is_some() || self.across.is_some() {
                for (&column, value) in columns[ahead.clone()].iter().zip(&values[ahead]) {
                    let own = (column as usize).wrapping_sub(first) < length;
                    if let Some(source) = if own { self.ahead } else { self.across } {
                        sum += value * source[column as usize];
                    }
                }
            }
            for (&column, value) in columns[behind.clone()].iter().zip(&values[behind]) {
                if let Some(fresh) = rows.get((column as usize).wrapping_sub(first)) {
                    sum += value * fresh;
                } else if let Some(source) = self.across {
                    sum += value * source[column as usize];
                }
            }
            rows[here] = sum * (self.omega / diagonal[first + here]);
        }
    }
}
