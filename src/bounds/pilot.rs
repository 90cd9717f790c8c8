//! A short simulation that shows where the variables usually are.

use super::scout::Scout;
use super::window::Way;
use crate::network::{Expr, Var};

/// The events of the first stage for each variable, and in all: enough to see a tail of 1e-3.
const FIRST_EVENTS: (u64, u64) = (1 << 13, 1 << 16);
/// The most work of one stage, in rough nanoseconds.
const MOST_WORK: u64 = 200_000_000;

/// The part of the chain's course that a question is about.
#[derive(Clone, Debug)]
pub(crate) enum Span {
    LongRun,
    /// From the start up to a time, which may be infinite, or until a condition holds.
    Until(f64, Expr),
}

impl Span {
    pub fn up_to(time: f64) -> Self {
        Self::Until(time, false.into())
    }

    /// The condition that ends it.
    pub fn stop(&self) -> Expr {
        match self {
            Self::LongRun => false.into(),
            Self::Until(_, stop) => stop.clone(),
        }
    }

    pub fn time(&self) -> f64 {
        match self {
            Self::LongRun => f64::INFINITY,
            Self::Until(time, _) => *time,
        }
    }
}

/// What a stretch of simulation has seen of one variable.
#[derive(Clone, Copy)]
pub(super) struct Seen {
    /// The least and the greatest value.
    pub range: [i64; 2],
    pub changes: u64,
    sum: f64,
    count: f64,
    last: i64,
}

impl Seen {
    pub fn new(value: i64) -> Self {
        Self { range: [value; 2], changes: 0, sum: value as f64, count: 1.0, last: value }
    }

    pub fn add(&mut self, value: i64) {
        self.range = [self.range[0].min(value), self.range[1].max(value)];
        self.changes += u64::from(value != self.last);
        (self.sum, self.count, self.last) = (self.sum + value as f64, self.count + 1.0, value);
    }

    pub fn mean(&self) -> f64 {
        self.sum / self.count
    }

    pub fn height(&self, way: Way) -> i64 {
        way.sign * self.range[usize::from(way.sign > 0)]
    }
}

/// A simulation of one span, in stages that double. Its lists follow the watched variables.
pub(super) struct Pilot {
    vars: Vec<Var>,
    /// The number of the span's condition among those that the scout watches, and its time.
    span: (usize, f64),
    time: f64,
    pub all: Vec<Seen>,
    /// Of the last stage: what it saw, its events, and its last state.
    pub late: Vec<Seen>,
    pub events: u64,
    pub work: u64,
    pub state: Vec<i64>,
    /// The paths that have come to their end, and the sums of their extremes.
    pub paths: u64,
    extremes: Vec<[f64; 2]>,
    path: Vec<Seen>,
    /// A way along which the last stage has gone far beyond the one before.
    pub runaway: Option<Way>,
    /// Whether the last stage has passed the mean of the one before.
    pub is_settled: bool,
    /// Whether a further stage would cost too much, or meet a fault.
    pub is_spent: bool,
}

impl Pilot {
    pub fn new(scout: &mut Scout, vars: &[Var], number: usize, span: &Span) -> Option<Self> {
        scout.restart()?;
        let state = scout.state().to_vec();
        let all: Vec<_> = vars.iter().map(|var| Seen::new(state[var.index()])).collect();
        let mut pilot = Self {
            vars: vars.to_vec(),
            span: (number, span.time()),
            time: 0.0,
            late: all.clone(),
            path: all.clone(),
            all,
            events: (FIRST_EVENTS.0 * vars.len() as u64).min(FIRST_EVENTS.1) / 2,
            work: 0,
            state,
            paths: 0,
            extremes: vec![[0.0; 2]; vars.len()],
            runaway: None,
            is_settled: false,
            is_spent: false,
        };
        (0..2).for_each(|_| pilot.extend(scout));
        Some(pilot)
    }

    /// Runs the next stage.
    pub fn extend(&mut self, scout: &mut Scout) {
        let (before, began) = (self.late.clone(), scout.work());
        self.events *= 2;
        self.is_spent = self.stage(scout, began + MOST_WORK).is_none();
        self.work = scout.work() - began;
        self.is_spent |= self.work > MOST_WORK / 2;
        self.state = scout.state().to_vec();
        for (all, late) in self.all.iter_mut().zip(&self.late) {
            late.range.into_iter().for_each(|value| all.add(value));
        }
        let is_near = |(before, late): (&Seen, &Seen)| {
            (late.range[0] as f64..=late.range[1] as f64).contains(&before.mean())
        };
        self.is_settled = self.paths > 0 || before.iter().zip(&self.late).all(is_near);
        // A steady drift carries a stage away from the last, while a long tail is only visited.
        let drifts =
            self.vars.iter().zip(before.iter().zip(&self.late)).flat_map(|(&var, seen)| {
                super::reach::ways(var).map(|way| {
                    let (before, late) = (seen.0.height(way), seen.1.height(way));
                    let beyond = way.height(&self.state) - before;
                    (beyond > 0 && 3 * beyond > late - way.start(scout.network))
                        .then_some((beyond, way))
                })
            });
        let runaway = drifts.flatten().max_by_key(|drift| drift.0).map(|drift| drift.1);
        self.runaway = runaway.filter(|_| self.paths == 0);
    }

    fn stage(&mut self, scout: &mut Scout, limit: u64) -> Option<()> {
        scout.go_to(&self.state)?;
        let here = |vars: &[Var], scout: &Scout| -> Vec<Seen> {
            vars.iter().map(|var| Seen::new(scout.state()[var.index()])).collect()
        };
        self.late = here(&self.vars, scout);
        for event in 0..self.events {
            if scout.work() > limit {
                self.events = event.max(1);
                return None;
            }
            self.time -= scout.rng.f64().ln() / scout.rate();
            if scout.rate() == 0.0 || self.time > self.span.1 || scout.sees(self.span.0) {
                for (sums, seen) in self.extremes.iter_mut().zip(&self.path) {
                    *sums = [0, 1].map(|end| sums[end] + seen.range[end] as f64);
                }
                scout.restart()?;
                (self.paths, self.time, self.path) = (self.paths + 1, 0.0, here(&self.vars, scout));
            } else {
                scout.step()?;
            }
            for ((var, late), path) in self.vars.iter().zip(&mut self.late).zip(&mut self.path) {
                late.add(scout.state()[var.index()]);
                path.add(scout.state()[var.index()]);
            }
        }
        Some(())
    }

    /// The height at which the tail of the variable at a position begins: the mean of the extremes
    /// of whole paths, or else the mean value.
    pub fn centre(&self, position: usize, way: Way) -> i64 {
        let mean = match self.paths {
            0 => self.late[position].mean(),
            paths => self.extremes[position][usize::from(way.sign > 0)] / paths as f64,
        };
        (way.sign * mean.round() as i64).min(self.late[position].height(way))
    }
}
