//! The properties of a PRISM property file, in the initial state.

mod next;

use rustc_hash::FxHashSet;
use tuckov_solvers::{ErrorKind, Estimate, Failure, Method, Path, Solution, StateFunction, Status};

use super::Analysis;
use super::chain::{Chain, Declared};
use super::hints::States;
use super::measures::Request;
use super::problem::{Horizon, Needs, Problem};
use super::simulate::Ask;
use crate::formats::{Property, Query};
use crate::network::{Expr, Type};
use crate::report::Measure;
use crate::{Error, Report};

impl Analysis<'_> {
    /// The value of each property in the initial state, as a measure of the property's name.
    ///
    /// [`PropertyFile`](crate::formats::PropertyFile) reads the properties.
    pub fn check(&self, properties: &[Property]) -> Result<Report, Error> {
        self.keeps_nothing()?;
        if !self.requests.is_empty() || properties.is_empty() {
            return Err(Error::usage("a check takes one or more properties, and no measures"));
        }
        // A property without a name is called by its text, so one that comes again is the same.
        let mut seen = FxHashSet::default();
        let properties: Vec<_> = properties.iter().filter(|it| seen.insert(&it.name)).collect();
        let (mut declared, mut requests) = (Declared::default(), Vec::new());
        for Property { name, query, .. } in &properties {
            declared.conditions.extend(conditions(query).into_iter().cloned());
            declared.self_loops |= matches!(query, Query::Next { .. });
            requests
                .push(Request::Built(name.clone(), measure(query).cloned().unwrap_or(0.into())));
        }
        let ask = Some(Ask::Check(&properties));
        let probabilities = properties.iter().filter(|it| is_probability(&it.query));
        declared.probabilities = Some(probabilities.map(|it| it.name.clone()).collect());
        Self { requests, ..self.clone() }.run_with("Properties", ask, declared, |chain, report| {
            self.hint_at_properties(chain, &properties, report);
            let mut found = vec![None; properties.len()];
            // Time bounds cost the most, and must not use up a limit before the others have run.
            let mut order: Vec<_> = properties.iter().enumerate().collect();
            order.sort_by_key(|(_, property)| is_timed(&property.query));
            for (first, property) in order {
                if found[first].is_some() {
                    continue;
                }
                let shares = |other: &usize| {
                    *other == first || shares_a_solve(&property.query, &properties[*other].query)
                };
                let numbers: Vec<usize> = (first..properties.len()).filter(shares).collect();
                let group: Vec<&Property> = numbers.iter().map(|&k| properties[k]).collect();
                let (estimates, error_kind) = match self.solve(chain, &group, report) {
                    Err(Error::Unfinished(status)) => {
                        report.status =
                            report.status.filter(|&it| it != Status::Converged).or(Some(status));
                        (
                            vec![Estimate::new(f64::NAN, f64::INFINITY); group.len()],
                            ErrorKind::Estimated,
                        )
                    }
                    other => other?,
                };
                for (k, it) in numbers.into_iter().zip(estimates) {
                    found[k] = Some(Measure {
                        error_kind,
                        ..Measure::new(&chain.measures[k].0, vec![it])
                    });
                }
            }
            report.status.get_or_insert(Status::Converged);
            report.measures = found.into_iter().flatten().collect();
            Ok(())
        })
    }

    fn hint_at_properties(&self, chain: &Chain, properties: &[&Property], report: &mut Report) {
        let network = self.model.network();
        report.warnings.extend_from_slice(&properties[0].warnings);
        let states = States::new(chain, network);
        for Property { name, query, .. } in properties {
            let what = format!("a condition of `{name}`");
            report.warnings.extend(conditions(query).iter().find_map(|it| states.hint(&what, it)));
        }
        let several = chain.compiled.initial_states().count() > 1_u8.into();
        let timed = properties.iter().any(|it| !matches!(it.query, Query::Steady(_)));
        if several && timed && network.initial_condition().is_some() {
            let text = "each value is the mean over the initial states; PRISM gives their range";
            report.warnings.push(text.into());
        }
    }

    /// The values of properties that share a solve.
    fn solve(
        &self,
        chain: &Chain,
        group: &[&Property],
        report: &mut Report,
    ) -> Result<(Vec<Estimate>, ErrorKind), Error> {
        let (Property { name, query, .. }, monitor) = (group[0], &chain.monitor);
        let mut needs = Needs::default();
        for property in group {
            let function =
                measure(&property.query).map(|expr| chain.function(&property.name, expr));
            needs.measures.extend(function.transpose()?);
        }
        for condition in conditions(query) {
            needs.sets.push(chain.set(name, condition)?);
        }
        if let Query::Next { time, .. } = query {
            let value = next::probability(chain, name, &needs.sets[0], *time)?;
            return Ok((vec![value], ErrorKind::Estimated));
        }
        let horizon =
            if matches!(query, Query::Steady(_)) { Horizon::LongRun } else { Horizon::Any };
        let Problem { generator, initial, mut measures, mut sets, settings, .. } =
            chain.reduced(needs, horizon, report)?.0;
        let timeless = match settings.method.steps_in_time() {
            true => settings.clone().method(Method::Auto),
            false => settings.clone(),
        };
        let along =
            |path| tuckov_solvers::probability(&generator, &initial, &path, &settings, monitor);
        let mut solution: Solution = match query {
            Query::Until { time, .. } => {
                along(Path::Until(sets.remove(0), sets.remove(0), time.lower..=time.upper))?
            }
            Query::Globally { time, .. } => {
                along(Path::Always(sets.remove(0), time.lower..=time.upper))?
            }
            &Query::Instant(_, time) | &Query::Cumulative(_, time) => {
                let mut found = tuckov_solvers::transient(
                    &generator,
                    &initial,
                    &measures,
                    &[time],
                    &settings,
                    monitor,
                )?;
                for (number, property) in group.iter().enumerate() {
                    if let Query::Cumulative(..) = property.query {
                        found.solution.estimates[number] = found.measures[number].accumulated[0];
                    }
                }
                found.solution
            }
            Query::RewardUntil { .. } => {
                measures.push(StateFunction::constant(generator.sizes(), 1.0));
                let failure = Failure::new(sets.remove(0)).rewards(measures);
                let mut solution =
                    tuckov_solvers::mttf(&generator, &initial, &failure, &timeless, monitor)?;
                // As PRISM defines it, any reward is infinite if the goal may be missed.
                if let Some(time) = solution.estimates.pop().filter(|it| it.value.is_infinite()) {
                    solution.estimates[0] = time;
                }
                solution
            }
            Query::Steady(_) | Query::Next { .. } => {
                let settings = self.warm.start(&generator, timeless, report);
                let solution =
                    tuckov_solvers::steady(&generator, &initial, &measures, &settings, monitor)?;
                self.warm.keep(&generator, &solution);
                solution
            }
        };
        solution.reason = solution.reason.map(|reason| format!("{name}: {reason}"));
        report.account(&solution);
        Ok((solution.estimates, solution.error_kind))
    }
}

/// The function whose mean a property asks for.
fn measure(query: &Query) -> Option<&Expr> {
    match query {
        Query::Steady(measure) | Query::Instant(measure, _) | Query::Cumulative(measure, _) => {
            Some(measure)
        }
        Query::RewardUntil { reward, .. } => Some(reward),
        Query::Next { .. } | Query::Until { .. } | Query::Globally { .. } => None,
    }
}

/// The sets that a property speaks of.
fn conditions(query: &Query) -> Vec<&Expr> {
    match query {
        Query::Until { hold, goal, .. } => vec![hold, goal],
        Query::Globally { hold, .. } => vec![hold],
        Query::Next { goal, .. } | Query::RewardUntil { goal, .. } => vec![goal],
        Query::Steady(_) | Query::Instant(..) | Query::Cumulative(..) => Vec::new(),
    }
}

fn is_probability(query: &Query) -> bool {
    let accumulates = matches!(query, Query::Cumulative(..) | Query::RewardUntil { .. });
    !accumulates && measure(query).is_none_or(|expr| expr.ty() == Type::Bool)
}

fn is_timed(query: &Query) -> bool {
    match query {
        Query::Until { time, .. } | Query::Globally { time, .. } => {
            time.lower > 0.0 || time.upper.is_finite()
        }
        Query::Instant(..) | Query::Cumulative(..) => true,
        Query::Steady(_) | Query::Next { .. } | Query::RewardUntil { .. } => false,
    }
}

fn shares_a_solve(one: &Query, other: &Query) -> bool {
    use Query::{Cumulative, Instant, Steady};
    match (one, other) {
        (Steady(_), Steady(_)) => true,
        (Instant(_, a) | Cumulative(_, a), Instant(_, b) | Cumulative(_, b)) => a == b,
        _ => false,
    }
}
