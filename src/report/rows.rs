//! The points of a study, as lines that can be printed while it runs.

use serde_json::{Map, Value, json};
use tuckov_solvers::Status;

use super::ending::FAILED;
use super::text::shown;
use super::{Cell, Curves, Report, Table};
use crate::Error;

/// The least widths of the columns of the text form, which are fixed before later rows are known.
const VALUE_WIDTH: usize = 16;
const OTHER_WIDTH: usize = 8;
/// Beyond this many charts or curves, a page stops being readable.
const MOST_CURVES: usize = 8;

/// Values that differ by more than this factor get a logarithmic axis.
const WIDE_RANGE: f64 = 300.0;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Form {
    #[default]
    Text,
    Csv,
    /// An object per point.
    Json,
}

type Constants = Vec<(String, String)>;
type Outcome = Result<Report, Error>;

#[derive(Default)]
pub(crate) struct Rows {
    form: Form,
    /// Whether a page is to be made, for which all rows and the converged reports are kept.
    keeps: bool,
    /// The columns and their widths. The first point that has values decides them.
    columns: Vec<String>,
    widths: Vec<usize>,
    /// The points that wait for the columns.
    waiting: Vec<(Constants, Table)>,
    rows: Vec<Vec<Cell>>,
    converged: Vec<(Constants, Report)>,
    first_failure: Option<Status>,
}

impl Rows {
    pub fn new(form: Form, keeps: bool) -> Self {
        Self { form, keeps, ..Self::default() }
    }

    /// The lines that this point adds.
    pub fn add(&mut self, constants: &[(String, String)], outcome: &Outcome) -> String {
        let status = outcome.as_ref().map_or(Status::Stagnated, Report::status);
        if status != Status::Converged {
            self.first_failure.get_or_insert(status);
        } else if let (true, Ok(report)) = (self.keeps, outcome) {
            let report = Report { charts: Vec::new(), ..report.clone() };
            self.converged.push((constants.to_vec(), report));
        }
        let failed = |_| Table {
            rows: vec![vec![Cell::Empty, Cell::Empty, Cell::Empty, FAILED.into()]],
            ..Table::new(Table::RUNS, &["measure", "value", "error", "status"])
        };
        let table = outcome.as_ref().map_or_else(failed, Report::csv_table);
        self.waiting.push((constants.to_vec(), table));
        let has_columns =
            !self.columns.is_empty() || outcome.as_ref().is_ok_and(Report::has_values);
        let lines = if has_columns { self.flush() } else { String::new() };
        if self.form == Form::Json { json_line(constants, outcome) } else { lines }
    }

    /// The lines of the points that are waiting.
    pub fn flush(&mut self) -> String {
        let Some((constants, last)) = self.waiting.last() else { return String::new() };
        let is_first = self.columns.is_empty();
        if is_first {
            let varied = constants.iter().map(|(name, _)| (name, OTHER_WIDTH));
            let own = last.columns.iter().enumerate().map(|(column, name)| {
                let is_value = last.is_numeric(column) && !name.ends_with("error");
                let cells = last.rows.iter().map(|row| shown(&row[column]).chars().count());
                (name, cells.fold(if is_value { VALUE_WIDTH } else { OTHER_WIDTH }, usize::max))
            });
            let column = |(name, width): (&String, usize)| (name.clone(), width.max(name.len()));
            (self.columns, self.widths) = varied.chain(own).map(column).unzip();
        }
        let mut new = self.table(Vec::new());
        for (constants, table) in self.waiting.drain(..) {
            let find = |name| table.columns.iter().position(|own| own == name);
            for row in &table.rows {
                let cell = |name| find(name).map_or(Cell::Empty, |column| row[column].clone());
                let cells = self.columns[constants.len()..].iter().map(cell);
                new.rows.push(constants.iter().map(|it| number(&it.1)).chain(cells).collect());
            }
        }
        let line = |cells: Vec<String>| {
            let padded =
                cells.iter().zip(&self.widths).map(|(cell, width)| format!("{cell:width$}"));
            padded.collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
        };
        let lines = match self.form {
            Form::Json => String::new(),
            Form::Csv => new.to_csv(is_first),
            Form::Text => new.texts(shown).skip(usize::from(!is_first)).map(line).collect(),
        };
        self.rows.extend(new.rows.into_iter().filter(|_| self.keeps));
        lines
    }

    fn table(&self, rows: Vec<Vec<Cell>>) -> Table {
        Table { key: Table::RUNS, columns: self.columns.clone(), rows }
    }

    /// All rows, and a chart for each measure.
    pub fn report(&self, model: &str) -> Report {
        let measures = self.converged.iter().take(1).flat_map(|(_, first)| &first.measures);
        Report {
            status: Some(self.first_failure.unwrap_or(Status::Converged)),
            reason: Some("some points have no trustworthy answer; see their status".into()),
            tables: vec![self.table(self.rows.clone())],
            charts: measures.take(MOST_CURVES).map(|it| self.curves(&it.name).into()).collect(),
            ..Report::new("Parameter study", model)
        }
    }

    /// A measure over the constant that changes fastest, with a curve for each value of the others.
    fn curves(&self, measure: &str) -> Curves {
        let (points, last) = (&self.converged, self.converged[0].0.len() - 1);
        let value = |report: &Report| Some(report.value(measure).ok()?.value);
        let values = || points.iter().filter_map(|(_, report)| value(report));
        let mut curves = Curves::new(measure, &points[0].0[last].0, "value");
        let least = values().fold(f64::INFINITY, f64::min);
        if least > 0.0 && values().any(|value| value > WIDE_RANGE * least) {
            curves = curves.logarithmic();
        }
        for curve in points.chunk_by(|a, b| a.0[..last] == b.0[..last]).take(MOST_CURVES) {
            let fixed = curve[0].0[..last].iter().map(|(name, value)| format!("{name}={value}"));
            let points =
                curve.iter().map(|(at, report)| at[last].1.parse().ok().zip(value(report)));
            curves = curves.series(&Vec::from_iter(fixed).join(", "), points.flatten());
        }
        curves
    }
}

/// The value of a constant, which is whole if it was written so.
fn number(text: &str) -> Cell {
    text.parse().map(Cell::Count).or_else(|_| text.parse().map(Cell::Number)).unwrap_or(text.into())
}

fn json_line(constants: &[(String, String)], outcome: &Outcome) -> String {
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
