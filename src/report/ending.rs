//! How each property of a check has ended.

use tuckov_solvers::{Estimate, Status};

use super::{Measure, Report, status_name};

/// The status of what was refused, and of a point of a study that has no report.
pub(super) const FAILED: &str = "failed";

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) enum Ending {
    Met,
    /// It has no trustworthy answer. The error of a part of a property may be vouched for all the
    /// same, and be small enough for another.
    Short {
        status: Status,
        reason: Option<String>,
        is_vouched: bool,
    },
    /// It cannot be read, or asks for what has no answer.
    Refused(String),
}

/// The advice for a status, where no more is known.
pub(super) fn usual_reason(status: Status) -> Option<&'static str> {
    Some(match status {
        Status::Converged => return None,
        Status::IterationLimit => "the iteration limit came first; raise --max-iterations",
        Status::TimeLimit => "the time limit came first; raise --time-limit",
        Status::MemoryLimit => "the memory limit came first; raise --memory-limit",
        Status::Interrupted => "the run was interrupted",
        _ => "the method makes no progress; loosen --tol or change --method",
    })
}

impl Measure {
    pub(crate) fn unknown(name: impl Into<String>) -> Self {
        Self::new(name, vec![Estimate::new(f64::NAN, f64::INFINITY)])
    }

    /// Whether it holds, for a property that is true or false and has been decided. Its value is
    /// then 1 or 0.
    pub fn truth(&self) -> Option<bool> {
        let value = self.values.first().filter(|it| self.is_truth && it.error == 0.0)?;
        Some(value.value != 0.0)
    }

    /// Why a property of a check has no trustworthy answer, if it has none.
    pub fn reason(&self) -> Option<&str> {
        match self.ending.as_ref()? {
            Ending::Met => None,
            Ending::Short { status, reason, .. } => reason.as_deref().or(usual_reason(*status)),
            Ending::Refused(cause) => Some(cause),
        }
    }

    pub(crate) fn is_refused(&self) -> bool {
        matches!(self.ending, Some(Ending::Refused(_)))
    }

    /// The status of a property.
    pub(super) fn status_name(&self) -> Option<&'static str> {
        Some(match self.ending.as_ref()? {
            Ending::Met => status_name(Status::Converged),
            Ending::Short { status, .. } => status_name(*status),
            Ending::Refused(_) => FAILED,
        })
    }
}

impl Report {
    /// Whether a check has refused some properties, and answered all others.
    pub(crate) fn is_refusal(&self) -> bool {
        let mut unanswered = self.measures.iter().filter(|it| it.reason().is_some()).peekable();
        unanswered.peek().is_some() && unanswered.all(Measure::is_refused)
    }

    pub(super) fn status_name(&self) -> &'static str {
        if self.is_refusal() { FAILED } else { status_name(self.status()) }
    }

    /// Whether some properties of a check have an answer, and others none.
    pub(super) fn is_mixed(&self) -> bool {
        self.status() != Status::Converged
            && self.measures.iter().any(|it| matches!(it.ending, Some(Ending::Met)))
    }
}
