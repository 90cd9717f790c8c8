//! The size and structure of a model.

use super::problem::{Horizon, Needs};
use super::{Analysis, tree};
use crate::report::{Cell, Table};
use crate::{Error, Report};

/// With more measures of its own than this, a model is described without lumping its components.
const MOST_OWN: usize = 1000;

impl Analysis<'_> {
    /// The sizes, the components, the tree and the method that a long-run analysis would take.
    pub fn info(&self) -> Result<Report, Error> {
        self.run("Model", |chain, report| {
            // Nothing is solved, but a faulty measure should show now.
            let asked = !self.requests.is_empty();
            let functions = (asked || chain.measures.len() <= MOST_OWN).then(|| chain.functions());
            let lumped = match functions {
                Some(Ok(measures)) => {
                    let needs = Needs { measures, ..Needs::default() };
                    chain.reduced(needs, Horizon::LongRun, report)?.0.generator
                }
                Some(Err(error)) if asked => return Err(error),
                _ => chain.compiled.generator().clone(),
            };
            let compiled = chain.uncounted();
            let (generator, network) = (compiled.generator(), compiled.network());
            let plan_for =
                |generator| tuckov_solvers::plan(generator, &chain.settings, &chain.monitor);
            let mut plan = plan_for(&lumped)?;
            if lumped.sizes().len() != generator.sizes().len() || chain.lumping.counting.is_some() {
                plan.tree = plan_for(generator)?.tree;
            }
            report.set("variables", network.variables().len());
            report.set("kronecker_terms", generator.term_count());
            report.set("method", plan.method.name());
            report.set("vectors", plan.vectors.name());
            report.notes.push(plan.reason);

            let names: Vec<_> = compiled.components().iter().map(|it| it.name()).collect();
            report.set("tree", Cell::Text(tree::write(&plan.tree, &names)));
            report.charts.extend(tree::chart(&plan.tree, &names, |_| None));

            let mut table = Table::new("components", &["component", "states", "variables"]);
            for component in compiled.components() {
                let variables = component.variables().iter();
                let variables = variables.map(|var| network.variables()[var.index()].name.clone());
                let variables = Cell::Names(variables.collect());
                table.rows.push(vec![component.name().into(), component.size().into(), variables]);
            }
            report.tables.push(table);
            Ok(())
        })
    }
}
