//! Bounds for variables that have none, or whose range is far wider than their likely values.
//!
//! Walks on the model find the variables that go far (`reach`), where they usually are (`pilot`),
//! and what lies beyond (`survey`, `thresholds`). That gives a first [`Window`], to which the model
//! is cut (`cut`). The mass at the bounds then tells what the cut costs and how far to widen it
//! (`tail`). `docs/unbounded.md` explains the method.

mod cut;
mod outlook;
mod pilot;
mod reach;
mod scout;
mod survey;
mod tail;
mod thresholds;
mod window;

pub(crate) use outlook::{Outlook, Search};
pub(crate) use pilot::Span;
pub(crate) use reach::ENDLESS;
pub(crate) use tail::{Reading, Tail};
pub(crate) use window::{HORIZON, Side, Way, Window};
