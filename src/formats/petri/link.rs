//! A transition's arcs merged by place, and the rates that depend on them.

use crate::formats::error::Parsed;
use crate::formats::resolve::{Names, Scope, wrong_arity};
use crate::formats::syntax::Node;
use crate::network::{Expr, Var};

/// All that one transition does with one place.
pub(super) struct Link {
    pub place: Var,
    pub taken: Option<Expr>,
    pub put: Option<Expr>,
    pub read: Option<Expr>,
    pub reset: bool,
}

impl Link {
    /// The marking after a firing, unless it stays the same.
    pub fn new_marking(&self) -> Option<Expr> {
        let amount = |side: &Option<Expr>| side.clone().unwrap_or_else(|| 0.into());
        let (taken, put) = (amount(&self.taken), amount(&self.put));
        match (taken.value(), put.value()) {
            _ if self.reset => Some(put),
            (Some(taken), Some(put)) if taken == put => None,
            (Some(taken), Some(put)) => Some(self.place + (put - taken) as i64),
            (Some(0.0), _) => Some(self.place + put),
            (_, Some(0.0)) => Some(self.place - taken),
            _ => Some(self.place - taken + put),
        }
    }
}

/// How many times over the inputs are there; `None` without inputs.
pub(super) fn enabling_degree(links: &[Link]) -> Option<Expr> {
    /// Stands for the degree of an input whose weight is 0 for now, which sets no limit.
    const UNLIMITED: i64 = 1 << 52;
    let inputs = || links.iter().filter_map(|link| Some((link.place, link.taken.as_ref()?)));
    let degrees = inputs().map(|(place, weight)| match weight.value() {
        Some(1.0) => place.into(),
        Some(_) => (place / weight).floor(),
        None => weight.gt(0).ite((place / weight).floor(), UNLIMITED),
    });
    let least = degrees.reduce(|a: Expr, b| a.min(b))?;
    let may_vanish = inputs().all(|(_, weight)| weight.value().is_none());
    Some(if may_vanish { least.equals(UNLIMITED).ite(1, &least) } else { least })
}

/// Snoopy's rate functions, which depend on a transition's input and read arcs.
pub(super) struct Kinetics<'a> {
    pub names: &'a Names,
    pub links: &'a [Link],
}

impl Scope for Kinetics<'_> {
    fn name(&self, name: &str, at: usize) -> Parsed<Expr> {
        self.names.name(name, at)
    }

    fn call(&self, function: &str, arguments: &[Node], at: usize) -> Parsed<Option<Expr>> {
        let reactants = self.links.iter().filter_map(|link| {
            let needed = link.taken.iter().chain(&link.read).cloned().reduce(|a, b| a.max(b));
            Some((link.place, needed?))
        });
        let factors: Vec<Expr> = match (function.strip_prefix("Bio").unwrap_or(function), arguments)
        {
            ("MassAction", [rate]) => {
                let ways = reactants.map(|(place, needed)| match needed.value() {
                    Some(1.0) => place.into(),
                    _ => place.binomial(needed),
                });
                [self.rate(rate, "the rate constant")?].into_iter().chain(ways).collect()
            }
            ("LevelInterpretation", [rate, levels]) => {
                let levels = self.number(levels)?;
                let scale = self.rate(rate, "the rate constant")? * &levels;
                [scale].into_iter().chain(reactants.map(|(place, _)| place / &levels)).collect()
            }
            ("MichaelisMenten", [most, half]) => {
                let substrate = Expr::product(reactants.map(|(place, needed)| place.pow(needed)));
                let share = &substrate / (self.number(half)? + &substrate);
                vec![self.rate(most, "the rate constant")?, share]
            }
            ("MassAction", _) => return Err(wrong_arity(function, 1, arguments, at)),
            ("LevelInterpretation" | "MichaelisMenten", _) => {
                return Err(wrong_arity(function, 2, arguments, at));
            }
            _ => return Ok(None),
        };
        Ok(Some(Expr::product(factors)))
    }
}
