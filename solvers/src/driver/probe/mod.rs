//! A check of compact answers that owes nothing to the method that found them.
//!
//! A *well* is a set of states that a chain leaves only very rarely. An iterate that lacks one has
//! a residual as small as the rate of entering it, so no error estimate sees the gap. Simulated
//! paths do: they start in the initial state and in dispersed states, and one that stays where the
//! solution has next to no probability has found such a well. Values at times depend on no well
//! that the chain does not reach by then, so they are compared with the paths' means instead.

mod frozen;
mod typical;
mod walker;

use std::cell::LazyCell;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tuckov_htd::Htd;

use crate::chain::extremes::upper_bound;
use crate::question::{Answer, Kind, Question};
use crate::{Distribution, Estimate, Halt, Monitor, Source, StateFunction, StateSet};
use typical::{Typical, extreme};
use walker::Walker;

/// The share of the solve's time that the paths get, within two bounds. Only a path that seems to
/// be in a well is followed for longer.
const TIME_SHARE: f64 = 0.1;
const TIME: (Duration, Duration) = (Duration::from_millis(8), Duration::from_millis(500));
/// The logarithm of the probability below which a solution has overlooked a state.
const OVERLOOKED: f64 = -12.0;
/// The events of a path's first stretch, per component. Each stretch is twice as long as the last.
const FIRST_STRETCH: usize = 8;
/// The states of a stretch that are looked at.
const SAMPLES: usize = 8;
/// A stretch that lessens the distance to the usual states by this factor is on its way there.
const APPROACH: f64 = 0.9;
/// A path is in a well if it stays for this many events. Slow drifts show before.
const TRAPPED: usize = 1_000_000;
/// After this many it is worth weighing the well, which may be too light to matter.
const SUSPECT: usize = 10_000;
/// The factor by which a weighing may be too low, by chance and by the width of the well.
const MARGIN: f64 = 1e6;
/// A state whose exit rate is below this share of others' may be a well by itself. So many of them
/// are weighed on each path.
const FROZEN: f64 = 1e-4;
const MOST_FROZEN: usize = 8;
/// The events between two tries of a slow move.
const KICK_EVERY: usize = 16;
/// A local state whose surprise passes the least by this much is unusual.
const UNUSUAL: f64 = 2.0;
/// A counter in digits is carried an eighth of its way home at a time, at most so often, with so many
/// events in between. It must then not be pushed back by four times what chance would do.
const SLIDE: (usize, usize, usize) = (8, 64, 400);
/// More paths than this would find few more faults in values at times.
const MOST_PATHS: f64 = 4e3;
/// The logarithm of one over the probability that chance alone makes means disagree.
const CONFIDENCE: f64 = 25.0;

/// Fails if paths contradict a compact answer, which took `spent` to find.
pub(super) fn check(question: &Question, answer: &Answer, spent: Duration) -> Result<(), Halt> {
    let (generator, time) = (question.generator, spent.mul_f64(TIME_SHARE).clamp(TIME.0, TIME.1));
    let states = match question.kind {
        Kind::Transient { .. } => return compare_means(question, answer, time),
        Kind::Ends(found) => &found.transient,
        Kind::Derivatives { classes, .. } => &classes.classes[0],
        Kind::LongRun | Kind::Absorption | Kind::EachState => generator.states(),
    };
    let Some(Distribution::Htd(vector)) = &answer.distribution else { return Ok(()) };
    look_for_wells(question, vector, states, &answer.estimates, time)
}

fn look_for_wells(
    question: &Question,
    vector: &Htd,
    states: &StateSet,
    means: &[Estimate],
    time: Duration,
) -> Result<(), Halt> {
    let typical = Typical::new(vector, question.generator.counters());
    let mut directions = typical.directions(&mut Rng::with_seed(0));
    directions.extend(typical.towards_rare_events(question.generator, -OVERLOOKED));
    let initial = question.source.support(states);
    let initial = (!initial.is_empty()).then(|| extreme(&initial, &directions[0]));
    let starts = initial.into_iter().chain(directions.iter().map(|it| extreme(states, it)));
    let leaks = matches!(question.kind, Kind::Absorption | Kind::Ends(_));
    let (walker, within) = (Walker::new(question.generator), leaks.then_some(states));
    let bearable = |(measure, mean): (&StateFunction, &Estimate)| {
        question.settings.tolerance.allowed(mean.value) / upper_bound(measure, states)
    };
    let bearable =
        LazyCell::new(|| question.measures.iter().zip(means).map(bearable).fold(1.0, f64::min));
    // A time to failure or a derivative may hang on states of any weight.
    let harmless = || if matches!(question.kind, Kind::LongRun) { *bearable / MARGIN } else { 0.0 };
    let is_frozen_well = |state: &[usize], exit: f64| {
        let lacking = || frozen::lacking(question.generator, &typical, state, exit);
        typical.log_tail(state) < OVERLOOKED && lacking() > *bearable
    };
    let monitor = question.monitor;
    let mut path = Path {
        walker,
        typical: &typical,
        within,
        harmless: &harmless,
        monitor,
        fastest: 0.0,
        slow: Vec::new(),
    };
    for start in starts {
        path.walker.place(&start);
        if !question.generator.counters().is_empty() {
            path.slide(states);
        }
        path.follow(Instant::now() + time / directions.len() as u32)?;
        if path.slow.drain(..).any(|(state, exit)| is_frozen_well(&state, exit)) {
            return Err(Halt::Wells);
        }
    }
    Ok(())
}

struct Path<'a> {
    walker: Walker<'a>,
    typical: &'a Typical<'a>,
    /// The states outside which the path has ended, if it can end.
    within: Option<&'a StateSet>,
    /// The weight of a well that cannot change the answer.
    harmless: &'a dyn Fn() -> f64,
    monitor: &'a Monitor,
    /// The largest exit rate on all paths, and this one's first states with a far lower one.
    fastest: f64,
    slow: Vec<(Vec<usize>, f64)>,
}

impl Path<'_> {
    /// Carries long counters towards their usual values, for as long as the chain does not resist.
    /// By itself, a path would take the square of the distance to diffuse there.
    fn slide(&mut self, states: &StateSet) {
        let (parts, most, events) = SLIDE;
        for _ in 0..most {
            let nearer = self.typical.nearer(self.walker.state(), parts);
            if self.typical.log_tail(self.walker.state()) > 0.5 * OVERLOOKED
                || !states.contains(&nearer)
            {
                return;
            }
            self.walker.place(&nearer);
            let bearable = self.typical.distance(&nearer) + 4.0 * (events as f64).sqrt();
            if self.walk(events, 0.0).is_none()
                || self.typical.distance(self.walker.state()) > bearable
            {
                return;
            }
        }
    }

    /// Goes on until the path is in states that the solution knows. After the deadline, it is enough
    /// that the path approaches them.
    fn follow(&mut self, deadline: Instant) -> Result<(), Halt> {
        let mut events = FIRST_STRETCH * self.walker.state().len();
        let (mut duration, mut closest, mut stayed) = (0.0, f64::INFINITY, 0);
        while stayed < TRAPPED {
            let (slow, mut distance, mut known) = (1.0 / duration, 0.0, 0);
            duration = 0.0;
            for sample in 0..SAMPLES {
                let Some(time) = self.walk(events / SAMPLES, slow) else { return Ok(()) };
                duration += time;
                distance += self.typical.distance(self.walker.state());
                // Only the last three are asked about, since each takes a pass over the solution.
                let is_asked = sample + 3 >= SAMPLES;
                known += usize::from(
                    is_asked && self.typical.log_tail(self.walker.state()) > OVERLOOKED,
                );
                if known == 2 {
                    return Ok(());
                }
            }
            if distance >= APPROACH * closest {
                if stayed < SUSPECT && stayed + events >= SUSPECT && self.is_harmless()? {
                    return Ok(());
                }
                stayed += events;
            } else if closest.is_finite() && Instant::now() > deadline {
                return Ok(());
            } else {
                (closest, stayed) = (distance, 0);
            }
            if Instant::now() > deadline + TIME.1 {
                self.monitor.check()?;
            }
            events *= 2;
        }
        Err(Halt::Wells)
    }

    /// Whether the well that the path is in weighs too little to matter.
    ///
    /// The path is pulled out by moves that come closer to the usual states. As in a birth-death
    /// chain, the product of the rates back over the rates onward is the weight of the well, and
    /// pulling quickly errs on the heavy side (Jarzynski, "Nonequilibrium equality for free energy
    /// differences", 1997). A move without a way back could bypass all that, and ends the try.
    fn is_harmless(&mut self) -> Result<bool, Halt> {
        let Self { walker, typical, .. } = self;
        let (start, harmless) = (walker.state().to_vec(), (self.harmless)().ln());
        let (mut weight, mut least, mut last_onward) = (0.0, 0.0, None::<f64>);
        let mut is_reversible = harmless.is_finite();
        while is_reversible {
            self.monitor.check()?;
            let distance = typical.distance(walker.state());
            let (mut onward, mut back, mut next) = (0.0, 0.0, Vec::new());
            for (term, rate) in walker.enabled() {
                walker.fire(term);
                is_reversible &= walker.rate_back() > 0.0;
                let change = typical.distance(walker.state()) - distance;
                back += if change > 0.0 { rate } else { 0.0 };
                onward += if change < 0.0 { rate } else { 0.0 };
                if change < 0.0 && walker.rng.f64() * onward <= rate {
                    next = walker.state().to_vec();
                }
                walker.undo();
            }
            weight += last_onward.replace(onward).map_or(0.0, |onward| (back / onward).ln());
            least = weight.min(least);
            if next.is_empty() {
                break;
            }
            walker.place(&next);
        }
        walker.place(&start);
        Ok(is_reversible && least < harmless)
    }

    /// The time that some events take, unless the path ends.
    fn walk(&mut self, events: usize, slow: f64) -> Option<f64> {
        let mut time = 0.0;
        for event in 1..=events {
            let exit = self.walker.exit_rate();
            (time, self.fastest) = (time + 1.0 / exit, self.fastest.max(exit));
            if exit > 0.0 && exit < FROZEN * self.fastest && self.slow.len() < MOST_FROZEN {
                let state = (self.walker.state().to_vec(), exit);
                if !self.slow.contains(&state) {
                    self.slow.push(state);
                }
            }
            if time.is_infinite() {
                return None;
            } else if event % KICK_EVERY == 0 {
                self.kick(slow);
            } else {
                self.walker.step();
            }
            if self.within.is_some_and(|states| !states.contains(self.walker.state())) {
                return None;
            }
        }
        // Time is spent in the states that are left slowly, and a count of events may skip them all.
        let is_fleeting = |walker: &Walker| walker.exit_rate() * time > 2.0 * events as f64;
        for _ in 0..events {
            if !is_fleeting(&self.walker) {
                break;
            }
            self.step()?;
        }
        Some(time)
    }

    /// Takes one event, unless the path ends by it.
    fn step(&mut self) -> Option<()> {
        self.walker.step();
        self.within.is_none_or(|states| states.contains(self.walker.state())).then_some(())
    }

    /// Tries a move that is too slow to happen by itself, and keeps it by Metropolis' rule. So
    /// components that are merely slow come to their usual states, while a well holds.
    fn kick(&mut self, slow: f64) {
        let Self { walker, typical, .. } = self;
        let (term, rate) = walker.any_term();
        if rate >= slow {
            return;
        }
        walker.fire(term);
        let (mut relief, mut was_unusual) = (0.0, false);
        for &(component, before) in walker.last_move() {
            let surprise = typical.local_surprise(component, before);
            relief += surprise - typical.local_surprise(component, walker.state()[component]);
            was_unusual |= surprise > typical.least_surprise(component) + UNUSUAL;
        }
        let back = walker.rate_back();
        walker.undo();
        let odds = match back > 0.0 {
            true => walker.rate_back() / back,
            // The way back from an unusual state may lead through one that is rarer still.
            false if was_unusual => 1.0,
            false => relief.exp(),
        };
        if walker.rng.f64() < odds {
            walker.undo();
        }
    }
}

/// Compares the values at times with the means of as many paths as there is time for, by the
/// empirical Bernstein bound (Maurer and Pontil, "Empirical Bernstein bounds and sample variance
/// penalization", 2009).
fn compare_means(question: &Question, answer: &Answer, time: Duration) -> Result<(), Halt> {
    let Question { generator, source, measures, times, .. } = *question;
    let (states, deadline) = (generator.states(), Instant::now() + time);
    let initial = source.support(states);
    if matches!(source, Source::Vector(_)) || initial.count() != 1u32.into() {
        return Ok(());
    }
    let (start, mass) = (initial.iter().next().unwrap_or_default(), source.mass(states));
    let mut walker = Walker::new(generator);
    let mut sums = vec![vec![(0.0, 0.0); times.len()]; measures.len()];
    let mut counts = vec![0.0; times.len()];
    'paths: while Instant::now() < deadline && counts[0] < MOST_PATHS {
        walker.place(&start);
        let holding = |walker: &mut Walker| -(1.0 - walker.rng.f64()).ln() / walker.exit_rate();
        let (mut leaves_at, mut is_inside) = (holding(&mut walker), true);
        for (number, &time) in times.iter().enumerate() {
            while is_inside && leaves_at <= time {
                walker.step();
                is_inside = states.contains(walker.state());
                leaves_at += holding(&mut walker);
                if walker.rng.u8(..) == 0 && Instant::now() > deadline {
                    break 'paths;
                }
            }
            counts[number] += 1.0;
            for (sums, measure) in sums.iter_mut().zip(measures).filter(|_| is_inside) {
                let value = mass * measure.evaluate(walker.state());
                sums[number] = (sums[number].0 + value, sums[number].1 + value * value);
            }
        }
    }
    for ((sums, measure), series) in
        sums.iter().zip(measures).zip(answer.values.chunks(question.slots()))
    {
        let range = 2.0 * mass * upper_bound(measure, states);
        for ((&(sum, squares), &count), claimed) in sums.iter().zip(&counts).zip(&series[0]) {
            let (mean, variance) =
                (sum / count, (squares - sum * sum / count).max(0.0) / (count - 1.0));
            let chance = (2.0 * variance * CONFIDENCE / count).sqrt()
                + 7.0 * range * CONFIDENCE / (3.0 * (count - 1.0));
            if (mean - claimed.value).abs() > chance + claimed.error {
                return Err(Halt::Contradicted);
            }
        }
    }
    Ok(())
}
