//! Filters, which make one value of those in many states.

use num_traits::ToPrimitive;
use tuckov_solvers::{Estimate, StateSet, Tolerance};

use super::checker::{Checked, Checker, Trouble, meets};
use crate::analysis::measures::local_values;
use crate::logic::arithmetic::{UNKNOWN, apply, exact};
use crate::logic::{Filter, Id};
use crate::network::{Op, Type};
use crate::report::Cell;

/// The most rows of a `print` filter.
const MOST_PRINTED: usize = 100_000;

pub(super) fn no_state() -> Trouble {
    Trouble::Refused("the condition of its filter holds in no reachable state".into())
}

/// The least or the greatest of some values.
fn extreme(op: Op, values: impl Iterator<Item = Estimate> + Clone) -> Estimate {
    let of = |part: fn(Estimate) -> f64| {
        values.clone().map(part).reduce(|a, b| op.binary(a, b)).unwrap_or(f64::NAN)
    };
    let (value, lower, upper) = (of(|it| it.value), of(|it| it.bounds().0), of(|it| it.bounds().1));
    match values.clone().all(|it| it.error.is_finite()) {
        true if lower == upper || value.is_nan() => exact(value),
        true => Estimate::new(value, (value - lower).max(upper - value)),
        false => Estimate::new(value, f64::INFINITY),
    }
}

fn sum(values: impl Iterator<Item = Estimate> + Clone) -> Estimate {
    let total = |part: fn(Estimate) -> f64| values.clone().map(part).sum::<f64>();
    let (value, size) = (total(|it| it.value) + 0.0, total(|it| it.value.abs()));
    let is_whole = size < 1.0 / f64::EPSILON && values.clone().all(|it| it.value.fract() == 0.0);
    let rounding = if is_whole { 0.0 } else { f64::EPSILON * size * total(|_| 1.0) };
    let error = total(|it| it.error);
    if value.is_finite() || error.is_infinite() {
        Estimate::new(value, error + rounding)
    } else {
        exact(value)
    }
}

impl Checker<'_> {
    /// The states of a filter. As in PRISM, it is an error if there are none.
    fn among(&mut self, id: Id, tolerance: Tolerance) -> Checked<StateSet> {
        Some(self.set(id, tolerance)?).filter(|set| !set.is_empty()).ok_or_else(no_state)
    }

    pub fn filter(
        &mut self,
        id: Id,
        filter: Filter,
        of: Id,
        among: Id,
        tolerance: Tolerance,
    ) -> Checked<Estimate> {
        let mut states = self.among(among, tolerance)?;
        if filter == Filter::First {
            states = self.first(states)?;
        }
        let count = states.count();
        match filter {
            Filter::Print { all } => return self.print_values(id, of, &states, all, tolerance),
            // One state is a start like any other, which needs no value for the rest.
            _ if count == 1_u8.into() => {
                let start =
                    states.iter().next().map(|state| self.chain.compiled.values(&state).into());
                let value = self.value(of, &start, tolerance)?;
                let is_open = self.plan.ty(of) == Type::Bool && value.error != 0.0;
                return if is_open { Err(self.undecided(&states)) } else { Ok(value) };
            }
            Filter::State => {
                let count = Cell::Big(count.to_string());
                let cause = format!(
                    "its filter needs one state, but the condition holds in {count}; choose `min`, `max`, `avg` or `first`"
                );
                return Err(Trouble::Refused(cause));
            }
            Filter::ForAll | Filter::Exists => {
                return self.quantified(of, &states, filter == Filter::ForAll, tolerance);
            }
            Filter::Count => {
                let [sure, maybe] =
                    self.sets(of, tolerance)?.each_ref().map(|set| set.intersection(&states));
                let count = sure.count().to_f64().unwrap_or(f64::INFINITY);
                let rounding = if count < 1.0 / f64::EPSILON { 0.0 } else { f64::EPSILON * count };
                return if sure == maybe {
                    Ok(Estimate::new(count, rounding))
                } else {
                    Err(self.undecided(&maybe.difference(&sure)))
                };
            }
            _ => {}
        }
        let (list, positions) = (self.list(of, tolerance)?, self.listing()?.positions(&states));
        let values = positions.iter().map(|&i| list[i]);
        Ok(match filter {
            Filter::Min => extreme(Op::Min, values),
            Filter::Max => extreme(Op::Max, values),
            Filter::Sum => sum(values),
            _ => apply(Op::Div, &[sum(values), exact(positions.len() as f64)]),
        })
    }

    /// For each state, whether it is in the filter and has the extreme value, within the tolerance.
    pub fn extremes(
        &mut self,
        filter: Filter,
        of: Id,
        among: Id,
        tolerance: Tolerance,
    ) -> Checked<Vec<Estimate>> {
        let states = self.among(among, tolerance)?;
        let (list, positions) = (self.list(of, tolerance)?, self.listing()?.positions(&states));
        let (op, shift, order) =
            if filter == Filter::ArgMin { (Op::Min, 1.0, Op::Le) } else { (Op::Max, -1.0, Op::Ge) };
        let mut limit = extreme(op, positions.iter().map(|&i| list[i]));
        if limit.value.is_finite() && positions.iter().any(|&i| list[i].error != 0.0) {
            limit.value += shift * self.chain.settings.tolerance.allowed(limit.value);
        }
        let mut marks = vec![exact(false); list.len()];
        positions.into_iter().for_each(|i| marks[i] = apply(order, &[list[i], limit]));
        Ok(marks)
    }

    /// The state of a set whose variables have the least values, the first variable first.
    fn first(&self, mut states: StateSet) -> Checked<StateSet> {
        let network = self.analysis.model.network();
        for var in (0..network.variables().len()).map(|index| network.var(index)) {
            if states.count() == 1_u8.into() {
                break;
            }
            let (component, values) = local_values(&self.chain.compiled, var);
            let counts = states.marginal_counts(component).into_iter().zip(values);
            if let Some(least) = counts.filter(|it| it.0.bits() > 0).map(|it| it.1).min() {
                states = states.intersection(&self.chain.set("", &var.equals(least))?);
            }
        }
        Ok(states)
    }

    /// A state as the values of its variables.
    pub fn spelled(&self, state: &[usize]) -> String {
        let variables = self.analysis.model.network().variables().iter();
        let pairs =
            variables.zip(self.chain.compiled.values(state)).map(|(it, value)| match it.boolean {
                true => format!("{}={}", it.name, value != 0),
                false => format!("{}={value}", it.name),
            });
        pairs.collect::<Vec<_>>().join(",")
    }

    /// Keeps the rows of a `print` filter. It holds once they meet the tolerance.
    fn print_values(
        &mut self,
        id: Id,
        of: Id,
        states: &StateSet,
        all: bool,
        tolerance: Tolerance,
    ) -> Checked<Estimate> {
        let is_truth = self.plan.ty(of) == Type::Bool;
        let (list, positions) = (self.list(of, tolerance)?, self.listing()?.positions(states));
        let shown = states.iter().zip(positions).filter(|&(_, i)| all || list[i] != exact(0.0));
        let mut shown: Vec<_> =
            shown.take(MOST_PRINTED + 1).map(|(state, i)| (state, list[i])).collect();
        if shown.len() > MOST_PRINTED {
            return Err(Trouble::Refused(format!("a filter prints at most {MOST_PRINTED} states")));
        }
        shown.sort_by_cached_key(|(state, _)| self.chain.compiled.values(state));
        let row = |(state, value): &(Vec<usize>, Estimate)| {
            let [value, error] = if is_truth { Cell::truth(*value) } else { Cell::pair(*value) };
            vec![Cell::Text(self.spelled(state)), value, error]
        };
        self.printed.insert(id, shown.iter().map(row).collect());
        let is_met = shown.iter().all(|(_, value)| meets(value, self.chain.settings.tolerance));
        Ok(if is_met { exact(true) } else { UNKNOWN })
    }
}
