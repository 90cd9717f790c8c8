//! What a saved file says about its vector.

use ndarray::{Array2, Ix1};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::npz::Reader;
use crate::bounds::Window;
use crate::compile::digits::Counter;
use crate::compile::{Compiled, Component};
use crate::lumping::Family;
use crate::network::Expr;

pub(super) const FORMAT: &str = "tuckov";
pub(super) const VERSION: u64 = 1;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Header {
    pub format: String,
    pub version: u64,
    pub program: String,
    /// How the run ended, or `checkpoint`.
    pub status: String,
    pub components: Vec<Group>,
    pub measures: Vec<(String, Expr)>,
    /// The measures that an ordinary lumping preserves; `None` if every measure can be answered.
    pub lumped_for: Option<Vec<String>>,
    pub lumping: Option<Record>,
    /// The bounds to which the model was cut.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bounds: Option<Window>,
    /// The variables that are held as digits.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub digits: Vec<Counter>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Group {
    pub name: String,
    pub variables: Vec<String>,
}

/// How the chain was lumped.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Record {
    /// The units that were counted.
    pub families: Vec<Family>,
    /// The events that keep their names in the counted model.
    pub kept: Vec<String>,
}

impl Header {
    pub fn read(archive: &mut Reader) -> Result<Self, String> {
        let header: Value =
            if archive.has("header") { json(archive, "header")? } else { Value::Null };
        if header["format"] != FORMAT {
            return Err("it is not a file written by --save".into());
        }
        if header["version"] != VERSION {
            let found = &header["version"];
            return Err(format!("it has format version {found}, and this Tuckov reads {VERSION}"));
        }
        serde_json::from_value(header).map_err(|error| format!("`header` is damaged ({error})"))
    }
}

pub(super) fn groups(compiled: &Compiled) -> Vec<Group> {
    let all = compiled.network().variables();
    let group = |component: &Component| Group {
        name: component.name().into(),
        variables: component.variables().iter().map(|var| all[var.index()].name.clone()).collect(),
    };
    compiled.components().iter().map(group).collect()
}

pub(super) fn json<T: DeserializeOwned>(archive: &mut Reader, name: &str) -> Result<T, String> {
    let (bytes, _) = archive.array::<u8, Ix1>(name)?.into_raw_vec_and_offset();
    serde_json::from_slice(&bytes).map_err(|error| format!("`{name}` is damaged ({error})"))
}

/// A row per local state, and a column per variable.
pub(super) fn local_states(component: &Component) -> Array2<i64> {
    let shape = (component.size(), component.variables().len());
    Array2::from_shape_fn(shape, |(state, variable)| component.values(state)[variable])
}
