//! Runs work on other threads, while the calling one waits without the GIL and takes Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tuckov::{Analysis, Interrupt, Progress};

use crate::errors::InternalError;

const POLL: Duration = Duration::from_millis(100);
/// The time that interrupted work gets to end, before the caller goes on without it.
const GRACE: Duration = Duration::from_millis(500);
/// As much as a main thread has. Reading and compiling recurse.
const STACK: usize = 8 << 20;

/// It is locked only under the GIL, so no fork finds it locked.
static THREADS: Mutex<Threads> = Mutex::new(Threads { process: 0, idle: vec![], left: vec![] });

/// Each call has a pool to itself, so calls never wait for each other. Rayon's global pool would
/// also hang in a forked process, which has none of its threads.
struct Threads {
    process: u32,
    idle: Vec<ThreadPool>,
    /// Interrupted work that did not end in time.
    left: Vec<Weak<Watch>>,
}

fn threads() -> MutexGuard<'static, Threads> {
    let (mut threads, process) = (lock(&THREADS), std::process::id());
    if threads.process != process {
        let fresh = Threads { process, idle: Vec::new(), left: Vec::new() };
        std::mem::forget(std::mem::replace(&mut *threads, fresh));
    }
    threads
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What the work and the waiting thread tell each other.
#[derive(Default)]
pub struct Watch {
    pub interrupt: Interrupt,
    /// The points of a study that are done.
    pub points: AtomicUsize,
    latest: Arc<Mutex<Option<Progress>>>,
}

impl Watch {
    pub fn over<'m>(&self, analysis: Analysis<'m>) -> Analysis<'m> {
        let latest = self.latest.clone();
        let observer = move |step: &Progress| *lock(&latest) = Some(step.clone());
        analysis.interrupt(self.interrupt.clone()).on_progress(observer)
    }

    fn tell(&self, observer: &Bound<PyAny>) -> PyResult<()> {
        let step = lock(&self.latest).clone();
        let step = step.map(|it| (it.method, it.iteration, it.error, it.max_rank));
        observer.call1((self.points.load(Relaxed), step)).map(drop)
    }
}

/// As [`run_observed`], for work that has no progress to show.
pub fn run<T: Send + 'static>(
    py: Python,
    work: impl FnOnce() -> PyResult<T> + Send + 'static,
) -> PyResult<T> {
    run_observed(py, None, |_| work())
}

/// An exception from a signal handler or from `observer` interrupts the work. A panic becomes an
/// `InternalError`.
pub fn run_observed<T: Send + 'static>(
    py: Python,
    observer: Option<&Bound<PyAny>>,
    work: impl FnOnce(&Watch) -> PyResult<T> + Send + 'static,
) -> PyResult<T> {
    let idle = threads().idle.pop();
    let pool = idle.map_or_else(|| ThreadPoolBuilder::new().stack_size(STACK).build(), Ok);
    let pool = pool.map_err(std::io::Error::other)?;
    let (watch, (sender, mut receiver)) = (Arc::new(Watch::default()), channel());
    let shared = watch.clone();
    pool.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(&shared))))));
    let outcome = loop {
        if let Some(outcome) = wait(py, &mut receiver, POLL) {
            break outcome;
        }
        let told = py.check_signals().and_then(|()| observer.map_or(Ok(()), |it| watch.tell(it)));
        if let Err(error) = told {
            watch.interrupt.raise();
            if wait(py, &mut receiver, GRACE).is_none() {
                threads().left.push(Arc::downgrade(&watch));
            }
            return Err(error);
        }
    };
    threads().idle.push(pool);
    outcome.unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
        Err(InternalError::new_err(format!("this is a bug in Tuckov: {text}")))
    })
}

fn wait<T: Send>(py: Python, receiver: &mut Receiver<T>, time: Duration) -> Option<T> {
    py.detach(move || receiver.recv_timeout(time).ok())
}

/// Whether some interrupted work is still finishing its step.
#[pyfunction]
pub fn busy() -> bool {
    threads().left.iter().any(|watch| watch.strong_count() > 0)
}
