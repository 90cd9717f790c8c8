//! The table for a terminal.

use std::fmt;

use comfy_table::{CellAlignment, presets};

use super::table::{Table, heading};
use super::{Cell, Report};

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut blocks: Vec<String> = self.warning().into_iter().collect();
        if self.status.is_none() {
            blocks.push(self.fact_list());
        }
        let aligned = |table: &Table| columns(table.texts(shown), |it| table.is_numeric(it));
        blocks.extend(self.all_tables().iter().map(aligned));
        if self.status.is_some() {
            blocks.push(self.summary());
        }
        blocks.retain(|block| !block.is_empty());
        writeln!(f, "{}", blocks.join("\n\n"))
    }
}

impl Report {
    fn fact_list(&self) -> String {
        let known = self.facts.iter().filter(|(_, cell)| *cell != Cell::Empty);
        columns(known.map(|(key, cell)| vec![heading(key), shown(cell)]), |_| false)
    }

    /// The size of the model and the work done, in a line.
    pub(super) fn summary(&self) -> String {
        let phrases = [
            ("states", "", " states"),
            ("lumped_states", "lumped to ", ""),
            ("method", "method ", ""),
            ("vectors", "", " vectors"),
            ("iterations", "", " iterations"),
            ("events", "", " events"),
            ("max_rank", "rank ", ""),
            ("seconds", "", " s"),
        ];
        let known = phrases.iter().filter_map(|&(key, before, after)| {
            let cell = self.fact(key)?.to_string();
            let singular = after.strip_suffix('s').filter(|_| cell == "1");
            Some(format!("{before}{cell}{}", singular.unwrap_or(after)))
        });
        let mut known: Vec<_> = known.collect();
        if self.fact("bounds").and(self.fact("states")).is_some() {
            known[0] += " within the bounds";
        }
        known.join(", ")
    }
}

/// A cell without the control characters that a name may bring, and without an endless list.
pub(super) fn shown(cell: &Cell) -> String {
    const MOST: usize = 400;
    let text = cell.to_string();
    let mut shown: String =
        text.chars().take(MOST).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().count() > MOST {
        shown.push_str("...");
    }
    shown
}

/// Rows in columns without borders, of which those with numbers are flush right.
fn columns(rows: impl Iterator<Item = Vec<String>>, numeric: impl Fn(usize) -> bool) -> String {
    let mut table = comfy_table::Table::new();
    table.load_style(presets::NOTHING).add_rows(rows);
    for column in table.column_iter_mut() {
        let side = if numeric(column.index) { CellAlignment::Right } else { CellAlignment::Left };
        column.set_padding((0, 2)).set_cell_alignment(side);
    }
    table.trim_fmt()
}
