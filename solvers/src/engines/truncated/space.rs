//! HTD vectors as a space for the iterative methods.

use std::sync::Arc;

use rayon::prelude::*;
use tuckov_htd::{DimensionTree, Error, Htd, Scaled, Sum, Truncated, Truncation};

use super::blocks::Blocks;
use super::reciprocal::Diagonal;
use super::vector::hypotenuse;
use super::{BlockVector, Expectations};
use crate::chain::extremes::{lower_bound, upper_bound};
use crate::numerics::gmres::Space;
use crate::{Generator, Halt, Monitor, Reciprocal, StateFunction};

/// Compact vectors on the states of a generator, with the operator `A = -Q'`.
///
/// Vectors count against the memory limit from when they are handed out until they are recycled.
pub(crate) struct HtdSpace<'a> {
    generator: &'a Generator,
    monitor: &'a Monitor,
    blocks: Blocks,
    largest_rate: f64,
    /// The reciprocal of the diagonal of `Q`.
    reciprocal: Option<BlockVector>,
    /// The error allowed in a result, in the 2-norm: absolute, or a share of its norm.
    tolerance: (Scaled, f64),
    /// What multiplies the absolute tolerance in a product with `A` alone, whose unit is a rate.
    rate_scale: f64,
    max_rank: usize,
    error: Scaled,
    held: usize,
    peak: usize,
}

impl<'a> HtdSpace<'a> {
    /// The space on a tree whose leaves are the components in order. It starts without truncation.
    pub(crate) fn new(
        generator: &'a Generator,
        tree: &Arc<DimensionTree>,
        max_rank: Option<usize>,
        monitor: &'a Monitor,
    ) -> Result<Self, Error> {
        let bound = upper_bound(&generator.exit_rates(), generator.states());
        let largest_rate = if bound > 0.0 { bound } else { 1.0 };
        Ok(Self {
            generator,
            monitor,
            blocks: Blocks::new(generator, tree)?,
            largest_rate,
            reciprocal: None,
            tolerance: (Scaled::ZERO, 0.0),
            rate_scale: largest_rate,
            max_rank: max_rank.unwrap_or(usize::MAX),
            error: Scaled::ZERO,
            held: 0,
            peak: 0,
        })
    }

    pub(crate) fn tree(&self) -> &Arc<DimensionTree> {
        &self.blocks.tree
    }

    /// Sets the error allowed in each later result, in the 2-norm.
    pub(crate) fn set_tolerance(&mut self, tolerance: impl Into<Scaled>) {
        self.tolerance = (tolerance.into(), 0.0);
    }

    /// Sets the error allowed in each later result, as a share of its norm.
    pub(crate) fn set_relative_tolerance(&mut self, share: f64) {
        self.tolerance = (Scaled::ZERO, share);
    }

    /// A bound on the 2-norm of the error in the latest result.
    pub(crate) fn last_error(&self) -> Scaled {
        self.error
    }

    /// The doubles in the vectors that are in use.
    pub(crate) fn doubles(&self) -> usize {
        self.held
    }

    /// The most doubles held so far, work space included.
    pub(crate) fn peak_doubles(&self) -> usize {
        self.peak
    }

    /// The vector of a function's values on the states.
    pub(crate) fn vector(&mut self, function: &StateFunction) -> Result<BlockVector, Halt> {
        let exact = function.to_htd(self.tree(), self.generator.sizes())?;
        self.import(&exact)
    }

    /// The entries at the states of a vector on the product space.
    pub(crate) fn import(&mut self, x: &Htd) -> Result<BlockVector, Halt> {
        let truncation = self.truncation(1.0)?;
        self.accept(self.each(|block| {
            let part = self.blocks.restrict(block, x)?;
            match &self.blocks.indicator {
                Some(indicator) => indicator.apply(&part, truncation),
                None => part.truncated(truncation),
            }
        }))
    }

    /// The same vector as one HTD on the product space, to rounding level.
    pub(crate) fn export(&self, x: &BlockVector) -> Result<Htd, Error> {
        let mut parts = x.0.iter().enumerate().map(|(block, part)| self.blocks.embed(block, part));
        let first = parts.next().expect("there is a block")?;
        parts.try_fold(first, |sum, part| {
            Ok(Htd::linear_combination([(1.0, &sum), (1.0, &part?)], Truncation::relative(1e-14))?
                .vector)
        })
    }

    /// The sum of each function times `x`, divided by `total`.
    pub(crate) fn means(
        &self,
        x: &BlockVector,
        total: Scaled,
        functions: &[StateFunction],
    ) -> Vec<f64> {
        let mut means = vec![0.0; functions.len()];
        for (block, part) in x.0.iter().enumerate() {
            let whole =
                self.blocks.embed(block, part).map(|whole| whole.scaled(Scaled::ONE / total));
            let sums = whole.as_ref().ok().and_then(|whole| Expectations::new(whole).ok());
            for (mean, function) in means.iter_mut().zip(functions) {
                *mean += sums.as_ref().map_or(f64::NAN, |sums| sums.of(function));
            }
        }
        means
    }

    /// Removes what truncation has put outside the states. Products with `A` do so themselves.
    pub(crate) fn confine(&mut self, x: BlockVector) -> Result<BlockVector, Halt> {
        let Some(indicator) = &self.blocks.indicator else { return Ok(x) };
        let (earlier, result) = (self.error, indicator.apply(&x.0[0], self.truncation(1.0)?));
        let confined = self.accept(result.map(|block| vec![block]));
        self.recycle(x);
        self.error = self.error + earlier;
        confined
    }

    /// The 2-norm of `A x`, from above and within a percent. A `guess` at it saves a pass.
    pub(crate) fn residual_norm(&mut self, x: &BlockVector, guess: f64) -> Result<f64, Halt> {
        let mut tolerance = 0.003 * guess;
        loop {
            let truncation =
                self.limits()?.or_absolute(tolerance / (self.blocks.count() as f64).sqrt());
            let result =
                self.each(|block| self.applied(Sum::new(), 1.0, x, block).truncated(truncation));
            let residual = self.accept(result)?;
            let (norm, error) = (residual.norm().value(), self.error.value());
            self.recycle(residual);
            if error <= 0.01 * norm || tolerance <= 0.004 * norm || tolerance == 0.0 {
                return Ok(norm + error);
            }
            tolerance = 0.003 * norm;
        }
    }

    /// Prepares [`relax`](Space::relax).
    pub(crate) fn invert_diagonal(&mut self, way: Reciprocal) -> Result<(), Halt> {
        // Jacobi's method divides the error of a product by the rate, which may be the smallest.
        let smallest = lower_bound(&self.generator.exit_rates(), self.generator.states());
        self.rate_scale = smallest.max(1e-9 * self.largest_rate);
        let (limits, largest_rate, indicator) =
            (self.limits()?, self.largest_rate, self.blocks.indicator.as_ref());
        let result = self.each(|block| {
            let operator = &self.blocks.within[block];
            Diagonal { operator, indicator, largest_rate, limits }.invert(way, self.monitor)
        });
        self.monitor.check()?;
        self.reciprocal = Some(self.accept(result)?);
        Ok(())
    }

    /// Adds one block of `factor * A x` to a sum.
    fn applied<'b>(
        &'b self,
        sum: Sum<'b>,
        factor: f64,
        x: &'b BlockVector,
        block: usize,
    ) -> Sum<'b> {
        let own = sum.plus_applied(-factor, &self.blocks.within[block], &x.0[block]);
        let inflows = self.blocks.inflows[block].iter();
        inflows
            .fold(own, |sum, (source, operator)| sum.plus_applied(-factor, operator, &x.0[*source]))
    }

    fn each(
        &self,
        work: impl Fn(usize) -> Result<Truncated, Error> + Sync,
    ) -> Result<Vec<Truncated>, Error> {
        match self.blocks.count() {
            1 => Ok(vec![work(0)?]),
            count => (0..count).into_par_iter().map(&work).collect(),
        }
    }

    /// How many blocks are worked on at a time.
    fn lanes(&self) -> usize {
        self.blocks.count().min(rayon::current_num_threads())
    }

    /// The space that the work on one block may take, if the limits allow another operation.
    fn limits(&self) -> Result<Truncation, Halt> {
        self.monitor.check()?;
        self.monitor.reserve(self.held)?;
        let limit =
            self.monitor.limits().memory.map_or(usize::MAX, |bytes| bytes / size_of::<f64>());
        Ok(Truncation::EXACT.max_doubles((limit - self.held) / self.lanes()))
    }

    /// The truncation of one block, with the absolute tolerance multiplied by `scale`.
    fn truncation(&self, scale: f64) -> Result<Truncation, Halt> {
        let absolute = self.tolerance.0 * (scale / (self.blocks.count() as f64).sqrt());
        Ok(self
            .limits()?
            .or_absolute(absolute)
            .or_relative(self.tolerance.1)
            .max_rank(self.max_rank))
    }

    fn accept(&mut self, result: Result<Vec<Truncated>, Error>) -> Result<BlockVector, Halt> {
        let blocks = result?;
        let work = blocks.iter().map(|block| block.work_doubles).max().unwrap_or(0) * self.lanes();
        self.error = hypotenuse(blocks.iter().map(|block| block.error));
        let vector = BlockVector(blocks.into_iter().map(|block| block.vector).collect());
        self.peak = self.peak.max(self.held + work.max(vector.doubles()));
        self.held += vector.doubles();
        Ok(vector)
    }
}

/// `A` is the negated, transposed generator.
impl HtdSpace<'_> {
    /// `sum(c * x for (c, x) in terms) + c * A x for (c, x) in applied`, with one truncation.
    pub fn combine(
        &mut self,
        terms: &[(f64, &BlockVector)],
        applied: Option<(f64, &BlockVector)>,
    ) -> Result<BlockVector, Halt> {
        let scale =
            applied.filter(|_| terms.is_empty()).map(|(factor, _)| factor.abs() * self.rate_scale);
        let truncation = self.truncation(scale.unwrap_or(1.0))?;
        self.accept(self.each(|block| {
            let sum =
                terms.iter().fold(Sum::new(), |sum, &(factor, x)| sum.plus(factor, &x.0[block]));
            let Some((factor, x)) = applied else { return sum.truncated(truncation) };
            let first = self.applied(sum, factor, x, block).truncated(truncation)?;
            match &self.blocks.indicator {
                Some(indicator) => {
                    Ok(after(&first, 1.0, indicator.apply(&first.vector, truncation)?))
                }
                None => Ok(first),
            }
        }))
    }

    /// `x + omega * r / diagonal(A)`, element by element.
    pub fn relax(
        &mut self,
        x: &BlockVector,
        omega: f64,
        r: &BlockVector,
    ) -> Result<BlockVector, Halt> {
        let Some(reciprocal) = &self.reciprocal else {
            self.invert_diagonal(Reciprocal::Auto)?;
            return self.relax(x, omega, r);
        };
        let truncation = self.truncation(1.0)?;
        self.accept(self.each(|block| {
            let step = r.0[block].hadamard(&reciprocal.0[block], truncation)?;
            let sum = Sum::new().plus(1.0, &x.0[block]).plus(-omega, &step.vector);
            Ok(after(&step, omega, sum.truncated(truncation)?))
        }))
    }

    /// A bound on the diagonal of `A`.
    pub fn largest_rate(&self) -> f64 {
        self.largest_rate
    }

    /// Takes a vector that is no longer needed out of the account.
    pub fn recycle(&mut self, vector: BlockVector) {
        self.held = self.held.saturating_sub(vector.doubles());
    }
}

impl Space for HtdSpace<'_> {
    type Vector = BlockVector;

    fn apply(&mut self, x: &BlockVector) -> Result<BlockVector, Halt> {
        self.combine(&[], Some((1.0, x)))
    }

    /// Classical Gram-Schmidt, which needs one truncation where the modified one needs many.
    fn orthogonalize(
        &mut self,
        basis: &[BlockVector],
        y: &mut BlockVector,
    ) -> Result<Vec<f64>, Halt> {
        let products = basis.iter().map(|x| Ok(x.dot(y)?.value()));
        let products = products.collect::<Result<Vec<_>, Halt>>()?;
        let parts = products.iter().map(|product| -product).zip(basis);
        let rest = self.combine(&Vec::from_iter([(1.0, &*y)].into_iter().chain(parts)), None)?;
        self.recycle(std::mem::replace(y, rest));
        Ok(products)
    }

    fn normalize(&mut self, x: &mut BlockVector) -> f64 {
        let norm = x.norm().value();
        if norm > 0.0 {
            x.scale(norm.recip().into());
        }
        norm
    }
}

/// A result, charged also with the error and the work of an operand that entered with a weight.
fn after(operand: &Truncated, weight: f64, mut result: Truncated) -> Truncated {
    result.error = result.error + operand.error * weight.abs();
    result.work_doubles = result.work_doubles.max(operand.work_doubles);
    result
}
