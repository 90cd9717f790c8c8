//! Keeps the exploration within its limits.

use tuckov_solvers::Status;

use super::{Explorer, unbounded};
use crate::compile::component::Change;
use crate::compile::error::{Cause, CompileError};
use crate::compile::options::Crowd;
use crate::network::Var;

/// The most bytes of diagrams and tables, whatever the memory limit. No solver could use more.
const MOST_BYTES: usize = 2 << 30;

/// The most local states of a component of several variables. Splitting it serves better.
pub const MOST_LOCAL_STATES: usize = 4_000_000;

/// The work of the algebra between two looks at the limits: about a millisecond.
const WORK_BETWEEN_POLLS: usize = 1 << 15;

/// How far a variable without a bound may move before it is taken to be unbounded.
const MOST_GROWTH: i64 = 2_000_000;

/// From this growth on, it pays to look for a proof that the growth never ends.
const SUSPICIOUS_GROWTH: i64 = 16;

/// The evaluations that such a search may make for each poll so far, and in all. It then takes
/// about as long as the exploration has.
const SEARCH_PER_POLL: usize = 4_000;
const MOST_SEARCH: usize = 512 * SEARCH_PER_POLL;

/// Lower limits, for an exploration that is only worth a try.
#[derive(Clone, Copy, Default)]
pub struct Budget {
    pub crowd: Option<Crowd>,
    pub bytes: Option<usize>,
    /// The operators that may be evaluated.
    pub work: Option<usize>,
    /// The rounds of a search that goes breadth first, for a start that holds most states already.
    pub rounds: Option<usize>,
}

impl Explorer<'_> {
    /// The number of a local state, which is new if the state is.
    pub(super) fn number(&mut self, level: usize, changes: &[Change]) -> u32 {
        let (locals, variables) = (&mut self.locals[level], &self.layout[level].variables);
        let (before, number) = (locals.bytes(), locals.number(changes));
        self.table_bytes += locals.bytes() - before;
        let crowd = self.budget.crowd.filter(|crowd| locals.len() > crowd.most);
        let counts = crowd.is_some_and(|it| variables.iter().any(|var| var.index() >= it.first));
        if (locals.len() > MOST_LOCAL_STATES || counts) && variables.len() > 1 {
            self.crowded.get_or_insert(level);
        }
        number
    }

    /// Fails if the work must stop, given the bytes that are held outside the explorer.
    pub(super) fn watch(&mut self, outside: usize) -> Result<(), CompileError> {
        self.polls += 1;
        if self.polls >= 4 && self.polls.is_power_of_two() {
            self.refuse_unbounded()?;
        }
        if let Some(level) = self.crowded {
            let message = format!(
                "the component `{}` has more than {MOST_LOCAL_STATES} local states; split it, \
                 or link fewer of its variables by immediate transitions{}",
                self.layout[level].name,
                self.suspicion(),
            );
            return Err(CompileError::new(message).because(Cause::TooManyLocalStates));
        }
        self.admit(outside)
    }

    /// Fails at an interrupt and at the limits of time and memory.
    pub(super) fn admit(&self, outside: usize) -> Result<(), CompileError> {
        self.monitor.check()?;
        if self.actions.algebra.work > self.actions.most_work {
            return Err(CompileError::new("the model is too large to list"));
        }
        let steps = size_of_val(&self.steps[..]) + 128 * self.open.len();
        let bytes = outside + steps + self.table_bytes + self.actions.bytes();
        let most = self.budget.bytes.unwrap_or(MOST_BYTES).min(MOST_BYTES);
        if bytes <= most && self.monitor.admit(bytes / size_of::<f64>()).is_ok() {
            return Ok(());
        }
        let message = format!(
            "exploring the states needs more than {} MB; try other components or another order{}",
            bytes >> 20,
            self.suspicion(),
        );
        Err(CompileError::new(message).because(Cause::Stopped(Status::MemoryLimit)))
    }

    /// Whether a loop that cannot fail should end. The failure is kept.
    pub(super) fn must_stop(&mut self) -> bool {
        self.actions.algebra.work += 1;
        let work = self.actions.algebra.work;
        if self.failure.is_none() && (work > self.next_poll || work > self.actions.most_work) {
            self.next_poll = work + WORK_BETWEEN_POLLS;
            self.failure = self.admit(0).err();
        }
        self.failure.is_some()
    }

    fn refuse_unbounded(&self) -> Result<(), CompileError> {
        let Some((var, growth)) = self.fastest_growing() else { return Ok(()) };
        let evaluations = (SEARCH_PER_POLL * self.polls).min(MOST_SEARCH);
        let proven = unbounded::find(self.network, evaluations, self.monitor);
        let (var, what) = match proven {
            Some(var) => (var, "is unbounded".to_owned()),
            None if growth > MOST_GROWTH => {
                (var, format!("seems unbounded, as it moves by more than {MOST_GROWTH}"))
            }
            None => return Ok(()),
        };
        let variable = &self.network.variables()[var.index()];
        let message = format!(
            "`{}` {what}; bound it by a capacity, an inhibitor arc or a guard on the transitions \
             that fill it",
            variable.name,
        );
        Err(CompileError::new(message).at(variable.location).because(Cause::Unbounded))
    }

    fn suspicion(&self) -> String {
        self.fastest_growing().map_or(String::new(), |(var, growth)| {
            let name = &self.network.variables()[var.index()].name;
            format!(", or bound `{name}`, which has moved by {growth} and may be unbounded")
        })
    }

    /// The variable without a known bound that has moved furthest, if that is far.
    fn fastest_growing(&self) -> Option<(Var, i64)> {
        let changes = self.locals.iter().flat_map(|locals| locals.all_changes());
        let open = changes.filter(|change| self.structure.bounds[change.0 as usize].is_none());
        let growths = open.map(|&(index, by)| {
            let falls = self.network.variables()[index as usize].lower.is_none();
            (self.network.var(index as usize), if falls { by.abs() } else { by })
        });
        growths.max_by_key(|growth| growth.1).filter(|growth| growth.1 >= SUSPICIOUS_GROWTH)
    }
}
