//! The step at the centre: the residual, the local solve and what follows it.

use tuckov_htd::blocks::Core;
use tuckov_htd::dense::{axpy, dot, norm, scale};

use super::coarse::Coarse;
use super::local::{LocalSystem, normalized};
use super::precondition::BlockJacobi;
use super::projection::{OPERATOR, RESTART, UNIT, projected_residual};
use super::state::Amen;
use super::system::{Kind, LocalEffort, Pass};
use crate::Halt;

/// A coarse chain is slow if it takes this many of the fastest moves' times to mix.
const SLOW: f64 = 1e3;
/// With fewer Krylov vectors than this, GMRES gets nowhere.
const SHORTEST_RESTART: usize = 5;
/// Cores that a local solve holds beside its Krylov vectors.
const LOCAL_CORES: usize = 14;
/// A product's passes over memory cost as much as this much more rank.
const ENTRY_OVERHEAD: usize = 30;
/// The multiplications that take as long as the bookkeeping of one link.
const LINK_FLOPS: usize = 1000;
/// The products that take as long as moving the centre on.
const MOVE_PRODUCTS: usize = 10;
/// The multiplications that take as long as one entry of a projection, which waits for memory.
const PROJECTION_FLOPS: usize = 25;
/// A residual below this share of the rates times the iterate is rounding.
const ROUNDING: f64 = 1e-15;

impl Amen<'_> {
    /// Solves for the centre's core, and returns the unit vector in its bases.
    pub(super) fn solve_centre(
        &mut self,
        mut effort: LocalEffort,
        pass: &mut Pass,
    ) -> Result<Core, Halt> {
        self.monitor.check()?;
        if self.flops > self.most_flops {
            return Err(Halt::Outrun);
        }
        let (layout, node) = (&self.setup.layout, self.centre);
        effort.restart = self.affordable_restart(effort.restart)?;
        let unit = normalized(self.local_source(UNIT));
        let restart = self.restarts.then(|| {
            let mut restart = self.local_source(RESTART);
            scale(1.0 / dot(&unit.values, &restart.values), &mut restart.values);
            restart
        });
        self.normalize(&unit, restart.as_ref())?;
        let before = self.solution.cores[node].clone();
        let mut residual = self.local_residual(&before);
        if self.kind != Kind::Regular {
            let excess = dot(&unit.values, &residual.values);
            let (term, direction) = match (self.kind, &restart) {
                (Kind::Stationary, Some(restart)) => (Some(RESTART), restart),
                (Kind::Stationary, None) => (None, &unit),
                _ => (Some(UNIT), &unit),
            };
            term.into_iter().for_each(|term| self.terms[term].coefficient -= excess);
            axpy(-excess, &direction.values, &mut residual.values);
        }
        (self.work.products, self.work.gmres.projections) = (0, 0);
        let (size, slow) = (norm(&residual.values), self.is_slow(&unit));
        if size > ROUNDING * self.setup.rates.typical * norm(&before.values) {
            let system = LocalSystem {
                around: self.terms[OPERATOR].onto_solution(layout, node),
                patterns: &self.patterns[node],
                kind: self.kind,
                role: self.role,
                unit: &unit,
                restart: restart.as_ref(),
                iterate: &before,
                signed: self.signed,
                slow,
                effort,
                monitor: self.monitor,
            };
            let correction = system.solve(residual, &mut self.work)?;
            if !norm(&correction.values).is_finite() {
                return Err(Halt::Breakdown);
            }
            let share = effort.trust * norm(&before.values) / norm(&correction.values);
            pass.clipped |= share < 1.0;
            axpy(share.min(1.0), &correction.values, &mut self.solution.cores[node].values);
            self.normalize(&unit, None)?;
        }
        if self.kind == Kind::Stationary && slow && !self.restarts {
            self.balance(&unit, size);
        }

        let (core, mut step) = (&self.solution.cores[node], before.values);
        axpy(-1.0, &core.values, &mut step);
        pass.norm = norm(&core.values);
        pass.step = pass.step.max(norm(&step) / pass.norm.max(f64::MIN_POSITIVE));
        pass.residual = pass.residual.max(size);
        pass.squares += size * size;
        let links = self.operator().nodes[node].coefficients.len();
        let product =
            core.values.len() * 8 * (core.widest_sector() + ENTRY_OVERHEAD) + LINK_FLOPS * links;
        let projections = PROJECTION_FLOPS * core.values.len() * self.work.gmres.projections;
        self.flops += (product * (self.work.products + MOVE_PRODUCTS) + projections) as f64;
        Ok(unit)
    }

    fn local_source(&mut self, term: usize) -> Core {
        let (source, node) = (&self.terms[term], self.centre);
        let around = source.onto_solution(&self.setup.layout, node);
        around.apply(1.0, source.own_core(node), &mut self.work.scratch)
    }

    fn local_residual(&mut self, core: &Core) -> Core {
        let (layout, node) = (&self.setup.layout, self.centre);
        projected_residual(&self.terms, node, core, &mut self.work.scratch, |term| {
            term.onto_solution(layout, node)
        })
    }

    /// Gives a stationary distribution the mass one, and a function the mean zero at a restart.
    fn normalize(&mut self, unit: &Core, restart: Option<&Core>) -> Result<(), Halt> {
        let values = &mut self.solution.cores[self.centre].values;
        if let (Kind::Poisson, Some(restart)) = (self.kind, restart) {
            axpy(-dot(values, &restart.values), &unit.values, values);
        } else if self.kind == Kind::Stationary {
            let mass = dot(values, &unit.values);
            if !mass.is_normal() {
                return Err(Halt::Breakdown);
            }
            scale(1.0 / mass, values);
        }
        Ok(())
    }

    /// Whether the centre's coarse chain is far slower than the fastest moves.
    fn is_slow(&mut self, unit: &Core) -> bool {
        *self.slow[self.centre].get_or_insert_with(|| {
            let around = self.terms[OPERATOR].onto_solution(&self.setup.layout, self.centre);
            let coarse = Coarse::new(&around, self.role, unit, None)
                .map(|coarse| coarse.factored(self.kind, self.restarts, unit));
            coarse.is_some_and(|coarse| coarse.longest_time() * self.setup.rates.typical > SLOW)
        })
    }

    /// Sets the masses that only slow rates decide, unless that spoils the residual.
    fn balance(&mut self, unit: &Core, residual_before: f64) {
        let around = self.terms[OPERATOR].onto_solution(&self.setup.layout, self.centre);
        let mut balanced = self.solution.cores[self.centre].clone();
        let Some(coarse) = Coarse::new(&around, self.role, unit, Some(&balanced)) else {
            return;
        };
        coarse.balance(&mut balanced.values);
        let rounding = 10.0 * ROUNDING * self.setup.rates.typical * norm(&balanced.values);
        if norm(&self.local_residual(&balanced).values) <= residual_before + rounding {
            self.solution.cores[self.centre] = balanced;
        }
    }

    /// The most Krylov vectors that the memory limit allows at the centre.
    fn affordable_restart(&mut self, wanted: usize) -> Result<usize, Halt> {
        let (layout, core) = (&self.setup.layout, &self.solution.cores[self.centre]);
        let size = core.values.len();
        // Adding up the tree at each tiny node would make a pass quadratic in its length.
        if size < 1024 && self.peak_doubles > 0 && !self.centre.is_multiple_of(16) {
            return Ok(wanted);
        }
        let around = self.terms[OPERATOR].onto_solution(layout, self.centre);
        let work = around.scratch_doubles(core)
            + BlockJacobi::doubles(around.node, &self.patterns[self.centre], core);
        let fixed = self.reserved + self.doubles() + work + LOCAL_CORES * size;
        let with = |restart: usize| fixed + (restart + 2) * size;
        let fitting = |&restart: &usize| self.monitor.admit(with(restart)).is_ok();
        let restart = (SHORTEST_RESTART..=wanted).rfind(fitting).unwrap_or(SHORTEST_RESTART);
        self.monitor.reserve(with(restart))?;
        let fits = self.monitor.admit(with(restart) + self.work.gmres.doubles()).is_ok();
        self.work.gmres.keep(if fits { restart + 1 } else { 0 });
        self.peak_doubles = self.peak_doubles.max(with(restart));
        Ok(restart)
    }
}
