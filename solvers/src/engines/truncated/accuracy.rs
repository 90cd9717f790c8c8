//! The error of the measures, estimated from their history.
//!
//! Small steps prove nothing, since truncation can stop an iteration anywhere. The estimate is
//! therefore how far a measure moved while the true residual fell tenfold.

use num_traits::ToPrimitive;

use crate::chain::extremes::upper_bound;
use crate::{Estimate, StateFunction, StateSet};

/// The fall of the residual over which the measures are watched.
const FALL: f64 = 10.0;
/// A residual below this share of the largest rate is rounding, and will not fall.
const ROUNDING: f64 = 1e-13;
/// The most states over which a truncation error is assumed to be spread with one sign.
const COHERENT_STATES: f64 = 1e6;

struct Record {
    step: usize,
    residual: f64,
    values: Vec<f64>,
}

pub(super) struct History {
    records: Vec<Record>,
    /// For each measure, the most that a vector of norm one is taken to contribute.
    gains: Vec<f64>,
}

impl History {
    pub fn new(measures: &[StateFunction], states: &StateSet) -> Self {
        let count = states.count().to_f64().unwrap_or(f64::INFINITY).min(COHERENT_STATES);
        let gains = measures.iter().map(|f| upper_bound(f, states) * count.sqrt()).collect();
        Self { records: Vec::new(), gains }
    }

    /// Notes the measures after a step, with the residual as a share of norm and largest rate.
    pub fn record(&mut self, step: usize, residual: f64, values: Vec<f64>) {
        // Records thin out with age, so a long run keeps some hundreds.
        if let [.., before, last] = &self.records[..]
            && last.step - before.step < before.step / 50
        {
            self.records.pop();
        }
        self.records.push(Record { step, residual, values });
    }

    /// The estimates for the last record, from a window of at least `steps`. Its iterate was
    /// truncated by `noise`, which may hide rare states altogether.
    pub fn estimates(&self, steps: usize, noise: f64) -> Vec<Estimate> {
        let Some((now, earlier)) = self.records.split_last() else { return Vec::new() };
        let opens = |record: &Record| {
            let has_fallen = record.residual >= FALL * now.residual || now.residual <= ROUNDING;
            has_fallen && record.step + steps <= now.step
        };
        let window = earlier.iter().rposition(opens).map(|first| &earlier[first..]);
        let estimate = |(measure, &value): (usize, &f64)| {
            let moves = |window: &[Record]| {
                window
                    .iter()
                    .map(|record| (record.values[measure] - value).abs())
                    .fold(0.0, f64::max)
            };
            // Where a small residual once went with a large error, it may do so again.
            let sensitivity = |record: &Record| {
                (record.values[measure] - value).abs() / record.residual.max(f64::EPSILON)
            };
            let implied = earlier.iter().map(sensitivity).fold(0.0, f64::max)
                * now.residual.max(f64::EPSILON);
            let hidden = self.gains[measure] * noise + 1e-14 * value.abs();
            Estimate { value, error: window.map_or(f64::INFINITY, moves).max(implied) + hidden }
        };
        now.values.iter().enumerate().map(estimate).collect()
    }
}
