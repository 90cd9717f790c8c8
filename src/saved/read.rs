//! Opening a saved file, and checking that it fits its model.

use std::path::Path;

use ndarray::{Ix1, Ix2};
use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::{Value, json};
use tuckov_solvers::lumping::Quotient;
use tuckov_solvers::{Distribution, StateSet};

use super::header::{Header, Record, groups, json, local_states};
use super::{npz, pieces, vector};
use crate::Error;
use crate::bounds::Window;
use crate::compile::digits::long_counters;
use crate::compile::{CompileOptions, Compiled};
use crate::lumping::{Counting, Symmetry};
use crate::network::{Expr, Network};

/// A saved file whose header has been read.
pub(crate) struct Saved<'p> {
    path: &'p Path,
    archive: npz::Reader,
    header: Header,
    /// The stored forms of its measures.
    forms: FxHashSet<String>,
}

impl<'p> Saved<'p> {
    pub fn open(path: &'p Path) -> Result<Self, Error> {
        let opened = npz::Reader::open(path).and_then(|mut archive| {
            let header = Header::read(&mut archive)?;
            let forms = header.measures.iter().map(|(_, expr)| json!(expr).to_string()).collect();
            Ok(Self { path, archive, header, forms })
        });
        opened.map_err(|cause| Error::Saved { path: path.to_owned(), cause })
    }

    fn fault(&self, cause: impl Into<String>) -> Error {
        Error::Saved { path: self.path.to_owned(), cause: cause.into() }
    }

    pub fn network(&mut self) -> Result<Network, Error> {
        json(&mut self.archive, "model").map_err(|cause| self.fault(cause))
    }

    /// The measures of the run that wrote the file.
    pub fn measures(&self) -> &[(String, Expr)] {
        &self.header.measures
    }

    pub fn path(&self) -> &Path {
        self.path
    }

    /// Fails unless the file is of the same chain.
    pub fn check_model(&mut self, network: &Network) -> Result<(), Error> {
        if dynamics(&self.network()?) != dynamics(network) {
            Err(self.fault("it belongs to another model, or to other values of its constants"))
        } else if self.window().is_some_and(|window| !window.fits(network)) {
            Err(self.fault("its bounds are not those of its model"))
        } else {
            Ok(())
        }
    }

    /// The bounds to which its model was cut.
    pub fn window(&self) -> Option<&Window> {
        self.header.bounds.as_ref()
    }

    /// A network and options that give the components of the file.
    pub fn arrange(&self, network: &Network) -> (Network, CompileOptions) {
        let mut arranged = network.clone();
        let groups = &self.header.components;
        let homes: FxHashMap<_, _> = groups
            .iter()
            .flat_map(|group| group.variables.iter().map(move |variable| (variable, &group.name)))
            .collect();
        for (index, variable) in network.variables().iter().enumerate() {
            let home = homes.get(&variable.name).map(|&name| name.clone());
            arranged.variable_mut(network.var(index)).component = home;
        }
        let order = groups.iter().map(|group| group.name.clone()).collect();
        let mut counters =
            if self.header.digits.is_empty() { Vec::new() } else { long_counters(network, &[]) };
        counters.retain(|counter| self.header.digits.contains(counter));
        (arranged, CompileOptions::new().partition(Vec::new()).order(order).in_digits(counters))
    }

    /// The vector, which must be one over these states.
    pub fn distribution(&mut self, states: &StateSet) -> Result<Distribution, Error> {
        vector::read(&mut self.archive, states).map_err(|cause| self.fault(cause))
    }

    /// The states of the vector if [`pieces`](Self::pieces) can read it. It must be one over
    /// `states`.
    pub fn support(&mut self, states: &StateSet) -> Result<Option<StateSet>, Error> {
        pieces::check(&mut self.archive, states).map_err(|cause| self.fault(cause))
    }

    /// Hands a full vector to `take`, piece by piece.
    pub fn pieces(&mut self, take: &mut dyn FnMut(&[f64])) -> Result<(), Error> {
        pieces::read(&mut self.archive, take).map(drop).map_err(|cause| self.fault(cause))
    }

    pub fn is_lumped(&self) -> bool {
        self.header.lumping.is_some()
    }

    pub fn lumped_for(&self) -> Option<&[String]> {
        self.header.lumped_for.as_deref()
    }

    /// Whether an expression is one of the measures that the file was saved with.
    pub fn has_measure(&self, expr: &Expr) -> bool {
        self.forms.contains(&json!(expr).to_string())
    }

    /// The counting of the file's families, if it has any.
    pub fn counting(&self, network: &Network) -> Result<Option<Counting>, Error> {
        let record = self.header.lumping.as_ref().filter(|record| !record.families.is_empty());
        let restore = |Record { families, kept }: &Record| {
            Symmetry::restore(network, families, kept)
                .ok_or_else(|| self.fault("its counted units are not those of its model"))
        };
        record.map(restore).transpose()
    }

    /// The chain that the vector belongs to, provided that `compiled` numbers the states as the
    /// file does.
    pub fn quotient(&mut self, compiled: &Compiled) -> Result<Quotient, Error> {
        let mut read = || {
            let (components, mut classes) = (compiled.components(), Vec::new());
            let (ours, theirs) = (groups(compiled), &self.header.components);
            let mut same =
                ours.iter().map(|it| &it.variables).eq(theirs.iter().map(|it| &it.variables));
            for (index, component) in components.iter().enumerate() {
                let member = format!("states_{index}");
                same =
                    same && local_states(component) == self.archive.array::<i64, Ix2>(&member)?;
                let member = format!("classes_{index}");
                classes.push(match self.archive.has(&member) {
                    true => self.archive.array::<u32, Ix1>(&member)?.to_vec(),
                    false => (0..component.size() as u32).collect(),
                });
            }
            let exact = self.header.lumped_for.is_none();
            let quotient = same.then(|| Quotient::restored(compiled.generator(), &classes, exact));
            quotient.flatten().ok_or("its states are not those of its model".into())
        };
        read().map_err(|cause: String| self.fault(cause))
    }
}

/// What determines the chain: not its measures, its grouping, or the lines of its file.
fn dynamics(network: &Network) -> Value {
    let mut dynamics = json!([network.variables(), network.events(), network.initial_condition()]);
    let mut open = vec![&mut dynamics];
    while let Some(value) = open.pop() {
        match value {
            Value::Array(items) => open.extend(items),
            Value::Object(fields) => {
                fields.retain(|key, _| key != "location" && key != "component");
                open.extend(fields.values_mut());
            }
            _ => {}
        }
    }
    dynamics
}
