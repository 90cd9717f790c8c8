//! The derivatives of long-run measures, by all parameters from one adjoint solve each.
//!
//! If `g` solves `-Q g = f - mean(f)`, the derivative of that mean is `x dQ g`. Both vectors are
//! improved in turns, and the error of a derivative is its change in the last turn.

use rayon::prelude::*;
use tuckov_htd::blocks::{Operator, Precision, Role, Weights, bilinear};

use super::amen::{Amen, Effort, Kind, Pass, System};
use super::estimate::{Measure, Quantities, evaluate, spread};
use super::result::Iterate;
use super::schedule::Schedule;
use super::setup::Setup;
use super::stationary::solve;
use crate::question::{Answer, Question};
use crate::{Estimate, Halt, Method, Parameter, Progress};

/// The step, in relative tolerances, from which derivatives are worth computing.
const FIRST_LEVEL: f64 = 100.0;
/// A turn makes the steps this much smaller.
const REFINEMENT: f64 = 4.0;
/// The residual of an adjoint, in relative tolerances, that rules out a missed slow mode.
const RESOLVED: f64 = 1e3;

/// The measures of an irreducible chain, and their derivatives.
pub(super) fn derivatives(question: Question) -> Answer {
    let (mut answer, found) = solve(question, None, Quantities::Means(question.settings.tolerance));
    if let Some((setup, iterate)) = found {
        if answer.halt.is_none() {
            answer.halt = refine(question, &setup, &iterate, &mut answer).err();
        }
        iterate.report(&setup, question.monitor, &mut answer);
    }
    answer
}

/// A solve that goes on when asked.
struct Solver<'a> {
    amen: Amen<'a>,
    schedule: Schedule,
    last: Pass,
    halt: Option<Halt>,
}

impl Solver<'_> {
    /// Makes passes until a step is below the level, or the passes get nowhere.
    fn advance(&mut self, level: f64) -> Result<(), Halt> {
        loop {
            self.last = self.amen.pass(Effort { reweight: false, ..self.schedule.effort })?;
            self.halt = self.schedule.after(&self.last, self.amen.flops).err();
            if self.last.step <= level || self.halt.is_some() {
                self.amen.release();
                return Ok(());
            }
        }
    }
}

fn refine(
    question: Question,
    setup: &Setup,
    iterate: &Iterate,
    answer: &mut Answer,
) -> Result<(), Halt> {
    let Question { generator, parameters, settings, monitor, .. } = question;
    let (tolerance, weights) = (settings.tolerance, &iterate.weights);
    let measures: Vec<_> = question.measures.iter().cloned().map(Measure::new).collect();
    let mut solvers = solvers(question, setup, iterate, &measures)?;
    let operator = |parameter: &Parameter| {
        Ok(setup.slope(generator, &parameter.terms, monitor)?.weighted(weights))
    };
    let operators = parameters.par_iter().map(operator).collect::<Result<Vec<_>, Halt>>()?;
    let relative = tolerance.relative.clamp(1e-14, 1e-4);
    let (mut level, budget) = (FIRST_LEVEL * relative, question.budget);
    loop {
        for turn in 0..solvers.len() {
            let held = solvers.iter().map(|solver| solver.amen.doubles());
            let held = held.chain(operators.iter().map(Operator::doubles)).sum::<usize>();
            let solver = &mut solvers[turn];
            (solver.amen.reserved, solver.amen.most_flops) = (held, budget);
            let outcome = solver.advance(level);
            answer.peak_doubles = answer.peak_doubles.max(solver.amen.peak_doubles);
            outcome?;
        }
        let found = products(question, setup, weights, &solvers, &operators)?;
        let mut gap: f64 = 0.0;
        for ((found, slopes), mean) in found.iter().zip(&mut answer.slopes).zip(&answer.estimates) {
            for ((&slope, known), parameter) in found.iter().zip(slopes).zip(parameters) {
                let change = (known.value - slope).abs();
                *known = Estimate::new(slope, if change.is_nan() { f64::INFINITY } else { change });
                gap = gap.max(known.error / parameter.allowed(tolerance, mean.value, slope));
            }
        }
        answer.iterations += 1;
        monitor.report(&Progress {
            method: Method::Sweep.name(),
            iteration: answer.iterations,
            error: gap * tolerance.relative,
            max_rank: Some(solvers[0].amen.solution().max_rank()),
            doubles: answer.peak_doubles,
            ..Progress::default()
        });
        let mut halts = solvers.iter().filter_map(|solver| solver.halt);
        let ailing = halts.find(|&halt| halt != Halt::Rounding || gap.is_finite());
        if gap <= 1.0
            && ailing.is_none_or(|halt| halt == Halt::Rounding)
            && are_resolved(setup, &solvers[1..], RESOLVED * relative, question)?
        {
            return Ok(());
        }
        if gap <= 1.0 {
            // Small changes prove nothing here, and must not pass for errors if the run ends.
            answer.slopes.iter_mut().flatten().for_each(|slope| slope.error = f64::INFINITY);
        }
        let limited = monitor.limits().iterations.is_some_and(|limit| answer.iterations >= limit);
        if let Some(halt) = ailing.or(limited.then_some(Halt::Iterations)) {
            return Err(halt);
        }
        level = solvers.iter().map(|solver| solver.last.step).fold(0.0, f64::max) / REFINEMENT;
    }
}

/// The solver of the distribution, and then that of each measure's adjoint.
fn solvers<'a>(
    Question { settings, monitor, .. }: Question<'a>,
    setup: &'a Setup,
    Iterate { weights, tensor, .. }: &Iterate,
    measures: &[Measure],
) -> Result<Vec<Solver<'a>>, Halt> {
    let max_rank = settings.max_rank.unwrap_or(usize::MAX);
    let solver = |kind, role, right_side, start| {
        let system = System { kind, role, weights: weights.clone(), right_side, restart: None };
        let schedule = Schedule::new(max_rank, kind == Kind::Stationary);
        let amen = Amen::new(setup, system, start, monitor)?;
        Ok(Solver { amen, schedule, last: Pass::default(), halt: None })
    };
    let adjoint = |measure: &Measure| {
        let function = measure.weighted(setup, weights)?;
        let varies = spread(setup, weights, &function, 0, monitor)?.1 > 0.0;
        solver(
            Kind::Poisson,
            Role::Function,
            varies.then_some(function),
            weights.zero(&setup.layout),
        )
    };
    let own = solver(Kind::Stationary, Role::Distribution, None, tensor.clone());
    [own].into_iter().chain(measures.iter().map(adjoint)).collect()
}

/// The derivatives by measure and parameter, from the solvers' iterates.
fn products(
    Question { parameters, monitor, .. }: Question,
    setup: &Setup,
    weights: &Weights,
    solvers: &[Solver],
    operators: &[Operator],
) -> Result<Vec<Vec<f64>>, Halt> {
    let distribution = solvers[0].amen.solution();
    let of_measure = |(measure, solver): (usize, &Solver)| {
        let adjoint = solver.amen.solution();
        let slope = |(parameter, operator): (&Parameter, &Operator)| {
            monitor.check()?;
            let own = parameter.of_measure(measure).cloned().map(Measure::new);
            let direct =
                own.map(|own| evaluate(setup, &[own], weights, distribution)).transpose()?;
            let slope = bilinear(&setup.layout, adjoint, operator, distribution)
                + direct.map_or(0.0, |means| means.0[0]);
            if slope.is_finite() { Ok(slope) } else { Err(Halt::Breakdown) }
        };
        parameters.par_iter().zip(operators).map(slope).collect()
    };
    solvers[1..].iter().enumerate().map(of_measure).collect()
}

/// Whether each adjoint's residual is below a share of its measure.
fn are_resolved(
    setup: &Setup,
    adjoints: &[Solver],
    share: f64,
    Question { monitor, .. }: Question,
) -> Result<bool, Halt> {
    for Solver { amen, last, .. } in adjoints {
        let Some(measure) = amen.source() else { continue };
        let size = tuckov_htd::dense::norm(&measure.cores[setup.layout.root()].values);
        let precision = Precision::for_share(share * size / (last.norm * setup.rates.typical));
        let residual = setup.norm(&amen.residual(), precision, amen.reserved, monitor)?;
        if residual > share * size {
            return Ok(false);
        }
    }
    Ok(true)
}
