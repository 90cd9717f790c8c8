//! The steps before and after every analysis: check, compile, and complete the report.

use rustc_hash::FxHashSet;
use tuckov_solvers::{ErrorKind, Estimate, Lump, Monitor, Status, Stop};

use super::Analysis;
use super::bounded::Job;
use super::chain::{Chain, Declared};
use super::history::History;
use super::race::largest_error;
use super::simulate::Ask;
use crate::bounds::{Side, Way, Window};
use crate::compile::Compiled;
use crate::network::Type;
use crate::report::{Cell, Measure};
use crate::saved::Saved;
use crate::{Error, Model, Report, files, memory};

const MOST_THREADS: usize = 1024;

impl Analysis<'_> {
    /// Compiles the model and lets `work` fill in the report, which has the sizes already.
    ///
    /// [`Error::Unfinished`] from any step gives a report with that status and no values.
    pub(crate) fn run(
        &self,
        title: &'static str,
        work: impl Fn(&Chain, &mut Report) -> Result<(), Error> + Send + Sync,
    ) -> Result<Report, Error> {
        self.run_with(title, None, Declared::default(), work)
    }

    /// As [`run`](Self::run), for work that asks for more than the measures, or that a simulation
    /// can do in its place.
    pub(super) fn run_with(
        &self,
        title: &'static str,
        ask: Option<Ask>,
        declared: Declared,
        work: impl Fn(&Chain, &mut Report) -> Result<(), Error> + Send + Sync,
    ) -> Result<Report, Error> {
        self.check_distribution(ask)?;
        self.framed(title, |monitor, report, names| {
            let outlook = self.outlook(&declared, monitor, false)?;
            let objection = outlook.as_ref().and_then(|it| self.veto(it, &declared));
            let mut solve = |monitor: &Monitor, report: &mut Report| {
                self.solve_within(
                    outlook.as_ref(),
                    Job { ask, declared: &declared, work: &work },
                    monitor,
                    report,
                    names,
                )
            };
            match ask {
                Some(_) if self.simulates() && objection.is_some() => {
                    self.refuse(objection, report);
                    Ok(())
                }
                Some(ask) if self.simulates() => self.simulate(ask, monitor, report),
                Some(ask) if self.may_simulate() && objection.is_none() => {
                    self.race(ask, monitor, report, solve)
                }
                _ => solve(monitor, report),
            }
        })
    }

    /// Lets `work` fill in a report, and name the measures in case a limit ends it early.
    fn framed(
        &self,
        title: &'static str,
        work: impl FnOnce(&Monitor, &mut Report, &mut Vec<String>) -> Result<(), Error> + Send,
    ) -> Result<Report, Error> {
        self.check_request()?;
        let history = History::default();
        let monitor = self.monitor(&history);
        let mut report = Report::new(title, &self.model.file);
        report.warnings = self.model.network().warnings().to_vec();
        let mut names = Vec::new();
        let worked = self.on_its_threads(|| work(&monitor, &mut report, &mut names));
        match worked {
            Ok(()) => {}
            Err(Error::Unfinished(status)) => report.give_up(status, &names),
            Err(error) => return Err(error),
        }
        let is_proven = |measure: &Measure| measure.error_kind == ErrorKind::Proven;
        if self.settings.certify
            && report.status == Some(Status::Converged)
            && let Some(Measure { name, .. }) = report.measures.iter().find(|it| !is_proven(it))
        {
            let what = report.fact("bounds").map_or("", |_| " from the bounds");
            let reason = format!(
                "the error of `{name}`{what} has no proof; leave out --certify to accept it"
            );
            (report.status, report.reason) = (Some(Status::Stagnated), Some(reason));
        }
        let last_error =
            (self.settings.stop == Stop::Error).then(|| largest_error(&report.measures));
        report.charts.splice(..0, history.charts(last_error));
        report.set("seconds", Cell::Seconds(monitor.elapsed().as_secs_f64()));
        Ok(report)
    }

    /// The compiled model alone, within the bounds that were set by hand.
    pub(crate) fn compiled(&self) -> Result<Compiled, Error> {
        let side = |(var, bound)| Side { way: Way { var, sign: 1 }, centre: bound, bound };
        let sides = self.fixed_bounds()?.into_iter().map(side).collect();
        let mut window = Window { sides, start: None };
        window.tidy(self.model.network());
        let model = Model::named(&self.model.file, window.cut(self.model.network()));
        let unlumped = Analysis { model: &model, ..self.clone().lumping(Lump::Off) };
        let monitor = self.monitor(&History::default());
        let declared = Declared { components: true, ..Declared::default() };
        Ok(unlumped.prepare(declared, monitor, &mut Vec::new())?.compiled)
    }

    /// Finds what is wrong with the request before any time is spent on it.
    fn check_request(&self) -> Result<(), Error> {
        self.settings.validate()?;
        if self.resume.is_some() && (self.tree.is_some() || !self.partition.is_empty()) {
            return Err(Error::usage("a resumed run keeps the tree and the partition of its file"));
        }
        if let Some(path) = &self.save {
            if files::same_file(path, self.model.file.as_ref()) && Saved::open(path).is_err() {
                return Err(Error::usage(format!(
                    "saving would overwrite the model {}",
                    path.display()
                )));
            }
            files::check_writable(path)?;
        }
        Ok(())
    }

    fn monitor(&self, history: &History) -> Monitor {
        let mut limits = self.limits.clone();
        limits.memory = Some(memory::limit(limits.memory));
        let (history, observer) = (history.clone(), self.observer.clone());
        Monitor::new(limits).with_observer(move |progress| {
            history.record(progress);
            observer.iter().for_each(|observer| observer(progress));
        })
    }

    fn on_its_threads(&self, work: impl FnOnce() -> Result<(), Error> + Send) -> Result<(), Error> {
        let Some(threads) = self.threads else { return work() };
        if !(1..=MOST_THREADS).contains(&threads) {
            return Err(Error::usage(format!(
                "the number of threads runs from 1 to {MOST_THREADS}"
            )));
        }
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(memory::STACK);
        match pool.build() {
            Ok(pool) => pool.install(work),
            Err(_) if memory::granted().is_some() => Err(Error::Unfinished(Status::MemoryLimit)),
            Err(error) => Err(Error::usage(format!("cannot start threads: {error}"))),
        }
    }
}

impl Chain {
    /// The names of the answers that are probabilities.
    pub(super) fn probabilities(&self) -> FxHashSet<&String> {
        let conditions = self.measures.iter().filter(|(_, expr)| expr.ty() == Type::Bool);
        match &self.declared.probabilities {
            Some(names) => names.iter().collect(),
            None => conditions.map(|(name, _)| name).collect(),
        }
    }

    /// Moves each probability into [0, 1], and its integral into [0, t]. The true value lies there, so
    /// the error can only shrink. Proven errors give bounds, which stay there too.
    pub(super) fn bound_measures(&self, report: &mut Report) {
        let names = self.probabilities();
        for measure in &mut report.measures {
            let is_probability = names.contains(&measure.name);
            let is_proven = measure.error_kind == ErrorKind::Proven;
            // Adding zero takes the sign from -0.
            let clamp =
                |x: f64, most: f64| if is_probability { x.clamp(0.0, most) + 0.0 } else { x };
            let bound = |(it, most): (&mut Estimate, f64)| {
                let (lower, upper) = it.bounds();
                it.value = clamp(it.value, most);
                is_proven.then(|| (clamp(lower, most), clamp(upper, most)))
            };
            let values = measure.values.iter_mut().zip(std::iter::repeat(1.0));
            (measure.lower, measure.upper) = values.filter_map(bound).unzip();
            let integrals = measure.accumulated.iter_mut().zip(report.times.iter().copied());
            (measure.accumulated_lower, measure.accumulated_upper) =
                integrals.filter_map(bound).unzip();
        }
    }
}
