//! Any question as a simulation, which needs no compiled model, and its answer as a report.

use std::cell::RefCell;
use std::time::Duration;

use tuckov_solvers::race::{Rival, finish};
use tuckov_solvers::simulation::{Doubt, Question, Simulation};
use tuckov_solvers::{ErrorKind, Estimate, Method, Monitor, Progress, Status};

use super::Analysis;
use super::check::simulated::{Aims, Posed, pose};
use super::guide::Guides;
use super::measures::{self, MOST_VALUES, Wanted};
use crate::cluster::simulation::{Order, Pool};
use crate::logic::Batch;
use crate::network::{Expr, Type, Var};
use crate::report::Measure;
use crate::{Error, Model, Report, simulate};

/// The most estimates of a transient simulation, each of which has its own statistics.
const MOST_ESTIMATES: usize = 1_000_000;

/// What an analysis asks about its measures.
#[derive(Clone, Copy)]
pub(super) enum Ask<'a> {
    /// With the adjoints that a sweep beside the simulation finds.
    Steady(&'a Guides),
    Transient(&'a [f64]),
    /// The measures are the constant 1, so many failure modes, and the rewards.
    Mttf(&'a Expr, usize),
    /// The measures are the leaves of some properties. The function gives the properties from them.
    Check(&'a Batch, &'a (dyn Fn(Report) -> Report + Sync)),
}

/// The simulations that answer one analysis.
pub(super) struct Simulations {
    /// The measures' names, and whether each is a probability.
    measures: Vec<(String, bool)>,
    /// The times as they were asked for, each with its place among the rising times.
    times: Vec<(f64, usize)>,
    /// Each simulation, with the measures that its estimates belong to.
    parts: Vec<(Simulation, Vec<usize>)>,
    /// The measures that are infinite unless a goal is reached, each with the number of its part.
    rewards_until: Vec<(usize, usize)>,
    /// The properties whose leaves the measures are.
    aims: Option<Aims>,
    guides: Guides,
    tolerance: f64,
    slices: usize,
    /// The other ranks, if they take part.
    pool: Option<Pool>,
    /// What is wrong with the model, if a path has met it.
    pub fault: Option<Error>,
}

impl Analysis<'_> {
    /// Whether simulation was asked for.
    pub(super) fn simulates(&self) -> bool {
        self.settings.method == Method::Simulation
    }

    /// Answers by simulation alone.
    pub(super) fn simulate(
        &self,
        ask: Ask,
        monitor: &Monitor,
        report: &mut Report,
    ) -> Result<(), Error> {
        if self.save.is_some() || self.resume.is_some() {
            return Err(Error::usage("simulation has no distribution to save or to resume from"));
        }
        let mut simulations = self.simulations(ask)?;
        let status = finish(&mut simulations, None, monitor);
        simulations.fault.take().map_or(Ok(()), Err)?;
        report.adopt(simulations.report(status));
        Ok(())
    }

    /// Sets up the simulations for a question. No event is simulated yet.
    pub(super) fn simulations(&self, ask: Ask) -> Result<Simulations, Error> {
        let measures = self.simulated_measures()?;
        let names = measures.iter().map(|(name, expr)| (name.clone(), expr.ty() == Type::Bool));
        let mut all = Simulations {
            measures: names.collect(),
            times: Vec::new(),
            parts: Vec::new(),
            rewards_until: Vec::new(),
            tolerance: self.settings.tolerance.relative,
            slices: 0,
            pool: None,
            aims: None,
            guides: Guides::default(),
            fault: None,
        };
        // Beside the numerical methods, the other ranks belong to those.
        let (cluster, orders) =
            (self.cluster.filter(|_| self.simulates()), RefCell::new(Vec::new()));
        let part_of = |model: &Model, question, read: &[(String, Expr)], owners: Vec<usize>| {
            let (dynamics, settings) = (simulate::dynamics(model, read)?, &self.settings);
            orders
                .borrow_mut()
                .extend(cluster.map(|_| Order::new(model, &question, read, settings)));
            let simulation = Simulation::new(dynamics, question, settings.tolerance, settings.seed);
            let ranks = cluster.map(|cluster| cluster.team().size()).into_iter();
            let simulation = ranks.fold(simulation.map_err(simulate::error)?, Simulation::pooling);
            Ok::<_, Error>((simulation, owners))
        };
        let part = |question, read: &[_], owners| part_of(self.model, question, read, owners);
        let everyone = Vec::from_iter(0..measures.len());
        match ask {
            Ask::Steady(guides) => {
                all.guides = guides.clone();
                all.parts.push(part(Question::LongRun, &measures, everyone)?);
            }
            Ask::Transient(asked) => {
                if 2 * asked.len() * measures.len() > MOST_ESTIMATES {
                    return Err(Error::usage("too many times and measures for a simulation"));
                }
                let mut times = asked.to_vec();
                times.sort_by(f64::total_cmp);
                all.times.extend(asked.iter().map(|&it| (it, times.partition_point(|&t| t < it))));
                let question = Question::AtTimes { times, values: true, integrals: true };
                all.parts.push(part(question, &measures, everyone)?);
            }
            Ask::Mttf(failed, modes) => {
                let mut owners = everyone;
                owners[..=modes].rotate_left(1);
                all.measures[modes + 1..].iter_mut().for_each(|reward| reward.1 = false);
                let mut read = vec![(measures[0].0.clone(), failed.clone())];
                read.extend(owners.iter().map(|&owner| measures[owner].clone()));
                all.parts.push(part(Question::UntilFailure { modes }, &read, owners)?);
            }
            Ask::Check(batch, _) => {
                for Posed { model, question, read, owners } in pose(self.model, batch)? {
                    match question {
                        Question::LongRun => {}
                        Question::UntilFailure { .. } => {
                            all.rewards_until.push((owners[0], all.parts.len()));
                            all.measures[owners[0]].1 = false;
                        }
                        Question::AtTimes { integrals, .. } => {
                            all.measures[owners[0]].1 &= !integrals
                        }
                        _ => all.measures[owners[0]].1 = true,
                    }
                    let names = owners.iter().cycle().map(|&owner| measures[owner].0.clone());
                    let read: Vec<_> = names.zip(read).collect();
                    all.parts.push(part_of(&model, question, &read, owners)?);
                }
                all.aims = Some(Aims::new(batch));
                all.direct();
            }
        }
        all.pool = cluster.map(|cluster| Pool::start(cluster, orders.take()));
        Ok(all)
    }

    /// The measures, with a marginal as one for each value of its variable's range.
    fn simulated_measures(&self) -> Result<Vec<(String, Expr)>, Error> {
        let network = self.model.network();
        let wanted = measures::resolve(&self.requests, None, network)?;
        let range = |var: Var| {
            let variable = &network.variables()[var.index()];
            variable.lower.zip(variable.upper).map(|(low, high)| low..=high)
        };
        let is_open = |it: &&Wanted| matches!(it, Wanted::Marginal(_, all) if all.iter().any(|it| range(it.1).is_none()));
        if let Some(open) = wanted.iter().find(is_open) {
            let cause = "simulation gives the marginal only of a variable with a range".into();
            return Err(Error::Measure { name: open.name().into(), cause });
        }
        let values = |var| range(var).into_iter().flatten().take(MOST_VALUES + 1).collect();
        measures::expand(wanted, network, values)
    }
}

impl Rival for Simulations {
    /// Gives a slice of work to the simulation that has had the least, of those that need more.
    fn advance(&mut self) {
        self.slices += 1;
        self.parts[0].0.guide(self.guides.latest());
        let open = (0..self.parts.len()).filter(|&number| !self.parts[number].0.is_over());
        if let Some(number) = open.min_by_key(|&number| self.parts[number].0.spent()) {
            self.pool.iter_mut().for_each(|pool| pool.focus(number));
            self.fault = self.parts[number].0.advance().err().map(simulate::error);
        }
        if let Some(pool) = self.pool.as_ref().filter(|_| self.fault.is_none()) {
            let take = |number: usize, rank, summary| self.parts[number].0.receive(rank, summary);
            self.fault = pool.collect(take).err();
        }
        self.direct();
    }

    fn outcome(&self) -> Option<bool> {
        let is_over = self.fault.is_some() || self.open().all(Simulation::is_over);
        is_over.then(|| self.open().next().is_none())
    }

    fn forecast(&self) -> f64 {
        let is_endless = self.aims.as_ref().is_some_and(Aims::is_endless);
        if is_endless { f64::INFINITY } else { self.open().map(Simulation::forecast).sum() }
    }

    /// The state of the run, with the estimate whose relative error is the largest.
    fn progress(&self) -> Progress {
        let relative =
            |it: &Estimate| if it.error == 0.0 { 0.0 } else { it.error / it.value.abs() };
        let estimates = self.parts.iter().flat_map(|part| &part.0.answer().estimates);
        let worst = estimates.max_by(|a, b| relative(a).abs().total_cmp(&relative(b).abs()));
        let mut progress = Progress::default();
        (progress.method, progress.iteration) = (Method::Simulation.name(), self.slices);
        progress.error = worst.map_or(0.0, relative).min(f64::INFINITY);
        progress.interval = worst.copied().filter(|it| it.error.is_finite());
        progress
    }
}

impl Simulations {
    /// Gives the simulations of properties the tolerances that those need by now.
    fn direct(&mut self) {
        let found = self.aims.is_some().then(|| self.report(Status::Converged).measures);
        if let (Some(aims), Some(found)) = (&mut self.aims, found) {
            aims.direct(&mut self.parts, &found.iter().map(|it| it.values[0]).collect::<Vec<_>>());
        }
    }

    fn open(&self) -> impl Iterator<Item = &Simulation> {
        self.parts.iter().map(|part| &part.0).filter(|it| !it.is_converged())
    }

    /// The best answer, for a run that has ended in this way.
    pub fn report(&self, status: Status) -> Report {
        let mut report = Report::new("", "");
        let statistical = |(name, _): &(String, bool)| Measure {
            error_kind: ErrorKind::Statistical,
            ..Measure::new(name, Vec::new())
        };
        report.measures = self.measures.iter().map(statistical).collect();
        report.times = self.times.iter().map(|time| time.0).collect();
        for (simulation, owners) in &self.parts {
            let estimates = &simulation.answer().estimates;
            for (index, &owner) in owners.iter().enumerate() {
                let bounded = |position: usize, most: f64| {
                    let Estimate { value, error, .. } = estimates[position * owners.len() + index];
                    let is_probability = self.measures[owner].1;
                    Estimate::new(
                        if is_probability { value.clamp(0.0, most) } else { value },
                        error,
                    )
                };
                let measure = &mut report.measures[owner];
                measure.values.extend(self.times.is_empty().then(|| bounded(0, 1.0)));
                for &(time, place) in &self.times {
                    measure.values.push(bounded(2 * place, 1.0));
                    measure.accumulated.push(bounded(2 * place + 1, time));
                }
            }
        }
        if let Some(aims) = &self.aims {
            aims.complete(&mut report);
        }
        // As PRISM defines it, any reward is infinite if the goal may be missed.
        for &(owner, _) in self.rewards_until.iter().filter(|it| self.parts[it.1].0.answer().sticks)
        {
            report.measures[owner].values = vec![Estimate::new(f64::INFINITY, 0.0)];
        }
        let answers = || self.parts.iter().map(|part| part.0.answer());
        report.status = Some(status);
        report.reason = self.advice(status);
        report.set("method", Method::Simulation.name());
        report.set("iterations", self.slices);
        report.set("events", answers().map(|answer| answer.events as usize).sum::<usize>());
        let gain = answers().map(|answer| answer.gain).fold(f64::INFINITY, f64::min);
        if gain.is_finite() && gain >= 2.0 {
            report.note(format!("control variates divided the variance by {gain:.0} or more"));
        }
        report
    }

    fn advice(&self, status: Status) -> Option<String> {
        let doubt = self.open().filter_map(|simulation| simulation.answer().doubt).max();
        let advice = match doubt {
            _ if status == Status::Converged => return None,
            Some(Doubt::Early) => "the simulation was too short to tell its error",
            Some(Doubt::Seldom) => {
                "a measure rests on events that the simulation saw never or seldom, so its error \
                 is unknown; try another --method"
            }
            Some(Doubt::Endless) => {
                "some simulated paths do not come to an end, so the error is unknown; try another \
                 --method"
            }
            Some(Doubt::Unmixed) => {
                "simulations from different starts disagree, so the error is unknown: the chain \
                 has wells or several closed classes, or needs a far longer run; try another \
                 --method"
            }
            Some(Doubt::Absorbed) => {
                "the chain can reach a state that it never leaves, so simulation cannot find its \
                 long run; try another --method"
            }
            None => {
                let reached = self.progress().error.max(self.tolerance);
                let unit = 10_f64.powf(reached.log10().floor());
                let tol = (reached / unit).ceil() * unit;
                let time = Duration::from_secs_f64(self.forecast().clamp(1.0, 1e15));
                let time = indicatif::HumanDuration(time);
                return Some(format!(
                    "the simulation would need about {time} more; --tol {tol:.0e} would succeed"
                ));
            }
        };
        Some(advice.into())
    }
}
