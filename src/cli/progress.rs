//! The line on a terminal that shows what is going on. Elsewhere it is silent.

use std::sync::OnceLock;
use std::time::Duration;

use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use tuckov_solvers::Progress;

use crate::memory;
use crate::report::Cell;

static LINE: OnceLock<ProgressBar> = OnceLock::new();

pub(super) fn start(quiet: bool) {
    let bar = ProgressBar::new_spinner();
    if !quiet && !bar.is_hidden() {
        let style = ProgressStyle::with_template("{spinner} {elapsed} {wide_msg}");
        let bar = bar.with_style(style.expect("a valid template"));
        let bar = LINE.get_or_init(|| bar.with_message("building the chain"));
        bar.enable_steady_tick(Duration::from_millis(100));
    }
}

pub(super) fn show(progress: &Progress) {
    say(|| {
        let Progress { method, iteration, error, .. } = progress;
        let rank = progress.max_rank.map(|rank| format!(", rank {rank}")).unwrap_or_default();
        let held = HumanBytes(memory::resident().unwrap_or(progress.doubles * 8) as u64);
        let best = progress.interval.map(|it| format!("{} +- {:.1e}", Cell::Value(it), it.error));
        let best = best.unwrap_or_else(|| format!("iteration {iteration}"));
        format!("{method}: {best}, error {error:.1e}{rank}, {held}")
    });
}

pub(super) fn say(message: impl FnOnce() -> String) {
    if let Some(line) = LINE.get() {
        line.set_message(message());
    }
}

/// Takes the line away while something else is printed.
pub(super) fn suspend<T>(print: impl FnOnce() -> T) -> T {
    match LINE.get() {
        Some(line) => line.suspend(print),
        None => print(),
    }
}

pub(super) fn clear() {
    LINE.get().into_iter().for_each(ProgressBar::finish_and_clear);
}

/// The characters that take the line away, for a caller that cannot wait for the line's lock.
pub(super) fn eraser() -> &'static str {
    if LINE.get().is_some() { "\r\x1b[2K" } else { "" }
}
