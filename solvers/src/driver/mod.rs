//! The choice of an engine, the change to another, and the verdict.

mod advice;
mod plan;
mod probe;
pub mod race;
mod solution;

pub use plan::{Plan, plan};
pub use solution::Solution;

use std::time::Instant;

use crate::engines::full::{Full, certify};
use crate::engines::{sweep::Sweep, truncated::Truncated};
use crate::question::{Answer, Bid, Engine, Kind, Question};
use crate::{Estimate, Halt, StateFunction, StateSet, Vectors};

const ENGINES: [&dyn Engine; 3] = [&Sweep, &Truncated, &Full];

/// The bids of the engines that the settings allow, the cheapest first.
struct Bids(Vec<(&'static dyn Engine, Bid)>);

impl Bids {
    fn new(question: &Question) -> Self {
        let settings = question.settings;
        let allowed = ENGINES.into_iter().filter(|engine| {
            [Vectors::Auto, engine.vectors()].contains(&settings.vectors)
                && settings.method.runs_on(engine.vectors())
        });
        let mut bids: Vec<_> = allowed.map(|engine| (engine, engine.bid(question))).collect();
        let proves = |bid: &(&dyn Engine, Bid)| {
            settings.certify && bid.0.vectors() == Vectors::Full && bid.1.flops < Bid::UNABLE
        };
        if bids.iter().any(proves) {
            bids.retain(proves);
        }
        bids.sort_by(|a, b| a.1.flops.total_cmp(&b.1.flops));
        Self(bids)
    }

    fn first(&self) -> (&'static dyn Engine, Bid) {
        self.0[0]
    }

    /// The engine that takes over if the first fails, or outspends its forecast.
    fn fallback(&self) -> Option<(&'static dyn Engine, Bid)> {
        self.0[1..].iter().copied().find(|(_, bid)| bid.is_sure && bid.flops < Bid::LAST_RESORT)
    }

    /// Why the first engine's vectors were chosen, in a sentence.
    fn reason(&self, question: &Question) -> String {
        let vectors = self.first().0.vectors();
        let reason = match self.0.iter().find(|(engine, _)| engine.vectors() != vectors) {
            Some((_, rival)) => rival.drawback,
            None if question.settings.certify && vectors == Vectors::Full => "a proof needs them",
            None if question.settings.vectors == Vectors::Auto => "the method runs on no others",
            None => "as asked",
        };
        format!("{vectors} vectors: {reason}")
    }
}

/// Has a question answered by the engine with the cheapest forecast, and by another if that fails.
pub(crate) fn ask(question: Question) -> Answer {
    let bids = Bids::new(&question);
    let ((engine, bid), fallback) = (bids.first(), bids.fallback());
    // An engine without a rival gets its try, and so tells exactly what it lacks.
    if bid.flops == Bid::UNABLE && bids.0.len() > 1 {
        return blank(&question).halted(Halt::Refused(bid.drawback));
    }
    let budget = fallback.map_or(f64::INFINITY, |(_, bid)| bid.flops);
    let mut answer = checked(engine, Question { budget, ..question });
    if question.settings.vectors == Vectors::Auto {
        answer.notes.insert(0, bids.reason(&question));
    }
    let (Some(halt), Some((next, _))) = (answer.halt.filter(|it| !it.is_final()), fallback) else {
        return answer;
    };
    let (mut notes, peak_doubles) = (std::mem::take(&mut answer.notes), answer.peak_doubles);
    drop(answer);
    notes.push(format!("{}, so {} vectors took over", advice::cause(halt), next.vectors()));
    let mut answer = next.answer(question);
    answer.notes.splice(0..0, notes);
    answer.peak_doubles = answer.peak_doubles.max(peak_doubles);
    answer
}

/// An engine's answer. If it is compact, its errors stand only once the probe has passed it.
fn checked(engine: &dyn Engine, question: Question) -> Answer {
    let started = Instant::now();
    let mut answer = engine.answer(question);
    if engine.vectors() == Vectors::Htd {
        if answer.errors_mut().any(|error| error.is_finite())
            && let Err(halt) = probe::check(&question, &answer, started.elapsed())
        {
            answer.errors_mut().for_each(|error| *error = f64::INFINITY);
            answer.halt = answer.halt.filter(|own| own.is_final()).or(Some(halt));
        }
        // The shares of time before an end were only kept for the probe.
        answer.distribution.take_if(|_| matches!(question.kind, Kind::Absorption | Kind::Ends(_)));
    }
    answer
}

/// An answer without values, in the name of the engine that would begin. What an analysis
/// writes into it must be proven, if proofs are asked for.
pub(crate) fn blank(question: &Question) -> Answer {
    let (engine, bid) = Bids::new(question).first();
    Answer { is_proven: question.settings.certify, ..question.blank(bid.method, engine.vectors()) }
}

/// The sum over a set of the initial mass times a function. Only a proof counts its rounding.
pub(crate) fn initial_mean(question: &Question, f: &StateFunction, set: &StateSet) -> Estimate {
    let value = || if set.is_empty() { 0.0 } else { question.source.mean(f, set) };
    match question.settings.certify {
        true => certify::initial_mean(question, f, set)
            .unwrap_or_else(|_| Estimate::new(value(), f64::INFINITY)),
        false => Estimate::new(value(), 0.0),
    }
}

/// The initial mass in a set, as by [`initial_mean`].
pub(crate) fn initial_mass(question: &Question, set: &StateSet) -> Estimate {
    initial_mean(question, &StateFunction::constant(set.sizes(), 1.0), set)
}
