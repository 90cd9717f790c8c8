//! The coarsest partition of one level for which all its matrices are lumpable.

use tuckov_htd::Sparse;

use super::Kind;
use super::partition::Partition;
use crate::{Monitor, Status};

/// The splitters between two looks at the limits.
const PATIENCE: usize = 4096;

/// A matrix over the local states of a level, as a weighted sum.
pub(super) struct Block<'a> {
    pub summands: Vec<(f64, &'a Sparse)>,
    /// Whether no other component moves with it. A move within a class is then a self-loop of
    /// the lumped chain, which the diagonal of the generator cancels.
    pub alone: bool,
}

impl Block<'_> {
    fn for_each_entry(&self, mut visit: impl FnMut(u32, u32, f64)) {
        for &(weight, matrix) in &self.summands {
            matrix.entries().for_each(|(i, j, value)| visit(i as u32, j as u32, weight * value));
        }
    }
}

/// For each state, the `(other state, block, rate)` entries that it takes part in.
struct Neighbours {
    starts: Vec<usize>,
    entries: Vec<(u32, u32, f64)>,
}

impl Neighbours {
    /// Lists the entries of some blocks by their rows, or by their columns.
    fn new(size: usize, blocks: &[Block], by_row: bool, wanted: fn(&Block) -> bool) -> Self {
        let blocks = || (0..).zip(blocks).filter(|(_, block)| wanted(block));
        let ends = |row, column| if by_row { (row, column) } else { (column, row) };
        let mut starts = vec![0; size + 2];
        for (_, block) in blocks() {
            block.for_each_entry(|i, j, _| starts[ends(i, j).0 as usize + 2] += 1);
        }
        (1..starts.len()).for_each(|state| starts[state] += starts[state - 1]);
        let mut entries = vec![(0, 0, 0.0); starts[size + 1]];
        for (number, block) in blocks() {
            block.for_each_entry(|i, j, rate| {
                let (own, other) = ends(i, j);
                entries[starts[own as usize + 1]] = (other, number, rate);
                starts[own as usize + 1] += 1;
            });
        }
        Self { starts, entries }
    }

    fn of(&self, state: u32) -> &[(u32, u32, f64)] {
        &self.entries[self.starts[state as usize]..self.starts[state as usize + 1]]
    }
}

struct Refiner<'a> {
    blocks: &'a [Block<'a>],
    /// The entries into each state for ordinary lumping, and those from it for exact lumping.
    touching: Neighbours,
    /// For ordinary lumping, the entries from each state in blocks that move alone.
    leaving: Option<Neighbours>,
    /// For each block, the rates between states and the splitter.
    rates: Vec<Vec<(u32, f64)>>,
    used: Vec<u32>,
    /// The position of each state among the sums, plus one.
    slots: Vec<u32>,
    sums: Vec<(u32, f64)>,
}

pub(super) fn refine(
    partition: &mut Partition,
    blocks: &[Block],
    kind: Kind,
    monitor: &Monitor,
) -> Result<(), Status> {
    let (size, exact) = (partition.len(), kind == Kind::Exact);
    for block in blocks.iter().filter(|block| exact || !block.alone) {
        let mut sums = vec![0.0; size];
        block.for_each_entry(|row, _, rate| sums[row as usize] += rate);
        partition.split_by(&sums);
        if partition.is_discrete() {
            return Ok(());
        }
    }
    let mut refiner = Refiner {
        blocks,
        touching: Neighbours::new(size, blocks, exact, |_| true),
        leaving: (!exact).then(|| Neighbours::new(size, blocks, true, |block| block.alone)),
        rates: vec![Vec::new(); blocks.len()],
        used: Vec::new(),
        slots: vec![0; size],
        sums: Vec::new(),
    };
    // A rare move can hide in the rounding of a sum over a class that is split later. So the
    // work ends only after a pass in which every class has served as a splitter, to no effect.
    let (mut known, mut served) = (0, 0);
    while known < partition.count() {
        known = partition.count();
        partition.suspect_all();
        while let Some(splitter) = partition.next_splitter() {
            if served % PATIENCE == 0 {
                monitor.check()?;
            }
            served += 1;
            refiner.collect(partition, splitter);
            refiner.split(partition);
            if partition.is_discrete() {
                return Ok(());
            }
        }
    }
    Ok(())
}

impl Refiner<'_> {
    /// Notes the rates between each state and the splitter. For a member of it, a block that
    /// moves alone gives the rate of leaving: the generator's entry, found without subtraction.
    fn collect(&mut self, partition: &Partition, splitter: u32) {
        let mut note = |state: u32, block: u32, rate: f64| {
            if !partition.is_alone(state) {
                let rates = &mut self.rates[block as usize];
                if rates.is_empty() {
                    self.used.push(block);
                }
                rates.push((state, rate));
            }
        };
        let inside = |state| partition.class(state) == splitter;
        for &member in partition.members(splitter) {
            for &(state, block, rate) in self.touching.of(member) {
                if !(self.leaving.is_some() && self.blocks[block as usize].alone && inside(state)) {
                    note(state, block, rate);
                }
            }
            if let Some(leaving) = self.leaving.as_ref().filter(|_| !partition.is_alone(member)) {
                for &(_, block, rate) in leaving.of(member).iter().filter(|e| !inside(e.0)) {
                    note(member, block, rate);
                }
            }
        }
    }

    fn split(&mut self, partition: &mut Partition) {
        for block in self.used.drain(..) {
            self.sums.clear();
            for (state, rate) in self.rates[block as usize].drain(..) {
                let slot = &mut self.slots[state as usize];
                if *slot == 0 {
                    self.sums.push((state, 0.0));
                    *slot = self.sums.len() as u32;
                }
                self.sums[*slot as usize - 1].1 += rate;
            }
            self.sums.iter().for_each(|sum| self.slots[sum.0 as usize] = 0);
            partition.split(&mut self.sums);
        }
    }
}
