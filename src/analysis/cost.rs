//! What the bounds of a cut model add to the error of each value.

use rustc_hash::FxHashMap;
use tuckov_solvers::{ErrorKind, Estimate, Tolerance, upper_bound};

use super::chain::Chain;
use super::gauge::Gauge;
use crate::bounds::{Outlook, Tail, Way, Window};
use crate::network::{Network, Var};
use crate::report::Measure;
use crate::{Error, Report};

/// The factor on the estimated effect of a tail.
const SAFETY: f64 = 2.0;
/// A new bound aims at this share of what it may cost, since the slope of its tail is rough.
const AIM: f64 = 0.2;
/// A value that grows by more than this factor in a round has not settled.
const LEAP: f64 = 10.0;
/// The factor on all widths while a value drifts.
const STRIDE: f64 = 1.5;
/// The weight down to which a draft is read, in relative tolerances.
const FIRST_FLOOR: f64 = 1e-3;
/// A greater weight is always read, so that its trend shows.
const DEAF: f64 = 1e-6;

/// How large a measure is within some bounds.
#[derive(Clone)]
struct Size {
    largest: f64,
    reads: Vec<Var>,
}

/// The sizes of the measures that are no probabilities.
type Sizes = FxHashMap<String, Size>;

struct Record {
    tail: Tail,
    /// The sizes at the narrower reading.
    sizes: Sizes,
    /// The rounds in a row in which the tail has not fallen fast enough, and for which measure.
    stubborn: (usize, Option<String>),
}

/// A value of a report, with the solver's own error.
#[derive(Clone)]
struct Value {
    measure: String,
    estimate: Estimate,
    /// Its unit in units of the measure; NaN where it may be a sum over the whole duration.
    unit: f64,
    is_derivative: bool,
    /// The error from the bounds at the time.
    cost: f64,
    /// Once the tails have failed to explain how the value moves: the error that its moves suggest.
    drift: Option<f64>,
    tolerance: Tolerance,
}

/// The readings and the values of the rounds so far.
pub(super) struct Costs {
    tolerance: Tolerance,
    /// The share of the tolerance that the bounds may take.
    share: f64,
    outlook: Outlook,
    /// Whether the whole distribution has to meet the tolerance.
    pub is_listed: bool,
    records: Vec<Record>,
    sizes: Sizes,
    duration: f64,
    values: FxHashMap<(String, usize), Value>,
}

impl Costs {
    pub fn new(tolerance: Tolerance, solver_share: f64, outlook: &Outlook) -> Self {
        let (records, sizes, values) = Default::default();
        let (share, outlook) = (1.0 - solver_share, outlook.clone());
        Self { tolerance, share, outlook, is_listed: false, records, sizes, duration: 0.0, values }
    }

    /// Takes in the readings of a round.
    pub fn read(&mut self, chain: &Chain, gauge: &Gauge) -> Result<(), Error> {
        let (mut sizes, probabilities) = (Sizes::default(), chain.probabilities());
        for (name, expr) in chain.measures.iter().filter(|it| !probabilities.contains(&it.0)) {
            let largest = upper_bound(&chain.function(name, expr)?, chain.compiled.states());
            // What is zero so far may begin beyond the bounds.
            let largest = if largest > 0.0 { largest } else { 1.0 };
            sizes.insert(name.clone(), Size { largest, reads: expr.variables() });
        }
        let (old, before) =
            (std::mem::take(&mut self.records), std::mem::replace(&mut self.sizes, sizes));
        self.duration = gauge.duration;
        for &now in &gauge.readings {
            let mut record = match old.iter().find(|it| it.tail.now.side.way == now.side.way) {
                Some(Record { tail, sizes, stubborn })
                    if tail.now.side.width() >= now.side.width() =>
                {
                    let (sizes, stubborn) = (sizes.clone(), stubborn.clone());
                    self.records.push(Record { tail: Tail { now, ..*tail }, sizes, stubborn });
                    continue;
                }
                Some(old) => Record {
                    tail: Tail { now, before: Some(old.tail.now) },
                    sizes: before.clone(),
                    stubborn: old.stubborn.clone(),
                },
                None => Record {
                    tail: Tail { now, before: None },
                    sizes: before.clone(),
                    stubborn: (0, None),
                },
            };
            let outgrows =
                |name: &&String| !record.tail.falls(self.growth(&record, name).unwrap_or(1.0));
            record.stubborn = match self.sizes.keys().filter(outgrows).min() {
                _ if !record.tail.falls(1.0) && record.tail.now.mass.value > 0.0 => {
                    (record.stubborn.0 + 1, None)
                }
                // A tail that has only now begun to fall may soon outrun the measure too.
                Some(name) if record.stubborn.1.is_none() => (1, Some(name.clone())),
                Some(name) => (record.stubborn.0 + 1, Some(name.clone())),
                None if !record.tail.falls(1.0) => (record.stubborn.0 + 1, None),
                None => (0, None),
            };
            self.records.push(record);
        }
        Ok(())
    }

    /// The factor by which a measure has grown with a bound; `None` for a probability.
    fn growth(&self, record: &Record, measure: &str) -> Option<f64> {
        let size = self.sizes.get(measure)?;
        let before = record
            .sizes
            .get(measure)
            .filter(|_| size.reads.contains(&record.tail.now.side.way.var));
        Some(before.map_or(1.0, |before| size.largest / before.largest))
    }

    /// The error of a value per unit of a side's share.
    fn scale(&self, value: &Value, width: i64) -> f64 {
        let size = self.sizes.get(&value.measure);
        let unit = if value.unit.is_nan() {
            size.map_or(1.0, |_| self.duration.max(1.0))
        } else {
            value.unit
        };
        // A tail that falls as `r^w` changes `w` times as fast as `r`.
        let slope = if value.is_derivative { width as f64 } else { 1.0 };
        let own = Some(value.estimate.value.abs()).filter(|it| it.is_finite()).unwrap_or(0.0);
        SAFETY * slope * (size.map_or(1.0, |it| it.largest) * unit).max(own)
    }

    fn cost(&self, record: &Record, value: &Value) -> f64 {
        let (side, Outlook { escape, hidden, explosive, .. }) =
            (record.tail.now.side, &self.outlook);
        let reads = |size: &Size| size.reads.iter().any(|var| explosive.contains(var));
        let (scale, share) = (
            self.scale(value, side.width()),
            record.tail.share(self.growth(record, &value.measure)),
        );
        match escape.or(*hidden) {
            _ if scale == 0.0 => 0.0,
            Some(_) => f64::INFINITY,
            None if self.sizes.get(&value.measure).is_some_and(reads) => f64::INFINITY,
            None => scale * share,
        }
    }

    fn total(&self, value: &Value) -> f64 {
        let tails: f64 = self.records.iter().map(|record| self.cost(record, value)).sum();
        tails + value.drift.unwrap_or(0.0)
    }

    /// The error that all bounds together may add to a value.
    fn spare(&self, value: &Value) -> f64 {
        let own = Some(value.estimate.value).filter(|it| it.is_finite()).unwrap_or(0.0);
        let allowed = value.tolerance.allowed(own);
        (allowed - value.estimate.error).max(self.share * allowed)
    }

    /// What is rare may have a lasting effect, which shows only in how a value moves between rounds.
    fn drift(&self, old: &Value, new: &Value) -> Option<f64> {
        let (then, now) = (old.estimate, new.estimate);
        let moved = Some((now.value - then.value).abs() - then.error - now.error);
        let moved = moved.filter(|it| it.is_finite()).unwrap_or(0.0).max(0.0);
        // A value that is too small to matter may be on its way to mattering.
        if then.value.abs() > then.error && moved > LEAP * then.value.abs() {
            return Some(moved.max(SAFETY * self.spare(new)));
        }
        let is_surprise = moved > old.cost && moved > AIM * self.spare(new);
        (is_surprise || old.drift.is_some()).then_some(SAFETY * moved)
    }

    /// Adds the error from the bounds to each value of a report.
    pub fn charge(&mut self, report: &mut Report, gauge: &Gauge) {
        let (old, times) = (std::mem::take(&mut self.values), &report.times);
        let mut mass = self.is_listed.then(|| Measure::new("", vec![Estimate::new(1.0, 0.0)]));
        for measure in report.measures.iter_mut().filter(|it| !it.is_refused()).chain(&mut mass) {
            let (name, asked) = (measure.name.clone(), measure.asked.unwrap_or(self.tolerance));
            let tolerance = Tolerance {
                relative: asked.relative.min(self.tolerance.relative),
                absolute: asked.absolute.min(self.tolerance.absolute),
            };
            let is_proven = gauge.is_idle || gauge.is_proven && !self.sizes.contains_key(&name);
            measure.error_kind = if is_proven { measure.error_kind } else { ErrorKind::Estimated };
            for (number, (estimate, unit, is_derivative)) in estimates(measure, times).enumerate() {
                let measure = name.clone();
                let mut value = Value {
                    measure,
                    estimate: *estimate,
                    unit,
                    is_derivative,
                    cost: 0.0,
                    drift: None,
                    tolerance,
                };
                let before = old.get(&(name.clone(), number)).filter(|_| !gauge.is_idle);
                value.drift = before.and_then(|old| self.drift(old, &value));
                value.cost = self.total(&value);
                estimate.error += value.cost;
                self.values.insert((name.clone(), number), value);
            }
        }
    }

    /// Whether the last values can bear the last readings.
    pub fn are_met(&self) -> bool {
        self.values.values().all(|value| self.total(value) <= self.spare(value))
    }

    /// Whether the weights at all bounds fall, whatever the measures do.
    pub fn tails_fall(&self) -> bool {
        self.records.iter().all(|record| record.tail.falls(1.0))
    }

    /// The factor by which a side costs more than its even share.
    fn excess(&self, record: &Record) -> f64 {
        let excess =
            |value| self.cost(record, value) / self.spare(value) * self.records.len() as f64;
        self.values.values().map(excess).fold(0.0, f64::max)
    }

    /// The weight at a bound of a window that is too small to matter.
    pub fn floor(&self, window: &Window) -> f64 {
        let width = window.sides.iter().map(|side| side.width()).max().unwrap_or(1);
        let bearable =
            self.values.values().map(|value| self.spare(value) / self.scale(value, width));
        let floor = bearable.filter(|it| *it > 0.0).reduce(f64::min).map(|least| AIM * least);
        let first = FIRST_FLOOR * self.tolerance.allowed(1.0);
        (floor.unwrap_or(first) / window.sides.len().max(1) as f64).clamp(1e-300, DEAF)
    }

    /// A wider bound for a side that costs too much, or for `any`.
    pub fn widened(&self, way: Way, any: bool) -> Option<i64> {
        let record = self.records.iter().find(|record| record.tail.now.side.way == way)?;
        let excess = self.excess(record);
        let drifts = |value: &Value| value.drift.is_some_and(|it| it > AIM * self.spare(value));
        let side = record.tail.now.side;
        let stride = side.centre + (STRIDE * side.width() as f64).ceil() as i64;
        let stride = self.values.values().any(drifts).then_some(stride);
        (any || excess > (1.0 - AIM)).then(|| record.tail.widened(excess / AIM)).max(stride)
    }

    /// The one among some sides that costs the most, if that is too much.
    pub fn dearest(&self, ways: &[Way]) -> Option<Way> {
        let records = self.records.iter().filter(|it| ways.contains(&it.tail.now.side.way));
        let all = records.map(|it| (self.excess(it), it.tail.now.side.way));
        all.filter(|it| it.0 > 1.0).max_by(|a, b| a.0.total_cmp(&b.0)).map(|it| it.1)
    }

    /// Why no bounds will do, by what the walks have seen.
    pub fn objection(&self, network: &Network) -> Option<String> {
        let reads = self.sizes.iter().map(|(name, size)| (name.as_str(), &size.reads[..]));
        self.outlook.objection(network, reads)
    }

    /// Why no bounds will do, if a tail has not fallen for so many rounds.
    pub fn stubborn(&self, network: &Network, rounds: usize) -> Option<String> {
        let stubborn =
            self.records.iter().filter(|it| it.stubborn.0 >= rounds && self.excess(it) > 1.0);
        let Record { tail, stubborn, .. } = stubborn.max_by_key(|it| it.tail.now.side.width())?;
        let (name, bound) = (tail.now.side.way.name(network), tail.now.side.value());
        Some(match &stubborn.1 {
            Some(measure) => format!(
                "the mean of `{measure}` seems infinite: up to {bound}, it grows as fast as the \
                 tail of `{name}` falls"
            ),
            None if tail.now.mass.value > 0.0 => format!(
                "there seems to be no steady state: `{name}` grows, and its tail has not begun to \
                 fall at {bound}"
            ),
            None => format!("`{name}` grows past every bound that was tried, up to {bound}"),
        })
    }
}

/// Each estimate of a measure, with its unit and whether it is a derivative.
fn estimates<'a>(
    measure: &'a mut Measure,
    times: &'a [f64],
) -> impl Iterator<Item = (&'a mut Estimate, f64, bool)> {
    let plain = if times.is_empty() { f64::NAN } else { 1.0 };
    let values = measure.values.iter_mut().map(move |it| (it, plain, false));
    let integrals = measure.accumulated.iter_mut().zip(times).map(|(it, &time)| (it, time, false));
    let derivatives = measure.derivatives.iter_mut().flat_map(|derivative| {
        let unit = if derivative.at == 0.0 { 1.0 } else { derivative.at.abs().recip() };
        derivative.values.iter_mut().map(move |it| (it, unit, true))
    });
    values.chain(integrals).chain(derivatives)
}
