//! The charts of a long-run distribution.

use std::collections::BTreeMap;

use tuckov_solvers::{Distribution, StateFunction};

use super::chain::Chain;
use super::problem::Reduction;
use super::tree;
use crate::network::Var;
use crate::report::{Axis, Chart, Curves, HeatMap};

/// The most variables whose distribution is drawn.
const MOST_MARGINALS: usize = 8;
/// The most cells along each side of a heat map.
const MOST_CELLS: i64 = 32;
/// The probability at each end of a variable that a heat map leaves out.
const UNSEEN: f64 = 1e-5;

/// The distributions of the variables that the measures name or that have bounds, the joint one
/// of the first two with bounds, and the tree with its ranks.
pub(super) fn charts(
    chain: &Chain,
    reduction: &Reduction,
    distribution: &Distribution,
) -> Vec<Chart> {
    if reduction.flattened || chain.cut.as_ref().is_some_and(|cut| cut.is_draft) {
        return Vec::new();
    }
    let mut variables = Vec::new();
    let bounded = || chain.cut.iter().flat_map(|cut| &cut.window.sides).map(|side| side.way.var);
    for var in chain.measures.iter().flat_map(|(_, expr)| expr.variables()).chain(bounded()) {
        if variables.len() < MOST_MARGINALS && !variables.contains(&var) {
            variables.push(var);
        }
    }
    let marginals = distribution.marginals();
    let (mut charts, mut long) = (Vec::new(), Vec::new());
    for var in variables {
        let network =
            chain.lumping.counting.as_ref().map_or(chain.compiled.network(), |it| it.source());
        let name = &network.variables()[var.index()].name;
        let Some(masses) = marginal(chain, reduction, &marginals, var) else { continue };
        // The highest digit of a counter stands for many values.
        let digits = chain.compiled.digits().iter().find(|it| it.counter.var == var);
        let unit = digits.and_then(|it| it.units().next_back()).map_or(1, |highest| highest.1);
        charts.push(marginal_chart(name, &masses, unit));
        long.extend(bounded().any(|other| other == var).then_some((var, &name[..], masses, unit)));
    }
    if let [x, y, ..] = &long[..] {
        charts.extend(heat_map(chain, reduction, distribution, [x, y]));
    }
    if let Distribution::Htd(vector) = distribution {
        let rank = |node| Some(vector.rank(node));
        charts.extend(tree::chart(vector.tree(), &chain.component_names(), rank));
    }
    charts
}

/// The probability of each value of a variable, unless lumping has lost it.
fn marginal(
    chain: &Chain,
    reduction: &Reduction,
    marginals: &[Vec<f64>],
    var: Var,
) -> Option<BTreeMap<i64, f64>> {
    let shares = chain.lumping.shares(&chain.compiled, var);
    let (marginal, quotient) = (&marginals[shares.component], reduction.quotient.as_ref());
    let class = |local| quotient.map_or(local, |it| it.classes(shares.component)[local] as usize);
    let rows =
        || shares.rows.chunks(shares.width).enumerate().map(|(local, row)| (class(local), row));
    let mut classes = vec![(0.0, None); marginal.len()];
    for (class, row) in rows() {
        classes[class].0 += 1.0;
        if *classes[class].1.get_or_insert(row) != row && !quotient?.is_exact() {
            return None;
        }
    }
    let mut masses = BTreeMap::new();
    for (class, row) in rows() {
        for &(value, share) in row.iter().filter(|entry| entry.1 > 0.0) {
            *masses.entry(value).or_insert(0.0) += share * marginal[class] / classes[class].0;
        }
    }
    masses.values_mut().for_each(|mass: &mut f64| *mass = mass.clamp(0.0, 1.0));
    Some(masses)
}

fn marginal_chart(name: &str, masses: &BTreeMap<i64, f64>, unit: i64) -> Chart {
    const MOST_BARS: usize = 12;
    const MOST_POINTS: usize = 2000;
    let (title, label) = (format!("Distribution of {name}"), "probability");
    if masses.len() <= MOST_BARS && unit == 1 {
        let bar = |(value, &mass): (&i64, &f64)| (format!("{value}"), mass);
        return Chart::Bars { title, label: label.into(), bars: masses.iter().map(bar).collect() };
    }
    let points = masses.iter().step_by(masses.len().div_ceil(MOST_POINTS));
    Curves::new(&title, name, label)
        .series(name, points.map(|(&x, &y)| ((x + unit / 2) as f64, y / unit as f64)))
        .into()
}

/// The joint distribution of two variables, unless lumping has lost it.
fn heat_map(
    chain: &Chain,
    reduction: &Reduction,
    distribution: &Distribution,
    pair: [&(Var, &str, BTreeMap<i64, f64>, i64); 2],
) -> Option<Chart> {
    let axes = pair.map(|(_, name, masses, unit)| {
        let likely =
            || masses.iter().filter(|it| *it.1 > UNSEEN / masses.len() as f64).map(|it| *it.0);
        let (first, last) = (likely().min().unwrap_or(0), likely().max().unwrap_or(0));
        let step = ((last - first) / unit / MOST_CELLS + 1) * unit;
        Axis { name: (*name).into(), first, step, cells: ((last - first) / step + 1) as usize }
    });
    // For each variable its component, and the cell of each local state of the vector.
    let sizes = distribution.sizes();
    let cells = |axis: usize| {
        let shares =
            Some(chain.lumping.shares(&chain.compiled, pair[axis].0)).filter(|it| it.width == 1)?;
        let classes = reduction.quotient.as_ref().map(|it| it.classes(shares.component));
        let mut cells = vec![None; sizes[shares.component]];
        for (local, &(value, _)) in shares.rows.iter().enumerate() {
            let (class, cell) =
                (classes.map_or(local, |it| it[local] as usize), axes[axis].cell(value));
            (*cells[class].get_or_insert(cell) == cell).then_some(())?;
        }
        Some((shares.component, Vec::from_iter(cells.into_iter().map(Option::flatten))))
    };
    let (x, y) = (cells(0)?, cells(1)?);
    let mut masses = vec![0.0; axes[0].cells * axes[1].cells];
    if let Distribution::Full { states, values } = distribution {
        for (state, mass) in states.iter().zip(values) {
            if let (Some(column), Some(row)) = (x.1[state[x.0]], y.1[state[y.0]]) {
                masses[row * axes[0].cells + column] += mass;
            }
        }
    } else {
        let within = |(component, cells): &(usize, Vec<Option<usize>>), cell| {
            StateFunction::local(
                *component,
                Vec::from_iter(cells.iter().map(|it| f64::from(*it == Some(cell)))),
            )
        };
        let both = |cell| {
            within(&x, cell % axes[0].cells).product(&within(&y, cell / axes[0].cells), &sizes)
        };
        masses = distribution.expectations(&Vec::from_iter((0..masses.len()).map(both)));
    }
    Some(Chart::HeatMap(HeatMap::new(axes, masses)))
}
