//! The error of one measure, from the adjoint system.
//!
//! If `g` solves the transposed system with the measure as its right side, the measure's error is
//! the inner product of `g` with the residual. A rough `g` will do, and one serves every iterate.
//! This is the dual-weighted residual of Becker and Rannacher, "An optimal control approach to a
//! posteriori error estimation in finite element methods", 2001.

use tuckov_htd::blocks::{
    BlockTensor, Entries, Layout, Precision, Role, Term, Weights, bilinear, norm_flops,
};

use super::measures::{Measure, spread};
use super::reading::{Demand, ROUGHEST, Reading};
use crate::engines::sweep::amen::{Amen, Effort, Kind, LocalEffort, System};
use crate::engines::sweep::setup::Setup;
use crate::{Halt, Monitor};

/// A rough `g` takes a few passes; one that takes this many will not come.
const MOST_PASSES: usize = 40;
/// Passes without a gain in the residual after which refinement ends.
const PATIENCE: usize = 6;
/// The norm of a residual is exact if that takes no more work than this, or than its pass.
const CHEAP_NORM: f64 = 1e8;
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
    /// The work that an adjoint may still take, and the work that it may take without need.
    pub budget: f64,
    pub spare: f64,
    pub monitor: &'a Monitor,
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
    /// Whether the weights have changed since that was measured.
    is_stale: bool,
    last_pass_flops: f64,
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
        self.is_stale |= self.weights != *subject.weights;
        self.weights = subject.weights.clone();
        let products: Vec<_> = self
            .solutions
            .iter()
            .map(|solution| product(layout, subject.residual, solution))
            .collect();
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
        let goal = self.flops + subject.spare;
        if !self.goes_on(&reading, demand, 0, goal) {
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
        let mut products: Vec<_> = self
            .solutions
            .last()
            .map(|solution| product(layout, subject.residual, solution))
            .into_iter()
            .collect();
        let (mut best, mut idle, mut polished) = (self.accuracy, 0, 0);
        let mut local = LocalEffort::USUAL;
        for _ in 0..MOST_PASSES {
            amen.reserved = subject.reserved + self.doubles();
            if idle >= 2 {
                local = LocalEffort::THOROUGH;
            }
            let before = amen.flops;
            let outcome = self.refine(&mut amen, local, subject);
            self.last_pass_flops = amen.flops - before;
            self.flops += self.last_pass_flops;
            match outcome {
                Err(Halt::Stalled | Halt::Breakdown) => break,
                outcome => outcome?,
            }
            products.push(product(layout, subject.residual, amen.solution()));
            reading = self.reading(subject, &products, demand.change);
            (best, idle) =
                if self.accuracy < 0.8 * best { (self.accuracy, 0) } else { (best, idle + 1) };
            if !self.goes_on(&reading, demand, polished, goal) || idle >= PATIENCE {
                break;
            }
            polished += usize::from(reading.meets(demand));
        }
        Ok(reading)
    }

    /// Whether another pass is needed, or may help and fits within the work `goal`.
    fn goes_on(&self, reading: &Reading, demand: Demand, polished: usize, goal: f64) -> bool {
        let may_help = demand.corrects || reading.accuracy > ROUGHEST;
        !reading.suffices(demand, polished)
            || match reading.meets(demand) {
                true => self.is_stale,
                false => may_help && self.flops + self.last_pass_flops < goal,
            }
    }

    fn refine(
        &mut self,
        amen: &mut Amen,
        local: LocalEffort,
        subject: &Subject,
    ) -> Result<(), Halt> {
        let (Subject { setup, monitor, .. }, tolerance) = (subject, self.tolerance);
        let before = amen.flops;
        let pass = amen.pass(Effort { tolerance, max_rank: usize::MAX, local, reweight: false })?;
        let terms = amen.residual();
        let cost = norm_flops(&setup.layout, &terms);
        let residual = if cost <= CHEAP_NORM.max(amen.flops - before) {
            let precision = Precision::for_share(pass.residual / (pass.norm * setup.rates.typical));
            setup.norm(&terms, precision, amen.reserved + amen.doubles(), monitor)?
        } else {
            // The local residuals before the pass, unless a part of the measure was out of sight.
            let measure = terms.last().expect("the right side is a term").tensor;
            pass.squares.sqrt().max(product(&setup.layout, &terms, measure).abs() / self.varying)
        };
        (self.norm, self.accuracy, self.is_stale) = (pass.norm, residual / self.varying, false);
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
        let (correction, moved) = match *products {
            [] => (0.0, 0.0),
            [only] => (only, if self.accuracy < 1e-10 { 0.0 } else { f64::INFINITY }),
            [.., earlier, latest] => (latest, (latest - earlier).abs()),
        };
        let Setup { layout, rates, .. } = subject.setup;
        let noise = f64::EPSILON * (layout.nodes.len() as f64).sqrt() * subject.norm;
        Reading {
            correction,
            doubt: moved + self.accuracy * change,
            rounding: noise * (4.0 * self.whole + 0.25 * rates.typical * self.norm),
            hidden: self.accuracy * self.varying * subject.distance,
            accuracy: self.accuracy,
        }
    }
}

/// The inner product of a function with a sum of terms.
fn product(layout: &Layout, terms: &[Term], function: &BlockTensor) -> f64 {
    let form = |term: &Term| bilinear(layout, function, term.operator, term.tensor);
    terms.iter().map(|term| term.coefficient * form(term)).sum()
}
