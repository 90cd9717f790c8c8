//! What every subcommand that analyses a model does: configure, watch, deliver.

use tuckov_solvers::Status;

use super::Exit;
use super::options::{
    AccuracyArgs, Configure, LimitArgs, LumpArgs, MeasureArgs, MethodArgs, TuningArgs,
};
use super::output::OutputArgs;
use super::watch::{self, ProgressLine, Watch};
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
        let groups: [&dyn Configure; 5] =
            [&self.measures, &self.accuracy, &self.method, &self.lump, &self.tuning];
        groups.iter().fold(analysis, |analysis, group| group.configure(analysis))
    }
}

impl SolveArgs {
    /// Asks `question` of the analysis with these options added, and prints the answer.
    pub fn answer(
        &self,
        analysis: Analysis,
        question: impl FnOnce(&Analysis) -> Result<Report, Error>,
    ) -> Exit {
        answer(self.configure(analysis), &self.limits, &self.output, question)
    }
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
    let line = ProgressLine::new(output.quiet);
    let shown = line.clone();
    let memory = memory::limit(limits.memory_limit);
    let analysis = limits
        .configure(analysis)
        .memory_limit(memory)
        .interrupt(watch::interrupt().clone())
        .on_progress(move |progress| shown.show(progress));
    let abandon = |status| {
        let _ = output.deliver(&Report { status: Some(status), ..Report::new("Abandoned", "") });
    };
    let watch = Watch { time: limits.time_limit, memory, line: &line, abandon: &abandon };
    let (result, short_of_memory) = watch.run(|| work(&analysis));
    result.map(|report| match report.status {
        Some(Status::Interrupted) if short_of_memory => {
            Report { status: Some(Status::MemoryLimit), reason: None, ..report }
        }
        _ => report,
    })
}
