//! One question for every combination of the values of some constants.

use std::ops::ControlFlow;

use tuckov_solvers::Status;

use super::Analysis;
use super::warm::Warm;
use crate::formats::ReadOptions;
use crate::report::Cell;
use crate::{Error, Report, memory};

/// From so many states on, one solve on full vectors keeps all threads busy.
const THREADED_STATES: u64 = 200_000;

/// The values that constants run through. The last constant changes fastest.
///
/// ```
/// use std::ops::ControlFlow;
/// use tuckov::{Model, Study};
///
/// let mut down = Vec::new();
/// Study::new().vary("C", [0.9, 0.99]).run(
///     |point| {
///         let model = Model::open_with("data/database-3.prism", point.options())?;
///         point.prepare(model.analyse()).steady()
///     },
///     |_, report| ControlFlow::Continue(down.push(report.and_then(|it| it.value("down")))),
/// );
/// assert!(matches!(&down[..], [Ok(poor), Ok(good)] if poor.value > 9.0 * good.value));
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Study {
    options: ReadOptions,
    axes: Vec<(String, Vec<String>)>,
    threads: Option<usize>,
}

/// One combination of the values of a [`Study`].
#[derive(Clone, Debug)]
pub struct Point {
    constants: Vec<(String, String)>,
    options: ReadOptions,
    warm: Warm,
    /// The points that run at the same time as this one, itself included.
    lanes: usize,
}

impl Point {
    /// The constants that vary, with their values here.
    pub fn constants(&self) -> &[(String, String)] {
        &self.constants
    }

    /// The options to read the model with.
    pub fn options(&self) -> &ReadOptions {
        &self.options
    }

    /// Gives an analysis its share of the threads and of its memory limit, and lets it start from
    /// the solution of a neighbour that has the same states.
    pub fn prepare<'m>(&self, mut analysis: Analysis<'m>) -> Analysis<'m> {
        analysis.warm = self.warm.clone();
        if self.lanes == 1 {
            return analysis;
        }
        let bytes = memory::limit(analysis.limits.memory);
        analysis.threads(1).memory_limit(bytes / self.lanes)
    }
}

impl Study {
    /// A study of one point.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the options that all points share.
    pub fn options(self, options: ReadOptions) -> Self {
        Self { options, ..self }
    }

    /// Lets a constant run through these values, in place of any that it had.
    pub fn vary(
        mut self,
        constant: impl Into<String>,
        values: impl IntoIterator<Item = impl ToString>,
    ) -> Self {
        let constant = constant.into();
        self.axes.retain(|axis| axis.0 != constant);
        self.axes.push((constant, values.into_iter().map(|value| value.to_string()).collect()));
        self
    }

    /// Runs at most so many points at a time. The default is one per core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// The number of points.
    pub fn points(&self) -> usize {
        self.axes.iter().fold(1, |count, axis| count.saturating_mul(axis.1.len()))
    }

    /// The study over some of its constants.
    pub(crate) fn only(mut self, keeps: impl Fn(&str) -> bool) -> Self {
        self.axes.retain(|axis| keeps(&axis.0));
        self
    }

    /// Some options with the values of each point, in order.
    pub(crate) fn varied(&self, options: &ReadOptions) -> impl Iterator<Item = ReadOptions> {
        let study = self.clone().options(options.clone());
        (0..self.points()).map(move |number| study.point(number, &Warm::default(), 1).options)
    }

    /// Calls `ask` for each point, and `deliver` with the outcomes, in order and as they come.
    ///
    /// Points run side by side while their chains are too small to keep the threads busy. A point
    /// that fails does not end the study; one that is interrupted does, and so can `deliver`.
    pub fn run(
        &self,
        ask: impl Fn(&Point) -> Result<Report, Error> + Sync,
        mut deliver: impl FnMut(&Point, Result<Report, Error>) -> ControlFlow<()>,
    ) {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let threads = self.threads.unwrap_or_else(cores).max(1);
        let (mut done, mut lanes, mut warm) = (0, 1, Warm::default());
        while done < self.points() {
            let wave = lanes.min(self.points() - done);
            let points: Vec<_> = (done..done + wave).map(|k| self.point(k, &warm, wave)).collect();
            for (point, mut outcome) in points.iter().zip(side_by_side(&points, &ask)) {
                let status =
                    |outcome: &Result<Report, _>| outcome.as_ref().ok().map(Report::status);
                if wave > 1 && status(&outcome) == Some(Status::MemoryLimit) {
                    outcome = ask(&Point { lanes: 1, ..point.clone() });
                }
                if let Ok(report) = &outcome {
                    lanes = if leaves_threads_idle(report) { threads } else { 1 };
                }
                warm = point.warm.clone();
                let interrupted = status(&outcome) == Some(Status::Interrupted);
                if deliver(point, outcome).is_break() || interrupted {
                    return;
                }
            }
            done += wave;
        }
    }

    /// The point of this number, which starts from the solution of an earlier one.
    pub(crate) fn point_after(&self, number: usize, earlier: Option<&Point>) -> Point {
        self.point(number, earlier.map_or(&Warm::default(), |point| &point.warm), 1)
    }

    fn point(&self, mut number: usize, neighbour: &Warm, lanes: usize) -> Point {
        let (mut constants, mut options) = (Vec::new(), self.options.clone());
        for (name, values) in self.axes.iter().rev() {
            let value = &values[number % values.len()];
            number /= values.len();
            constants.insert(0, (name.clone(), value.clone()));
            options = options.constant(name, value);
        }
        Point { constants, options, warm: neighbour.next(), lanes }
    }
}

fn side_by_side(
    points: &[Point],
    ask: &(dyn Fn(&Point) -> Result<Report, Error> + Sync),
) -> Vec<Result<Report, Error>> {
    std::thread::scope(|scope| {
        let spawn = |point| {
            let thread = std::thread::Builder::new().stack_size(memory::STACK);
            (point, thread.spawn_scoped(scope, move || ask(point)))
        };
        let others: Vec<_> = points[1..].iter().map(spawn).collect();
        let mut outcomes = vec![ask(&points[0])];
        for (point, thread) in others {
            outcomes.push(match thread {
                Ok(thread) => {
                    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                }
                Err(_) => ask(point),
            });
        }
        outcomes
    })
}

fn leaves_threads_idle(report: &Report) -> bool {
    let states = report.states().and_then(|digits| digits.parse::<u64>().ok());
    report.status() != Status::MemoryLimit
        && (states.is_some_and(|states| states < THREADED_STATES)
            || report.fact("vectors") == Some(&Cell::from("htd")))
}
