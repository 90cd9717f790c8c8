//! The HTML form: one page that needs no other file and runs no script.

use super::chart::COLOURS;
use super::text::heading;
use super::{Cell, Chart, Curves, Measure, Report, Table, ranked};

/// Beyond this many measures or parameters, charts stop being readable.
const MOST_CHARTS: usize = 24;
const MOST_BARS: usize = 20;

impl Report {
    /// A self-contained page with the tables and charts.
    pub fn to_html(&self) -> String {
        let (title, model) = (self.title, escape(&self.model));
        let verdict = match (self.warning(), self.status) {
            (Some(warning), _) => format!("<p class=\"verdict bad\">{}</p>", escape(&warning)),
            (None, Some(_)) => {
                format!("<p class=\"verdict good\">Converged: {}</p>", escape(&self.summary()))
            }
            (None, None) => String::new(),
        };
        let remarks = self.warnings.iter().chain(&self.notes).map(String::as_str);
        let remarks = self.reason().into_iter().chain(remarks);
        let notes: String =
            remarks.map(|note| format!("<p class=\"note\">{}</p>", escape(note))).collect();
        let tables: String = self.all_tables().iter().map(table).collect();
        let derived = self.measures.iter().take(MOST_CHARTS).flat_map(|m| self.measure_charts(m));
        let figures: String = derived.chain(self.charts.iter().cloned()).map(figure).collect();
        let known = self.facts.iter().filter(|(_, cell)| *cell != Cell::Empty);
        let facts: String = known
            .map(|(key, cell)| format!("<dt>{}</dt><dd>{}</dd>", heading(key), text(cell)))
            .collect();
        format!(
            include_str!("page.html"),
            title = title,
            model = model,
            style = include_str!("page.css"),
            verdict = verdict + &notes,
            tables = tables,
            figures = figures,
            facts = facts,
            version = env!("CARGO_PKG_VERSION"),
        )
    }

    /// The curves over time of a measure, and its largest elasticities.
    fn measure_charts(&self, measure: &Measure) -> Vec<Chart> {
        let mut charts = Vec::new();
        for (values, label) in [(&measure.values, "value"), (&measure.accumulated, "accumulated")] {
            if self.times.len() > 1 && !values.is_empty() {
                let points = self.times.iter().zip(values).map(|(&time, at)| (time, at.value));
                let curves = Curves::new(&format!("{}: {label}", measure.name), "time", label);
                charts.push(curves.series(&measure.name, points).into());
            }
        }
        if !measure.derivatives.is_empty() {
            let last = measure.values.len() - 1;
            let largest = ranked(measure, last).into_iter().take(MOST_BARS);
            charts.push(Chart::Bars {
                title: format!("Sensitivity of {}", measure.name),
                label: "elasticity".into(),
                bars: largest
                    .map(|by| (by.parameter.clone(), measure.elasticity(by, last)))
                    .collect(),
            });
        }
        charts
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn text(cell: &Cell) -> String {
    escape(&cell.to_string())
}

fn table(table: &Table) -> String {
    let line = |tag: &str, texts: Vec<String>| {
        let cells = texts.iter().enumerate().map(|(column, text)| {
            let class = if table.is_numeric(column) { " class=\"number\"" } else { "" };
            format!("<{tag}{class}>{text}</{tag}>")
        });
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    let head = line("th", table.columns.iter().map(|name| escape(&heading(name))).collect());
    let body: String =
        table.rows.iter().map(|row| line("td", row.iter().map(text).collect())).collect();
    format!(
        "<h2>{}</h2>\n<div class=\"scroll\"><table id=\"{}\"><thead>{head}</thead>\
         <tbody>{body}</tbody></table></div>\n",
        heading(table.key),
        table.key
    )
}

fn figure(chart: Chart) -> String {
    let Some(svg) = chart.to_svg() else { return String::new() };
    let mut legend = String::new();
    if let Chart::Curves(curves) = &chart
        && curves.series.len() > 1
    {
        for ((name, _), colour) in curves.series.iter().zip(COLOURS.iter().cycle()) {
            let swatch = format!("rgb({},{},{})", colour.0, colour.1, colour.2);
            legend +=
                &format!("<span><i style=\"background:{swatch}\"></i>{}</span>", escape(name));
        }
    }
    format!(
        "<figure><figcaption>{}</figcaption>{svg}<div class=\"legend\">{legend}</div></figure>\n",
        escape(chart.title())
    )
}
