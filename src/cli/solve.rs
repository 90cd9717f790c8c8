//! What every subcommand that analyses a model does: configure, watch, deliver.

use std::path::PathBuf;

use super::options::{
    AccuracyArgs, Configure, LimitArgs, LumpArgs, MeasureArgs, MethodArgs, TuningArgs, configured,
};
use super::output::{self, OutputArgs};
use super::watch::{self, Stage};
use super::{Exit, progress};
use crate::report::Cell;
use crate::{Analysis, Error, Report, memory};

/// The options of every subcommand that solves.
#[derive(clap::Args)]
pub(super) struct SolveArgs {
    #[command(flatten)]
    measures: MeasureArgs,
    #[command(flatten)]
    accuracy: AccuracyArgs,
    #[command(flatten)]
    method: MethodArgs,
    #[command(flatten)]
    lump: LumpArgs,
    #[command(flatten)]
    tuning: TuningArgs,
    #[command(flatten)]
    pub limits: LimitArgs,
    #[command(flatten)]
    pub output: OutputArgs,
}

/// Leaves the options that a subcommand refuses out of its help.
pub(super) fn without(names: &'static [&str]) -> impl FnMut(clap::Arg) -> clap::Arg {
    |arg| if names.contains(&arg.get_id().as_str()) { arg.hide(true) } else { arg }
}

impl Configure for SolveArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        configured(
            analysis,
            &[&self.measures, &self.accuracy, &self.method, &self.lump, &self.tuning],
        )
    }
}

impl SolveArgs {
    /// See [`begin`].
    pub fn begin<'a>(&self, files: impl IntoIterator<Item = &'a PathBuf>) -> Result<(), Error> {
        begin(&self.limits, &self.output, files)
    }

    /// Asks `question` of the analysis with these options added, and prints the answer.
    pub fn answer(
        &self,
        analysis: Analysis,
        question: impl FnOnce(&Analysis) -> Result<Report, Error>,
    ) -> Exit {
        answer(self.configure(analysis), &self.limits, &self.output, question)
    }
}

/// The first step of a command, before it reads anything: checks that its page can be written and is
/// none of the other `files` that it uses, and puts the limits in force.
pub(super) fn begin<'a>(
    limits: &LimitArgs,
    output: &OutputArgs,
    files: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<(), Error> {
    if let Some(page) = &output.report {
        output::check_target(page, files)?;
    }
    output.set_last_words();
    limits.bounds.enforce();
    Ok(())
}

/// Asks `question` under the limits, with Ctrl-C and the progress line, and prints the answer.
pub(super) fn answer(
    analysis: Analysis,
    limits: &LimitArgs,
    output: &OutputArgs,
    question: impl FnOnce(&Analysis) -> Result<Report, Error>,
) -> Exit {
    match watched(analysis, limits, output, question) {
        Ok(mut report) => {
            report.set("seconds", Cell::Seconds(super::STARTED.elapsed().as_secs_f64()));
            report.set("peak_bytes", memory::peak_resident().map(Cell::Bytes));
            output.deliver(&report)
        }
        Err(Error::Unsaved { report, cause }) => output.deliver(&report).and(Err(*cause)),
        Err(error) => Err(error),
    }
}

/// Runs `work` under the limits, with Ctrl-C and the progress line.
pub(super) fn watched(
    analysis: Analysis,
    limits: &LimitArgs,
    output: &OutputArgs,
    work: impl FnOnce(&Analysis) -> Result<Report, Error>,
) -> Result<Report, Error> {
    progress::start(output.quiet);
    let mut report = work(&limits.configure(analysis).on_progress(|step| {
        watch::enter(Stage::Solving);
        progress::show(step);
    }))?;
    watch::explain(&mut report);
    Ok(report)
}
