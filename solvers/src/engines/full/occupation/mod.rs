//! The mean time in each state until the chain leaves a set, and the rewards that it earns there.
//!
//! Where leaving is rare, the chain returns to a likely state many times before, and an iteration
//! needs about as many steps. The acceleration in Suñé, Domingo and Carrasco solves for one
//! excursion from that *regenerative* state instead. The time spent in it is the probability of
//! reaching it over the rate at which its excursions leave the set: sums of positive numbers.

mod prepare;

use super::judged::Verdict;
use super::matrix::leaks;
use super::run::Run;
use super::system::copy_of;
use super::vector::{self, dot};
use super::{LinearSolver, Side, System, Table};
use crate::question::{Answer, Question};
use crate::{Distribution, Estimate, Halt, Method, Source, Tolerance, Vectors};

/// The margin on an estimated error.
const SAFETY: f64 = 3.0;
/// The relative defect that rounding causes at least, and that below which none can be told from it.
const ROUNDING: (f64, f64) = (2.0 * f64::EPSILON, 32.0 * f64::EPSILON);

/// The mean of each measure accumulated until the chain leaves its states, as it can from each.
pub(super) fn occupation(question: Question) -> Answer {
    let Question { generator, source, measures, settings, monitor, .. } = question;
    let mut answer = question.blank(Method::Gth, Vectors::Full);
    let solver = match LinearSolver::new(generator, Side::Left, settings, monitor) {
        Ok(solver) => solver,
        Err(halt) => return answer.halted(halt),
    };
    let tables = measures.iter().map(|measure| Table::new(solver.layout(), measure)).collect();
    let (start, estimates) = (source.values(solver.layout()), answer.estimates.clone());
    let (ending, times, jumps) = (None, Vec::new(), f64::INFINITY);
    let mut solve = Solve { solver, tables, start, estimates, ending, times, jumps };
    answer.halt = solve.run().err();
    if gap(&solve.estimates, settings.tolerance) > 1.0 {
        answer.fail(match &solve.solver.factors {
            Some(_) if solve.estimates.iter().all(|it| it.error.is_finite()) => Halt::Precision,
            Some(_) => Halt::Underflow,
            None => Halt::TooManyJumps,
        });
    }
    if !solve.times.is_empty() && vector::normalize(&mut solve.times) {
        let states = generator.states().clone();
        answer.distribution = Some(Distribution::Full { states, values: solve.times });
    }
    answer.add_run(&solve.solver.run);
    let (method, generator) = (solve.solver.run.method, Some(solve.solver.system.rates.form()));
    Answer { estimates: solve.estimates, method, generator, ..answer }
}

/// How many times too large the errors are.
fn gap(estimates: &[Estimate], tolerance: Tolerance) -> f64 {
    let gap = |&Estimate { value, error }: &Estimate| match value.is_finite() && !error.is_nan() {
        true if error == 0.0 => 0.0,
        true => error / tolerance.allowed(value),
        false => f64::INFINITY,
    };
    estimates.iter().map(gap).fold(0.0, f64::max)
}

/// The regenerative state.
struct Ending {
    state: usize,
    /// The rates from it to each state, and from each state to it and out of the set.
    outward: Vec<f64>,
    inward: Vec<f64>,
    leaks: Vec<f64>,
}

/// A solution, and its sums: those of the measures, and then with `inward` and with `leaks`.
#[derive(Default)]
struct Part {
    x: Vec<f64>,
    sums: Vec<Estimate>,
}

struct Solve {
    solver: LinearSolver,
    tables: Vec<Table>,
    start: Vec<f64>,
    estimates: Vec<Estimate>,
    ending: Option<Ending>,
    /// The times in the states, as far as an iteration has found them.
    times: Vec<f64>,
    /// A bound on the mean number of jumps until the chain ends, from any state.
    jumps: f64,
}

impl Solve {
    fn run(&mut self) -> Result<(), Halt> {
        if !self.solver.is_direct()? {
            self.solver.run.hold(5 * self.start.len())?;
            self.scout()?;
            self.count_jumps()?;
            if self.solver.factors.is_none() && self.iterate()? {
                return Ok(());
            }
        }
        if self.solver.factor_if_cheap(None)? {
            // The factors know nothing of the regenerative state, and need no acceleration.
            self.solver.run.notes.clear();
            let mut x = self.start.clone();
            let error = self.solver.substitute(&mut x);
            if self.solver.settings.certify {
                self.times.clone_from(&x);
            }
            let x = self.solver.layout().fold(&x);
            let estimate = |table: &Table| {
                Estimate::new(table.sum(&x, |f| f), error * table.sum(&x, f64::abs))
            };
            self.estimates = self.tables.iter().map(estimate).collect();
        }
        Ok(())
    }

    /// Iterates, and tells whether the tolerance is met.
    fn iterate(&mut self) -> Result<bool, Halt> {
        let tolerance = self.solver.settings.tolerance;
        let (mut first, mut excursion) = (Part::default(), Part::default());
        let (mut start, mut share) = (self.start.clone(), 0.9);
        if let Some(ending) = &self.ending {
            (start[ending.state], share) = (0.0, 0.3);
        }
        let resumed = self.resumed()?;
        *if self.ending.is_some() { &mut excursion.x } else { &mut first.x } = resumed;
        for _ in 0..3 {
            let outward = self.ending.as_ref().map(|ending| ending.outward.clone());
            let mut outcome = outward.map_or(Ok(true), |b| self.improve(&b, &mut excursion, share));
            if outcome == Ok(true) || first.sums.is_empty() {
                outcome = self.improve(&start, &mut first, share).and_then(|ok| Ok(ok & outcome?));
            }
            self.combine(&first, &excursion);
            let gap = gap(&self.estimates, tolerance);
            if !outcome? || gap <= 1.0 {
                return Ok(gap <= 1.0);
            }
            share *= 0.5 / gap;
        }
        Ok(false)
    }

    /// The first iterate from the shares of time that are resumed; empty without any.
    fn resumed(&self) -> Result<Vec<f64>, Halt> {
        let LinearSolver { system, settings, run, .. } = &self.solver;
        let Some(shares @ Distribution::Full { .. }) = settings.resume.as_deref() else {
            return Ok(Vec::new());
        };
        let mut x = Source::Vector(shares).values(&system.layout);
        let unit = match &self.ending {
            Some(ending) => x[ending.state],
            None => {
                let leaks = leaks(&system.layout, system.generator.moves(), &run.monitor)?;
                dot(&x, &leaks) / vector::sum(&self.start)
            }
        };
        vector::map(&mut x, |share| if unit > 0.0 { share / unit } else { 0.0 });
        Ok(x)
    }

    /// Improves a part until its sums are within a share of the tolerance, which gives true.
    fn improve(&mut self, b: &[f64], part: &mut Part, share: f64) -> Result<bool, Halt> {
        let Self { solver, tables, ending, jumps, .. } = self;
        let Part { x, sums } = part;
        x.resize(b.len(), 0.0);
        sums.resize(tables.len() + 2, Estimate::new(0.0, 0.0));
        if b.iter().all(|&b| b == 0.0) {
            return Ok(true);
        }
        let (tolerance, factor) = (solver.settings.tolerance, SAFETY * *jumps);
        let mut judge = |system: &System, x: &mut [f64], run: &mut Run| {
            vector::map(x, |x| x.max(0.0));
            let (defect, total) = defect(system, b, x, ending.as_ref());
            let mut gap: f64 = 0.0;
            let mut weigh = |value: f64, size: f64, own: f64, absolute: f64| {
                let own = own + total * size;
                let error = if size == 0.0 { 0.0 } else { factor * (own + ROUNDING.0 * size) };
                let allowed = share * (tolerance.relative * value.abs() + absolute);
                // Iterating cannot lower an error once its defect is down to rounding.
                gap = gap.max((error / allowed).min(own / (ROUNDING.1 * size)));
                Estimate::new(value, error)
            };
            let mut absolute = tolerance.absolute;
            if let Some(ending) = &ending {
                for (sum, rates) in
                    sums[tables.len()..].iter_mut().zip([&ending.inward, &ending.leaks])
                {
                    let value = dot(x, rates);
                    *sum = weigh(value, value, dot(&defect, rates), 0.0);
                }
                // What an excursion earns counts once per unit of time in the regenerative state.
                absolute *= (sums[tables.len() + 1].value + ending.leaks[ending.state]).min(1.0);
            }
            let (x, defect) = (system.layout.fold(x), system.layout.fold(&defect));
            for (sum, table) in sums.iter_mut().zip(tables.iter()) {
                let size = table.sum(&x, f64::abs);
                let size = if size > 0.0 { size } else { table.bound() * f64::EPSILON };
                *sum = weigh(table.sum(&x, |f| f), size, table.sum(&defect, f64::abs), absolute);
            }
            run.error = factor * total;
            gap.max((10.0 * factor * total).min(total / ROUNDING.1))
        };
        Ok(solver.refine_until(b, x, &mut judge)? == Verdict::Content)
    }

    /// Adds to the way to the regenerative state all the excursions from it.
    fn combine(&mut self, first: &Part, Part { x: away, sums: excursion }: &Part) {
        self.times.clone_from(&first.x);
        let first = &first.sums;
        let count = self.tables.len();
        self.estimates = first[..count].to_vec();
        let Some(ending) = &self.ending else { return };
        let (arrival, leak) = (first[count], excursion[count + 1]);
        let reached = self.start[ending.state] + arrival.value;
        let rate = ending.leaks[ending.state] + leak.value;
        let time = reached / rate;
        let time_error = (arrival.error + time * leak.error) / (rate - leak.error).max(0.0);
        vector::axpy(time, away, &mut self.times);
        self.times[ending.state] = time;
        let mut unit = vec![0.0; self.start.len()];
        unit[ending.state] = 1.0;
        let unit = self.solver.layout().fold(&unit);
        for ((total, table), away) in self.estimates.iter_mut().zip(&self.tables).zip(excursion) {
            let earned = table.sum(&unit, |f| f) + away.value;
            total.value += time * earned;
            total.error += time * away.error + time_error * (earned.abs() + away.error);
            total.error += ROUNDING.0 * total.value.abs();
        }
    }
}

/// The change that a symmetric Gauss-Seidel step would make if no two entries of the residual
/// cancelled, and its share of all the jumps.
fn defect(system: &System, b: &[f64], x: &mut [f64], ending: Option<&Ending>) -> (Vec<f64>, f64) {
    let mut defect = system.zeros();
    let ended = ending.map(|ending| (ending.state, std::mem::take(&mut x[ending.state])));
    system.residual(Some(&copy_of(b)), x, &mut defect);
    let inflow = ended.map(|(state, _)| (state, std::mem::take(&mut defect[state])));
    vector::map(&mut defect, f64::abs);
    system.spread(&mut defect, &mut system.zeros());
    ended.iter().for_each(|&(state, _)| defect[state] = 0.0);
    let total = dot(&defect, &system.diagonal) / dot(x, &system.diagonal);
    inflow.iter().for_each(|&(state, inflow)| x[state] = inflow / system.diagonal[state]);
    (defect, total.min(1e100))
}
