//! A question asked of a model: once, or at each point of the ranges that `--const` gives.

use std::io::{ErrorKind, Write};
use std::ops::ControlFlow;
use std::process::ExitCode;

use super::options::{Configure, ModelArgs};
use super::solve::SolveArgs;
use super::watch::{self, ProgressLine, Watch};
use super::{BAD_INPUT, Exit, NO_ANSWER, output, range};
use crate::formats::{PropertyFile, ReadOptions};
use crate::report::{Cell, Form, Rows};
use crate::{Analysis, Error, Point, Report, Study, files, memory};

/// The last call of an analysis. It gets the options with all constants.
pub(super) type Question<'a> =
    &'a (dyn Fn(&Analysis, &ReadOptions) -> Result<Report, Error> + Sync);

impl ModelArgs {
    /// The study over the constants that have ranges, if any has.
    pub fn study(&self) -> Result<Option<Study>, Error> {
        let mut study = None;
        for (name, text) in &self.constants {
            if let Some(values) = range::range(text) {
                let values =
                    values.map_err(|cause| Error::usage(format!("`{name}={text}`: {cause}")))?;
                study = Some(study.unwrap_or_else(Study::new).vary(name, values));
            }
        }
        let options = self.read_options()?;
        Ok(study.map(|study| study.options(options)))
    }
}

impl SolveArgs {
    /// Reads the model, asks the question and prints the answers. Constants that the `properties`
    /// declare are kept from the model.
    pub fn ask(
        &self,
        model: &ModelArgs,
        properties: Option<&PropertyFile>,
        question: Question,
    ) -> Exit {
        let (study, text) = (model.study()?, model.text()?);
        let read = |options: &ReadOptions| {
            let own = properties.map(|file| file.model_options(options));
            model.parse(&text, own.as_ref().unwrap_or(options))
        };
        let Some(study) = study else {
            let options = model.read_options()?;
            let read = read(&options)?;
            return self.answer(model.configure(read.analyse()), |it| question(it, &options));
        };
        let memory = memory::limit(self.limits.memory_limit);
        let at = |point: &Point| {
            let read = read(point.options())?;
            let analysis = self.limits.configure(self.configure(model.configure(read.analyse())));
            let analysis = analysis.memory_limit(memory).interrupt(watch::interrupt().clone());
            question(&point.prepare(analysis), point.options())
        };
        let study = self.limits.threads.into_iter().fold(study, Study::threads);
        let line = ProgressLine::new(self.output.quiet);
        let abandon = |_| output::remark("no trustworthy answer", "the study was abandoned");
        let form = match (self.output.json, self.output.csv) {
            (true, _) => Form::Json,
            (_, true) => Form::Csv,
            _ => Form::Text,
        };
        let rows = Rows::new(form, self.output.report.is_some());
        let mut stream = Stream::new(rows, &line, study.points());
        let watch = Watch { time: None, memory, line: &line, abandon: &abandon };
        watch.run(|| study.run(at, |point, outcome| stream.deliver(point, outcome)));
        let rest = stream.rows.flush();
        let _ = stream.print(rest);
        if let Some(path) = &self.output.report {
            let mut page = stream.rows.report(&model.path.display().to_string());
            page.set("seconds", Cell::Seconds(super::STARTED.elapsed().as_secs_f64()));
            files::write(path, |file| file.write_all(page.to_html().as_bytes()))?;
        }
        stream.exit()
    }
}

/// Prints the points of a study as they come, and counts how they ended.
struct Stream<'a> {
    rows: Rows,
    line: &'a ProgressLine,
    total: usize,
    done: usize,
    converged: usize,
    refused: usize,
    written: std::io::Result<()>,
}

impl<'a> Stream<'a> {
    fn new(rows: Rows, line: &'a ProgressLine, total: usize) -> Self {
        Self { rows, line, total, done: 0, converged: 0, refused: 0, written: Ok(()) }
    }

    fn deliver(&mut self, point: &Point, outcome: Result<Report, Error>) -> ControlFlow<()> {
        let place: Vec<_> =
            point.constants().iter().map(|(name, value)| format!("{name}={value}")).collect();
        let remark = |kind, cause: &str| {
            self.line.suspend(|| output::remark(kind, format!("{}: {cause}", place.join(","))));
        };
        self.line.suspend(|| outcome.iter().flat_map(Report::warnings).for_each(output::warn));
        match outcome.as_ref().map(Report::reason) {
            Ok(None) => self.converged += 1,
            Ok(Some(reason)) => remark("no trustworthy answer", reason),
            Err(error) => {
                self.refused += 1;
                remark("error", &error.to_string());
            }
        }
        self.done += 1;
        self.line.say(format!("{} of {} points", self.done, self.total));
        let text = self.rows.add(point.constants(), &outcome);
        self.print(text)
    }

    /// A reader that has gone away ends the study.
    fn print(&mut self, text: String) -> ControlFlow<()> {
        if self.written.is_ok() {
            let mut out = std::io::stdout().lock();
            self.written =
                self.line.suspend(|| out.write_all(text.as_bytes()).and_then(|()| out.flush()));
        }
        if self.written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    fn exit(self) -> Exit {
        let unread = matches!(&self.written, Err(error) if error.kind() == ErrorKind::BrokenPipe);
        output::printed(self.written)?;
        Ok(if self.converged == if unread { self.done } else { self.total } {
            ExitCode::SUCCESS
        } else {
            ExitCode::from(if self.refused == self.done { BAD_INPUT } else { NO_ANSWER })
        })
    }
}
