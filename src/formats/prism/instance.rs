//! Modules after renaming.

use rustc_hash::FxHashMap;

use super::model::{Body, Domain, Model, Module, is_function};
use crate::formats::definitions::{Definitions, Uses, collect};
use crate::formats::error::{Fault, Parsed, bail};
use crate::formats::resolve::{Names, Scope};
use crate::formats::syntax::{Kind, Node, Span};
use crate::network::Expr;

/// A module's text, and the names to read differently in it.
#[derive(Clone)]
pub(super) struct Instance<'a> {
    pub name: Span<'a>,
    pub body: &'a Body<'a>,
    renaming: FxHashMap<&'a str, Span<'a>>,
}

impl<'a> Instance<'a> {
    pub fn plain(name: Span<'a>, body: &'a Body<'a>) -> Self {
        Self { name, body, renaming: FxHashMap::default() }
    }

    /// All modules of a model, in its order.
    pub fn all(model: &'a Model<'a>, definitions: &Definitions<'a>) -> Parsed<Vec<Self>> {
        let mut by_name = FxHashMap::default();
        for ((name, module), position) in model.modules.iter().zip(0..) {
            if by_name.insert(name.text, (module, position)).is_some() {
                bail!(name.at, "two modules are called `{}`", name.text);
            }
        }
        let mut all: Vec<Self> = Vec::new();
        for (name, module) in &model.modules {
            all.push(match module {
                Module::Written(body) => Self::plain(*name, body),
                Module::Renamed(base, pairs) => match by_name.get(base.text) {
                    Some((Module::Written(body), _)) => Self::plain(*name, body),
                    Some(&(_, position)) if position < all.len() => {
                        Self { name: *name, ..all[position].clone() }
                    }
                    Some(_) => bail!(base.at, "`{}` is itself a copy, so put it first", base.text),
                    None => {
                        let known = by_name.keys().copied();
                        return Err(Fault::unknown(base.at, "module", base.text, known));
                    }
                }
                .renamed(pairs, definitions)?,
            });
        }
        Ok(all)
    }

    /// Applies a renaming after the one that it has.
    fn renamed(
        mut self,
        pairs: &[(Span<'a>, Span<'a>)],
        definitions: &Definitions<'a>,
    ) -> Parsed<Self> {
        let mut renaming = FxHashMap::default();
        for (old, new) in pairs {
            if definitions.formula(old.text).is_some() {
                bail!(old.at, "formula `{}` cannot be renamed; rename the names in it", old.text);
            }
            if renaming.insert(old.text, *new).is_some() {
                bail!(old.at, "`{}` is renamed twice", old.text);
            }
        }
        let mut variables = self.body.variables.iter().map(|it| self.new_name(it.name.text));
        if let Some(kept) = variables.find(|name| !renaming.contains_key(name)) {
            bail!(self.name.at, "module `{}` must rename the variable `{kept}`", self.name.text);
        }
        let again = |(old, new): (_, Span<'a>)| (old, *renaming.get(new.text).unwrap_or(&new));
        let earlier: Vec<_> = self.renaming.drain().map(again).collect();
        self.renaming = renaming.into_iter().chain(earlier).collect();
        Ok(self)
    }

    pub fn rename<'s>(&'s self, name: Span<'s>) -> Span<'s> {
        self.renaming.get(name.text).copied().unwrap_or(name)
    }

    pub fn new_name(&self, name: &'a str) -> &'a str {
        self.renaming.get(name).map_or(name, |new| new.text)
    }

    /// The names in the module's text and in the formulas that it uses, before renaming.
    fn written_uses(&self, definitions: &Definitions<'a>) -> Uses<'a> {
        let mut uses = Uses::default();
        for variable in &self.body.variables {
            collect(&mut uses.structure, &variable.initial);
            if let Domain::Range(lower, upper) = &variable.domain {
                collect(&mut uses.structure, [lower, upper]);
            }
        }
        for command in &self.body.commands {
            collect(&mut uses.structure, [&command.guard]);
            for branch in &command.branches {
                collect(&mut uses.rates, [&branch.rate]);
                collect(&mut uses.structure, branch.updates.iter().map(|(_, value)| value));
            }
        }
        if !self.renaming.is_empty() {
            definitions.close(&mut uses.structure);
            definitions.close(&mut uses.rates);
        }
        uses
    }

    pub fn add_uses(&self, definitions: &Definitions<'a>, all: &mut Uses<'a>) {
        let uses = self.written_uses(definitions);
        all.structure.extend(uses.structure.iter().map(|name| self.new_name(name)));
        all.rates.extend(uses.rates.iter().map(|name| self.new_name(name)));
    }

    /// The meaning of names within the module. Renaming reaches into the formulas that it uses.
    pub fn scope(&'a self, names: &'a Names, definitions: &Definitions<'a>) -> Parsed<Inside<'a>> {
        let mut scope = Inside { instance: self, names, formulas: FxHashMap::default() };
        if !self.renaming.is_empty() {
            let uses = self.written_uses(definitions);
            let used = uses.structure.union(&uses.rates);
            let mut used: Vec<_> =
                used.filter_map(|&name| Some((definitions.formula(name)?, name))).collect();
            used.sort_by_key(|((position, _), _)| *position);
            for ((_, node), name) in used {
                scope.formulas.insert(name, scope.value(node)?);
            }
        }
        Ok(scope)
    }
}

pub(super) struct Inside<'a> {
    pub instance: &'a Instance<'a>,
    names: &'a Names,
    formulas: FxHashMap<&'a str, Expr>,
}

impl Scope for Inside<'_> {
    fn name(&self, name: &str, at: usize) -> Parsed<Expr> {
        if let Some(formula) = self.formulas.get(name) {
            return Ok(formula.clone());
        }
        let name = self.instance.rename(Span::new(name, at));
        self.names.name(name.text, name.at)
    }

    /// A renaming such as `min=max` applies to functions too.
    fn call(&self, function: &str, arguments: &[Node], at: usize) -> Parsed<Option<Expr>> {
        let (function, arguments) = match (function, arguments) {
            ("func", [Node { kind: Kind::Name(inner), .. }, rest @ ..]) => (inner.as_str(), rest),
            plain => plain,
        };
        let new = self.instance.renaming.get(function).filter(|new| is_function(new.text));
        // Functions are known in any letter case, and in capitals this one is not renamed again.
        let call = new.map(|new| Node::call(at, &new.text.to_uppercase(), arguments.to_vec()));
        call.filter(|_| is_function(function)).map(|call| self.value(&call)).transpose()
    }

    fn quoted(&self, name: &str, at: usize) -> Parsed<Expr> {
        bail!(at, "label \"{name}\" cannot be used in a module; make it a formula")
    }
}
