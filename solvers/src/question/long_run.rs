//! What a method for long-run derivatives is asked, and what it answers.

use crate::sets::ClosedClasses;
use crate::{Estimate, Generator, Monitor, Parameter, Settings, Solution, StateFunction};

/// A question about the long run.
#[derive(Clone, Copy)]
pub(crate) struct LongRun<'a> {
    pub(crate) generator: &'a Generator,
    pub(crate) initial: &'a StateFunction,
    pub(crate) classes: &'a ClosedClasses,
    pub(crate) measures: &'a [StateFunction],
    pub(crate) parameters: &'a [Parameter],
    pub(crate) settings: &'a Settings,
    pub(crate) monitor: &'a Monitor,
}

/// The long-run solution, and the derivatives by measure and parameter. They may be missing if the
/// status tells why.
pub(crate) type Slopes = (Solution, Vec<Vec<Estimate>>);
