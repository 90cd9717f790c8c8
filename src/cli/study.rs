//! A question asked of a model: once, or at each point of the ranges that `--const` gives.

use std::io::{self, ErrorKind};
use std::ops::ControlFlow;
use std::process::ExitCode;
use std::sync::{Arc, Mutex, PoisonError};

use super::options::{Configure, ModelArgs, configured};
use super::output::{self, Exit, OutputArgs};
use super::solve::{Answer, RunArgs, SolveArgs};
use super::system::{BAD_INPUT, NO_ANSWER};
use super::watch::{self, Stage};
use super::{abandon, farm, progress, range, ranks};
use crate::formats::{PropertyFile, ReadOptions};
use crate::report::Rows;
use crate::{Analysis, Error, Point, Report, Study};

/// The last call of an analysis. It gets the options with all constants.
type Ask<'a> = &'a (dyn Fn(&Analysis, &ReadOptions) -> Answer + Sync);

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
    pub fn ask(&self, model: &ModelArgs, properties: Option<&PropertyFile>, question: Ask) -> Exit {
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
        let RunArgs { limits, output } = &self.run;
        let study = limits.threads.into_iter().fold(study, Study::threads);
        let shared = Arc::new(Mutex::new(Stream::new(output, model, study.points())));
        let stream = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        let abandoned = shared.clone();
        abandon::set_last_words(Some(Box::new(move |report| {
            let _ = abandoned.try_lock().map(|mut stream| stream.abandon(report));
        })));
        progress::start(output.quiet || ranks::is_assistant());
        let memory = ranks::cluster().map(|cluster| cluster.memory(limits.bounds.memory_limit));
        let at = |point: &Point| {
            stream().begin(point);
            watch::restart_clock(limits.bounds.time_limit);
            watch::enter(Stage::Building);
            let read = read(point.options())?;
            let analysis = configured(read.analyse(), &[model, self, limits]);
            let analysis = memory.into_iter().fold(analysis, Analysis::memory_limit);
            let analysis = analysis.on_progress(|_| watch::enter(Stage::Solving));
            question(&point.prepare(analysis), point.options()).map(watch::explained)
        };
        let deliver = |point: &Point, outcome| watch::printing(|| stream().deliver(point, outcome));
        match ranks::cluster() {
            None => study.run(at, deliver),
            Some(cluster) if ranks::is_assistant() => {
                farm::follow(cluster, &study, &at);
                return Ok(ExitCode::SUCCESS);
            }
            Some(cluster) => farm::lead(cluster, (&study, &text), &at, deliver),
        }
        // The rows are worth a second Ctrl-C, but a page that cannot be written has no more time.
        watch::restart_clock(limits.bounds.time_limit);
        watch::enter(Stage::Solving);
        stream().finish()
    }
}

/// Prints the points of a study as they come, and counts how they ended.
#[derive(Default)]
struct Stream {
    output: OutputArgs,
    model: String,
    rows: Rows,
    /// The constants of the points that have begun and have no row yet.
    running: Vec<Vec<(String, String)>>,
    total: usize,
    done: usize,
    converged: usize,
    refused: usize,
    /// Why standard output takes no more.
    closed: Option<io::Error>,
}

impl Stream {
    fn new(output: &OutputArgs, model: &ModelArgs, total: usize) -> Self {
        Self {
            output: output.clone(),
            model: model.path.display().to_string(),
            rows: Rows::new(output.form(), output.report.is_some()),
            total,
            ..Self::default()
        }
    }

    fn begin(&mut self, point: &Point) {
        if !self.running.iter().any(|running| running == point.constants()) {
            self.running.push(point.constants().to_vec());
        }
    }

    /// A reader that has gone away ends the study.
    fn deliver(&mut self, point: &Point, outcome: Answer) -> ControlFlow<()> {
        self.running.retain(|running| running != point.constants());
        let place: Vec<_> =
            point.constants().iter().map(|(name, value)| format!("{name}={value}")).collect();
        let remark =
            |kind, cause: &str| output::remark(kind, format!("{}: {cause}", place.join(",")));
        outcome.iter().flat_map(Report::warnings).for_each(output::warn);
        match outcome.as_ref().map(|report| (report, report.reason())) {
            Ok((_, None)) => self.converged += 1,
            Ok((report, Some(reason))) => {
                self.refused += usize::from(report.is_refusal());
                output::complaints(report, reason).for_each(|(kind, cause)| remark(kind, &cause));
            }
            Err(error) => {
                self.refused += 1;
                remark("error", &error.to_string());
            }
        }
        self.done += 1;
        progress::say(|| format!("{} of {} points", self.done, self.total));
        let text = self.rows.add(point.constants(), &outcome);
        progress::suspend(|| self.print(&text));
        let goes_on = self.closed.is_none() && !watch::is_interrupted();
        if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    /// Gives the report of the abandoned run to each point that was running.
    fn abandon(&mut self, report: Report) -> Exit {
        for constants in std::mem::take(&mut self.running) {
            let text = self.rows.add(&constants, &Ok(report.clone()));
            self.print(&text);
        }
        self.finish()
    }

    fn print(&mut self, text: &str) {
        if self.closed.is_none() {
            self.closed = output::write(text.as_bytes()).err();
        }
    }

    fn finish(&mut self) -> Exit {
        let rest = self.rows.flush();
        self.print(&rest);
        self.output.write_page(|| {
            let mut page = self.rows.report(&self.model);
            page.set("seconds", watch::seconds());
            page.to_html()
        })?;
        let unread = self.closed.as_ref().is_some_and(|it| it.kind() == ErrorKind::BrokenPipe);
        output::printed(self.closed.take().map_or(Ok(()), Err))?;
        Ok(if self.converged == if unread { self.done } else { self.total } {
            ExitCode::SUCCESS
        } else {
            ExitCode::from(if self.refused == self.done { BAD_INPUT } else { NO_ANSWER })
        })
    }
}
