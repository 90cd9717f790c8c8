//! Opening a saved file, and checking that it fits its model.

use std::path::Path;

use ndarray::{Ix1, Ix2};
use serde_json::Value;
use tuckov_solvers::lumping::Quotient;
use tuckov_solvers::{Distribution, StateSet};

use super::header::{Group, Header, Record, json, local_states};
use super::{npz, vector};
use crate::Error;
use crate::compile::{CompileOptions, Compiled};
use crate::lumping::{Counting, Symmetry};
use crate::network::{Expr, Network};

/// A saved file whose header has been read.
pub(crate) struct Saved<'p> {
    path: &'p Path,
    archive: npz::Reader,
    header: Header,
}

impl<'p> Saved<'p> {
    pub fn open(path: &'p Path) -> Result<Self, Error> {
        let opened = npz::Reader::open(path).and_then(|mut archive| {
            let header = Header::read(&mut archive)?;
            Ok(Self { path, archive, header })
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
        if dynamics(&self.network()?) == dynamics(network) {
            return Ok(());
        }
        Err(self.fault("it belongs to another model, or to other values of its constants"))
    }

    /// A network and options that give the components of the file.
    pub fn arrange(&self, network: &Network) -> (Network, CompileOptions) {
        let mut arranged = network.clone();
        let groups = &self.header.components;
        let homes: rustc_hash::FxHashMap<_, _> = groups
            .iter()
            .flat_map(|group| group.variables.iter().map(move |variable| (variable, &group.name)))
            .collect();
        for (index, variable) in network.variables().iter().enumerate() {
            let home = homes.get(&variable.name).map(|&name| name.clone());
            arranged.variable_mut(network.var(index)).component = home;
        }
        let order = groups.iter().map(|group| group.name.clone()).collect();
        (arranged, CompileOptions::new().partition(Vec::new()).order(order))
    }

    /// The vector, which must be one over these states.
    pub fn distribution(&mut self, states: &StateSet) -> Result<Distribution, Error> {
        vector::read(&mut self.archive, states).map_err(|cause| self.fault(cause))
    }

    pub fn is_lumped(&self) -> bool {
        self.header.lumping.is_some()
    }

    pub fn lumped_for(&self) -> Option<&[String]> {
        self.header.lumped_for.as_deref()
    }

    /// Whether an expression is one of the measures that the file was saved with.
    pub fn has_measure(&self, expr: &Expr) -> bool {
        let form = |expr| serde_json::to_value(expr).ok();
        let wanted = form(expr);
        self.header.measures.iter().any(|(_, saved)| form(saved) == wanted)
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
            let mut same = components.len() == self.header.components.len();
            for (index, (component, group)) in
                components.iter().zip(&self.header.components).enumerate()
            {
                same &= Group::of(component, compiled).variables == group.variables
                    && local_states(component)
                        == self.archive.array::<i64, Ix2>(&format!("states_{index}"))?;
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
    let parts = (network.variables(), network.events(), network.initial_condition());
    let mut dynamics = serde_json::to_value(parts).expect("a network has a JSON form");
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
