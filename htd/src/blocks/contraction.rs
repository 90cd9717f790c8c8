//! An operator projected on the bases around one node: the kernel of the sweep.

use std::ops::Range;

use rayon::prelude::*;

use super::factor::{Environment, Factor};
use super::layout::{Node, UP};
use super::operator::NodeOperator;
use super::plan::{Channel, Link, Plan, Target};
use super::tensor::{Core, Extents, unfolded_columns};
use crate::dense::{Matrix, axpy};
use crate::legs::{add_contracted, multiply_leg, unfold};

/// The doubles of one task, so that its intermediate sums stay in the cache.
const CHUNK: usize = 12_000;
/// The size of a core times its rank from which a second thread pays for its waking.
const PARALLEL_WORK: usize = 1_000_000;

/// Work space that outlives a contraction.
#[derive(Default)]
pub struct Scratch {
    products: Vec<f64>,
    ranges: Vec<Range<usize>>,
    piece: Vec<f64>,
}

/// A node's operator with a factor for every channel of every leg.
#[derive(Clone)]
pub struct LocalOperator<'a> {
    pub node: &'a Node,
    pub operator: &'a NodeOperator,
    pub factors: [&'a [Factor]; 3],
    /// Those of the result.
    pub extents: Extents,
}

/// An operand whose first leg is multiplied.
struct Prepared<'a> {
    around: &'a LocalOperator<'a>,
    plan: &'a Plan,
    core: &'a Core,
    values: &'a [f64],
    products: &'a [f64],
    ranges: &'a [Range<usize>],
}

impl<'a> LocalOperator<'a> {
    /// The same, with one leg as in `other`.
    pub fn with_leg(mut self, leg: usize, other: &LocalOperator<'a>) -> Self {
        self.factors[leg] = other.factors[leg];
        self.extents[leg].clone_from(&other.extents[leg]);
        self
    }

    /// The channels of a leg, each after its factor.
    pub fn channels(&self, leg: usize) -> impl Iterator<Item = (&Factor, &Channel)> {
        self.factors[leg].iter().zip(&self.operator.wiring.channels[leg])
    }

    /// The product with a core.
    pub fn apply(&self, alpha: f64, core: &Core, scratch: &mut Scratch) -> Core {
        let mut result = Core::zeros(self.node, self.extents.clone());
        self.add_product(alpha, core, &core.values, &mut result.values, scratch);
        result
    }

    /// Adds `alpha` times the product with `values`, which have the shape of `core`, to `out`.
    pub fn add_product(
        &self,
        alpha: f64,
        core: &Core,
        values: &[f64],
        mut out: &mut [f64],
        scratch: &mut Scratch,
    ) {
        let parallel = is_large(core);
        let (prepared, buffer) = self.prepare(UP, core, values, scratch);
        let work = |buffer: &mut Vec<f64>,
                    (block, chunk, out): (usize, Range<usize>, &mut [f64])| {
            let width = out.len() / chunk.len();
            for target in prepared.targets(block) {
                let factor = &self.factors[UP][target.channel];
                for run in target.slices.runs(chunk.clone()) {
                    let out = &mut out[(run.start - chunk.start) * width..][..run.len() * width];
                    match factor {
                        Factor::Zero => {}
                        Factor::Scalar(value) => {
                            prepared.add_piece(block, target, run, alpha * value, out)
                        }
                        _ => {
                            let shape = prepared.piece(block, target, run, buffer);
                            factor.add_along(UP, alpha, buffer, shape, out);
                        }
                    }
                }
            }
        };
        let mut tasks = Vec::new();
        for block in 0..self.node.blocks.len() {
            let [slices, middle, last] = self.shape(block);
            for chunk in chunks(slices, middle * last, parallel) {
                let part = out
                    .split_off_mut(..chunk.len() * middle * last)
                    .expect("the result has this shape");
                tasks.push((block, chunk, part));
            }
        }
        if parallel {
            tasks.into_par_iter().for_each_init(Vec::new, work);
        } else {
            tasks.into_iter().for_each(|task| work(buffer, task));
        }
    }

    /// The environment that the neighbour on leg `open` sees, between these two bases.
    pub fn environment(
        &self,
        open: usize,
        test: &Core,
        trial: &Core,
        scratch: &mut Scratch,
    ) -> Environment {
        let (prepared, buffer) = self.prepare(open, trial, &trial.values, scratch);
        let channels = &self.operator.wiring.channels[open];
        let zeros =
            |c: &Channel| Matrix::zeros(test.extents[open][c.to], trial.extents[open][c.from]);
        let work = |tasks: &[(usize, &Target, Range<usize>)], buffer: &mut Vec<f64>| {
            let mut sums: Vec<_> = channels.iter().map(zeros).collect();
            for (block, target, run) in tasks.iter().cloned() {
                let shape = prepared.piece(block, target, run.clone(), buffer);
                let (width, sum) = (
                    test.range(block).len() / test.shape(self.node, block)[0],
                    sums[target.channel].view_mut(),
                );
                let (test, sum) = match open {
                    0 => (test.block(block), sum.column_range(run)),
                    _ => (&test.block(block)[run.start * width..run.end * width], sum),
                };
                add_contracted(test, buffer, shape, open, sum);
            }
            sums
        };
        let parallel = is_large(trial) && is_large(test);
        let tasks = prepared.tasks(parallel);
        let sums = if parallel && !tasks.is_empty() {
            let share = tasks.len().div_ceil(4 * rayon::current_num_threads());
            let partial = tasks.par_chunks(share).map(|tasks| work(tasks, &mut Vec::new()));
            // Adding them in order keeps the result the same from run to run.
            partial.collect::<Vec<_>>().into_iter().reduce(added).expect("there are tasks")
        } else {
            work(&tasks, buffer)
        };
        Environment {
            extents: test.extents[open].clone(),
            factors: sums.into_iter().map(Factor::from_dense).collect(),
        }
    }

    /// For each channel of leg `open`, the product with the other two legs, unfolded along it.
    pub fn unfolded_products(
        &self,
        open: usize,
        core: &Core,
        scratch: &mut Scratch,
    ) -> Vec<Matrix> {
        let (prepared, buffer) = self.prepare(open, core, &core.values, scratch);
        let (widths, columns) = unfolded_columns(self.node, &self.extents, open);
        let channels = &self.operator.wiring.channels[open];
        let mut matrices: Vec<_> = channels
            .iter()
            .map(|c| Matrix::zeros(core.extents[open][c.from], widths[c.to]))
            .collect();
        for (block, first) in columns.into_iter().enumerate() {
            for target in prepared.targets(block) {
                let shape =
                    prepared.piece(block, target, 0..prepared.shape(block, target)[0], buffer);
                unfold(buffer, shape, open, matrices[target.channel].view_mut(), first);
            }
        }
        matrices
    }

    /// The doubles of [`unfolded_products`](Self::unfolded_products).
    pub fn unfolded_doubles(&self, open: usize, core: &Core) -> usize {
        let widths = unfolded_columns(self.node, &self.extents, open).0;
        self.operator.wiring.channels[open]
            .iter()
            .map(|c| core.extents[open][c.from] * widths[c.to])
            .sum()
    }

    /// The doubles that a product with a core holds in between.
    pub fn scratch_doubles(&self, core: &Core) -> usize {
        let plan = self.operator.plan(UP);
        let dense = |channel: usize| matches!(self.factors[plan.first][channel], Factor::Dense(_));
        plan.sources.iter().filter(|s| dense(s.channel)).map(|s| core.range(s.block).len()).sum()
    }

    fn shape(&self, block: usize) -> [usize; 3] {
        [0, 1, 2].map(|leg| self.extents[leg][self.node.blocks[block][leg]])
    }

    fn prepare<'b>(
        &'b self,
        open: usize,
        core: &'b Core,
        values: &'b [f64],
        scratch: &'b mut Scratch,
    ) -> (Prepared<'b>, &'b mut Vec<f64>) {
        let (plan, Scratch { products, ranges, piece }) = (self.operator.plan(open), scratch);
        let dense = |channel: usize| match &self.factors[plan.first][channel] {
            Factor::Dense(matrix) => Some(matrix),
            _ => None,
        };
        ranges.clear();
        let mut end = 0;
        for source in &plan.sources {
            let size = dense(source.channel)
                .map_or(0, |m| core.range(source.block).len() / m.columns() * m.rows());
            ranges.push(end..end + size);
            end += size;
        }
        if products.len() < end {
            *products = vec![0.0; end];
        }
        let work = |(matrix, x, shape, out): (&Matrix, &[f64], [usize; 3], &mut [f64])| {
            multiply_leg(matrix.view(), plan.first, 1.0, x, shape, 0.0, out);
        };
        let (parallel, mut tasks, mut rest) = (is_large(core), Vec::new(), &mut products[..end]);
        for (source, range) in plan.sources.iter().zip(ranges.iter()) {
            let Some(matrix) = dense(source.channel) else { continue };
            let mut out = rest.split_off_mut(..range.len()).expect("sized above");
            let [slices, middle, last] = core.shape(self.node, source.block);
            let (x, width, mut done) = (&values[core.range(source.block)], range.len() / slices, 0);
            for run in chunks(slices, width, parallel).flat_map(|chunk| source.slices.runs(chunk)) {
                let part = out.split_off_mut(..(run.end - done) * width).expect("runs increase");
                let x = &x[run.start * middle * last..run.end * middle * last];
                let task =
                    (matrix, x, [run.len(), middle, last], &mut part[(run.start - done) * width..]);
                if parallel {
                    tasks.push(task)
                } else {
                    work(task)
                }
                done = run.end;
            }
        }
        if parallel {
            tasks.into_par_iter().for_each(work);
        }
        (Prepared { around: self, plan, core, values, products, ranges }, piece)
    }
}

impl<'a> Prepared<'a> {
    fn targets(&self, block: usize) -> &'a [Target] {
        self.plan.targets.get(block).map_or(&[], Vec::as_slice)
    }

    /// Each run of slices of each target, with its block.
    fn tasks(&self, parallel: bool) -> Vec<(usize, &'a Target, Range<usize>)> {
        let mut tasks = Vec::new();
        for (block, targets) in self.plan.targets.iter().enumerate() {
            for target in targets {
                let [slices, middle, last] = self.shape(block, target);
                let runs = chunks(slices, middle * last, parallel)
                    .flat_map(|chunk| target.slices.runs(chunk));
                tasks.extend(runs.map(|run| (block, target, run)));
            }
        }
        tasks
    }

    /// The shape of a target: that of the result, but on the open leg that of the operand.
    fn shape(&self, block: usize, target: &Target) -> [usize; 3] {
        let (mut shape, open) = (self.around.shape(block), self.plan.open);
        shape[open] = self.core.extents[open]
            [self.around.operator.wiring.channels[open][target.channel].from];
        shape
    }

    /// Puts some slices of a target into `buffer`, and returns their shape.
    fn piece(
        &self,
        block: usize,
        target: &Target,
        run: Range<usize>,
        buffer: &mut Vec<f64>,
    ) -> [usize; 3] {
        let [_, middle, last] = self.shape(block, target);
        buffer.clear();
        buffer.resize(run.len() * middle * last, 0.0);
        self.add_piece(block, target, run.clone(), 1.0, buffer);
        [run.len(), middle, last]
    }

    fn add_piece(
        &self,
        block: usize,
        target: &Target,
        run: Range<usize>,
        alpha: f64,
        out: &mut [f64],
    ) {
        let (LocalOperator { node, operator, factors, .. }, plan) = (self.around, self.plan);
        for &(link, source) in &target.steps {
            let Link { channels, from, .. } = operator.wiring.links[link];
            let (x, scale) = match &factors[plan.first][channels[plan.first]] {
                Factor::Zero => continue,
                Factor::Scalar(value) => (&self.values[self.core.range(from)], *value),
                _ => (&self.products[self.ranges[source].clone()], 1.0),
            };
            let alpha = alpha * scale * operator.coefficients[link];
            let factor = &factors[plan.second][channels[plan.second]];
            if plan.second == 0 {
                factor.add_rows(run.clone(), alpha, x, out.len() / run.len(), out);
            } else {
                let (middle, last) = (self.around.shape(block)[1], self.core.shape(node, from)[2]);
                let x = &x[run.start * middle * last..run.end * middle * last];
                factor.add_along(plan.second, alpha, x, [run.len(), middle, last], out);
            }
        }
    }
}

fn is_large(core: &Core) -> bool {
    core.values.len() * core.widest_sector() >= PARALLEL_WORK && rayon::current_num_threads() > 1
}

/// Splits the slices of a block into tasks.
fn chunks(slices: usize, width: usize, parallel: bool) -> impl Iterator<Item = Range<usize>> {
    let most = if parallel { slices.div_ceil(2 * rayon::current_num_threads()) } else { slices };
    let step = (CHUNK / width).clamp(1, most);
    (0..slices).step_by(step).map(move |start| start..slices.min(start + step))
}

fn added(mut sums: Vec<Matrix>, more: Vec<Matrix>) -> Vec<Matrix> {
    for (sum, more) in sums.iter_mut().zip(more) {
        axpy(1.0, more.data(), sum.data_mut());
    }
    sums
}
