//! Shares the time between the numerical engines and a simulation, by their forecasts.
//!
//! The numerical route, compilation included, runs on the caller's threads. A second thread wakes
//! from time to time, holds that route at its next look at the [`Monitor`], and simulates for a
//! slice. So a quick solve pays nothing, and the two never compete for the cores.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::defaults::{
    BEYOND_SIMULATION, HEAD_START, HOURS, PATIENCE, SHARE_BEHIND, SHARE_FAVOURITE, SHARE_OPEN,
    USEFUL_ERROR,
};
use crate::turns::{Turn, Turns};
use crate::{Monitor, Progress, Status};

/// A simulation of the whole analysis.
pub trait Rival: Send {
    /// Works for a short slice of time.
    fn advance(&mut self);

    /// Whether it has met the tolerance, unless more work may still change that.
    fn outcome(&self) -> Option<bool>;

    /// The seconds until it meets the tolerance; infinite while an error is unknown.
    fn forecast(&self) -> f64;

    /// Its state, with its largest relative error.
    fn progress(&self) -> Progress;
}

/// What the numerical route has reported, and the simulation's relative error.
struct Standing {
    /// The times at which the least error so far fell, with that error.
    records: Vec<(f64, f64)>,
    is_on_full_vectors: bool,
    simulated: f64,
}

impl Standing {
    fn error_at(&self, time: f64) -> f64 {
        self.records.iter().rfind(|record| record.0 <= time).map_or(f64::INFINITY, |it| it.1)
    }

    /// Whether the numerical route is hours from a relative tolerance. The error of compact vectors
    /// falls about as a power of the time, and one that has long been small enough is stuck.
    fn is_hopeless(&self, now: f64, tolerance: f64) -> bool {
        let (earlier, error) = (self.error_at(now / 4.0), self.error_at(now));
        let fourfolds = (error / tolerance).ln().max(0.0) / (earlier / error).ln();
        let is_in_reach = earlier > tolerance && now * 4f64.powf(fourfolds) < HOURS;
        !self.is_on_full_vectors && !is_in_reach
    }
}

fn lock(standing: &Mutex<Standing>) -> MutexGuard<'_, Standing> {
    standing.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `solve`, and beside it the rival that `start` makes once the head start is over. When the
/// rival wins, or both are hours from the relative tolerance, `solve` sees an interrupt.
pub fn race<T, R: Rival>(
    monitor: &Monitor,
    tolerance: f64,
    start: impl FnOnce() -> Option<R> + Send,
    solve: impl FnOnce(&Monitor) -> T,
) -> (T, Option<R>) {
    let standing =
        Standing { records: Vec::new(), is_on_full_vectors: false, simulated: f64::INFINITY };
    let (turns, standing) = (Arc::new(Turns::default()), Arc::new(Mutex::new(standing)));
    let (outer, shared) = (monitor.clone(), standing.clone());
    let gated = monitor.clone().taking(turns.clone()).with_observer(move |progress| {
        let (mut standing, now) = (lock(&shared), outer.elapsed().as_secs_f64());
        standing.is_on_full_vectors = progress.max_rank.is_none();
        if progress.error < standing.error_at(now) {
            standing.records.push((now, progress.error));
        }
        let is_behind = progress.error > standing.simulated;
        drop(standing);
        if !is_behind {
            outer.report(progress);
        }
    });
    let threads = rayon::current_num_threads();
    let simulate = || {
        let limit = monitor.limits().time.map_or(HEAD_START, |limit| HEAD_START.min(limit / 4));
        turns.rest(limit).then_some(())?;
        // Its own threads, since a held worker must not be handed the rival's jobs.
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK).build().ok()?;
        pool.install(|| {
            let mut rival = start()?;
            take_turns(&mut rival, &turns, &standing, monitor, tolerance);
            Some(rival)
        })
    };
    std::thread::scope(|scope| {
        let simulation = std::thread::Builder::new().spawn_scoped(scope, simulate);
        let solved = {
            let _ends_the_race = turns.afterwards(Turn::Over);
            solve(&gated)
        };
        let joined = |thread: std::thread::ScopedJoinHandle<_>| {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        (solved, simulation.ok().and_then(joined))
    })
}

/// The stack of a simulating thread, which recurses through the model's expressions.
const STACK: usize = 16 << 20;

fn take_turns(
    rival: &mut impl Rival,
    turns: &Turns,
    standing: &Mutex<Standing>,
    monitor: &Monitor,
    tolerance: f64,
) {
    let (mut spent, _releases_the_solver) = (0.0, turns.afterwards(Turn::Solver));
    while monitor.check().is_ok() {
        let before = monitor.elapsed();
        turns.give(Turn::Rival);
        rival.advance();
        let (progress, slice) = (rival.progress(), monitor.elapsed() - before);
        let now = monitor.elapsed().as_secs_f64();
        spent += slice.as_secs_f64();
        let mut standing = lock(standing);
        standing.simulated = progress.error;
        let (is_ahead, is_sure) =
            (progress.error < standing.error_at(now), standing.is_on_full_vectors);
        let is_stuck = monitor.limits().time.is_none()
            && now > PATIENCE.1
            && standing.is_hopeless(now, tolerance);
        let has_values = progress.error.min(standing.error_at(now)).is_finite();
        drop(standing);
        if is_ahead {
            monitor.report(&progress);
        }
        if rival.outcome() == Some(true) || is_stuck && has_values {
            return turns.give(Turn::Over);
        }
        let share = share(rival.forecast(), progress.error, spent, is_sure, monitor);
        if rival.outcome().is_some() || !turns.rest(slice.mul_f64(1.0 / share - 1.0)) {
            return;
        }
    }
}

/// The share of the time for a rival with this forecast and relative error, after `spent` seconds.
fn share(forecast: f64, error: f64, spent: f64, is_sure: bool, monitor: &Monitor) -> f64 {
    let now = monitor.elapsed().as_secs_f64();
    let left = monitor.limits().time.map_or(now.max(PATIENCE.1 - now), |it| it.as_secs_f64() - now);
    let usual = match () {
        () if forecast < now => SHARE_FAVOURITE,
        () if is_sure || error < USEFUL_ERROR => SHARE_BEHIND,
        // As the end nears without an answer, a rough one counts for more.
        () => SHARE_OPEN.max(0.5 * now / (now + left.max(0.0))),
    };
    // It gets what it needs to meet the tolerance in time, or else to be of use.
    let useful = spent * ((error / USEFUL_ERROR).powi(2) - 1.0);
    let needed = [forecast, useful].into_iter().find(|&needed| needed < left).unwrap_or(0.0);
    usual.max(needed / left / SHARE_FAVOURITE).min(SHARE_FAVOURITE)
}

/// Lets the rival go on alone, for as long as it may better the relative error of the numerical
/// route, which has no values if that is `None`. Tells how it ended.
pub fn finish(rival: &mut impl Rival, error: Option<f64>, monitor: &Monitor) -> Status {
    let (started, limit) = (monitor.elapsed().as_secs_f64(), monitor.limits().time);
    if error.is_some_and(|error| error < BEYOND_SIMULATION) {
        return Status::Stagnated;
    }
    let patience = (10.0 * started).clamp(PATIENCE.0, PATIENCE.1);
    loop {
        let Progress { error: own, iteration, .. } = rival.progress();
        let (now, most) = (monitor.elapsed().as_secs_f64(), monitor.limits().iterations);
        let end = match limit {
            Some(limit) => limit.as_secs_f64(),
            None if most.is_some() => f64::INFINITY,
            None if error.is_none() => PATIENCE.1,
            None => patience,
        };
        let is_outdone =
            own.is_finite() && error.is_some_and(|it| own * (now / end).sqrt() > 10.0 * it);
        match (rival.outcome(), monitor.check()) {
            (Some(true), _) => return Status::Converged,
            (_, Err(limit)) => return limit,
            _ if most.is_some_and(|most| iteration >= most) => return Status::IterationLimit,
            (Some(false), _) => return Status::Stagnated,
            _ if (now > end || is_outdone) && rival.forecast() > HOURS => return Status::Stagnated,
            _ => rival.advance(),
        }
        monitor.report(&rival.progress());
    }
}
