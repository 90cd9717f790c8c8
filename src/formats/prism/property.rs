//! Property files: those of PRISM, and JANI models.

use std::path::Path;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::meaning::Meanings;
use super::query::Property;
use super::statements::{Statement, Statements};
use crate::Error;
use crate::formats::decode::normalize;
use crate::formats::definitions::{Definition, Definitions, Uses, collect};
use crate::formats::error::{Fault, Parsed, bail, with_warnings};
use crate::formats::measure::Measures;
use crate::formats::resolve::Names;
use crate::formats::syntax::Span;
use crate::formats::{ReadError, ReadOptions, jani, listing, load};
use crate::logic::Formula;
use crate::network::Network;

/// A file of properties, before it is applied to a model. A JANI model is its own such file.
///
/// ```
/// use tuckov::formats::{PropertyFile, Query, ReadOptions, read_str};
///
/// let model = "ctmc const double mu; module m up : bool init true; [] up -> mu : (up'=false); endmodule";
/// let file = PropertyFile::parse(r#"const double T; "fails": P=? [ F<=T !up ]"#, "fails.csl")?;
/// let options = ReadOptions::new().constant("mu", 0.01).constant("T", 24);
/// let network = read_str(model, "unit.sm", &file.model_options(&options))?;
/// let properties = file.resolve(&network, &options)?;
/// assert!(matches!(&properties[0].query, Query::Until { time, .. } if time.upper == 24.0));
/// # Ok::<(), tuckov::formats::ReadError>(())
/// ```
#[derive(Clone, Debug)]
pub struct PropertyFile {
    sources: Vec<Source>,
    /// Those of the first text, if that is a JANI model.
    jani: Option<jani::Properties>,
    statements: Statements,
    warnings: Arc<[String]>,
}

#[derive(Clone, Debug)]
struct Source {
    file: String,
    text: String,
    /// The offset of its start, as if the texts followed each other.
    start: usize,
    /// The number of its properties.
    count: usize,
}

impl PropertyFile {
    /// Reads a file in any common encoding.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        Self::parse(&load(path.as_ref())?, &path.as_ref().display().to_string())
    }

    /// Reads a text; `file` names it in errors. It fails unless some property can be read.
    pub fn parse(text: &str, file: &str) -> Result<Self, ReadError> {
        Self::parse_all(&[(text, file)])
    }

    /// Reads one or more texts that share their names, each with what names it in errors.
    #[doc(hidden)]
    pub fn parse_all(texts: &[(&str, &str)]) -> Result<Self, ReadError> {
        let mut all = Self {
            sources: Vec::new(),
            jani: None,
            statements: Statements::default(),
            warnings: [].into(),
        };
        let (mut warnings, mut start) = (Vec::new(), 0);
        for &(text, file) in texts {
            let mut text = normalize(text).into_owned();
            if start == 0 && jani::is_meant(&text) {
                all.jani = Some(jani::Properties::parse(&std::mem::take(&mut text), file)?);
            }
            // Warnings and faults are placed within the one text.
            let (read, raised) = with_warnings(Some(file), &text, || {
                Statements::default().read(Span::new(&text, 0))
            });
            read.map_err(|fault| fault.locate(Some(file), &text))?;
            warnings.extend(raised);
            let before = all.statements.properties.len();
            let _ = with_warnings(None, "", || all.statements.read(Span::new(&text, start)));
            let (count, length) = (all.statements.properties.len() - before, text.len());
            all.sources.push(Source { file: file.to_owned(), text, start, count });
            start += length + 1;
        }
        all.refuse_repeated_names();
        let properties = &all.statements.properties;
        if all.jani.is_none() && properties.iter().all(|it| it.node.is_err()) {
            let first = properties.first().and_then(|it| it.node.clone().err());
            return Err(
                all.located(first.unwrap_or(Fault::new(start - 1, "the file holds no property")))
            );
        }
        Ok(Self { warnings: warnings.into(), ..all })
    }

    fn refuse_repeated_names(&mut self) {
        let mut counts = FxHashMap::default();
        for Statement { name, is_named, at, node } in
            self.statements.properties.iter_mut().filter(|it| it.is_named)
        {
            let count = *counts.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1);
            if count > 1 {
                *node = Err(Fault::new(*at, format!("two properties are called \"{name}\"")));
                (*name, *is_named) = (format!("{name} ({count})"), false);
            }
        }
    }

    fn located(&self, fault: Fault) -> ReadError {
        let source = self.sources.iter().rfind(|it| Some(it.start) <= fault.at());
        let Source { file, text, start, .. } = source.unwrap_or(&self.sources[0]);
        let placed = fault.at().map(|at| Fault::new(at - start, fault.message()));
        placed.unwrap_or(fault).locate(Some(file), text)
    }

    /// Whether a constant is this file's, and so not the model's.
    pub fn declares(&self, constant: &str) -> bool {
        self.statements.definitions.iter().any(|it| it.name == constant)
            || self.jani.as_ref().is_some_and(|jani| jani.declares(constant))
    }

    /// The options without this file's constants, for reading the model.
    pub fn model_options(&self, options: &ReadOptions) -> ReadOptions {
        let mut options = options.clone();
        options.constants.retain(|(name, _)| !self.declares(name));
        options.with_own_properties = self.jani.is_some();
        options
    }

    /// The properties in terms of a model. Of the options, only this file's constants count.
    ///
    /// It fails at the first property that cannot be read.
    pub fn resolve(
        &self,
        model: &Network,
        options: &ReadOptions,
    ) -> Result<Vec<Property>, ReadError> {
        let properties = self.resolve_each(model, options)?;
        match properties.iter().find_map(|it| it.query.formula().err()) {
            Some(error) => Err(error.clone()),
            None => Ok(properties),
        }
    }

    /// As [`resolve`](Self::resolve), but a property that cannot be read is
    /// [`Query::Unreadable`](super::query::Query::Unreadable).
    pub fn resolve_each(
        &self,
        model: &Network,
        options: &ReadOptions,
    ) -> Result<Vec<Property>, ReadError> {
        let formulas =
            self.formulas(model.clone(), options.clone()).map_err(|it| self.located(it))?;
        let property = |(statement, formula): (&Statement, Parsed<Formula>)| Property {
            warnings: self.warnings.clone(),
            ..Property::new(&statement.name, formula.map_err(|fault| self.located(fault)))
        };
        let mut all = self.jani.as_ref().map_or(Ok(Vec::new()), |it| it.resolve(model, options))?;
        all.extend(self.statements.properties.iter().zip(formulas).map(property));
        Ok(all)
    }

    /// As [`resolve_each`](Self::resolve_each), for the properties that `select` picks by name or
    /// by number from 1. With `keeps_added`, those of the texts after the first are taken too.
    #[doc(hidden)]
    pub fn resolve_selected(
        &self,
        model: &Network,
        options: &ReadOptions,
        select: &[String],
        keeps_added: bool,
    ) -> Result<Vec<Property>, Error> {
        let mut all = self.resolve_each(model, options)?;
        if select.is_empty() {
            return Ok(all);
        }
        let added: usize = self.sources.iter().skip(1).map(|source| source.count).sum();
        let added = all.split_off(all.len() - if keeps_added { added } else { 0 });
        let named = |name: &str| all.iter().chain(&added).find(|it| it.name == name);
        // The text of a property, which is its name if it has no other, may have commas of its own.
        let names =
            select.iter().flat_map(|list| list.split(|c| c == ',' && named(list).is_none()));
        let find = |name: &str| {
            let numbered = || all.get(name.parse::<usize>().ok()?.checked_sub(1)?);
            named(name).or_else(numbered).cloned().ok_or_else(|| {
                let known = listing(all.iter().map(|it| it.name.as_str()));
                Error::usage(format!("no property is called `{name}`; there are {known}"))
            })
        };
        names.map(|name| find(name.trim())).chain(added.iter().cloned().map(Ok)).collect()
    }

    /// The file's definitions are added to a copy of the model, in which the names are looked up.
    fn formulas(
        &self,
        mut model: Network,
        mut options: ReadOptions,
    ) -> Parsed<Vec<Parsed<Formula>>> {
        let Statements { labels, properties, .. } = &self.statements;
        let (definitions, open) = self.definitions(&options);
        let mut names = Names::default();
        let variables =
            model.variables().iter().zip(0..).map(|(v, i)| (&v.name, model.var(i).into()));
        let named = model.parameters().iter().chain(model.formulas()).map(|(n, e)| (n, e.clone()));
        variables.chain(named).try_for_each(|(name, value)| names.declare(name, value, 0))?;
        let structure: FxHashSet<_> = definitions.iter().map(|it| it.name.as_str()).collect();
        options.constants.retain(|(name, _)| structure.contains(&**name));
        let uses = Uses { structure, ..Uses::default() };
        Definitions::new(&definitions, &options)?.declare(uses, &mut names, &mut model)?;

        let (model, mut named) = (Measures::new(&model), FxHashMap::default());
        for Statement { name, at, node, .. } in labels {
            if model.has_label(name) || named.insert(name.as_str(), node).is_some() {
                bail!(*at, "two labels are called \"{name}\"");
            }
        }
        // A property may have the name of a label, which then goes on to mean the label.
        let is_known = |it: &Statement| it.is_named && !named.contains_key(&*it.name);
        let known: Vec<bool> = properties.iter().map(is_known).collect();
        named.extend(
            properties.iter().zip(&known).filter(|it| *it.1).map(|(it, _)| (&*it.name, &it.node)),
        );
        let meanings = Meanings::new(model, named, open);
        labels.iter().for_each(|label| _ = meanings.named(&label.name, label.at));
        let formula = |(it, is_known): (&Statement, bool)| {
            let named = is_known.then(|| meanings.named(&it.name, it.at)).flatten();
            named.unwrap_or_else(|| meanings.formula(it.node.as_ref().map_err(Fault::clone)?))
        };
        Ok(properties.iter().zip(known).map(formula).collect())
    }

    /// The definitions that are used and have a value, and the faults of those that have none. As in
    /// PRISM, an open constant matters only to the properties that use it.
    fn definitions(&self, options: &ReadOptions) -> (Vec<Definition>, FxHashMap<&str, Fault>) {
        let Statements { definitions, labels, properties } = &self.statements;
        let is_given = |it: &Definition| options.constants.iter().any(|(name, _)| *name == it.name);
        let (mut used, mut users) = (FxHashSet::default(), FxHashMap::<_, Vec<_>>::default());
        collect(&mut used, labels.iter().chain(properties).flat_map(|it| &it.node));
        for definition in definitions.iter().filter(|it| !is_given(it)) {
            let mut add = |name| users.entry(name).or_default().push(definition.name.as_str());
            definition.value.iter().for_each(|value| value.names(&mut add));
        }
        let is_used = |it: &&Definition| {
            it.value.is_some() || used.contains(&*it.name) || users.contains_key(&*it.name)
        };
        let lacking =
            || definitions.iter().filter(is_used).filter(|it| it.value.is_none() && !is_given(it));
        let fault =
            Definitions::new(&Vec::from_iter(lacking().cloned()), &ReadOptions::new()).err();
        let (mut open, mut pending) =
            (FxHashMap::default(), Vec::from_iter(lacking().map(|it| &*it.name)));
        while let Some((name, fault)) = pending.pop().zip(fault.clone()) {
            if open.insert(name, fault).is_none() {
                pending.extend(users.get(name).into_iter().flatten());
            }
        }
        let kept = definitions.iter().filter(is_used).filter(|it| !open.contains_key(&*it.name));
        (kept.cloned().collect(), open)
    }
}
