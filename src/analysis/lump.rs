//! What lumping does to a model.

use std::sync::OnceLock;

use num_traits::ToPrimitive;
use tuckov_solvers::Lump;

use super::Analysis;
use super::chain::{Chain, Declared};
use super::problem::{Horizon, Needs, Problem, Reduction};
use crate::lumping;
use crate::report::{Cell, Table};
use crate::{Error, Model, Report};

/// The state-level optimum is sought for chains of at most so many states.
const MOST_LISTED: usize = 1_000_000;

/// So many starting states are compared for the likeliest.
const MOST_STARTS: usize = 10_000;

impl Analysis<'_> {
    /// The sizes before and after the [`lumping`](Self::lumping) that a long-run analysis of the
    /// measures would do, and the least number of states that any ordinary lumping leaves.
    pub fn lump(&self) -> Result<Report, Error> {
        self.lump_with(Horizon::LongRun, |_, _, _| {})
    }

    /// The same, with the lumped chain as a model whose rewards are the measures, and whether
    /// that model starts as the chain does.
    #[doc(hidden)]
    pub fn lump_to_model(&self) -> Result<(Report, Option<(Model, bool)>), Error> {
        let model = OnceLock::new();
        let report = self.lump_with(Horizon::Any, |chain, problem, reduction| {
            let names = if reduction.flattened { vec!["chain"] } else { chain.component_names() };
            let (starts, faithful) = starts(chain, problem, reduction);
            let measures = chain.measures.iter().map(|it| it.0.as_str()).zip(&problem.measures);
            let name = self.model.network().name();
            let network = lumping::network_of(name, &names, &problem.generator, &starts, measures);
            model.get_or_init(|| (Model::named(&self.model.file, network), faithful));
        })?;
        Ok((report, model.into_inner()))
    }

    fn lump_with(
        &self,
        horizon: Horizon,
        then: impl Fn(&Chain, &Problem, &Reduction) + Send + Sync,
    ) -> Result<Report, Error> {
        self.run_with(
            "Lumping",
            None,
            Declared { terms: true, ..Declared::default() },
            |chain, report| {
                let needs = Needs { measures: chain.functions()?, ..Needs::default() };
                let (problem, reduction) = chain.reduced(needs, horizon, report)?;
                let states = problem.generator.states().count();
                report.set("lumped_states", Cell::Big(states.to_string()));
                let exact = reduction.quotient.as_ref().is_some_and(|quotient| quotient.is_exact());
                if !exact
                    && chain.lumping.mode != Lump::Exact
                    && states.to_usize().is_some_and(|n| n <= MOST_LISTED)
                {
                    let optimum =
                        chain.state_by_state(&problem, horizon).map_err(Error::Unfinished)?;
                    let count = |it: Problem| Cell::Big(it.generator.states().count().to_string());
                    report.set("optimal_states", optimum.map(count));
                }
                report.tables.push(components(chain, &reduction));
                then(chain, &problem, &reduction);
                Ok(())
            },
        )
    }
}

/// A row for each component after counting. `states` are those of one unit, or of the component.
fn components(chain: &Chain, reduction: &Reduction) -> Table {
    let columns = ["component", "units", "states", "counted_states", "lumped_states"];
    let mut table = Table::new("components", &columns);
    let generator =
        reduction.quotient.as_ref().map_or(chain.compiled.generator(), |it| it.generator());
    for (component, &lumped) in chain.compiled.components().iter().zip(generator.sizes()) {
        let mut families = chain.lumping.counting.iter().flat_map(|counting| counting.counts());
        let family = families.find(|(_, counts)| component.variables().contains(&counts[0]));
        let (units, states, counted) = match family {
            Some((family, counts)) => {
                let occurs = |(slot, var): &(usize, _)| {
                    counts.contains(*var)
                        && (0..component.size()).any(|s| component.value(s, *slot) > 0)
                };
                let states = component.variables().iter().enumerate().filter(occurs).count();
                (family.units.len(), states, Some(component.size()))
            }
            None => (1, component.size(), None),
        };
        let name = component.name().into();
        table.rows.push(vec![name, units.into(), states.into(), counted.into(), lumped.into()]);
    }
    table
}

/// The initial states that a file can name, and whether they are the chain's: all if they are equally
/// likely, and else the likeliest.
fn starts(chain: &Chain, problem: &Problem, reduction: &Reduction) -> (Vec<Vec<usize>>, bool) {
    let starts = match (&reduction.quotient, reduction.flattened) {
        (_, true) => problem.generator.states().clone(),
        (Some(quotient), _) => quotient.set(chain.compiled.initial_states()),
        (None, _) => chain.compiled.initial_states().clone(),
    };
    let starts = starts.iter().map(|state| (problem.initial.evaluate(&state), state));
    let mut starts: Vec<_> = starts.filter(|start| start.0 > 0.0).take(MOST_STARTS).collect();
    starts.sort_by(|a, b| b.0.total_cmp(&a.0));
    let share = 1.0 / starts.len() as f64;
    let even = starts.iter().all(|start| (start.0 - share).abs() <= 1e-12 * share);
    starts.truncate(if even { MOST_STARTS } else { 1 });
    (starts.into_iter().map(|start| start.1).collect(), even)
}
