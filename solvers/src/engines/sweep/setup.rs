//! A generator laid out on a tree.

use tuckov_htd::blocks::{
    BlockTensor, Layout, Operator, Precision, Term, Weights, marginals, norm_of_sum,
};
use tuckov_htd::{DimensionTree, KroneckerTerm, TreeOperator};

use super::sectors::{Memory, local_passages};
use crate::{Generator, Halt, Monitor};

/// Beyond this many blocks, their bookkeeping outweighs any compression.
const MOST_BLOCKS: usize = 4_000_000;

/// The time scales of a chain.
#[derive(Clone, Copy)]
pub(super) struct Rates {
    /// The least rate of any move.
    pub least: f64,
    /// The size of the terms that cancel in a residual.
    pub typical: f64,
    /// The values of the longest counter in digits. Its slowest mode is slower by their square.
    pub length: f64,
}

impl Rates {
    fn of(generator: &Generator, shift: f64) -> Self {
        let rates = |pick| generator.extreme_rates(pick);
        let least = rates(f64::min).filter(|&rate| rate > 0.0).fold(f64::INFINITY, f64::min);
        let largest = rates(f64::max).fold(0.0, f64::max);
        Self {
            least: least.max(shift),
            typical: largest + shift,
            length: generator.counter_length(),
        }
    }
}

/// `shift I - Q'` on the generator's states, without weights. The shift begins as zero.
pub(super) struct Setup {
    pub layout: Layout,
    pub identity: Operator,
    pub plain: Operator,
    pub rates: Rates,
}

impl Setup {
    /// The leaves of the tree must be the components in order, and the set must not be empty.
    pub fn new(
        generator: &Generator,
        tree: &DimensionTree,
        memory: Option<&Memory>,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let passages = |level| local_passages(generator.states(), memory, level);
        let layout = Layout::new(tree.clone(), generator.sizes(), passages, |blocks| {
            monitor.check()?;
            if blocks > MOST_BLOCKS { Err(Halt::TooManyBlocks(MOST_BLOCKS)) } else { Ok(()) }
        })?;
        let plain = laid_out(&layout, &generator.shifted(0.0, tree)?, monitor)?;
        let (identity, rates) = (Operator::identity(&layout), Rates::of(generator, 0.0));
        Ok(Self { layout, identity, plain, rates })
    }

    /// Goes over to another shift.
    pub fn shift(
        &mut self,
        generator: &Generator,
        shift: f64,
        monitor: &Monitor,
    ) -> Result<(), Halt> {
        let source = generator.shifted(shift, &self.layout.tree)?;
        self.plain = laid_out(&self.layout, &source, monitor)?;
        self.rates = Rates::of(generator, shift);
        Ok(())
    }

    /// The transposed derivative of the generator, given the derivative of its events.
    pub fn slope(
        &self,
        generator: &Generator,
        events: &[KroneckerTerm],
        monitor: &Monitor,
    ) -> Result<Operator, Halt> {
        let terms = Generator::new(events.to_vec(), generator.states().clone()).transposed_terms();
        let source = TreeOperator::new(self.layout.tree.clone(), generator.sizes(), &terms)?;
        laid_out(&self.layout, &source, monitor)
    }

    /// The sums of a plain vector over each block and each state of a site, given the weighted one.
    pub fn marginals(&self, weights: &Weights, tensor: &BlockTensor) -> Weights {
        marginals(&self.layout, &weights.unit(&self.layout), &self.identity, tensor)
    }

    /// The 2-norm of a sum of terms. `reserved` doubles count towards the memory limit.
    pub fn norm(
        &self,
        terms: &[Term],
        precision: Precision,
        reserved: usize,
        monitor: &Monitor,
    ) -> Result<f64, Halt> {
        Ok(norm_of_sum(&self.layout, terms, precision, admit(reserved, monitor))?.value())
    }

    /// The 2-norm of `a - factor b`.
    pub fn distance(
        &self,
        [a, b]: [&BlockTensor; 2],
        factor: f64,
        reserved: usize,
        monitor: &Monitor,
    ) -> Result<f64, Halt> {
        let term = |coefficient, tensor| Term { coefficient, operator: &self.identity, tensor };
        self.norm(&[term(1.0, a), term(-factor, b)], Precision::Full, reserved, monitor)
    }

    /// The memory of the operators, in doubles.
    pub fn doubles(&self) -> usize {
        self.identity.doubles() + self.plain.doubles()
    }
}

/// An operator, restricted to the states of a layout.
fn laid_out(layout: &Layout, source: &TreeOperator, monitor: &Monitor) -> Result<Operator, Halt> {
    Operator::new(layout, source, admit(0, monitor))
}

/// Applies the limits to work that needs some doubles beside those `reserved`.
fn admit(reserved: usize, monitor: &Monitor) -> impl Fn(usize) -> Result<(), Halt> {
    move |doubles| {
        monitor.check()?;
        monitor.reserve(reserved + doubles)
    }
}
