//! The points of a study, as lines that can be printed while it runs.

use serde_json::{Map, Value, json};
use tuckov_solvers::Status;

use super::text::{heading, shown};
use super::{Cell, Curves, Report, Table};
use crate::Error;

/// The status of a point that has no report.
const FAILED: &str = "failed";
/// The width of a column in the text form, unless its first entries are wider.
const WIDTH: usize = 16;
/// Beyond this many charts or curves, a page stops being readable.
const MOST_CURVES: usize = 8;

/// Values that differ by more than this factor get a logarithmic axis.
const WIDE_RANGE: f64 = 300.0;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Text,
    Csv,
    /// An object per point.
    Json,
}

type Constants = Vec<(String, String)>;

/// What is kept if a page is to be made.
#[derive(Default)]
struct Kept {
    rows: Vec<Vec<Cell>>,
    reports: Vec<(Constants, Report)>,
}

pub(crate) struct Rows {
    form: Form,
    /// The columns with their widths. The first point that has values decides them.
    columns: Option<Vec<(String, usize)>>,
    /// The points that wait for the columns.
    waiting: Vec<(Constants, Table)>,
    kept: Option<Kept>,
    status: Status,
}

impl Rows {
    pub fn new(form: Form, keeps: bool) -> Self {
        let (kept, status) = (keeps.then(Default::default), Status::Converged);
        Self { form, columns: None, waiting: Vec::new(), kept, status }
    }

    /// The lines that this point adds.
    pub fn add(
        &mut self,
        constants: &[(String, String)],
        outcome: &Result<Report, Error>,
    ) -> String {
        let status = outcome.as_ref().map_or(Status::Stagnated, Report::status);
        self.status = if self.status == Status::Converged { status } else { self.status };
        let failed = |_| Table {
            rows: vec![vec![Cell::Empty, Cell::Empty, Cell::Empty, FAILED.into()]],
            ..Table::new(Table::RUNS, &["measure", "value", "error", "status"])
        };
        let table = outcome.as_ref().map_or_else(failed, Report::csv_table);
        self.waiting.push((constants.to_vec(), table));
        let has_values = outcome.as_ref().is_ok_and(Report::has_values);
        if let (Some(Kept { reports, .. }), Ok(report)) = (&mut self.kept, outcome) {
            reports.push((constants.to_vec(), Report { charts: Vec::new(), ..report.clone() }));
        }
        let lines = if has_values || self.columns.is_some() { self.flush() } else { String::new() };
        if self.form == Form::Json { json_line(constants, outcome) } else { lines }
    }

    /// The lines of the points that are waiting.
    pub fn flush(&mut self) -> String {
        let Some((constants, last)) = self.waiting.last() else { return String::new() };
        let is_first = self.columns.is_none();
        let columns = self.columns.get_or_insert_with(|| {
            let width = |number: usize, name: &String| {
                let cells = last.rows.iter().map(|row| shown(&row[number]).chars().count());
                let least =
                    if last.is_numeric(number) && !name.ends_with("error") { WIDTH } else { 8 };
                (name.clone(), cells.fold(least.max(name.len()), usize::max))
            };
            let varied = constants.iter().map(|(name, _)| (name.clone(), name.len().max(8)));
            varied.chain(last.columns.iter().enumerate().map(|(k, name)| width(k, name))).collect()
        });
        let names = columns.iter().map(|column| column.0.clone()).collect();
        let mut all = Table { key: Table::RUNS, columns: names, rows: Vec::new() };
        for (constants, table) in self.waiting.drain(..) {
            for row in &table.rows {
                let cell = |name: &String| {
                    let position = table.columns.iter().position(|own| own == name);
                    position.map_or(Cell::Empty, |position| row[position].clone())
                };
                let values = constants.iter().map(|(_, value)| number(value));
                all.rows
                    .push(values.chain(all.columns[constants.len()..].iter().map(cell)).collect());
            }
        }
        let line = |cells: Vec<String>| {
            let padded =
                cells.iter().zip(columns.iter()).map(|(cell, (_, width))| format!("{cell:width$}"));
            padded.collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
        };
        let lines = match self.form {
            Form::Json => String::new(),
            Form::Csv => all.to_csv(is_first),
            Form::Text => {
                let header =
                    is_first.then(|| all.columns.iter().map(|name| heading(name)).collect());
                let rows = all.rows.iter().map(|row| row.iter().map(shown).collect());
                header.into_iter().chain(rows).map(line).collect()
            }
        };
        self.kept.iter_mut().for_each(|kept| kept.rows.append(&mut all.rows));
        lines
    }

    /// All rows, and each measure as curves over the constant that changes fastest.
    pub fn report(&self, model: &str) -> Report {
        let mut report =
            Report { status: Some(self.status), ..Report::new("Parameter study", model) };
        report.reason = Some("some points have no trustworthy answer; see their status".into());
        let (Some(Kept { rows, reports }), Some(columns)) = (&self.kept, &self.columns) else {
            return report;
        };
        let columns = columns.iter().map(|column| column.0.clone()).collect();
        report.tables.push(Table { key: Table::RUNS, columns, rows: rows.clone() });
        let converged: Vec<_> =
            reports.iter().filter(|it| it.1.status() == Status::Converged).collect();
        let Some((constants, first)) = converged.first() else { return report };
        let others = constants.len() - 1;
        for measure in first.measures.iter().take(MOST_CURVES) {
            let mut curves = Curves::new(&measure.name, &constants[others].0, "value");
            let values =
                || converged.iter().filter_map(|it| Some(it.1.value(&measure.name).ok()?.value));
            let least = values().fold(f64::INFINITY, f64::min);
            if least > 0.0 && values().any(|value| value > WIDE_RANGE * least) {
                curves = curves.logarithmic();
            }
            for curve in converged.chunk_by(|a, b| a.0[..others] == b.0[..others]).take(MOST_CURVES)
            {
                let fixed =
                    curve[0].0[..others].iter().map(|(name, value)| format!("{name}={value}"));
                let point = |(constants, report): &&(Constants, Report)| {
                    Some((
                        constants[others].1.parse().ok()?,
                        report.value(&measure.name).ok()?.value,
                    ))
                };
                let name = if others == 0 {
                    measure.name.clone()
                } else {
                    Vec::from_iter(fixed).join(", ")
                };
                curves = curves.series(&name, curve.iter().filter_map(point));
            }
            report.charts.push(curves.into());
        }
        report
    }
}

/// The value of a constant, which is whole if it was written so.
fn number(text: &str) -> Cell {
    text.parse().map(Cell::Count).or_else(|_| text.parse().map(Cell::Number)).unwrap_or(text.into())
}

fn json_line(constants: &[(String, String)], outcome: &Result<Report, Error>) -> String {
    let mut object = match outcome {
        Ok(report) => Value::Object(report.json_object()),
        Err(error) => {
            json!({"schema": super::json::SCHEMA, "status": FAILED, "measures": {}, "reason": error.to_string()})
        }
    };
    let entry = |(name, value): &(String, String)| (name.clone(), number(value).to_json());
    object["constants"] = constants.iter().map(entry).collect::<Map<_, _>>().into();
    object.to_string() + "\n"
}
