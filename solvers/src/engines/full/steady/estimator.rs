//! The values of the measures at an iterate, and their errors.

use crate::chain::Table;
use crate::engines::full::defect::{Defect, SAFETY, sums};
use crate::engines::full::{run::Run, system::System, vector};
use crate::settings::Saver;
use crate::{Distribution, Estimate, Settings, StateFunction, Tolerance};

/// The defect to reach before the mixing time is known, as a share of the relative tolerance. It
/// is enough for a mixing time of some hundred jumps.
pub(crate) const FIRST_GOAL: f64 = 3e-4;
/// That defect stays above rounding, and is small enough for the adjoint solve, which needs a mean.
pub(crate) const FIRST_GOALS: (f64, f64) = (1e-12, 1e-6);
/// The error allowed in the distribution as a whole, beside the tolerance of the measures.
pub(crate) const ROUGHLY_RIGHT: f64 = 1e-2;

/// What turns a defect into an error.
pub(super) enum Scale {
    Unknown,
    /// The number of steps over which defects add up.
    Mixing(f64),
    /// The distribution by elimination, and the relative error of its entries.
    Reference(Vec<f64>, f64),
}

/// Estimates the errors of iterates, and keeps its findings on the latest.
pub(super) struct Estimator<'a> {
    pub(super) tables: Vec<Table>,
    tolerance: Tolerance,
    saver: Saver<'a>,
    pub(super) scale: Scale,
    pub(super) estimates: Vec<Estimate>,
    /// The estimated 1-norm of the error of the whole distribution.
    pub(super) total_error: f64,
    /// The 1-norm and the 2-norm of the residual.
    pub(super) residuals: (f64, f64),
}

impl<'a> Estimator<'a> {
    pub(super) fn new(system: &System, measures: &[StateFunction], settings: &'a Settings) -> Self {
        Self {
            tables: measures.iter().map(|measure| Table::new(&system.layout, measure)).collect(),
            tolerance: settings.tolerance,
            saver: Saver::new(settings),
            scale: Scale::Unknown,
            estimates: vec![Estimate::UNKNOWN; measures.len()],
            total_error: f64::INFINITY,
            residuals: (f64::INFINITY, f64::INFINITY),
        }
    }

    /// Whether every measure meets the tolerance.
    pub(super) fn is_met(&self) -> bool {
        self.total_error <= self.total_allowed()
            && self.estimates.iter().all(|estimate| self.tolerance.is_met(estimate))
    }

    /// The distribution as a whole matters by itself only when there is no measure.
    fn total_allowed(&self) -> f64 {
        if self.tables.is_empty() { self.tolerance.allowed(1.0) } else { ROUGHLY_RIGHT }
    }

    /// Normalizes the iterate, and returns its residual after noting the norms.
    pub(super) fn residual(&mut self, system: &System, x: &mut [f64]) -> Vec<f64> {
        if !vector::normalize(x) {
            x.fill(1.0 / x.len() as f64);
        }
        let states = system.layout.states();
        self.saver.save_if_due(|| {
            Some(Distribution::Full { states: states.clone(), values: x.to_vec() })
        });
        let residual = system.residual_of(None, x);
        self.residuals = (vector::norm_1(&residual), vector::norm(&residual));
        residual
    }

    /// How many times too large the errors are, or the defect while their scale is unknown.
    pub(super) fn gap(&mut self, system: &System, x: &mut [f64], run: &mut Run) -> f64 {
        let mut defect = self.residual(system, x);
        vector::map(&mut defect, f64::abs);
        system.spread(&mut defect);
        let total = vector::sum(&defect).max(self.residuals.0 / vector::dot(x, &system.diagonal));
        run.error = total;
        let steps = match self.scale {
            Scale::Unknown => {
                let goal = FIRST_GOAL * self.tolerance.relative;
                return total / goal.clamp(FIRST_GOALS.0, FIRST_GOALS.1);
            }
            Scale::Mixing(steps) => steps,
            Scale::Reference(..) => 0.0,
        };
        self.weigh(system, x, &defect, Defect { steps, total, gap: 0.0 }, run)
    }

    /// Sets the estimates from a defect in each state, and gives the gap.
    pub(super) fn weigh(
        &mut self,
        system: &System,
        x: &[f64],
        by_state: &[f64],
        mut defect: Defect,
        run: &mut Run,
    ) -> f64 {
        let (mut references, allowed) = (Vec::new(), self.total_allowed());
        self.total_error = if let Scale::Reference(exact, error) = &self.scale {
            references = sums(&system.layout, &self.tables, exact, *error);
            let distance: f64 = x.iter().zip(exact).map(|(x, exact)| (x - exact).abs()).sum();
            defect.count(distance + error, 1.0, 0.0, allowed)
        } else {
            defect.error(1.0, 0.0, allowed)
        };
        let (x, by_state) = (system.layout.fold(x), system.layout.fold(by_state));
        run.error = 0.0;
        for (number, table) in self.tables.iter().enumerate() {
            let (value, size) = (table.sum(&x, |f| f), table.sum(&x, f64::abs));
            let size = if size == 0.0 { table.bound() } else { size };
            let (own, allowed) = (table.sum(&by_state, f64::abs), self.tolerance.allowed(value));
            let error = if let Some(exact) = references.get(number) {
                defect.count(SAFETY * (value - exact.value).abs() + exact.error, size, own, allowed)
            } else {
                defect.error(size, own, allowed)
            };
            self.estimates[number] = Estimate::new(value, error);
            run.error = run.error.max(error / (value.abs() + self.tolerance.absolute));
        }
        defect.gap
    }

    /// Takes the values at a distribution whose entries all have this relative error.
    pub(super) fn take(&mut self, system: &System, x: &[f64], error: f64) {
        (self.estimates, self.total_error) = (sums(&system.layout, &self.tables, x, error), error);
    }
}
