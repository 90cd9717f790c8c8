//! Which short sums are worth a counter on given components, and where those counters go.

use std::collections::BTreeMap;

use tuckov_solvers::{Monitor, Status};

use super::counters::Counted;
use super::footprint::Structure;
use super::grouping::Sizes;
use super::partition::{Group, Layout, homes, ordered};
use crate::compile::algebra::{Algebra, Domain, Interval};
use crate::network::{Expr, Network};

/// A sum is wide if its parts in all components but one have more combinations of values.
const MANY_CASES: f64 = 100.0;

/// The most combinations of values of the counters that are under way at one cut. Each is a node
/// of the reachable set's diagram.
const MOST_VALUES: f64 = 10_000.0;

/// How the variables of a network lie on its components.
pub struct Spread {
    layout: Layout,
    homes: Vec<usize>,
    ranges: Vec<f64>,
    /// Has the likely range of each variable.
    algebra: Algebra,
}

impl Spread {
    /// A sum over fewer components has no more terms than its counter would have values.
    pub const FEWEST: usize = 3;

    pub fn new(
        network: &Network,
        structure: &Structure,
        layout: Layout,
        monitor: &Monitor,
    ) -> Result<Self, Status> {
        let mut domains = Domain::declared(network);
        let ranges = Sizes::new(network, structure, &vec![true; domains.len()], monitor)?.ranges;
        for ((domain, variable), values) in domains.iter_mut().zip(network.variables()).zip(&ranges)
        {
            let low = variable.lower.unwrap_or(domain.start) as f64;
            domain.range = Interval { low, high: low + values - 1.0, whole: true };
        }
        Ok(Self { homes: homes(&layout), layout, ranges, algebra: Algebra::new(domains) })
    }

    /// Whether a sum would take many Kronecker terms, and has few enough values for a counter.
    pub fn is_wide<'a>(&mut self, summands: impl Iterator<Item = &'a Expr>) -> bool {
        let (mut cases, mut total) = (BTreeMap::new(), 1.0);
        for summand in summands {
            let (width, variables) = (self.width(summand), summand.variables());
            let values: f64 = variables.iter().map(|var| self.ranges[var.index()]).product();
            if let Some(var) = variables.first() {
                *cases.entry(self.homes[var.index()]).or_insert(1.0) += width.min(values - 1.0);
            }
            total += width;
        }
        let largest = cases.values().copied().fold(1.0, f64::max);
        cases.len() >= Self::FEWEST
            && cases.values().product::<f64>() > MANY_CASES * largest
            && total <= MOST_VALUES
    }

    fn width(&mut self, summand: &Expr) -> f64 {
        let formula = self.algebra.lower(summand);
        self.algebra.range(formula).high - self.algebra.range(formula).low
    }

    /// The components with each counter after its last summand, or else in the order of `names`.
    /// `None` if too many sums are under way at once, or if the names do not suit.
    pub fn layout(mut self, counted: &Counted, names: Option<&[String]>) -> Option<Layout> {
        let (first, levels) = (self.homes.len(), self.layout.len());
        let (mut groups, mut load) = (Vec::new(), vec![1.0; levels]);
        for (index, sum) in (first..).zip(&counted.sums) {
            let values = 1.0 + sum.iter().map(|it| self.width(&(it.0 * &it.1))).sum::<f64>();
            let span = span(sum, &self.homes)?;
            load[span.0..=span.1].iter_mut().for_each(|load| *load *= values);
            let name = counted.network.variables()[index].name.clone();
            groups.push((span.1, Group { name, variables: vec![counted.network.var(index)] }));
        }
        groups.splice(0..0, self.layout.into_iter().enumerate());
        groups.sort_by_key(|group| group.0);
        let layout: Layout = groups.into_iter().map(|group| group.1).collect();
        let Some(names) = names else {
            return load.iter().all(|&load| load <= MOST_VALUES).then_some(layout);
        };
        let layout = ordered(&layout, names).ok()?;
        let homes = homes(&layout);
        let follows = |(sum, &own): (&Vec<_>, _)| span(sum, &homes).is_some_and(|it| it.1 < own);
        counted.sums.iter().zip(&homes[first..]).all(follows).then_some(layout)
    }
}

/// The first and the last component that a sum reads.
fn span(sum: &[(i64, Expr)], homes: &[usize]) -> Option<(usize, usize)> {
    let levels: Vec<_> =
        sum.iter().flat_map(|it| it.1.variables()).map(|it| homes[it.index()]).collect();
    Some((*levels.iter().min()?, *levels.iter().max()?))
}
