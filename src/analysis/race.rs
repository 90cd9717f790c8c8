//! `auto` on a whole analysis: the numerical route with a simulation beside it, and the better
//! answer of the two.

use tuckov_solvers::race::{Rival, finish, race};
use tuckov_solvers::{Estimate, Method, Monitor, Status, Stop, Vectors};

use super::Analysis;
use super::simulate::{Ask, Simulations};
use crate::report::{Cell, Measure};
use crate::{Error, Report};

/// Two answers contradict each other if they are this many times their errors apart.
const APART: f64 = 2.0;

impl Analysis<'_> {
    /// Whether nothing in the request needs a distribution or a particular engine.
    pub(super) fn may_simulate(&self) -> bool {
        let settings = &self.settings;
        (settings.method, settings.vectors, settings.stop)
            == (Method::Auto, Vectors::Auto, Stop::Error)
            && !settings.certify
            && !self.is_reference
            && self.save.is_none()
            && !self.wants_states()
            && self.resume.is_none()
            && self.limits.iterations.is_none()
            && settings.max_rank.is_none()
    }

    /// Lets `solve` fill in the report, unless a simulation does better.
    pub(super) fn race(
        &self,
        ask: Ask,
        monitor: &Monitor,
        report: &mut Report,
        solve: impl FnOnce(&Monitor, &mut Report) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let start = || self.simulations(ask).ok();
        let tolerance = self.settings.tolerance.relative;
        let mut standby = report.clone();
        let ended = |rival: &Simulations, status| {
            if let Some(offer) = self.standby.filter(|_| rival.progress().error.is_finite()) {
                standby.adopt(rival.report(status));
                offer(if let Ask::Check(_, combine) = ask { combine(standby) } else { standby });
            }
        };
        let (solved, rival) =
            race(monitor, tolerance, start, ended, |monitor| solve(monitor, report));
        match &solved {
            Ok(()) if report.is_refuted => return solved,
            Ok(()) => rival.iter().for_each(|rival| cross_check(rival, report)),
            Err(Error::Unfinished(status)) => report.status = Some(*status),
            Err(error @ Error::Model { cause, .. }) if cause.is_too_large() => {
                (report.status, report.reason) =
                    (Some(Status::MemoryLimit), Some(error.to_string()));
            }
            Err(_) => return solved,
        }
        let Some(reason) = report.reason().map(String::from) else { return solved };
        let status = report.status();
        let Some(mut rival) = rival.or_else(start) else { return solved };
        // The race interrupts a route that has lost, which is no reason to give.
        let was_ended =
            status == Status::Interrupted && monitor.check() != Err(Status::Interrupted);
        let known = solved.is_ok().then(|| largest_error(&report.measures));
        let end = finish(&mut rival, known, monitor);
        rival.fault.take().filter(|_| solved.is_err()).map_or(Ok(()), Err)?;
        let simulated = rival.report(end);
        let is_better = largest_error(&simulated.measures) < known.unwrap_or(f64::INFINITY);
        let has_values = |report: &Report| {
            report.measures.iter().flat_map(|it| &it.values).any(|it| !it.value.is_nan())
        };
        if is_better || end == Status::Converged || !has_values(report) && has_values(&simulated) {
            let is_own_end =
                !was_ended && !matches!(status, Status::TimeLimit | Status::Interrupted);
            let own = std::mem::take(&mut report.measures);
            report.adopt(simulated);
            if matches!(ask, Ask::Check(..)) {
                keep_better(own, &mut report.measures);
            }
            if is_own_end {
                report.note(format!("the numerical methods gave up: {reason}"));
                report.status = Some(if end == Status::Stagnated { status } else { end });
            }
            return Ok(());
        } else if was_ended {
            let reason = out_of_reach(known.unwrap_or(f64::INFINITY));
            (report.status, report.reason) = (Some(Status::Stagnated), Some(reason));
        }
        solved
    }
}

/// Properties stand alone, so one that was solved stays so when a simulation answers the others.
fn keep_better(solved: Vec<Measure>, simulated: &mut [Measure]) {
    for (own, other) in solved.into_iter().zip(simulated) {
        if own.ending.is_none() && own.values[0].error < other.values[0].error {
            *other = own;
        }
    }
}

impl Report {
    /// Keeps the values, for which nothing vouches.
    pub(super) fn void_errors(&mut self) {
        for measure in &mut self.measures {
            let slopes = measure.derivatives.iter_mut().flat_map(|it| &mut it.values);
            let all = measure.values.iter_mut().chain(&mut measure.accumulated).chain(slopes);
            all.for_each(|estimate| estimate.error = f64::INFINITY);
        }
    }
}

/// Takes the errors from a compact answer that a simulation contradicts.
fn cross_check(rival: &Simulations, report: &mut Report) {
    let simulated = rival.report(Status::Stagnated);
    let contradicts = |(own, other): (&Estimate, &Estimate)| {
        (own.value - other.value).abs()
            > APART * (own.error + other.error) + 1e-12 * own.value.abs()
    };
    let is_apart = estimates(&report.measures).zip(estimates(&simulated.measures)).any(contradicts);
    let is_alike = estimates(&report.measures).count() == estimates(&simulated.measures).count();
    if report.fact("vectors") == Some(&Cell::from("htd")) && is_alike && is_apart {
        report.void_errors();
        report.status = Some(Status::Stagnated);
        report.reason = Some("a simulation contradicts the compact solution".into());
    }
}

fn estimates(measures: &[Measure]) -> impl Iterator<Item = &Estimate> {
    measures.iter().flat_map(|measure| measure.values.iter().chain(&measure.accumulated))
}

/// The largest relative error, which is infinite if one is unknown.
pub(super) fn largest_error(measures: &[Measure]) -> f64 {
    let relative = |it: &Estimate| match it.error / it.value.abs() {
        _ if it.error == 0.0 => 0.0,
        ratio if ratio.is_nan() => f64::INFINITY,
        ratio => ratio,
    };
    estimates(measures).map(relative).fold(0.0, f64::max)
}

/// The advice for a run that has reached a relative error, and is hours from its tolerance.
fn out_of_reach(error: f64) -> String {
    let looser = match error.is_finite() {
        true => format!("--tol {:.0e} would succeed", 2.0 * error),
        false => "loosen --tol".into(),
    };
    format!("this tolerance is hours away; {looser}, or give a --time-limit to go on")
}
