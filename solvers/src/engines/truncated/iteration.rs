//! One compact iterate, advanced from one residual to the next.

use tuckov_htd::Scaled;

use super::schedule::Schedule;
use super::{BlockVector, HtdSpace};
use crate::defaults::{JACOBI_OMEGA, POWER_STEP};
use crate::numerics::gmres::{Gmres, RESTART};
use crate::{Distribution, Halt, Method, Settings, Stop};

/// The most steps between two residuals.
const STEPS: usize = 10;

/// An iterate. It is kept at norm one, since that of a distribution may underflow.
pub(super) struct Iteration<'a> {
    settings: &'a Settings,
    method: Method,
    schedule: Schedule,
    pub x: BlockVector,
    /// The sum of the entries of `x`.
    pub mass: Scaled,
    /// The 2-norm of `A x` at the last check.
    pub residual: f64,
    /// The error of the last truncation of `x`.
    pub noise: f64,
    pub steps: usize,
    checks: usize,
    /// The smallest residual, and the check that found it.
    best: (f64, usize),
}

impl<'a> Iteration<'a> {
    /// Starts from a vector that the space has handed out.
    pub fn new(space: &HtdSpace, settings: &'a Settings, method: Method, x: BlockVector) -> Self {
        let schedule =
            Schedule::new(settings.truncation, settings.tolerance.relative, space.tree().modes());
        let (mass, residual, noise) = (Scaled::ONE, f64::INFINITY, 0.0);
        let best = (residual, 0);
        let mut start = Self {
            settings,
            method,
            schedule,
            x,
            mass,
            residual,
            noise,
            steps: 0,
            checks: 0,
            best,
        };
        start.normalize(space);
        start
    }

    /// The iterate, scaled to sum to one.
    pub fn distribution(&self, space: &HtdSpace) -> Option<Distribution> {
        Some(Distribution::Htd(space.export(&self.x).ok()?.scaled(Scaled::ONE / self.mass)))
    }

    /// The 2-norm of the distribution's residual.
    pub fn residual_2(&self) -> Scaled {
        Scaled::from(self.residual) / self.mass.abs()
    }

    /// Makes at least one step and at most `most`, up to the next check.
    pub fn advance(&mut self, space: &mut HtdSpace, most: usize) -> Result<(), Halt> {
        if self.method == Method::Gmres {
            return self.gmres_cycle(space, most);
        }
        // Jacobi's method may need few steps, and is checked after each until it turns out not to.
        let steps =
            if self.method == Method::Power { STEPS } else { (self.steps / 25).clamp(1, STEPS) };
        for _ in 0..steps.min(most) {
            space.set_tolerance(self.schedule.for_iterate(self.mass));
            let next = if self.method == Method::Power {
                space.combine(
                    &[(1.0, &self.x)],
                    Some((-POWER_STEP / space.largest_rate(), &self.x)),
                )?
            } else {
                let residual = space.combine(&[], Some((-1.0, &self.x)))?;
                let next =
                    space.relax(&self.x, self.settings.omega.unwrap_or(JACOBI_OMEGA), &residual)?;
                space.recycle(residual);
                space.confine(next)?
            };
            self.replace(space, next)?;
            self.steps += 1;
        }
        Ok(())
    }

    fn gmres_cycle(&mut self, space: &mut HtdSpace, most: usize) -> Result<(), Halt> {
        let length = self.settings.restart.unwrap_or(RESTART).min(most);
        let accuracy =
            self.schedule.for_directions(self.residual / space.largest_rate(), self.mass);
        // Truncated directions cannot bring the residual down by more than their accuracy.
        let mut goal = 3.0 * accuracy * self.residual;
        if self.settings.stop == Stop::Residual2 {
            goal = goal.max((self.mass.abs() * (0.9 * self.settings.tolerance.relative)).value());
        }
        space.set_relative_tolerance(accuracy);
        let residual = space.combine(&[], Some((-1.0, &self.x)))?;
        let mut cycle = Gmres::new(space, residual);
        while cycle.step(space)? && cycle.steps() < length && cycle.residual() > goal {
            // Later directions carry less weight, so they need less accuracy.
            space.set_relative_tolerance((accuracy * self.residual / cycle.residual()).min(0.03));
        }
        let steps = cycle.steps().max(1);
        self.schedule.follow(cycle.residual().max(goal), space.largest_rate(), self.mass);
        space.set_tolerance(self.schedule.for_iterate(self.mass));
        let next = space.combine(&[vec![(1.0, &self.x)], cycle.correction()].concat(), None)?;
        cycle.basis.into_iter().for_each(|vector| space.recycle(vector));
        let next = space.confine(next)?;
        let before = self.residual;
        self.replace(space, next)?;
        self.steps += steps;
        self.clean(space, before)
    }

    /// Truncated directions leave errors of high rank in the iterate. Cuts it as far as its
    /// residual allows, which mostly removes those errors.
    fn clean(&mut self, space: &mut HtdSpace, before: f64) -> Result<(), Halt> {
        if !self.schedule.is_adaptive() {
            return Ok(());
        }
        let residual = space.residual_norm(&self.x, 0.01 * before)?;
        let allowed = (before / residual).powf(0.1).max(1.0) * residual;
        for factor in [64.0, 16.0, 4.0, 1.0, 0.25] {
            space.set_tolerance((factor * residual / space.largest_rate()).min(0.01));
            let cut = space.combine(&[(1.0, &self.x)], None)?;
            let cut = space.confine(cut)?;
            let error = space.last_error().value();
            if space.residual_norm(&cut, residual)? <= allowed {
                self.replace(space, cut)?;
                self.noise = error;
                break;
            }
            space.recycle(cut);
        }
        Ok(())
    }

    /// Moves on to the next iterate, unless truncation has left nothing of the distribution.
    fn replace(&mut self, space: &mut HtdSpace, next: BlockVector) -> Result<(), Halt> {
        let mass = next.sum();
        if mass.is_zero() || !mass.is_finite() {
            return Err(Halt::Stalled);
        }
        space.recycle(std::mem::replace(&mut self.x, next));
        self.normalize(space);
        Ok(())
    }

    fn normalize(&mut self, space: &HtdSpace) {
        let norm = self.x.norm();
        self.x.scale(Scaled::ONE / norm);
        self.mass = self.x.sum();
        self.noise = (space.last_error() / norm).value();
    }

    /// Computes the residual, and lets the truncation follow it.
    pub fn check(&mut self, space: &mut HtdSpace) -> Result<(), Halt> {
        self.residual =
            space.residual_norm(&self.x, self.residual.min(space.largest_rate()) / 2.0)?;
        self.checks += 1;
        if self.residual < 0.99 * self.best.0 {
            self.best = (self.residual, self.checks);
        } else if (self.checks - self.best.1).is_multiple_of(self.patience() / 4) {
            self.schedule.tighten();
        }
        self.schedule.follow(self.residual, space.largest_rate(), self.mass);
        Ok(())
    }

    fn patience(&self) -> usize {
        if self.method == Method::Gmres { 12 } else { 40 }
    }

    /// Whether more steps are of no use. A residual may also rest while probability is on its way
    /// through a long queue, so Power and Jacobi go on unless truncation undoes their steps.
    pub fn has_stagnated(&self, space: &HtdSpace) -> bool {
        let is_noise = self.noise + 1e-14 >= 0.1 * self.residual / space.largest_rate();
        let rests = self.checks - self.best.1 >= self.patience().max(self.checks / 4);
        rests && (is_noise || self.method == Method::Gmres)
    }
}
