//! Means over independent paths: values at times, rewards until a failure, path probabilities.
//!
//! Paths from dispersed starts are not averaged. They must end too, and what they yield beyond
//! all other paths widens the interval, since a rare way to such a start may not have been seen.

use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;

use super::disperse::{Start, directions, push};
use super::interval::{Moments, UNSEEN};
use super::pool::{Found, Summary};
use super::question::{Answer, Doubt, LANES, Question, Rounds, STRIDE, side_by_side};
use super::replication::Replication;
use super::splitting::Splitting;
use crate::chain::dynamics::{Dynamics, Fault, Sum, Walker};

/// The events of a lane in the first round. Later rounds add a fixed share to the run.
const FIRST_ROUND: u64 = 1024;
const ROUNDS_PER_RUN: u64 = 32;
/// A path that is still on its way may have taken one in so many of its lane's events.
const LONGEST_PATH: u64 = 10;
/// The paths needed for any interval. With fewer, those that ended first would be too short.
const LEAST_PATHS: f64 = 1000.0;
/// The paths from which the number of branches is chosen.
const TRIAL_PATHS: f64 = 4000.0;

pub(super) struct Replications {
    dynamics: Arc<dyn Dynamics>,
    question: Question,
    lanes: Vec<Lane>,
    /// The events that each lane has when the round ends.
    goal: u64,
    /// Whether the number of branches is still to be chosen.
    is_trial: bool,
}

struct Lane {
    walker: Box<dyn Walker>,
    rng: Rng,
    /// A path's start counts as one too.
    events: u64,
    path: Replication,
    splitting: Splitting,
    /// Where the present path began, if it was pushed there, and the pushes still to make.
    start: Option<Start>,
    directions: Vec<Sum>,
    samples: Vec<Sample>,
    dispersed: Vec<(Start, Vec<f64>)>,
}

/// What the paths of some lanes have yielded.
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Paths {
    samples: Vec<Sample>,
    dispersed: Vec<(Start, Vec<f64>)>,
    /// Whether some path has met a random choice, is overdue, is pushed or still to be, or sticks.
    is_random: bool,
    is_late: bool,
    is_pushed: bool,
    sticks: bool,
}

impl Paths {
    fn join(mut self, other: Self) -> Self {
        self.samples.iter_mut().zip(other.samples).for_each(|(all, more)| *all = all.join(more));
        self.dispersed.extend(other.dispersed);
        self.is_random |= other.is_random;
        self.is_late |= other.is_late;
        self.is_pushed |= other.is_pushed;
        self.sticks |= other.sticks;
        self
    }
}

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
struct Sample {
    moments: Moments,
    least: f64,
    most: f64,
}

impl Sample {
    fn new() -> Self {
        Self { moments: Moments::default(), least: f64::INFINITY, most: f64::NEG_INFINITY }
    }

    fn join(self, other: Self) -> Self {
        let (least, most) = (self.least.min(other.least), self.most.max(other.most));
        Self { moments: self.moments.join(other.moments), least, most }
    }
}

impl Replications {
    pub fn new(
        dynamics: Arc<dyn Dynamics>,
        question: Question,
        mut rng: Rng,
    ) -> Result<Self, Fault> {
        let measures = dynamics.outline().constant.len();
        let (outputs, mut lanes) = (question.estimates(measures), Vec::new());
        for _ in 0..LANES {
            let mut path = Replication::default();
            path.begin(measures);
            lanes.push(Lane {
                walker: dynamics.walker(rng.u64(..))?,
                rng: rng.fork(),
                events: 0,
                path,
                splitting: Splitting::new(&question, outputs),
                start: None,
                directions: Vec::new(),
                samples: vec![Sample::new(); outputs],
                dispersed: Vec::new(),
            });
        }
        // What a rare path adds to a probability is no more than its own.
        if matches!(question, Question::AtTimes { .. } | Question::UntilFailure { .. }) {
            for (index, direction) in
                directions(dynamics.outline(), &mut rng).into_iter().enumerate()
            {
                lanes[index % LANES].directions.push(direction);
            }
        }
        let is_trial = lanes[0].splitting.branches > 1;
        Ok(Self { dynamics, question, lanes, goal: FIRST_ROUND, is_trial })
    }

    fn sample(&self, index: usize) -> Sample {
        self.lanes.iter().fold(Sample::new(), |all, lane| all.join(lane.samples[index]))
    }

    fn paths(&self) -> Paths {
        let lanes = || self.lanes.iter();
        Paths {
            samples: (0..self.lanes[0].samples.len()).map(|index| self.sample(index)).collect(),
            dispersed: lanes().flat_map(|lane| &lane.dispersed).cloned().collect(),
            is_random: lanes().any(|lane| lane.path.is_random),
            is_late: lanes().any(|lane| lane.path.events * LONGEST_PATH > lane.events),
            is_pushed: lanes().any(|lane| lane.start.is_some() || !lane.directions.is_empty()),
            sticks: lanes().any(|lane| lane.path.sticks),
        }
    }

    fn judge(&self, paths: &Paths, events: u64) -> Answer {
        let found = (0..paths.samples.len()).map(|index| self.estimate(paths, index));
        let answer = Answer::new(found.collect(), events);
        let crude = self.crude_error(paths).filter(|_| answer.doubt == Some(Doubt::Seldom));
        Answer { sticks: paths.sticks, crude, ..answer }
    }

    /// Whether an output is the same on all paths, as the text of the model shows.
    fn is_certain(&self, paths: &Paths, index: usize) -> bool {
        let outline = self.dynamics.outline();
        let measures = outline.constant.len();
        let by_question = match &self.question {
            Question::AtTimes { times, values, .. } => {
                let per_time = self.question.estimates(measures) / times.len();
                let is_integral = !values || index % per_time >= measures;
                let at_start = times[index / per_time] == 0.0 && (is_integral || outline.one_start);
                at_start || outline.constant[index % measures]
            }
            _ => false,
        };
        by_question || (outline.one_start && !paths.is_random)
    }

    /// Chernoff's bound for a probability, whose paths all yield from 0 to 1.
    fn crude_error(&self, paths: &Paths) -> Option<f64> {
        matches!(self.question, Question::Until(_) | Question::Always(_) | Question::Next(_)).then(
            || {
                let Moments { count, mean, .. } = paths.samples[0].moments;
                (2.0 * UNSEEN + (2.0 * UNSEEN * count * mean.min(1.0 - mean).max(0.0)).sqrt())
                    / count
            },
        )
    }

    fn estimate(&self, paths: &Paths, index: usize) -> (f64, Result<f64, Doubt>) {
        let Sample { moments, least, most } = paths.samples[index];
        let value = if moments.count > 0.0 { moments.mean } else { f64::NAN };
        let dispersed = || paths.dispersed.iter();
        // A deadlock that earns for ever was reached, so it has a positive probability.
        let extremes = [least, most].into_iter().filter(|_| moments.count > 0.0);
        let seen = dispersed().map(|it| it.1[index]).chain(extremes);
        let endless: f64 = seen.filter(|it| it.is_infinite()).sum();
        let error = if endless != 0.0 {
            return (endless, if endless.is_nan() { Err(Doubt::Endless) } else { Ok(0.0) });
        } else if moments.count > 0.0 && self.is_certain(paths, index) {
            Ok(16.0 * f64::EPSILON * value.abs() + (most - least))
        } else if paths.is_late {
            Err(Doubt::Endless)
        } else if moments.count < LEAST_PATHS || paths.is_pushed {
            Err(Doubt::Early)
        } else if !moments.is_rich() {
            Err(Doubt::Seldom)
        } else {
            let beyond = |(start, outputs): &(Start, Vec<f64>)| {
                let distance = (outputs[index] - most).max(least - outputs[index]);
                distance * start.unseen_frequency(1.0, moments.count)
            };
            let unseen = dispersed().map(beyond).fold(0.0, f64::max);
            Ok(moments.half_width() + UNSEEN * (most - least) / moments.count + unseen)
        };
        (value, error)
    }
}

impl Rounds for Replications {
    fn work(&mut self, deadline: Instant) -> Result<Option<Answer>, Fault> {
        let Self { dynamics, question, lanes, goal, .. } = self;
        if !side_by_side(lanes, |lane| lane.run(&**dynamics, question, *goal, deadline))? {
            return Ok(None);
        }
        *goal += FIRST_ROUND.max(*goal / ROUNDS_PER_RUN);
        let (outputs, events) = (0..lanes[0].samples.len(), lanes.iter().map(|it| it.events).sum());
        if self.is_trial && self.sample(0).moments.count >= TRIAL_PATHS {
            let moments = Vec::from_iter(outputs.map(|index| self.sample(index).moments));
            let splittings = Vec::from_iter(self.lanes.iter().map(|lane| &lane.splitting));
            let best = Splitting::best(&splittings, &moments, events);
            self.lanes.iter_mut().for_each(|lane| lane.splitting.branches = best);
            self.is_trial = false;
        }
        Ok(Some(self.judge(&self.paths(), events)))
    }

    fn summary(&self, answer: &Answer) -> Summary {
        Summary { events: answer.events, found: Found::Paths(self.paths()) }
    }

    fn pooled(&self, own: Answer, summaries: Vec<Summary>) -> Answer {
        let events = summaries.iter().map(|summary| summary.events).sum();
        let paths = |it: Summary| if let Found::Paths(all) = it.found { Some(all) } else { None };
        let all = summaries.into_iter().filter_map(paths).reduce(Paths::join);
        all.map_or(own, |all| self.judge(&all, events))
    }
}

impl Lane {
    /// Goes on to a number of events, unless the deadline comes first.
    fn run(
        &mut self,
        dynamics: &dyn Dynamics,
        question: &Question,
        goal: u64,
        deadline: Instant,
    ) -> Result<bool, Fault> {
        while self.events < goal && Instant::now() < deadline {
            let pause = goal.min(self.events + STRIDE);
            while self.events < pause {
                let (rate, values) = self.walker.observe();
                self.events += 1;
                if self.path.stay(question, rate, values, &mut self.rng) {
                    if !self.splitting.goes_on(&mut self.path, &mut *self.walker)? {
                        self.next_path(dynamics, question)?;
                    }
                    if self.start.is_some() || self.samples.len() > STRIDE as usize {
                        break;
                    }
                } else {
                    self.path.events += 1;
                    self.walker.step()?;
                    self.splitting.watch(&self.path, &*self.walker);
                }
            }
        }
        Ok(self.events >= goal)
    }

    /// Records a path and begins another. Dispersed ones take turns with the others.
    fn next_path(&mut self, dynamics: &dyn Dynamics, question: &Question) -> Result<(), Fault> {
        self.walker.restart()?;
        if let Some(start) = self.start.take() {
            self.dispersed.push((start, self.path.outputs.clone()));
        } else {
            for (sample, &value) in self.samples.iter_mut().zip(&self.path.outputs) {
                let (least, most) = (sample.least.min(value), sample.most.max(value));
                *sample = Sample { moments: sample.moments.with(value), least, most };
            }
            let stops = matches!(question, Question::UntilFailure { .. });
            let allowed = |values: &[f64]| !stops || values[0] == 0.0;
            if let Some(direction) = self.directions.pop()
                && allowed(self.walker.observe().1)
            {
                let (walker, outline) = (&mut *self.walker, dynamics.outline());
                self.start = Some(push(walker, outline, &direction, &allowed, &mut self.rng)?);
            }
        }
        self.path.begin(dynamics.outline().constant.len());
        Ok(())
    }
}
