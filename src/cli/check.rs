//! `tuckov check`: where the properties come from, and one solve for many points of a study.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;
use tuckov_solvers::Status;

use super::options::ModelArgs;
use super::output::Exit;
use super::solve::{Answer, SolveArgs};
use super::watch;
use crate::formats::{self, Property, PropertyFile, ReadOptions};
use crate::{Analysis, Error, Report, Study};

/// The most points of a study that share their solves.
const MOST_SHARED: usize = 2_000;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    model: ModelArgs,
    /// The file of properties [default: those of a JANI model]
    #[arg(value_name = "PROPERTY_FILE")]
    properties: Option<PathBuf>,
    /// A property, in place of the file or beside it; repeatable
    #[arg(
        short,
        long,
        value_name = "TEXT",
        allow_hyphen_values = true,
        help_heading = "Properties"
    )]
    property: Vec<String>,
    /// Check only this property of the file, by its name or its number from 1; repeatable
    #[arg(long, value_name = "NAME", help_heading = "Properties")]
    select: Vec<String>,
    #[command(flatten)]
    solve: SolveArgs,
}

type Constants = Vec<(String, String)>;
/// The answers that wait for their points, by the constants of those.
type Waiting = Arc<Mutex<FxHashMap<Constants, Option<Answer>>>>;

impl Args {
    pub fn run(self) -> Exit {
        self.solve.run.begin([&self.model.path].into_iter().chain(&self.properties))?;
        let file = self.read()?;
        let shared = self.model.study()?.map(|study| study.only(|name| file.declares(name)));
        let by_model = Mutex::new(FxHashMap::<Constants, Waiting>::default());
        self.solve.ask(&self.model, Some(&file), &|analysis, options| {
            if let Some(shared) = shared.as_ref().filter(|study| study.points() > 1) {
                let model = file.model_options(options).constants;
                let waiting = lock(&by_model).entry(model).or_default().clone();
                let answer = self.shared(analysis, &file, options, shared, &mut lock(&waiting));
                // The limits hold for each point, so one that the others have crowded out runs alone.
                let is_crowded =
                    |it: &Report| matches!(it.status(), Status::TimeLimit | Status::MemoryLimit);
                if let Some(answer) = answer.filter(|it| !it.as_ref().is_ok_and(is_crowded)) {
                    return answer;
                }
                watch::restart_clock(self.solve.run.limits.bounds.time_limit);
            }
            analysis.check(&self.chosen(analysis, &file, options)?)
        })
    }

    fn read(&self) -> Result<PropertyFile, Error> {
        let mut texts = Vec::new();
        if let Some(path) = &self.properties {
            texts.push((formats::load(path)?, path.display().to_string()));
        }
        texts.extend(self.property.iter().map(|text| (text.clone(), "--property".to_owned())));
        if texts.is_empty() {
            let model = self.model.text()?;
            if !formats::is_jani(&model) {
                return Err(Error::usage(
                    "give a property file after the model, or a property with -p",
                ));
            }
            texts.push((model, self.model.file()));
        }
        Ok(PropertyFile::parse_all(&texts.iter().map(|it| (&*it.0, &*it.1)).collect::<Vec<_>>())?)
    }

    /// The properties that are selected, and those that are given beside a file.
    fn chosen(
        &self,
        analysis: &Analysis,
        file: &PropertyFile,
        options: &ReadOptions,
    ) -> Result<Vec<Property>, Error> {
        let network = analysis.model.network();
        file.resolve_selected(network, options, &self.select, self.properties.is_some())
    }

    /// The answer of a point. It is found with those of the next points that have the same model.
    /// Where that fails there is none, and a run of the point alone tells why.
    fn shared(
        &self,
        analysis: &Analysis,
        file: &PropertyFile,
        options: &ReadOptions,
        study: &Study,
        waiting: &mut FxHashMap<Constants, Option<Answer>>,
    ) -> Option<Answer> {
        if !waiting.contains_key(&key(options)) {
            let points =
                study.varied(options).skip_while(|it| key(it) != key(options)).take(MOST_SHARED);
            let (mut keys, mut lists) = (Vec::new(), Vec::new());
            for point in points {
                waiting.insert(key(&point), None);
                if let Ok(list) = self.chosen(analysis, file, &point) {
                    keys.push(key(&point));
                    lists.push(list);
                }
            }
            let lists: Vec<_> = lists.iter().map(Vec::as_slice).collect();
            let answers = analysis.check_lists(&lists).unwrap_or_default();
            waiting.extend(keys.into_iter().zip(answers.into_iter().map(Some)));
        }
        waiting.remove(&key(options))?
    }
}

fn key(options: &ReadOptions) -> Constants {
    let mut constants = options.constants.clone();
    constants.sort();
    constants
}

fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
