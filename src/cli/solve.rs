//! What every subcommand that analyses a model does: configure, watch, deliver.

use std::path::PathBuf;

use super::options::{
    AccuracyArgs, Configure, LimitArgs, LumpArgs, MeasureArgs, MethodArgs, TuningArgs, configured,
};
use super::output::{self, Exit, OutputArgs};
use super::watch::{self, Stage};
use super::{abandon, progress, ranks};
use crate::report::Cell;
use crate::{Analysis, Error, Report, memory};

pub(super) type Answer = Result<Report, Error>;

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
    pub run: RunArgs,
}

/// The options of every subcommand that prints a report.
#[derive(clap::Args)]
pub(super) struct RunArgs {
    #[command(flatten)]
    pub limits: LimitArgs,
    #[command(flatten)]
    pub output: OutputArgs,
}

impl Configure for SolveArgs {
    fn configure<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        let Self { measures, accuracy, method, lump, tuning, .. } = self;
        configured(analysis, &[measures, accuracy, method, lump, tuning])
    }
}

impl SolveArgs {
    /// Asks `question` of the analysis with these options added, and prints the answer.
    pub fn answer(&self, analysis: Analysis, question: impl FnOnce(&Analysis) -> Answer) -> Exit {
        let mut analysis = self.run.watched(self.configure(analysis));
        (analysis.cluster, analysis.rank_memory) =
            (ranks::cluster(), self.run.limits.bounds.memory_limit);
        // A rank that ends at once fails the job, whatever its status.
        analysis.standby = analysis.cluster.is_none().then_some(abandon::stand_by);
        self.run.deliver(question(&analysis))
    }
}

impl RunArgs {
    /// The first step of a command, before it reads anything: checks that its page can be written
    /// and is none of the other `files` that it uses, and puts the limits in force.
    pub fn begin<'a>(&self, files: impl IntoIterator<Item = &'a PathBuf>) -> Result<(), Error> {
        if let Some(page) = self.output.report.as_ref().filter(|_| !ranks::is_assistant()) {
            output::check_target(page, files)?;
        }
        self.output.set_last_words();
        self.limits.bounds.enforce();
        Ok(())
    }

    /// Puts an analysis under the limits, with Ctrl-C and the progress line.
    pub fn watched<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        progress::start(self.output.quiet);
        self.limits.configure(analysis).on_progress(|step| {
            watch::enter(Stage::Solving);
            progress::show(step);
        })
    }

    /// Prints the answer of a [`watched`](Self::watched) analysis.
    pub fn deliver(&self, answer: Answer) -> Exit {
        match answer.map(watch::explained) {
            Ok(mut report) => {
                report.set("seconds", watch::seconds());
                report.set("peak_bytes", memory::peak_resident().map(Cell::Bytes));
                self.output.deliver(&report)
            }
            Err(Error::Unsaved { report, cause }) => self.output.deliver(&report).and(Err(*cause)),
            Err(error) => Err(error),
        }
    }
}
