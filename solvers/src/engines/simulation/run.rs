//! One long run, recorded in blocks of windows of a fixed number of events.
//!
//! A state counts with its mean holding time, which spares a logarithm and some variance. The
//! measures are summed at every event. The controls are dear, so they are summed on a grid of
//! times with a random phase, which gives each sum the right mean. The grid is finer where a
//! measure is far from its mean, since that is where the variance of a small probability lies.

use std::time::Instant;

use fastrand::Rng;

use super::basis::{Basis, Scratch};
use super::disperse::{Start, push};
use super::question::STRIDE;
use crate::chain::dynamics::{Dynamics, Fault, Sum, Walker};

/// The variables whose means are compared between runs.
const MOST_WATCHED: usize = 1024;
/// Rough nanoseconds of a sample besides the controls.
const SAMPLE_WORK: u64 = 30;

/// How the blocks of one epoch are simulated. It rests on earlier blocks only.
#[derive(Default)]
pub(super) struct Plan {
    pub windows: u64,
    /// The events of a window.
    pub length: u64,
    /// The work on samples, as a share of that on events.
    pub effort: f64,
    /// A value near each measure's mean, which is taken from it to keep digits.
    pub centres: Vec<f64>,
    /// How much finer the grid gets per unit of each measure's distance from its centre.
    pub attention: Vec<f64>,
    pub basis: Basis,
    /// For each measure, the columns of a window's row that are added to it, with their weights.
    pub weights: Vec<Vec<(usize, f64)>>,
}

impl Plan {
    /// A row has the time and the measures' integrals; the same from the samples, less those,
    /// which are controls too; and the controls of the basis.
    pub fn columns(&self) -> usize {
        2 * (1 + self.centres.len()) + self.basis.len()
    }
}

/// Sums over a stretch of a run.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Block {
    pub time: f64,
    /// For each measure its integral, the same with its controls, and that of its distance from
    /// the centre.
    pub measures: Vec<[f64; 3]>,
    /// The means of the variables at the ends of the windows.
    pub variables: Vec<f64>,
}

impl Block {
    /// The sum of some blocks, of which there must be one.
    pub fn join(blocks: &[Self]) -> Self {
        let mut all = blocks[0].clone();
        for block in &blocks[1..] {
            all.time += block.time;
            let sums = all.measures.as_flattened_mut().iter_mut();
            sums.zip(block.measures.as_flattened()).for_each(|(sum, more)| *sum += more);
            all.variables.iter_mut().zip(&block.variables).for_each(|(sum, more)| *sum += more);
        }
        all.variables.iter_mut().for_each(|sum| *sum /= blocks.len() as f64);
        all
    }
}

pub(super) struct Run {
    /// How it was pushed; `None` for a run from the initial state.
    pub start: Option<Start>,
    pub blocks: Vec<Block>,
    /// Of this epoch: a row for each window, some typical states, and the number of samples.
    pub rows: Vec<f64>,
    pub states: Vec<Vec<i64>>,
    pub samples: u64,
    pub walker: Box<dyn Walker>,
    direction: Option<Sum>,
    rng: Rng,
    block: Block,
    row: Vec<f64>,
    /// The windows of this block that are done, and the events of this window.
    windows: u64,
    events: u64,
    /// On the clock of the grid: the time between two samples, until the next, and in this window.
    gap: f64,
    clock: f64,
    elapsed: f64,
    /// The work of the last sample, and the walker's work that is not on this window's events.
    sample_work: u64,
    other_work: u64,
    wants_state: bool,
    scratch: Scratch,
}

impl Run {
    pub fn new(
        dynamics: &dyn Dynamics,
        direction: Option<Sum>,
        rng: &mut Rng,
    ) -> Result<Self, Fault> {
        let (blocks, rows, states, block, row, scratch) = Default::default();
        Ok(Self {
            start: None,
            blocks,
            rows,
            states,
            samples: 0,
            walker: dynamics.walker(rng.u64(..))?,
            direction,
            rng: rng.fork(),
            block,
            row,
            windows: 0,
            events: 0,
            gap: f64::MAX,
            clock: 0.0,
            elapsed: 0.0,
            sample_work: SAMPLE_WORK,
            other_work: 0,
            wants_state: false,
            scratch,
        })
    }

    pub fn is_absorbed(&self) -> bool {
        self.walker.observe().0 == 0.0
    }

    /// Goes on to a number of blocks or to a deadlock, unless the deadline comes first.
    pub fn extend(
        &mut self,
        dynamics: &dyn Dynamics,
        plan: &Plan,
        blocks: usize,
        deadline: Instant,
    ) -> Result<bool, Fault> {
        while self.blocks.len() < blocks && !self.is_absorbed() {
            if Instant::now() >= deadline {
                return Ok(false);
            } else if let Some(direction) = self.direction.take() {
                let (walker, outline) = (&mut *self.walker, dynamics.outline());
                self.start = Some(push(walker, outline, &direction, &|_| true, &mut self.rng)?);
                continue;
            }
            if self.events == 0 {
                self.open_window(plan);
            }
            self.walk(plan, STRIDE.min(plan.length - self.events))?;
            if self.events == plan.length {
                self.close_window(plan);
            }
        }
        Ok(true)
    }

    fn open_window(&mut self, plan: &Plan) {
        if self.windows == 0 {
            let variables = vec![0.0; self.walker.state().len().min(MOST_WATCHED)];
            self.block =
                Block { time: 0.0, measures: vec![[0.0; 3]; plan.centres.len()], variables };
            self.wants_state = !plan.weights.is_empty();
        }
        self.row.clear();
        self.row.resize(plan.columns(), 0.0);
        (self.clock, self.other_work) = (self.gap * self.rng.f64(), self.walker.work());
    }

    fn walk(&mut self, plan: &Plan, events: u64) -> Result<(), Fault> {
        for _ in 0..events {
            let (rate, values) = self.walker.observe();
            if rate == 0.0 {
                return Ok(());
            }
            let (stay, mut pace) = (1.0 / rate, 1.0);
            self.row[0] += stay;
            let terms = values.iter().zip(&plan.centres).zip(&plan.attention);
            for (sum, ((value, centre), attention)) in self.row[1..].iter_mut().zip(terms) {
                *sum += stay * (value - centre);
                pace += attention * (value - centre).abs();
            }
            self.elapsed += stay * pace;
            self.clock -= stay * pace;
            if self.clock < 0.0 {
                self.sample(plan, pace)?;
            }
            self.walker.step()?;
        }
        self.events += events;
        Ok(())
    }

    /// Adds the present state once for each point of the grid that has passed.
    #[inline(never)]
    fn sample(&mut self, plan: &Plan, pace: f64) -> Result<(), Fault> {
        let passed = (-self.clock / self.gap).ceil() * self.gap;
        let weight = passed / pace;
        self.clock += passed;
        let width = 1 + plan.centres.len();
        let (sampled, controls) = self.row[width..].split_at_mut(width);
        sampled[0] += weight;
        for (index, value) in self.walker.observe().1.iter().enumerate() {
            sampled[1 + index] += weight * (value - plan.centres[index]);
            self.block.measures[index][2] += weight * (value - plan.centres[index]).abs();
        }
        let (before, mut work) = (self.walker.work(), SAMPLE_WORK + 2 * width as u64);
        if !controls.is_empty() {
            work +=
                plan.basis.add_drifts(&mut *self.walker, weight, controls, &mut self.scratch)?;
        }
        self.other_work += self.walker.work() - before;
        self.sample_work = work + self.walker.work() - before;
        self.samples += 1;
        if std::mem::take(&mut self.wants_state) {
            self.states.push(self.walker.state().to_vec());
        }
        Ok(())
    }

    fn close_window(&mut self, plan: &Plan) {
        let (row, block, width) = (&mut self.row, &mut self.block, 1 + plan.centres.len());
        (0..width).for_each(|column| row[width + column] -= row[column]);
        block.time += row[0];
        for (index, [plain, controlled, _]) in block.measures.iter_mut().enumerate() {
            let integral = row[1 + index] + plan.centres[index] * row[0];
            let weights = plan.weights.get(index).into_iter().flatten();
            *plain += integral;
            *controlled += weights.fold(integral, |sum, &(column, it)| sum + it * row[column]);
        }
        for (sum, &value) in block.variables.iter_mut().zip(self.walker.state()) {
            *sum += value as f64 / plan.windows as f64;
        }
        if !plan.weights.is_empty() {
            self.rows.extend_from_slice(row);
        }
        // The gap follows the pace of the run slowly, since one window may be far from typical.
        let time_per_work =
            std::mem::take(&mut self.elapsed) / (self.walker.work() - self.other_work) as f64;
        let gap = time_per_work * self.sample_work as f64 / plan.effort;
        self.gap = if self.gap == f64::MAX { gap } else { 0.875 * self.gap + 0.125 * gap };
        (self.events, self.windows) = (0, (self.windows + 1) % plan.windows);
        if self.windows == 0 {
            self.blocks.push(std::mem::take(block));
        }
    }
}
