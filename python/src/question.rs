//! The last call of an analysis, made once or at each point of a study.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use tuckov::formats::{PropertyFile, ReadOptions};
use tuckov::{Analysis, Error, Model, Point, Study};

use crate::builder::Named;
use crate::errors::raised;
use crate::model::Recipe;
use crate::options::Options;
use crate::report::Report;
use crate::worker::{lock, run_observed};

#[derive(FromPyObject)]
pub struct Question {
    kind: String,
    times: Option<Vec<f64>>,
    failure: String,
    /// Texts of properties, each with what names it in errors.
    properties: Named,
    /// Whether the first of them is a whole file.
    has_file: bool,
    select: Vec<String>,
    pub constants: Named,
}

impl Question {
    pub fn properties(&self) -> PyResult<Option<PropertyFile>> {
        let texts: Vec<_> = self.properties.iter().map(|it| (&*it.0, &*it.1)).collect();
        (!texts.is_empty()).then(|| PropertyFile::parse_all(&texts)).transpose().map_err(raised)
    }

    /// A JANI model is read in another way when its own properties are checked.
    pub fn changes_the_model(&self) -> bool {
        self.has_file || !self.constants.is_empty()
    }

    pub fn ask(
        &self,
        analysis: &Analysis,
        model: &Model,
        properties: Option<&PropertyFile>,
        options: &ReadOptions,
    ) -> Result<tuckov::Report, Error> {
        match (self.kind.as_str(), self.times.clone(), properties) {
            ("steady", ..) => analysis.steady(),
            ("transient", Some(times), _) => analysis.transient(times),
            ("mttf", ..) => analysis.mttf(&self.failure),
            ("sensitivity", None, _) => analysis.sensitivity(),
            ("sensitivity", Some(times), _) => analysis.sensitivity_at(times),
            ("check", _, Some(file)) => {
                let Self { select, has_file, .. } = self;
                analysis.check(&file.resolve_selected(
                    model.network(),
                    options,
                    select,
                    *has_file,
                )?)
            }
            ("info", ..) => analysis.info(),
            ("lump", ..) => analysis.lump(),
            (kind, ..) => Err(Error::Usage(format!("the question `{kind}` is not complete"))),
        }
    }
}

/// For each point in order, its report or else its exception.
#[pyfunction]
pub fn study(
    recipe: Recipe,
    axes: Vec<(String, Vec<String>)>,
    question: Question,
    options: &Bound<PyDict>,
    observer: Option<&Bound<PyAny>>,
) -> PyResult<Vec<(Option<Report>, Option<PyErr>)>> {
    let (py, options) = (options.py(), Options::read(options)?);
    run_observed(py, observer, move |watch| {
        let properties = question.properties()?;
        let study = axes.into_iter().fold(Study::new(), |all, (name, it)| all.vary(name, it));
        // A study passes on only the library's errors, so Python's wait here for their points.
        let unread = Mutex::new(Vec::<(Named, PyErr)>::new());
        let ask = |point: &Point| {
            let constants = [&question.constants, point.constants()].concat();
            let model = recipe.read(&constants, properties.as_ref()).map_err(|error| {
                lock(&unread).push((point.constants().to_vec(), error));
                Error::Usage(String::new())
            })?;
            let analysis = point.prepare(watch.over(options.apply(model.analyse())));
            question.ask(&analysis, &model, properties.as_ref(), &recipe.options(&constants))
        };
        let mut outcomes = Vec::new();
        options.threads.into_iter().fold(study, Study::threads).run(ask, |point, outcome| {
            let mut unread = lock(&unread);
            let own = unread.iter().position(|it| it.0 == point.constants());
            outcomes.push(
                match own.map_or_else(|| Report::of(outcome), |at| Err(unread.remove(at).1)) {
                    Ok(report) => (Some(report), None),
                    Err(error) => (None, Some(error)),
                },
            );
            watch.points.fetch_add(1, Relaxed);
            if watch.interrupt.is_raised() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        Ok(outcomes)
    })
}
