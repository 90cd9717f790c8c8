//! From the measures that were asked for to named expressions.

use std::collections::BTreeSet;
use std::iter::repeat;

use rustc_hash::FxHashSet;

use crate::Error;
use crate::compile::Compiled;
use crate::formats::{Measures, ReadError, items};
use crate::network::{Expr, Network, Type, Var, View};

/// Each value of a marginal is a measure with an error estimate of its own.
pub(super) const MOST_VALUES: usize = 10_000;

#[derive(Clone)]
pub(super) enum Request {
    Text(String, String),
    Built(String, Expr),
    Marginal(String),
    /// So many of the most likely states, which are known only after a first solve.
    Likeliest(usize),
}

/// A request whose names are known to the network.
pub(super) enum Wanted {
    Mean(String, Expr),
    /// The variables of a joint distribution, each as it was spelt.
    Marginal(String, Vec<(String, Var)>),
}

impl Wanted {
    pub fn name(&self) -> &str {
        let (Self::Mean(name, _) | Self::Marginal(name, _)) = self;
        name
    }

    /// The expression whose mean is wanted, or one that tells as much apart as the marginal.
    pub fn expr(&self) -> Expr {
        match self {
            Self::Mean(_, expr) => expr.clone(),
            Self::Marginal(_, variables) => match &variables[..] {
                [(_, only)] => only.into(),
                _ => Expr::product(variables.iter().zip(1..).map(|((_, var), shift)| *var + shift)),
            },
        }
    }
}

/// Reads the requests; without any, takes the `saved` measures or those of the network.
pub(super) fn resolve(
    requests: &[Request],
    saved: Option<&[(String, Expr)]>,
    network: &Network,
) -> Result<Vec<Wanted>, Error> {
    if requests.is_empty() {
        let measures = saved.map_or_else(|| own(network), <[_]>::to_vec);
        return Ok(measures.into_iter().map(|(name, expr)| Wanted::Mean(name, expr)).collect());
    }
    let fault = |name: &String, cause: String| Error::Measure { name: name.clone(), cause };
    let names = Measures::new(network);
    let parse = |name: &str, text: &str| {
        names.read_measure(text).map_err(|cause| unreadable(&names, name, text, &cause))
    };
    let mut wanted = Vec::new();
    for request in requests {
        wanted.push(match request {
            Request::Text(name, text) => Wanted::Mean(name.clone(), parse(name, text)?),
            Request::Built(name, expr) => Wanted::Mean(name.clone(), expr.clone()),
            Request::Marginal(list) => {
                let mut variables: Vec<(String, Var)> = Vec::new();
                for name in items(list) {
                    let View::Variable(var) = parse(list, name)?.view() else {
                        return Err(fault(
                            list,
                            "only a variable or a place has a marginal".into(),
                        ));
                    };
                    if variables.iter().any(|known| known.1 == var) {
                        return Err(fault(list, format!("`{name}` is named twice")));
                    }
                    variables.push((name.to_owned(), var));
                }
                Wanted::Marginal(list.clone(), variables)
            }
            Request::Likeliest(_) => continue,
        });
    }
    Ok(wanted)
}

/// The error of a measure's text. Its true cause may be a misspelt start that became the name.
pub(super) fn unreadable(names: &Measures, name: &str, text: &str, cause: &ReadError) -> Error {
    let list = text.contains(',') && cause.message().ends_with("found `,`");
    let list = list.then(|| "each measure needs an option of its own".to_owned());
    // An unknown name in the text is cause enough.
    let slip = || names.misnamed(name, text).filter(|_| !cause.message().starts_with("unknown"));
    let hint = list.or_else(slip).map_or(String::new(), |hint| format!("\nhint: {hint}"));
    Error::Measure { name: name.to_owned(), cause: format!("{cause}{hint}") }
}

/// The labels and rewards, or else the mean of every variable.
fn own(network: &Network) -> Vec<(String, Expr)> {
    let mut measures = network.labels().to_vec();
    let labels: FxHashSet<_> = network.labels().iter().map(|(name, _)| name).collect();
    for (name, reward) in network.rewards() {
        let taken = labels.contains(name);
        measures
            .push((if taken { format!("reward({name})") } else { name.clone() }, reward.rate()));
    }
    if measures.is_empty() {
        let variables = network.variables().iter().enumerate();
        measures.extend(variables.map(|(index, it)| (it.name.clone(), network.var(index).into())));
    }
    measures
}

/// Replaces each marginal by one measure per combination of the values that its variables take.
pub(super) fn expand(
    wanted: Vec<Wanted>,
    network: &Network,
    values: impl Fn(Var) -> BTreeSet<i64>,
) -> Result<Vec<(String, Expr)>, Error> {
    let mut measures = Vec::new();
    for measure in wanted {
        match measure {
            Wanted::Mean(name, expr) => measures.push((name, expr)),
            Wanted::Marginal(name, variables) => {
                let mut cells = vec![(Vec::new(), Vec::new())];
                for (spelt, var) in &variables {
                    let values = values(*var);
                    if cells.len() * values.len() > MOST_VALUES {
                        let cause = format!("a marginal has at most {MOST_VALUES} values");
                        return Err(Error::Measure { name, cause });
                    }
                    let mut longer = Vec::new();
                    for (cell, &value) in cells.iter().flat_map(|it| repeat(it).zip(&values)) {
                        let (mut texts, mut tests) = cell.clone();
                        texts.push(format!("{spelt}={}", spell(network, *var, value)));
                        tests.push(has_value(*var, value));
                        longer.push((texts, tests));
                    }
                    cells = longer;
                }
                measures.extend(cells.into_iter().map(|it| (it.0.join(","), Expr::all(it.1))));
            }
        }
    }
    let mut seen = FxHashSet::default();
    if let Some((name, _)) = measures.iter().find(|(name, _)| !seen.insert(name.clone())) {
        return Err(Error::usage(format!("the measure `{name}` is given twice")));
    }
    Ok(measures)
}

/// A value of a variable, as a user writes it.
pub(super) fn spell(network: &Network, var: Var, value: i64) -> String {
    match network.variables()[var.index()].boolean {
        true => (value != 0).to_string(),
        false => value.to_string(),
    }
}

/// The condition that a variable has a value.
pub(super) fn has_value(var: Var, value: i64) -> Expr {
    match (Expr::from(var).ty(), value) {
        (Type::Bool, 0) => !var,
        (Type::Bool, _) => var.into(),
        _ => var.equals(value),
    }
}

/// The component of a variable, and the variable's value in each local state of it. For a counter in
/// digits, that is the least value with each highest digit.
pub(super) fn local_values(compiled: &Compiled, var: Var) -> (usize, Vec<i64>) {
    if let Some(digits) = compiled.digits().iter().find(|it| it.counter.var == var)
        && let Some((highest, unit)) = digits.units().next_back()
    {
        let (component, values) = local_values(compiled, highest);
        return (component, values.iter().map(|it| digits.counter.lowest + unit * it).collect());
    }
    let found = compiled.components().iter().enumerate().find_map(|(index, component)| {
        let column = component.variables().iter().position(|&other| other == var)?;
        Some((index, (0..component.size()).map(|state| component.value(state, column)).collect()))
    });
    found.unwrap_or_default()
}
