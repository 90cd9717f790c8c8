//! From what the runs printed to one report.

use serde_json::Value;
use tuckov_solvers::{Estimate, Status};

use crate::Report;
use crate::cli::options::MethodArgs;
use crate::cli::watch;
use crate::report::{Cell, Chart, Measure, Table, status_name};

/// The JSON of a run, or why it printed none.
pub(super) struct Outcome {
    pub name: String,
    pub choices: MethodArgs,
    pub json: Value,
    pub failure: Option<String>,
}

impl Outcome {
    fn status(&self) -> &str {
        self.json["status"].as_str().unwrap_or("failed")
    }

    fn estimates(&self) -> Vec<(&String, Estimate)> {
        let measures = self.json["measures"].as_object().into_iter().flatten();
        let estimate = |json: &Value| {
            let error = json["error"].as_f64().unwrap_or(f64::INFINITY);
            Estimate::new(json["value"].as_f64().unwrap_or(f64::NAN), error)
        };
        measures.map(|(name, json)| (name, estimate(json))).collect()
    }

    /// The largest estimated relative error.
    fn error(&self) -> f64 {
        largest(self.estimates().iter().map(|(_, it)| relative(it.error, it.value)))
    }

    fn row(&self, best: Option<&Outcome>) -> Vec<Cell> {
        let distance = best.filter(|best| best.name != self.name).map(|best| {
            let pairs = self.estimates().into_iter().zip(best.estimates());
            largest(pairs.map(|((_, own), (_, best))| relative(own.value - best.value, best.value)))
        });
        let rough =
            |number: Option<f64>| number.filter(|it| it.is_finite()).map(Cell::Rough).into();
        let count = |key: &str| self.json[key].as_u64().map(|count| count as usize);
        vec![
            self.name.as_str().into(),
            self.json["method"].as_str().unwrap_or(self.choices.method.name()).into(),
            self.json["vectors"].as_str().unwrap_or(self.choices.vectors.name()).into(),
            self.status().into(),
            count("iterations").into(),
            self.json["seconds"].as_f64().map(Cell::Seconds).into(),
            count("peak_bytes").map(Cell::Bytes).into(),
            count("max_rank").into(),
            rough(self.json["residual_2"].as_f64()),
            rough(Some(self.error())),
            rough(distance),
        ]
    }
}

const COLUMNS: [&str; 11] = [
    "run",
    "method",
    "vectors",
    "status",
    "iterations",
    "seconds",
    "peak_bytes",
    "max_rank",
    "residual_2",
    "estimated_error",
    "true_error",
];

fn relative(difference: f64, value: f64) -> f64 {
    if value == 0.0 { difference.abs() } else { (difference / value).abs() }
}

/// The largest number; infinite if one is unknown or there is none.
fn largest(numbers: impl Iterator<Item = f64>) -> f64 {
    numbers
        .map(|it| if it.is_nan() { f64::INFINITY } else { it })
        .reduce(f64::max)
        .unwrap_or(f64::INFINITY)
}

/// Puts the runs and the best answer into a report that has the sizes of the model.
pub(super) fn summarize(outcomes: &[Outcome], report: &mut Report) {
    let converged = |run: &&Outcome| run.status() == status_name(Status::Converged);
    let by_error = |a: &&Outcome, b: &&Outcome| a.error().total_cmp(&b.error());
    // The reference stops by the error even where the others stop by the residual.
    let reference = outcomes.first().filter(converged);
    let trusted = outcomes.iter().filter(converged).filter(|run| run.error().is_finite());
    let best = reference
        .or(trusted.min_by(by_error))
        .or_else(|| outcomes.iter().min_by(by_error).filter(|run| run.error().is_finite()));
    let limits = [Status::TimeLimit, Status::MemoryLimit, Status::IterationLimit];
    let reached = |limit: &Status| outcomes.iter().any(|run| run.status() == status_name(*limit));
    report.status = Some(match best.filter(converged) {
        _ if watch::is_interrupted() => Status::Interrupted,
        Some(_) => Status::Converged,
        None => limits.into_iter().find(reached).unwrap_or(Status::Stagnated),
    });
    let estimates = best.iter().flat_map(|best| best.estimates());
    report.measures = estimates.map(|(name, it)| Measure::new(name, vec![it])).collect();
    report.set("seconds", Cell::Empty);
    report.set("best_run", best.map(|best| best.name.as_str()));
    let rows = outcomes.iter().map(|run| run.row(best)).collect();
    report.tables.push(Table { rows, ..Table::new(Table::RUNS, &COLUMNS) });
    let failure = |run: &Outcome| Some(format!("{} failed: {}", run.name, run.failure.as_ref()?));
    report.notes.extend(outcomes.iter().filter_map(failure));
    for (title, key, label, unit) in
        [("Time", "seconds", "seconds", 1.0), ("Peak memory", "peak_bytes", "MB", 1e6)]
    {
        let bar = |run: &Outcome| Some((run.name.clone(), run.json[key].as_f64()? / unit));
        report.charts.push(Chart::Bars {
            title: format!("{title} of the runs that converged"),
            label: label.into(),
            bars: outcomes.iter().filter(converged).filter_map(bar).collect(),
        });
    }
}
