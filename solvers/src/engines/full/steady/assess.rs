//! The values of the measures at an iterate, and their errors.

use crate::chain::Table;
use crate::engines::full::run::Run;
use crate::engines::full::system::System;
use crate::engines::full::vector;
use crate::settings::Saver;
use crate::{Distribution, Estimate, Halt, Settings, StateFunction, Tolerance};

/// The margin on an estimated error.
const SAFETY: f64 = 3.0;
/// The relative defect that rounding causes at least, and that below which none can be told from
/// rounding.
const ROUNDING: (f64, f64) = (2.0 * f64::EPSILON, 32.0 * f64::EPSILON);

/// What turns a defect into an error.
pub(super) enum Certificate {
    /// Nothing yet. The goal is a small relative defect.
    None { goal: f64 },
    /// The number of steps over which defects add up.
    Mixing(f64),
    /// The values by elimination.
    Reference(Vec<Estimate>),
}

/// Judges iterates, and keeps its findings on the latest.
pub(super) struct Assessor<'a> {
    system: &'a System,
    pub(super) tables: Vec<Table>,
    tolerance: Tolerance,
    saver: Saver<'a>,
    pub(super) certificate: Certificate,
    pub(super) estimates: Vec<Estimate>,
    /// The estimated 1-norm of the error of the whole distribution.
    pub(super) total_error: f64,
    /// The 1-norm and the 2-norm of the residual.
    pub(super) residuals: (f64, f64),
}

impl<'a> Assessor<'a> {
    pub(super) fn new(
        system: &'a System,
        measures: &[StateFunction],
        settings: &'a Settings,
    ) -> Self {
        let tolerance = settings.tolerance;
        Self {
            system,
            tables: measures.iter().map(|measure| Table::new(&system.layout, measure)).collect(),
            tolerance,
            saver: Saver::new(settings),
            certificate: Certificate::None { goal: (3e-4 * tolerance.relative).clamp(1e-12, 1e-6) },
            estimates: vec![Estimate::new(f64::NAN, f64::INFINITY); measures.len()],
            total_error: f64::INFINITY,
            residuals: (f64::INFINITY, f64::INFINITY),
        }
    }

    /// Whether every measure meets the tolerance.
    pub(super) fn is_content(&self) -> bool {
        let meets = |estimate: &Estimate| estimate.error <= self.tolerance.allowed(estimate.value);
        self.total_error <= self.total_allowed() && self.estimates.iter().all(meets)
    }

    /// The distribution as a whole matters by itself only when there is no measure.
    fn total_allowed(&self) -> f64 {
        if self.tables.is_empty() { self.tolerance.allowed(1.0) } else { 1e-2 }
    }

    /// Normalizes the iterate, and returns its residual after noting the norms.
    pub(super) fn residual(&mut self, x: &mut [f64]) -> Vec<f64> {
        if !vector::normalize(x) {
            x.fill(1.0 / x.len() as f64);
        }
        let states = self.system.layout.states();
        self.saver.save_if_due(|| {
            Some(Distribution::Full { states: states.clone(), values: x.to_vec() })
        });
        let mut residual = self.system.zeros();
        self.system.residual(None, x, &mut residual);
        self.residuals = (vector::norm_1(&residual), vector::norm(&residual));
        residual
    }

    /// How many times too large the errors are, or the defect while there is no certificate.
    ///
    /// The defect is the change that a symmetric Gauss-Seidel step would make if no two entries of
    /// the residual cancelled.
    pub(super) fn judge(&mut self, x: &mut [f64], run: &mut Run) -> Result<f64, Halt> {
        run.borrow(2 * x.len())?;
        let mut defect = self.residual(x);
        vector::map(&mut defect, f64::abs);
        self.system.spread(&mut defect, &mut self.system.zeros());
        let imbalance = self.residuals.0 / vector::dot(x, &self.system.diagonal);
        let total = vector::sum(&defect).max(imbalance);
        if let Certificate::None { goal } = self.certificate {
            run.error = total;
            return Ok(total / goal);
        }
        Ok(self.weigh(x, &defect, total, run))
    }

    /// Sets the estimates from a defect in each state, and from the relative defect overall, which
    /// in time reaches every state.
    pub(super) fn weigh(&mut self, x: &[f64], defect: &[f64], total: f64, run: &mut Run) -> f64 {
        let (x, defect) = (self.system.layout.fold(x), self.system.layout.fold(defect));
        let factor = match self.certificate {
            Certificate::Mixing(steps) => SAFETY * steps,
            _ => f64::INFINITY,
        };
        let reference = match &self.certificate {
            Certificate::Reference(exact) => Some(exact),
            _ => None,
        };
        // Iterating cannot lower an error once its defect is down to rounding.
        let gap_of = |error: f64, allowed: f64, defect: f64, size: f64| {
            if error == 0.0 { 0.0 } else { (error / allowed).min(defect / (ROUNDING.1 * size)) }
        };
        self.total_error = if reference.is_some() { total } else { factor * (total + ROUNDING.0) };
        let mut gap = gap_of(self.total_error, self.total_allowed(), total, 1.0);
        run.error = 0.0;
        for (number, table) in self.tables.iter().enumerate() {
            let (value, mut size) = (table.sum(&x, |f| f), table.sum(&x, f64::abs));
            if size == 0.0 {
                size = table.bound();
            }
            let own = table.sum(&defect, f64::abs) + total * size;
            let error = match reference {
                Some(exact) => SAFETY * (value - exact[number].value).abs() + exact[number].error,
                None if size == 0.0 => 0.0,
                None => factor * (own + ROUNDING.0 * size),
            };
            self.estimates[number] = Estimate::new(value, error);
            gap = gap.max(gap_of(error, self.tolerance.allowed(value), own, size));
            run.error = run.error.max(error / (value.abs() + self.tolerance.absolute));
        }
        gap
    }

    /// The values at a distribution whose entries all have this relative error.
    pub(super) fn values(&self, x: &[f64], error: f64) -> Vec<Estimate> {
        let x = self.system.layout.fold(x);
        let estimate = |table: &Table| {
            let error = if error.is_finite() { error * table.sum(&x, f64::abs) } else { error };
            Estimate::new(table.sum(&x, |f| f), error)
        };
        self.tables.iter().map(estimate).collect()
    }
}
