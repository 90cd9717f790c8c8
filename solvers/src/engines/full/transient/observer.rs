//! The measures and parameters of a transient question, laid out for full vectors.

use std::sync::Arc;

use tuckov_htd::dense;

use crate::Halt;
use crate::chain::{Layout, Table};
use crate::engines::full::{run::Run, system::System, vector};
use crate::numerics::transient::series::Series;
use crate::question::Question;

/// Functions are listed state by state, which makes their means quicker, while that takes so many
/// vectors, or so many doubles.
const LISTED: (usize, usize) = (3, 1 << 20);

pub(super) struct Observer<'a> {
    pub(super) start: Vec<f64>,
    /// For each parameter, the derivative of the matrix.
    pub(super) slopes: Vec<System>,
    /// A bound on the magnitude of each function.
    pub(super) bounds: Vec<f64>,
    series: Series<'a>,
    layout: Arc<Layout>,
    tables: Vec<Table>,
    listed: Vec<Vec<f64>>,
}

impl<'a> Observer<'a> {
    pub(super) fn new(
        question: &Question<'a>,
        system: &System,
        run: &mut Run,
    ) -> Result<Self, Halt> {
        let (series, layout, mut slopes) =
            (Series::new(question), system.layout.clone(), Vec::new());
        for parameter in question.parameters {
            let slope = system.slope(parameter, &run.monitor)?;
            run.hold(slope.doubles()).map(|()| slopes.push(slope))?;
        }
        run.hold(system.len())?;
        let tables: Vec<_> = series.functions.iter().map(|f| Table::new(&layout, f)).collect();
        let doubles = tables.len() * layout.len();
        let lists = (tables.len() <= LISTED.0 || doubles <= LISTED.1)
            && run.fits(doubles + 8 * layout.len())
            && run.hold(doubles).is_ok();
        let listed = series.functions.iter().filter(|_| lists).map(|f| layout.values(f)).collect();
        let (start, bounds) =
            (question.source.values(&layout), tables.iter().map(Table::bound).collect());
        Ok(Self { start, slopes, bounds, series, layout, tables, listed })
    }

    /// Sets `means` to the series at a vector, which is followed by its derivatives or by none.
    pub(super) fn observe(&self, tracks: &[Vec<f64>], means: &mut Vec<f64>) {
        let folded = tracks.iter().filter(|_| self.listed.is_empty()).map(|x| self.layout.fold(x));
        let folded: Vec<_> = folded.collect();
        means.clear();
        means.extend(self.series.of(|track, function| match self.listed.get(function) {
            _ if track >= tracks.len() => 0.0,
            Some(values) => vector::dot(values, &tracks[track]),
            None => self.tables[function].sum(&folded[track], |f| f),
        }));
    }

    /// For each series, a bound on it at the start, and on its growth per step at this rate.
    pub(super) fn growth(&self, rate: f64) -> Vec<(f64, f64)> {
        let norm = |slope: &System| {
            let mut columns: Vec<_> = slope.diagonal.iter().map(|entry| entry.abs()).collect();
            slope.rates.for_each(|_, from, rate| columns[from] += rate.abs());
            dense::max_abs(&columns) / rate
        };
        let norms: Vec<f64> = [0.0].into_iter().chain(self.slopes.iter().map(norm)).collect();
        let first = self.series.of(|track, f| if track == 0 { self.bounds[f] } else { 0.0 });
        first.zip(self.series.of(|track, f| norms[track] * self.bounds[f])).collect()
    }
}
