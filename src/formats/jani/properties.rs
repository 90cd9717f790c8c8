//! The properties that a JANI file holds beside its model.

use rustc_hash::FxHashSet;

use super::constants::Uses;
use super::fleeting::Watch;
use super::formulas::Reader;
use super::json::{Document, Json};
use super::model::Model;
use crate::formats::error::{Fault, Parsed, bail, with_warnings};
use crate::formats::{Property, ReadError, ReadOptions};
use crate::logic::Formula;
use crate::network::Network;

/// The properties of a JANI file, before its constants have values.
#[derive(Clone, Debug)]
pub(in crate::formats) struct Properties {
    file: String,
    text: String,
    /// Each constant, and whether the model is the same whatever its value.
    constants: Vec<(String, bool)>,
}

impl Properties {
    pub fn parse(text: &str, file: &str) -> Result<Self, ReadError> {
        let constants = || {
            let document = Document::parse(text)?;
            let model = document.root();
            if model.list("properties")?.is_empty() {
                bail!(0, "the file holds no property; give a property file, or a property with -p");
            }
            // The conditions of a Markov automaton's properties may become part of its model.
            let (uses, is_ctmc) = (Uses::new(model)?, model.need("type")?.text()? == "ctmc");
            let constant = |name: &str| (name.to_owned(), is_ctmc && !uses.has(name));
            model.list("constants")?.into_iter().map(|it| it.name().map(constant)).collect()
        };
        let constants = constants().map_err(|fault: Fault| fault.locate(Some(file), text))?;
        Ok(Self { file: file.to_owned(), text: text.to_owned(), constants })
    }

    /// Whether only the properties use this constant.
    pub fn declares(&self, constant: &str) -> bool {
        self.constants.iter().any(|(name, is_own)| name == constant && *is_own)
    }

    /// The properties in terms of the `network` that was read from the same file.
    pub fn resolve(
        &self,
        network: &Network,
        options: &ReadOptions,
    ) -> Result<Vec<Property>, ReadError> {
        let Self { file, text, constants } = self;
        let located = |fault: Fault| fault.locate(Some(file), text);
        let mut options = options.clone();
        options.constants.retain(|given| constants.iter().any(|known| known.0 == given.0));
        let document = Document::parse(text).map_err(located)?;
        // The model has given its warnings already.
        let (model, _) =
            with_warnings(None, "", || Model::new(document.root(), text, "", &options));
        let mut model = model.map_err(located)?;
        let read = || formulas(document.root(), &mut model, Some(network));
        let (formulas, warnings) = with_warnings(Some(file), text, read);
        let formulas = formulas.map_err(located)?;
        let names = |network: &Network| {
            Vec::from_iter(network.variables().iter().map(|it| it.name.clone()))
        };
        if names(network) != names(&model.network) {
            let cause = "its properties need its own model, read with `model_options`";
            return Err(located(Fault::unplaced(cause)));
        }
        let warnings = warnings.into();
        let property = |(name, formula): (String, Parsed<Formula>)| Property {
            warnings: Clone::clone(&warnings),
            ..Property::new(name, formula.map_err(located))
        };
        Ok(formulas.into_iter().map(property).collect())
    }
}

/// The name and the formula of each property. A Markov automaton gets the variables that they need.
/// The `analysed` network may start in another state than the file's.
pub(super) fn formulas<'a>(
    json: Json<'a>,
    model: &mut Model<'a>,
    analysed: Option<&Network>,
) -> Parsed<Vec<(String, Parsed<Formula>)>> {
    let reader = Reader::new(model, analysed.unwrap_or(&model.network));
    let (mut found, mut names) = (Vec::new(), FxHashSet::default());
    for property in json.list("properties")? {
        let name = property.object("a property", "name expression")?.name()?;
        if !names.insert(name) {
            bail!(property.at(), "two properties are called `{name}`");
        }
        found.push((
            name,
            property.at(),
            property.need("expression").and_then(|it| reader.property(it)),
        ));
    }
    let mut watch = model.has_immediates().then(|| Watch::new(&mut model.network));
    let watched = |(name, at, formula): (&str, usize, Parsed<Formula>)| {
        let cause = "this property depends on states in which no time passes; of those, only an \
                     outermost probability from time 0 on, or a time to a goal, can take account";
        let formula = formula.and_then(|formula| match &mut watch {
            Some(watch) => watch.formula(&formula).ok_or_else(|| Fault::new(at, cause)),
            None => Ok(formula),
        });
        (name.to_owned(), formula)
    };
    Ok(found.into_iter().map(watched).collect())
}
