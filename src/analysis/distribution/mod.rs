//! The probabilities of single states: of the most likely ones, or of all.

mod likeliest;
mod ranking;

use std::io::Write;
use std::path::{Path, PathBuf};

use tuckov_solvers::{Distribution, StateFunction, Status, Vectors};

use super::Analysis;
use super::chain::Chain;
use super::measures::{Request, has_value, spell};
use super::simulate::Ask;
use crate::network::{Expr, Network};
use crate::{Error, Report, files};

/// Each of the most likely states is a measure with an error estimate of its own.
const MOST_STATES: usize = 1000;
/// With more variables, a state is named by those that differ from their initial values.
const MOST_NAMED: usize = 16;

impl Analysis<'_> {
    /// Adds the probabilities of the `count` most likely states to [`steady`](Self::steady) or
    /// [`transient`](Self::transient), as measures named like `x=1,y=0`, the most likely first.
    ///
    /// The other states are never listed. Over time, the states are those of the latest time.
    pub fn most_likely(mut self, count: usize) -> Self {
        self.requests.retain(|request| !matches!(request, Request::Likeliest(_)));
        self.requests.push(Request::Likeliest(count));
        self
    }

    /// Lets [`steady`](Self::steady), or [`transient`](Self::transient) at one time, write a CSV
    /// file with a row for each state: the values of the variables, and the probability.
    ///
    /// The errors of all rows add up to at most the tolerance, or else no file is written.
    pub fn write_distribution(mut self, path: impl Into<PathBuf>) -> Self {
        self.listing = Some(path.into());
        self
    }

    fn likeliest_count(&self) -> Option<usize> {
        self.requests.iter().find_map(|request| match request {
            Request::Likeliest(count) => Some(*count),
            _ => None,
        })
    }

    /// Whether single states are asked for, which neither lumping nor simulation can give.
    pub(super) fn wants_states(&self) -> bool {
        self.listing.is_some() || self.likeliest_count().is_some()
    }

    /// Fails if single states are asked for where there are none to give.
    pub(super) fn check_distribution(&self, ask: Option<Ask>) -> Result<(), Error> {
        let (listing, count) = (self.listing.as_deref(), self.likeliest_count());
        let cause = match ask {
            _ if !self.wants_states() => return Ok(()),
            _ if self.simulates() => "simulation gives no probabilities of single states".into(),
            _ if count.is_some_and(|count| !(1..=MOST_STATES).contains(&count)) => {
                format!("--top runs from 1 to {MOST_STATES}; --distribution gives all states")
            }
            _ if listing.is_some() && self.settings.certify => {
                "--certify proves nothing of the whole distribution; use --top".into()
            }
            _ if listing.is_some() && self.settings.vectors == Vectors::Htd => {
                "--distribution lists every state, and so needs full vectors; use --top".into()
            }
            _ if listing.is_some_and(|path| files::same_file(path, self.model.file.as_ref())) => {
                "the distribution would overwrite the model".into()
            }
            Some(Ask::Transient(times)) if listing.is_some() && times.len() > 1 => {
                "--distribution takes one time".into()
            }
            Some(Ask::Transient(times)) if times.iter().all(|&time| time == 0.0) => {
                "--top and --distribution need a time above 0".into()
            }
            Some(Ask::Steady(_) | Ask::Transient(_)) => {
                return listing.map_or(Ok(()), files::check_writable);
            }
            _ => "only the steady state and given times have a distribution".to_owned(),
        };
        Err(Error::Usage(cause))
    }

    /// Solves for the distribution if single states are asked for. The most likely ones become
    /// measures of the chain, and so get their errors from the analysis that follows.
    pub(super) fn distribute(
        &self,
        ask: Option<Ask>,
        chain: &mut Chain,
        report: &mut Report,
    ) -> Result<(), Error> {
        if !self.wants_states() {
            return Ok(());
        }
        let (generator, initial) = (chain.compiled.generator(), chain.compiled.initial());
        let (mut settings, monitor) = (chain.settings.clone().certify(false), &chain.monitor);
        if self.listing.is_some() {
            settings.vectors = Vectors::Full;
            settings.resume.take_if(|saved| matches!(**saved, Distribution::Htd(_)));
        }
        let mut solution = match ask {
            Some(Ask::Transient(times)) => {
                let time = times.iter().copied().fold(0.0, f64::max);
                tuckov_solvers::distribution_at(generator, initial, time, &settings, monitor)?
            }
            _ => {
                // On full vectors, the error of a constant is that of the whole distribution.
                // Compact ones stop early for it, and are sharpened where it matters.
                let one = [StateFunction::constant(generator.sizes(), 1.0)];
                tuckov_solvers::steady(generator, initial, &one, &settings, monitor)?
            }
        };
        if self.listing.is_some() && solution.status == Status::MemoryLimit {
            let advice = "the states are too many to list; use --top, or raise --memory-limit";
            solution.reason = Some(advice.into());
        }
        report.account(&solution);
        let Some(mut distribution) = solution.distribution else {
            let advice = "no engine gave the distribution as a whole; try --vectors full";
            report.fall_short(advice.into());
            return Err(Error::Unfinished(report.status()));
        };
        if let Some(path) = self.listing.as_ref().filter(|_| solution.status == Status::Converged) {
            write(path, chain, &distribution)?;
        }
        if let Some(count) = self.likeliest_count() {
            let (states, slack) = (generator.states(), settings.tolerance.relative);
            let found = match (ask, &distribution) {
                (Some(Ask::Steady(_)), Distribution::Htd(_)) => {
                    ranking::rank(chain, &settings, &mut distribution, count, report)?
                }
                _ => likeliest::search(&distribution, states, count, slack, monitor)
                    .map_err(Error::Unfinished)?,
            };
            if let Some(factor) = found.doubt {
                report.fall_short(format!(
                    "the distribution is too flat to rule out a state that is up to {factor:.3} \
                     times as likely as the last one listed; try --vectors full, or --marginal"
                ));
            }
            for state in found.states {
                let (name, condition) = named(self.model.network(), &chain.compiled.values(&state));
                chain.measures.retain(|(known, _)| *known != name);
                chain.measures.push((name, condition));
            }
        }
        if matches!(ask, Some(Ask::Steady(_))) {
            super::build::resume(&mut chain.settings, distribution);
        }
        Ok(())
    }
}

impl Report {
    /// Takes the word from a run that has not failed yet.
    fn fall_short(&mut self, reason: String) {
        if self.status() == Status::Converged {
            (self.status, self.reason) = (Some(Status::Stagnated), Some(reason));
        }
    }
}

/// The name of the state with these values, and the condition of being in it.
fn named(network: &Network, values: &[i64]) -> (String, Expr) {
    let is_long = values.len() > MOST_NAMED;
    let all = || values.iter().enumerate().map(|(index, &value)| (network.var(index), value));
    let shown = all().zip(network.variables());
    let shown = shown.filter(|((_, value), it)| !is_long || *value != it.initial_value());
    let shown =
        shown.map(|((var, value), it)| format!("{}={}", it.name, spell(network, var, value)));
    let name = match Vec::from_iter(shown).join(",") {
        name if name.is_empty() => "all as at the start".to_owned(),
        name if is_long => name + ", others as at the start",
        name => name,
    };
    (name, Expr::all(all().map(|(var, value)| has_value(var, value))))
}

fn write(path: &Path, chain: &Chain, distribution: &Distribution) -> Result<(), Error> {
    let Distribution::Full { states, values } = distribution else {
        return Err(Error::usage("this method gives no full vector to list; leave out --method"));
    };
    let (network, mut stopped) = (chain.compiled.source(), Ok(()));
    // The vector may leave out the states that have no probability.
    let mut known = states.iter().zip(values).peekable();
    let written = files::write(path, |file| {
        let mut rows = csv::Writer::from_writer(file as &mut dyn Write);
        let names = network.variables().iter().map(|variable| variable.name.as_str());
        rows.write_record(names.chain(["probability"]))?;
        for state in chain.compiled.states().iter() {
            stopped = chain.monitor.check();
            stopped.map_err(|_| std::io::Error::other("stopped"))?;
            let probability = known.next_if(|it| it.0 == state).map_or(0.0, |it| it.1.max(0.0));
            let values = chain.compiled.values(&state).into_iter().enumerate();
            let cells = values.map(|(index, value)| spell(network, network.var(index), value));
            rows.write_record(cells.chain([format!("{probability:e}")]))?;
        }
        rows.flush()
    });
    stopped.map_err(Error::Unfinished).and(written)
}
