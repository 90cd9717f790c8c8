//! Orders components so that those of an event lie close together.
//!
//! Decision diagrams and tensor ranks grow with the number of events that cross each cut, so the
//! cost of an order is about the sum of the events' spans. A few constructions give candidates,
//! and the cheapest is improved by moving single components.

use std::collections::BinaryHeap;

use tuckov_htd::shape::Couplings;

/// The local states of a component, which are not known before it is explored.
const USUAL_SIZE: usize = 10;

/// Spans count a little less than linearly, so that a ring is cut once and not folded.
const SPAN_EXPONENT: f64 = 0.9;

/// Nested sets of components have the same spans in many orders. This surcharge on reading past
/// the last written component picks the one in which their tests share a prefix.
const LATE_READ: f64 = 1.25;

/// The share of the cost that a new order must save to replace the given one.
const WORTHWHILE: f64 = 0.03;

/// The share that it must save over the given one with only its busiest component moved. Files
/// tend to follow the flow of work, which the events' variables do not show.
const DECISIVE: f64 = 0.1;

/// How far a component is moved at once. The constructions have placed it roughly right.
const REACH: usize = 24;

/// The memberships of events that are looked at in all, which takes some ten milliseconds.
const EFFORT: usize = 3_000_000;

/// A hub has at least this many neighbours with at most a third of its own neighbours.
const SATELLITES: usize = 6;
const HUB_FACTOR: usize = 3;

/// An event of more components makes no neighbours of them.
const NEIGHBOURLY: usize = 3;

/// So many events of the same components are a list of the states of the one that they change.
const LISTED: usize = 500;

/// The components of an event, in sorted lists.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Coupling {
    pub written: Vec<usize>,
    /// Those that it only reads.
    pub read: Vec<usize>,
}

impl Coupling {
    /// The same, with a new number for each component.
    pub fn renamed(&self, numbers: &[usize]) -> Self {
        let [written, read] = [&self.written, &self.read].map(|members| {
            let mut members: Vec<_> = members.iter().map(|&member| numbers[member]).collect();
            members.sort_unstable();
            members
        });
        Self { written, read }
    }

    fn len(&self) -> usize {
        self.written.len() + self.read.len()
    }

    fn members(&self) -> impl Iterator<Item = usize> + '_ {
        self.written.iter().chain(&self.read).copied()
    }
}

/// Which of the components next to those already placed comes next.
#[derive(Clone, Copy)]
enum Growth {
    Oldest,
    Newest,
    MostAttached,
}

struct Graph {
    couplings: Vec<Coupling>,
    by_component: Vec<Vec<usize>>,
    span_costs: Vec<f64>,
}

/// The components in a good order.
pub fn choose(components: usize, mut couplings: Vec<Coupling>) -> Vec<usize> {
    couplings.retain(|coupling| coupling.len() > 1 && !coupling.written.is_empty());
    couplings.sort_unstable();
    let runs = couplings.chunk_by(|a, b| a == b).filter(|run| run.len() >= LISTED);
    let listed: Vec<usize> = runs.flat_map(|run| run[0].written.iter().copied()).collect();
    couplings.dedup();
    let mut order = shortest(components, couplings);
    // Below what it reads, such a component would gain one state in each pass of saturation.
    order.sort_by_key(|component| !listed.contains(component));
    order
}

fn shortest(components: usize, couplings: Vec<Coupling>) -> Vec<usize> {
    let mut by_component = vec![Vec::new(); components];
    for (index, coupling) in couplings.iter().enumerate() {
        coupling.members().for_each(|member| by_component[member].push(index));
    }
    let span_costs = (0..components).map(|span| (span as f64).powf(SPAN_EXPONENT)).collect();
    let graph = Graph { couplings, by_component, span_costs };

    let given: Vec<usize> = (0..components).collect();
    let least: f64 =
        graph.couplings.iter().map(|coupling| graph.span_costs[coupling.len() - 1]).sum();
    if (1.0 - WORTHWHILE) * graph.cost(&given) <= least {
        return given;
    }
    let mut candidates = vec![graph.readers_last(), given.clone()];
    // A search ends far from where it began, and that is a good place to begin.
    let mut starts = graph.grow(&given, Growth::Oldest);
    for _ in 0..2 {
        starts.reverse();
        candidates.extend(
            [Growth::Newest, Growth::MostAttached].map(|growth| graph.grow(&starts, growth)),
        );
        starts = graph.grow(&starts, Growth::Oldest);
        candidates.push(starts.clone());
    }
    let costed = candidates.into_iter().map(|order| (graph.cost(&order), order));
    let (cost, mut best) = costed.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    if cost > least {
        graph.improve(&mut best);
    }
    let nudged = graph.nudged(&given);
    if (1.0 - DECISIVE) * graph.cost(&nudged) <= graph.cost(&best) && graph.cost(&best) > least {
        best = nudged;
    }
    let [best, given] = [best, given].map(|order| graph.hubs_first(order));
    let best =
        if graph.cost(&best) < (1.0 - WORTHWHILE) * graph.cost(&given) { best } else { given };
    graph.by_branches(&best).unwrap_or(best)
}

/// The sum of the spans of some couplings in an order.
pub fn span(couplings: &[Coupling], order: &[usize]) -> f64 {
    let positions = positions(order);
    let span = |coupling: &Coupling| {
        let own = || coupling.members().map(|member| positions[member]);
        Some(own().max()? - own().min()?)
    };
    couplings.iter().filter_map(span).sum::<usize>() as f64
}

pub fn positions(order: &[usize]) -> Vec<usize> {
    let mut positions = vec![0; order.len()];
    order.iter().enumerate().for_each(|(position, &component)| positions[component] = position);
    positions
}

impl Graph {
    /// An order that keeps each branch of the model together, if a dimension tree over it is far
    /// better than a chain in the order `rival`.
    fn by_branches(&self, rival: &[usize]) -> Option<Vec<usize>> {
        let couplings = |order: &[usize]| {
            let at = &positions(order);
            let pairs = self.couplings.iter().flat_map(|coupling| {
                let written = coupling.written.iter();
                written.flat_map(move |&own| coupling.members().map(move |it| (at[own], at[it])))
            });
            Couplings::new(&vec![USUAL_SIZE; order.len()], pairs)
        };
        let chain = couplings(rival)?;
        let depth_first = self.grow(rival, Growth::Newest);
        couplings(&depth_first)?.tree_that_beats(&chain).map(|_| depth_first)
    }

    fn cost(&self, order: &[usize]) -> f64 {
        let positions = positions(order);
        self.couplings.iter().map(|coupling| self.coupling_cost(coupling, &positions)).sum()
    }

    fn coupling_cost(&self, coupling: &Coupling, positions: &[usize]) -> f64 {
        let widen = |(low, high): (usize, usize), &member: &usize| {
            (low.min(positions[member]), high.max(positions[member]))
        };
        let written = coupling.written.iter().fold((usize::MAX, 0), widen);
        let (low, high) = coupling.read.iter().fold(written, widen);
        let late = high > written.1 && coupling.len() > 2;
        self.span_costs[high - low] * if late { LATE_READ } else { 1.0 }
    }

    /// Moves each hub, such as a server that polls stations, in front of its satellites. Its state
    /// may depend on any of them, and a decision diagram must remember all that come before it.
    fn hubs_first(&self, order: Vec<usize>) -> Vec<usize> {
        let neighbours = |indices: &Vec<usize>| {
            let small = indices
                .iter()
                .map(|&index| &self.couplings[index])
                .filter(|c| c.len() <= NEIGHBOURLY);
            let mut neighbours: Vec<usize> = small.flat_map(Coupling::members).collect();
            neighbours.sort_unstable();
            neighbours.dedup();
            neighbours
        };
        let neighbours: Vec<_> = self.by_component.iter().map(neighbours).collect();
        let (positions, mut order) = (positions(&order), order);
        order.sort_by_cached_key(|&hub| {
            let minor =
                |other: &&usize| HUB_FACTOR * neighbours[**other].len() <= neighbours[hub].len();
            let satellites: Vec<usize> =
                neighbours[hub].iter().filter(minor).map(|&s| positions[s]).collect();
            let first = satellites.iter().min().filter(|_| satellites.len() >= SATELLITES);
            (first.map_or(positions[hub], |&first| first.min(positions[hub])), first.is_none())
        });
        order
    }

    /// An order in which only the component with the most events has moved, no further than pays.
    fn nudged(&self, given: &[usize]) -> Vec<usize> {
        let mut order = given.to_vec();
        let busiest = (0..order.len()).max_by_key(|&it| self.by_component[it].len()).unwrap_or(0);
        let margin = WORTHWHILE * self.cost(given);
        let positions = positions(&order);
        Walk { graph: self, positions, order: &mut order, cost: 0.0, effort: 0 }
            .sift(busiest, margin);
        order
    }

    /// Each component after those that its events read, as far as cycles allow.
    fn readers_last(&self) -> Vec<usize> {
        let count = self.by_component.len();
        let (mut seen, mut order) = (vec![false; count], Vec::new());
        let mut pending: Vec<_> = (0..count).rev().map(|component| (component, false)).collect();
        while let Some((component, ready)) = pending.pop() {
            if ready {
                order.push(component);
            } else if !std::mem::replace(&mut seen[component], true) {
                pending.push((component, true));
                let couplings =
                    self.by_component[component].iter().map(|&index| &self.couplings[index]);
                let read = couplings
                    .filter(|c| c.written.binary_search(&component).is_ok())
                    .flat_map(|c| &c.read);
                pending.extend(read.filter(|&&other| !seen[other]).map(|&other| (other, false)));
            }
        }
        order
    }

    /// Places one neighbour after the other, from the first free one of `starts` if there is none.
    fn grow(&self, starts: &[usize], growth: Growth) -> Vec<usize> {
        let pull = |index: &usize| 1_000_000 / self.couplings[*index].len() as i64;
        let total = |indices: &Vec<usize>| -indices.iter().map(pull).sum::<i64>();
        let mut attachment: Vec<i64> = self.by_component.iter().map(total).collect();
        let (mut placed, mut opened) =
            (vec![false; starts.len()], vec![false; self.couplings.len()]);
        let (mut order, mut waiting, mut starts) = (Vec::new(), BinaryHeap::new(), starts.iter());
        while let Some(next) =
            waiting.pop().map(|(_, next)| next).or_else(|| starts.next().copied())
        {
            if std::mem::replace(&mut placed[next], true) {
                continue;
            }
            order.push(next);
            let time = order.len() as i64;
            for index in self.by_component[next]
                .iter()
                .filter(|&&i| !std::mem::replace(&mut opened[i], true))
            {
                for member in self.couplings[*index].members().filter(|&member| !placed[member]) {
                    attachment[member] += 2 * pull(index);
                    let urgency = match growth {
                        Growth::Oldest => (-time, attachment[member]),
                        Growth::Newest => (time, attachment[member]),
                        Growth::MostAttached => (attachment[member], time),
                    };
                    waiting.push((urgency, member));
                }
            }
        }
        order
    }

    /// Moves each component to the best position nearby, until that helps no more.
    fn improve(&self, order: &mut [usize]) {
        let mut walk =
            Walk { graph: self, positions: positions(order), order, cost: 0.0, effort: 0 };
        loop {
            let before = walk.cost;
            for component in 0..walk.order.len() {
                if walk.effort > EFFORT {
                    return;
                }
                walk.sift(component, NOTICEABLE);
            }
            if walk.cost > before - NOTICEABLE {
                return;
            }
        }
    }
}

/// A smaller change of the cost is rounding.
const NOTICEABLE: f64 = 1e-6;

/// An order under change, and its cost relative to the start.
struct Walk<'a> {
    graph: &'a Graph,
    order: &'a mut [usize],
    positions: Vec<usize>,
    cost: f64,
    effort: usize,
}

impl Walk<'_> {
    /// Moves a component to the best position nearby, where each gain must exceed `margin`.
    fn sift(&mut self, component: usize, margin: f64) {
        let start = self.positions[component];
        let mut best = (self.cost, start);
        for goal in [start.saturating_sub(REACH), (start + REACH).min(self.order.len() - 1)] {
            while self.positions[component] != goal && self.effort <= EFFORT {
                self.step(component, goal);
                if self.cost < best.0 - margin {
                    best = (self.cost, self.positions[component]);
                }
            }
        }
        while self.positions[component] != best.1 {
            self.step(component, best.1);
        }
    }

    /// Swaps a component with its neighbour on the side of `goal`.
    fn step(&mut self, component: usize, goal: usize) {
        let here = self.positions[component];
        let there = if goal > here { here + 1 } else { here - 1 };
        let other = self.order[there];
        self.cost -= self.cost_around(component, other);
        self.order.swap(here, there);
        self.positions.swap(component, other);
        self.cost += self.cost_around(component, other);
    }

    fn cost_around(&mut self, a: usize, b: usize) -> f64 {
        let (left, right) = (&self.graph.by_component[a], &self.graph.by_component[b]);
        let indices =
            left.iter().chain(right.iter().filter(|index| left.binary_search(index).is_err()));
        let cost = |&index: &usize| {
            self.effort += self.graph.couplings[index].len();
            self.graph.coupling_cost(&self.graph.couplings[index], &self.positions)
        };
        indices.map(cost).sum()
    }
}
