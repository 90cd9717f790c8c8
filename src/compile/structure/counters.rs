//! Gives sums over many components a variable of their own.
//!
//! A rate such as `1 / (x1 + ... + xn)`, or a guard "fewer than k of n", needs exponentially many
//! Kronecker terms. With a counter that every event keeps equal to the sum, it needs one. The
//! counter adds no state, since the other variables determine it.

use std::collections::BTreeMap;
use std::rc::Rc;

use tuckov_solvers::{Monitor, Status};

use super::footprint::{Structure, increment};
use super::spread::Spread;
use crate::compile::algebra::{Algebra, Domain, Formula, LARGEST, mirrored};
use crate::network::{Command, Event, Expr, Memo, Network, Op, Type, Var, Variable, View};

/// A sum of so many summands gets a counter wherever they lie. A shorter one needs a [`Spread`].
const LONG: usize = 20;

/// A comparison gets a counter if it has more cases than this: of a long sum, and of a short one,
/// whose cases are counted as if each summand could reach the bound.
const MANY_CASES: (f64, f64) = (200.0, 50.0);

/// The most commands that the parts of an event are multiplied out to.
const MOST_COMMANDS: usize = 200;

/// A sum may use a counter from which it differs in so many summands.
const MOST_DIFFERENCES: usize = 2;

/// Each counter is a component that most events change, so a model gets only a few.
const MOST_COUNTERS: usize = 8;

/// The linear operators through which a long sum is sought. Shared ones are visited each time.
const MOST_NESTING: usize = 6;

/// Repeated sharing could double the summands without end.
const MOST_SUMMANDS: usize = 200_000;

/// Summands with their signs.
type Summands = Rc<[(i64, Expr)]>;

/// The summands that depend on the state, by their formulas, with their coefficients.
type Sum = BTreeMap<Formula, (i64, Expr)>;

/// A part of an expression.
#[derive(Clone)]
struct Part {
    /// With counters where they are known to be needed.
    expr: Expr,
    /// The summands of the original, if it is a sum of integers.
    summands: Option<Summands>,
    /// Whether that sum is worth a counter.
    is_long: bool,
    /// Its operator and operands, if it is linear in a long sum, which then needs no counter yet.
    linear: Option<(Op, Rc<[Part]>)>,
}

impl Part {
    fn plain(expr: Expr) -> Self {
        Self { expr, summands: None, is_long: false, linear: None }
    }

    fn has_long_sum(&self) -> bool {
        self.linear.is_some() || self.is_long
    }
}

/// Which sums are looked at.
enum Reach<'a> {
    Long,
    Spread(&'a mut Spread),
    /// Those that have a counter already.
    Counted,
}

struct Rewriter<'a> {
    network: Network,
    algebra: Algebra,
    reach: Reach<'a>,
    counters: Vec<(Var, Sum)>,
}

/// The summands of each counter, with their coefficients.
pub type Sums = Vec<Vec<(i64, Expr)>>;

/// A network with counters after its own variables.
pub struct Counted {
    pub network: Network,
    pub structure: Structure,
    pub sums: Sums,
}

/// The measures with the counters of a network in place of their sums, where that saves cases.
pub fn in_measures(network: &Network, sums: &Sums, measures: &[Expr]) -> Vec<Expr> {
    let mut algebra = Algebra::new(Domain::declared(network));
    let counter = |(index, sum): (usize, &Vec<(i64, Expr)>)| {
        (network.var(index), sum.iter().map(|it| (algebra.lower(&it.1), it.clone())).collect())
    };
    let counters = (network.variables().len() - sums.len()..).zip(sums).map(counter).collect();
    let network = network.with_events(Vec::new());
    let mut rewriter = Rewriter { network, algebra, reach: Reach::Counted, counters };
    let (mut lengths, mut parts) = (Memo::default(), Memo::default());
    let rewritten = |measure: &Expr| match lengths.fold(measure, length).1 >= Spread::FEWEST {
        true => parts.fold(measure, |part, operands| rewriter.part(part, operands)).expr,
        false => measure.clone(),
    };
    measures.iter().map(rewritten).collect()
}

/// Whether a guard or a rate has a sum of at least so many summands.
pub fn has_sums(network: &Network, least: usize) -> bool {
    let (mut commands, mut lengths) =
        (network.events().iter().flat_map(Event::commands), Memo::default());
    let mut is_long = |expr: &Expr| lengths.fold(expr, length).1 >= least;
    network.variables().len() >= least
        && network.initial_condition().is_none()
        && commands.any(|c| is_long(&c.guard) || is_long(&c.rate))
}

/// Counts the long sums, and the short ones that are spread widely, if there are any.
pub fn add(
    network: &Network,
    spread: Option<&mut Spread>,
    monitor: &Monitor,
) -> Result<Option<Counted>, Status> {
    let least = if spread.is_some() { Spread::FEWEST } else { LONG };
    if !has_sums(network, least) {
        return Ok(None);
    }
    let mut lengths = Memo::default();
    let mut is_long = |expr: &Expr| lengths.fold(expr, length).1 >= least;
    let algebra = Algebra::new(Domain::declared(network));
    let reach = spread.map_or(Reach::Long, Reach::Spread);
    let mut rewriter = Rewriter { network: network.clone(), algebra, reach, counters: Vec::new() };
    let (mut events, mut parts) = (network.events().to_vec(), Memo::default());
    for event in events.iter_mut().filter(|event| event.priority.is_none()) {
        let commands = event.parts.iter_mut().flatten();
        for expr in commands.flat_map(|c| [&mut c.guard, &mut c.rate]).filter(|it| is_long(it)) {
            monitor.check()?;
            *expr = parts.fold(expr, |part, operands| rewriter.part(part, operands)).expr;
        }
    }
    for (counter, sum) in &rewriter.counters {
        let mut readers = vec![Vec::new(); network.variables().len()];
        for summand in sum.values() {
            summand.1.variables().iter().for_each(|var| readers[var.index()].push(summand));
        }
        if events.iter_mut().any(|event| keep_up(event, *counter, &readers).is_none()) {
            return Ok(None);
        }
    }
    *rewriter.network.events_mut() = events;
    if rewriter.counters.is_empty() {
        return Ok(None);
    }
    let mut structure = Structure::new(&rewriter.network, monitor)?;
    // A counter grows for ever only if a variable does, so nothing need look for a proof of that.
    structure.bounds[network.variables().len()..].fill(Some(-LARGEST..=LARGEST));
    let sums = rewriter.counters.into_iter().map(|it| it.1.into_values().collect()).collect();
    Ok(Some(Counted { network: rewriter.network, structure, sums }))
}

/// The number of summands of a part, and that of the longest sum in it. Both stop at `LONG`.
fn length(part: &Expr, operands: &[(usize, usize)]) -> (usize, usize) {
    let own = match part.view() {
        View::Apply(Op::Add | Op::Sub, _) => operands.iter().map(|it| it.0).sum(),
        _ => 1,
    };
    let own = own.clamp(1, LONG);
    (own, operands.iter().map(|it| it.1).fold(own, usize::max))
}

/// Makes an event update a counter. That fails for an immediate event, for a matrix, and for a
/// summand that two parts change at once.
fn keep_up(event: &mut Event, counter: Var, readers: &[Vec<&(i64, Expr)>]) -> Option<()> {
    let summands_of = |var: Var| readers.get(var.index()).into_iter().flatten().copied();
    let affects =
        |command: &Command| command.updates.iter().any(|u| summands_of(u.0).next().is_some());
    if event.commands().flat_map(|c| &c.matrices).any(|m| summands_of(m.0).next().is_some())
        || (event.priority.is_some() && event.commands().any(affects))
    {
        return None;
    }
    let (changing, others): (Vec<_>, Vec<_>) =
        std::mem::take(&mut event.parts).into_iter().partition(|part| part.iter().any(affects));
    event.parts = others;
    let mut changing = changing.into_iter();
    let Some(first) = changing.next() else { return Some(()) };
    let mut commands = changing.try_fold(first, |a, b| multiply(&a, &b))?;
    for command in &mut commands {
        let mut touched: Vec<_> = command.updates.iter().flat_map(|u| summands_of(u.0)).collect();
        touched.sort_by_key(|&summand| std::ptr::from_ref(summand));
        touched.dedup_by_key(|summand| std::ptr::from_ref(*summand));
        let changes: Vec<Expr> =
            touched.iter().map(|(times, s)| *times * change(s, command)).collect();
        command.updates.push((counter, counter + Expr::sum(changes)));
    }
    event.parts.push(commands);
    Some(())
}

/// The commands of two parts fired together, unless they are too many.
pub fn multiply(left: &[Command], right: &[Command]) -> Option<Vec<Command>> {
    let both = |a: &Command, b: &Command| {
        let mut both = a.clone().when(&b.guard);
        both.rate = &a.rate * &b.rate;
        both.updates.extend(b.updates.iter().cloned());
        both.matrices.extend(b.matrices.iter().cloned());
        both
    };
    let pairs = left.iter().flat_map(|a| right.iter().map(move |b| both(a, b)));
    (left.len() * right.len() <= MOST_COMMANDS).then(|| pairs.collect())
}

/// What a command adds to a summand.
fn change(summand: &Expr, command: &Command) -> Expr {
    let update = |var: Var| command.updates.iter().find(|u| u.0 == var).map(|u| &u.1);
    if let View::Variable(var) = summand.view()
        && let Some(by) = update(var).and_then(|value| increment(var, value))
    {
        return by.into();
    }
    let after = summand.fold(|part, operands: &[Expr]| match part.view() {
        View::Variable(var) => update(var).unwrap_or(part).clone(),
        View::Apply(op, _) => Expr::build(op, operands.to_vec()),
        _ => part.clone(),
    });
    after - summand
}

impl Rewriter<'_> {
    fn part(&mut self, part: &Expr, operands: &[Part]) -> Part {
        let (View::Apply(op, originals), None) = (part.view(), part.value()) else {
            return Part::plain(part.clone());
        };
        let mut parts = operands.to_vec();
        for (position, part) in parts.iter_mut().enumerate().filter(|part| part.1.has_long_sum()) {
            let linear = matches!(
                (op, position),
                (Op::Add | Op::Sub | Op::Neg | Op::Mul, _) | (Op::Div, 0) | (Op::Ite, 1..)
            );
            if !linear {
                let needed = self.has_many_cases(op, originals, position, part);
                let expr =
                    if needed { self.with_counters(part, MOST_NESTING) } else { part.expr.clone() };
                *part = Part::plain(expr);
            }
        }
        let summands = summands(part, op, originals, operands);
        let is_long = summands.as_ref().is_some_and(|all| match &mut self.reach {
            _ if all.len() >= LONG => true,
            Reach::Long => false,
            Reach::Spread(spread) => spread.is_wide(all.iter().map(|summand| &summand.1)),
            Reach::Counted => all.len() >= Spread::FEWEST,
        });
        Part {
            expr: Expr::build(op, parts.iter().map(|part| part.expr.clone()).collect()),
            summands,
            is_long,
            linear: parts.iter().any(Part::has_long_sum).then(|| (op, parts.into())),
        }
    }

    /// A part with counters for the long sums that it is linear in.
    fn with_counters(&mut self, part: &Part, nesting: usize) -> Expr {
        self.counted(part).unwrap_or_else(|| match &part.linear {
            Some((op, operands)) if nesting > 0 => Expr::build(
                *op,
                operands.iter().map(|p| self.with_counters(p, nesting - 1)).collect(),
            ),
            _ => part.expr.clone(),
        })
    }

    /// False for a comparison that few patterns decide, such as "all are zero".
    fn has_many_cases(
        &mut self,
        op: Op,
        originals: &[Expr],
        position: usize,
        operand: &Part,
    ) -> bool {
        let Some(mirrored) = mirrored(op) else { return true };
        let (op, bound) = ([op, mirrored][position], originals[1 - position].value());
        let (Some(bound), Some(summands)) = (bound, &operand.summands) else { return true };
        let formula = self.algebra.lower(&originals[position]);
        let range = self.algebra.range(formula);
        let above = bound - range.low - f64::from(matches!(op, Op::Lt | Op::Ge));
        let below = range.high - bound - f64::from(matches!(op, Op::Gt | Op::Le));
        let slack = above.min(below).floor().clamp(0.0, LONG as f64);
        let many = if summands.len() >= LONG { MANY_CASES.0 } else { MANY_CASES.1 };
        Op::Binomial.binary(summands.len() as f64 + slack, slack) > many
    }

    /// A long sum in terms of a counter, which is made if there is none like it.
    fn counted(&mut self, part: &Part) -> Option<Expr> {
        let (mut sum, mut constants) = (Sum::new(), Vec::new());
        for (sign, summand) in part.summands.as_ref().filter(|_| part.is_long)?.iter() {
            let formula = self.algebra.lower(summand);
            match summand.value() {
                Some(_) => constants.push(*sign * summand),
                None if !self.algebra.range(formula).whole => return None,
                None => sum.entry(formula).or_insert((0, summand.clone())).0 += sign,
            }
        }
        let known = self.counters.iter().find_map(|(counter, counted)| {
            let times = |sum: &Sum, formula| sum.get(formula).map_or(0, |summand| summand.0);
            let all = sum.iter().chain(counted.iter().filter(|entry| !sum.contains_key(entry.0)));
            let all =
                || all.clone().map(|(f, summand)| (times(&sum, f), times(counted, f), &summand.1));
            [1, -1].into_iter().find_map(|sign: i64| {
                let differences =
                    all().filter(|s| s.0 != sign * s.1).map(|s| (s.0 - sign * s.1) * s.2);
                let differences: Vec<Expr> = differences.take(MOST_DIFFERENCES + 1).collect();
                (differences.len() <= MOST_DIFFERENCES && 2 * differences.len() < sum.len())
                    .then(|| sign * *counter + Expr::sum(differences))
            })
        });
        let fresh = match self.reach {
            Reach::Long => sum.len() >= LONG,
            Reach::Spread(_) => sum.len() >= Spread::FEWEST,
            Reach::Counted => false,
        };
        let fresh = fresh && self.counters.len() < MOST_COUNTERS;
        Some(known.or_else(|| fresh.then(|| self.counter(sum).into()))? + Expr::sum(constants))
    }

    fn counter(&mut self, sum: Sum) -> Var {
        let variables = self.network.variables();
        let start: Vec<i64> = variables.iter().map(Variable::initial_value).collect();
        let initial: f64 = sum.values().map(|(times, s)| *times as f64 * s.evaluate(&start)).sum();
        let mut name = format!("count{}", self.counters.len() + 1);
        while variables.iter().any(|v| v.name == name || v.component.as_ref() == Some(&name)) {
            name.push('_');
        }
        let counter =
            self.network.add_variable(Variable::int(&name).init(initial as i64).component(name));
        self.counters.push((counter, sum));
        counter
    }
}

fn summands(part: &Expr, op: Op, originals: &[Expr], operands: &[Part]) -> Option<Summands> {
    if !matches!(op, Op::Add | Op::Sub) || part.ty() != Type::Int {
        return None;
    }
    let mut all = Vec::new();
    for (position, (original, operand)) in originals.iter().zip(operands).enumerate() {
        let sign = if op == Op::Sub && position == 1 { -1 } else { 1 };
        match operand.summands.as_ref().filter(|inner| all.len() + inner.len() <= MOST_SUMMANDS) {
            Some(inner) => all.extend(inner.iter().map(|(s, summand)| (sign * s, summand.clone()))),
            None => all.push((sign, original.clone())),
        }
    }
    Some(all.into())
}
