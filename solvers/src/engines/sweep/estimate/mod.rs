//! The measures' values, and the estimator of their errors.

mod adjoint;
mod measures;
mod quantities;
mod reading;

use crate::engines::sweep::setup::Setup;
use crate::{Estimate, Halt, StateFunction};
use adjoint::Adjoint;
pub(super) use adjoint::Subject;
pub(super) use measures::{Measure, evaluate, spread};
pub(super) use quantities::Quantities;
use reading::Demand;
pub(super) use reading::Urgency;

/// Up to this many measures always get an adjoint each.
const FEW: usize = 3;
/// More do while the adjoints together are expected to take no more multiplications than this.
const ADJOINT_FLOPS: f64 = 4e9;
/// Adjoints are solved once the measures move by at most this many tolerances in a pass.
const NEAR: f64 = 30.0;

/// The values after the last three passes, the latest first.
pub(super) type History = Vec<Vec<f64>>;

/// Follows the measures from pass to pass.
pub(super) struct Estimator<'a> {
    measures: &'a [Measure],
    quantities: Quantities,
    /// Whether a value may differ from the mean under the iterate.
    corrects: bool,
    pub history: History,
    adjoints: Vec<Option<Adjoint>>,
    /// A random combination of the measures without an adjoint, with its coefficients.
    mixture: Option<(Measure, Vec<f64>, Adjoint)>,
    /// Whether each measure gets an adjoint; decided at the first check.
    each: Option<bool>,
    /// Whether rounding alone keeps some measure from its tolerance.
    pub hopeless: bool,
}

impl<'a> Estimator<'a> {
    pub fn new(measures: &'a [Measure], quantities: Quantities, corrects: bool) -> Self {
        let adjoints = measures.iter().map(|_| None).collect();
        let (history, mixture, each) = (Vec::new(), None, None);
        Self { measures, quantities, corrects, history, adjoints, mixture, each, hopeless: false }
    }

    /// Notes the values after a pass.
    pub fn record(&mut self, values: Vec<f64>) {
        self.history.truncate(2);
        self.history.insert(0, values);
    }

    /// The check that is due, if any, when so much work is spare.
    pub fn due(&self, spare: f64) -> Option<Urgency> {
        let (margin, count) =
            (if self.each == Some(false) { 1.0 } else { NEAR }, self.measures.len());
        if (0..count).all(|measure| self.moved(measure, 1) <= margin * self.allowed(measure)) {
            return Some(Urgency::Near);
        }
        // Each check begins its passes anew, so it waits until it can double their work.
        (count <= FEW && self.history.len() > 1 && spare > self.flops()).then_some(Urgency::Early)
    }

    /// Estimates from the movement of the values alone, which can be far too small.
    pub fn tentative(&self) -> Vec<Estimate> {
        (0..self.measures.len())
            .map(|measure| Estimate::new(self.history[0][measure], 2.0 * self.moved(measure, 2)))
            .collect()
    }

    /// A measure's estimate from its adjoint as it is, for a run that must end now.
    pub fn at_once(&mut self, subject: &Subject, measure: usize) -> Option<Estimate> {
        let (demand, value) = (self.demand(measure, Urgency::Last), self.history[0][measure]);
        Some(self.adjoints[measure].as_mut()?.read(subject, demand.change).estimate(value, demand))
    }

    /// The measures, first those that have lately moved most for their tolerance.
    fn by_unrest(&self) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.measures.len()).collect();
        let unrest = |measure: &usize| self.moved(*measure, 2) / self.allowed(*measure);
        order.sort_by(|a, b| unrest(b).total_cmp(&unrest(a)));
        order
    }

    /// Checks the latest values with adjoints. Unless this is the last check, it gives
    /// `None` if a measure fails. `flops` is the work of the solve so far.
    pub fn check(
        &mut self,
        subject: &Subject,
        flops: f64,
        urgency: Urgency,
    ) -> Result<Option<Vec<Estimate>>, Halt> {
        let (count, last) = (self.measures.len(), urgency == Urgency::Last);
        let each =
            *self.each.get_or_insert(count <= FEW || 0.5 * flops * count as f64 <= ADJOINT_FLOPS);
        let mut estimates = self.tentative();
        let mut order = self.by_unrest();
        if !each {
            if !last && self.quantities.excess(&estimates) > 1.0 {
                return Ok(None);
            }
            order.sort_by_key(|&measure| self.adjoints[measure].is_none());
        }
        let (checked, rest) = order.split_at(if each { count } else { FEW - 1 });
        let (mut understated, mut rounding): (f64, f64) = (1.0, 0.0);
        let (mut has_failed, spare) = (false, subject.spare / checked.len() as f64);
        for &measure in checked {
            let urgency = if has_failed { Urgency::Early } else { urgency };
            let demand = self.demand(measure, urgency);
            let subject = Subject { spare, ..self.with_reserve(subject) };
            let adjoint = self.adjoints[measure]
                .get_or_insert_with(|| Adjoint::new(Some(measure), subject.weights));
            let reading = adjoint.estimate(&subject, &self.measures[measure], demand)?;
            let Estimate { value, error: movement, .. } = estimates[measure];
            estimates[measure] = reading.estimate(value, demand);
            self.hopeless |= urgency > Urgency::Early
                && estimates[measure].error.is_finite()
                && reading.rounding > 2.0 * demand.allowed;
            has_failed |= !last && !reading.meets(demand);
            if has_failed && spare <= 0.0 {
                break;
            }
            understated =
                understated.max(2.0 * reading.correction.abs() / (movement + reading.rounding));
            rounding = rounding.max(reading.rounding / demand.allowed);
        }
        if has_failed {
            return Ok(None);
        }
        if !rest.is_empty() {
            let (missed, noise) = self.check_mixture(subject, &estimates, rest, urgency)?;
            for &measure in rest {
                let error = &mut estimates[measure].error;
                *error =
                    *error * understated + (missed + rounding.max(noise)) * self.allowed(measure);
            }
        }
        Ok((last || self.quantities.excess(&estimates) <= 1.0).then_some(estimates))
    }

    /// Improves the adjoints of a few measures with the work that is spare. What ends that early
    /// will end the passes too, or else the next check.
    pub fn prepare(&mut self, subject: &Subject) {
        if self.measures.len() <= FEW && self.history.len() > 1 {
            self.check(subject, 0.0, Urgency::Early).ok();
        }
    }

    /// The doubles of the adjoints, and the most that one of their solves counted.
    pub fn doubles(&self) -> (usize, usize) {
        let peak = self.all_adjoints().map(|adjoint| adjoint.peak_doubles).max().unwrap_or(0);
        (self.all_adjoints().map(Adjoint::doubles).sum(), peak)
    }

    /// The work of the adjoints.
    pub fn flops(&self) -> f64 {
        self.all_adjoints().map(|adjoint| adjoint.flops).sum()
    }

    fn all_adjoints(&self) -> impl Iterator<Item = &Adjoint> {
        self.adjoints.iter().flatten().chain(self.mixture.iter().map(|mixture| &mixture.2))
    }

    /// Solves one adjoint for all the measures without their own, each scaled by its tolerance
    /// and a random factor. Returns, in tolerances, the error that their movement does not
    /// explain, and the rounding.
    fn check_mixture(
        &mut self,
        subject: &Subject,
        estimates: &[Estimate],
        members: &[usize],
        urgency: Urgency,
    ) -> Result<(f64, f64), Halt> {
        if self.mixture.is_none() {
            self.mixture = Some(self.mix(subject, members));
        }
        let subject = self.with_reserve(subject);
        let (measure, coefficients, adjoint) = self.mixture.as_mut().expect("made above");
        let squares = members.iter().map(|&m| (coefficients[m] * estimates[m].error).powi(2));
        let expected = squares.sum::<f64>().sqrt();
        let (allowed, change) = (expected.max(0.5), expected.min(f64::MAX));
        let demand = Demand { allowed, change, urgency, corrects: false };
        let reading = adjoint.estimate(&subject, measure, demand)?;
        let unexplained = reading.estimate(0.0, demand).error - reading.rounding - expected;
        Ok((unexplained.max(0.0), reading.rounding / (members.len() as f64).sqrt()))
    }

    fn mix(&self, subject: &Subject, members: &[usize]) -> (Measure, Vec<f64>, Adjoint) {
        let (Setup { layout, .. }, mut random) = (subject.setup, fastrand::Rng::with_seed(1));
        let mut coefficients = vec![0.0; self.measures.len()];
        for &measure in members.iter().filter(|&&measure| self.allowed(measure) > 0.0) {
            coefficients[measure] = (1.0 + random.f64()) * if random.bool() { 1.0 } else { -1.0 }
                / self.allowed(measure);
        }
        let term = |&m: &usize| self.measures[m].function.clone().scaled(coefficients[m]);
        let sum = StateFunction::sum(&layout.sizes, &members.iter().map(term).collect::<Vec<_>>());
        (Measure::new(sum), coefficients, Adjoint::new(None, subject.weights))
    }

    fn with_reserve<'s>(&self, subject: &Subject<'s>) -> Subject<'s> {
        let (reserved, budget) =
            (subject.reserved + self.doubles().0, subject.budget - self.flops());
        Subject { reserved, budget, ..*subject }
    }

    fn allowed(&self, measure: usize) -> f64 {
        self.quantities.allowed(&self.history[0], measure)
    }

    fn demand(&self, measure: usize, urgency: Urgency) -> Demand {
        let change = if self.history.len() > 1 { self.moved(measure, 1) } else { 0.0 };
        Demand { allowed: self.allowed(measure), change, urgency, corrects: self.corrects }
    }

    /// The largest distance of a measure from its values up to so many passes ago.
    fn moved(&self, measure: usize, passes: usize) -> f64 {
        let distance = |old: &Vec<f64>| (old[measure] - self.history[0][measure]).abs();
        let earlier = self.history.get(1..=passes);
        earlier.map_or(f64::INFINITY, |earlier| earlier.iter().map(distance).fold(0.0, f64::max))
    }
}
