//! Implicit steps on full vectors, by any of the linear solvers.

use tuckov_htd::dense;

use super::series::Series;
use crate::Halt;
use crate::engines::full::linear::{LinearSolver, MASKED};
use crate::engines::full::vector::{self, fused};
use crate::engines::full::{iterations::Outcome, run::Run, system::System};
use crate::numerics::transient::implicit::{Pass, Resolvent, Stages};
use crate::numerics::transient::scheme::Scheme;

/// The steps of uniformization that an iteration costs, and a solve besides.
const COSTS: (f64, f64) = (2.5, 8.0);
/// The work of a whole run beside that of its pilot, and beside that of its first pass.
const OUTLOOK: (f64, f64) = (4.0, 2.7);
/// How many times its share of the error rounding may cost the first solve of a step.
const BLURRED: f64 = 15.0;
/// The iterations at one shift from which elimination is worth a thought.
const MANY_ITERATIONS: usize = 400;

pub(super) struct FullResolvent<'a> {
    solver: &'a mut LinearSolver,
    series: &'a Series,
    largest_rate: f64,
    pass: Option<Pass>,
    /// The vector, and after it its derivatives.
    vectors: Vec<Vec<f64>>,
    /// The first stage of the present step, beside which the errors of its solves count.
    base: Vec<f64>,
    /// Those errors: as a share of each entry, and in the 1-norm.
    noise: (f64, f64),
    kept: Option<Vec<f64>>,
    /// The work, in steps of uniformization, after which the run gives up.
    budget: f64,
    /// The shift at and below which iterations are known to lose too many digits.
    blurred_at: f64,
    passes: usize,
    solves: usize,
    /// The iterations of the last iterative step, per solve.
    effort: usize,
}

impl<'a> FullResolvent<'a> {
    pub(super) fn new(solver: &'a mut LinearSolver, series: &'a Series, budget: f64) -> Self {
        Self {
            largest_rate: dense::max_abs(&solver.system.diagonal),
            pass: None,
            vectors: Vec::new(),
            base: Vec::new(),
            noise: (0.0, 0.0),
            kept: None,
            budget: budget * (1 + series.slopes.len()) as f64,
            blurred_at: 0.0,
            passes: 0,
            solves: 0,
            effort: 0,
            solver,
            series,
        }
    }

    /// The work so far, in steps of uniformization.
    pub(super) fn work(&self) -> f64 {
        COSTS.0 * self.solver.run.iterations as f64 + COSTS.1 * self.solves as f64
    }

    pub(super) fn is_outrun(&self) -> bool {
        self.work() > self.budget
    }

    pub(super) fn into_kept(self) -> Option<Vec<f64>> {
        self.kept
    }

    /// Overwrites `b` with `b W`, starting from `b` or from zero. Errors count in this `unit`.
    ///
    /// A residual that is a small share of an entry, or of that entry of the distribution, changes
    /// every measure by about that share. What is beyond it counts in full.
    fn solve(&mut self, b: &mut Vec<f64>, from_b: bool, unit: f64) -> Result<(), Halt> {
        let Some(pass) = self.pass.filter(|_| !self.is_outrun()) else {
            return Err(Halt::Stalled);
        };
        self.solves += 1;
        let (shift, base) = (self.solver.system.shift, &self.base);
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
        if absolute.max(relative) < 1e-2 { Ok(()) } else { Err(Halt::Stalled) }
    }

    /// Multiplies a vector by `W`, and finds the derivatives of the product.
    fn resolve(&mut self, vectors: &mut [Vec<f64>], from_b: bool) -> Result<(), Halt> {
        let (x, derivatives) = vectors.split_first_mut().expect("there is a vector");
        self.solve(x, from_b, 1.0)?;
        if from_b {
            self.base.clone_from(x);
        }
        for (derivative, (slope, scale)) in derivatives.iter_mut().zip(&self.series.slopes) {
            let mut inflow = slope.zeros();
            slope.residual(None, x, &mut inflow);
            vector::axpy(self.solver.system.shift.recip(), &inflow, derivative);
            self.solve(derivative, false, scale.recip())?;
        }
        Ok(())
    }
}

impl Resolvent for FullResolvent<'_> {
    fn largest_rate(&self) -> f64 {
        self.largest_rate
    }

    fn bounds(&self) -> Vec<f64> {
        self.series.measures.bounds()
    }

    fn restart(&mut self, pass: Pass) -> Result<(), Halt> {
        let derivatives = if pass.is_pilot { 0 } else { self.series.slopes.len() };
        self.vectors = vec![self.series.start.clone()];
        self.vectors.resize(1 + derivatives, self.solver.system.zeros());
        (self.pass, self.passes) = (Some(pass), self.passes + 1);
        Ok(())
    }

    fn step(&mut self, scheme: &Scheme, length: f64, repeats: usize) -> Result<Stages, Halt> {
        let (shift, solves) = (scheme.shift(length), scheme.stages * self.vectors.len());
        if self.solver.system.shift != shift {
            self.solver.set_shift(shift);
            let slopes: usize = self.series.slopes.iter().map(|slope| slope.0.doubles()).sum();
            self.solver
                .run
                .hold(slopes + (3 * self.vectors.len() + 2) * self.series.start.len())?;
        }
        let foreseen = self.effort * solves * (1 + repeats);
        if shift <= self.blurred_at {
            self.solver.factor_if_cheap(None)?;
        } else if foreseen >= MANY_ITERATIONS {
            self.solver.factor_if_cheap(Some(foreseen))?;
        }
        let outlook = match self.pass {
            _ if self.solver.factors.is_some() => 0.0,
            Some(Pass { is_pilot: true, .. }) => OUTLOOK.0 * self.work(),
            _ if self.passes == 2 => OUTLOOK.1 * COSTS.0 * foreseen as f64,
            _ => 0.0,
        };
        if outlook > self.budget {
            self.budget = 0.0;
        }
        let before = self.solver.run.iterations;
        (self.base, self.noise) = (self.solver.system.zeros(), (0.0, 0.0));
        let mut stage = std::mem::take(&mut self.vectors);
        let mut found = Stages { means: Vec::new(), last: 0.0, first: 0.0, noise: (0.0, 0.0) };
        for (number, weight) in scheme.weights(1.0).into_iter().enumerate() {
            if number == 0 {
                self.resolve(&mut stage, true)?;
                (found.first, self.vectors) = (vector::norm_1(&stage[0]), stage.clone());
            } else {
                let mut product = stage.clone();
                self.resolve(&mut product, false)?;
                for ((stage, product), sum) in stage.iter_mut().zip(&product).zip(&mut self.vectors)
                {
                    vector::axpy(-1.0, product, stage);
                    vector::axpy(weight, stage, sum);
                }
            }
            let mut means = vec![0.0; self.series.count()];
            self.series.observe(&stage, &mut means);
            found.means.push(means);
        }
        (found.last, found.noise) = (vector::norm_1(&stage[0]), self.noise);
        if self.solver.factors.is_none() {
            self.effort = (self.solver.run.iterations - before).div_ceil(solves);
        }
        if found.last.is_finite() { Ok(found) } else { Err(Halt::Stalled) }
    }

    fn keep(&mut self) -> f64 {
        let mut x = std::mem::take(&mut self.vectors[0]);
        // No true probability is negative, so this only lessens the error.
        vector::map(&mut x, |x| x.max(0.0));
        let distance = self.kept.as_mut().map_or(f64::INFINITY, |old| {
            vector::axpy(-1.0, &x, old);
            vector::norm_1(old)
        });
        self.kept = Some(x);
        distance
    }
}
