//! A table of cells.

use serde_json::Value;

use super::cell::Cell;

/// Rows under named columns. In JSON it is a list of objects under `key`.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub key: &'static str,
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

impl Table {
    /// The key of a table with a row per run, which is then what the CSV form shows.
    pub const RUNS: &str = "runs";

    pub fn new(key: &'static str, columns: &[&str]) -> Self {
        Self { key, columns: columns.iter().map(|&name| name.into()).collect(), rows: Vec::new() }
    }

    /// The headings, and then each row with its cells as `show` writes them.
    pub(super) fn texts(&self, show: fn(&Cell) -> String) -> impl Iterator<Item = Vec<String>> {
        let rows = self.rows.iter().map(move |row| row.iter().map(show).collect());
        [self.columns.iter().map(|name| heading(name)).collect()].into_iter().chain(rows)
    }

    pub(super) fn is_numeric(&self, column: usize) -> bool {
        self.rows.iter().any(|row| row[column].is_numeric())
    }

    pub(super) fn to_json(&self) -> Value {
        let object = |row: &Vec<Cell>| {
            self.columns.iter().zip(row.iter().map(Cell::to_json)).collect::<Value>()
        };
        self.rows.iter().map(object).collect()
    }

    pub(crate) fn to_csv(&self, with_header: bool) -> String {
        let header: Vec<Cell> = self.columns.iter().map(|name| name.as_str().into()).collect();
        let mut writer = csv::Writer::from_writer(Vec::new());
        for row in with_header.then_some(&header).into_iter().chain(&self.rows) {
            writer.write_record(row.iter().map(Cell::to_csv)).expect("rows of equal length");
        }
        let bytes = writer.into_inner().expect("writing to memory");
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

/// A key as people read it.
pub(super) fn heading(key: &str) -> String {
    key.replace('_', " ")
}
