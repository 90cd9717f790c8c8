//! Finds the local states and the reachable set together, by saturation.

mod actions;
mod choices;
mod initial;
mod limits;
mod merge;
mod mixture;
mod outcomes;
mod rows;
mod terms;
mod unbounded;
mod vanishing;

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};
use tuckov_solvers::sets::forest::{Forest, Node};
use tuckov_solvers::sets::saturation::{ANYWHERE, Relation, Saturation, Stopped};
use tuckov_solvers::{Monitor, StateFunction, StateSet, Status};

use self::actions::{Actions, DONE, Rest, Weighted};
pub(super) use self::limits::Budget;
pub(crate) use self::limits::MOST_LOCAL_STATES;
use self::rows::{JointValues, OpenStep, Step};
pub(super) use self::terms::{MOST_TERMS, Terms, Throughputs};
use self::vanishing::Immediates;
use super::CompileError;
use super::algebra::{Algebra, Domain, FEW, Formula};
use super::component::{Component, Locals};
use super::space::Space;
use super::structure::{Layout, Structure};
use crate::network::Network;

/// A summand of a timed event.
#[derive(Clone, Copy)]
struct Root {
    event: usize,
    action: Weighted,
}

/// The events of a network on the local states found so far.
pub(super) struct Explorer<'a> {
    network: &'a Network,
    structure: &'a Structure,
    layout: &'a Layout,
    monitor: &'a Monitor,
    actions: Actions,
    roots: Vec<Root>,
    locals: Vec<Locals>,
    /// The distinct remainders of the roots, by their first levels.
    events: Vec<Vec<Rest>>,
    immediates: Vec<Immediates>,
    /// The level whose steps are the derivatives of its vanishing states' fates.
    differentiated: Option<usize>,
    /// For each group of clauses and each local state, its range in `steps`.
    rows: Vec<Vec<(u32, u32)>>,
    steps: Vec<Step>,
    open: Vec<OpenStep>,
    values_below: FxHashMap<(Vec<Formula>, Node), JointValues>,
    table_bytes: usize,
    polls: usize,
    next_poll: usize,
    failure: Option<CompileError>,
    /// A level with too many local states.
    crowded: Option<usize>,
    budget: Budget,
}

/// What an exploration finds.
pub(super) struct Explored {
    pub space: Space,
    pub initial: StateFunction,
    pub initial_states: StateSet,
    /// For each component, the explorer's number of each local state.
    pub found: Vec<Vec<u32>>,
}

impl<'a> Explorer<'a> {
    /// Prepares the events. Their rates may be `signed` if they are derivatives.
    pub fn new(
        network: &'a Network,
        structure: &'a Structure,
        layout: &'a Layout,
        signed: bool,
        monitor: &'a Monitor,
    ) -> Result<Self, CompileError> {
        let mut domains = Domain::declared(network);
        for (level, group) in (0..).zip(layout) {
            group.variables.iter().for_each(|var| domains[var.index()].level = level);
        }
        let mut explorer = Self {
            network,
            structure,
            layout,
            monitor,
            actions: Actions::new(Algebra::new(domains), signed),
            roots: Vec::new(),
            locals: layout.iter().map(|_| Locals::default()).collect(),
            events: vec![Vec::new(); layout.len()],
            immediates: layout.iter().map(|_| Immediates::default()).collect(),
            differentiated: None,
            rows: Vec::new(),
            steps: Vec::new(),
            open: Vec::new(),
            values_below: FxHashMap::default(),
            table_bytes: 0,
            polls: 0,
            next_poll: 0,
            failure: None,
            crowded: None,
            budget: Budget::default(),
        };
        for event in 0..network.events().len() {
            explorer.admit(0)?;
            explorer.add_event(event);
        }
        explorer.bundle();
        let mut seen = FxHashSet::from_iter([DONE]);
        for rest in explorer.roots.iter().map(|root| root.action.1).filter(|&it| seen.insert(it)) {
            explorer.events[explorer.actions.link(rest).level as usize].push(rest);
        }
        Ok(explorer)
    }

    /// Makes one root of many that differ only on the level with the most distinct clauses. There
    /// they become a choice, which has an index.
    fn bundle(&mut self) {
        let (actions, mut traffic) = (&mut self.actions, vec![0; self.layout.len()]);
        let links = self.roots.iter().flat_map(|root| actions.path(root.action.1));
        let groups: FxHashSet<_> = links.map(|link| (link.level, link.group)).collect();
        groups.into_iter().for_each(|(level, _)| traffic[level as usize] += 1);
        let mut alike: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (position, root) in self.roots.iter().enumerate() {
            let path = || actions.path(root.action.1);
            let busiest = path().map(|link| link.level).max_by_key(|&it| traffic[it as usize]);
            let Some(level) = busiest.filter(|&it| traffic[it as usize] > FEW) else { continue };
            let others: Vec<_> = path().filter(|it| it.level != level).map(|it| it.group).collect();
            let touched = self.structure.footprints[root.event].touched.iter();
            let touched: BTreeSet<_> = touched.map(|&var| actions.algebra.level_of(var)).collect();
            alike.entry((level, others, touched)).or_default().push(position);
        }
        let mut roots: Vec<_> = self.roots.iter().copied().map(Some).collect();
        for ((level, ..), positions) in alike.into_iter().filter(|it| it.1.len() > FEW) {
            let members: Vec<Root> = positions.iter().filter_map(|&it| roots[it].take()).collect();
            let others = actions.part(members[0].action.1, |other| other != level);
            let own = |it: &Root| (it.action.0, actions.part(it.action.1, |other| other == level));
            let alternatives = members.iter().map(own).collect();
            roots[positions[0]] = actions.choice(alternatives).map(|(weight, choice)| Root {
                event: members[0].event,
                action: (weight, actions.join(choice, others)),
            });
        }
        self.roots = roots.into_iter().flatten().collect();
    }

    fn add_event(&mut self, index: usize) {
        let (event, footprint) = (&self.network.events()[index], &self.structure.footprints[index]);
        let faults = self.actions.faults;
        let summands = self.actions.lower(event, footprint);
        let Some(priority) = event.priority else {
            let roots = summands.into_iter().map(|action| Root { event: index, action });
            return self.roots.extend(roots);
        };
        let level = footprint.touched.first().map_or(0, |&var| self.actions.algebra.level_of(var));
        let faulty = self.actions.faults > faults;
        self.immediates[level as usize].add(index, priority, summands, faulty);
    }

    /// Whether a step was dropped as faulty, in a state that may or may not be reachable.
    pub fn met_faults(&self) -> bool {
        self.actions.faults > 0
    }

    /// Finds the reachable states.
    pub fn explore(&mut self, budget: Budget) -> Result<Explored, CompileError> {
        (self.budget, self.actions.most_work) = (budget, budget.work.unwrap_or(usize::MAX));
        let mut forest = Forest::default();
        let (start, shares) = self.initial(&mut forest)?;
        let levels = self.layout.len();
        let closure = match budget.rounds {
            Some(rounds) => self.breadth_first(&mut forest, start, rounds),
            None => Saturation::new(&mut forest, self, levels).closure(start, ANYWHERE),
        };
        let root = closure.map_err(|Stopped| self.take_failure())?;
        let mut found = local_states(&forest, root, levels, self.monitor)?;
        self.refuse_stuck_states(&found)?;
        let mut components = Vec::new();
        for ((group, locals), found) in self.layout.iter().zip(&self.locals).zip(&mut found) {
            self.monitor.check()?;
            components.push(Component::new(
                &group.name,
                &group.variables,
                self.network,
                locals,
                found,
            ));
        }
        let sizes: Vec<usize> = found.iter().map(Vec::len).collect();
        let numbers = self.numbers(&found);
        let export = |root| {
            forest.export(root, &sizes, |level, local| numbers[level][local as usize], self.monitor)
        };
        let initial_states = export(start)?;
        let initial = match shares {
            None => initial_states.uniform(),
            Some(shares) => {
                let local = |(level, shares): (usize, &Vec<(u32, f64)>)| {
                    let mut values = vec![0.0; sizes[level]];
                    shares
                        .iter()
                        .for_each(|&(s, p)| values[numbers[level][s as usize] as usize] = p);
                    (level, values)
                };
                StateFunction::product_of(&sizes, shares.iter().enumerate().map(local))
            }
        };
        Ok(Explored {
            space: Space { components, states: export(root)? },
            initial,
            initial_states,
            found,
        })
    }

    fn breadth_first(
        &mut self,
        forest: &mut Forest,
        mut root: Node,
        rounds: usize,
    ) -> Result<Node, Stopped> {
        for _ in 0..rounds {
            let (levels, before) = (self.layout.len(), root);
            let image = Saturation::new(forest, self, levels).image(root, ANYWHERE)?;
            root = forest.union(image, root);
            if root == before {
                return Ok(root);
            }
        }
        self.failure = Some(CompileError::new("the search for the states takes too many rounds"));
        Err(Stopped)
    }

    /// Takes the states from an earlier exploration, and fires each event once in all of them.
    pub fn revisit(&mut self, known: &Space) -> Result<Vec<Vec<u32>>, CompileError> {
        let number = |(locals, component): (&mut Locals, &Component)| {
            (0..component.size()).map(|local| locals.number(component.changes(local))).collect()
        };
        let found = self.locals.iter_mut().zip(&known.components).map(number).collect();
        let mut forest = Forest::default();
        let (root, levels) = (forest.import(&known.states), self.layout.len());
        let image = Saturation::new(&mut forest, self, levels).image(root, ANYWHERE);
        let image = image.map_err(|Stopped| self.take_failure())?;
        if forest.union(image, root) != root {
            return Err(CompileError::new(
                "a rate is zero, and any other value would reach new states",
            ));
        }
        Ok(found)
    }

    fn take_failure(&mut self) -> CompileError {
        self.failure.take().expect("a stop has a reason")
    }

    /// For each component, the final number of each local state that was met, if it is reachable.
    fn numbers(&self, found: &[Vec<u32>]) -> Vec<Vec<u32>> {
        let invert = |(found, locals): (&Vec<u32>, &Locals)| {
            let mut numbers = vec![u32::MAX; locals.len()];
            (0..).zip(found).for_each(|(number, &local)| numbers[local as usize] = number);
            numbers
        };
        found.iter().zip(&self.locals).map(invert).collect()
    }
}

/// The local states that occur below a root, by level.
fn local_states(
    forest: &Forest,
    root: Node,
    levels: usize,
    monitor: &Monitor,
) -> Result<Vec<Vec<u32>>, Status> {
    let mut nodes = FxHashSet::from_iter([root]);
    let level = |_| {
        let mut locals = FxHashSet::default();
        for node in std::mem::take(&mut nodes) {
            monitor.check()?;
            locals.extend(forest.edges(node).iter().map(|edge| edge.0));
            nodes.extend(forest.edges(node).iter().map(|edge| edge.1));
        }
        let mut locals = Vec::from_iter(locals);
        locals.sort_unstable();
        Ok(locals)
    };
    (0..levels).map(level).collect()
}

impl Relation for Explorer<'_> {
    fn events(&self, level: usize) -> Vec<Rest> {
        self.events[level].clone()
    }

    fn level(&self, rest: Rest) -> usize {
        self.actions.link(rest).level as usize
    }

    fn steps(
        &mut self,
        rest: Rest,
        (local, below): (u32, Node),
        forest: &Forest,
        steps: &mut Vec<(u32, Rest)>,
    ) -> Result<(), Stopped> {
        let link = self.actions.link(rest);
        for position in self.row(link, local) {
            let step = self.steps[position];
            let settled = step.open().map(|open| self.settle(open, link.level, below, forest));
            for step in settled.as_deref().unwrap_or(&[step]) {
                steps.push((step.target, self.actions.join(step.rest, link.tail)));
            }
        }
        if self.must_stop() { Err(Stopped) } else { Ok(()) }
    }

    fn poll(&mut self, bytes: usize) -> Result<(), Stopped> {
        self.watch(bytes).map_err(|failure| {
            self.failure = Some(failure);
            Stopped
        })
    }
}
