//! Measures at given times.

use super::Analysis;
use super::chain::Declared;
use super::problem::{Needs, Problem};
use super::simulate::Ask;
use crate::bounds::Span;
use crate::report::Measure;
use crate::{Error, Report};

/// The most times of one analysis.
const MOST_TIMES: usize = 100_000;

impl Analysis<'_> {
    /// The value of each measure at each time, and its integral from time 0.
    ///
    /// The times may come in any order, which the report keeps. One pass serves them all.
    pub fn transient(&self, times: impl IntoIterator<Item = f64>) -> Result<Report, Error> {
        let times = checked(times)?;
        self.keeps_nothing()?;
        let ask = Some(Ask::Transient(&times));
        let declared = Declared::over(Span::up_to(latest(&times)));
        self.run_with("Transient measures", ask, declared, |chain, report| {
            let needs = Needs { measures: chain.functions()?, ..Needs::default() };
            let Problem { generator, initial, measures, settings, .. } =
                chain.problem(needs, report)?;
            let (settings, monitor) = (self.with_ranks(settings), &chain.monitor);
            let found = tuckov_solvers::transient(
                &generator, &initial, &measures, &times, &settings, monitor,
            )?;
            report.account(&found.solution);
            report.times.clone_from(&times);
            for ((name, _), course) in chain.measures.iter().zip(found.measures) {
                let (accumulated, error_kind) = (course.accumulated, found.solution.error_kind);
                report.measures.push(Measure {
                    accumulated,
                    error_kind,
                    ..Measure::new(name, course.values)
                });
            }
            Ok(())
        })
    }

    /// Fails if a distribution is to be saved or resumed.
    pub(super) fn keeps_nothing(&self) -> Result<(), Error> {
        match self.save.is_some() || self.resume.is_some() {
            true => Err(Error::usage("only the steady state can be saved or resumed")),
            false => Ok(()),
        }
    }
}

pub(super) fn latest(times: &[f64]) -> f64 {
    times.iter().copied().fold(0.0, f64::max)
}

/// The times as a list, if they are fit to be asked for.
pub(super) fn checked(times: impl IntoIterator<Item = f64>) -> Result<Vec<f64>, Error> {
    let times: Vec<f64> = times.into_iter().take(MOST_TIMES + 1).collect();
    if let Some(time) = times.iter().find(|time| !(time.is_finite() && **time >= 0.0)) {
        Err(Error::usage(format!("a time must be finite and not negative, unlike {time}")))
    } else if !(1..=MOST_TIMES).contains(&times.len()) {
        Err(Error::usage(format!("give from 1 to {MOST_TIMES} times")))
    } else {
        Ok(times)
    }
}
