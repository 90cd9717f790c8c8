//! Variables and their types. An array becomes one variable for each element.

use super::json::Json;
use super::scope::{Scope, Slot, Symbols, Table, Transient, Value};
use crate::formats::definitions::literal;
use crate::formats::error::{Fault, Lines, Parsed, bail};
use crate::formats::limits::{NESTING, UNFOLDED};
use crate::network::{Expr, Network, Type, Variable};

/// A type: that of the elements, their bounds, and the levels of arrays around them.
#[derive(Clone, Copy)]
pub(super) struct Domain {
    pub ty: Type,
    bounds: [Option<f64>; 2],
    levels: usize,
}

impl Domain {
    pub fn read<'a>(mut json: Json<'a>, scope: Scope<'_, 'a>) -> Parsed<Self> {
        let (mut levels, mut bounds) = (0, [None; 2]);
        while let Some(kind) = json.get("kind") {
            match kind.text()? {
                "array" if levels < NESTING => levels += 1,
                "bounded" => {
                    for (bound, key) in bounds.iter_mut().zip(["lower-bound", "upper-bound"]) {
                        let Some(written) = json.get(key) else { continue };
                        let value = scope.number(written)?.value().filter(|it| it.is_finite());
                        let cause = "a bound must be a finite constant";
                        *bound = Some(value.ok_or_else(|| Fault::new(written.at(), cause))?);
                    }
                }
                other => bail!(kind.at(), "types of the kind `{other}` are not supported"),
            }
            json = json.object("a type", "kind base lower-bound upper-bound")?.need("base")?;
        }
        if let [Some(low), Some(high)] = bounds
            && low > high
        {
            bail!(json.at(), "the range [{low}..{high}] is empty");
        }
        let ty = match json.text()? {
            "bool" => Type::Bool,
            "int" => Type::Int,
            "real" => Type::Real,
            name @ ("clock" | "continuous") => {
                bail!(json.at(), "a Markov chain has no variables of the type `{name}`")
            }
            name => return Err(Fault::unknown(json.at(), "type", name, ["bool", "int", "real"])),
        };
        Ok(Self { ty, bounds, levels })
    }

    /// A constant, unless it is out of bounds.
    pub fn within(self, value: Expr) -> Result<Expr, String> {
        match (value.value().unwrap_or_default(), self.bounds) {
            (value, [Some(low), _]) if value < low => Err(format!("is {value}, below {low}")),
            (value, [_, Some(high)]) if value > high => Err(format!("is {value}, above {high}")),
            _ => Ok(value),
        }
    }

    /// Replaces each element of a value of this type. `element` gets its name too.
    pub fn unfold(
        self,
        name: String,
        value: Value,
        at: usize,
        symbols: &Symbols,
        element: &mut dyn FnMut(String, Value) -> Parsed<Value>,
    ) -> Parsed<Value> {
        symbols.spend(name.len(), at)?;
        let Some(levels) = self.levels.checked_sub(1) else { return element(name, value) };
        let (inner, items) = (Self { levels, ..self }, symbols.scope(None).items(value, at)?);
        let items = items.iter().enumerate().map(|(position, item)| {
            inner.unfold(format!("{name}[{position}]"), item.clone(), at, symbols, element)
        });
        items.collect::<Parsed<_>>().map(Value::Array)
    }
}

/// Declares a variable under a name of the network, in the model or among the `local` names.
pub(super) fn declare<'a>(
    json: Json<'a>,
    name: String,
    (symbols, local): (&mut Symbols<'a>, Option<&mut Table<'a>>),
    lines: &Lines,
    network: &mut Network,
) -> Parsed<()> {
    json.object("a variable", "name type transient initial-value")?;
    let (scope, at) = (symbols.scope(local.as_deref()), json.at());
    let (domain, is_transient) =
        (Domain::read(json.need("type")?, scope)?, json.flag("transient")?);
    let initial = json.get("initial-value").map(|value| scope.value(value)).transpose()?;
    if initial.is_none() && (is_transient || domain.levels > 0) {
        bail!(at, "`{name}` needs an `initial-value`");
    }
    if domain.ty == Type::Real && !is_transient {
        bail!(at, "`{name}` is real, but a state holds only integers and truth values");
    }
    let (is_open, mut transients) = (initial.is_none(), Vec::new());
    let element = &mut |name: String, value| {
        if network.variables().len() + symbols.transients.len() + transients.len() > UNFOLDED {
            bail!(at, "the model has more than the limit of {UNFOLDED} variables");
        }
        let fault = |cause| Fault::new(at, format!("the initial value of `{name}` {cause}"));
        let initial = || {
            let value = literal(&scope.scalar(value, at)?, domain.ty);
            value.and_then(|value| domain.within(value)).map_err(fault)
        };
        if is_transient {
            transients.push(Transient { initial: initial()?, name, at, located: None });
            return Ok(Value::Slot(Slot::Transient(
                symbols.transients.len() + transients.len() - 1,
            )));
        }
        let initial = if is_open { None } else { initial()?.value().map(|value| value as i64) };
        let mut variable = Variable::bool(name);
        if domain.ty != Type::Bool {
            let [lower, upper] = domain.bounds;
            variable.boolean = false;
            variable.lower = lower.map(|bound| bound.ceil() as i64);
            variable.upper = upper.map(|bound| bound.floor() as i64);
        }
        variable.initial = initial;
        Ok(Value::Slot(Slot::State(network.add_variable(variable.at(lines.at(at))))))
    };
    let value = domain.unfold(name, initial.unwrap_or(Value::Undefined), at, symbols, element)?;
    symbols.transients.append(&mut transients);
    let name = json.name()?;
    if local.is_some() && symbols.global.values.contains_key(name) {
        bail!(at, "the name `{name}` is declared twice");
    }
    local.unwrap_or(&mut symbols.global).declare(name, Ok(value), at)
}

/// Lets the network start where the `restrictions` hold, and the variables have their initial
/// values. Only a model that leaves a variable open gets an initial condition.
pub(super) fn set_start(restrictions: &[(Expr, usize)], network: &mut Network) -> Parsed<()> {
    let all = Expr::all(restrictions.iter().map(|it| &it.0));
    for (var, value) in all.equations() {
        network.variable_mut(var).initial.get_or_insert(value);
    }
    let values: Vec<_> = network.variables().iter().map(|variable| variable.initial).collect();
    if let Some(state) = values.iter().copied().collect::<Option<Vec<_>>>() {
        return match restrictions.iter().find(|it| it.0.evaluate(&state) != 1.0) {
            Some((_, at)) => bail!(*at, "no initial state meets this condition"),
            None => Ok(()),
        };
    }
    let mut conditions = vec![all];
    for (index, value) in values.into_iter().enumerate() {
        let (var, Variable { name, lower, upper, .. }) =
            (network.var(index), &network.variables()[index]);
        if value.is_none() && (lower.is_none() || upper.is_none()) {
            return Err(Fault::unplaced(format!(
                "`{name}` needs an `initial-value`, or both bounds"
            )));
        }
        if let Some(value) = value {
            let is_condition = Expr::from(var).ty() == Type::Bool;
            conditions.push(var.equals(if is_condition {
                (value != 0).into()
            } else {
                Expr::from(value)
            }));
        }
    }
    network.set_initial_condition(Expr::all(conditions));
    Ok(())
}
