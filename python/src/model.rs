//! Where a model comes from, and the calls on one.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use tuckov::compile::Compiled;
use tuckov::formats::{self, PropertyFile, ReadOptions};
use tuckov::solvers::Distribution;
use tuckov::{Analysis, Example, ExportFormat};

use crate::builder::{Declarations, Named};
use crate::errors::{input, raised};
use crate::htd::Vector;
use crate::options::Options;
use crate::question::Question;
use crate::report::Report;
use crate::worker::{lock, run, run_observed};

/// All that it takes to read a model, also with other constants. It has one of the three sources.
#[derive(FromPyObject)]
pub struct Recipe {
    text: Option<String>,
    declarations: Option<Declarations>,
    saved: Option<PathBuf>,
    file: String,
    constants: Named,
    default_rate: Option<f64>,
    net: Option<String>,
    starts: Vec<String>,
}

impl Recipe {
    /// The options to read with, in which `more` constants replace the recipe's own.
    pub fn options(&self, more: &[(String, String)]) -> ReadOptions {
        let constants = self.constants.iter().chain(more);
        let options = constants.fold(ReadOptions::new(), |all, it| all.constant(&it.0, &it.1));
        let options = self.default_rate.into_iter().fold(options, ReadOptions::default_rate);
        self.net.iter().fold(options, ReadOptions::net)
    }

    /// The constants that the `properties` declare are kept from the model.
    pub fn read(
        &self,
        more: &[(String, String)],
        properties: Option<&PropertyFile>,
    ) -> PyResult<tuckov::Model> {
        let is_own = |it: &&(String, String)| properties.is_none_or(|file| !file.declares(&it.0));
        let own: Named = self.constants.iter().chain(more).filter(is_own).cloned().collect();
        let model = match (&self.text, &self.declarations, &self.saved) {
            (Some(text), ..) => {
                let options = self.options(more);
                let options = properties.map_or(options.clone(), |it| it.model_options(&options));
                tuckov::Model::parse_with(text, &self.file, &options).map_err(raised)?
            }
            (_, Some(declarations), _) => declarations.network(&own)?.into(),
            (.., Some(path)) if own.is_empty() => {
                tuckov::Model::from_saved(path).map_err(raised)?
            }
            _ => return Err(input("the constants of a saved model cannot be changed")),
        };
        self.starts.iter().try_fold(model, |model, it| model.starting_from(it)).map_err(raised)
    }
}

#[pyclass(frozen, module = "tuckov._native")]
pub struct Model {
    recipe: Arc<Recipe>,
    model: Arc<tuckov::Model>,
}

/// The name, the variables and the local states of a component.
type Component<States> = (String, Vec<String>, States);
type Solved<States> = (Vector, Vec<Component<States>>);
type Observer<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

impl Model {
    fn analyse<T: Send + 'static>(
        &self,
        options: &Bound<PyDict>,
        observer: Observer,
        work: impl FnOnce(Analysis) -> PyResult<T> + Send + 'static,
    ) -> PyResult<T> {
        let (py, model, options) = (options.py(), self.model.clone(), Options::read(options)?);
        run_observed(py, observer, move |watch| work(watch.over(options.apply(model.analyse()))))
    }
}

#[pymethods]
impl Model {
    #[new]
    fn new(py: Python, recipe: Recipe) -> PyResult<Self> {
        run(py, || Ok(Self { model: recipe.read(&[], None)?.into(), recipe: recipe.into() }))
    }

    /// Its name, its warnings, and the names of its variables, labels and rewards.
    fn outline(&self) -> (&str, Vec<String>, [Vec<&str>; 3]) {
        let network = self.model.network();
        let variables = network.variables().iter().map(|it| &*it.name).collect();
        let labels = network.labels().iter().map(|it| &*it.0).collect();
        let rewards = network.rewards().iter().map(|it| &*it.0).collect();
        (network.name(), network.warnings().to_vec(), [variables, labels, rewards])
    }

    fn ask(
        &self,
        question: Question,
        options: &Bound<PyDict>,
        observer: Observer,
    ) -> PyResult<Report> {
        let (py, options) = (options.py(), Options::read(options)?);
        let (recipe, model) = (self.recipe.clone(), self.model.clone());
        run_observed(py, observer, move |watch| {
            let (properties, more) = (question.properties()?, &question.constants);
            let model = match question.changes_the_model() {
                true => recipe.read(more, properties.as_ref())?.into(),
                false => model,
            };
            let analysis = watch.over(options.apply(model.analyse()));
            Report::of(question.ask(&analysis, &model, properties.as_ref(), &recipe.options(more)))
        })
    }

    /// The long-run measures, with the distribution if it is compact.
    #[allow(clippy::type_complexity)]
    fn distribution<'py>(
        &self,
        options: &Bound<'py, PyDict>,
        observer: Observer,
    ) -> PyResult<(Report, Option<Solved<Bound<'py, PyArray2<i64>>>>)> {
        let (report, solved) = self.analyse(options, observer, |analysis| {
            let kept = Arc::new(Mutex::new(None));
            let last = kept.clone();
            let keep = move |chain: &Compiled, it: &Distribution| *lock(&last) = solved(chain, it);
            let report = Report::of(analysis.on_distribution(keep).steady())?;
            Ok((report, lock(&kept).take()))
        })?;
        let to_numpy = |it: Component<Array2<i64>>| (it.0, it.1, it.2.into_pyarray(options.py()));
        Ok((
            report,
            solved.map(|(vector, parts)| (vector, parts.into_iter().map(to_numpy).collect())),
        ))
    }

    /// The text, unless it goes to `path`, and the warnings.
    fn export(
        &self,
        format: Option<&str>,
        path: Option<PathBuf>,
        lumped: bool,
        options: &Bound<PyDict>,
        observer: Observer,
    ) -> PyResult<(String, Vec<String>)> {
        const FORMATS: &str = "the formats are descriptor, apnn, jani, prism and matrix-market";
        const UNEVEN: &str = "the lumped chain starts in several states with unequal \
            probabilities, but the export only in the likeliest";
        let format = format.map(|it| ExportFormat::named(it).ok_or_else(|| input(FORMATS)));
        let format = format.transpose()?;
        self.analyse(options, observer, move |analysis| {
            let mut text = Vec::new();
            let mut write =
                |it: Analysis| it.export(format, path.as_deref(), &mut text).map_err(raised);
            let warnings = match lumped.then(|| analysis.lump_to_model()).transpose() {
                Ok(None) => write(analysis)?,
                Ok(Some((_, Some((model, faithful))))) => {
                    let uneven = (!faithful).then(|| UNEVEN.to_owned());
                    write(model.analyse())?.into_iter().chain(uneven).collect()
                }
                Ok(Some((report, None))) => {
                    return Err(raised(tuckov::Error::Unfinished(report.status())));
                }
                Err(error) => return Err(raised(error)),
            };
            Ok((String::from_utf8_lossy(&text).into_owned(), warnings))
        })
    }
}

fn solved(chain: &Compiled, distribution: &Distribution) -> Option<Solved<Array2<i64>>> {
    let Distribution::Htd(vector) = distribution else { return None };
    let components = chain.components().iter().map(|it| {
        let names = it.variables().iter().map(|var| &chain.network().variables()[var.index()].name);
        let shape = (it.size(), it.variables().len());
        let states = Array2::from_shape_fn(shape, |(state, slot)| it.values(state)[slot]);
        (it.name().to_owned(), names.cloned().collect(), states)
    });
    Some((vector.clone().into(), components.collect()))
}

/// The text of a file in any common encoding.
#[pyfunction]
pub fn read_text(py: Python, path: PathBuf) -> PyResult<String> {
    run(py, move || formats::load(&path).map_err(raised))
}

/// The text of a bundled model.
#[pyfunction]
pub fn example(
    py: Python,
    name: String,
    size: Option<usize>,
    settings: Vec<(String, f64)>,
) -> PyResult<String> {
    run(py, move || {
        let example = Example::named(&name).map_err(raised)?;
        let example = size.into_iter().try_fold(example, Example::size).map_err(raised)?;
        let example = settings.iter().try_fold(example, |all, (name, it)| all.set(name, *it));
        Ok(example.map_err(raised)?.text())
    })
}

#[pyfunction]
pub fn examples() -> Vec<(&'static str, String)> {
    Example::all().iter().map(|it| (it.name(), it.description())).collect()
}
