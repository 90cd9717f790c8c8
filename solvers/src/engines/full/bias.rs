//! The Poisson equation `-Q h = f - mean(f)` in a closed class. Its solution is the *bias* of `f`.

use tuckov_htd::dense;

use super::vector::{self, dot};
use super::{iterations::Outcome, linear::LinearSolver, matrix::Side, system::System};
use crate::{Distribution, Generator, Halt, Method, Monitor, Settings, Source};

/// How many times finer the second of two solves is.
pub(super) const REFINEMENT: f64 = 100.0;
/// The elasticity that the probabilities are taken to have, to weigh a residual.
pub(super) const ELASTICITY: f64 = 10.0;
/// The rounding error of a residual, as a share of the flows in it.
pub(super) const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A first solution, the final one, and the error that its residual stands for.
pub(super) struct Bias {
    pub(super) coarse: Vec<f64>,
    pub(super) fine: Vec<f64>,
    pub(super) residual: f64,
}

pub(super) struct Poisson {
    pub(super) solver: LinearSolver,
    /// The distribution within the class, and the probability of the class.
    pub(super) pi: Vec<f64>,
    pub(super) weight: f64,
}

impl Poisson {
    /// For the chain on a closed class, and a long-run distribution on that class or on more.
    pub(super) fn new(
        class: &Generator,
        distribution: &Distribution,
        settings: &Settings,
        monitor: &Monitor,
    ) -> Result<Self, Halt> {
        let method = if settings.method == Method::Gth { Method::Gth } else { Method::Auto };
        let settings = Settings::new().method(method).generator(settings.generator);
        let mut solver = LinearSolver::singular(class, Side::Right, settings, monitor)?;
        let mut pi = Source::Vector(distribution).values(&solver.system.layout);
        let weight = vector::sum(&pi);
        vector::map(&mut pi, |pi| pi / weight.max(f64::MIN_POSITIVE));
        // The way to the likeliest state is short, so little cancels in a bias that is zero there.
        solver.eliminator.last = Some(vector::argmax(pi.iter().copied()));
        Ok(Self { solver, pi, weight })
    }

    /// The bias of the function with the values `b`. The first solution has a relative residual
    /// of `goal`.
    pub(super) fn bias(&mut self, mut b: Vec<f64>, goal: f64) -> Result<Bias, Halt> {
        let mean = dot(&b, &self.pi);
        vector::map(&mut b, |f| f - mean);
        let size = b.iter().zip(&self.pi).map(|(b, pi)| pi * b.abs()).sum::<f64>();
        let (mut h, mut coarse, mut reached) = (self.solver.system.zeros(), Vec::new(), size);
        for share in [goal.sqrt(), goal, goal / REFINEMENT] {
            coarse.clone_from(&h);
            let is_exact = self.improve(&b, &mut h, (share * size).min(reached / REFINEMENT))?;
            if is_exact {
                coarse.clone_from(&h);
            }
            // What the error of the mean leaves in the residual is constant, and can be taken out.
            let (offset, residual, floor) = weigh(&self.solver.system, &self.pi, &b, &h);
            vector::map(&mut b, |b| b - offset);
            reached = if is_exact { (residual - floor).max(0.0) } else { residual };
        }
        Ok(Bias { coarse, fine: h, residual: ELASTICITY * reached })
    }

    /// Lowers the mean residual to the goal, as far as it goes. Tells whether by elimination.
    fn improve(&mut self, b: &[f64], h: &mut Vec<f64>, goal: f64) -> Result<bool, Halt> {
        let outcome = self.solver.iterate_until(b, h, &mut |system, h, _| {
            let mean = dot(h, &self.pi);
            vector::map(h, |h| h - mean);
            let (_, residual, floor) = weigh(system, &self.pi, b, h);
            if residual == 0.0 { 0.0 } else { residual / goal.max(floor) }
        })?;
        if outcome == Outcome::Factored {
            h.copy_from_slice(b);
            self.solver.substitute(h);
        }
        Ok(outcome == Outcome::Factored && dense::max_abs(h).is_finite())
    }
}

/// The mean of the residual under `pi`, its mean deviation from that, and the part of the
/// deviation that rounding explains.
fn weigh(system: &System, pi: &[f64], b: &[f64], h: &[f64]) -> (f64, f64, f64) {
    let residual = system.residual_of(Some(b), h);
    let offset = dot(&residual, pi);
    let deviation = residual.iter().zip(pi).map(|(r, pi)| pi * (r - offset).abs()).sum();
    let flows = pi.iter().zip(h).zip(system.diagonal.iter()).map(|((pi, h), d)| pi * h.abs() * d);
    (offset, deviation, ROUNDING * flows.sum::<f64>())
}
