//! The derivatives of long-run measures, by all parameters from one adjoint solve each.
//!
//! If `g` solves `-Q g = f - mean(f)`, the derivative of that mean is `x dQ g`. Both vectors are
//! improved in turns, and the error of a derivative is its change in the last turn.

use rayon::prelude::*;

use super::attempt::End;
use super::engine::{Effort, Engine, Kind, Pass, System};
use super::estimate::{Goal, Measure, evaluate, spread};
use super::frame::{Operator, Precision, Variance, Weights, bilinear, norm_of_sum};
use super::result::Iterate;
use super::schedule::{Health, Schedule};
use super::setup::Setup;
use super::{explain, full_flops, solve};
use crate::question::{LongRun, Slopes};
use crate::{Estimate, Method, Parameter, Progress, Solution, Status};

/// The step, in relative tolerances, from which derivatives are worth computing.
const FIRST_LEVEL: f64 = 100.0;
/// A turn makes the steps this much smaller.
const REFINEMENT: f64 = 4.0;
/// The residual of an adjoint, in relative tolerances, that rules out a missed slow mode.
const RESOLVED: f64 = 1e3;

/// The measures of an irreducible chain, and their derivatives.
pub(crate) fn derivatives(question: LongRun) -> Slopes {
    let LongRun { generator, measures, settings, monitor, .. } = question;
    let goal = Goal::Means(settings.tolerance);
    let (mut solution, found) = solve(generator, None, measures, goal, settings, monitor);
    let mut slopes = Vec::new();
    if let Some((setup, iterate)) = found {
        if solution.status == Status::Converged {
            let end = refine(question, &setup, &iterate, &mut solution, &mut slopes);
            (solution.status, solution.reason) = explain(end.unwrap_or_else(End::by));
        }
        iterate.report(&setup, monitor, &mut solution);
    }
    (solution, slopes)
}

/// A solve that goes on when asked.
struct Solver<'a> {
    engine: Engine<'a>,
    schedule: Schedule,
    last: Pass,
    health: Health,
}

impl<'a> Solver<'a> {
    fn new(engine: Engine<'a>, schedule: Schedule) -> Self {
        Self { engine, schedule, last: Pass::default(), health: Health::Improving }
    }

    /// Makes passes until a step is below the level, or the passes get nowhere.
    fn advance(&mut self, level: f64) -> Result<(), Status> {
        loop {
            self.last = self.engine.pass(Effort { reweight: false, ..self.schedule.effort() })?;
            self.health = self.schedule.after(&self.last, self.engine.flops);
            if self.last.step <= level || self.health != Health::Improving {
                self.engine.release();
                return Ok(());
            }
        }
    }
}

fn refine(
    question: LongRun,
    setup: &Setup,
    iterate: &Iterate,
    solution: &mut Solution,
    slopes: &mut Vec<Vec<Estimate>>,
) -> Result<End, Status> {
    let LongRun { generator, parameters, settings, monitor, .. } = question;
    let (tolerance, weights) = (settings.tolerance, &iterate.weights);
    let measures: Vec<_> = question.measures.iter().cloned().map(Measure::new).collect();
    let mut solvers = solvers(question, setup, iterate, &measures)?;
    let operator = |parameter: &Parameter| {
        Ok(setup.slope(generator, &parameter.terms, monitor)?.weighted(weights))
    };
    let operators = parameters.par_iter().map(operator).collect::<Result<Vec<_>, Status>>()?;
    let relative = tolerance.relative.clamp(1e-14, 1e-4);
    let (mut level, budget) = (FIRST_LEVEL * relative, full_flops(generator, settings, monitor));
    loop {
        for turn in 0..solvers.len() {
            let held = solvers.iter().map(|solver| solver.engine.doubles());
            let held = held.chain(operators.iter().map(Operator::doubles)).sum::<usize>();
            let solver = &mut solvers[turn];
            (solver.engine.reserved, solver.engine.most_flops) = (held, budget);
            let outcome = solver.advance(level);
            solution.peak_doubles = solution.peak_doubles.max(solver.engine.peak_doubles);
            if solver.engine.flops > budget {
                return Ok(End::Outrun);
            }
            outcome?;
        }
        let found = products(question, setup, weights, &solvers, &operators)?;
        let earlier = |measure: usize, number: usize| Some(slopes.get(measure)?[number].value);
        let mut gap: f64 = 0.0;
        let mut estimates = vec![Vec::new(); measures.len()];
        for (measure, (found, estimates)) in found.iter().zip(&mut estimates).enumerate() {
            for (number, (&slope, parameter)) in found.iter().zip(parameters).enumerate() {
                let error =
                    earlier(measure, number).map_or(f64::INFINITY, |old| (old - slope).abs());
                let value = solution.estimates[measure].value;
                gap = gap.max(error / parameter.allowed(tolerance, value, slope));
                estimates.push(Estimate::new(slope, error));
            }
        }
        *slopes = estimates;
        solution.iterations += 1;
        monitor.report(&Progress {
            method: Method::Sweep.name(),
            iteration: solution.iterations,
            error: gap * tolerance.relative,
            max_rank: Some(solvers[0].engine.solution().max_rank()),
            doubles: solution.peak_doubles,
            ..Progress::default()
        });
        let ailing = solvers.iter().map(|solver| solver.health).find(|&health| {
            health != Health::Improving && (health != Health::AtRest || gap.is_finite())
        });
        if gap <= 1.0
            && ailing.is_none_or(|health| health == Health::AtRest)
            && are_resolved(setup, &solvers[1..], RESOLVED * relative, question)?
        {
            return Ok(End::Converged);
        }
        if gap <= 1.0 {
            // Small changes prove nothing here, and must not pass for errors if the run ends.
            slopes.iter_mut().flatten().for_each(|slope| slope.error = f64::INFINITY);
        }
        let limited = monitor.limits().iterations.is_some_and(|limit| solution.iterations >= limit);
        if ailing.is_some() || limited {
            return Ok(ailing.map_or(End::Limit(Status::IterationLimit), End::Failed));
        }
        level = solvers.iter().map(|solver| solver.last.step).fold(0.0, f64::max) / REFINEMENT;
    }
}

/// The solver of the distribution, and then that of each measure's adjoint.
fn solvers<'a>(
    LongRun { settings, monitor, .. }: LongRun<'a>,
    setup: &'a Setup,
    Iterate { weights, tensor, .. }: &Iterate,
    measures: &[Measure],
) -> Result<Vec<Solver<'a>>, Status> {
    let max_rank = settings.max_rank.unwrap_or(usize::MAX);
    let solver = |kind, variance, right_side, start| {
        let system = System { kind, variance, weights: weights.clone(), right_side, restart: None };
        let schedule = Schedule::new(max_rank, kind == Kind::Stationary);
        Ok(Solver::new(Engine::new(setup, system, start, monitor)?, schedule))
    };
    let adjoint = |measure: &Measure| {
        let function = measure.weighted(setup, weights)?;
        let (mean, varying) = spread(setup, weights, &function, 0, monitor)?;
        // The adjoint of a constant is zero, and solving for it would chase rounding errors.
        let function = Some(function).filter(|_| varying > 1e-14 * mean.abs());
        solver(Kind::Poisson, Variance::Function, function, weights.zero(&setup.layout))
    };
    let own = solver(Kind::Stationary, Variance::Distribution, None, tensor.clone());
    [own].into_iter().chain(measures.iter().map(adjoint)).collect()
}

/// The derivatives by measure and parameter, from the solvers' iterates.
fn products(
    LongRun { parameters, monitor, .. }: LongRun,
    setup: &Setup,
    weights: &Weights,
    solvers: &[Solver],
    operators: &[Operator],
) -> Result<Vec<Vec<f64>>, Status> {
    let distribution = solvers[0].engine.solution();
    let of_measure = |(measure, solver): (usize, &Solver)| {
        let adjoint = solver.engine.solution();
        let slope = |(parameter, operator): (&Parameter, &Operator)| {
            monitor.check()?;
            let own = parameter.of_measure(measure).cloned().map(Measure::new);
            let direct =
                own.map(|own| evaluate(setup, &[own], weights, distribution)).transpose()?;
            let slope = bilinear(&setup.layout, adjoint, operator, distribution)
                + direct.map_or(0.0, |means| means.0[0]);
            if slope.is_finite() { Ok(slope) } else { Err(Status::Stagnated) }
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
    LongRun { monitor, .. }: LongRun,
) -> Result<bool, Status> {
    for Solver { engine, last, .. } in adjoints {
        let Some(measure) = engine.source() else { continue };
        let size = tuckov_htd::dense::norm(&measure.cores[setup.layout.root()].values);
        let precision = Precision::for_share(share * size / (last.norm * setup.rates.typical));
        let residual =
            norm_of_sum(&setup.layout, &engine.residual(), precision, engine.reserved, monitor)?;
        if residual.value() > share * size {
            return Ok(false);
        }
    }
    Ok(true)
}
