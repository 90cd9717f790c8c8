//! PRISM property files.

use std::path::Path;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::query::Query;
use super::{csl, parse};
use crate::formats::decode::normalize;
use crate::formats::definitions::{Definition, Definitions, Uses};
use crate::formats::error::{Parsed, bail, with_warnings};
use crate::formats::measure::Measures;
use crate::formats::resolve::Names;
use crate::formats::syntax::{Dialect, Node, Span, Token, Tokens};
use crate::formats::{ReadError, ReadOptions, load};
use crate::network::Network;

/// A file of properties, before it is applied to a model.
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
    file: String,
    text: String,
    /// The names of its constants and formulas.
    declared: FxHashSet<String>,
}

/// A question about the chain from its initial state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Property {
    /// Its name in the file, or else its text.
    pub name: String,
    /// What it asks for.
    pub query: Query,
    /// Those of its file.
    pub(crate) warnings: Arc<[String]>,
}

impl PropertyFile {
    /// Reads a file in any common encoding.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ReadError> {
        Self::parse(&load(path.as_ref())?, &path.as_ref().display().to_string())
    }

    /// Reads a text; `file` names it in errors.
    pub fn parse(text: &str, file: &str) -> Result<Self, ReadError> {
        let text = normalize(text).into_owned();
        // The warnings come when the file is applied.
        let (read, _) = with_warnings(None, &text, || contents(&text).map(|it| it.declared));
        let declared = read.map_err(|fault| fault.locate(Some(file), &text))?;
        Ok(Self { file: file.to_owned(), text, declared })
    }

    /// Whether a constant is this file's, and so not the model's.
    pub fn declares(&self, constant: &str) -> bool {
        self.declared.contains(constant)
    }

    /// The options without this file's constants, for reading the model.
    pub fn model_options(&self, options: &ReadOptions) -> ReadOptions {
        let mut options = options.clone();
        options.constants.retain(|(name, _)| !self.declares(name));
        options
    }

    /// The properties in terms of a model. Of the options, only this file's constants count.
    pub fn resolve(
        &self,
        model: &Network,
        options: &ReadOptions,
    ) -> Result<Vec<Property>, ReadError> {
        let resolve = || contents(&self.text)?.resolve(model.clone(), options.clone());
        let (queries, warnings) = with_warnings(Some(&self.file), &self.text, resolve);
        let queries = queries.map_err(|fault| fault.locate(Some(&self.file), &self.text))?;
        let warnings = Arc::<[_]>::from(warnings);
        let property = |(name, query)| Property { name, query, warnings: warnings.clone() };
        Ok(queries.into_iter().map(property).collect())
    }
}

#[derive(Default)]
struct Contents<'a> {
    declared: FxHashSet<String>,
    /// As in PRISM, an open constant that nothing uses needs no value, and so is left out.
    definitions: Vec<Definition>,
    labels: Vec<(Span<'a>, Node)>,
    /// The name and the text of each.
    questions: Vec<(&'a str, Span<'a>)>,
}

fn contents(text: &str) -> Parsed<Contents<'_>> {
    let tokens = &mut Tokens::new(Span::new(text, 0), Dialect::Prism)?;
    let mut contents = Contents::default();
    let (mut mentions, mut names) = (FxHashMap::default(), FxHashSet::default());
    for token in (0..).map(|ahead| tokens.peek_at(ahead)).take_while(|it| *it != Token::End) {
        if let Token::Word(name) | Token::Verbatim(name) | Token::Quoted(name) = token {
            *mentions.entry(name).or_insert(0) += 1;
        }
    }
    while !tokens.at_end() {
        if let Some(keyword) = ["const", "rate", "prob"].into_iter().find(|it| tokens.eat(it)) {
            contents.definitions.push(parse::constant(tokens, keyword)?);
        } else if tokens.eat("formula") {
            contents.definitions.push(parse::formula(tokens)?);
        } else if tokens.eat("label") {
            contents.labels.push(parse::label(tokens)?);
        } else if !tokens.eat(";") {
            let at = tokens.at();
            let name = tokens.sees_at(1, ":").then(|| tokens.quoted()).flatten();
            if let Some(name) = name {
                if !names.insert(name.text) {
                    bail!(at, "two properties are called \"{}\"", name.text);
                }
                tokens.advance();
            }
            let start = tokens.at();
            csl::read(tokens, None)?;
            let name = name.map_or(tokens.text_since(at), |name| name.text);
            contents.questions.push((name, Span::new(tokens.text_since(start), start)));
        }
    }
    if contents.questions.is_empty() {
        bail!(text.len(), "the file holds no property");
    }
    contents.declared = contents.definitions.iter().map(|it| it.name.clone()).collect();
    contents.definitions.retain(|it| it.value.is_some() || mentions[&*it.name] > 1);
    Ok(contents)
}

impl Contents<'_> {
    /// The file's definitions are added to a copy of the model, in which the names are looked up.
    fn resolve(
        &self,
        mut model: Network,
        mut options: ReadOptions,
    ) -> Parsed<Vec<(String, Query)>> {
        let mut names = Names::default();
        let variables =
            model.variables().iter().zip(0..).map(|(v, i)| (&v.name, model.var(i).into()));
        let named = model.parameters().iter().chain(model.formulas()).map(|(n, e)| (n, e.clone()));
        variables.chain(named).try_for_each(|(name, value)| names.declare(name, value, 0))?;
        let structure: FxHashSet<_> = self.definitions.iter().map(|it| it.name.as_str()).collect();
        options.constants.retain(|(name, _)| structure.contains(&**name));
        let uses = Uses { structure, ..Uses::default() };
        Definitions::new(&self.definitions, &options)?.declare(uses, &mut names, &mut model)?;
        let mut scope = Measures::new(&model);
        for (name, node) in &self.labels {
            scope.add_label(name.text, node)?;
        }
        let read = |text| csl::read(&mut Tokens::new(text, Dialect::Prism)?, Some(&scope));
        self.questions.iter().map(|&(name, text)| Ok((name.to_owned(), read(text)?))).collect()
    }
}
