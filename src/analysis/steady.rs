//! Measures in the long run.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use tuckov_solvers::{Distribution, ErrorKind, Estimate, Lump, StateFunction, Status, Stop};

use super::chain::{Chain, Declared};
use super::guide::Guides;
use super::problem::{Horizon, Needs, Problem, Reduction};
use super::simulate::Ask;
use super::{Analysis, tree};
use crate::network::Var;
use crate::report::{Cell, Chart, Curves, status_name};
use crate::saved::Template;
use crate::{Error, Report, files};

/// The most variables whose distribution is drawn.
const MOST_MARGINALS: usize = 8;

impl Analysis<'_> {
    /// The long-run value of each measure, from the model's initial state.
    ///
    /// A run that reaches a limit is no error: its report has the status and the best values.
    pub fn steady(&self) -> Result<Report, Error> {
        let guides = Guides::default();
        self.run_with(
            "Steady state",
            Some(Ask::Steady(&guides)),
            Declared::default(),
            |chain, report| {
                let needs = Needs { measures: chain.functions()?, ..Needs::default() };
                let (problem, reduction) = chain.reduced(needs, Horizon::LongRun, report)?;
                let Problem { generator, initial, measures, mut settings, .. } = problem;
                if let Some(saved) = &chain.settings.resume
                    && self.limits.iterations == Some(0)
                {
                    as_saved(chain, saved, &measures, report);
                    report.charts.extend(charts(chain, &reduction, saved));
                    return Ok(());
                }
                let template = || Arc::new(template(chain, &reduction));
                let target = self.save.clone().map(|path| (path, template()));
                let failure = Arc::new(OnceLock::new());
                // A pipe or a device can take only one archive.
                if let Some((path, template)) = target.clone().filter(|it| !files::is_stream(&it.0))
                {
                    let failure = failure.clone();
                    settings = settings.checkpoint(self.checkpoint_interval, move |distribution| {
                        if let Err(error) = template.save(&path, distribution, "checkpoint") {
                            failure.get_or_init(|| format!("a checkpoint was lost: {error}"));
                        }
                    });
                }
                let settings = self.warm.start(&generator, settings, report);
                let monitor = match self.may_simulate() {
                    true => guides.collecting(chain, &reduction),
                    false => chain.monitor.clone(),
                };
                let solution =
                    tuckov_solvers::steady(&generator, &initial, &measures, &settings, &monitor)?;
                self.warm.keep(&generator, &solution);
                report.account(&solution);
                report.set("residual_1", Cell::Rough(solution.residual_1));
                report.measures = chain.named(&solution.estimates, solution.error_kind);
                if chain.settings.stop == Stop::Residual2 {
                    report.note(
                        "the stopping rule bounds the residual, not the measures' errors".into(),
                    );
                }
                let vectors = solution.distribution.iter();
                report.charts.extend(vectors.flat_map(|vector| charts(chain, &reduction, vector)));
                report.notes.extend(failure.get().cloned());
                match (target, &solution.distribution) {
                    (Some((path, template)), Some(distribution)) => {
                        template.save(&path, distribution, status_name(solution.status))?;
                    }
                    (Some(_), None) => report.notes.push("there is no distribution to save".into()),
                    (None, _) => {}
                }
                Ok(())
            },
        )
    }
}

fn template(chain: &Chain, reduction: &Reduction) -> Template {
    let names = || chain.measures.iter().map(|(name, _)| name.clone()).collect();
    let lumped_for = match &chain.lumping.resumed {
        Some(resumed) => resumed.lumped_for.clone(),
        None => (chain.lumping.mode == Lump::Ordinary).then(names),
    };
    let (counting, quotient) = (chain.lumping.counting.as_ref(), reduction.quotient.as_ref());
    Template::new(&chain.compiled, &chain.measures, counting, quotient, lumped_for)
}

/// The errors of the saved run say nothing about other measures, so none is given.
fn as_saved(chain: &Chain, saved: &Distribution, functions: &[StateFunction], report: &mut Report) {
    let unsure = |value| Estimate::new(value, f64::INFINITY);
    let values: Vec<_> = saved.expectations(functions).into_iter().map(unsure).collect();
    report.status = Some(Status::IterationLimit);
    report.reason = Some("the values are as saved; raise --max-iterations to get errors".into());
    report.measures = chain.named(&values, ErrorKind::Estimated);
    report.set("iterations", 0);
}

/// The distributions of the variables that the measures name, and the tree with its ranks.
fn charts(chain: &Chain, reduction: &Reduction, distribution: &Distribution) -> Vec<Chart> {
    if reduction.flattened {
        return Vec::new();
    }
    let mut variables = Vec::new();
    for var in chain.measures.iter().flat_map(|(_, expr)| expr.variables()) {
        if variables.len() < MOST_MARGINALS && !variables.contains(&var) {
            variables.push(var);
        }
    }
    let marginals = distribution.marginals();
    let mut charts = Vec::new();
    for var in variables {
        let network =
            chain.lumping.counting.as_ref().map_or(chain.compiled.network(), |it| it.source());
        let name = &network.variables()[var.index()].name;
        let masses = marginal(chain, reduction, &marginals, var);
        charts.extend(masses.map(|masses| marginal_chart(name, &masses)));
    }
    if let Distribution::Htd(vector) = distribution {
        let rank = |node| Some(vector.rank(node));
        charts.extend(tree::chart(vector.tree(), &chain.component_names(), rank));
    }
    charts
}

/// The probability of each value of a variable, unless lumping has lost it.
fn marginal(
    chain: &Chain,
    reduction: &Reduction,
    marginals: &[Vec<f64>],
    var: Var,
) -> Option<BTreeMap<i64, f64>> {
    let shares = chain.lumping.shares(&chain.compiled, var);
    let (marginal, quotient) = (&marginals[shares.component], reduction.quotient.as_ref());
    let class = |local| quotient.map_or(local, |it| it.classes(shares.component)[local] as usize);
    let rows =
        || shares.rows.chunks(shares.width).enumerate().map(|(local, row)| (class(local), row));
    let mut classes = vec![(0.0, None); marginal.len()];
    for (class, row) in rows() {
        classes[class].0 += 1.0;
        if *classes[class].1.get_or_insert(row) != row && !quotient?.is_exact() {
            return None;
        }
    }
    let mut masses = BTreeMap::new();
    for (class, row) in rows() {
        for &(value, share) in row.iter().filter(|entry| entry.1 > 0.0) {
            *masses.entry(value).or_insert(0.0) += share * marginal[class] / classes[class].0;
        }
    }
    masses.values_mut().for_each(|mass: &mut f64| *mass = mass.clamp(0.0, 1.0));
    Some(masses)
}

fn marginal_chart(name: &str, masses: &BTreeMap<i64, f64>) -> Chart {
    const MOST_BARS: usize = 12;
    const MOST_POINTS: usize = 2000;
    let (title, label) = (format!("Distribution of {name}"), "probability");
    if masses.len() <= MOST_BARS {
        let bar = |(value, &mass): (&i64, &f64)| (format!("{value}"), mass);
        return Chart::Bars { title, label: label.into(), bars: masses.iter().map(bar).collect() };
    }
    let points = masses.iter().step_by(masses.len().div_ceil(MOST_POINTS));
    Curves::new(&title, name, label).series(name, points.map(|(&x, &y)| (x as f64, y))).into()
}
