//! What an analysis found, and the tables that follow from it.

use tuckov_solvers::{ErrorKind, Estimate, Status, Tolerance};

use super::cell::Cell;
use super::chart::Chart;
use super::ending::{Ending, usual_reason};
use super::table::Table;
use crate::Error;

/// What an analysis found. `Display` gives the table that the command prints.
#[derive(Clone, Debug)]
#[must_use]
pub struct Report {
    /// The kind of analysis, as a heading.
    pub(crate) title: &'static str,
    pub(crate) model: String,
    /// `None` where nothing is solved, as in `info`.
    pub(crate) status: Option<Status>,
    /// The top-level fields of the JSON form, by key.
    pub(crate) facts: Vec<(&'static str, Cell)>,
    /// The times of a transient analysis. Each measure then has one value per time.
    pub(crate) times: Vec<f64>,
    pub(crate) measures: Vec<Measure>,
    pub(crate) tables: Vec<Table>,
    /// Drawn in the HTML form, after the charts that follow from the measures.
    pub(crate) charts: Vec<Chart>,
    pub(crate) notes: Vec<String>,
    pub(crate) warnings: Vec<String>,
    /// Why the run did not converge and what to try, if more is known than the status.
    pub(crate) reason: Option<String>,
    /// Whether that reason holds for every method.
    pub(crate) is_refuted: bool,
}

/// One measure of a [`Report`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Measure {
    /// Its name.
    pub name: String,
    /// The best value found, with its error: one, or one for each time of the report.
    pub values: Vec<Estimate>,
    /// The integral of the value up to each time of the report.
    pub accumulated: Vec<Estimate>,
    /// Its derivatives, where they were asked for.
    pub derivatives: Vec<Derivative>,
    /// What its errors rest on.
    pub error_kind: ErrorKind,
    /// A proven lower bound on each value. All bounds are empty unless the errors are proven.
    pub lower: Vec<f64>,
    /// A proven upper bound on each value.
    pub upper: Vec<f64>,
    /// A proven lower bound on each integral.
    pub accumulated_lower: Vec<f64>,
    /// A proven upper bound on each integral.
    pub accumulated_upper: Vec<f64>,
    /// Whether it is a property that is true or false.
    pub(crate) is_truth: bool,
    /// How it has ended, if it is a property.
    pub(crate) ending: Option<Ending>,
    /// The tolerance that decides the properties which it is a part of.
    pub(crate) asked: Option<Tolerance>,
}

/// The derivative of a [`Measure`] by one parameter.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Derivative {
    /// The name of the parameter.
    pub parameter: String,
    /// The value of the parameter.
    pub at: f64,
    /// The derivative of each value of the measure.
    pub values: Vec<Estimate>,
}

/// The name of some estimates in a report, the estimates, their bounds, and the prefix of the names
/// of their errors and bounds.
type Series<'a> = (&'static str, &'a [Estimate], [&'a [f64]; 2], &'static str);

impl Measure {
    pub(crate) fn new(name: impl Into<String>, values: Vec<Estimate>) -> Self {
        Self { name: name.into(), values, ..Self::default() }
    }

    /// The values, and the integrals.
    pub(super) fn series(&self) -> [Series<'_>; 2] {
        let bounds = [&self.accumulated_lower[..], &self.accumulated_upper];
        [
            ("value", &self.values, [&self.lower, &self.upper], ""),
            ("accumulated", &self.accumulated, bounds, "accumulated_"),
        ]
    }

    /// The relative change of value number `index` per relative change of the parameter.
    pub(super) fn elasticity(&self, derivative: &Derivative, index: usize) -> f64 {
        derivative.values[index].value * derivative.at / self.values[index].value
    }

    /// The derivatives of value number `index`, by falling size of their elasticity.
    pub(super) fn ranked(&self, index: usize) -> Vec<&Derivative> {
        let size = |derivative: &Derivative| (derivative.values[index].value * derivative.at).abs();
        let mut derivatives: Vec<_> = self.derivatives.iter().collect();
        derivatives.sort_by(|a, b| size(b).total_cmp(&size(a)));
        derivatives
    }
}

impl Report {
    pub(crate) fn new(title: &'static str, model: impl Into<String>) -> Self {
        Self {
            title,
            model: model.into(),
            status: None,
            facts: Vec::new(),
            times: Vec::new(),
            measures: Vec::new(),
            tables: Vec::new(),
            charts: Vec::new(),
            notes: Vec::new(),
            warnings: Vec::new(),
            reason: None,
            is_refuted: false,
        }
    }

    /// Sets a top-level field.
    pub(crate) fn set(&mut self, key: &'static str, value: impl Into<Cell>) {
        match self.facts.iter_mut().find(|(known, _)| *known == key) {
            Some((_, cell)) => *cell = value.into(),
            None => self.facts.push((key, value.into())),
        }
    }

    pub(crate) fn fact(&self, key: &str) -> Option<&Cell> {
        let found = self.facts.iter().find(|(known, _)| *known == key);
        found.map(|(_, cell)| cell).filter(|cell| !matches!(cell, Cell::Empty))
    }

    /// How the run ended. A report for which nothing had to be solved counts as converged.
    pub fn status(&self) -> Status {
        self.status.unwrap_or(Status::Converged)
    }

    /// The value of a measure (at the last time, if there are several).
    ///
    /// Fails unless the run converged; [`measures`](Self::measures) has the best values anyway.
    /// A property of a check fails only if it has no answer itself.
    pub fn value(&self, name: &str) -> Result<Estimate, Error> {
        let measure = self.measures.iter().find(|measure| measure.name == name);
        match measure.and_then(|measure| measure.ending.as_ref()) {
            Some(Ending::Short { status, .. }) => return Err(Error::Unfinished(*status)),
            Some(Ending::Refused(cause)) => {
                return Err(Error::Measure { name: name.into(), cause: cause.clone() });
            }
            None if self.status() != Status::Converged => {
                return Err(Error::Unfinished(self.status()));
            }
            _ => {}
        }
        let value = measure.and_then(|measure| measure.values.last().copied());
        value.ok_or_else(|| Error::usage(format!("the report has no measure `{name}`")))
    }

    /// The best values found, which meet their tolerance only if the run converged.
    pub fn measures(&self) -> &[Measure] {
        &self.measures
    }

    /// The times that the values belong to; none in the long run.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The number of reachable states, in decimal digits.
    pub fn states(&self) -> Option<&str> {
        match self.fact("states") {
            Some(Cell::Big(digits)) => Some(digits),
            _ => None,
        }
    }

    /// Remarks on the run, such as a change of method.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Signs that the model or the question is not the one that was meant.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Why the run did not converge, and what to try.
    pub fn reason(&self) -> Option<&str> {
        let usual = usual_reason(self.status())?;
        Some(self.reason.as_deref().unwrap_or(usual))
    }

    /// One row per measure and time.
    pub(super) fn measure_table(&self) -> Table {
        let any = |has: fn(&Measure) -> bool| self.measures.iter().any(has);
        let (has_bounds, mut table) =
            (any(|it| !it.lower.is_empty()), self.timed_table("measures", &[]));
        let count = 1 + usize::from(any(|it| !it.accumulated.is_empty()));
        let parts = &["error", "lower", "upper"][..if has_bounds { 3 } else { 1 }];
        for (name, .., prefix) in &Measure::default().series()[..count] {
            table.columns.push((*name).into());
            table.columns.extend(parts.iter().map(|part| format!("{prefix}{part}")));
        }
        for measure in &self.measures {
            for index in 0..measure.values.len() {
                let mut row = self.row_start(measure, index);
                for (_, estimates, [lower, upper], _) in measure.series() {
                    let Some(&estimate) = estimates.get(index) else { break };
                    row.extend(if measure.is_truth {
                        Cell::truth(estimate)
                    } else {
                        Cell::pair(estimate)
                    });
                    let bound = |(bounds, side): (&[f64], f64)| {
                        bounds.get(index).map(|&bound| Cell::Bound { bound, side, estimate }).into()
                    };
                    let bounds: [Cell; 2] = [(lower, -1.0), (upper, 1.0)].map(bound);
                    row.extend(bounds.into_iter().filter(|_| has_bounds));
                }
                row.resize(table.columns.len(), Cell::Empty);
                table.rows.push(row);
            }
        }
        table
    }

    /// One row per measure, time and parameter, the largest elasticities first.
    pub(super) fn derivative_table(&self) -> Table {
        let columns = ["parameter", "derivative", "derivative_error", "elasticity"];
        let mut table = self.timed_table("derivatives", &columns);
        for measure in &self.measures {
            for index in 0..measure.values.len() {
                for derivative in measure.ranked(index) {
                    let mut row = self.row_start(measure, index);
                    row.push(derivative.parameter.as_str().into());
                    row.extend(Cell::pair(derivative.values[index]));
                    row.push(Cell::Number(measure.elasticity(derivative, index)));
                    table.rows.push(row);
                }
            }
        }
        table
    }

    fn timed_table(&self, key: &'static str, columns: &[&str]) -> Table {
        let start: &[_] = if self.times.is_empty() { &["measure"] } else { &["measure", "time"] };
        Table::new(key, &[start, columns].concat())
    }

    fn row_start(&self, measure: &Measure, index: usize) -> Vec<Cell> {
        let time = self.times.get(index).map(|&time| Cell::Number(time));
        [measure.name.as_str().into()].into_iter().chain(time).collect()
    }

    /// Every table that has rows, in the order in which people read them.
    pub(super) fn all_tables(&self) -> Vec<Table> {
        let mut measures = self.measure_table();
        let kinds = self.measures.iter().flat_map(|it| it.values.iter().map(|_| it.error_kind));
        measures.columns.push("error_kind".into());
        measures.rows.iter_mut().zip(kinds).for_each(|(row, kind)| row.push(kind.name().into()));
        if self.is_mixed() || self.is_refusal() {
            measures.columns.push("status".into());
            let rows = measures.rows.iter_mut().zip(&self.measures);
            rows.for_each(|(row, measure)| row.push(measure.status_name().into()));
        }
        let derived = [measures, self.derivative_table()];
        let tables = derived.into_iter().chain(self.tables.iter().cloned());
        tables.filter(|table| !table.rows.is_empty()).collect()
    }

    pub(crate) fn has_values(&self) -> bool {
        self.measures.iter().flat_map(|measure| &measure.values).any(|it| !it.value.is_nan())
    }

    /// The line that marks values which are not results.
    pub(super) fn warning(&self) -> Option<String> {
        let status = self.status();
        (status != Status::Converged).then(|| {
            let cause = status_name(status).replace('_', " ");
            if self.is_mixed() || self.is_refusal() {
                "NOT ALL ANSWERED: only the rows with the status converged are results".into()
            } else if self.has_values() {
                format!("NOT CONVERGED ({cause}): these are only the best values so far")
            } else {
                format!("NOT CONVERGED ({cause}): the run ended before it had any value")
            }
        })
    }
}

/// The name of a status in JSON and CSV.
pub(crate) fn status_name(status: Status) -> &'static str {
    match status {
        Status::Converged => "converged",
        Status::IterationLimit => "iteration_limit",
        Status::TimeLimit => "time_limit",
        Status::MemoryLimit => "memory_limit",
        Status::Interrupted => "interrupted",
        _ => "stagnated",
    }
}
