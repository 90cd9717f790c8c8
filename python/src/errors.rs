//! The library's errors as Python's exceptions.

use pyo3::exceptions::{PyMemoryError, PyZeroDivisionError};
use pyo3::{PyErr, import_exception};
use tuckov::Error;
use tuckov::formats::ExportError;

import_exception!(tuckov._errors, InputError);
import_exception!(tuckov._errors, InternalError);
import_exception!(tuckov._errors, NotConverged);
import_exception!(tuckov._errors, WriteError);

/// Bad input that has no place in a file.
pub fn input(cause: impl ToString) -> PyErr {
    InputError::new_err(cause.to_string())
}

pub fn raised(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    let (file, line, column) = match &error {
        Error::Read(error) => (error.file().map(String::from), error.line(), error.column()),
        Error::Model { file, cause } => {
            let at = cause.location();
            (Some(file.clone()), at.map(|it| it.line), at.map(|it| it.column))
        }
        Error::Saved { path, .. } => (Some(path.display().to_string()), None, None),
        Error::Write { source, .. } => {
            return match source.get_ref().and_then(|it| it.downcast_ref::<ExportError>()) {
                Some(refusal) => input(refusal),
                None => WriteError::new_err(error.to_string()),
            };
        }
        Error::Unfinished(_) => return NotConverged::new_err(error.to_string()),
        _ => (None, None, None),
    };
    InputError::new_err((error.to_string(), file, line, column))
}

pub fn raised_by_htd(error: tuckov_htd::Error) -> PyErr {
    use tuckov_htd::Error::*;
    match error {
        Singular => PyZeroDivisionError::new_err(error.to_string()),
        NoConvergence { .. } => NotConverged::new_err(error.to_string()),
        TooLarge { .. } => PyMemoryError::new_err(error.to_string()),
        _ => input(error),
    }
}
