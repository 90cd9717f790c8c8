//! A compiled model, as the questions see it.

use std::sync::Arc;

use tuckov_solvers::{
    ErrorKind, Estimate, Method, Monitor, Settings, StateFunction, StateSet, Vectors,
};

use super::bounded::Cut;
use super::lumping::Lumping;
use crate::Error;
use crate::bounds::Span;
use crate::compile::{CompileError, Compiled};
use crate::network::Expr;
use crate::report::Measure;

/// What an analysis will ask of the model besides its measures, over the model's own network.
#[derive(Clone, Default)]
pub(crate) struct Declared {
    /// Conditions that will become sets.
    pub conditions: Vec<Expr>,
    /// Expressions that will become functions.
    pub rewards: Vec<Expr>,
    /// The constants and transitions to differentiate by.
    pub rates: Vec<String>,
    /// Whether single states or steps matter, so that like units cannot be counted.
    pub states: bool,
    /// Whether the components matter, as they do for an export.
    pub components: bool,
    /// Whether every Kronecker term must be listed.
    pub terms: bool,
    /// The names of the answers that are probabilities. By default, the measures that are conditions.
    pub probabilities: Option<Vec<String>>,
    /// The parts of the chain's course that the answers depend on; none if nothing is solved.
    pub spans: Vec<Span>,
    /// Whether unlikely states matter too, so that a finite model is never cut.
    pub is_whole: bool,
}

impl Declared {
    /// For a question about one span that needs nothing but its measures.
    pub fn over(span: Span) -> Self {
        Self { spans: vec![span], ..Self::default() }
    }

    /// Whether the request can do without a list of all Kronecker terms.
    pub fn allows_graphs(&self, settings: &Settings) -> bool {
        !(self.terms || self.components || self.states || settings.certify)
            && self.rates.is_empty()
            && settings.vectors != Vectors::Full
            && matches!(settings.method, Method::Auto | Method::Sweep)
    }
}

/// A compiled model with all that a solver takes.
pub(crate) struct Chain {
    /// With counts in place of the variables of interchangeable units.
    pub compiled: Compiled,
    pub lumping: Lumping,
    pub cut: Option<Arc<Cut>>,
    pub measures: Vec<(String, Expr)>,
    pub declared: Declared,
    pub settings: Settings,
    pub monitor: Monitor,
}

impl Chain {
    /// Each measure as a function of the state.
    pub fn functions(&self) -> Result<Vec<StateFunction>, Error> {
        let mut exprs: Vec<Expr> = self.measures.iter().map(|it| it.1.clone()).collect();
        if let Some(counting) = &self.lumping.counting {
            let means = counting
                .translate_all(&exprs, &self.monitor)
                .map_err(Error::Unfinished)?
                .into_iter();
            exprs = means.map(|mean| mean.map_or(f64::NAN.into(), |it| it.expr)).collect();
        }
        let functions = self.compiled.functions(&exprs, &self.monitor);
        functions.map_err(|(position, cause)| measure_error(&self.measures[position].0, cause))
    }

    /// A measure or a declared reward in terms of the network that was compiled.
    pub fn translated(&self, expr: &Expr) -> Expr {
        self.lumping.translate(expr).map_or(f64::NAN.into(), |(expr, _)| expr)
    }

    /// A measure or a declared reward as a function of the state. `name` is for errors.
    pub fn function(&self, name: &str, expr: &Expr) -> Result<StateFunction, Error> {
        let function = self.compiled.function_within(&self.translated(expr), &self.monitor);
        function.map_err(|cause| measure_error(name, cause))
    }

    /// The states that meet a declared condition. `name` is for errors.
    pub fn set(&self, name: &str, condition: &Expr) -> Result<StateSet, Error> {
        let set = |expr: &Expr| {
            self.compiled
                .set_within(expr, &self.monitor)
                .map_err(|cause| measure_error(name, cause))
        };
        match self.lumping.translate(&condition.differs(0)) {
            Some((expr, false)) => set(&expr),
            Some((share, true)) if set(&(share.gt(0) & share.lt(1.0 - 1e-9)))?.is_empty() => {
                set(&share)
            }
            _ => Err(Error::Measure {
                name: name.to_owned(),
                cause: "it tells counted units apart; use --lump off".into(),
            }),
        }
    }

    /// The names of the components, in the order of the modes.
    pub fn component_names(&self) -> Vec<&str> {
        self.compiled.components().iter().map(|component| component.name()).collect()
    }

    /// The measures with one value each.
    pub fn named(&self, estimates: &[Estimate], error_kind: ErrorKind) -> Vec<Measure> {
        let pairs = self.measures.iter().zip(estimates);
        pairs
            .map(|((name, _), &it)| Measure { error_kind, ..Measure::new(name, vec![it]) })
            .collect()
    }
}

/// A fault of an expression, or the limit that stopped its compilation.
pub(crate) fn measure_error(name: &str, cause: CompileError) -> Error {
    match cause.status() {
        Some(status) => Error::Unfinished(status),
        None => Error::Measure { name: name.to_owned(), cause: cause.to_string() },
    }
}

/// A fault of the model in `file`, or the limit that stopped its compilation.
pub(crate) fn model_error(file: &str, cause: CompileError) -> Error {
    cause.status().map_or_else(|| Error::Model { file: file.to_owned(), cause }, Error::Unfinished)
}
