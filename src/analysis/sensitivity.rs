//! Derivatives of measures by constants and by the rates of transitions.

use rayon::prelude::*;
use rustc_hash::FxHashSet;
use tuckov_solvers::{Parameter, Sensitivity};

use super::chain::{Chain, Declared, measure_error, model_error};
use super::problem::{Horizon, Needs, Problem};
use super::{Analysis, transient};
use crate::bounds::Span;
use crate::network::Network;
use crate::report::{Derivative, Measure};
use crate::{Error, Report};

const BY_FACTOR: &str = "where the rate of a transition depends on the state, the derivative is by \
    a factor on it, at 1";

impl Analysis<'_> {
    /// Adds a constant or a timed transition for [`sensitivity`](Self::sensitivity) to
    /// differentiate by. With none given, it takes the constants that rates or rewards depend on,
    /// or else every named timed transition.
    pub fn with_respect_to(mut self, name: impl Into<String>) -> Self {
        self.parameters.push(name.into());
        self
    }

    /// The long-run value of each measure, with its derivatives.
    pub fn sensitivity(&self) -> Result<Report, Error> {
        self.differentiate(Vec::new())
    }

    /// The value of each measure at each time, with its derivatives.
    pub fn sensitivity_at(&self, times: impl IntoIterator<Item = f64>) -> Result<Report, Error> {
        self.differentiate(transient::checked(times)?)
    }

    fn differentiate(&self, times: Vec<f64>) -> Result<Report, Error> {
        self.keeps_nothing()?;
        if self.simulates() {
            return Err(Error::usage("simulation gives no derivatives; choose another --method"));
        }
        let network = self.model.network();
        let mut names =
            if self.parameters.is_empty() { own(network) } else { self.parameters.clone() };
        let mut seen = FxHashSet::default();
        names.retain(|name| seen.insert(name.clone()));
        names.iter().try_for_each(|name| check_name(name, network))?;
        let span =
            if times.is_empty() { Span::LongRun } else { Span::up_to(transient::latest(&times)) };
        let declared = Declared { rates: names.clone(), ..Declared::over(span) };
        self.run_with("Sensitivity", None, declared, |chain, report| {
            let mut needs = Needs { measures: chain.functions()?, ..Needs::default() };
            let mut taken = Vec::new();
            let parameter = |name: &String| self.parameter(chain, name, !times.is_empty());
            let found: Vec<_> = names.par_iter().map(parameter).collect();
            if found.iter().flatten().any(|&(_, by_factor)| by_factor) {
                report.notes.push(BY_FACTOR.into());
            }
            for (name, found) in names.iter().cloned().zip(found) {
                match found {
                    Ok((parameter, _)) => needs.parameters.push(parameter),
                    Err(cause @ (Error::Model { .. } | Error::Measure { .. }))
                        if self.parameters.is_empty() =>
                    {
                        report.notes.push(format!("`{name}` is left out: {cause}"));
                        continue;
                    }
                    Err(error) => return Err(error),
                }
                taken.push(name);
            }
            if taken.is_empty() {
                let usual = "no rate has a constant or a name; give them some in the model";
                let why = report.notes.last().map_or(usual, String::as_str);
                return Err(Error::usage(format!("there is nothing to differentiate by: {why}")));
            }
            let horizon = if times.is_empty() { Horizon::LongRun } else { Horizon::Any };
            let Problem { generator, initial, measures, parameters, settings, .. } =
                chain.reduced(needs, horizon, report)?.0;
            let asked = Sensitivity::new(measures, parameters).times(times.clone());
            let settings = self.warm.start(&generator, settings, report);
            let found = tuckov_solvers::sensitivity(
                &generator,
                &initial,
                &asked,
                &settings,
                &chain.monitor,
            )?;
            self.warm.keep(&generator, &found.solution);
            report.account(&found.solution);
            report.times.clone_from(&times);
            for ((name, _), course) in chain.measures.iter().zip(found.measures) {
                let by = taken.iter().zip(&asked.parameters).zip(course.derivatives);
                let derivatives = by.map(|((name, parameter), values)| Derivative {
                    parameter: name.clone(),
                    at: parameter.value,
                    values,
                });
                let derivatives = derivatives.collect();
                report.measures.push(Measure { derivatives, ..Measure::new(name, course.values) });
            }
            Ok(())
        })
    }

    /// The derivatives of the chain and of its measures by one name, and whether they are by a
    /// factor on a rate.
    fn parameter(
        &self,
        chain: &Chain,
        name: &str,
        is_transient: bool,
    ) -> Result<(Parameter, bool), Error> {
        let (compiled, monitor) = (&chain.compiled, &chain.monitor);
        let slope = compiled
            .slope(name, self.model.network(), monitor)
            .map_err(|cause| model_error(&self.model.file, cause))?;
        let forgets = || compiled.generator().is_irreducible(monitor).map_err(Error::Unfinished);
        if let Err(cause) = slope.check_start()
            && (is_transient || !forgets()?)
        {
            return Err(model_error(&self.model.file, cause));
        }
        let by_factor = slope.is_by_factor();
        let mut measures = Vec::new();
        for (measure, expr) in &chain.measures {
            let function = slope.of_measure(&chain.translated(expr));
            measures.push(function.map_err(|cause| measure_error(measure, cause))?);
        }
        Ok((slope.into_parameter().measures(measures), by_factor))
    }
}

/// The constants that rates or rewards depend on, or else the named timed transitions.
fn own(network: &Network) -> Vec<String> {
    let rates =
        network.events().iter().flat_map(|event| event.commands().map(|it| it.rate.clone()));
    let rewards = network.rewards().iter().map(|(_, reward)| reward.rate());
    let mut used = FxHashSet::default();
    for expr in rates.chain(rewards) {
        expr.fold(|part, _: &[()]| {
            if let crate::network::View::Parameter(name, _) = part.view() {
                used.insert(name.to_owned());
            }
        });
    }
    let constants = network.parameters().iter().map(|(name, _)| name);
    let constants: Vec<_> = constants.filter(|name| used.contains(*name)).cloned().collect();
    if constants.is_empty() { transitions(network).map(String::from).collect() } else { constants }
}

fn transitions(network: &Network) -> impl Iterator<Item = &str> {
    let timed = network.events().iter().filter(|event| event.priority.is_none());
    timed.map(|event| event.name.as_str()).filter(|name| !name.is_empty())
}

fn check_name(name: &str, network: &Network) -> Result<(), Error> {
    let known = || network.parameters().iter().map(|it| it.0.as_str()).chain(transitions(network));
    if known().any(|known| known == name) {
        return Ok(());
    }
    let is_constant = network.formulas().iter().any(|it| it.0 == name && it.1.value().is_some());
    let likeness = |known: &&str| strsim::jaro_winkler(name, known);
    let cause = if is_constant {
        "it is no rate, or decides which states there are; vary it in a study instead".into()
    } else if network.events().iter().any(|event| event.name == name) {
        "it is an immediate transition; give its weight a constant".into()
    } else {
        let nearest = known().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let hint =
            nearest.filter(|it| likeness(it) > 0.8).map(|it| format!("; did you mean `{it}`?"));
        format!("no constant or timed transition has that name{}", hint.unwrap_or_default())
    };
    Err(Error::usage(format!("cannot differentiate by `{name}`: {cause}")))
}
