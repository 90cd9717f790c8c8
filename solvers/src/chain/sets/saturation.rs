//! Images and closures of sets under a relation, by saturation.
//!
//! See Ciardo, Lüttgen and Siminiceanu, "Saturation: an efficient iteration strategy for symbolic
//! state-space generation" (2001).
//!
//! Each node is closed under the events that start at its level before any node above uses it.
//! The recursion is as deep as the diagram: see [`with_stack`].

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::forest::{EMPTY, Forest, Node};
use crate::Status;

/// What remains of an event from some level down.
pub type Rest = u32;

/// The work was stopped; the relation knows why.
#[derive(Clone, Copy, Debug)]
pub struct Stopped;

/// Events as automata that read and change one component after the other. Local states may be
/// discovered on the way.
pub trait Relation {
    /// The events whose first level is this one.
    fn events(&self, level: usize) -> Vec<Rest>;

    /// The first level that it reads or changes; past the last level if there is none.
    fn level(&self, rest: Rest) -> usize;

    /// Lists the `(new local state, what then remains)` steps from the edge `(local, below)`.
    fn steps(
        &mut self,
        rest: Rest,
        edge: (u32, Node),
        forest: &Forest,
        steps: &mut Vec<(u32, Rest)>,
    ) -> Result<(), Stopped>;

    /// Is called now and then with the bytes in use.
    fn poll(&mut self, bytes: usize) -> Result<(), Stopped>;
}

/// In place of a constraint: every state is allowed.
pub const ANYWHERE: Node = Node::MAX;

/// The remainder that changes nothing.
const STAY: Rest = Rest::MAX;

/// Diagrams of at least so many levels look for sources that never run dry.
const LONG: usize = 32;

/// So do others while a node grows through these numbers of edges. Beyond them it has no source.
const WIDE: Range<usize> = 48..64;

/// So many events of a level are asked whether they undo a step.
const NEARBY: usize = 8;

/// Steps and new edges between two looks at the limits: well under a millisecond.
const WORK_BETWEEN_POLLS: usize = 1 << 13;

/// A node under construction.
#[derive(Default)]
struct Draft {
    children: Vec<Node>,
    queued: Vec<bool>,
    present: Vec<u32>,
    /// The latest change is followed first, which fills long queues in few passes.
    queue: Vec<u32>,
    steps: Vec<(u32, Rest)>,
    edges: Vec<(u32, Node)>,
}

/// One computation of an image or a closure.
pub struct Saturation<'a> {
    forest: &'a mut Forest,
    relation: &'a mut dyn Relation,
    events: Vec<Vec<Rest>>,
    drafts: Vec<Draft>,
    fired: FxHashMap<(Node, Rest, Node), Node>,
    pumped: FxHashMap<(Node, Rest), Node>,
    /// Whether results are closed under the events.
    closing: bool,
    steps: usize,
    next_poll: usize,
}

impl<'a> Saturation<'a> {
    /// Prepares the work on diagrams with this many levels.
    pub fn new(forest: &'a mut Forest, relation: &'a mut dyn Relation, levels: usize) -> Self {
        let events = (0..levels).map(|level| relation.events(level)).collect();
        let drafts = (0..levels).map(|_| Draft::default()).collect();
        let (fired, pumped) = Default::default();
        Self {
            forest,
            relation,
            events,
            drafts,
            fired,
            pumped,
            closing: true,
            steps: 0,
            next_poll: 0,
        }
    }

    /// The states that can be reached from `start` without leaving `within`.
    pub fn closure(mut self, start: Node, within: Node) -> Result<Node, Stopped> {
        self.fire(0, start, STAY, within)
    }

    /// The states of `within` that one event leads to from `start`.
    pub fn image(mut self, start: Node, within: Node) -> Result<Node, Stopped> {
        self.closing = false;
        self.image_below(0, start, within, &mut FxHashMap::default())
    }

    fn image_below(
        &mut self,
        level: usize,
        node: Node,
        within: Node,
        known: &mut FxHashMap<(Node, Node), Node>,
    ) -> Result<Node, Stopped> {
        if level == self.drafts.len() || within == EMPTY {
            return Ok(EMPTY);
        }
        if let Some(&result) = known.get(&(node, within)) {
            return Ok(result);
        }
        let mut draft = std::mem::take(&mut self.drafts[level]);
        for position in 0..self.forest.edges(node).len() {
            let edge = self.forest.edges(node)[position];
            let below = self.image_below(level + 1, edge.1, self.allowed(within, edge.0), known)?;
            self.add(&mut draft, edge.0, below);
            for event in 0..self.events[level].len() {
                self.follow(level, &mut draft, edge, self.events[level][event], within)?;
            }
        }
        let result = self.finish(level, draft);
        known.insert((node, within), result);
        Ok(result)
    }

    /// The image of a node under the rest of an event, closed if that is asked for.
    fn fire(
        &mut self,
        level: usize,
        node: Node,
        rest: Rest,
        within: Node,
    ) -> Result<Node, Stopped> {
        if level == self.drafts.len() || node == EMPTY {
            return Ok(node);
        }
        let first = if rest == STAY { usize::MAX } else { self.relation.level(rest) };
        let done = first >= self.drafts.len();
        // Only the start, which comes with `STAY`, may not be closed yet.
        if done && (node == within || (within == ANYWHERE && rest != STAY)) {
            return Ok(node);
        }
        let key = (node, if done { STAY } else { rest }, within);
        if let Some(&result) = self.fired.get(&key) {
            return Ok(result);
        }
        let mut draft = std::mem::take(&mut self.drafts[level]);
        for position in 0..self.forest.edges(node).len() {
            let edge = self.forest.edges(node)[position];
            if first == level {
                self.follow(level, &mut draft, edge, rest, within)?;
            } else {
                self.descend(level, &mut draft, edge, rest, within)?;
            }
        }
        if self.closing {
            self.close(level, &mut draft, within)?;
        }
        let result = self.finish(level, draft);
        self.fired.insert(key, result);
        Ok(result)
    }

    /// Fires the events of this level until the draft grows no more.
    fn close(&mut self, level: usize, draft: &mut Draft, within: Node) -> Result<(), Stopped> {
        let count = self.events[level].len();
        // Where each event enables its neighbour, one of the two directions needs a single pass.
        let mut backwards = false;
        while let Some(local) = draft.queue.pop() {
            draft.queued[local as usize] = false;
            backwards = !backwards;
            for position in 0..count {
                let event =
                    self.events[level][if backwards { count - 1 - position } else { position }];
                let mut child = EMPTY;
                while child != draft.children[local as usize] {
                    let width = self.forest.edges(draft.children[local as usize]).len();
                    if within == ANYWHERE && (self.drafts.len() >= LONG || WIDE.contains(&width)) {
                        self.pump(level, draft, local, event)?;
                    }
                    child = draft.children[local as usize];
                    self.follow(level, draft, (local, child), event, within)?;
                }
            }
        }
        Ok(())
    }

    /// Where this level can undo its part of an event by itself, the rest may fire any number of
    /// times, like an event of the next level. A line of queues then fills in one descent, and
    /// not in one for each job.
    fn pump(
        &mut self,
        level: usize,
        draft: &mut Draft,
        local: u32,
        event: Rest,
    ) -> Result<(), Stopped> {
        let (below, mut steps) = (draft.children[local as usize], Vec::new());
        self.relation.steps(event, (local, below), self.forest, &mut steps)?;
        steps.retain(|step| {
            level + 1 < self.drafts.len() && self.relation.level(step.1) == level + 1
        });
        for (target, rest) in steps {
            draft.steps.clear();
            for &other in self.events[level].iter().take(NEARBY) {
                self.relation.steps(other, (target, below), self.forest, &mut draft.steps)?;
            }
            let is_alone = |rest| self.relation.level(rest) >= self.drafts.len();
            if target == local || draft.steps.iter().any(|it| it.0 == local && is_alone(it.1)) {
                let closed = self.closed_under(level + 1, draft.children[local as usize], rest)?;
                self.add(draft, local, closed);
            }
        }
        Ok(())
    }

    /// A closed node, closed under one more event of its level.
    fn closed_under(&mut self, level: usize, node: Node, event: Rest) -> Result<Node, Stopped> {
        if let Some(&result) = self.pumped.get(&(node, event)) {
            return Ok(result);
        }
        let mut draft = std::mem::take(&mut self.drafts[level]);
        for position in 0..self.forest.edges(node).len() {
            let (local, child) = self.forest.edges(node)[position];
            self.add(&mut draft, local, child);
        }
        self.events[level].insert(0, event);
        self.close(level, &mut draft, ANYWHERE)?;
        self.events[level].remove(0);
        let result = self.finish(level, draft);
        self.pumped.extend([((node, event), result), ((result, event), result)]);
        Ok(result)
    }

    /// Takes every step that an event has from one edge.
    fn follow(
        &mut self,
        level: usize,
        draft: &mut Draft,
        edge: (u32, Node),
        rest: Rest,
        within: Node,
    ) -> Result<(), Stopped> {
        self.spend()?;
        draft.steps.clear();
        self.relation.steps(rest, edge, self.forest, &mut draft.steps)?;
        for position in 0..draft.steps.len() {
            let (target, rest) = draft.steps[position];
            self.descend(level, draft, (target, edge.1), rest, within)?;
        }
        Ok(())
    }

    /// Adds the image of `below` under the local state `target`.
    fn descend(
        &mut self,
        level: usize,
        draft: &mut Draft,
        (target, below): (u32, Node),
        rest: Rest,
        within: Node,
    ) -> Result<(), Stopped> {
        let allowed = self.allowed(within, target);
        if allowed != draft.children.get(target as usize).copied().unwrap_or(EMPTY) {
            self.spend()?;
            let result = self.fire(level + 1, below, rest, allowed)?;
            self.add(draft, target, result);
        }
        Ok(())
    }

    fn allowed(&self, within: Node, local: u32) -> Node {
        if within == ANYWHERE { ANYWHERE } else { self.forest.child(within, local) }
    }

    fn add(&mut self, draft: &mut Draft, local: u32, below: Node) {
        if below == EMPTY {
            return;
        }
        let index = local as usize;
        if index >= draft.children.len() {
            draft.children.resize(index + 1, EMPTY);
            draft.queued.resize(index + 1, false);
        }
        let old = draft.children[index];
        draft.children[index] = self.forest.union(old, below);
        if old == EMPTY {
            draft.present.push(local);
        }
        if draft.children[index] != old && self.closing && !draft.queued[index] {
            draft.queued[index] = true;
            draft.queue.push(local);
        }
    }

    fn finish(&mut self, level: usize, mut draft: Draft) -> Node {
        draft.present.sort_unstable();
        draft.edges.clear();
        for local in draft.present.drain(..) {
            draft.edges.push((local, std::mem::take(&mut draft.children[local as usize])));
        }
        let node = self.forest.node(&draft.edges);
        self.drafts[level] = draft;
        node
    }

    fn spend(&mut self) -> Result<(), Stopped> {
        self.steps += 1;
        let work = self.steps + self.forest.edge_count();
        if work < self.next_poll {
            return Ok(());
        }
        self.next_poll = work + WORK_BETWEEN_POLLS;
        self.relation
            .poll(self.forest.bytes() + 17 * (self.fired.capacity() + self.pumped.capacity()))
    }
}

/// Runs work whose recursion is up to `depth` levels deep on a stack that is large enough.
/// Fails if the system has no room for that stack.
pub fn with_stack<T: Send>(depth: usize, work: impl FnOnce() -> T + Send) -> Result<T, Status> {
    const BYTES_PER_LEVEL: usize = 4096;
    const SHALLOW: usize = 128;
    if depth <= SHALLOW {
        return Ok(work());
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size((depth + 512) * BYTES_PER_LEVEL);
        let handle = thread.spawn_scoped(scope, work).map_err(|_| Status::MemoryLimit)?;
        Ok(handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
