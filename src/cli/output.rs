//! Where results go: standard output, a page, and the exit status.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Mutex;

use super::system::{BAD_INPUT, NO_ANSWER};
use super::watch::{self, Stage};
use super::{abandon, progress};
use crate::report::Form;
use crate::{Error, Report, files};

/// How a subcommand ends: with its exit status, or with the reason why it has no report.
pub(super) type Exit = Result<ExitCode, Error>;

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputArgs {
    /// Print one JSON object
    #[arg(long, conflicts_with = "csv")]
    pub json: bool,
    /// Print a CSV table
    #[arg(long)]
    pub csv: bool,
    /// Also write a self-contained page with tables and charts
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Show no progress line and no notes
    #[arg(short, long)]
    pub quiet: bool,
}

impl OutputArgs {
    /// Prints a report, writes its page, and turns its status into the exit status.
    pub fn deliver(&self, report: &Report) -> Exit {
        progress::clear();
        report.warnings().iter().for_each(warn);
        for note in report.notes().iter().filter(|_| !self.quiet) {
            remark("note", note);
        }
        let text = self.render(report);
        let printed = watch::printing(|| {
            abandon::set_last_words(None);
            print(&text)
        });
        self.write_page(|| report.to_html())?;
        take_over();
        printed.map(|_| verdict(report))
    }

    /// Has a run that must be abandoned print its report in this form.
    pub fn set_last_words(&self) {
        let output = self.clone();
        abandon::set_last_words(Some(Box::new(move |report| {
            let _ = print(output.render(&report));
            let _ = output.write_page(|| report.to_html());
        })));
    }

    pub fn form(&self) -> Form {
        match (self.json, self.csv) {
            (true, _) => Form::Json,
            (_, true) => Form::Csv,
            _ => Form::Text,
        }
    }

    fn render(&self, report: &Report) -> String {
        match self.form() {
            Form::Json => report.to_json() + "\n",
            Form::Csv => report.to_csv(),
            Form::Text => report.to_string(),
        }
    }

    pub fn write_page(&self, page: impl FnOnce() -> String) -> Result<(), Error> {
        let Some(path) = &self.report else { return Ok(()) };
        files::write(path, |file| file.write_all(page().as_bytes()))
    }
}

/// The exit status of a report, whose reason is told if it has no trustworthy answer.
pub(super) fn verdict(report: &Report) -> ExitCode {
    let Some(reason) = report.reason() else { return ExitCode::SUCCESS };
    complaints(report, reason).for_each(|(kind, cause)| remark(kind, cause));
    ExitCode::from(if report.is_refusal() { BAD_INPUT } else { NO_ANSWER })
}

/// The kind and the cause of each failure in a report: those of its properties, or else its own.
pub(super) fn complaints(
    report: &Report,
    reason: &str,
) -> impl Iterator<Item = (&'static str, String)> {
    const UNTRUSTED: &str = "no trustworthy answer";
    let own = report.measures().iter().filter_map(|property| {
        let kind = if property.is_refused() { "error" } else { UNTRUSTED };
        Some((kind, format!("{}: {}", property.name, property.reason()?)))
    });
    let all: Vec<_> = own.collect();
    let whole = all.is_empty().then(|| (UNTRUSTED, reason.to_owned()));
    all.into_iter().chain(whole)
}

/// Ends the watch over time and memory: the outcome is known, and only has to be told.
pub(super) fn take_over() {
    watch::enter(Stage::Printing);
    abandon::set_last_words(None);
    progress::clear();
}

/// Fails if `path` cannot be written, or is one of the `others` that the command uses.
pub(super) fn check_target<'a>(
    path: &Path,
    others: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<(), Error> {
    match others.into_iter().find(|other| files::same_file(path, other)) {
        Some(other) => Err(Error::usage(format!("the output would overwrite {}", other.display()))),
        None => files::check_writable(path),
    }
}

/// Prints all that a command has to say.
pub(super) fn print(text: impl AsRef<[u8]>) -> Exit {
    printed(write(text.as_ref())).map(|()| ExitCode::SUCCESS)
}

pub(super) fn write(text: &[u8]) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text).and_then(|()| out.flush())
}

/// The outcome of writing to standard output.
pub(super) fn printed(written: io::Result<()>) -> Result<(), Error> {
    files::outcome("standard output".as_ref(), written)
}

/// Gives a warning, once however often the model is read.
pub(super) fn warn(message: impl Display) {
    static GIVEN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if GIVEN.lock().is_ok_and(|mut given| given.insert(message.to_string())) {
        remark("warning", message);
    }
}

/// Writes a line to standard error, if that can be written to.
pub(super) fn remark(kind: &str, message: impl Display) {
    if super::ranks::is_assistant() {
        return;
    }
    let line = format!("{kind}: {message}\n");
    let _ = progress::suspend(|| io::stderr().write_all(line.as_bytes()));
}
