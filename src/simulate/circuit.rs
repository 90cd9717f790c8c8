//! The values of a model's expressions and rates, kept up to date as its variables change.
//!
//! A *counter* is a variable, or an integer sum of counters and of steps `counter >= at`. Every
//! comparison of integers, and all logic over those, is such a sum, so a change costs nothing
//! unless it crosses a threshold. Other nodes are computed again when an operand has changed.
//!
//! Rates lie in the *slots* of *pools*. A pool is a tree of partial sums, in which a change
//! and a random choice take logarithmic time (Gibson and Bruck, "Efficient exact stochastic
//! simulation of chemical systems with many species and many channels", 2000). No rounding
//! accumulates: all values depend on the state alone.

use fastrand::Rng;

use crate::network::Op;

/// The position of a node. The variables come first, and operands before their results.
pub type Id = usize;

/// Rough nanoseconds, for [`Values::work`].
const SLOT_WORK: u64 = 12;
const NODE_WORK: u64 = 8;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A constant, a counter, or a value that the walker sets.
    Given,
    Binary(Op, Id, Id),
    Ite(Id, Id, Id),
    /// A product of rates: zero if either is, and else undefined unless both are positive.
    Rates(Id, Id),
    /// The entry of a table at a counter.
    Lookup(usize, Id),
    /// The sum of the pool at this offset.
    Total(usize),
}

pub struct Node {
    pub kind: Kind,
    /// The value of a constant, or of a counter before any of its terms is added.
    pub start: f64,
    /// The thresholds on a counter, rising.
    pub steps: Vec<Step>,
    /// The counters that it is a term of, with its weight in each.
    pub sums: Vec<(Id, f64)>,
    /// The nodes that are computed from it.
    pub readers: Vec<Id>,
    /// The slots that it is the factor of.
    pub slots: Vec<usize>,
}

/// What is added to counters, and to slots' numbers of unmet conditions, from a value on.
#[derive(Default)]
pub struct Step {
    pub at: f64,
    pub sums: Vec<(Id, f64)>,
    pub guards: Vec<(u32, i32)>,
}

/// A rate that is `coefficient` times the node `factor` while no condition is unmet.
pub struct Slot {
    pub coefficient: f64,
    pub factor: Id,
    /// The unmet conditions before any step is passed.
    pub unmet: i32,
    /// The offset of its pool, and its place in that tree.
    pub offset: usize,
    pub leaf: usize,
    /// The node that holds the total of the pool, if there is one.
    pub total: Option<Id>,
}

/// A tree whose entry `i` is the sum of the entries `4i` to `4i + 3`, with the root at 1.
#[derive(Clone, Copy)]
pub struct Pool {
    /// Where it begins, in groups of four entries.
    pub offset: usize,
    /// The number of leaves, a power of four, which is also the entry of the first.
    pub width: usize,
    /// The slots of its leaves.
    pub first: usize,
    pub slots: usize,
}

#[derive(Default)]
pub struct Circuit {
    pub nodes: Vec<Node>,
    pub slots: Vec<Slot>,
    pub tables: Vec<Vec<f64>>,
    /// The groups of entries of all pools together.
    pub groups: usize,
}

/// What a circuit holds in one state.
#[derive(Clone)]
pub struct Values {
    pub nodes: Vec<f64>,
    pub work: u64,
    /// For each counter, the number of its steps that it has reached.
    passed: Vec<usize>,
    unmet: Vec<i32>,
    trees: Vec<[f64; 4]>,
    /// Additions to counters that are still to be made.
    pending: Vec<(Id, f64)>,
    /// A bit for each node that is to be computed again, and the words that may have one.
    stale: Vec<u64>,
    first_stale: usize,
    stale_words: usize,
}

impl Values {
    /// The values where the variables are at the `start` of their nodes.
    pub fn new(circuit: &Circuit) -> Self {
        let count = circuit.nodes.len();
        let mut values = Self {
            nodes: vec![0.0; count],
            work: 0,
            passed: vec![0; count],
            unmet: circuit.slots.iter().map(|slot| slot.unmet).collect(),
            trees: vec![[0.0; 4]; circuit.groups],
            pending: Vec::new(),
            stale: vec![0; count.div_ceil(64)],
            first_stale: usize::MAX,
            stale_words: 0,
        };
        for (id, node) in circuit.nodes.iter().enumerate() {
            match node.kind {
                Kind::Given if node.start.is_finite() => values.add(circuit, id, node.start),
                Kind::Given => values.set(circuit, id, node.start),
                _ => values.spoil(id),
            }
        }
        values.settle(circuit);
        values
    }

    /// Adds to a counter. Computed nodes follow with [`settle`](Self::settle).
    #[inline]
    pub fn add(&mut self, circuit: &Circuit, mut id: Id, mut change: f64) {
        loop {
            let (node, value) = (&circuit.nodes[id], self.nodes[id] + change);
            let mut passed = self.passed[id];
            while let Some(step) = node.steps.get(passed).filter(|step| value >= step.at) {
                self.cross(circuit, step, 1);
                passed += 1;
            }
            while let Some(step) = node.steps.get(passed.wrapping_sub(1)).filter(|it| value < it.at)
            {
                self.cross(circuit, step, -1);
                passed -= 1;
            }
            self.passed[id] = passed;
            for &(sum, weight) in &node.sums {
                self.pending.push((sum, weight * change));
            }
            self.set(circuit, id, value);
            let Some(next) = self.pending.pop() else { return };
            (id, change) = next;
        }
    }

    #[inline(always)]
    fn cross(&mut self, circuit: &Circuit, step: &Step, sign: i32) {
        for &(sum, weight) in &step.sums {
            self.pending.push((sum, weight * f64::from(sign)));
        }
        self.work += step.guards.len() as u64;
        for &(slot, weight) in &step.guards {
            let before = self.unmet[slot as usize];
            let after = before + sign * weight;
            self.unmet[slot as usize] = after;
            if before == 0 || after == 0 {
                self.refresh(circuit, slot as usize);
            }
        }
    }

    /// Gives a value to a node that is no counter.
    #[inline(always)]
    pub fn set(&mut self, circuit: &Circuit, id: Id, value: f64) {
        let node = &circuit.nodes[id];
        self.nodes[id] = value;
        self.work += NODE_WORK;
        node.readers.iter().for_each(|&reader| self.spoil(reader));
        for &slot in &node.slots {
            if self.unmet[slot] == 0 {
                self.refresh(circuit, slot);
            }
        }
    }

    #[inline(always)]
    fn spoil(&mut self, id: Id) {
        self.stale[id / 64] |= 1 << (id % 64);
        self.first_stale = self.first_stale.min(id / 64);
        self.stale_words = self.stale_words.max(id / 64 + 1);
    }

    /// Computes the stale nodes, operands first.
    #[inline]
    pub fn settle(&mut self, circuit: &Circuit) {
        while self.first_stale < self.stale_words {
            let word = &mut self.stale[self.first_stale];
            if *word == 0 {
                self.first_stale += 1;
                continue;
            }
            let id = 64 * self.first_stale + word.trailing_zeros() as usize;
            *word &= *word - 1;
            let at = |operand: Id| self.nodes[operand];
            let value = match circuit.nodes[id].kind {
                Kind::Given => continue,
                Kind::Binary(op, a, b) => op.binary(at(a), at(b)),
                Kind::Ite(a, b, c) => Op::Ite.value(&[at(a), at(b), at(c)]),
                Kind::Rates(a, b) if at(a) == 0.0 || at(b) == 0.0 => 0.0,
                Kind::Rates(a, b) if at(a) > 0.0 => at(a) * at(b),
                Kind::Rates(..) => f64::NAN,
                Kind::Lookup(table, a) => circuit.tables[table][at(a) as usize],
                Kind::Total(offset) => self.trees[offset][1],
            };
            if value != at(id) {
                self.set(circuit, id, value);
            }
        }
        (self.first_stale, self.stale_words) = (usize::MAX, 0);
    }

    /// Writes the rate of a slot into its pool. A negative one makes the total undefined.
    #[inline(always)]
    fn refresh(&mut self, circuit: &Circuit, index: usize) {
        let slot = &circuit.slots[index];
        let rate = slot.coefficient * self.nodes[slot.factor];
        let rate = if rate < 0.0 { f64::NAN } else { rate };
        let mut sum = [0.0, rate][usize::from(self.unmet[index] == 0)];
        let (tree, mut at) = (&mut self.trees[slot.offset..], slot.leaf);
        while at > 1 {
            let (group, k) = (&mut tree[at / 4], at % 4);
            group[k] = sum;
            sum = (sum + group[k ^ 1]) + (group[k ^ 2] + group[k ^ 3]);
            at /= 4;
        }
        tree[0][1] = sum;
        self.work += SLOT_WORK;
        if let Some(total) = slot.total {
            self.spoil(total);
        }
    }

    #[inline]
    pub fn total(&self, pool: Pool) -> f64 {
        self.trees[pool.offset][1]
    }

    /// The rates of the slots of a pool.
    #[inline]
    pub fn rates(&self, pool: Pool) -> &[f64] {
        &self.trees[pool.offset..].as_flattened()[pool.width..][..pool.slots]
    }

    /// A random leaf of a pool, whose total must be positive.
    #[inline]
    pub fn select(&self, pool: Pool, rng: &mut Rng) -> usize {
        let tree = &self.trees[pool.offset..];
        loop {
            let (mut rest, mut at) = (rng.f64() * tree[0][1], 1);
            while at < pool.width {
                // No branch, since none could be predicted.
                let [a, b, c, _] = tree[at];
                let before = [0.0, a, a + b, a + b + c];
                let k: usize = before[1..].iter().map(|&sum| usize::from(rest >= sum)).sum();
                (rest, at) = (rest - before[k], 4 * at + k);
            }
            // Rounding can lead to an empty leaf.
            if tree[at / 4][at % 4] > 0.0 {
                return at - pool.width;
            }
        }
    }
}
