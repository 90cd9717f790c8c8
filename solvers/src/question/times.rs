//! What a transient method is asked, and what it answers.
//!
//! Methods follow *series* over time: each measure, and after it its derivative by each parameter.

use crate::{
    Estimate, Generator, Method, Monitor, Parameter, Settings, Solution, Source, StateFunction,
    Status, Vectors,
};

pub(crate) const PRECISION: &str = "the tolerance is below the accuracy that double precision \
    can attain at these times; loosen --tol or --abs-tol";

/// What has to meet the tolerance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Wanted {
    Both,
    Values,
    Integrals,
    /// The distribution at the last time, with at most this error in the 1-norm.
    Distribution(f64),
}

#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    /// It may lose mass.
    pub(crate) generator: &'a Generator,
    pub(crate) source: Source<'a>,
    pub(crate) measures: &'a [StateFunction],
    pub(crate) parameters: &'a [Parameter],
    /// For a method, they are above 0 and increase.
    pub(crate) times: &'a [f64],
    pub(crate) wanted: Wanted,
    /// In a projection, a bound on each measure. One more measure follows them: the rate at which
    /// mass escapes, whose integral is wanted roughly.
    pub(crate) escape: Option<&'a [f64]>,
    pub(crate) settings: &'a Settings,
    pub(crate) monitor: &'a Monitor,
}

/// The answer of a method. The estimates of its solution are not used.
#[derive(Clone, Debug)]
pub(crate) struct Curves {
    pub(crate) solution: Solution,
    /// By series and time.
    pub(crate) values: Vec<Vec<Estimate>>,
    /// By series and time. Those of derivatives are not used.
    pub(crate) integrals: Vec<Vec<Estimate>>,
    /// The 1-norm of the error in the solution's distribution, where that is wanted.
    pub(crate) distribution_error: f64,
    /// Its error besides, as a share of each entry.
    pub(crate) distribution_share: f64,
}

impl<'a> Question<'a> {
    /// Asks for values and integrals, without derivatives.
    pub(crate) fn new(
        generator: &'a Generator,
        source: Source<'a>,
        measures: &'a [StateFunction],
        times: &'a [f64],
        settings: &'a Settings,
        monitor: &'a Monitor,
    ) -> Self {
        let (parameters, wanted, escape) = (&[], Wanted::Both, None);
        Self { generator, source, measures, parameters, times, wanted, escape, settings, monitor }
    }

    /// The series per measure.
    pub(crate) fn slots(&self) -> usize {
        1 + self.parameters.len()
    }

    pub(crate) fn series(&self) -> usize {
        self.measures.len() * self.slots()
    }

    pub(crate) fn horizon(&self) -> f64 {
        self.times.last().copied().unwrap_or(0.0)
    }

    /// The error to aim at in the value of a series, and in its integral, at the time of this
    /// number. It is infinite in what is not wanted.
    pub(crate) fn allowed(&self, curves: &Curves, series: usize, time: usize) -> [f64; 2] {
        if let Some(bounds) = self.escape.filter(|bounds| bounds.len() == series) {
            let bearable = self.bearable(curves, bounds, time);
            return [
                f64::INFINITY,
                0.3 * curves.integrals[series][time].value.abs() + 0.5 * bearable,
            ];
        }
        let (tolerance, slot) = (self.settings.tolerance, series % self.slots());
        let value = |series: usize| curves.values[series][time].value;
        let integral = tolerance.allowed(curves.integrals[series][time].value);
        match self.wanted {
            _ if slot > 0 => {
                let parameter = &self.parameters[slot - 1];
                [parameter.aim(tolerance, value(series - slot), value(series)), f64::INFINITY]
            }
            Wanted::Both => [tolerance.allowed(value(series)), integral],
            Wanted::Values => [tolerance.allowed(value(series)), f64::INFINITY],
            Wanted::Integrals => [f64::INFINITY, integral],
            Wanted::Distribution(_) => [f64::INFINITY; 2],
        }
    }

    /// The error in the 1-norm of the distribution that measures with these bounds can bear.
    pub(crate) fn bearable(&self, curves: &Curves, bounds: &[f64], time: usize) -> f64 {
        let bearable = |(measure, bound): (usize, &f64)| {
            let [value, integral] = self.allowed(curves, measure * self.slots(), time);
            value.min(integral / self.times[time]) / bound
        };
        bounds.iter().enumerate().map(bearable).fold(f64::INFINITY, f64::min)
    }

    /// How many times more mass escapes from a projection than its measures can bear.
    pub(crate) fn escaped(&self, curves: &Curves) -> f64 {
        let Some(bounds) = self.escape else { return 0.0 };
        let at =
            |(time, mass): (usize, &Estimate)| mass.value / self.bearable(curves, bounds, time);
        curves.integrals[bounds.len()].iter().enumerate().map(at).fold(0.0, f64::max)
    }

    /// How many times too large the errors at one time are.
    pub(crate) fn gap_at(&self, curves: &Curves, time: usize) -> f64 {
        let mut gap: f64 = 0.0;
        for series in 0..self.series() {
            let errors = [&curves.values, &curves.integrals].map(|all| all[series][time].error);
            for (error, allowed) in errors.into_iter().zip(self.allowed(curves, series, time)) {
                gap = gap.max(ratio(error, allowed));
            }
        }
        match self.wanted {
            Wanted::Distribution(allowed) if time + 1 == self.times.len() => {
                gap.max(ratio(curves.distribution_error, allowed))
            }
            _ => gap,
        }
    }

    /// How many times too large the errors are; at most 1 meets the tolerance.
    pub(crate) fn gap(&self, curves: &Curves) -> f64 {
        (0..self.times.len()).map(|time| self.gap_at(curves, time)).fold(0.0, f64::max)
    }
}

/// An error in tolerances; infinite if either is not a number.
pub(crate) fn ratio(error: f64, allowed: f64) -> f64 {
    match error / allowed {
        _ if error == 0.0 || allowed == f64::INFINITY => 0.0,
        ratio if ratio.is_nan() => f64::INFINITY,
        ratio => ratio,
    }
}

impl Curves {
    /// The answer of a run that knows nothing yet.
    pub(crate) fn unknown(
        question: &Question,
        status: Status,
        method: Method,
        vectors: Vectors,
    ) -> Self {
        let unknown = Estimate::new(f64::NAN, f64::INFINITY);
        let values = vec![vec![unknown; question.times.len()]; question.series()];
        Self {
            solution: Solution::unknown(status, method, vectors, 0),
            integrals: values.clone(),
            values,
            distribution_error: f64::INFINITY,
            distribution_share: 0.0,
        }
    }

    pub(crate) fn estimates_mut(&mut self) -> impl Iterator<Item = &mut Estimate> {
        self.values.iter_mut().chain(&mut self.integrals).flatten()
    }

    /// Adds to each error a multiple of the distance from an independent answer.
    pub(crate) fn compare(&mut self, other: &Self, factor: f64) {
        let others = other.values.iter().chain(&other.integrals).flatten();
        for (own, other) in self.estimates_mut().zip(others) {
            let distance = (own.value - other.value).abs();
            own.error += if distance.is_nan() { f64::INFINITY } else { factor * distance };
        }
    }

    /// Marks the run as one that cannot meet its tolerance.
    pub(crate) fn stagnate(&mut self, reason: &str) {
        (self.solution.status, self.solution.reason) = (Status::Stagnated, Some(reason.into()));
    }
}
