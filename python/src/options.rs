//! Keyword arguments as changes to an analysis.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use pyo3::conversion::FromPyObjectOwned;
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use tuckov::solvers::{
    Cycle, GeneratorForm, InnerSolver, Preconditioner, Reciprocal, Start, Stop, TruncationRule,
    UnknownChoice,
};
use tuckov::{Analysis, Lump, Method, Vectors};

use crate::errors::input;

type Change = Box<dyn for<'m> Fn(Analysis<'m>) -> Analysis<'m> + Send + Sync>;

/// They hold no Python objects, so any thread can apply them.
pub struct Options {
    changes: Vec<Change>,
    pub threads: Option<usize>,
}

impl Options {
    pub fn read(options: &Bound<PyDict>) -> PyResult<Self> {
        let (py, mut changes, mut threads) = (options.py(), Vec::new(), None);
        for (name, value) in options.iter().filter(|(_, value)| !value.is_none()) {
            let name: String = name.extract()?;
            changes.push(change(&name, &value).map_err(|error| {
                let cause = format!("`{name}`: {}", error.value(py));
                match error.is_instance_of::<PyTypeError>(py) {
                    true => PyTypeError::new_err(cause),
                    _ if error.is_instance_of::<PyOverflowError>(py) => {
                        input(format!("`{name}`: {value} is out of range"))
                    }
                    false => input(cause),
                }
            })?);
            if name == "threads" {
                threads = value.extract()?;
            }
        }
        Ok(Self { changes, threads })
    }

    pub fn apply<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        self.changes.iter().fold(analysis, |analysis, change| change(analysis))
    }
}

type Pair = (String, String);

fn change(name: &str, value: &Bound<PyAny>) -> PyResult<Change> {
    macro_rules! setting {
        ($method:ident, $value:expr) => {
            once($value, |a, value| a.settings(|settings| settings.$method(value)))
        };
    }
    Ok(match name {
        "measures" => each(value, |a, (name, text): Pair| a.measure(name, text))?,
        "marginal" => each(value, |a, names: String| a.marginal(names))?,
        "modes" => each(value, |a, (name, text): Pair| a.failure_mode(name, text))?,
        "wrt" => each(value, |a, name: String| a.with_respect_to(name))?,
        "top" => once(value.extract()?, |a, count| a.most_likely(count)),
        "distribution_file" => once(value.extract()?, |a, it: PathBuf| a.write_distribution(it)),
        "save" => once(value.extract()?, |a, path: PathBuf| a.save(path)),
        "resume" => once(value.extract()?, |a, path: PathBuf| a.resume(path)),
        "checkpoint" => once(seconds(value)?, |a, time| a.checkpoint_interval(time)),
        "bounds" => each(value, |a, (name, most): (String, i32)| a.bound(name, most.into()))?,
        "partition" => each(value, |a, members: Vec<String>| a.component(members))?,
        "tree" => once(value.extract()?, |a, tree: String| a.tree(tree)),
        "lump" => once(choice::<Lump>(value)?, |a, lump| a.lumping(lump)),
        "max_iterations" => once(value.extract()?, |a, count| a.max_iterations(count)),
        "time_limit" => once(seconds(value)?, |a, time| a.time_limit(time)),
        "memory_limit" => once(positive(value)? as usize, |a, bytes| a.memory_limit(bytes)),
        "threads" => once(value.extract()?, |a, count| a.threads(count)),
        "tol" => setting!(tol, value.extract::<f64>()?),
        "abs_tol" => setting!(abs_tol, value.extract::<f64>()?),
        "certify" => setting!(certify, value.extract::<bool>()?),
        "accelerate" => setting!(accelerate, value.extract::<bool>()?),
        "seed" => setting!(seed, value.extract::<u64>()?),
        "omega" => setting!(omega, value.extract::<f64>()?),
        "max_rank" => setting!(max_rank, value.extract::<usize>()?),
        "restart" => setting!(restart, value.extract::<usize>()?),
        "shadow" => setting!(shadow, value.extract::<usize>()?),
        "degree" => setting!(degree, value.extract::<usize>()?),
        "method" => setting!(method, choice::<Method>(value)?),
        "vectors" => setting!(vectors, choice::<Vectors>(value)?),
        "stop" => setting!(stop, choice::<Stop>(value)?),
        "start" => setting!(start, choice::<Start>(value)?),
        "truncation" => setting!(truncation, choice::<TruncationRule>(value)?),
        "reciprocal" => setting!(reciprocal, choice::<Reciprocal>(value)?),
        "generator" => setting!(generator, choice::<GeneratorForm>(value)?),
        "preconditioner" => setting!(preconditioner, choice::<Preconditioner>(value)?),
        "inner" => setting!(inner, choice::<InnerSolver>(value)?),
        "cycle" => setting!(cycle, choice::<Cycle>(value)?),
        _ => return Err(PyTypeError::new_err("there is no such option")),
    })
}

type Apply<T> = for<'m> fn(Analysis<'m>, T) -> Analysis<'m>;

fn once<T: Clone + Send + Sync + 'static>(value: T, apply: Apply<T>) -> Change {
    Box::new(move |analysis| apply(analysis, value.clone()))
}

fn each<'py, T>(list: &Bound<'py, PyAny>, apply: Apply<T>) -> PyResult<Change>
where
    T: FromPyObjectOwned<'py> + Clone + Send + Sync + 'static,
{
    let items: Vec<T> = list.extract()?;
    Ok(Box::new(move |analysis| items.iter().cloned().fold(analysis, apply)))
}

fn choice<T: FromStr<Err = UnknownChoice>>(value: &Bound<PyAny>) -> PyResult<T> {
    value.extract::<String>()?.parse().map_err(input)
}

fn positive(value: &Bound<PyAny>) -> PyResult<f64> {
    let number: f64 = value.extract()?;
    if number > 0.0 { Ok(number) } else { Err(input("expected a number above 0")) }
}

fn seconds(value: &Bound<PyAny>) -> PyResult<Duration> {
    // Longer than any run, and short enough to add to a clock.
    Ok(Duration::from_secs_f64(positive(value)?.min(1e10)))
}
