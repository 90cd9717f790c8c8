//! Constants and formulas, which may use each other in any order.

use rustc_hash::{FxHashMap, FxHashSet};

use super::ReadOptions;
use super::error::{Fault, Parsed, bail, listing, suggestion};
use super::resolve::{Names, Scope, exact_integer};
use super::syntax::{Dialect, Node, Span};
use crate::network::{Expr, Network, Type};

#[derive(Clone, Debug)]
pub(super) struct Definition {
    pub name: String,
    pub at: usize,
    /// The type of a constant; a formula has none.
    pub ty: Option<Type>,
    pub value: Option<Node>,
    /// The value that an open constant had when the file was saved.
    pub last_value: Option<String>,
}

impl Definition {
    pub fn constant(name: Span<'_>, ty: Type, value: Option<Node>) -> Self {
        Self { name: name.text.to_owned(), at: name.at, ty: Some(ty), value, last_value: None }
    }

    pub fn formula(name: Span<'_>, value: Node) -> Self {
        Self { ty: None, ..Self::constant(name, Type::Real, Some(value)) }
    }
}

/// The names that a model's expressions use, by what they decide.
#[derive(Default)]
pub(super) struct Uses<'a> {
    /// In guards, updates, bounds and initial values.
    pub structure: FxHashSet<&'a str>,
    pub rates: FxHashSet<&'a str>,
}

/// Adds the names of some expressions to a set.
pub(super) fn collect<'a>(set: &mut FxHashSet<&'a str>, nodes: impl IntoIterator<Item = &'a Node>) {
    for node in nodes {
        node.names(&mut |name| _ = set.insert(name));
    }
}

/// Definitions, each after those that it uses.
pub(super) struct Definitions<'a> {
    ordered: Vec<&'a Definition>,
    /// The position of each name in that order.
    positions: FxHashMap<&'a str, usize>,
    given: FxHashMap<&'a str, Expr>,
}

impl<'a> Definitions<'a> {
    /// Orders the definitions, and checks that the options complete them.
    pub fn new(definitions: &'a [Definition], options: &ReadOptions) -> Parsed<Self> {
        let constants = || definitions.iter().filter(|definition| definition.ty.is_some());
        let ordered = order(definitions)?;
        let positions: FxHashMap<_, _> = ordered.iter().map(|it| &*it.name).zip(0..).collect();
        let mut given = FxHashMap::default();
        for (name, text) in &options.constants {
            let found = positions.get(&**name).map(|&position: &usize| ordered[position]);
            if let Some(formula) = found.filter(|found| found.ty.is_none()) {
                bail!(formula.at, "`{name}` is a formula; only a constant can be given a value");
            }
            let Some(constant) = found else {
                return Err(unknown_constant(name, constants().map(|c| c.name.as_str()).collect()));
            };
            given.insert(constant.name.as_str(), given_value(constant, text)?);
        }
        let open = constants().filter(|c| c.value.is_none() && !given.contains_key(&*c.name));
        none_open(&Vec::from_iter(open))?;
        Ok(Self { ordered, positions, given })
    }

    /// Adds to a set of names all those that their definitions use.
    pub fn close(&self, names: &mut FxHashSet<&'a str>) {
        let mut pending = Vec::from_iter(names.iter().copied());
        while let Some(name) = pending.pop() {
            let position = self.positions.get(name).filter(|_| !self.given.contains_key(name));
            if let Some(value) = position.and_then(|&k| self.ordered[k].value.as_ref()) {
                value.names(&mut |used| pending.extend(names.insert(used).then_some(used)));
            }
        }
    }

    /// The position and the text of the formula of this name. It uses only earlier ones.
    pub fn formula(&self, name: &str) -> Option<(usize, &'a Node)> {
        let position = *self.positions.get(name)?;
        let Definition { ty: None, value, .. } = self.ordered[position] else { return None };
        Some((position, value.as_ref()?))
    }

    /// Declares them all. A constant that leaves the state space alone becomes a parameter, by
    /// which rates can be differentiated; any other is replaced by its value.
    pub fn declare(&self, mut uses: Uses<'a>, names: &mut Names, net: &mut Network) -> Parsed<()> {
        self.close(&mut uses.structure);
        self.close(&mut uses.rates);
        for definition in &self.ordered {
            let name = definition.name.as_str();
            let mut value = match (self.given.get(name), &definition.value) {
                (Some(value), _) => value.clone(),
                (None, Some(node)) => names.value(node)?,
                (None, None) => continue,
            };
            let mut parameter = false;
            if let Some(ty) = definition.ty {
                let literal = literal(&value, ty).map_err(|cause| {
                    Fault::new(definition.at, format!("constant `{name}` {cause}"))
                })?;
                let tunable = ty == Type::Real || (ty == Type::Int && uses.rates.contains(name));
                parameter = tunable && !uses.structure.contains(name);
                value = if parameter { net.add_typed_parameter(name, ty, value) } else { literal };
            }
            if !parameter {
                net.add_formula(name, &value);
            }
            names.declare(name, value, definition.at)?;
        }
        Ok(())
    }
}

/// The values of constants that are needed before there is a network.
pub(super) fn values(constants: &[Definition], options: &ReadOptions) -> Parsed<Names> {
    let (mut names, mut unused) = (Names::default(), Network::default());
    Definitions::new(constants, options)?.declare(Uses::default(), &mut names, &mut unused)?;
    Ok(names)
}

/// The value of a constant as a literal of its type, or what is wrong with it.
pub(super) fn literal(value: &Expr, ty: Type) -> Result<Expr, String> {
    let number = value.value().ok_or("must not depend on the state")?;
    match (ty, value.ty()) {
        _ if number.is_nan() => {
            Err("is not finite: it divides by zero, or needs integers beyond 2^53".into())
        }
        _ if !number.is_finite() => Err(format!("is not finite: {number}")),
        (Type::Bool, Type::Bool) => Ok((number != 0.0).into()),
        (Type::Bool, _) => Err(format!("must be true or false, not {number}")),
        (_, Type::Bool) => Err("must be a number, not a condition".into()),
        (Type::Real, _) => Ok(number.into()),
        (Type::Int, _) => match exact_integer(number) {
            Some(integer) => Ok(integer.into()),
            None if number.fract() == 0.0 => {
                Err(format!("is {number:e}, but integers end at 2^53; make it a real number"))
            }
            None => Err(format!("must be an integer, not {number:?}")),
        },
    }
}

/// Fails if there are any constants without a value.
pub(super) fn none_open(open: &[&Definition]) -> Parsed<()> {
    let [first, ..] = open else { return Ok(()) };
    let names = listing(open.iter().map(|constant| constant.name.as_str()));
    let setting =
        |c: &&Definition| format!("{}={}", c.name, c.last_value.as_deref().unwrap_or("VALUE"));
    let example = open.iter().map(setting).collect::<Vec<_>>().join(",");
    bail!(first.at, "undefined constant: {names}; give a value with `-c {example}`")
}

pub(super) fn given_value(constant: &Definition, text: &str) -> Parsed<Expr> {
    let name = &constant.name;
    let node = Span::new(text, 0).expression(Dialect::Prism);
    let value = node.and_then(|node| Names::default().value(&node)).map_err(|fault| {
        Fault::unplaced(format!("bad value `{text}` for constant `{name}`: {}", fault.message()))
    })?;
    literal(&value, constant.ty.unwrap_or(Type::Real))
        .map_err(|cause| Fault::new(constant.at, format!("the given constant `{name}` {cause}")))
}

pub(super) fn unknown_constant(name: &str, known: Vec<&str>) -> Fault {
    let hint = match suggestion(name, known.iter().copied()) {
        _ if known.is_empty() => "; the model has no constants".to_owned(),
        hint if hint.is_empty() => format!("; the model has {}", listing(known)),
        hint => hint,
    };
    Fault::unplaced(format!("unknown constant `{name}`{hint}"))
}

/// A depth-first order, which is the file's own wherever that will do.
fn order(definitions: &[Definition]) -> Parsed<Vec<&Definition>> {
    let index: FxHashMap<&str, usize> = definitions.iter().map(|d| &*d.name).zip(0..).collect();
    let (mut entered, mut done) = (FxHashSet::default(), FxHashSet::default());
    let mut ordered = Vec::new();
    let mut pending: Vec<_> = (0..definitions.len()).rev().map(|i| (i, false)).collect();
    while let Some((i, leaving)) = pending.pop() {
        let definition = &definitions[i];
        if leaving {
            done.insert(i);
            ordered.push(definition);
        } else if entered.insert(i) {
            pending.push((i, true));
            if let Some(value) = &definition.value {
                value.names(&mut |name| pending.extend(index.get(name).map(|&j| (j, false))));
            }
        } else if !done.contains(&i) {
            bail!(definition.at, "`{}` is defined by itself", definition.name);
        }
    }
    Ok(ordered)
}
