//! Gauss-Seidel, and SOR with the dynamic tuning of Suñé, Domingo and Carrasco (2000).
//!
//! The tuning runs each trial relaxation until the ratio of successive steps settles, which gives
//! its convergence factor, and scans away from 1 in ever finer steps while that factor falls.

use super::round::Round;
use crate::Halt;
use crate::engines::full::matrix::Order;
use crate::engines::full::vector::fused;

/// The relative change in `1 / |log(factor)|` below which, three times running, it has settled.
const SETTLED: f64 = 0.01;
/// The steps that a trial gets at least.
const TRIAL_STEPS: usize = 60;
/// The first step of a scan, the divisor after a failed trial, and the finest step.
const SCAN: (f64, f64, f64) = (0.2, 2.0, 0.01);
/// The divergence test: the steps in a window, and the growth between windows that fails it.
const DIVERGENCE: (usize, f64) = (10, 1.5);
/// The relaxation that ends a periodic Gauss-Seidel iteration.
const DAMPED: f64 = 0.9;

/// What the steps at one relaxation have shown.
#[derive(Default)]
struct Trial {
    steps: usize,
    change: f64,
    factor: f64,
    settled: usize,
    /// The sums of the changes in the last window, and in this one.
    windows: (f64, f64),
}

impl Trial {
    fn record(&mut self, change: f64) {
        let factor = change / std::mem::replace(&mut self.change, change);
        let previous = std::mem::replace(&mut self.factor, factor);
        let steady = factor < 1.0 && (previous.ln() / factor.ln() - 1.0).abs() <= SETTLED;
        self.settled = if steady { self.settled + 1 } else { 0 };
        if self.steps.is_multiple_of(DIVERGENCE.0) {
            self.windows = (self.windows.1, 0.0);
        }
        self.windows.1 += change;
        self.steps += 1;
    }

    fn diverges(&self) -> bool {
        let grows = self.steps > DIVERGENCE.0 && self.windows.1 > DIVERGENCE.1 * self.windows.0;
        grows || !self.change.is_finite()
    }
}

/// The search for the best relaxation.
struct Scan {
    /// The best relaxation, and its convergence factor.
    best: Option<(f64, f64)>,
    step: f64,
    patience: usize,
}

pub(super) struct Sor {
    omega: f64,
    trial: Trial,
    scan: Option<Scan>,
    /// Whether the relaxation may be changed to rescue the iteration.
    free: bool,
}

impl Sor {
    pub(super) fn gauss_seidel() -> Self {
        Self { omega: 1.0, trial: Trial::default(), scan: None, free: true }
    }

    /// SOR with this relaxation, or with a tuned one.
    pub(super) fn new(omega: Option<f64>) -> Self {
        let scan = Scan { best: None, step: SCAN.0, patience: TRIAL_STEPS };
        match omega {
            Some(omega) => Self { omega, free: false, ..Self::gauss_seidel() },
            None => Self { scan: Some(scan), ..Self::gauss_seidel() },
        }
    }

    pub(super) fn run(&mut self, x: &mut Vec<f64>, round: &mut Round) -> Result<(), Halt> {
        let [mut next] = round.vectors()?;
        while round.step() {
            round.operator.system.relax(Order::Ascending, self.omega, round.b, x, &mut next);
            let [square] = fused([], [x, &next], |_, [], [x, next]| {
                [x.iter().zip(next).map(|(x, next)| (x - next) * (x - next)).sum()]
            });
            std::mem::swap(x, &mut next);
            self.trial.record(square.sqrt());
            if let Some(omega) = self.next_omega(round.operator.system.singular) {
                (self.omega, self.trial) = (omega, Trial::default());
            }
        }
        Ok(())
    }

    /// The relaxation to change to, if it is time for one.
    fn next_omega(&mut self, singular: bool) -> Option<f64> {
        let trial = &self.trial;
        let window_ends = trial.steps > DIVERGENCE.0 && trial.steps.is_multiple_of(DIVERGENCE.0);
        let stuck = window_ends && trial.windows.1 >= (1.0 - 1e-6) * trial.windows.0;
        if self.free && singular && self.omega == 1.0 && stuck && trial.steps > TRIAL_STEPS {
            self.scan = None;
            return Some(DAMPED);
        }
        let Some(scan) = &mut self.scan else {
            let fails = trial.diverges() || stuck && trial.steps > TRIAL_STEPS;
            return (self.free && self.omega > 1.0 && fails).then_some(0.8 * self.omega + 0.19);
        };
        let settled = trial.settled >= 3;
        let failed = self.omega > 1.0 && trial.diverges() || trial.steps >= scan.patience;
        match scan.best {
            None if settled => {
                scan.patience = scan.patience.max(trial.steps / 2);
                scan.best = Some((self.omega, trial.factor));
            }
            Some((_, factor)) if settled && trial.factor < factor => {
                scan.best = Some((self.omega, trial.factor));
            }
            Some(_) if settled || failed => scan.step /= SCAN.1,
            _ => return None,
        }
        let best = scan.best?.0;
        while best + scan.step > 1.99 {
            scan.step /= SCAN.1;
        }
        if scan.step.abs() < SCAN.2 && scan.step > 0.0 && best == 1.0 && singular {
            scan.step = -SCAN.0 / SCAN.1;
        }
        if scan.step.abs() < SCAN.2 || best + scan.step < SCAN.0 {
            self.scan = None;
            return Some(best);
        }
        Some(best + scan.step)
    }
}
