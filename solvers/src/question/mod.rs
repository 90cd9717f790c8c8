//! What engines are asked.

mod long_run;
mod times;

pub(crate) use long_run::{LongRun, Slopes};
pub(crate) use times::{Curves, PRECISION, Question, Wanted, ratio};
