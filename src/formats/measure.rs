//! Measures and conditions, read against a network.

use std::collections::BTreeSet;
use std::ops::Bound::{Included, Unbounded};

use rustc_hash::FxHashMap;

use super::error::{Fault, Parsed, ReadError, bail, suggestion, with_warnings};
use super::limits::NESTING;
use super::resolve::{Scope, exact_integer};
use super::syntax::{Dialect, Kind, Node, Span};
use crate::network::{Expr, Network, Reward, Type, Var, Variable, View};

/// Reads a measure in PRISM's expression syntax.
///
/// A condition stands for its probability and a number for its mean. `"name"` is a label, else a
/// reward, else a variable; `reward("name")` is always the reward. `throughput(t)` is the rate of
/// the transition or action `t`. Backquotes hold any name of a variable: `` `in repair` > 0``.
pub fn parse_measure(text: &str, network: &Network) -> Result<Expr, ReadError> {
    Measures::new(network).read_measure(text)
}

/// Reads a condition on the state, in the syntax of [`parse_measure`].
pub fn parse_condition(text: &str, network: &Network) -> Result<Expr, ReadError> {
    Measures::new(network).read_condition(text)
}

/// The items of a list such as `x=1, y=min(2,N)`. Commas in brackets or quotes do not end one.
pub(crate) fn items(list: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut quoted) = (0, false);
    let ends = move |c: char| {
        quoted ^= matches!(c, '`' | '"');
        if !quoted {
            depth += i32::from(matches!(c, '(' | '[')) - i32::from(matches!(c, ')' | ']'));
        }
        c == ',' && depth == 0 && !quoted
    };
    list.split(ends).map(str::trim)
}

/// The names that a network offers to measures.
pub struct Measures<'a> {
    pub(super) network: &'a Network,
    /// Variables, constants and formulas.
    plain: FxHashMap<&'a str, Expr>,
    labels: FxHashMap<&'a str, Expr>,
    rewards: FxHashMap<&'a str, &'a Reward>,
    events: BTreeSet<&'a str>,
}

/// The items by name. Of two with one name, the first counts.
fn by_name<T>(items: &[(String, T)]) -> impl Iterator<Item = (&str, &T)> {
    items.iter().rev().map(|(name, item)| (name.as_str(), item))
}

/// Whether a word is a name but for letter case and a slip or two. Any word may name a measure, so
/// this is stricter than a suggestion after an error.
fn resembles(word: &str, name: &str) -> bool {
    strsim::osa_distance(&word.to_lowercase(), &name.to_lowercase()) <= 1 + word.len() / 6
}

impl<'a> Measures<'a> {
    /// Looks them up once, for any number of expressions.
    pub fn new(network: &'a Network) -> Self {
        let copies = |items| by_name::<Expr>(items).map(|(name, expr)| (name, expr.clone()));
        let variables = network.variables().iter().enumerate().rev();
        let variables = variables.map(|(index, it)| (it.name.as_str(), network.var(index).into()));
        let constants = copies(network.formulas()).chain(copies(network.parameters()));
        let events = network.events().iter().map(|event| event.name.as_str());
        let events = events.filter(|name| !name.is_empty()).collect();
        let (labels, rewards) = (copies(network.labels()), by_name(network.rewards()));
        let plain = constants.chain(variables).collect();
        Self { network, plain, labels: labels.collect(), rewards: rewards.collect(), events }
    }

    /// As [`parse_measure`].
    pub fn read_measure(&self, text: &str) -> Result<Expr, ReadError> {
        self.read(text, Self::value).0
    }

    /// As [`parse_condition`].
    pub fn read_condition(&self, text: &str) -> Result<Expr, ReadError> {
        self.read(text, Self::condition).0
    }

    /// Reads values of variables, as in `x=1,up=false`.
    pub fn read_values(&self, list: &str) -> Result<Vec<(Var, i64)>, String> {
        let mut values: Vec<(Var, i64)> = Vec::new();
        for item in items(list) {
            let (name, text) =
                item.rsplit_once('=').ok_or(format!("expected VARIABLE=VALUE, not `{item}`"))?;
            let read = |text: &str| self.read_measure(text.trim()).map_err(|it| it.headline());
            let View::Variable(var) = read(name)?.view() else {
                return Err(format!("`{name}` is no variable or place"));
            };
            let variable = &self.network.variables()[var.index()];
            let value = read(text)?.value().and_then(exact_integer);
            let value =
                value.ok_or(format!("`{text}` is no constant whole number or truth value"))?;
            if let Some(least) = variable.lower.filter(|&least| value < least) {
                return Err(format!("the least value of `{name}` is {least}"));
            } else if let Some(most) = variable.upper.filter(|&most| value > most) {
                return Err(format!("the greatest value of `{name}` is {most}"));
            } else if values.iter().any(|known| known.0 == var) {
                return Err(format!("`{name}` is given twice"));
            }
            values.push((var, value));
        }
        Ok(values)
    }

    /// What may not be meant as it is read in a measure or a condition.
    pub fn warnings(&self, text: &str) -> Vec<String> {
        self.read(text, Self::value).1
    }

    fn read(
        &self,
        text: &str,
        resolve: fn(&Self, &Node) -> Parsed<Expr>,
    ) -> (Result<Expr, ReadError>, Vec<String>) {
        let attempt = |text: &str| resolve(self, &Span::new(text, 0).expression(Dialect::Prism)?);
        with_warnings(None, text, || {
            let expr = attempt(text)
                .or_else(|fault| attempt(&self.with_backquotes(text)).map_err(|_| fault));
            expr.map(|expr| self.checked(expr)).map_err(|fault| fault.locate(None, text))
        })
    }

    /// The expression, undefined where its integers would be rounded.
    pub(super) fn checked(&self, expr: Expr) -> Expr {
        // The model's own expressions have their checks. Walking a long chain of formulas again
        // for each measure would take quadratic time.
        if expr.shared_key().is_some() || expr.depth() > NESTING {
            return expr;
        }
        self.network.with_integer_checks(&expr)
    }

    /// Why `name=text` looks like a condition, and not like a measure with a name.
    pub fn misnamed(&self, name: &str, text: &str) -> Option<String> {
        let value = self.read_measure(text).ok();
        let constant = value.as_ref().is_none_or(|value| value.value().is_some());
        let on_the_left = self.read_measure(name).ok().filter(|left| left.value().is_none());
        let hint = match (on_the_left, value) {
            _ if name == text || text.trim_matches('"') == name => return None,
            (Some(left), Some(right)) => {
                let (ours, theirs) = (left.variables(), right.variables());
                let numbers = left.ty() != Type::Bool && right.ty() != Type::Bool;
                let apart = !theirs.is_empty() && !ours.iter().any(|var| theirs.contains(var));
                (numbers && apart && !self.rewards.contains_key(name))
                    .then(|| format!("; for the condition, write `({name}={text})`"))?
            }
            (None, Some(_)) if constant && self.plain.contains_key(name) => {
                format!("; to set the constant, write `-c {name}={text}`")
            }
            (None, _) if constant => {
                let changing = self.plain.iter().chain(&self.labels);
                let changing = changing.filter(|(_, expr)| expr.value().is_none());
                let known: Vec<&str> = changing.map(|(name, _)| *name).collect();
                let words = name.split(|c: char| !c.is_alphanumeric() && c != '_');
                let mut hints = words.filter(|word| !word.is_empty()).map(|word| {
                    let home = |it: &&Variable| it.component.as_deref() == Some(word);
                    let near = known.iter().copied().filter(|it| resembles(word, it));
                    match self.network.variables().iter().find(home) {
                        Some(variable) => format!("; did you mean `{}`?", variable.name),
                        None => suggestion(word, near),
                    }
                });
                hints.find(|hint| !hint.is_empty())?
            }
            _ => return None,
        };
        Some(format!("`{name}` is taken for the measure's name, and `{text}` for its value{hint}"))
    }

    pub(super) fn has_label(&self, name: &str) -> bool {
        self.labels.contains_key(name)
    }

    fn label_or_reward(&self, name: &str) -> Option<Expr> {
        let reward = || self.rewards.get(name).map(|reward| reward.rate());
        self.labels.get(name).cloned().or_else(reward)
    }

    /// PRISM's own labels.
    fn built_in(&self, name: &str) -> Option<Expr> {
        match name {
            "init" => Some(self.network.is_initial()),
            "deadlock" => Some(self.network.is_deadlock()),
            _ => None,
        }
    }

    fn known(&self) -> impl Iterator<Item = &str> {
        self.plain.keys().chain(self.labels.keys()).chain(self.rewards.keys()).copied()
    }

    fn unknown(&self, what: &str, name: &str, at: usize) -> Fault {
        if self.events.contains(name) {
            return Fault::new(at, format!("`{name}` is a transition; write `throughput({name})`"));
        }
        if ["init", "deadlock"].contains(&name) {
            return Fault::new(at, format!("`{name}` is a label; in a shell, write '\"{name}\"'"));
        }
        Fault::unknown(at, what, name, self.known())
    }

    pub(super) fn reward(&self, name: &str, at: usize) -> Parsed<&Reward> {
        let unknown = || Fault::unknown(at, "reward", name, self.rewards.keys().copied());
        self.rewards.get(name).copied().ok_or_else(unknown)
    }

    /// The throughput of a transition; of a coloured one, that of all its modes together.
    pub(super) fn throughput(&self, name: &str, at: usize) -> Parsed<Expr> {
        if self.events.contains(name) {
            return Ok(Expr::throughput(name));
        }
        let prefix = format!("{name}[");
        let later = self.events.range::<str, _>((Included(&*prefix), Unbounded)).copied();
        let modes: Vec<_> = later.take_while(|event| event.starts_with(&prefix)).collect();
        if modes.is_empty() {
            let known = self.events.iter().copied();
            return Err(Fault::unknown(at, "transition or action", name, known));
        }
        Ok(Expr::sum(modes.into_iter().map(Expr::throughput)))
    }

    /// Puts backquotes around the names in a text that need them, such as those with blanks.
    fn with_backquotes(&self, text: &str) -> String {
        let in_word = |c: char| c.is_alphanumeric() || c == '_';
        let odd = |name: &&str| {
            let numeric = name.starts_with(char::is_numeric) && name.parse::<f64>().is_err();
            (numeric || !name.chars().all(in_word)) && text.contains(*name)
        };
        let names: Vec<&str> =
            self.known().chain(self.events.iter().copied()).filter(odd).collect();
        let (mut result, mut rest, mut quoted) = (String::new(), text, false);
        while let Some(next) = rest.chars().next() {
            let here =
                |name: &&&str| rest.strip_prefix(**name).is_some_and(|r| !r.starts_with(in_word));
            let longest = names.iter().filter(here).max_by_key(|name| name.len());
            if let Some(name) = longest.filter(|_| !quoted && !result.ends_with(in_word)) {
                result.extend(["`", name, "`"]);
                rest = &rest[name.len()..];
            } else {
                quoted ^= matches!(next, '"' | '`');
                result.push(next);
                rest = &rest[next.len_utf8()..];
            }
        }
        result
    }
}

impl Scope for Measures<'_> {
    fn name(&self, name: &str, at: usize) -> Parsed<Expr> {
        let found = self.plain.get(name).cloned().or_else(|| self.label_or_reward(name));
        found.ok_or_else(|| self.unknown("name", name, at))
    }

    fn quoted(&self, name: &str, at: usize) -> Parsed<Expr> {
        let found = self.label_or_reward(name).or_else(|| self.plain.get(name).cloned());
        let found = found.or_else(|| self.built_in(name));
        found.ok_or_else(|| self.unknown("label or reward", name, at))
    }

    fn call(&self, function: &str, arguments: &[Node], at: usize) -> Parsed<Option<Expr>> {
        if !matches!(function, "throughput" | "reward") {
            return Ok(None);
        }
        let [Node { at, kind: Kind::Name(name) | Kind::Quoted(name), .. }] = arguments else {
            bail!(at, "`{function}` takes one name");
        };
        Ok(Some(match function {
            "reward" => self.reward(name, *at)?.rate(),
            _ => self.throughput(name, *at)?,
        }))
    }
}
