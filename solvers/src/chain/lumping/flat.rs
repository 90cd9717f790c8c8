//! A chain as one component, for lumping state by state.

use tuckov_htd::{KroneckerTerm, Sparse};

use crate::chain::Layout;
use crate::{Generator, Monitor, StateFunction, StateSet, Status};

/// The doubles that each state and each move takes, from listing to lumping.
const DOUBLES_PER_ITEM: usize = 12;

/// A chain with one component, whose local states are the states of another chain in
/// lexicographic order. Lumping it gives the smallest lumped chain.
pub struct Flat {
    layout: Layout,
    generator: Generator,
}

impl Flat {
    /// Lists the states and moves of a chain that no event leads out of.
    ///
    /// Fails at the monitor's limits, and as if at the memory limit from 2^32 states on.
    pub fn new(chain: &Generator, monitor: &Monitor) -> Result<Self, Status> {
        let size = u32::try_from(chain.states().count()).map_err(|_| Status::MemoryLimit)? as usize;
        monitor.admit(DOUBLES_PER_ITEM * size)?;
        if !chain.can_list() {
            return Err(Status::MemoryLimit);
        }
        let layout = Layout::new(chain.states());
        let events = listed(&layout, chain.events(), monitor)?;
        let mut generator = Generator::new(events, StateSet::product(&[size]));
        if let Some(root) = chain.root().and_then(|root| layout.position(root)) {
            generator = generator.with_root(vec![root]);
        }
        Ok(Self { layout, generator })
    }

    /// The flat chain.
    pub fn generator(&self) -> &Generator {
        &self.generator
    }

    /// A function or a distribution on the flat chain.
    pub fn function(&self, function: &StateFunction) -> StateFunction {
        let values = self.layout.states().iter().map(|state| function.evaluate(&state));
        StateFunction::local(0, values.collect::<Vec<_>>())
    }

    /// A set on the flat chain.
    pub fn set(&self, set: &StateSet) -> StateSet {
        let Ok(set) = StateSet::from_automaton(self.generator.sizes(), (), |_, (), steps| {
            let states = (0..).zip(self.layout.states().iter());
            steps.extend(states.filter(|(_, state)| set.contains(state)).map(|(s, _)| (s, ())));
            Ok::<_, std::convert::Infallible>(())
        });
        set
    }

    /// Terms of any sign on the flat chain.
    pub fn terms(
        &self,
        terms: &[KroneckerTerm],
        monitor: &Monitor,
    ) -> Result<Vec<KroneckerTerm>, Status> {
        listed(&self.layout, terms, monitor)
    }
}

/// The moves of the terms between the layout's states, as one term, or none.
fn listed(
    layout: &Layout,
    terms: &[KroneckerTerm],
    monitor: &Monitor,
) -> Result<Vec<KroneckerTerm>, Status> {
    let mut entries = Vec::new();
    for (from, mut state) in layout.states().iter().enumerate() {
        if from % 1024 == 0 {
            monitor.check().and(monitor.admit(DOUBLES_PER_ITEM * entries.len()))?;
        }
        for term in terms {
            for_each_move(term, &mut state, |target, rate| {
                let to = layout.position(target).filter(|&to| to != from);
                entries.extend(to.map(|to| (from, to, rate)));
            });
        }
    }
    let matrix = Sparse::from_entries(layout.len(), layout.len(), entries);
    Ok(Vec::from_iter((matrix.nonzeros() > 0).then(|| KroneckerTerm::new(1.0, [(0, matrix)]))))
}

/// Visits the states that a term leads to, with their rates. `state` is restored afterwards.
#[doc(hidden)]
pub fn for_each_move(
    term: &KroneckerTerm,
    state: &mut [usize],
    mut visit: impl FnMut(&[usize], f64),
) {
    let factors = term.factors();
    if factors.iter().any(|(mode, matrix)| matrix.row(state[*mode]).0.is_empty()) {
        return;
    }
    let rows: Vec<_> =
        factors.iter().map(|(m, matrix)| (*m, state[*m], matrix.row(state[*m]))).collect();
    for mut choice in 0..rows.iter().map(|(_, _, (columns, _))| columns.len()).product() {
        let mut rate = term.coefficient();
        for (mode, _, (columns, values)) in &rows {
            let entry = choice % columns.len();
            choice /= columns.len();
            state[*mode] = columns[entry] as usize;
            rate *= values[entry];
        }
        visit(state, rate);
    }
    rows.iter().for_each(|&(mode, local, _)| state[mode] = local);
}
