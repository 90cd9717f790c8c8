//! Products of a listed chain with the automata of a formula of linear time.
//!
//! No automaton is made deterministic in full. The subset construction gives the probability, and
//! breakpoints tell where it is zero: Hahn, Li, Schewe, Turrini and Zhang, "Lazy probabilistic model
//! checking without determinisation" (2015).

use std::collections::hash_map::Entry;
use std::hash::Hash;

use rustc_hash::FxHashMap;
use tuckov_htd::Sparse;
use tuckov_solvers::{Monitor, Status};

use super::ltl::{self, Move, Parts, TOO_LARGE};
use super::plan::Ltl;
use crate::Error;

/// The doubles that an edge or a node of a product takes, up to its solve.
const DOUBLES_PER_ITEM: usize = 12;
/// Edges are numbered in 32 bits.
const MOST_EDGES: usize = 1 << 31;

/// A chain whose states tell which atoms of a formula hold.
pub(crate) struct Labelled<'a> {
    /// The rates, with those that change nothing. Every state has one.
    rates: &'a Sparse,
    ltl: &'a Ltl,
    /// For each state, the position of its letter's tableau.
    letters: Vec<usize>,
    tableaus: Vec<Vec<Vec<Move>>>,
    monitor: &'a Monitor,
}

/// A chain that runs beside the labelled one. Its first states are those of the starts, in order.
pub(crate) struct Product {
    pub rates: Sparse,
    /// For each state, that of the labelled chain.
    pub origins: Vec<usize>,
    /// Whether the formula may still come to hold. It does on the paths that stay in these states.
    pub is_hopeful: Vec<bool>,
    /// Whether the path so far, this state included, shows that it holds.
    pub is_done: Vec<bool>,
}

struct Edge {
    from: u32,
    to: u32,
    rate: f64,
    marks: Parts,
    /// The position of the edge before it that has the same target.
    earlier: Option<u32>,
}

/// A node is a state of the chain, and one of an automaton that has yet to read it.
struct Graph<Q> {
    nodes: Numbering<(u32, u32)>,
    automaton: Numbering<Q>,
    edges: Vec<Edge>,
    /// For each node, the position of the last edge into it.
    last_into: Vec<Option<u32>>,
}

struct Numbering<T> {
    items: Vec<T>,
    numbers: FxHashMap<T, u32>,
}

impl<T: Clone + Eq + Hash> Numbering<T> {
    fn new() -> Self {
        Self { items: Vec::new(), numbers: FxHashMap::default() }
    }

    fn number(&mut self, item: T) -> u32 {
        *self.numbers.entry(item).or_insert_with_key(|item| {
            self.items.push(item.clone());
            self.items.len() as u32 - 1
        })
    }
}

impl<Q: Clone + Eq + Hash> Graph<Q> {
    fn all(&self) -> impl Iterator<Item = (usize, &Q)> {
        self.nodes
            .items
            .iter()
            .map(|&(state, q)| (state as usize, &self.automaton.items[q as usize]))
    }

    /// The nodes that have such an edge.
    fn sources(&self, counts: impl Fn(&Edge) -> bool) -> Vec<bool> {
        let mut found = vec![false; self.nodes.items.len()];
        self.edges
            .iter()
            .filter(|edge| counts(edge))
            .for_each(|edge| found[edge.from as usize] = true);
        found
    }

    /// The nodes from which a path leads into a set.
    fn before(&self, mut set: Vec<bool>) -> Vec<bool> {
        let mut pending: Vec<u32> = (0..).zip(&set).filter(|it| *it.1).map(|it| it.0).collect();
        while let Some(node) = pending.pop() {
            let mut next = self.last_into[node as usize];
            while let Some(edge) = next.map(|position| &self.edges[position as usize]) {
                next = edge.earlier;
                if !std::mem::replace(&mut set[edge.from as usize], true) {
                    pending.push(edge.from);
                }
            }
        }
        set
    }
}

fn too_large() -> Error {
    Error::usage(TOO_LARGE)
}

impl<'a> Labelled<'a> {
    /// `atoms` has for each atom the states in which it holds.
    pub fn new(
        rates: &'a Sparse,
        ltl: &'a Ltl,
        atoms: &[Vec<usize>],
        monitor: &'a Monitor,
    ) -> Result<Self, Error> {
        let mut letters: Vec<Parts> = vec![0; rates.rows()];
        for (atom, states) in atoms.iter().enumerate() {
            states.iter().for_each(|&state| letters[state] |= 1 << atom);
        }
        let mut alphabet = Numbering::new();
        let letters = letters.into_iter().map(|letter| alphabet.number(letter) as usize).collect();
        let tableau = |&letter: &Parts| {
            monitor.check().map_err(Error::Unfinished)?;
            ltl.tableau(letter).ok_or_else(too_large)
        };
        let tableaus = alphabet.items.iter().map(tableau).collect::<Result<_, _>>()?;
        Ok(Self { rates, ltl, letters, tableaus, monitor })
    }

    /// The product with the automaton whose marked moves `step` gives, from different starts.
    fn explore<Q: Clone + Eq + Hash>(
        &self,
        starts: impl Iterator<Item = (usize, Q)>,
        step: impl Fn(&[Vec<Move>], &Q) -> Option<Vec<(Q, Parts)>>,
    ) -> Result<Graph<Q>, Error> {
        let (mut nodes, mut automaton) = (Numbering::new(), Numbering::new());
        starts.for_each(|(state, q)| _ = nodes.number((state as u32, automaton.number(q))));
        let (mut edges, mut known) = (Vec::new(), FxHashMap::default());
        let mut last_into = vec![None; nodes.items.len()];
        for from in 0..u32::MAX {
            let Some(&(state, q)) = nodes.items.get(from as usize) else { break };
            let doubles = DOUBLES_PER_ITEM * (edges.len() + nodes.items.len());
            if edges.len() > MOST_EDGES {
                return Err(Error::Unfinished(Status::MemoryLimit));
            }
            self.monitor.check().and(self.monitor.admit(doubles)).map_err(Error::Unfinished)?;
            let letter = self.letters[state as usize];
            let moves: &Vec<(u32, Parts)> = match known.entry((q, letter)) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => {
                    let moves = step(&self.tableaus[letter], &automaton.items[q as usize]);
                    let numbered = |(next, marks)| (automaton.number(next), marks);
                    entry.insert(moves.ok_or_else(too_large)?.into_iter().map(numbered).collect())
                }
            };
            for &(next, marks) in moves {
                for (target, rate) in self.rates.row_entries(state as usize) {
                    let to = nodes.number((target as u32, next));
                    last_into.resize(nodes.items.len(), None);
                    let earlier = last_into[to as usize].replace(edges.len() as u32);
                    edges.push(Edge { from, to, rate, marks, earlier });
                }
            }
        }
        Ok(Graph { nodes, automaton, edges, last_into })
    }

    /// The product with the tableau itself. An edge is marked with what it postpones.
    fn runs(&self, starts: &[usize]) -> Result<Graph<Parts>, Error> {
        self.explore(starts.iter().map(|&state| (state, self.ltl.whole())), |tableau, &parts| {
            Some(ltl::moves(tableau, parts)?.iter().map(|it| (it.next, it.postponed)).collect())
        })
    }

    /// For each start, whether some path meets the formula, by the fixed point of Emerson and Lei.
    pub fn exists(&self, starts: &[usize]) -> Result<Vec<bool>, Error> {
        let runs = self.runs(starts)?;
        let mut fair = vec![true; runs.nodes.items.len()];
        loop {
            self.monitor.check().map_err(Error::Unfinished)?;
            let earlier = fair.clone();
            for promise in self.ltl.promises() {
                let keeps =
                    runs.sources(|edge| edge.marks & promise == 0 && fair[edge.to as usize]);
                fair.iter_mut().zip(runs.before(keeps)).for_each(|(fair, keeps)| *fair &= keeps);
            }
            if fair == earlier {
                return Ok(fair[..starts.len()].to_vec());
            }
        }
    }

    /// For each start, whether the formula has a probability above zero.
    pub fn possible(&self, starts: &[usize]) -> Result<Vec<bool>, Error> {
        Ok(self.likely(&self.runs(starts)?)?[..starts.len()].to_vec())
    }

    /// The nodes from which an accepted run has a probability above zero. A breakpoint comes when
    /// each state of the automaton has been reached by a run that kept the promise whose turn it is.
    fn likely(&self, runs: &Graph<Parts>) -> Result<Vec<bool>, Error> {
        if self.ltl.is_co_safe() {
            return Ok(runs.before(runs.all().map(|(_, &parts)| parts == 0).collect()));
        }
        let promises = self.ltl.promises();
        let starts = runs.all().map(|(state, &parts)| (state, (vec![parts], Vec::new(), 0)));
        let graph = self.explore(starts, |tableau, (all, kept, turn)| {
            let (mut next_all, mut next_kept) = (Vec::new(), Vec::new());
            for parts in all {
                for Move { next, postponed } in ltl::moves(tableau, *parts)? {
                    next_all.push(next);
                    let has_kept = kept.contains(parts) || postponed & promises[*turn] == 0;
                    next_kept.extend(has_kept.then_some(next));
                }
            }
            for set in [&mut next_all, &mut next_kept] {
                set.sort_unstable();
                set.dedup();
            }
            Some(match next_all == next_kept {
                _ if next_all.is_empty() => Vec::new(),
                true => vec![((next_all, Vec::new(), (turn + 1) % promises.len()), 1)],
                false => vec![((next_all, next_kept, *turn), 0)],
            })
        })?;
        let others = |set: Vec<bool>| set.into_iter().map(|has| !has).collect::<Vec<_>>();
        let barren = others(graph.before(graph.sources(|edge| edge.marks != 0)));
        let mut sure = others(graph.before(barren));
        sure.truncate(runs.nodes.items.len());
        Ok(runs.before(sure))
    }

    /// The product with the subset automaton. By Lévy's law, the probability of the formula is 0 or
    /// 1 in each of its closed classes.
    pub fn product(&self, starts: &[usize]) -> Result<Product, Error> {
        let runs = self.runs(starts)?;
        let likely = self.likely(&runs)?;
        let is_likely = |state: usize, parts: &Parts| {
            likely[runs.nodes.numbers[&(state as u32, runs.automaton.numbers[parts])] as usize]
        };
        let first = starts.iter().map(|&state| (state, vec![self.ltl.whole()]));
        let graph = self.explore(first, |tableau, set| {
            let mut moves = Vec::new();
            for &parts in set {
                moves.extend(
                    ltl::moves(tableau, parts)?.iter().map(|&it| Move { postponed: 0, ..it }),
                );
            }
            let next: Vec<_> = ltl::least(moves)?.iter().map(|it| it.next).collect();
            let (is_over, is_done) = (next.is_empty() || *set == [0], next == [0]);
            Some(Vec::from_iter((!is_over).then_some((next, is_done.into()))))
        })?;
        let finishes = graph.sources(|edge| edge.marks != 0);
        let entries =
            graph.edges.iter().map(|edge| (edge.from as usize, edge.to as usize, edge.rate));
        Ok(Product {
            rates: Sparse::from_entries(finishes.len(), finishes.len(), entries),
            origins: graph.all().map(|node| node.0).collect(),
            is_hopeful: graph
                .all()
                .map(|(state, set)| set.iter().any(|it| is_likely(state, it)))
                .collect(),
            is_done: graph
                .all()
                .zip(finishes)
                .map(|((_, set), last)| last || *set == [0])
                .collect(),
        })
    }
}
