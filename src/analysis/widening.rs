//! The loop around compiling and solving, for a model that needs bounds.
//!
//! The first round is a draft on narrow bounds. Each later one shows how the tails fall, and
//! whether the values have moved by more than the round before expected.

use std::sync::Arc;

use num_traits::ToPrimitive;
use tuckov_solvers::{Monitor, Status};

use super::bounded::{Cut, Job};
use super::cost::Costs;
use super::measures::Request;
use super::race::largest_error;
use super::{Analysis, gauge};
use crate::bounds::{ENDLESS, Outlook, Way, Window};
use crate::report::Cell;
use crate::saved::Saved;
use crate::{Error, Model, Report};

/// Up to so many states, a solve is too quick to be worth saving on.
const SMALL: f64 = 2e5;
/// Beyond so many joint values only compact vectors serve, and wide bounds cost less than rounds.
const VAST: f64 = 1e10;
/// About the mass at the first bounds, and the mass that a bound can have per relative tolerance.
const FIRST_MASS: f64 = 1e-4;
/// The loosest relative tolerance of a draft.
const DRAFT: f64 = 1e-2;
/// The share of the tolerance that the solver gets. The cut gets the rest.
const SOLVER_SHARE: f64 = 0.8;
/// A tail that has not fallen in so many rounds is taken never to fall.
const STUBBORN: usize = 3;

pub(super) struct Widening<'a> {
    analysis: &'a Analysis<'a>,
    job: Job<'a>,
    monitor: &'a Monitor,
    outlook: &'a Outlook,
    /// The bounds that were set by hand, which stay.
    fixed: Vec<Way>,
    costs: Costs,
    /// Of the last round: its states, whether it had digits, and whether it listed the states.
    states: f64,
    has_digits: bool,
    is_full: bool,
}

/// How a round has ended.
enum Next {
    Done,
    Wider(Window),
    Failed(Status, Option<String>),
    /// The question has no answer, by any method.
    Refuted(String),
}

impl<'a> Widening<'a> {
    pub fn new(
        analysis: &'a Analysis<'a>,
        job: Job<'a>,
        monitor: &'a Monitor,
        outlook: &'a Outlook,
    ) -> Result<Self, Error> {
        let fixed =
            analysis.fixed_bounds()?.into_iter().map(|(var, _)| Way { var, sign: 1 }).collect();
        let mut costs = Costs::new(analysis.settings.tolerance, SOLVER_SHARE, outlook);
        costs.is_listed = analysis.listing.is_some();
        Ok(Self {
            analysis,
            job,
            monitor,
            outlook,
            fixed,
            costs,
            states: 0.0,
            has_digits: false,
            is_full: false,
        })
    }

    /// Fills in the report of the round with the smallest errors.
    pub fn run(mut self, report: &mut Report, names: &mut Vec<String>) -> Result<(), Error> {
        let (blank, analysis) = (report.clone(), self.analysis);
        let mut window = self.outlook.window.clone();
        let is_single = self.job.declared.spans.is_empty()
            || analysis.resume.is_some() && analysis.limits.iterations == Some(0);
        let (mut is_draft, mut is_resumed, mut has_values) =
            (!is_single, analysis.resume.is_some(), false);
        let network = analysis.model.network();
        if is_draft && !is_resumed && self.fixed.is_empty() && window.volume(network) > VAST {
            // The blocked moves bound the error of a limited time without a second round, which is
            // worth some more room.
            is_draft = self.job.declared.spans.iter().any(|span| span.time().is_infinite());
            let more = analysis.settings.tolerance.allowed(1.0).ln() / FIRST_MASS.ln();
            for side in &mut window.sides {
                side.bound += ((more.max(0.0) + f64::from(!is_draft)) * side.width() as f64) as i64;
            }
            window.tidy(network);
        }
        let (status, reason) = loop {
            let mut own = blank.clone();
            let round = self.round(&window, is_draft, is_resumed, &mut own, names);
            if is_single {
                *report = own;
                return round.map(drop);
            }
            let next = match round {
                Ok(next) => next,
                Err(Error::Unfinished(status)) if has_values => Next::Failed(status, None),
                // A measure that outgrows its tail will overflow in the end.
                Err(error @ Error::Measure { .. }) => Next::Refuted(self.stubborn(1).ok_or(error)?),
                Err(error) => return Err(error),
            };
            let is_better = largest_error(&own.measures) <= largest_error(&report.measures);
            let is_whole = own.has_values()
                && (is_better
                    || own.status() == Status::Converged && !matches!(next, Next::Failed(..)));
            if !has_values || is_whole || matches!(next, Next::Done) {
                (*report, has_values) = (own, true);
            }
            match next {
                Next::Done => return Ok(()),
                Next::Wider(wider) => (window, is_resumed) = (wider, is_resumed && is_draft),
                Next::Failed(status, reason) => break (status, reason),
                Next::Refuted(reason) => {
                    report.is_refuted = true;
                    break (Status::Stagnated, Some(reason));
                }
            }
            is_draft = false;
        };
        (report.status, report.reason) = (Some(status), reason);
        Ok(())
    }

    /// Whether a bound is to be solved with as it stands, after a draft within it.
    fn is_set(&self, way: Way, is_resumed: bool) -> bool {
        is_resumed || self.fixed.contains(&way)
    }

    fn round(
        &mut self,
        wanted: &Window,
        is_draft: bool,
        is_resumed: bool,
        report: &mut Report,
        names: &mut Vec<String>,
    ) -> Result<Next, Error> {
        let (whole, mut window) = (self.analysis.model.network(), wanted.clone());
        for side in window.sides.iter_mut().filter(|it| is_draft && self.is_set(it.way, is_resumed))
        {
            let start =
                window.start.as_ref().map_or(side.way.start(whole), |it| side.way.height(it));
            side.bound = (side.bound - (side.width() + 4) / 5).max(start);
        }
        let model = Model::named(&self.analysis.model.file, window.cut(whole));
        let mut analysis: Analysis = self.analysis.clone();
        if let Some(path) = analysis.resume.take_if(|_| is_draft || !is_resumed)
            && analysis.requests.is_empty()
        {
            let saved = Saved::open(&path)?;
            let own = saved.measures().iter().cloned();
            analysis.requests.extend(own.map(|(name, expr)| Request::Built(name, expr)));
        }
        let cut = Cut { whole: whole.clone(), window: window.clone(), is_draft };
        (analysis.model, analysis.cut) = (&model, Some(Arc::new(cut)));
        let mut declared = self.job.declared.clone();
        declared.rewards.extend(gauge::expressions(whole, &window));
        names.clear();
        let mut chain = analysis.prepare(declared, self.monitor.clone(), names)?;
        chain.describe(report);
        analysis.hint(&chain, report);
        if self.job.declared.spans.is_empty()
            || is_resumed && self.analysis.limits.iterations == Some(0)
        {
            return (self.job.work)(&chain, report).map(|()| Next::Done);
        }
        self.states = chain.compiled.states().count().to_f64().unwrap_or(f64::INFINITY);
        self.has_digits = !chain.compiled.digits().is_empty();
        let gauge = gauge::read(
            &chain,
            (whole, &window),
            &self.job.declared.spans,
            self.costs.floor(&window),
        )?;
        self.costs.read(&chain, &gauge)?;
        let tolerance = &mut chain.settings.tolerance;
        if !gauge.is_idle {
            tolerance.relative *= SOLVER_SHARE;
            tolerance.absolute *= SOLVER_SHARE;
        }
        if is_draft && !gauge.is_idle && self.states > SMALL {
            tolerance.relative = tolerance.relative.sqrt().min(DRAFT).max(tolerance.relative);
            chain.settings.by_movement = true;
        }
        // A dear solve can wait until the last values have nothing against the bounds.
        let is_premature = self.states > SMALL && !is_draft && gauge.failure.is_none();
        if is_premature && let next @ Next::Wider(_) = self.next(&window, false) {
            return Ok(next);
        }
        let unlisted = Analysis { listing: None, ..self.analysis.clone() };
        unlisted.distribute(self.job.ask, &mut chain, report)?;
        (self.job.work)(&chain, report)?;
        self.costs.charge(report, &gauge);
        chain.bound_measures(report);
        self.is_full = report.fact("vectors") == Some(&Cell::from("full"));
        if chain.settings.by_movement && !self.is_full {
            report.void_errors();
        }
        if report.status() != Status::Converged {
            return Ok(Next::Failed(report.status(), report.reason.clone()));
        } else if is_draft && (!gauge.is_idle || window != *wanted || is_resumed) {
            let mut wider = self.widened(&window, true);
            for side in wider.sides.iter_mut().filter(|it| self.is_set(it.way, is_resumed)) {
                *side = *wanted.sides.iter().find(|it| it.way == side.way).unwrap_or(side);
            }
            return Ok(Next::Wider(if is_resumed { wanted.clone() } else { wider }));
        }
        Ok(match (self.next(&window, true), gauge.failure) {
            (Next::Done, _) if self.analysis.listing.is_some() => {
                self.analysis.distribute(self.job.ask, &mut chain, report)?;
                Next::Done
            }
            (Next::Wider(_), Some((status, reason))) => {
                let what = "the error from the bounds could not be told";
                Next::Failed(status, reason.map(|reason| format!("{what}: {reason}")))
            }
            (next, _) => next,
        })
    }

    /// Widens the sides that cost too much, or else `all`.
    fn widened(&self, window: &Window, all: bool) -> Window {
        let mut wider = window.clone();
        for side in wider.sides.iter_mut().filter(|side| !self.fixed.contains(&side.way)) {
            // Where each state is listed, a bound that goes too far costs more than another round.
            let most = if self.is_full && self.states > SMALL {
                side.bound + side.width() + 1
            } else {
                i64::MAX
            };
            side.bound = self.costs.widened(side.way, all).map_or(side.bound, |it| it.min(most));
        }
        wider.tidy(self.analysis.model.network());
        wider
    }

    fn next(&self, window: &Window, is_solved: bool) -> Next {
        let network = self.analysis.model.network();
        let wider = self.widened(window, false);
        let is_beyond = wider.sides.iter().find(|side| side.width() > ENDLESS);
        // The tail of a load just below 1 begins to fall late, so cheap rounds go on.
        let is_dear = self.states > SMALL && !self.has_digits || self.costs.tails_fall();
        let rounds = if is_dear { STUBBORN } else { usize::MAX };
        if self.costs.are_met() {
            Next::Done
        } else if let Some(reason) = self.costs.objection(network).filter(|_| is_solved) {
            Next::Refuted(reason)
        } else if let Some(reason) = self.stubborn(if is_beyond.is_some() { 1 } else { rounds }) {
            Next::Refuted(reason)
        } else if let Some(side) = is_beyond {
            let name = side.way.name(network);
            Next::Failed(
                Status::Stagnated,
                Some(format!("`{name}` spreads over more than {ENDLESS} values; loosen --tol")),
            )
        } else if let Some(way) = self.costs.dearest(&self.fixed).filter(|_| wider == *window) {
            let name = way.name(network);
            Next::Refuted(format!(
                "the bound on `{name}` cuts off too much; raise it, or leave out --bound"
            ))
        } else if wider == *window {
            Next::Failed(Status::Stagnated, None)
        } else {
            Next::Wider(wider)
        }
    }

    fn stubborn(&self, rounds: usize) -> Option<String> {
        self.costs.stubborn(self.analysis.model.network(), rounds)
    }
}
