//! The sweep's adjoints as functions of the variables, for a simulation's control variates.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashMap;
use tuckov_htd::blocks::Entries;
use tuckov_solvers::Monitor;
use tuckov_solvers::simulation::Guide;

use super::chain::Chain;
use super::problem::Reduction;
use crate::compile::Component;

/// Rough nanoseconds of an entry per component, and the multiplications in a nanosecond.
const WORK: (usize, usize) = (80, 2);

/// The latest adjoint of each measure. Clones share them.
#[derive(Clone, Default)]
pub(super) struct Guides(Arc<Mutex<BTreeMap<usize, Arc<dyn Guide>>>>);

impl Guides {
    pub fn latest(&self) -> Vec<Arc<dyn Guide>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
    }

    /// The chain's monitor, which collects the adjoints if a simulation can use them.
    pub fn collecting(&self, chain: &Chain, reduction: &Reduction) -> Monitor {
        // A simulation has only the model's own variables.
        let [own, all] =
            [chain.compiled.source(), chain.compiled.network()].map(|it| it.variables().len());
        if reduction.flattened || chain.lumping.counting.is_some() || all > own {
            return chain.monitor.clone();
        }
        let (components, quotient) =
            (chain.compiled.components().to_vec(), reduction.quotient.clone());
        let (guides, numberings) = (self.clone(), OnceLock::new());
        chain.monitor.clone().with_adjoints(move |measure, entries| {
            let numbering =
                |(level, it)| numbering(it, quotient.as_ref().map(|all| all.classes(level)));
            let numberings =
                numberings.get_or_init(|| components.iter().enumerate().map(numbering).collect());
            let work = (WORK.0 * components.len() + entries.flops() / WORK.1) as u64;
            let adjoint = Arc::new(Adjoint { entries, work, numberings: Arc::clone(numberings) });
            guides.0.lock().unwrap_or_else(PoisonError::into_inner).insert(measure, adjoint);
        })
    }
}

/// The variables of a component, and the local state that each list of their values is.
type Numbering = (Vec<usize>, FxHashMap<Vec<i64>, usize>);

fn numbering(component: &Component, classes: Option<&[u32]>) -> Numbering {
    let class = |local| classes.map_or(local, |classes| classes[local] as usize);
    let locals =
        (0..component.size()).map(|local| (component.values(local).to_vec(), class(local)));
    (component.variables().iter().map(|var| var.index()).collect(), locals.collect())
}

struct Adjoint {
    entries: Entries,
    work: u64,
    numberings: Arc<[Numbering]>,
}

impl Guide for Adjoint {
    fn value(&self, state: &[i64]) -> f64 {
        let mut values = Vec::new();
        let local = |(variables, locals): &Numbering| {
            values.clear();
            values.extend(variables.iter().map(|&var| state[var]));
            locals.get(&values).copied()
        };
        let locals: Option<Vec<_>> = self.numberings.iter().map(local).collect();
        locals.and_then(|it| self.entries.at(&it)).filter(|it| it.is_finite()).unwrap_or(0.0)
    }

    fn work(&self) -> u64 {
        self.work
    }
}
