//! The course of a run, for the charts of its report.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tuckov_solvers::Progress;

use crate::report::{Chart, Curves};

/// A long run keeps only every second, fourth, ... step, and so never more than this many.
const MOST_STEPS: usize = 512;

/// Clones share the record.
#[derive(Clone, Default)]
pub(super) struct History(Arc<Mutex<Record>>);

struct Record {
    started: Instant,
    /// The seconds since the start, and the state then. The last entry is the latest step.
    steps: Vec<(f64, Progress)>,
    seen: usize,
    stride: usize,
}

impl Default for Record {
    fn default() -> Self {
        Self { started: Instant::now(), steps: Vec::new(), seen: 0, stride: 1 }
    }
}

impl History {
    fn lock(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn record(&self, progress: &Progress) {
        let record = &mut *self.lock();
        if !record.seen.is_multiple_of(record.stride) {
            record.steps.pop();
        } else if record.steps.len() == MOST_STEPS {
            record.steps = record.steps.iter().step_by(2).cloned().collect();
            record.stride *= 2;
        }
        record.seen += 1;
        record.steps.push((record.started.elapsed().as_secs_f64(), progress.clone()));
    }

    /// The error and the largest rank over time, with a curve per method. The methods' own view of
    /// their errors ends in the `reported` one, and is left out if that is unknown.
    pub fn charts(&self, reported: Option<f64>) -> [Chart; 2] {
        let record = &mut *self.lock();
        if let (Some(error), Some((_, last))) = (reported, record.steps.last()) {
            let mut last = last.clone();
            last.error = error;
            record.steps.push((record.started.elapsed().as_secs_f64(), last));
        }
        let mut errors = Curves::new("Convergence", "seconds", "estimated error").logarithmic();
        let mut ranks = Curves::new("Largest rank", "seconds", "rank");
        for steps in record.steps.chunk_by(|a, b| a.1.method == b.1.method) {
            let method = steps[0].1.method;
            let shown = steps.iter().filter(|_| reported.is_none_or(f64::is_finite));
            errors = errors.series(method, shown.map(|(at, step)| (*at, step.error)));
            let rank = |(at, step): &(f64, Progress)| Some((*at, step.max_rank? as f64));
            ranks = ranks.series(method, steps.iter().filter_map(rank));
        }
        [errors.into(), ranks.into()]
    }
}
