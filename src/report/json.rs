//! The JSON form. Fields may be added, never changed.

use serde_json::{Map, Value, json};
use tuckov_solvers::Estimate;

use super::{Measure, Report};

pub(super) const SCHEMA: u32 = 1;

impl Report {
    /// One JSON object on one line. Numbers that are unknown or not finite are `null`.
    pub fn to_json(&self) -> String {
        Value::Object(self.json_object()).to_string()
    }

    pub(crate) fn json_object(&self) -> Map<String, Value> {
        let mut object = Map::new();
        let mut put = |key: &str, value: Value| object.insert(key.to_owned(), value);
        put("schema", SCHEMA.into());
        if self.status.is_some() {
            put("status", self.status_name().into());
        }
        for (key, cell) in &self.facts {
            put(key, cell.to_json());
        }
        if !self.times.is_empty() {
            put("times", self.times.as_slice().into());
        }
        if self.status.is_some() {
            let entry = |measure: &Measure| (measure.name.clone(), self.measure_json(measure));
            put("measures", self.measures.iter().map(entry).collect());
        }
        for table in &self.tables {
            put(table.key, table.to_json());
        }
        if let Some(reason) = self.reason() {
            put("reason", reason.into());
        }
        put("notes", self.notes.as_slice().into());
        if !self.warnings.is_empty() {
            put("warnings", self.warnings.as_slice().into());
        }
        object
    }

    fn measure_json(&self, measure: &Measure) -> Value {
        let values = |estimates: &[Estimate]| self.per_time(estimates.iter().map(|e| e.value));
        let errors = |estimates: &[Estimate]| self.per_time(estimates.iter().map(|e| e.error));
        let mut entry = json!({"value": values(&measure.values), "error": errors(&measure.values)});
        entry["error_kind"] = measure.error_kind.name().into();
        if measure.is_truth {
            entry["value"] = measure.truth().into();
        }
        for (key, text) in [("status", measure.status_name()), ("reason", measure.reason())] {
            text.into_iter().for_each(|text| entry[key] = text.into());
        }
        if measure.values.iter().any(|estimate| estimate.value.is_infinite()) {
            entry["infinite"] = true.into();
        }
        if measure.values.iter().any(|estimate| estimate.value == f64::NEG_INFINITY) {
            entry["negative"] = true.into();
        }
        if !measure.accumulated.is_empty() {
            entry["accumulated"] = values(&measure.accumulated);
            entry["accumulated_error"] = errors(&measure.accumulated);
        }
        for (_, _, bounds, prefix) in measure.series() {
            for (side, bounds) in
                ["lower", "upper"].iter().zip(bounds).filter(|it| !it.1.is_empty())
            {
                entry[format!("{prefix}{side}")] = self.per_time(bounds.iter().copied());
            }
        }
        for derivative in measure.ranked(measure.values.len().saturating_sub(1)) {
            let name = &derivative.parameter;
            let indices = 0..derivative.values.len();
            entry["derivatives"][name] = values(&derivative.values);
            entry["derivative_errors"][name] = errors(&derivative.values);
            entry["elasticities"][name] =
                self.per_time(indices.map(|index| measure.elasticity(derivative, index)));
        }
        entry
    }

    /// A list if the report has times, else the single number.
    fn per_time(&self, mut numbers: impl Iterator<Item = f64>) -> Value {
        if self.times.is_empty() { numbers.next().into() } else { numbers.collect() }
    }
}
