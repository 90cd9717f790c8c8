//! The measures and parameters of a transient question, laid out for full vectors.

use std::sync::Arc;

use tuckov_htd::dense;

use crate::chain::{Layout, Table};
use crate::engines::full::{run::Run, system::System, vector};
use crate::question::Question;
use crate::{Halt, StateFunction};

/// Functions are listed state by state while that takes so many vectors, or so many doubles.
const LISTED: (usize, usize) = (3, 1 << 20);

/// Functions whose means are taken again and again.
pub(super) struct Means {
    layout: Arc<Layout>,
    tables: Vec<Table>,
    listed: Vec<Vec<f64>>,
}

impl Means {
    fn new(layout: &Arc<Layout>, functions: &[&StateFunction], run: &mut Run) -> Self {
        let tables: Vec<_> = functions.iter().map(|f| Table::new(layout, f)).collect();
        let list = |table: &Table| {
            let mut values = vec![0.0; layout.len()];
            table.add_to(layout, 1.0, &mut values);
            values
        };
        let doubles = tables.len() * layout.len();
        let lists = (tables.len() <= LISTED.0 || doubles <= LISTED.1)
            && run.fits(doubles + 8 * layout.len())
            && run.hold(doubles).is_ok();
        let listed = if lists { tables.iter().map(list).collect() } else { Vec::new() };
        Self { layout: layout.clone(), tables, listed }
    }

    /// Calls `found(number, mean)` for each function.
    pub(super) fn of(&self, x: &[f64], mut found: impl FnMut(usize, f64)) {
        if self.listed.len() == self.tables.len() {
            self.listed.iter().enumerate().for_each(|(k, f)| found(k, vector::dot(f, x)));
        } else {
            let x = self.layout.fold(x);
            self.tables.iter().enumerate().for_each(|(k, table)| found(k, table.sum(&x, |f| f)));
        }
    }

    pub(super) fn bounds(&self) -> Vec<f64> {
        self.tables.iter().map(Table::bound).collect()
    }
}

pub(super) struct Series {
    pub(super) start: Vec<f64>,
    pub(super) measures: Means,
    /// For each parameter, the derivative of the matrix, and a change in it that matters.
    pub(super) slopes: Vec<(System, f64)>,
    /// The derivatives of the measures themselves, and the series that each adds to.
    own: (Means, Vec<usize>),
}

impl Series {
    pub(super) fn new(question: &Question, system: &System, run: &mut Run) -> Result<Self, Halt> {
        let (mut slopes, mut own, mut series) = (Vec::new(), Vec::new(), Vec::new());
        for (slot, parameter) in (1..).zip(question.parameters) {
            let slope = system.slope(parameter, &run.monitor)?;
            run.hold(slope.doubles())?;
            slopes.push((slope, parameter.scale()));
            for measure in 0..question.measures.len() {
                if let Some(function) = parameter.of_measure(measure) {
                    own.push(function);
                    series.push(measure * question.slots() + slot);
                }
            }
        }
        run.hold(system.len())?;
        Ok(Self {
            start: question.source.values(&system.layout),
            measures: Means::new(&system.layout, &Vec::from_iter(question.measures), run),
            own: (Means::new(&system.layout, &own, run), series),
            slopes,
        })
    }

    pub(super) fn count(&self) -> usize {
        self.measures.tables.len() * (1 + self.slopes.len())
    }

    /// Writes each series at a vector, which is followed by its derivatives or by none of them.
    pub(super) fn observe(&self, vectors: &[Vec<f64>], means: &mut [f64]) {
        let slots = 1 + self.slopes.len();
        for (slot, x) in vectors.iter().enumerate() {
            self.measures.of(x, |measure, mean| means[measure * slots + slot] = mean);
        }
        if vectors.len() > 1 {
            self.own.0.of(&vectors[0], |number, mean| means[self.own.1[number]] += mean);
        }
    }

    /// For each series, a bound on it at the start, and on its growth per unit of time.
    pub(super) fn bounds(&self) -> Vec<(f64, f64)> {
        let norm = |(slope, _): &(System, f64)| {
            let mut columns = slope.diagonal.to_vec();
            vector::map(&mut columns, f64::abs);
            slope.rates.for_each(|_, from, rate| columns[from] += rate.abs());
            dense::max_abs(&columns)
        };
        let norms: Vec<f64> = self.slopes.iter().map(norm).collect();
        let mut bounds = Vec::new();
        for bound in self.measures.bounds() {
            bounds.push((bound, 0.0));
            bounds.extend(norms.iter().map(|norm| (0.0, bound * norm)));
        }
        for (&series, bound) in self.own.1.iter().zip(self.own.0.bounds()) {
            bounds[series].0 = bound;
        }
        bounds
    }
}
