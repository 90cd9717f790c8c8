//! The account of a run on full vectors: its limits, its progress and its memory.

use crate::question::Answer;
use crate::{Halt, Method, Monitor, Progress};

/// The most iterations of a run that has no limit of its own.
const DEFAULT_ITERATIONS: usize = 2_000_000;

pub(crate) struct Run {
    pub(crate) monitor: Monitor,
    pub(crate) method: Method,
    pub(crate) iterations: usize,
    /// The latest relative error, for the progress line.
    pub(crate) error: f64,
    /// The doubles held apart from a method's work space.
    pub(crate) held: usize,
    pub(crate) peak: usize,
    /// An answer takes each of them once.
    pub(crate) notes: Vec<String>,
}

impl Run {
    pub(crate) fn new(monitor: &Monitor, method: Method) -> Self {
        Self {
            monitor: monitor.clone(),
            method,
            iterations: 0,
            error: f64::INFINITY,
            held: 0,
            peak: 0,
            notes: Vec::new(),
        }
    }

    /// Counts a step that is about to be made, unless a limit forbids it.
    pub(crate) fn step(&mut self) -> Result<(), Halt> {
        self.monitor.check()?;
        if self.iterations >= self.monitor.limits().iterations.unwrap_or(DEFAULT_ITERATIONS) {
            return Err(Halt::Iterations);
        }
        self.iterations += 1;
        self.report()
    }

    /// Passes the progress on. Fails at the time limit, or on an interrupt.
    pub(crate) fn report(&self) -> Result<(), Halt> {
        self.monitor.report(&Progress {
            method: self.method.name(),
            iteration: self.iterations,
            error: self.error,
            max_rank: None,
            doubles: self.peak,
            interval: None,
        });
        Ok(self.monitor.check()?)
    }

    /// Whether this much work space would fit.
    pub(crate) fn fits(&self, doubles: usize) -> bool {
        self.monitor.admit(self.held.saturating_add(doubles)).is_ok()
    }

    /// Accounts for work space that is about to be taken for a while.
    pub(crate) fn borrow(&mut self, doubles: usize) -> Result<(), Halt> {
        self.monitor.reserve(self.held.saturating_add(doubles))?;
        self.peak = self.peak.max(self.held + doubles);
        Ok(())
    }

    /// Accounts for memory that stays.
    pub(crate) fn hold(&mut self, doubles: usize) -> Result<(), Halt> {
        self.borrow(doubles).map(|()| self.held += doubles)
    }

    /// Adds the work and the notes to an answer's account.
    pub(crate) fn add_to(&self, answer: &mut Answer) {
        answer.iterations += self.iterations;
        answer.peak_doubles = answer.peak_doubles.max(self.peak);
        answer.add_notes(&self.notes);
    }
}
