//! The CSV form: one table, each row complete in itself.

use super::{Cell, Report, Table, status_name};

impl Report {
    /// The main table as CSV, with a header line.
    pub fn to_csv(&self) -> String {
        self.csv_table().to_csv(true)
    }

    /// The most detailed results, with the status in every row; without results, the facts.
    pub(crate) fn csv_table(&self) -> Table {
        if let Some(table) = self.tables.iter().find(|table| table.key == Table::RUNS) {
            return table.clone();
        }
        let Some(status) = self.status else {
            let (keys, row): (Vec<_>, _) = self.facts.iter().cloned().unzip();
            return Table { rows: vec![row], ..Table::new("facts", &keys) };
        };
        let derivatives = self.derivative_table();
        let mut table =
            if derivatives.rows.is_empty() { self.measure_table() } else { derivatives };
        if table.rows.is_empty() {
            table.rows.push(vec![Cell::Empty; table.columns.len()]);
        }
        table.columns.push("status".into());
        for (number, row) in table.rows.iter_mut().enumerate() {
            let own = self.measures.get(number).and_then(|property| property.status_name());
            row.push(own.unwrap_or(status_name(status)).into());
        }
        table
    }
}
