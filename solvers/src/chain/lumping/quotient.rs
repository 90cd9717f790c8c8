//! A lumped chain, and the ways between it and the original.

use tuckov_htd::{Htd, KroneckerTerm, NodeKind, Scaled};

use super::Kind;
use super::classes::Classes;
use super::terms::{Lumper, tidied};
use crate::chain::Layout;
use crate::{Distribution, FunctionEdge, Generator, StateFunction, StateSet};

/// Finding the lumped states may take this many steps per edge of the original diagram, and a few.
const EFFORT: (usize, usize) = (8, 1 << 20);

/// A chain whose local states are classes of those of another. It has the same components, and
/// is a [`Generator`] like any other.
#[derive(Clone, Debug)]
pub struct Quotient {
    classes: Vec<Classes>,
    kind: Kind,
    generator: Generator,
    original: StateSet,
}

impl Quotient {
    /// `None` if the diagram of the lumped states is much larger than the original one.
    pub(super) fn from_parts(chain: &Generator, classes: Vec<Classes>, kind: Kind) -> Option<Self> {
        let original = chain.states().clone();
        if classes.iter().all(Classes::is_discrete) {
            return Some(Self { classes, kind, generator: chain.clone(), original });
        }
        let widths = (0..classes.len()).flat_map(|h| (0..original.width(h)).map(move |n| (h, n)));
        let edges: usize = widths.map(|(level, node)| original.edges(level, node).len()).sum();
        let states = image(&original, &classes, EFFORT.0 * edges + EFFORT.1)?;
        let events = tidied(Lumper::new(&classes, kind).terms(chain.events()));
        let mut generator = Generator::new(events, states);
        if let Some(root) = chain.root() {
            generator = generator.with_root(class_of(&classes, root));
        }
        Some(Self { classes, kind, generator, original })
    }

    /// The quotient by [`classes`](Self::classes) that were found earlier for the same chain.
    /// `None` if they do not fit it.
    #[doc(hidden)]
    pub fn restored(chain: &Generator, classes: &[Vec<u32>], exact: bool) -> Option<Self> {
        let fits = |(labels, &size): (&Vec<u32>, &usize)| {
            labels.len() == size && labels.iter().all(|&label| (label as usize) < size)
        };
        if classes.len() != chain.sizes().len() || !classes.iter().zip(chain.sizes()).all(fits) {
            return None;
        }
        let classes = classes.iter().map(|labels| Classes::by_labels(labels.iter().copied()));
        Self::from_parts(chain, classes.collect(), if exact { Kind::Exact } else { Kind::Ordinary })
    }

    /// The lumped chain.
    pub fn generator(&self) -> &Generator {
        &self.generator
    }

    /// The class of each local state of a component, which is a local state of the lumped chain.
    pub fn classes(&self, component: usize) -> &[u32] {
        self.classes[component].all()
    }

    /// Whether any states were joined.
    pub fn is_smaller(&self) -> bool {
        !self.classes.iter().all(Classes::is_discrete)
    }

    /// Whether the lumping is exact, and so can be undone.
    pub fn is_exact(&self) -> bool {
        self.kind == Kind::Exact
    }

    /// The function whose mean in the lumped chain is that of `function` in the original one.
    /// `None` if the lumping is ordinary and the function tells members of a class apart.
    pub fn function(&self, function: &StateFunction) -> Option<StateFunction> {
        let constant = |level: usize| {
            function.layer(level).iter().all(|edge| self.classes[level].is_constant(&edge.weights))
        };
        let kept = self.is_exact() || function.span().all(constant);
        kept.then(|| self.mapped(function, Classes::means))
    }

    /// The probability of each class, for a distribution that is zero outside the chain's states.
    pub fn initial(&self, distribution: &StateFunction) -> StateFunction {
        self.mapped(distribution, Classes::sums)
    }

    fn mapped(
        &self,
        function: &StateFunction,
        map: fn(&Classes, &[f64]) -> Vec<f64>,
    ) -> StateFunction {
        let layer = |level: usize| {
            let edge = |edge: &FunctionEdge| match &self.classes[level] {
                classes if classes.is_discrete() => edge.clone(),
                classes => FunctionEdge { weights: map(classes, &edge.weights).into(), ..*edge },
            };
            function.layer(level).iter().map(edge).collect()
        };
        StateFunction::from_layers(function.span().start, function.span().map(layer).collect())
    }

    /// The classes that have a member in a set.
    pub fn set(&self, set: &StateSet) -> StateSet {
        image(set, &self.classes, usize::MAX).expect("the effort has no limit")
    }

    /// Terms that were preserved, on the lumped chain.
    pub fn terms(&self, terms: &[KroneckerTerm]) -> Vec<KroneckerTerm> {
        Lumper::new(&self.classes, self.kind).terms(terms)
    }

    /// Undoes an exact lumping: the members of each class share its probability equally.
    ///
    /// `None` for an ordinary lumping, and for a distribution of another chain. A full vector
    /// gets the length of the original chain.
    pub fn lift(&self, lumped: &Distribution) -> Option<Distribution> {
        if !self.is_exact() || lumped.sizes() != self.generator.sizes() {
            return None;
        }
        match lumped {
            Distribution::Full { states, values } => {
                let layout = Layout::new(states);
                let probability = |state: Vec<usize>| {
                    let shares = self.classes.iter().zip(&state).map(|(it, &s)| it.share(s));
                    let position = layout.position(&class_of(&self.classes, &state));
                    position.map_or(0.0, |position| values[position] * shares.product::<f64>())
                };
                let values = self.original.iter().map(probability).collect();
                Some(Distribution::Full { states: self.original.clone(), values })
            }
            Distribution::Htd(vector) => {
                let core = |(node, kind): (usize, &NodeKind)| {
                    let (core, rank) = (vector.core(node), vector.rank(node));
                    let NodeKind::Leaf(mode) = *kind else { return core.to_vec() };
                    let classes = &self.classes[mode];
                    let row = |s| {
                        core[classes.of(s) * rank..][..rank]
                            .iter()
                            .map(move |x| x * classes.share(s))
                    };
                    (0..classes.all().len()).flat_map(row).collect()
                };
                let cores = vector.tree().nodes().iter().enumerate().map(core).collect();
                let lifted = Htd::from_cores(vector.tree().clone(), self.original.sizes(), cores);
                Some(Distribution::Htd(lifted.ok()?.scaled(Scaled::new(1.0, vector.exponent()))))
            }
        }
    }
}

fn class_of(classes: &[Classes], state: &[usize]) -> Vec<usize> {
    classes.iter().zip(state).map(|(classes, &local)| classes.of(local)).collect()
}

/// The image of a set. Each of its nodes is a union of original ones.
fn image(set: &StateSet, classes: &[Classes], mut effort: usize) -> Option<StateSet> {
    let sizes: Vec<usize> = classes.iter().map(Classes::count).collect();
    if set.is_empty() {
        return Some(StateSet::empty(&sizes));
    }
    let mut edges = Vec::new();
    let image = StateSet::from_automaton(&sizes, vec![0u32], |level, nodes, steps| {
        edges.clear();
        let all = nodes.iter().flat_map(|&node| set.edges(level, node as usize));
        edges.extend(all.map(|&(local, child)| (classes[level].all()[local as usize], child)));
        effort = effort.checked_sub(edges.len()).ok_or(())?;
        edges.sort_unstable();
        edges.dedup();
        let runs = edges.chunk_by(|a, b| a.0 == b.0);
        steps.extend(runs.map(|run| (run[0].0, run.iter().map(|edge| edge.1).collect())));
        Ok::<_, ()>(())
    });
    image.ok()
}
