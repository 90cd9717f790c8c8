//! Saved distributions: one versioned NumPy archive with the vector and its model.
//!
//! `docs/saved-files.md` describes the format.

mod lumping;
mod npz;
mod vector;

use std::io::{self, Seek, Write};
use std::path::Path;

use ndarray::{Array2, ArrayView1, Ix1};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tuckov_solvers::{Distribution, StateSet};

pub(crate) use self::lumping::Lumped;
use self::lumping::Record;
use crate::compile::{CompileOptions, Compiled, Component};
use crate::network::{Expr, Network};
use crate::{Error, files};

const FORMAT: &str = "tuckov";
const VERSION: u64 = 1;

#[derive(Serialize, Deserialize)]
struct Header {
    format: String,
    version: u64,
    program: String,
    /// How the run ended, or `checkpoint`.
    status: String,
    components: Vec<Group>,
    measures: Vec<(String, Expr)>,
    /// The measures that an ordinary lumping preserves; `None` if every measure can be answered.
    lumped_for: Option<Vec<String>>,
    lumping: Option<Record>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Group {
    name: String,
    variables: Vec<String>,
}

/// All of a saved file but the vector, ready to be written any number of times.
pub(crate) struct Template {
    groups: Vec<Group>,
    measures: Vec<(String, Expr)>,
    model: Vec<u8>,
    local_states: Vec<Array2<i64>>,
    lumped_for: Option<Vec<String>>,
    lumping: Option<Record>,
    /// The class of each local state, for the components that were lumped.
    classes: Vec<(usize, Vec<u32>)>,
}

impl Template {
    pub fn new(compiled: &Compiled, measures: &[(String, Expr)], lumped: Lumped) -> Self {
        let network = compiled.network();
        let source = lumped.counting.map_or(compiled.source(), |counting| counting.source());
        let classes = lumped.quotient.iter().flat_map(|quotient| {
            let sizes = quotient.generator().sizes().iter().enumerate();
            let shrunk = sizes.filter(|&(mode, &size)| size < quotient.classes(mode).len());
            shrunk.map(|(mode, _)| (mode, quotient.classes(mode).to_vec()))
        });
        let lumping = lumped.record();
        let group = |component: &Component| Group {
            name: component.name().into(),
            variables: names(network, component),
        };
        Self {
            groups: compiled.components().iter().map(group).collect(),
            measures: measures.to_vec(),
            model: serde_json::to_vec(source).expect("a network has a JSON form"),
            local_states: compiled.components().iter().map(local_states).collect(),
            classes: classes.collect(),
            lumped_for: lumped.lumped_for.filter(|_| lumping.is_some()),
            lumping,
        }
    }

    pub fn save(
        &self,
        path: &Path,
        distribution: &Distribution,
        status: &str,
    ) -> Result<(), Error> {
        files::write_seeking(path, |file| self.write(file, distribution, status))
    }

    fn write(
        &self,
        file: impl Write + Seek,
        vector: &Distribution,
        status: &str,
    ) -> io::Result<()> {
        let header = Header {
            format: FORMAT.into(),
            version: VERSION,
            program: concat!("tuckov ", env!("CARGO_PKG_VERSION")).into(),
            status: status.into(),
            components: self.groups.clone(),
            measures: self.measures.clone(),
            lumped_for: self.lumped_for.clone(),
            lumping: self.lumping.clone(),
        };
        let mut archive = npz::Writer::new(file);
        archive.add("header", ArrayView1::from(&serde_json::to_vec(&header)?))?;
        archive.add("model", ArrayView1::from(&self.model))?;
        for (component, states) in self.local_states.iter().enumerate() {
            archive.add(&format!("states_{component}"), states.view())?;
        }
        for (component, classes) in &self.classes {
            archive.add(&format!("classes_{component}"), ArrayView1::from(classes))?;
        }
        vector::write(&mut archive, vector)?;
        archive.finish()
    }
}

/// A saved file whose header has been read.
pub(crate) struct Saved<'p> {
    path: &'p Path,
    archive: npz::Reader,
    header: Header,
}

impl<'p> Saved<'p> {
    pub fn open(path: &'p Path) -> Result<Self, Error> {
        let opened = npz::Reader::open(path).and_then(|mut archive| {
            let header = read_header(&mut archive)?;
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
}

fn read_header(archive: &mut npz::Reader) -> Result<Header, String> {
    let header: Value = if archive.has("header") { json(archive, "header")? } else { Value::Null };
    if header["format"] != FORMAT {
        return Err("it is not a file written by --save".into());
    }
    if header["version"] != VERSION {
        let version = &header["version"];
        return Err(format!("it has format version {version}, and this Tuckov reads {VERSION}"));
    }
    serde_json::from_value(header).map_err(|error| format!("`header` is damaged ({error})"))
}

fn json<T: DeserializeOwned>(archive: &mut npz::Reader, name: &str) -> Result<T, String> {
    let (bytes, _) = archive.array::<u8, Ix1>(name)?.into_raw_vec_and_offset();
    serde_json::from_slice(&bytes).map_err(|error| format!("`{name}` is damaged ({error})"))
}

fn names(network: &Network, component: &Component) -> Vec<String> {
    component.variables().iter().map(|var| network.variables()[var.index()].name.clone()).collect()
}

/// A row per local state, and a column per variable.
fn local_states(component: &Component) -> Array2<i64> {
    let shape = (component.size(), component.variables().len());
    Array2::from_shape_fn(shape, |(state, variable)| component.values(state)[variable])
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
