//! The implicit Euler steps within one time step.

use std::borrow::Cow;

use tuckov_htd::blocks::{BlockTensor, Operator, Role, Weights};

use crate::engines::sweep::amen::{Amen, Effort, Kind, LocalEffort, Source, System};
use crate::engines::sweep::setup::Setup;
use crate::{Halt, question::Question};

/// A stage that needs more passes than this had better be shorter.
const MOST_PASSES: usize = 8;
/// Truncation alone makes steps of up to this many times its tolerance.
const SETTLED: f64 = 3.0;
/// What the first stage and each later one drop, in tolerances. The step's combination amplifies
/// the noise of the later ones, which the next first stage must shed, or ranks would grow unchecked.
const TRUNCATION: (f64, f64) = (4.0, 0.1);

/// A weighted vector, as a combination of the stages of the step that led to it.
#[derive(Clone)]
pub(super) struct Combination {
    pub shares: Vec<f64>,
    pub tensors: Vec<BlockTensor>,
}

impl Combination {
    pub fn of(tensor: BlockTensor) -> Self {
        Self { shares: vec![1.0], tensors: vec![tensor] }
    }

    pub fn transfer(&mut self, setup: &Setup, from: &Weights, to: &Weights) {
        self.tensors
            .iter_mut()
            .for_each(|x| from.transfer(&setup.layout, to, Role::Distribution, x));
    }
}

/// The work of all steps so far.
#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    pub flops: f64,
    pub peak_doubles: usize,
    pub max_rank: usize,
    /// Whether the rank limit has cut any step.
    pub capped: bool,
}

/// One time step's system, `x (shift I - Q) = shift b`.
pub(super) struct Resolvent<'a> {
    question: Question<'a>,
    setup: &'a Setup,
    shift: f64,
    /// The share of the norm that the step may be off.
    tolerance: f64,
    /// The doubles held elsewhere.
    reserved: usize,
}

/// The solutions of a step, each with the one before on the right side.
pub(super) struct Powers {
    pub tensors: Vec<BlockTensor>,
    pub weights: Weights,
    pub norm: f64,
    /// Whether the rank limit cut more than the tolerance allows.
    pub capped: bool,
}

impl<'a> Resolvent<'a> {
    pub fn new(
        question: Question<'a>,
        setup: &'a Setup,
        held: &[Combination],
        shift: f64,
        tolerance: f64,
    ) -> Self {
        let held: usize = held.iter().flat_map(|x| &x.tensors).map(BlockTensor::doubles).sum();
        Self { question, setup, shift, tolerance, reserved: setup.doubles() + 2 * held }
    }

    /// The powers of a distribution, whose weights follow it. With `forcing`, those of a
    /// derivative: that is the generator's derivative, and the distribution's powers.
    ///
    /// Fails as stalled if the passes do not settle.
    pub fn powers(
        &self,
        count: usize,
        start: &Combination,
        weights: &Weights,
        forcing: Option<(&'a Operator, &[BlockTensor])>,
        work: &mut Work,
    ) -> Result<Powers, Halt> {
        let (kind, role) = (Kind::Regular, Role::Distribution);
        let system =
            System { kind, role, weights: weights.clone(), right_side: None, restart: None };
        let guess = start.tensors.last().expect("a combination has a term").clone();
        let mut amen = Amen::new(self.setup, system, guess, self.question.monitor)?;
        amen.signed = forcing.is_some();
        let mut found =
            Powers { tensors: Vec::new(), weights: weights.clone(), norm: 0.0, capped: false };
        let mut contraction = 1.0;
        let outcome = (0..count).try_for_each(|stage| {
            let (shares, tensors) = match found.tensors.last() {
                None => (&start.shares[..], &start.tensors[..]),
                Some(last) => (&[1.0][..], std::slice::from_ref(last)),
            };
            let carried = shares.iter().zip(tensors).map(|(share, tensor)| Source {
                coefficient: self.shift * share,
                operator: Cow::Borrowed(&self.setup.identity),
                tensor: tensor.clone(),
            });
            let forced = forcing.map(|(operator, stages)| Source {
                coefficient: 1.0,
                operator: Cow::Borrowed(operator),
                tensor: stages[stage].clone(),
            });
            amen.replace_right_side(carried.chain(forced));
            amen.reserved =
                self.reserved + found.tensors.iter().map(BlockTensor::doubles).sum::<usize>();
            let reweight = stage == 0 && forcing.is_none();
            self.settle(&mut amen, reweight, &mut contraction, &mut found)
        });
        work.flops += amen.flops;
        work.capped |= found.capped && outcome.is_ok();
        work.peak_doubles = work.peak_doubles.max(amen.peak_doubles);
        work.max_rank = work.max_rank.max(amen.solution().max_rank());
        found.weights.clone_from(amen.weights());
        outcome.map(|()| found)
    }

    /// Makes passes until the next one would change nothing. `contraction` is the factor by which
    /// the second pass's step has been below the first's.
    fn settle(
        &self,
        amen: &mut Amen,
        reweight: bool,
        contraction: &mut f64,
        found: &mut Powers,
    ) -> Result<(), Halt> {
        let share = if found.tensors.is_empty() { TRUNCATION.0 } else { TRUNCATION.1 };
        let tolerance = (share * self.tolerance).max(1e-15);
        let max_rank = self.question.settings.max_rank.unwrap_or(usize::MAX);
        let mut previous = None;
        for number in 0..MOST_PASSES {
            let reweight = reweight && number == 0;
            let local = LocalEffort::implicit(self.setup.rates.typical / self.shift);
            let pass = amen.pass(Effort { tolerance, max_rank, local, reweight })?;
            let shrinking = previous.map_or(*contraction, |previous| pass.step / previous);
            if number == 1 {
                *contraction = shrinking;
            }
            let stuck = pass.capped && number > 0 && shrinking > 0.5;
            if stuck || pass.step * (3.0 * shrinking).min(1.0) <= SETTLED * tolerance {
                found.tensors.push(amen.solution().clone());
                (found.norm, found.capped) = (pass.norm, found.capped || pass.capped);
                return Ok(());
            }
            previous = Some(pass.step);
        }
        Err(Halt::Stalled)
    }
}
