//! How the truncation tolerance follows the residual.
//!
//! S1 and S2 are from Buchholz, Dayar, Kriege and Orhan, "On compact solution vectors in
//! Kronecker-based Markovian analysis", 2017.

use tuckov_htd::Scaled;

use crate::TruncationRule;

/// The adaptive error, as a share of the step that the residual stands for.
const STEP_SHARE: f64 = 0.02;
/// The adaptive tolerance at its loosest.
const LOOSEST: f64 = 1e-4;
/// The relative tolerance of the first Krylov vector at its loosest.
const DIRECTIONS: f64 = 1e-3;
/// Below this share of the norm, ranks would be spent on rounding errors.
const TIGHTEST: f64 = 4e-15;

/// A tolerance that never grows: absolute for a distribution under S1 and S2, else relative.
#[derive(Clone, Debug)]
pub(super) struct Schedule {
    rule: TruncationRule,
    /// What multiplies the root of the residual under S1 and S2.
    factor: f64,
    tolerance: f64,
}

impl Schedule {
    pub fn new(rule: TruncationRule, stopping_tolerance: f64, modes: usize) -> Self {
        let edges = ((2 * modes).saturating_sub(3).max(1) as f64).sqrt();
        let (tolerance, factor) = match rule {
            TruncationRule::S1 => (stopping_tolerance / edges, stopping_tolerance / edges),
            TruncationRule::S2 => (100.0 * stopping_tolerance / edges, 1e-4 / edges),
            TruncationRule::Adaptive => (LOOSEST, STEP_SHARE),
        };
        Self { rule, factor, tolerance }
    }

    pub fn is_adaptive(&self) -> bool {
        self.rule == TruncationRule::Adaptive
    }

    /// Follows an iterate of norm one, whose entries sum to `mass`.
    pub fn follow(&mut self, residual: f64, largest_rate: f64, mass: Scaled) {
        let wanted = if self.is_adaptive() {
            self.factor * residual / largest_rate
        } else {
            ((Scaled::from(residual) / mass).abs().sqrt().value() * self.factor).max(1e-16)
        };
        self.tolerance = self.tolerance.min(wanted);
    }

    /// Answers a residual that has stopped falling.
    pub fn tighten(&mut self) {
        if self.is_adaptive() {
            self.factor = (self.factor / 2.0).max(STEP_SHARE / 100.0);
        }
    }

    /// The error allowed in an iterate of norm one.
    pub fn for_iterate(&self, mass: Scaled) -> f64 {
        let scale = if self.is_adaptive() { Scaled::ONE } else { mass.abs() };
        (scale * self.tolerance).value().max(TIGHTEST)
    }

    /// The relative error allowed in the first Krylov vector of a cycle, whose correction to the
    /// iterate has about the norm `step`.
    pub fn for_directions(&self, step: f64, mass: Scaled) -> f64 {
        if self.is_adaptive() {
            DIRECTIONS * self.factor / STEP_SHARE
        } else {
            (self.for_iterate(mass) / step).min(DIRECTIONS)
        }
    }
}
