//! The mean time in each state until the chain leaves a set, and the rewards that it earns there.
//!
//! Where leaving is rare, the chain returns to a likely state many times before, and an iteration
//! needs about as many steps. The acceleration in Suñé, Domingo and Carrasco (2000) solves for
//! one excursion from that *regenerative* state instead. The time spent in it is the probability of
//! reaching it over the rate at which its excursions leave the set: sums of positive numbers.

mod regeneration;

use regeneration::{Regeneration, count_jumps};

use super::defect::{Defect, ROUNDING, SAFETY, sums};
use super::vector::{self, dot};
use super::{iterations::Outcome, linear::LinearSolver, matrix::Side, run::Run, system::System};
use crate::chain::Table;
use crate::control::ratio;
use crate::question::{Answer, Question};
use crate::{Distribution, Estimate, Halt, Method, Source, Tolerance, Vectors};

/// The share of the tolerance for the one solve, and for each of those with a regenerative state,
/// whose three errors add up.
const SHARES: (f64, f64) = (0.9, 0.3);
/// The attempts, each with a smaller share, since sums of both signs may cancel.
const ATTEMPTS: usize = 3;
/// The relative error allowed in the times as a whole, beside the tolerance of the measures.
const ROUGHLY_RIGHT: f64 = 0.1;

/// The mean of each measure accumulated until the chain leaves its states, as it can from each.
pub(super) fn occupation(question: Question) -> Answer {
    let Question { generator, source, measures, settings, monitor, .. } = question;
    let mut answer = question.blank(Method::Gth, Vectors::Full);
    let solver = match LinearSolver::new(generator, Side::Left, settings, monitor) {
        Ok(solver) => solver,
        Err(halt) => return answer.halted(halt),
    };
    let layout = &solver.system.layout;
    let tables = measures.iter().map(|measure| Table::new(layout, measure)).collect();
    let (start, estimates) = (source.values(layout), answer.estimates.clone());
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
    solve.solver.run.add_to(&mut answer);
    let (method, generator) = (solve.solver.run.method, Some(solve.solver.system.rates.form()));
    Answer { estimates: solve.estimates, method, generator, ..answer }
}

/// How many times too large the errors are.
fn gap(estimates: &[Estimate], tolerance: Tolerance) -> f64 {
    let gap = |&Estimate { value, error }: &Estimate| {
        if value.is_finite() { ratio(error, tolerance.allowed(value)) } else { f64::INFINITY }
    };
    estimates.iter().map(gap).fold(0.0, f64::max)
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
    ending: Option<Regeneration>,
    /// The times in the states, as far as an iteration has found them.
    times: Vec<f64>,
    /// A bound on the mean number of jumps until the chain ends, from any state.
    jumps: f64,
}

impl Solve {
    fn run(&mut self) -> Result<(), Halt> {
        if !self.solver.is_direct()? {
            self.solver.run.hold(5 * self.start.len())?;
            self.ending = Regeneration::choose(&mut self.solver, &self.start)?;
            self.jumps = count_jumps(&mut self.solver, self.ending.as_ref())?;
            if self.solver.factors.is_none() && self.iterate()? {
                return Ok(());
            }
        }
        if self.solver.factor_if_cheap(None)? {
            // The factors know nothing of the regenerative state, and need no acceleration.
            self.solver.run.notes.clear();
            let mut x = self.start.clone();
            let error = self.solver.substitute(&mut x);
            self.estimates = sums(&self.solver.system.layout, &self.tables, &x, error);
            if self.solver.settings.certify {
                self.times = x;
            }
        }
        Ok(())
    }

    /// Iterates, and tells whether the tolerance is met.
    fn iterate(&mut self) -> Result<bool, Halt> {
        let tolerance = self.solver.settings.tolerance;
        let (mut first, mut excursion) = (Part::default(), Part::default());
        let (mut start, mut share) = (self.start.clone(), SHARES.0);
        if let Some(ending) = &self.ending {
            (start[ending.state], share) = (0.0, SHARES.1);
        }
        let resumed = self.resumed()?;
        *if self.ending.is_some() { &mut excursion.x } else { &mut first.x } = resumed;
        for _ in 0..ATTEMPTS {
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
            None => dot(&x, &system.leaks(&run.monitor)?) / vector::sum(&self.start),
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
        let Tolerance { relative, absolute } = solver.settings.tolerance;
        let mut criterion = |system: &System, x: &mut [f64], run: &mut Run| {
            vector::map(x, |x| x.max(0.0));
            let (by_state, total) = defect(system, b, x, ending.as_ref());
            let (mut defect, mut absolute) = (Defect { steps: *jumps, total, gap: 0.0 }, absolute);
            let (earned, flows) = sums.split_at_mut(tables.len());
            if let Some(ending) = &ending {
                for (flow, rates) in flows.iter_mut().zip([&ending.inward, &ending.leaks]) {
                    let (value, own) = (dot(x, rates), dot(&by_state, rates));
                    *flow =
                        Estimate::new(value, defect.error(value, own, share * relative * value));
                }
                // What an excursion earns counts once per unit of time in the regenerative state.
                absolute *= (flows[1].value + ending.leaks[ending.state]).min(1.0);
            }
            let (x, by_state) = (system.layout.fold(x), system.layout.fold(&by_state));
            for (sum, table) in earned.iter_mut().zip(tables.iter()) {
                let (value, size) = (table.sum(&x, |f| f), table.sum(&x, f64::abs));
                let size = if size > 0.0 { size } else { table.bound() * f64::EPSILON };
                let (own, allowed) =
                    (table.sum(&by_state, f64::abs), relative * value.abs() + absolute);
                *sum = Estimate::new(value, defect.error(size, own, share * allowed));
            }
            run.error = defect.count(SAFETY * *jumps * total, 1.0, 0.0, ROUGHLY_RIGHT);
            defect.gap
        };
        Ok(solver.refine_until(b, x, &mut criterion)? == Outcome::Met)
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
        let unit = self.solver.system.layout.fold(&unit);
        for ((total, table), away) in self.estimates.iter_mut().zip(&self.tables).zip(excursion) {
            let earned = table.sum(&unit, |f| f) + away.value;
            total.value += time * earned;
            total.error += time * away.error + time_error * (earned.abs() + away.error);
            total.error += ROUNDING * total.value.abs();
        }
    }
}

/// The defect in each state, and its share of all the jumps.
fn defect(
    system: &System,
    b: &[f64],
    x: &mut [f64],
    ending: Option<&Regeneration>,
) -> (Vec<f64>, f64) {
    let ended = ending.map(|ending| (ending.state, std::mem::take(&mut x[ending.state])));
    let mut defect = system.residual_of(Some(b), x);
    let inflow = ended.map(|(state, _)| (state, std::mem::take(&mut defect[state])));
    vector::map(&mut defect, f64::abs);
    system.spread(&mut defect);
    ended.iter().for_each(|&(state, _)| defect[state] = 0.0);
    let total = dot(&defect, &system.diagonal) / dot(x, &system.diagonal);
    inflow.iter().for_each(|&(state, inflow)| x[state] = inflow / system.diagonal[state]);
    (defect, total.min(1e100))
}
