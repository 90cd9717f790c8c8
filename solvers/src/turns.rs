//! Two threads that work in turns: a solver, and a rival that says whose turn it is.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Turn {
    #[default]
    Solver,
    Rival,
    /// One of them has ended the race.
    Over,
}

#[derive(Default)]
pub(crate) struct Turns {
    turn: Mutex<Turn>,
    changed: Condvar,
    /// Whether the turn is not the solver's, which its inner loops can read without the lock.
    is_held: AtomicBool,
}

impl Turns {
    fn lock(&self) -> MutexGuard<'_, Turn> {
        self.turn.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn give(&self, next: Turn) {
        let mut turn = self.lock();
        if *turn != Turn::Over {
            *turn = next;
            self.is_held.store(next != Turn::Solver, Relaxed);
            self.changed.notify_all();
        }
    }

    /// Holds the solver during the rival's turn.
    pub(crate) fn wait(&self) -> Turn {
        if !self.is_held.load(Relaxed) {
            return Turn::Solver;
        }
        let turn = self.changed.wait_while(self.lock(), |turn| *turn == Turn::Rival);
        *turn.unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets the solver work for a time, and tells whether the race is still on.
    pub(crate) fn rest(&self, time: Duration) -> bool {
        self.give(Turn::Solver);
        let waited = self.changed.wait_timeout_while(self.lock(), time, |turn| *turn != Turn::Over);
        waited.is_ok_and(|(turn, _)| *turn != Turn::Over)
    }

    /// Gives the next turn when it is dropped, so that a panic leaves nobody waiting.
    pub(crate) fn afterwards(&self, next: Turn) -> impl Drop {
        struct Guard<'a>(&'a Turns, Turn);
        impl Drop for Guard<'_> {
            fn drop(&mut self) {
                self.0.give(self.1);
            }
        }
        Guard(self, next)
    }
}
