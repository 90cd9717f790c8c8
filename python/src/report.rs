//! A report in its four forms.

use std::sync::Arc;

use pyo3::prelude::*;
use tuckov::Error;

use crate::errors::raised;
use crate::worker::run;

#[pyclass(frozen, module = "tuckov._native")]
pub struct Report {
    report: Arc<tuckov::Report>,
    #[pyo3(get)]
    json: String,
    /// Why its distribution could not be saved.
    #[pyo3(get)]
    unsaved: Option<String>,
}

impl Report {
    pub fn of(outcome: Result<tuckov::Report, Error>) -> PyResult<Self> {
        let (report, unsaved) = match outcome {
            Ok(report) => (report, None),
            Err(Error::Unsaved { report, cause }) => (*report, Some(cause.to_string())),
            Err(error) => return Err(raised(error)),
        };
        Ok(Self { json: report.to_json(), report: report.into(), unsaved })
    }

    fn render(&self, py: Python, form: fn(&tuckov::Report) -> String) -> PyResult<String> {
        let report = self.report.clone();
        run(py, move || Ok(form(&report)))
    }
}

#[pymethods]
impl Report {
    #[getter]
    fn text(&self, py: Python) -> PyResult<String> {
        self.render(py, tuckov::Report::to_string)
    }

    #[getter]
    fn csv(&self, py: Python) -> PyResult<String> {
        self.render(py, tuckov::Report::to_csv)
    }

    #[getter]
    fn html(&self, py: Python) -> PyResult<String> {
        self.render(py, tuckov::Report::to_html)
    }
}
