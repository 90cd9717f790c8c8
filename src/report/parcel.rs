//! A report without its charts, in the form in which it travels between ranks.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};
use tuckov_solvers::{ErrorKind, Estimate, Status};

use super::{Cell, Derivative, Ending, Measure, Report, Table};

#[derive(Serialize, Deserialize)]
pub(crate) struct Parcel {
    title: String,
    model: String,
    status: Option<Status>,
    reason: Option<String>,
    facts: Vec<(String, Cell)>,
    times: Vec<f64>,
    measures: Vec<Packed>,
    tables: Vec<(String, Vec<String>, Vec<Vec<Cell>>)>,
    notes: Vec<String>,
    warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Packed {
    name: String,
    series: [Vec<Estimate>; 2],
    derivatives: Vec<(String, f64, Vec<Estimate>)>,
    error_kind: ErrorKind,
    bounds: [Vec<f64>; 4],
    is_truth: bool,
    ending: Option<Ending>,
}

/// A key or a title as a report holds it. There are few, and each is kept once.
fn word(text: String) -> &'static str {
    static WORDS: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut words = WORDS.lock().unwrap_or_else(PoisonError::into_inner);
    let word = words.get(&*text).copied().unwrap_or_else(|| text.leak());
    words.insert(word);
    word
}

impl From<Report> for Parcel {
    fn from(report: Report) -> Self {
        let Report { title, model, status, reason, facts, times, notes, warnings, .. } = report;
        let slope = |it: Derivative| (it.parameter, it.at, it.values);
        let pack = |it: Measure| Packed {
            name: it.name,
            series: [it.values, it.accumulated],
            derivatives: it.derivatives.into_iter().map(slope).collect(),
            error_kind: it.error_kind,
            bounds: [it.lower, it.upper, it.accumulated_lower, it.accumulated_upper],
            is_truth: it.is_truth,
            ending: it.ending,
        };
        let measures = report.measures.into_iter().map(pack).collect();
        let tables = report.tables.into_iter().map(|it| (it.key.into(), it.columns, it.rows));
        let facts = facts.into_iter().map(|(key, cell)| (key.into(), cell)).collect();
        let (title, tables) = (title.into(), tables.collect());
        Self { title, model, status, reason, facts, times, measures, tables, notes, warnings }
    }
}

impl From<Parcel> for Report {
    fn from(parcel: Parcel) -> Self {
        let Parcel {
            title,
            model,
            status,
            reason,
            facts,
            times,
            measures,
            tables,
            notes,
            warnings,
        } = parcel;
        let slope = |(parameter, at, values)| Derivative { parameter, at, values };
        let unpack = |it: Packed| {
            let [values, accumulated] = it.series;
            let [lower, upper, accumulated_lower, accumulated_upper] = it.bounds;
            Measure {
                name: it.name,
                values,
                accumulated,
                derivatives: it.derivatives.into_iter().map(slope).collect(),
                error_kind: it.error_kind,
                lower,
                upper,
                accumulated_lower,
                accumulated_upper,
                is_truth: it.is_truth,
                ending: it.ending,
                asked: None,
            }
        };
        let table = |(key, columns, rows)| Table { key: word(key), columns, rows };
        Self {
            status,
            reason,
            facts: facts.into_iter().map(|(key, cell)| (word(key), cell)).collect(),
            times,
            measures: measures.into_iter().map(unpack).collect(),
            tables: tables.into_iter().map(table).collect(),
            notes,
            warnings,
            ..Self::new(word(title), &model)
        }
    }
}
