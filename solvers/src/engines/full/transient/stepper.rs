//! Implicit steps on full vectors, by any of the linear solvers.

use tuckov_htd::dense;

use super::observer::Observer;
use crate::engines::full::linear::{LinearSolver, MASKED};
use crate::engines::full::vector::{self, fused};
use crate::engines::full::{iterations::Outcome, run::Run, system::System};
use crate::numerics::transient::course::{Pass, Step, Stepper};
use crate::numerics::transient::scheme::Scheme;
use crate::question::Question;
use crate::{Halt, Method};

/// The steps of uniformization that an iteration costs, and a solve besides.
const COSTS: (f64, f64) = (2.5, 8.0);
/// The work of a whole run beside that of its pilot, and beside that of its first pass.
const OUTLOOK: (f64, f64) = (4.0, 2.7);
/// How many times its share of the error rounding may cost the first solve of a step.
const BLURRED: f64 = 15.0;
/// The iterations at one shift from which elimination is worth a thought.
const MANY_ITERATIONS: usize = 400;
/// A solve with an error this large has failed.
const USELESS: f64 = 1e-2;

pub(super) struct FullStepper<'a> {
    solver: &'a mut LinearSolver,
    observer: &'a Observer<'a>,
    pub(super) scheme: Scheme,
    first_length: f64,
    /// The size of each vector that matters, beside a mass of 1.
    units: Vec<f64>,
    pass: Pass,
    /// The vector, and after it its derivatives.
    vectors: Vec<Vec<f64>>,
    /// The first stage of the present step, beside which the errors of its solves count.
    base: Vec<f64>,
    /// Those errors: as a share of each entry, and in the 1-norm.
    noise: (f64, f64),
    pub(super) kept: Option<Vec<f64>>,
    /// The work, in steps of uniformization, after which the run gives up.
    pub(super) budget: f64,
    /// The shift at and below which iterations are known to lose too many digits.
    blurred_at: f64,
    passes: usize,
    solves: usize,
    /// The iterations of the last iterative step, per solve.
    effort: usize,
}

impl<'a> FullStepper<'a> {
    pub(super) fn new(
        question: &Question,
        solver: &'a mut LinearSolver,
        observer: &'a Observer,
        budget: f64,
    ) -> Self {
        // With each scheme, the jumps that it can surely resolve in one step.
        let is_low = question.settings.method == Method::TrBdf2;
        let (scheme, jumps) = if is_low { (Scheme::TR_BDF2, 0.03) } else { (Scheme::PADE, 1.0) };
        let units = question.parameters.iter().map(|parameter| parameter.scale().recip());
        Self {
            scheme,
            first_length: (jumps / dense::max_abs(&solver.system.diagonal)).min(question.horizon()),
            units: [1.0].into_iter().chain(units).collect(),
            pass: Pass::default(),
            vectors: Vec::new(),
            base: Vec::new(),
            noise: (0.0, 0.0),
            kept: None,
            budget: budget * question.slots() as f64,
            blurred_at: 0.0,
            passes: 0,
            solves: 0,
            effort: 0,
            solver,
            observer,
        }
    }

    /// The work so far, in steps of uniformization.
    pub(super) fn work(&self) -> f64 {
        COSTS.0 * self.solver.run.iterations as f64 + COSTS.1 * self.solves as f64
    }

    /// Overwrites `b` with `b W`, starting from `b` or from zero. Errors count in this `unit`.
    ///
    /// A residual that is a small share of an entry, or of that entry of the distribution, changes
    /// every measure by about that share. What is beyond it counts in full.
    fn solve(&mut self, b: &mut Vec<f64>, from_b: bool, unit: f64) -> Result<(), Halt> {
        if self.work() > self.budget {
            return Err(Halt::Outrun);
        }
        self.solves += 1;
        let (shift, base, pass) = (self.solver.system.shift, &self.base, self.pass);
        let mut x = if from_b { b.clone() } else { vec![0.0; b.len()] };
        vector::map(b, |b| b * shift);
        let (goal, share) = (shift * unit * pass.accuracy, shift * pass.relative);
        let [mut whole, mut excess, mut rounding] = [0.0; 3];
        let mut criterion = |system: &System, x: &mut [f64], run: &mut Run| {
            let residual = system.residual_of(Some(b), x);
            let inputs = [&residual[..], x, base, &system.diagonal];
            [whole, excess, rounding] = fused([], inputs, |_, [], [residual, x, base, rates]| {
                let mut sums = [0.0; 3];
                for (((r, x), base), rate) in residual.iter().zip(x).zip(base).zip(rates) {
                    let (size, noise) = (x.abs().max(unit * base.abs()), MASKED * rate);
                    sums[0] += r.abs();
                    sums[1] += (r.abs() - (share + noise) * size).max(0.0);
                    sums[2] += r.abs().min(noise * size);
                }
                sums
            });
            run.error = pass.error;
            if excess == 0.0 { 0.0 } else { excess / goal.max(f64::MIN_POSITIVE) }
        };
        let outcome = self.solver.refine_until(b, &mut x, &mut criterion)?;
        let (scale, mass) =
            (shift * unit, vector::norm_1(&self.base).max(vector::norm_1(&x) / unit));
        let (relative, absolute) = match whole <= goal {
            true => (f64::EPSILON, whole / scale),
            false => (pass.relative + rounding / (scale * mass), excess / scale),
        };
        // Elimination does not lose digits to a long step.
        let is_blurred = relative > BLURRED * pass.relative.max(pass.accuracy).max(1e-11);
        if outcome == Outcome::Factored || is_blurred && self.solver.factor_if_cheap(None)? {
            if outcome != Outcome::Factored {
                self.blurred_at = shift;
            }
            self.solver.run.step()?;
            self.noise.0 += self.solver.substitute(b);
            return Ok(());
        }
        *b = x;
        self.noise = (self.noise.0 + relative, self.noise.1 + absolute);
        if absolute.max(relative) < USELESS { Ok(()) } else { Err(Halt::Stalled) }
    }

    /// Multiplies a vector by `W`, and finds the derivatives of the product.
    fn resolve(&mut self, vectors: &mut [Vec<f64>], from_b: bool) -> Result<(), Halt> {
        let (x, derivatives) = vectors.split_first_mut().expect("there is a vector");
        self.solve(x, from_b, 1.0)?;
        if from_b {
            self.base.clone_from(x);
        }
        for (number, derivative) in derivatives.iter_mut().enumerate() {
            let inflow = self.observer.slopes[number].residual_of(None, x);
            vector::axpy(self.solver.system.shift.recip(), &inflow, derivative);
            self.solve(derivative, false, self.units[1 + number])?;
        }
        Ok(())
    }

    /// Sets the shift, for solves that would take the `foreseen` iterations in all. Factors the
    /// matrix if that pays, and gives up if uniformization would be done sooner.
    fn prepare(&mut self, shift: f64, foreseen: usize) -> Result<(), Halt> {
        if self.solver.system.shift != shift {
            self.solver.set_shift(shift);
            let slopes: usize = self.observer.slopes.iter().map(System::doubles).sum();
            self.solver.run.hold(slopes + (3 * self.vectors.len() + 2) * self.vectors[0].len())?;
        }
        if shift <= self.blurred_at || foreseen >= MANY_ITERATIONS {
            self.solver.factor_if_cheap((shift > self.blurred_at).then_some(foreseen))?;
        }
        let outlook = match self.passes {
            1 => OUTLOOK.0 * self.work(),
            2 => OUTLOOK.1 * COSTS.0 * foreseen as f64,
            _ => 0.0,
        };
        if outlook > self.budget && self.solver.factors.is_none() {
            self.budget = 0.0;
        }
        Ok(())
    }
}

impl Stepper for FullStepper<'_> {
    fn restart(&mut self, pass: Pass) -> f64 {
        self.vectors = vec![self.observer.start.clone()];
        self.vectors
            .resize(if pass.is_pilot { 1 } else { self.units.len() }, self.solver.system.zeros());
        (self.pass, self.passes) = (pass, self.passes + 1);
        self.first_length
    }

    /// Takes every step, whatever its error.
    fn step(&mut self, length: f64, share: f64, repeats: usize) -> Result<Step, Halt> {
        let (shift, solves) = (self.scheme.shift(length), self.scheme.stages * self.vectors.len());
        self.prepare(shift, self.effort * solves * (1 + repeats))?;
        let (before, weights) = (self.solver.run.iterations, self.scheme.weights(1.0));
        (self.base, self.noise) = (self.solver.system.zeros(), (0.0, 0.0));
        let (mut stage, mut stages) =
            (std::mem::take(&mut self.vectors), vec![Vec::new(); weights.len()]);
        self.resolve(&mut stage, true)?;
        self.observer.observe(&stage, &mut stages[0]);
        self.vectors = stage.clone();
        for (&weight, means) in weights.iter().zip(&mut stages).skip(1) {
            let mut product = stage.clone();
            self.resolve(&mut product, false)?;
            for ((stage, product), sum) in stage.iter_mut().zip(&product).zip(&mut self.vectors) {
                vector::axpy(-1.0, product, stage);
                vector::axpy(weight, stage, sum);
            }
            self.observer.observe(&stage, means);
        }
        if self.solver.factors.is_none() {
            self.effort = (self.solver.run.iterations - before).div_ceil(solves);
        }
        // The last stage is about the error of the step.
        let (order, mass) = (weights.len() - 1, vector::norm_1(&self.base).max(share));
        let error = weights[order].abs() * vector::norm_1(&stage[0]);
        let growth = (share * mass / error).powf(1.0 / order as f64);
        let (norms, scales) = (self.units.clone(), self.observer.bounds.clone());
        let step = Step { growth, stages, norms, scales, noise: self.noise };
        if error.is_finite() { Ok(step) } else { Err(Halt::Stalled) }
    }

    fn keep(&mut self) -> Result<f64, Halt> {
        let mut x = std::mem::take(&mut self.vectors[0]);
        // No true probability is negative, so this only lessens the error.
        vector::map(&mut x, |x| x.max(0.0));
        let distance = |old: Vec<f64>| old.iter().zip(&x).map(|(old, x)| (old - x).abs()).sum();
        let distance = self.kept.take().map_or(f64::INFINITY, distance);
        self.kept = Some(x);
        Ok(distance)
    }
}
