//! Writing a saved file.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;

use ndarray::{Array2, ArrayView1};
use tuckov_solvers::lumping::Quotient;
use tuckov_solvers::team::Pieces;
use tuckov_solvers::{Distribution, StateSet};

use super::header::{FORMAT, Header, Record, VERSION, groups, local_states};
use super::{npz, pieces, vector};
use crate::bounds::Window;
use crate::compile::Compiled;
use crate::lumping::Counting;
use crate::network::{Expr, Network};
use crate::{Error, files};

/// All of a saved file but the vector, ready to be written any number of times.
pub(crate) struct Template {
    header: Header,
    model: Vec<u8>,
    local_states: Vec<Array2<i64>>,
    /// The class of each local state, for the components that were lumped.
    classes: Vec<(usize, Vec<u32>)>,
}

fn stored(network: &Network) -> Vec<u8> {
    serde_json::to_vec(network).expect("a network has a JSON form")
}

impl Template {
    /// `lumped_for` names the measures that the lumping preserves, unless it can be undone.
    pub fn new(
        compiled: &Compiled,
        measures: &[(String, Expr)],
        counting: Option<&Counting>,
        quotient: Option<&Quotient>,
        lumped_for: Option<Vec<String>>,
    ) -> Self {
        let source = counting.map_or(compiled.source(), |counting| counting.source());
        let classes = quotient.iter().flat_map(|quotient| {
            let sizes = quotient.generator().sizes().iter().enumerate();
            let shrunk = sizes.filter(|&(mode, &size)| size < quotient.classes(mode).len());
            shrunk.map(|(mode, _)| (mode, quotient.classes(mode).to_vec()))
        });
        let counted =
            |it: &Counting| Record { families: it.families().to_vec(), kept: it.kept().to_vec() };
        let lumping = counting.map(counted).or(quotient.map(|_| Record::default()));
        Self {
            header: Header {
                format: FORMAT.into(),
                version: VERSION,
                program: concat!("tuckov ", env!("CARGO_PKG_VERSION")).into(),
                status: String::new(),
                components: groups(compiled),
                measures: measures.to_vec(),
                lumped_for: lumped_for.filter(|_| lumping.is_some()),
                lumping,
                bounds: None,
                digits: compiled.digits().iter().map(|it| it.counter).collect(),
            },
            model: stored(source),
            local_states: compiled.components().iter().map(local_states).collect(),
            classes: classes.collect(),
        }
    }

    /// For a vector on the states of `whole` that lie within a window.
    pub fn within(mut self, whole: &Network, window: &Window) -> Self {
        self.header.bounds = Some(window.clone());
        Self { model: stored(whole), ..self }
    }

    pub fn save(&self, path: &Path, vector: &Distribution, status: &str) -> Result<(), Error> {
        self.save_with(path, status, |archive| vector::write(archive, vector))
    }

    /// Saves a full vector over these states that comes in pieces.
    pub fn save_pieces(
        &self,
        path: &Path,
        states: &StateSet,
        vector: Pieces,
        status: &str,
    ) -> Result<(), Error> {
        self.save_with(path, status, |archive| pieces::write(archive, states, vector))
    }

    fn save_with(
        &self,
        path: &Path,
        status: &str,
        add_vector: impl FnOnce(&mut npz::Writer<&mut BufWriter<&File>>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let header = Header { status: status.into(), ..self.header.clone() };
        files::write_seeking(path, |file| {
            let mut archive = npz::Writer::new(file);
            archive.add("header", ArrayView1::from(&serde_json::to_vec(&header)?))?;
            archive.add("model", ArrayView1::from(&self.model))?;
            for (component, states) in self.local_states.iter().enumerate() {
                archive.add(&format!("states_{component}"), states.view())?;
            }
            for (component, classes) in &self.classes {
                archive.add(&format!("classes_{component}"), ArrayView1::from(classes))?;
            }
            add_vector(&mut archive)?;
            archive.finish()
        })
    }
}
