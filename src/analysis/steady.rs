//! Measures in the long run.

use std::sync::{Arc, Mutex, PoisonError};

use tuckov_solvers::{Distribution, ErrorKind, Estimate, Lump, StateFunction, Status, Stop};

use super::Analysis;
use super::chain::{Chain, Declared};
use super::guide::Guides;
use super::plots::charts;
use super::problem::{Horizon, Needs, Problem, Reduction};
use super::simulate::Ask;
use super::split::Saves;
use crate::bounds::Span;
use crate::report::{Cell, status_name};
use crate::saved::Template;
use crate::{Error, Report, files};

impl Analysis<'_> {
    /// The long-run value of each measure, from the model's initial state.
    ///
    /// A run that reaches a limit is no error: its report has the status and the best values.
    pub fn steady(&self) -> Result<Report, Error> {
        // Only the last of several rounds is saved.
        let (guides, last) = (Guides::default(), Mutex::new(None));
        let saves = Arc::new(Saves::default());
        let report = self.run_with(
            "Steady state",
            Some(Ask::Steady(&guides)),
            Declared::over(Span::LongRun),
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
                // A draft must not replace the file that the next round resumes from.
                let is_kept =
                    self.resume.is_none() || chain.cut.as_ref().is_none_or(|it| !it.is_draft);
                let target = self.save.clone().filter(|_| is_kept).map(|path| (path, template()));
                // A pipe or a device can take only one archive.
                if let Some((path, template)) = target.clone().filter(|it| !files::is_stream(&it.0))
                {
                    let saves = saves.clone();
                    settings = settings.checkpoint(self.checkpoint_interval, move |distribution| {
                        if let Err(error) = template.save(&path, distribution, "checkpoint") {
                            saves.lost.get_or_init(|| format!("a checkpoint was lost: {error}"));
                        }
                    });
                }
                let settings = self.warm.start(&generator, settings, report);
                let settings =
                    self.with_saving_ranks(chain, settings, target.clone(), saves.clone());
                let monitor = match self.may_simulate() {
                    true => guides.collecting(chain, &reduction),
                    false => chain.monitor.clone(),
                };
                let solution =
                    tuckov_solvers::steady(&generator, &initial, &measures, &settings, &monitor)?;
                self.warm.keep(&generator, &solution);
                if let (Some(keep), Some(distribution)) = (&self.keeper, &solution.distribution) {
                    keep(&chain.compiled, distribution);
                }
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
                report.notes.extend(saves.lost.get().cloned());
                match (target, solution.distribution) {
                    (Some(target), Some(distribution)) => {
                        *last.lock().unwrap_or_else(PoisonError::into_inner) =
                            Some((target, distribution));
                    }
                    (Some(_), None) if saves.last.lock().is_ok_and(|it| it.is_some()) => {}
                    (Some(_), None) => report.notes.push("there is no distribution to save".into()),
                    (None, _) => {}
                }
                Ok(())
            },
        )?;
        let saved = match last.into_inner().ok().flatten() {
            Some(((path, template), distribution)) => {
                template.save(&path, &distribution, status_name(report.status()))
            }
            None => saves.last.lock().ok().and_then(|mut it| it.take()).unwrap_or(Ok(())),
        };
        match saved {
            Ok(()) => Ok(report),
            Err(cause) => Err(Error::Unsaved { report: Box::new(report), cause: Box::new(cause) }),
        }
    }
}

fn template(chain: &Chain, reduction: &Reduction) -> Template {
    let names = || chain.measures.iter().map(|(name, _)| name.clone()).collect();
    let lumped_for = match &chain.lumping.resumed {
        Some(resumed) => resumed.lumped_for.clone(),
        None => (chain.lumping.mode == Lump::Ordinary).then(names),
    };
    let (counting, quotient) = (chain.lumping.counting.as_ref(), reduction.quotient.as_ref());
    let template = Template::new(&chain.compiled, &chain.measures, counting, quotient, lumped_for);
    chain.cut.iter().fold(template, |template, cut| template.within(&cut.whole, &cut.window))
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
