//! The variables that each event reads and changes, and the bounds that guards enforce.

use std::ops::RangeInclusive;

use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_solvers::{Monitor, Status};

use crate::compile::algebra::{Interval, mirrored};
use crate::network::{Command, Event, Expr, Memo, Network, Op, Var, View};

/// The most values on which a command is split. Each may become a Kronecker term.
const MOST_PIVOT_VALUES: i64 = 4096;

/// The most parts of an update that counts as an increment. A long one may be shared by many.
const MOST_INCREMENT_PARTS: usize = 256;

/// The variables of a shared part are remembered if they are so few that copying them is cheap.
const FEW_VARIABLES: usize = 16;

/// The variables of an event.
pub struct Footprint {
    /// Those that it reads or changes.
    pub touched: Vec<Var>,
    /// Those that it changes.
    pub written: Vec<Var>,
    /// One for each command.
    pub pivots: Vec<Option<Pivot>>,
}

/// A variable that a guard compares with several others, as in "join the shortest queue". For
/// each of its values the guard is a product, while other splits grow exponentially.
pub struct Pivot {
    pub var: Var,
    pub values: RangeInclusive<i64>,
    pub rivals: Vec<Var>,
}

/// For each variable, bounds that are declared or that guards enforce.
pub type Bounds = Vec<Option<RangeInclusive<i64>>>;

/// Facts that hold in every state.
pub struct Structure {
    /// One for each event.
    pub footprints: Vec<Footprint>,
    pub bounds: Bounds,
}

impl Structure {
    pub fn new(network: &Network, monitor: &Monitor) -> Result<Self, Status> {
        Self::with_bounds(network, bounds(network, monitor)?, monitor)
    }

    pub fn with_bounds(
        network: &Network,
        bounds: Bounds,
        monitor: &Monitor,
    ) -> Result<Self, Status> {
        let mut reads = Reads::default();
        let footprint = |event| monitor.check().map(|()| footprint(event, &bounds, &mut reads));
        let footprints = network.events().iter().map(footprint).collect::<Result<_, _>>()?;
        Ok(Self { footprints, bounds })
    }
}

/// The variables that expressions read.
#[derive(Default)]
struct Reads(Memo<Option<Vec<Var>>>);

impl Reads {
    fn of(&mut self, expr: &Expr) -> Vec<Var> {
        let few = self.0.fold(expr, |part, operands| {
            if let View::Variable(var) = part.view() {
                return Some(vec![var]);
            }
            let mut all = Vec::new();
            for operand in operands {
                all.extend(operand.as_ref()?);
            }
            Some(distinct(all)).filter(|all| all.len() <= FEW_VARIABLES)
        });
        few.unwrap_or_else(|| expr.variables())
    }
}

fn distinct(mut variables: Vec<Var>) -> Vec<Var> {
    variables.sort_unstable_by_key(|var| var.index());
    variables.dedup();
    variables
}

/// The constant that an update adds to its variable, if that is all that it does.
pub fn increment(var: Var, value: &Expr) -> Option<i64> {
    let (mut pending, mut slope, mut by) = (vec![(1.0, value)], 0.0, 0.0);
    for _ in 0..MOST_INCREMENT_PARTS {
        let Some((sign, part)) = pending.pop() else {
            return (slope == 1.0 && f64::fract(by) == 0.0).then_some(by as i64);
        };
        match (part.value(), part.view()) {
            (Some(constant), _) => by += sign * constant,
            (_, View::Variable(other)) if other == var => slope += sign,
            (_, View::Apply(Op::Sub, [a, b])) => pending.extend([(sign, a), (-sign, b)]),
            (_, View::Apply(Op::Add, all)) if all.len() < MOST_INCREMENT_PARTS => {
                pending.extend(all.iter().map(|operand| (sign, operand)));
            }
            _ => break,
        }
    }
    None
}

/// The conditions that a guard requires all of.
pub fn conjuncts(guard: &Expr) -> Vec<&Expr> {
    let (mut pending, mut found, mut seen) = (vec![guard], Vec::new(), FxHashSet::default());
    while let Some(part) = pending.pop() {
        match part.view() {
            _ if part.shared_key().is_some_and(|key| !seen.insert(key)) => {}
            View::Apply(Op::And, operands) => pending.extend(operands),
            _ => found.push(part),
        }
    }
    found
}

/// A condition as the comparison of a variable with a constant.
fn threshold(condition: &Expr) -> Option<(Var, Op, f64)> {
    let View::Apply(op, [a, b]) = condition.view() else { return None };
    match (a.view(), b.view()) {
        (View::Variable(var), _) => Some((var, op, b.value()?)),
        (_, View::Variable(var)) if matches!(op, Op::Gt | Op::Ge) => {
            Some((var, mirrored(op)?, a.value()?))
        }
        _ => None,
    }
}

fn bounds(network: &Network, monitor: &Monitor) -> Result<Bounds, Status> {
    let variables = network.variables();
    let mut highest: Vec<f64> = variables.iter().map(|v| v.initial_value() as f64).collect();
    for command in network.events().iter().flat_map(Event::commands) {
        monitor.check()?;
        let mut allowed: FxHashMap<Var, Interval> = FxHashMap::default();
        for (var, op, bound) in conjuncts(&command.guard).into_iter().filter_map(threshold) {
            allowed.entry(var).or_insert(Interval::UNKNOWN).narrow(op, bound);
        }
        for (var, value) in &command.updates {
            let reach = match increment(*var, value) {
                Some(..=0) => continue,
                Some(by) => allowed.get(var).map(|range| range.high + by as f64),
                None => value.value(),
            };
            highest[var.index()] = highest[var.index()].max(reach.unwrap_or(f64::INFINITY));
        }
    }
    let inferred = |highest: f64| highest.is_finite().then_some(highest as i64);
    let pairs = variables.iter().zip(highest);
    Ok(pairs.map(|(v, highest)| Some(v.lower?..=v.upper.or(inferred(highest))?)).collect())
}

fn footprint(event: &Event, bounds: &Bounds, reads: &mut Reads) -> Footprint {
    let (mut touched, mut written, mut pivots) = (Vec::new(), Vec::new(), Vec::new());
    for command in event.commands() {
        let start = written.len();
        for (var, value) in command.updates.iter().filter(|u| increment(u.0, &u.1) != Some(0)) {
            written.push(*var);
            touched.extend(reads.of(value));
        }
        written.extend(command.matrices.iter().map(|matrix| matrix.0));
        touched.extend(reads.of(&command.guard));
        touched.extend(reads.of(&command.rate));
        pivots.push(pivot(command, &written[start..], bounds, reads));
    }
    touched.extend(&written);
    Footprint { touched: distinct(touched), written: distinct(written), pivots }
}

fn pivot(command: &Command, written: &[Var], bounds: &Bounds, reads: &mut Reads) -> Option<Pivot> {
    let joint = conjuncts(&command.guard).into_iter().filter(|&part| threshold(part).is_none());
    let joint: Vec<_> =
        joint.map(|part| (part, reads.of(part))).filter(|p| p.1.len() > 1).collect();
    let has_extreme = |condition: &Expr| {
        Memo::default().fold(condition, |part, inner: &[bool]| {
            inner.contains(&true) || matches!(part.view(), View::Apply(Op::Min | Op::Max, _))
        })
    };
    written.iter().find_map(|&var| {
        let own: Vec<_> = joint.iter().filter(|part| part.1.contains(&var)).collect();
        let values = bounds[var.index()].clone()?;
        let narrow = values.end().saturating_sub(*values.start()) < MOST_PIVOT_VALUES;
        let rivals = own.iter().flat_map(|part| part.1.iter().copied()).collect();
        let compared = own.len() > 1 || own.iter().any(|part| has_extreme(part.0));
        (narrow && compared).then_some(Pivot { var, values, rivals })
    })
}
