//! The error of one measure, from the adjoint system.
//!
//! If `g` solves the transposed system with the measure as its right side, the measure's error is
//! the inner product of `g` with the residual. A rough `g` will do, and one serves every iterate.
//! This is the dual-weighted residual of Becker and Rannacher, "An optimal control approach to a
//! posteriori error estimation in finite element methods", 2001.

use tuckov_htd::blocks::{BlockTensor, Entries, Precision, Role, Term, Weights, bilinear};

use super::measures::{Measure, spread};
use crate::engines::sweep::amen::{Amen, Effort, Kind, LocalEffort, System};
use crate::engines::sweep::setup::Setup;
use crate::{Halt, Monitor};

/// Until its residual is this share of the measure, `g` proves nothing.
const ROUGHEST: f64 = 0.15;
/// A rough `g` takes a few passes; one that takes this many will not come.
const MOST_PASSES: usize = 40;
/// Passes without a gain in the residual after which refinement ends.
const PATIENCE: usize = 6;
/// Passes that only sharpen an estimate that is already within the tolerance.
const POLISHING: usize = 2;
/// The margin on the inner product, which covers the error of a `g` as rough as may be.
const MARGIN: f64 = 1.25;
/// The truncation of the first pass, about a third of the roughest `g`, and its factor per pass.
const TRUNCATION: (f64, f64) = (0.05, 0.3);

/// An iterate, with what is needed to judge it.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub setup: &'a Setup,
    pub restart: Option<&'a BlockTensor>,
    pub weights: &'a Weights,
    pub residual: &'a [Term<'a>],
    pub norm: f64,
    /// How large the error of the whole iterate may be.
    pub distance: f64,
    /// The doubles held elsewhere.
    pub reserved: usize,
    /// The work that an adjoint may still take.
    pub budget: f64,
    pub monitor: &'a Monitor,
}

/// What is asked of an estimate.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub allowed: f64,
    /// How far the measure has lately moved.
    pub change: f64,
    /// Whether the estimate must be sharp even if it is far above the tolerance.
    pub last: bool,
}

/// An estimate in parts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    /// The magnitude of the inner product.
    pub signal: f64,
    /// How far that may be off, as `g` is rough.
    doubt: f64,
    pub rounding: f64,
    /// The most that the residual of `g` and the error of the iterate can add together. They come
    /// near to it only in a slow mode that both have missed.
    hidden: f64,
    accuracy: f64,
}

impl Reading {
    pub fn error(&self, allowed: f64) -> f64 {
        if self.accuracy > ROUGHEST {
            return f64::INFINITY;
        }
        MARGIN * self.signal
            + self.doubt
            + self.rounding
            + if self.hidden > 0.5 * allowed { self.hidden } else { 0.0 }
    }
}

/// The solutions of the last two passes.
#[derive(Default)]
pub(super) struct Adjoint {
    /// The number of its measure, unless that is a mixture.
    measure: Option<usize>,
    weights: Weights,
    solutions: Vec<BlockTensor>,
    /// The norms of the right side, of its part that is not constant, and of the solution.
    whole: f64,
    varying: f64,
    norm: f64,
    /// The norm of the residual, relative to `varying`.
    accuracy: f64,
    tolerance: f64,
    /// Whether a sketch has come to the roughest accuracy that counts.
    is_sketched: bool,
    pub flops: f64,
    pub peak_doubles: usize,
}

impl Adjoint {
    pub fn new(measure: Option<usize>, weights: &Weights) -> Self {
        let (accuracy, tolerance) = (f64::INFINITY, TRUNCATION.0);
        Self { measure, weights: weights.clone(), accuracy, tolerance, ..Self::default() }
    }

    pub fn doubles(&self) -> usize {
        self.solutions.iter().map(BlockTensor::doubles).sum()
    }

    /// The estimate from what is known of `g`.
    pub fn read(&mut self, subject: &Subject, change: f64) -> Reading {
        let layout = &subject.setup.layout;
        for solution in &mut self.solutions {
            self.weights.transfer(layout, subject.weights, Role::Function, solution);
        }
        self.weights = subject.weights.clone();
        let products: Vec<_> =
            self.solutions.iter().map(|solution| product(subject, solution)).collect();
        self.reading(subject, &products, change)
    }

    /// The estimate, with `g` improved as far as the demand needs.
    pub fn estimate(
        &mut self,
        subject: &Subject,
        measure: &Measure,
        demand: Demand,
    ) -> Result<Reading, Halt> {
        let mut reading = self.read(subject, demand.change);
        if suffices(&reading, demand, 0) {
            return Ok(reading);
        }
        let (Subject { setup, monitor, .. }, layout) = (*subject, &subject.setup.layout);
        let function = measure.weighted(setup, &self.weights)?;
        (self.whole, self.varying) =
            spread(setup, &self.weights, &function, subject.reserved, monitor)?;
        if self.varying == 0.0 {
            self.accuracy = 0.0;
            return Ok(self.reading(subject, &[], 0.0));
        }
        let start = self.solutions.last().cloned().unwrap_or_else(|| self.weights.zero(layout));
        let system = System {
            kind: Kind::Poisson,
            role: Role::Function,
            weights: self.weights.clone(),
            right_side: Some(function),
            restart: subject.restart.cloned(),
        };
        let mut amen = Amen::new(setup, system, start, monitor)?;
        amen.most_flops = subject.budget;
        let mut products: Vec<_> =
            self.solutions.last().map(|solution| product(subject, solution)).into_iter().collect();
        let (mut best, mut idle, mut polished) = (self.accuracy, 0, 0);
        let mut local = LocalEffort::USUAL;
        for _ in 0..MOST_PASSES {
            amen.reserved = subject.reserved + self.doubles();
            if idle >= 2 {
                local = LocalEffort::THOROUGH;
            }
            let before = amen.flops;
            let outcome = self.refine(&mut amen, local, subject);
            self.flops += amen.flops - before;
            match outcome {
                Err(Halt::Stalled | Halt::Breakdown) => break,
                outcome => outcome?,
            }
            products.push(product(subject, amen.solution()));
            reading = self.reading(subject, &products, demand.change);
            (best, idle) =
                if self.accuracy < 0.8 * best { (self.accuracy, 0) } else { (best, idle + 1) };
            if suffices(&reading, demand, polished) || idle >= PATIENCE {
                break;
            }
            polished += usize::from(reading.error(demand.allowed) <= demand.allowed);
        }
        Ok(reading)
    }

    /// Works towards a rough `g` within the budget. That vouches for no error, since the weights in
    /// which its residual is measured still change.
    pub fn sketch(&mut self, subject: &Subject, measure: &Measure) -> Result<(), Halt> {
        if self.is_sketched {
            return Ok(());
        }
        let outcome =
            self.estimate(subject, measure, Demand { allowed: f64::MAX, change: 0.0, last: false });
        self.is_sketched = std::mem::replace(&mut self.accuracy, f64::INFINITY) <= ROUGHEST;
        outcome.err().filter(|halt| halt.is_final()).map_or(Ok(()), Err)
    }

    fn refine(
        &mut self,
        amen: &mut Amen,
        local: LocalEffort,
        subject: &Subject,
    ) -> Result<(), Halt> {
        let (Subject { setup, monitor, .. }, tolerance) = (subject, self.tolerance);
        let pass = amen.pass(Effort { tolerance, max_rank: usize::MAX, local, reweight: false })?;
        let precision = Precision::for_share(pass.residual / (pass.norm * setup.rates.typical));
        let residual =
            setup.norm(&amen.residual(), precision, amen.reserved + amen.doubles(), monitor)?;
        (self.norm, self.accuracy) = (pass.norm, residual / self.varying);
        // What truncation drops comes back in the residual, times the fastest rate.
        let harmless =
            0.3 * self.accuracy.min(1.0) * self.varying / (self.norm * setup.rates.typical);
        self.tolerance = (TRUNCATION.1 * self.tolerance).min(harmless).max(1e-15);
        self.peak_doubles = self.peak_doubles.max(amen.peak_doubles);
        self.solutions.drain(..self.solutions.len().saturating_sub(1));
        self.solutions.push(amen.solution().clone());
        if let (Some(measure), Some(collect), None) =
            (self.measure, monitor.collector(), subject.restart)
        {
            collect(
                measure,
                Entries::new(&setup.layout, &self.weights, Role::Function, amen.solution().clone()),
            );
        }
        Ok(())
    }

    fn reading(&self, subject: &Subject, products: &[f64], change: f64) -> Reading {
        let (signal, moved) = match *products {
            [] => (0.0, 0.0),
            [only] => (only.abs(), if self.accuracy < 1e-10 { 0.0 } else { f64::INFINITY }),
            [.., earlier, latest] => (latest.abs(), (latest - earlier).abs()),
        };
        let Setup { layout, rates, .. } = subject.setup;
        let noise = f64::EPSILON * (layout.nodes.len() as f64).sqrt() * subject.norm;
        Reading {
            signal,
            doubt: moved + self.accuracy * change,
            rounding: noise * (4.0 * self.whole + 0.25 * rates.typical * self.norm),
            hidden: self.accuracy * self.varying * subject.distance,
            accuracy: self.accuracy,
        }
    }
}

fn product(subject: &Subject, solution: &BlockTensor) -> f64 {
    let layout = &subject.setup.layout;
    let form = |term: &Term| bilinear(layout, solution, term.operator, term.tensor);
    subject.residual.iter().map(|term| term.coefficient * form(term)).sum()
}

/// Whether a better `g` would change nothing that matters.
fn suffices(reading: &Reading, demand: Demand, polished: usize) -> bool {
    let Reading { signal, doubt, rounding, hidden, accuracy } = *reading;
    if accuracy > ROUGHEST {
        false
    } else if !demand.last && signal.max(rounding) > demand.allowed && doubt < signal.max(rounding)
    {
        true
    } else if hidden > (0.5 * demand.allowed).max(signal) {
        false
    } else {
        doubt <= signal.max(rounding)
            || (polished >= POLISHING && reading.error(demand.allowed) <= demand.allowed)
    }
}
