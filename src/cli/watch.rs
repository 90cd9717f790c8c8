//! The thread that holds the whole command to its limits, and takes Ctrl-C.
//!
//! The library stops by itself between steps. But reading has no steps, and a step can be long or
//! greedy. So this thread watches the clock and the real memory, and abandons the run if asking it
//! to stop is not enough.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use tuckov_solvers::{Interrupt, Status};

use super::{abandon, progress, system};
use crate::memory::{self, Granted};
use crate::report::Cell;
use crate::{Analysis, Report};

const POLL: Duration = Duration::from_millis(20);
/// Memory for code, stacks and buffers, which a small limit is not meant to count.
const OVERHEAD: usize = 64 << 20;
/// Signals this close together are one request: `timeout` and a closing terminal both send two.
const ECHO: Duration = Duration::from_millis(100);
/// The time that a step gets to end by itself. After a time limit it gets a quarter of that too.
const GRACE: Duration = Duration::from_secs(1);
/// The share of the memory limit that a step may take on top while it stops by itself.
const MEMORY_GRACE: f64 = 0.2;
/// Reading cannot stop by itself, so only a small file that is nearly read is worth waiting for.
const READING_GRACE: Duration = Duration::from_millis(250);

/// What the command is doing, which decides how long it is worth waiting for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Reading,
    /// It can stop by itself, but has no values yet.
    Building,
    /// It has values that would be lost.
    Solving,
    /// The answer waits for its reader, which may take its time.
    Printing,
}

#[derive(Clone, Copy)]
struct State {
    stage: Stage,
    entered: Instant,
    /// What the time limit counts from, and the limit.
    clock: (Instant, Option<Duration>),
}

/// When the command began, which is before it read its model.
pub(super) static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);
static STATE: LazyLock<Mutex<State>> = LazyLock::new(|| {
    Mutex::new(State { stage: Stage::Reading, entered: *STARTED, clock: (*STARTED, None) })
});
/// The memory limit, and the system's bound if that is what decides it.
static MEMORY: OnceLock<(usize, Option<Granted>)> = OnceLock::new();
static INTERRUPT: LazyLock<Interrupt> = LazyLock::new(Interrupt::default);
static SIGNALLED: AtomicBool = AtomicBool::new(false);
static SHORT_OF_MEMORY: AtomicBool = AtomicBool::new(false);

fn state() -> MutexGuard<'static, State> {
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

extern "C" fn signalled(_: std::ffi::c_int) {
    SIGNALLED.store(true, Relaxed);
    INTERRUPT.raise();
}

/// Gives the flag that Ctrl-C raises from now on, without a watch.
pub(super) fn listen() -> Interrupt {
    let interrupt = INTERRUPT.clone();
    system::on_stop_signals(signalled);
    interrupt
}

/// Asks the analyses to stop, as Ctrl-C does.
pub(super) fn interrupt() {
    INTERRUPT.raise();
}

/// Watches the command from here to its end.
pub(super) fn start(time: Option<Duration>, memory: Option<usize>) {
    LazyLock::force(&INTERRUPT);
    state().clock.1 = time;
    abandon::prepare();
    let (granted, limit) = (memory::granted(), memory::limit(memory));
    MEMORY.get_or_init(|| (limit, granted.filter(|it| limit as u64 > it.left / 2)));
    match std::thread::Builder::new().spawn(move || patrol(limit)) {
        Ok(_) => system::on_stop_signals(signalled),
        Err(_) if granted.is_some() => abandon::out_of_memory(),
        // The library's own checks remain, and a signal ends the process in the usual way.
        Err(_) => {}
    }
}

pub(super) fn enter(stage: Stage) {
    let mut state = state();
    (state.stage, state.entered) = (stage, Instant::now());
}

/// Lets a time limit count from now, in place of the earlier one.
pub(super) fn restart_clock(limit: Option<Duration>) {
    state().clock = (Instant::now(), limit);
}

/// Runs `print` with the clock stopped.
pub(super) fn printing<T>(print: impl FnOnce() -> T) -> T {
    let (before, started) = (state().stage, Instant::now());
    enter(Stage::Printing);
    let printed = print();
    state().clock.0 += started.elapsed();
    enter(before);
    printed
}

/// The time that the command has taken.
pub(super) fn seconds() -> Cell {
    Cell::Seconds(STARTED.elapsed().as_secs_f64())
}

pub(super) fn is_interrupted() -> bool {
    INTERRUPT.is_raised()
}

/// Gives an analysis the memory limit, the time that is left, and the flag that Ctrl-C raises.
pub(super) fn limited(analysis: Analysis) -> Analysis {
    enter(Stage::Building);
    let (started, limit) = state().clock;
    let left = limit.map(|limit| limit.saturating_sub(started.elapsed()));
    let analysis = left.into_iter().fold(analysis, Analysis::time_limit);
    let analysis = MEMORY.get().map(|it| it.0).into_iter().fold(analysis, Analysis::memory_limit);
    analysis.interrupt(INTERRUPT.clone())
}

/// Adds to a report what only the watch knows about its end.
pub(super) fn explained(mut report: Report) -> Report {
    if report.status() == Status::Interrupted && SHORT_OF_MEMORY.load(Relaxed) {
        (report.status, report.reason) = (Some(Status::MemoryLimit), None);
    }
    if let (Status::MemoryLimit, Some((_, Some(granted)))) = (report.status(), MEMORY.get()) {
        report.reason = report.reason().map(|reason| format!("{reason}; {granted}"));
    }
    report
}

fn patrol(memory: usize) {
    let mut first_signal: Option<Instant> = None;
    loop {
        std::thread::sleep(POLL);
        let held = memory::resident().unwrap_or(0).saturating_sub(OVERHEAD);
        // The lock is kept, so that the command cannot begin to print while it is abandoned.
        let state = state();
        let State { stage, entered, clock: (started, limit) } = *state;
        let is_reading = stage == Stage::Reading;
        let grace = if is_reading { READING_GRACE } else { GRACE };

        let signalled = SIGNALLED.swap(false, Relaxed);
        if let Some(first) = first_signal {
            let is_stuck = stage != Stage::Solving && first.max(entered).elapsed() > grace;
            if is_stuck || (signalled && first.elapsed() > ECHO) {
                abandon::now(Status::Interrupted, || None);
            }
        } else if signalled {
            first_signal = Some(Instant::now());
        }
        if stage == Stage::Printing {
            continue;
        }
        if first_signal.is_some() {
            progress::say(|| "stopping; Ctrl-C again to quit without the values".into());
        }

        if let Some(status) = abandon::standing_by(GRACE) {
            abandon::now(status, || None);
        }
        let overrun = |limit: Duration| if is_reading { grace } else { grace + limit / 4 };
        if limit.is_some_and(|limit| started.elapsed() > limit.saturating_add(overrun(limit))) {
            let reason = "the time limit came while the input was read; raise --time-limit";
            abandon::now(Status::TimeLimit, || is_reading.then(|| reason.into()));
        }

        if held as f64 > memory as f64 * (1.0 + MEMORY_GRACE) {
            abandon::now(Status::MemoryLimit, || None);
        } else if held > memory && !is_reading {
            SHORT_OF_MEMORY.store(true, Relaxed);
            INTERRUPT.raise();
        }
    }
}
