//! One path of a chain, simulated from its Kronecker terms.

use fastrand::Rng;
use tuckov_htd::KroneckerTerm;

use crate::{EventDiagram, Generator};

/// A component, and the local state that it leaves or enters.
pub(super) type Change = (usize, usize);

pub(super) struct Walker<'a> {
    terms: &'a [KroneckerTerm],
    /// Its events count as further terms, which touch every component.
    diagram: Option<&'a EventDiagram>,
    /// By component, the terms that have a factor on it.
    touching: Vec<Vec<usize>>,
    /// For a term that cannot fire, a component that prevents it. No other's change matters then.
    blockers: Vec<Option<usize>>,
    /// A binary tree of sums, with the terms' rates as its second half.
    rates: Vec<f64>,
    state: Vec<usize>,
    /// What the last move changed, with the local states before it.
    last: Vec<Change>,
    pub rng: Rng,
}

impl<'a> Walker<'a> {
    pub fn new(generator: &'a Generator) -> Self {
        let (terms, components) = (generator.listed_moves(), generator.sizes().len());
        let diagram = generator.diagram();
        let count = terms.len() + diagram.map_or(0, |diagram| diagram.roots.len());
        let mut touching = vec![Vec::from_iter(terms.len()..count); components];
        for (number, term) in terms.iter().enumerate() {
            term.factors().iter().for_each(|(component, _)| touching[*component].push(number));
        }
        Self {
            terms,
            diagram,
            touching,
            blockers: vec![None; count],
            rates: vec![0.0; 2 * count.next_power_of_two()],
            state: vec![0; components],
            last: Vec::new(),
            rng: Rng::with_seed(0),
        }
    }

    pub fn state(&self) -> &[usize] {
        &self.state
    }

    pub fn last_move(&self) -> &[Change] {
        &self.last
    }

    pub fn exit_rate(&self) -> f64 {
        self.rates[1]
    }

    pub fn place(&mut self, state: &[usize]) {
        self.state.copy_from_slice(state);
        (0..self.blockers.len()).for_each(|term| self.update(term));
    }

    /// Makes a move, chosen by its rate. There must be one.
    pub fn step(&mut self) {
        let term = self.descend(|rate| rate);
        self.fire(term);
    }

    /// The terms that can fire, with their rates.
    pub fn enabled(&self) -> Vec<(usize, f64)> {
        let rates = self.rates[self.rates.len() / 2..].iter().copied();
        rates.enumerate().filter(|term| term.1 > 0.0).collect()
    }

    /// Any term that can fire, however slow, with its rate.
    pub fn any_term(&mut self) -> (usize, f64) {
        let term = self.descend(|rate| f64::from(rate > 0.0));
        (term, self.rates[self.rates.len() / 2 + term])
    }

    pub fn fire(&mut self, term: usize) {
        self.last.clear();
        let drawn = self.event(term).map(|(it, event)| it.draw(event, &self.state, &mut self.rng));
        for (component, factor) in drawn.as_deref().unwrap_or_else(|| self.terms[term].factors()) {
            let from = self.state[*component];
            let (targets, weights) = factor.row(from);
            let mut rest = self.rng.f64() * weights.iter().sum::<f64>();
            let chosen = weights.iter().position(|weight| {
                rest -= weight;
                rest < 0.0
            });
            let to = targets[chosen.unwrap_or(targets.len() - 1)] as usize;
            if to != from {
                self.state[*component] = to;
                self.last.push((*component, from));
            }
        }
        self.refresh();
    }

    /// Takes the last move back. Doing so again repeats it.
    pub fn undo(&mut self) {
        for (component, local) in &mut self.last {
            std::mem::swap(&mut self.state[*component], local);
        }
        self.refresh();
    }

    /// The rate at which the chain takes the last move back.
    pub fn rate_back(&self) -> f64 {
        let Some(&(first, _)) = self.last.first() else { return 0.0 };
        let enabled = self.touching[first].iter().filter(|&&term| self.blockers[term].is_none());
        let covers = |term: &&KroneckerTerm| self.last.iter().all(|it| term.factor(it.0).is_some());
        let rate = |term: &KroneckerTerm| {
            term.factors().iter().fold(term.coefficient(), |rate, (component, factor)| {
                let from = self.state[*component];
                let to = self.last.iter().find(|it| it.0 == *component).map_or(from, |it| it.1);
                let (targets, weights) = factor.row(from);
                rate * targets.binary_search(&(to as u32)).map_or(0.0, |found| weights[found])
            })
        };
        let either = |&term: &usize| match self.event(term) {
            Some((diagram, event)) => diagram.rate_to(event, &self.state, &self.last),
            None => Some(&self.terms[term]).filter(covers).map_or(0.0, rate),
        };
        enabled.map(either).sum()
    }

    /// The event of the diagram that a term's number stands for.
    fn event(&self, term: usize) -> Option<(&'a EventDiagram, usize)> {
        self.diagram.zip(term.checked_sub(self.terms.len()))
    }

    fn descend(&mut self, weight: impl Fn(f64) -> f64) -> usize {
        let (mut node, leaves) = (1, self.rates.len() / 2);
        while node < leaves {
            let (left, right) = (weight(self.rates[2 * node]), weight(self.rates[2 * node + 1]));
            node = 2 * node + usize::from(right > 0.0 && self.rng.f64() * (left + right) >= left);
        }
        node - leaves
    }

    fn refresh(&mut self) {
        for change in 0..self.last.len() {
            let component = self.last[change].0;
            for position in 0..self.touching[component].len() {
                let term = self.touching[component][position];
                if self.blockers[term].is_none_or(|blocker| blocker == component) {
                    self.update(term);
                }
            }
        }
    }

    /// The rate of a term that is not in the diagram. It notes what blocks the term.
    fn listed_rate(&mut self, term: usize) -> f64 {
        let mut rate = self.terms[term].coefficient();
        let blocking = self.terms[term].factors().iter().find(|(component, factor)| {
            let sum: f64 = factor.row(self.state[*component]).1.iter().sum();
            rate *= sum;
            sum == 0.0
        });
        self.blockers[term] = blocking.map(|(component, _)| *component);
        rate
    }

    fn update(&mut self, term: usize) {
        let rate = match self.event(term) {
            Some((diagram, event)) => diagram.rate(event, &self.state),
            None => self.listed_rate(term),
        };
        let mut node = self.rates.len() / 2 + term;
        if std::mem::replace(&mut self.rates[node], rate) != rate {
            while node > 1 {
                node /= 2;
                self.rates[node] = self.rates[2 * node] + self.rates[2 * node + 1];
            }
        }
    }
}
