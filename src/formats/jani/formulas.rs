//! From JANI's properties to formulas. On a chain, a least value is also the greatest.

use super::json::Json;
use super::model::Model;
use super::operators::{self, Term, typed};
use super::scope::Scope;
use crate::formats::error::{Fault, Parsed, bail, warn};
use crate::formats::limits::NESTING;
use crate::logic::{Filter, Formula, Interval, Kind, Path};
use crate::network::{Expr, Network, Op, Type};

/// The operators of paths.
const TEMPORAL: [&str; 5] = ["U", "W", "R", "F", "G"];
/// The other operators that only properties have.
const OF_STATES: [&str; 12] = [
    "filter", "Pmin", "Pmax", "Emin", "Emax", "Smin", "Smax", "∀", "∃", "initial", "deadlock",
    "timelock",
];
const FILTERS: [(&str, Filter); 10] = [
    ("values", Filter::Range),
    ("min", Filter::Min),
    ("max", Filter::Max),
    ("sum", Filter::Sum),
    ("avg", Filter::Average),
    ("count", Filter::Count),
    ("∀", Filter::ForAll),
    ("∃", Filter::Exists),
    ("argmin", Filter::ArgMin),
    ("argmax", Filter::ArgMax),
];

impl Term for Formula {
    fn build(op: Op, operands: Vec<Self>) -> Self {
        Self::build(op, operands)
    }

    fn ty(&self) -> Type {
        self.ty()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Reader<'m, 'a> {
    model: &'m Model<'a>,
    /// It may start in another state than the file's.
    analysed: &'m Network,
    depth: usize,
}

/// Whether one of these operators occurs in an expression.
fn holds(json: Json, operators: &[&str]) -> bool {
    json.strings().any(|(key, text)| key == "op" && operators.contains(&text))
}

impl<'m, 'a> Reader<'m, 'a> {
    pub fn new(model: &'m Model<'a>, analysed: &'m Network) -> Self {
        Self { model, analysed, depth: 0 }
    }

    fn scope(self) -> Scope<'m, 'a> {
        self.model.symbols.scope(None)
    }

    fn deeper(self, at: usize) -> Parsed<Self> {
        if self.depth >= NESTING {
            bail!(at, "the property is nested beyond the limit of {NESTING} levels");
        }
        Ok(Self { depth: self.depth + 1, ..self })
    }

    /// A whole property. The values of the initial states are what a check gives anyway.
    pub fn property(self, json: Json<'a>) -> Parsed<Formula> {
        let formula = self.formula(self.initial_values(json)?.unwrap_or(json))?;
        if formula.depth() > 2 * NESTING {
            bail!(json.at(), "the property is nested too deeply");
        }
        Ok(formula)
    }

    /// The `values` of a filter that does no more than take them in the initial states.
    fn initial_values(self, json: Json<'a>) -> Parsed<Option<Json<'a>>> {
        if json.op() != "filter" || json.need("states")?.op() != "initial" {
            return Ok(None);
        }
        let is_plain = match filter(json)? {
            Filter::Range => true,
            Filter::Count | Filter::ArgMin | Filter::ArgMax => false,
            _ => self.analysed.initial_condition().is_none(),
        };
        is_plain.then(|| json.need("values")).transpose()
    }

    fn condition(self, json: Json<'a>) -> Parsed<Formula> {
        typed(self.formula(json)?, true, json.at())
    }

    fn formula(self, json: Json<'a>) -> Parsed<Formula> {
        let (this, at) = (self.deeper(json.at())?, json.at());
        if !holds(json, &OF_STATES) && !holds(json, &TEMPORAL) {
            return Ok(self.scope().scalar(self.scope().value(json)?, at)?.into());
        }
        let path = || this.path(json.object("a property", "op exp")?.need("exp")?);
        Ok(Formula::new(match json.op() {
            "initial" => Kind::Initial,
            "deadlock" => Kind::Deadlock,
            "timelock" => bail!(at, "a Markov chain has no timelocks"),
            "Pmin" | "Pmax" => Kind::Probability(path()?),
            "∃" => Kind::Exists(path()?),
            "∀" => {
                return Ok(Formula::build(
                    Op::Not,
                    vec![Formula::new(Kind::Exists(path()?.not()))],
                ));
            }
            "Smin" | "Smax" => Kind::LongRun(this.long_run(json)?),
            "Emin" | "Emax" => this.expectation(json)?,
            "filter" => {
                let (filter, values) = (filter(json)?, json.need("values")?);
                let of = match (filter, this.formula(values)?) {
                    // JANI gives a set of values, which can be no operand.
                    (Filter::Range, _) if self.depth > 0 => {
                        bail!(at, "the filter `values` must be outermost")
                    }
                    (Filter::Range, of) => of,
                    (Filter::Count | Filter::ForAll | Filter::Exists, of) => {
                        typed(of, true, values.at())?
                    }
                    (_, of) => typed(of, false, values.at())?,
                };
                let filter = if (filter, of.ty()) == (Filter::Range, Type::Bool) {
                    Filter::State
                } else {
                    filter
                };
                Kind::Filter { filter, of, states: this.condition(json.need("states")?)? }
            }
            "ite" => {
                let condition =
                    this.condition(json.object("an `ite`", "op if then else")?.need("if")?)?;
                let (yes, no) = (this.formula(json.need("then")?)?, json.need("else")?);
                let no = typed(this.formula(no)?, yes.ty() == Type::Bool, no.at())?;
                return Ok(Formula::build(Op::Ite, vec![condition, yes, no]));
            }
            name if TEMPORAL.contains(&name) => {
                bail!(at, "`{name}` needs `Pmin`, `Pmax`, `∀` or `∃` around it")
            }
            _ => {
                let operands = operators::operands(json)?.into_iter();
                let operands = operands.map(|operand| Ok((operand.at(), this.formula(operand)?)));
                return operators::apply(json, operands.collect::<Parsed<_>>()?);
            }
        }))
    }

    fn path(self, json: Json<'a>) -> Parsed<Path> {
        let (this, name) = (self.deeper(json.at())?, json.op());
        let operand = |key| match this.path(json.need(key)?)? {
            path if path.size(NESTING) > NESTING => {
                bail!(json.at(), "the path has too many operators")
            }
            path => Ok(path),
        };
        if TEMPORAL.contains(&name) {
            let operands = if matches!(name, "F" | "G") { "exp" } else { "left right" };
            json.object(
                "a path formula",
                &format!("op {operands} time-bounds step-bounds reward-bounds"),
            )?;
            refuse(json, &["step-bounds", "reward-bounds"])?;
            let time = json.get("time-bounds").map_or(Ok(Interval::ANY), |it| self.interval(it))?;
            return Ok(match name {
                "F" => operand("exp")?.eventually(time),
                "G" => operand("exp")?.always(time),
                "U" => operand("left")?.until(operand("right")?, time),
                "W" => operand("left")?.weak_until(operand("right")?, time),
                _ => operand("left")?.release(operand("right")?, time),
            });
        }
        Ok(match name {
            _ if !holds(json, &TEMPORAL) => Path::State(this.condition(json)?),
            "¬" => operand("exp")?.not(),
            "∧" => operand("left")?.and(operand("right")?),
            "∨" => operand("left")?.or(operand("right")?),
            "⇒" => operand("left")?.not().or(operand("right")?),
            _ => Path::State(this.condition(json)?),
        })
    }

    fn time(self, json: Json<'a>) -> Parsed<f64> {
        let time =
            self.scope().number(json)?.value().filter(|time| time.is_finite() && *time >= 0.0);
        time.ok_or_else(|| Fault::new(json.at(), "a time must be a constant from 0 up"))
    }

    /// No transition falls on a given instant, so an end of the interval counts only at time 0.
    fn interval(self, json: Json<'a>) -> Parsed<Interval> {
        json.object("an interval", "lower upper lower-exclusive upper-exclusive")?;
        let end = |key, none| json.get(key).map_or(Ok(none), |end| self.time(end));
        let (lower, upper) = (end("lower", 0.0)?, end("upper", f64::INFINITY)?);
        let (after, before) = (json.flag("lower-exclusive")?, json.flag("upper-exclusive")?);
        if lower > upper || lower == upper && (after || before) {
            bail!(json.at(), "this interval of time is empty");
        }
        Ok(Interval { lower: if after { lower.max(f64::MIN_POSITIVE) } else { lower }, upper })
    }

    fn long_run(self, json: Json<'a>) -> Parsed<Formula> {
        let value = json.object("a property", "op exp accumulate")?.need("exp")?;
        let formula = self.formula(value)?;
        if json.get("accumulate").is_some() {
            return Ok(self.accumulated(json)?.0.into());
        }
        let Some(in_states) = formula.as_expr().filter(|it| it.ty() != Type::Bool) else {
            return Ok(formula);
        };
        if self.model.counts_every_step(value)? {
            let advice = "for its mean over time, add \"accumulate\": [\"time\"]";
            warn(
                value.at(),
                format!("as JANI has it, each transition also earns this value; {advice}"),
            );
        }
        Ok((in_states + self.model.step_reward(value)?.0).into())
    }

    /// The reward per unit of time, and whether edges without a rate earn some of it.
    fn accumulated(self, json: Json<'a>) -> Parsed<(Expr, bool)> {
        let (value, mut parts, mut at_once) = (json.need("exp")?, Vec::new(), false);
        let mut kinds = json
            .items("accumulate")?
            .into_iter()
            .map(|it| Ok((it.text()?, it.at())))
            .collect::<Parsed<Vec<_>>>()?;
        kinds.sort_unstable();
        kinds.dedup_by_key(|kind| kind.0);
        for (kind, at) in kinds {
            parts.push(match kind {
                "time" => self.scope().number(value)?,
                "steps" => {
                    let reward;
                    (reward, at_once) = self.model.step_reward(value)?;
                    reward
                }
                "exit" if self.model.has_immediates() => {
                    bail!(at, "`exit` rewards are not supported where edges have no rate")
                }
                "exit" => self.scope().number(value)? * self.model.exit_rate(),
                _ => {
                    return Err(Fault::unknown(
                        at,
                        "accumulation",
                        kind,
                        ["time", "steps", "exit"],
                    ));
                }
            });
        }
        Ok((Expr::sum(parts), at_once))
    }

    /// Whether an edge without a rate is enabled in the initial state.
    fn starts_at_once(self) -> bool {
        let start = Vec::from_iter(self.analysed.variables().iter().map(|it| it.initial_value()));
        let immediate = self.analysed.events().iter().filter(|event| event.priority.is_some());
        immediate.flat_map(|event| event.commands()).any(|it| it.guard.evaluate(&start) != 0.0)
    }

    fn expectation(self, json: Json<'a>) -> Parsed<Kind> {
        json.object(
            "a property",
            "op exp accumulate reach time-instant step-instant reward-instants",
        )?;
        refuse(json, &["step-instant", "reward-instants"])?;
        let time = json.get("time-instant").map(|time| self.time(time)).transpose()?;
        let accumulates = !json.list("accumulate")?.is_empty();
        Ok(match (accumulates, time, json.get("reach")) {
            (_, Some(_), Some(goal)) => {
                bail!(goal.at(), "`reach` beside `time-instant` is not supported")
            }
            (false, Some(time), _) => Kind::Instant(self.scope().number(json.need("exp")?)?, time),
            (false, None, _) => {
                bail!(json.at(), "an expectation needs `accumulate` or `time-instant`")
            }
            (true, time, goal) => match (self.accumulated(json)?, goal) {
                // Those that fire right after the goal, or at time 0, would be miscounted.
                ((_, true), _) if goal.is_some() || self.starts_at_once() => bail!(
                    json.at(),
                    "the rewards of edges without a rate are not counted up to a goal, or where such an edge can come first"
                ),
                ((reward, _), None) => Kind::Cumulative(reward, time.unwrap_or(f64::INFINITY)),
                ((reward, _), Some(goal)) => Kind::RewardUntil(
                    reward,
                    Path::State(self.condition(goal)?).eventually(Interval::ANY),
                ),
            },
        })
    }
}

fn filter(json: Json) -> Parsed<Filter> {
    let name = json.object("a filter", "op fun values states")?.need("fun")?;
    let (at, name) = (name.at(), name.text()?);
    let found = FILTERS.iter().find(|it| it.0 == name).map(|it| it.1);
    found.ok_or_else(|| Fault::unknown(at, "filter", name, FILTERS.map(|it| it.0)))
}

fn refuse(json: Json, fields: &[&str]) -> Parsed<()> {
    match fields.iter().find_map(|key| Some((key, json.get(key)?))) {
        Some((key, field)) => {
            bail!(field.at(), "`{key}` is not supported; only time can bound a property")
        }
        None => Ok(()),
    }
}
