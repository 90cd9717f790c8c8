//! The weights of the control variates: least squares on sums over windows, by forward selection.
//!
//! Windows, unlike single states, weigh a slow fluctuation by how long it lasts, so the fit
//! minimizes the variance of the estimate itself.

use tuckov_htd::dense::{Matrix, View, axpy, product};

use super::interval::Moments;

/// A column is taken if it lowers the sum of squares by so many times what chance would.
const LEAST_GAIN: f64 = 8.0;
/// A control whose mean is so many standard errors from zero has a rare side that was not seen.
const MOST_DEVIATION: f64 = 5.0;
/// A control must be active in so many runs. One that a few excursions make up would be fitted to
/// those, and ruin the estimate at the next.
const LEAST_RUNS: f64 = 6.0;

/// The products of the columns of all windows.
pub(super) struct Regression {
    gram: Matrix,
    rows: f64,
    /// Whether each column may be a control.
    usable: Vec<bool>,
    /// A share of each column's square that is added to it. It forbids the huge weights that
    /// would cancel a measure by the rates of moves that are too rare to have been seen.
    ridge: f64,
}

pub(super) struct Fit {
    /// Columns by falling use, with their weights.
    pub weights: Vec<(usize, f64)>,
    /// The factor by which the variance is expected to fall on new windows.
    pub gain: f64,
}

impl Regression {
    /// Each run has its rows in one list. Column 0 is the time, and controls begin at `first`.
    pub fn new(runs: &[&[f64]], columns: usize, first: usize, samples: f64) -> Self {
        let rows = runs.concat();
        let view = View::new(&rows, rows.len() / columns, columns);
        // For each run, the sum of each column and of its squares.
        let sums = |run: &&[f64]| {
            let mut sums = vec![(0.0, 0.0); columns];
            for row in run.chunks(columns) {
                sums.iter_mut().zip(row).for_each(|(sum, x)| *sum = (sum.0 + x, sum.1 + x * x));
            }
            sums
        };
        let sums: Vec<_> = runs.iter().map(sums).collect();
        let is_usable = |column: usize| {
            let totals = Moments::of(sums.iter().map(|sums| sums[column].0));
            let squares = || sums.iter().map(|sums| sums[column].1);
            let active = squares().sum::<f64>().powi(2) / squares().map(|it| it * it).sum::<f64>();
            column >= first
                && totals.mean.abs() < MOST_DEVIATION * totals.variance().sqrt()
                && active >= LEAST_RUNS
        };
        let usable = (0..columns).map(is_usable).collect();
        let ridge = (30.0 / samples).powi(2).max(1e-11);
        Self { gram: product(view.t(), view), rows: view.rows() as f64, usable, ridge }
    }

    /// The controls that, added to a column, leave it most nearly in proportion to the time.
    /// Of those that are not `free`, at most `room` are taken, which then become free.
    pub fn fit(&self, target: usize, free: &mut [bool], mut room: usize) -> Fit {
        let columns = self.usable.len();
        // A Cholesky factorization whose pivots are chosen by what they explain.
        let mut squares: Vec<f64> = (0..columns).map(|k| self.gram.row(k)[k]).collect();
        let ridges: Vec<f64> = squares.iter().map(|square| square * self.ridge).collect();
        let (mut products, mut usable) = (self.gram.row(target).to_vec(), self.usable.clone());
        let (mut taken, mut factor): (Vec<usize>, Vec<Vec<f64>>) = (Vec::new(), Vec::new());
        let (mut next, mut plain) = (Some(0), None);
        while let Some(pivot) = next {
            let mut row = self.gram.row(pivot).to_vec();
            factor.iter().for_each(|earlier| axpy(-earlier[pivot], earlier, &mut row));
            row[pivot] += if pivot > 0 { ridges[pivot] } else { 0.0 };
            let root = row[pivot].sqrt();
            row.iter_mut().for_each(|entry| *entry /= root);
            axpy(-row[target], &row, &mut products);
            squares.iter_mut().zip(&row).for_each(|(square, entry)| *square -= entry * entry);
            room -= usize::from(!std::mem::replace(&mut free[pivot], true));
            usable[pivot] = false;
            taken.push(pivot);
            factor.push(row);
            let plain = *plain.get_or_insert(squares[target]);
            let rest = squares[target].max(plain * self.ridge);
            let least = LEAST_GAIN * rest / (self.rows - taken.len() as f64);
            let open = (0..columns).filter(|&k| usable[k] && (free[k] || room > 0));
            let gains = open.map(|k| (k, products[k].powi(2) / (squares[k].max(0.0) + ridges[k])));
            let best = gains.filter(|it| it.1 > least).max_by(|a, b| a.1.total_cmp(&b.1));
            next = best.map(|it| it.0).filter(|_| 3.0 * (taken.len() as f64) < self.rows);
        }
        let mut weights: Vec<(usize, f64)> = Vec::new();
        for (&column, row) in taken.iter().zip(&factor).skip(1).rev() {
            let later: f64 = weights.iter().map(|&(other, weight)| row[other] * weight).sum();
            weights.push((column, -(row[target] + later) / row[column]));
        }
        weights.reverse();
        let optimism = (1.0 - 2.0 * weights.len() as f64 / self.rows).powi(2);
        let gain = optimism * plain.unwrap_or(0.0) / squares[target].max(f64::MIN_POSITIVE);
        match gain > 1.0 && weights.iter().all(|(_, weight)| weight.is_finite()) {
            true => Fit { weights, gain },
            false => Fit { weights: Vec::new(), gain: 1.0 },
        }
    }
}
