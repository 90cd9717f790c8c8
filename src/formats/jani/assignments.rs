//! What assignments write, in the order of their indices.

use rustc_hash::FxHashMap;

use super::json::{Json, Kind};
use super::scope::{Scope, Slot, Step, Symbols, Table, Value, undefined};
use crate::formats::error::{Parsed, bail};
use crate::formats::limits::NESTING;
use crate::formats::resolve::exact_integer;
use crate::network::{Expr, Type};

/// An assignment of an edge.
#[derive(Clone, Copy)]
pub(super) struct Assignment<'s, 'a> {
    pub index: i64,
    json: Json<'a>,
    table: &'s Table<'a>,
}

/// Values that are written at once, each with the condition under which it is.
#[derive(Default)]
pub(super) struct Writes {
    values: FxHashMap<Slot, (Expr, Expr)>,
    pub changes_state: bool,
}

impl<'s, 'a> Assignment<'s, 'a> {
    pub fn new(json: Json<'a>, table: &'s Table<'a>) -> Parsed<Self> {
        let index = json.object("an assignment", "ref value index")?.get("index");
        let index = match index.map(Json::kind) {
            None => Some(0),
            Some(&Kind::Number(index, _)) => exact_integer(index),
            Some(_) => None,
        };
        let Some(index) = index else { bail!(json.at(), "an `index` must be an integer") };
        Ok(Self { index, json, table })
    }
}

/// The values that assignments leave, in terms of the state before the first.
pub(super) fn execute<'a>(
    mut assignments: Vec<Assignment<'_, 'a>>,
    symbols: &Symbols<'a>,
) -> Parsed<FxHashMap<Slot, Expr>> {
    assignments.sort_by_key(|assignment| assignment.index);
    let mut step = Step::default();
    for together in assignments.chunk_by(|a, b| a.index == b.index) {
        let mut writes = Writes::default();
        for Assignment { json, table, .. } in together {
            writes.add(*json, &true.into(), symbols.scope(Some(table)).during(&step))?;
        }
        let values = writes.values(symbols.scope(None).during(&step));
        step.assigned.extend(values);
    }
    Ok(step.assigned)
}

impl Writes {
    /// Adds the `value` for the `ref` of an object, to be written where a condition holds.
    pub fn add<'a>(&mut self, json: Json<'a>, when: &Expr, scope: Scope<'_, 'a>) -> Parsed<()> {
        let (mut target, written) = (json.need("ref")?, json.need("value")?);
        let mut indices = Vec::new();
        while target.op() == "aa" && indices.len() < NESTING {
            indices.push(scope.index(target.object("an array access", "op exp index")?)?);
            target = target.need("exp")?;
        }
        let name = target.text()?;
        let write = Write { name, at: json.at(), scope };
        write.element(scope.value(target)?, &indices, when, &scope.value(written)?, self)
    }

    /// The value of each slot afterwards.
    pub fn values(self, before: Scope) -> Vec<(Slot, Expr)> {
        let value = |(slot, (when, value)): (Slot, (Expr, Expr))| match when.value() {
            Some(1.0) => (slot, value),
            _ => (slot, when.ite(value, before.read(slot))),
        };
        self.values.into_iter().map(value).collect()
    }
}

struct Write<'s, 'a> {
    name: &'a str,
    at: usize,
    scope: Scope<'s, 'a>,
}

impl Write<'_, '_> {
    /// Writes the element of `target` that the indices lead to, the last of them first.
    fn element(
        &self,
        target: Value,
        indices: &[Expr],
        when: &Expr,
        value: &Value,
        writes: &mut Writes,
    ) -> Parsed<()> {
        let Self { name, at, scope } = *self;
        scope.spend(at)?;
        let and = |test: Expr| if when.value() == Some(1.0) { test } else { when & test };
        match (indices.split_last(), target) {
            (None, Value::Slot(slot)) => {
                let ty = scope.read(slot).ty();
                let value = scope.typed(value.clone(), ty == Type::Bool, at)?;
                let written = match writes.values.remove(&slot) {
                    None => (when.clone(), value),
                    Some((earlier, _)) if (&earlier & when).value() == Some(1.0) => {
                        bail!(at, "`{name}` is given two values at once")
                    }
                    Some((earlier, other)) => {
                        (&earlier | when, earlier.ite(when.ite(undefined(ty), other), value))
                    }
                };
                writes.values.insert(slot, written);
                writes.changes_state |= matches!(slot, Slot::State(_));
            }
            (None, Value::Array(targets)) => {
                let values = match value {
                    Value::Undefined => vec![Value::Undefined; targets.len()].into(),
                    value => scope.items(value.clone(), at)?,
                };
                if values.len() != targets.len() {
                    bail!(
                        at,
                        "`{name}` must keep the length {} of its initial value",
                        targets.len()
                    );
                }
                for (target, value) in targets.iter().zip(&*values) {
                    self.element(target.clone(), &[], when, value, writes)?;
                }
            }
            (None, _) => bail!(at, "`{name}` is not a variable"),
            (Some((index, rest)), target) => {
                let targets = scope.items(target, at)?;
                for (position, target) in targets.iter().enumerate() {
                    if index.value().is_none_or(|index| index == position as f64) {
                        self.element(
                            target.clone(),
                            rest,
                            &and(index.equals(position)),
                            value,
                            writes,
                        )?;
                    }
                }
                // An index out of range spoils the first element, which is an error if it occurs.
                let outside = !(index.ge(0) & index.lt(targets.len()));
                if let Some(first) = targets.first().filter(|_| outside.value() != Some(0.0)) {
                    self.element(first.clone(), &[], &and(outside), &Value::Undefined, writes)?;
                }
            }
        }
        Ok(())
    }
}
