//! Full vectors that are split among the ranks of a team.
//!
//! Each rank owns a stretch of the states in their order. On it, the rank has the system of any
//! other solve on full vectors; a coupling adds the rates from the other ranks' states. All ranks
//! run the same code, and decide only by numbers that they have gathered, so they stay in step.

mod job;
mod krylov;
mod measures;
mod occupation;
mod ranks;
mod share;
mod steady;
mod store;
#[cfg(test)]
mod tests;
mod transient;

use std::sync::Arc;

use num_traits::ToPrimitive;

pub use job::Job;
use job::{Goal, Problem};
use ranks::Ranks;

use super::{fitting_length, run::Run, system::suits_elimination};
use crate::question::{Answer, Kind, Question, Wanted};
use crate::team::{Crew, Team};
use crate::{
    Distribution, GeneratorForm, Halt, Interrupt, Limits, Method, Monitor, Preconditioner, Source,
    Start, Stop, Vectors,
};

/// With fewer states, a step is over before a message has arrived.
const LEAST_STATES: usize = 20_000;
/// The doubles that a rank holds for each of its states, with a halo of a usual size.
const DOUBLES_PER_STATE: usize = 11;
/// Beyond so many expected jumps for each rank, implicit steps on one rank are likely to be quicker.
const MOST_JUMPS: f64 = 5_000.0;
/// The steps of a solve after which one rank takes over if it can, since it has more methods.
const BUDGET: usize = 2_400;

/// The ranks among which a question would be split, and its number of states.
pub(super) fn plan(question: &Question) -> Option<(usize, usize)> {
    let Question { generator, settings, monitor, .. } = *question;
    let crew = settings.crew.as_ref()?;
    let (ranks, length) = (crew.team.size(), generator.states().count().to_usize()?);
    let is_auto = settings.method == Method::Auto;
    let iterates = || {
        (is_auto && !suits_elimination(generator, length, monitor)
            || settings.method == Method::Bicgstab)
            && (settings.stop, settings.start) == (Stop::Error, Start::Auto)
            && settings.preconditioner == Preconditioner::Auto
    };
    let share = length.div_ceil(ranks);
    let fits = length >= LEAST_STATES.max(ranks)
        && u32::try_from(share).is_ok()
        && share * DOUBLES_PER_STATE * size_of::<f64>() <= crew.memory;
    let suits = || match question.kind {
        // The bid for a time to failure is first asked for as one for the long run.
        Kind::LongRun => iterates() && settings.resume.is_none(),
        Kind::Absorption => iterates() && settings.accelerate,
        Kind::Transient { fastest } => {
            let is_short = fastest * question.horizon() <= MOST_JUMPS * ranks as f64;
            let pays = is_short || fitting_length(generator, monitor).is_none();
            (is_auto && pays || settings.method == Method::Uniformization)
                && !matches!(question.wanted, Wanted::Distribution(_))
                && question.parameters.is_empty()
                && question.escape.is_none()
        }
        _ => false,
    };
    let is_plain = !settings.certify && matches!(question.source, Source::Function(_));
    (fits && is_plain && suits() && generator.can_list()).then_some((ranks, length))
}

/// The answer of the settings' crew if the question is one to split, and otherwise that of `alone`.
pub(super) fn or_alone(question: Question, alone: impl FnOnce(Question) -> Answer) -> Answer {
    let Some(crew) = &question.settings.crew else { return alone(question) };
    let is_long_run = matches!(question.kind, Kind::LongRun);
    let may_retreat = question.settings.method == Method::Auto
        && fitting_length(question.generator, question.monitor).is_some();
    let is_wanted = is_long_run == crew.long_run && plan(&question).is_some();
    let mut note = None;
    if let Some(_busy) = crew.busy.try_lock().ok().filter(|_| is_wanted) {
        let job = Job::new(&question, crew, may_retreat);
        crew.team.summon(&job);
        let answer = work(&*crew.team, &job, question.monitor, Some(crew));
        if !job.retreats_from(answer.halt) {
            return answer;
        }
        note = Some("split vectors made little progress, so rank 0 took over".into());
    }
    let mut settings = question.settings.clone();
    if let Some((states, load)) = crew.resume.as_ref().filter(|_| is_long_run)
        && fitting_length(question.generator, question.monitor).is_some()
    {
        let mut values = Vec::new();
        load(&mut |piece| values.extend_from_slice(piece));
        let is_whole = states.count() == values.len().into();
        let states = states.clone();
        settings.resume = is_whole.then(|| Arc::new(Distribution::Full { states, values }));
    }
    let mut answer = alone(Question { settings: &settings, ..question });
    answer.notes.splice(0..0, note);
    answer
}

/// Does the part of a rank other than 0 in a job. The interrupt stops all ranks.
pub fn assist(team: &dyn Team, job: &Job, interrupt: Interrupt) {
    let (iterations, memory) = (job.iterations, Some(job.memory));
    let monitor = Monitor::new(Limits { iterations, memory, interrupt, time: None });
    drop(work(team, job, &monitor, None));
}

fn work(team: &dyn Team, job: &Job, monitor: &Monitor, crew: Option<&Crew>) -> Answer {
    let Problem { generator, start, measures, settings } = job.problem();
    let monitor = &monitor.clone().with_memory(job.memory);
    let question = Question {
        times: &job.times,
        wanted: job.wanted(),
        ..Question::new(&generator, &start, &measures, &settings, monitor)
    };
    let method =
        if job.goal == Goal::Transient { Method::Uniformization } else { Method::Bicgstab };
    let (mut answer, mut run) = (question.blank(method, Vectors::Full), Run::new(monitor, method));
    let ranks = Ranks::new(team, generator.states());
    let outcome = match job.goal {
        Goal::LongRun => steady::steady(&ranks, &question, (job, crew), &mut run, &mut answer),
        Goal::Absorption => occupation::occupation(&ranks, &question, job, &mut run, &mut answer),
        Goal::Transient => transient::transient(&ranks, &question, &mut run, &mut answer),
    };
    answer.halt = answer.halt.or(outcome.err());
    run.add_to(&mut answer);
    let [held, halo] = ranks.most([run.peak as f64, ranks.halo() as f64]);
    answer.peak_doubles = held as usize;
    answer.generator = Some(GeneratorForm::Kronecker);
    let (size, own) = (team.size(), ranks.range(team.size() - 1).len());
    answer.notes.push(format!(
        "the vectors are split among {size} ranks: each has about {own} states, and reads at most \
         {halo} from the others"
    ));
    answer
}

impl Job {
    /// Whether rank 0 is to begin again by itself.
    fn retreats_from(&self, halt: Option<Halt>) -> bool {
        self.may_retreat && halt.is_some_and(|halt| !halt.is_final() && halt != Halt::Precision)
    }

    /// The most steps of one solve.
    fn budget(&self) -> usize {
        if self.may_retreat { BUDGET } else { usize::MAX }
    }
}
