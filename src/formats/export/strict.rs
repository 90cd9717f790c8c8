//! A network as strictly typed languages take it: plain names, conditions apart from numbers,
//! integers apart from reals, and only the operators that PRISM and JANI share.

use rustc_hash::{FxHashMap, FxHashSet};

use super::loss::ExportError;
use crate::formats::error::listing;
use crate::formats::limits::UNFOLDED;
use crate::network::{Command, Event, Expr, Network, Op, Reward, Type, Variable, View};

/// The words that PRISM or Storm keep for themselves.
const KEYWORDS: &str = "A C E F G I P R S U W X LRA Pmax Pmin Rmax Rmin bool ceil clock const ctmc \
    ctmdp deadlock double dtmc endinit endinvariant endmodule endobservables endplayer endrewards \
    endsystem false filter floor formula func global init int invariant label log ma max mdp min \
    mod module nondeterministic observable observables of player pomdp popta pow prob \
    probabilistic pta rate rewards round smg stochastic system true";
/// The largest `k` for which `binomial(n, k)` is written as a product.
const MOST_FACTORS: f64 = 100.0;

/// Hands out identifiers, each once.
#[derive(Default)]
pub(super) struct Identifiers {
    taken: FxHashSet<String>,
    /// The next number to try for each stem.
    numbers: FxHashMap<String, usize>,
}

impl Identifiers {
    /// One that is as near to `name` as may be.
    pub fn fresh(&mut self, name: &str) -> String {
        let words = name.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let mut stem = Vec::from_iter(words.filter(|word| !word.is_empty())).join("_");
        if !stem.starts_with(|c: char| c.is_ascii_alphabetic()) {
            stem.insert(0, 'x');
        }
        if KEYWORDS.split(' ').any(|keyword| keyword == stem) {
            stem.push('_');
        }
        let (mut fresh, number) = (stem.clone(), self.numbers.entry(stem.clone()).or_insert(1));
        while !self.taken.insert(fresh.clone()) {
            *number += 1;
            fresh = format!("{stem}_{number}");
        }
        fresh
    }
}

pub(super) struct Strict {
    /// Its events keep their names, and its commands have no matrices.
    pub network: Network,
    pub names: Identifiers,
    pub warnings: Vec<String>,
    parameters: FxHashMap<String, Expr>,
    renamed: Vec<String>,
}

impl Strict {
    /// Labels and rewards have names of their own if they are `quoted`, as in PRISM.
    pub fn new(source: &Network, quoted: bool) -> Result<Self, ExportError> {
        let mut strict = Self {
            network: Network::new(source.name()),
            names: Identifiers::default(),
            warnings: Vec::new(),
            parameters: FxHashMap::default(),
            renamed: Vec::new(),
        };
        for variable in source.variables() {
            let name = strict.rename(&variable.name, None);
            strict.network.add_variable(Variable { name, ..variable.clone() });
        }
        for (name, parameter) in source.parameters() {
            let View::Parameter(_, definition) = parameter.view() else { continue };
            let (new, value) =
                (strict.rename(name, None), strict.as_type(definition, parameter.ty())?);
            let parameter = strict.network.add_typed_parameter(new, parameter.ty(), value);
            strict.parameters.insert(name.clone(), parameter);
        }
        let counts_events = source.rewards().iter().any(|(_, reward)| !reward.events.is_empty());
        for event in source.events() {
            let mut event = strict.event(event)?;
            // Storm weighs such rewards by the exit rate, and gets 0/0 if all enabled rates are 0.
            for command in event.parts.iter_mut().flatten().filter(|_| counts_events) {
                if command.rate.value().is_none_or(|rate| rate == 0.0) {
                    *command = command.clone().when(command.rate.differs(0));
                }
            }
            strict.network.add_event(event);
        }
        if let Some(condition) = source.initial_condition() {
            strict.network.set_initial_condition(strict.as_type(condition, Type::Bool)?);
        }
        strict.add_measures(source, quoted);
        if !strict.renamed.is_empty() {
            let list = listing(strict.renamed.iter().map(String::as_str));
            strict.warnings.push(format!("these names had to change: {list}"));
        }
        Ok(strict)
    }

    fn rename(&mut self, name: &str, own: Option<&mut Identifiers>) -> String {
        let new = own.unwrap_or(&mut self.names).fresh(name);
        self.renamed.extend((new != name).then(|| format!("`{name}` to `{new}`")));
        new
    }

    fn add_measures(&mut self, source: &Network, quoted: bool) {
        let [mut labels, mut rewards] = [(); 2].map(|()| quoted.then(Identifiers::default));
        for (name, label) in source.labels() {
            match self.as_type(label, Type::Bool) {
                Ok(label) => {
                    let name = self.rename(name, labels.as_mut());
                    self.network.add_label(name, label);
                }
                Err(cause) => {
                    self.warnings.push(format!("the label `{name}` is left out: {cause}"))
                }
            }
        }
        let immediate = source.events().iter().filter(|event| event.priority.is_some());
        let immediate: FxHashSet<_> = immediate.map(|event| &event.name).collect();
        for (name, reward) in source.rewards() {
            match self.reward(reward, &immediate) {
                Ok(reward) => {
                    let name = self.rename(name, rewards.as_mut());
                    self.network.add_reward(name, reward);
                }
                Err(cause) => {
                    self.warnings.push(format!("the reward `{name}` is left out: {cause}"))
                }
            }
        }
    }

    fn reward(
        &self,
        reward: &Reward,
        immediate: &FxHashSet<&String>,
    ) -> Result<Reward, ExportError> {
        let mut strict = Reward::new();
        for value in &reward.states {
            strict = strict.in_states(self.as_type(value, Type::Real)?);
        }
        for (event, value) in &reward.events {
            if immediate.contains(event) && value.value().is_none() {
                return Err(unsupported(format!("it depends on the state before `{event}`")));
            }
            strict = strict.on_event(event, self.as_type(value, Type::Real)?);
        }
        Ok(strict)
    }

    /// Each entry of a matrix becomes a command.
    fn event(&self, event: &Event) -> Result<Event, ExportError> {
        let mut parts = Vec::new();
        for part in &event.parts {
            let mut own = Vec::new();
            for command in part {
                let mut plain = Command::new(self.as_type(&command.rate, Type::Real)?);
                plain.guard = self.as_type(&command.guard, Type::Bool)?;
                for (var, value) in &command.updates {
                    plain.updates.push((*var, self.as_type(value, Expr::from(var).ty())?));
                }
                let mut factors = vec![vec![plain]];
                for (var, matrix) in &command.matrices {
                    let value = |k: usize| convert(k.into(), Expr::from(var).ty());
                    let entry = |(from, to, rate)| {
                        Command::new(rate).when(var.equals(value(from))).set(*var, value(to))
                    };
                    factors.push(matrix.entries().map(entry).collect());
                }
                if part.len() == 1 && event.priority.is_none() {
                    parts.extend(factors.split_off(1));
                }
                own.extend(product(factors)?);
            }
            parts.push(own);
        }
        Ok(Event { parts, ..event.clone() })
    }

    fn as_type(&self, expr: &Expr, ty: Type) -> Result<Expr, ExportError> {
        let strict = expr.fold(|part, operands: &[Result<Expr, String>]| {
            let operands = operands.iter().cloned().collect::<Result<Vec<_>, _>>();
            let is_literal = matches!(part.view(), View::Apply(..))
                && operands.iter().flatten().all(|it| matches!(it.view(), View::Constant(_)));
            match (operands.and_then(|operands| self.part(part, operands)), part.value()) {
                // Only an error in the model can reach what is undefined.
                (_, Some(value)) if value.is_nan() => Ok(literal(0.0, part.ty())),
                (Ok(_), Some(value)) if is_literal && value.is_finite() => {
                    Ok(literal(value, part.ty()))
                }
                (Err(_), Some(value)) if value.is_finite() => Ok(literal(value, part.ty())),
                (strict, _) => strict,
            }
        });
        strict.map(|strict| convert(strict, ty)).map_err(unsupported)
    }

    fn part(&self, part: &Expr, operands: Vec<Expr>) -> Result<Expr, String> {
        let op = match part.view() {
            View::Constant(value) if value.is_infinite() => {
                return Err("a number is infinite".into());
            }
            View::Constant(value) => return Ok(literal(value, part.ty())),
            View::Parameter(name, _) => {
                return Ok(self.parameters.get(name).unwrap_or(&operands[0]).clone());
            }
            View::Throughput(_) => return Err("a throughput cannot be written".into()),
            View::Apply(op, _) => op,
            _ => return Ok(part.clone()),
        };
        let conditions = operands.iter().all(|operand| operand.ty() == Type::Bool);
        let as_types = |ty| Vec::from_iter(operands.iter().map(|it| convert(it.clone(), ty)));
        let numbers = as_types(Type::Real);
        Ok(match (op, &numbers[..]) {
            (Op::Not | Op::And | Op::Or | Op::Implies, _) => Expr::build(op, as_types(Type::Bool)),
            (Op::Iff, _) => Expr::build(Op::Eq, as_types(Type::Bool)),
            (Op::Eq | Op::Ne | Op::Ite, _) if conditions => Expr::build(op, operands),
            (Op::Ite, [_, yes, no]) => convert(operands[0].clone(), Type::Bool).ite(yes, no),
            (Op::Round, [a]) => (a + 0.5).floor(),
            // The power of integers is real in JANI, and in PRISM an error unless it is whole.
            (Op::Pow, [a, b]) if a.ty() == Type::Int => (1.0 * a).pow(b),
            // Tools differ on negative operands.
            (Op::Mod, [a, b])
                if a.ty() == Type::Int && b.ty() == Type::Int && b.value() > Some(0.0) =>
            {
                if self.is_natural(a) { a % b } else { (a % b + b) % b }
            }
            (Op::Mod, [a, b]) => a - b.max(-b) * (1.0 * a / b.max(-b)).floor(),
            (Op::Binomial, [n, k]) => {
                let count = k.value().filter(|k| (0.0..=MOST_FACTORS).contains(k));
                let count =
                    count.ok_or("`binomial` can be written only for a small constant `k`")? as i64;
                let ways = Expr::product((0..count).map(|taken| 1.0 * (n - taken)));
                n.lt(count).ite(0, (ways / Op::Factorial.value(&[count as f64]) + 0.5).floor())
            }
            (Op::Factorial | Op::Sin | Op::Cos | Op::Tan | Op::Asin | Op::Acos | Op::Atan, _) => {
                return Err(format!("`{}` of the state cannot be written", op.symbol()));
            }
            _ => Expr::build(op, numbers),
        })
    }

    /// Whether it is plain to see that an integer is never negative.
    fn is_natural(&self, expr: &Expr) -> bool {
        expr.fold(|part, operands: &[bool]| match (part.value(), part.view()) {
            (Some(value), _) => value >= 0.0,
            (_, View::Variable(var)) => self.network.variables()[var.index()].lower >= Some(0),
            (_, View::Apply(Op::Add | Op::Mul, _)) => operands.iter().all(|&it| it),
            _ => false,
        })
    }
}

pub(super) fn unsupported(cause: impl Into<String>) -> ExportError {
    ExportError::Unsupported(cause.into())
}

fn literal(value: f64, ty: Type) -> Expr {
    match ty {
        Type::Bool => (value != 0.0).into(),
        // PRISM's integers have 32 bits.
        Type::Int if value == f64::from(value as i32) => (value as i32).into(),
        _ => value.into(),
    }
}

/// An expression where one of a type belongs. An integer may stand for a real number.
fn convert(expr: Expr, ty: Type) -> Expr {
    match (expr.ty(), ty, expr.view()) {
        (Type::Int | Type::Real, Type::Bool, View::Constant(value)) => (value != 0.0).into(),
        (Type::Int | Type::Real, Type::Bool, _) => expr.differs(0),
        (Type::Bool, Type::Int | Type::Real, _) => expr.ite(1, 0),
        (Type::Real, Type::Int, _) => (expr + 0.5).floor(),
        _ => expr,
    }
}

/// The commands of one part that does the work of several.
pub(super) fn product(parts: Vec<Vec<Command>>) -> Result<Vec<Command>, ExportError> {
    if parts.iter().fold(1, |count: usize, part| count.saturating_mul(part.len())) > UNFOLDED
        && parts.len() > 1
    {
        return Err(unsupported(format!("an event would need more than {UNFOLDED} commands")));
    }
    let both = |a: &Command, b: &Command| {
        let is_one = |rate: &Expr| matches!(rate.view(), View::Constant(1.0));
        let mut both =
            if b.guard.value() == Some(1.0) { a.clone() } else { a.clone().when(&b.guard) };
        both.rate = match (is_one(&a.rate), is_one(&b.rate)) {
            (true, _) => b.rate.clone(),
            (_, true) => a.rate.clone(),
            _ => &a.rate * &b.rate,
        };
        both.updates.extend_from_slice(&b.updates);
        both
    };
    let pairs = |left: Vec<Command>, right: Vec<Command>| {
        left.iter().flat_map(|a| right.iter().map(move |b| both(a, b))).collect()
    };
    Ok(parts.into_iter().reduce(pairs).unwrap_or_else(|| vec![Command::new(1)]))
}
