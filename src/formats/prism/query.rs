//! What a property asks for.

use std::sync::Arc;

use crate::formats::ReadError;
use crate::logic::{Formula, Interval, Kind, Path};
use crate::network::Expr;

/// A question about the chain, by default from its initial state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Property {
    /// Its name in the file, or else its text.
    pub name: String,
    /// What it asks for.
    pub query: Query,
    /// Those of its file.
    pub(crate) warnings: Arc<[String]>,
}

impl Property {
    pub(crate) fn new(name: impl Into<String>, formula: Result<Formula, ReadError>) -> Self {
        let query = match formula {
            Ok(formula) => Query::plain(&formula).unwrap_or(Query::Formula(formula)),
            Err(error) => Query::Unreadable(error),
        };
        Self { name: name.into(), query, warnings: [].into() }
    }
}

/// What a property asks for. Each `hold` and `goal` is a condition.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Query {
    /// `S=? [condition]` and `R=? [S]`: the long-run mean of a measure.
    Steady(Expr),
    /// `P=? [X goal]`: the first transition falls within `time` and leads to `goal`.
    Next {
        /// What holds after the transition.
        goal: Expr,
        /// When it may occur.
        time: Interval,
    },
    /// `P=? [hold U goal]`, and `P=? [F goal]`, for which `hold` is true.
    Until {
        /// What holds all the while before.
        hold: Expr,
        /// What holds at some moment.
        goal: Expr,
        /// When that moment may be.
        time: Interval,
    },
    /// `P=? [G hold]`: the complement of `F !hold`.
    Globally {
        /// What holds throughout.
        hold: Expr,
        /// When it has to.
        time: Interval,
    },
    /// `R=? [I=t]`: the mean of a reward's state part at a time.
    Instant(Expr, f64),
    /// `R=? [C<=t]`: a reward rate, events included, accumulated up to a time.
    Cumulative(Expr, f64),
    /// `R=? [F goal]`: a reward rate, events included, accumulated until `goal` holds.
    RewardUntil {
        /// The reward per unit of time.
        reward: Expr,
        /// What ends the accumulation.
        goal: Expr,
    },
    /// Any other property.
    Formula(Formula),
    /// A property that could not be read. A check gives it this error as its reason.
    Unreadable(ReadError),
}

impl Query {
    /// The formula as one of the plain kinds, if it is one.
    fn plain(formula: &Formula) -> Option<Self> {
        let state =
            |path: &Path| if let Path::State(it) = path { it.as_expr().cloned() } else { None };
        let eventually = |path: &Path| match path {
            Path::Until(hold, goal, time) if state(hold)?.value() == Some(1.0) => {
                Some((state(goal)?, *time))
            }
            _ => None,
        };
        Some(match formula.kind() {
            Kind::LongRun(measure) => Self::Steady(measure.as_expr()?.clone()),
            Kind::Probability(Path::Next(goal, time)) => {
                Self::Next { goal: state(goal)?, time: *time }
            }
            Kind::Probability(Path::Until(hold, goal, time)) => {
                Self::Until { hold: state(hold)?, goal: state(goal)?, time: *time }
            }
            Kind::Probability(Path::Not(path)) => {
                let (broken, time) = eventually(path)?;
                Self::Globally { hold: state(&Path::State(broken.into()).not())?, time }
            }
            Kind::Instant(measure, time) => Self::Instant(measure.clone(), *time),
            Kind::Cumulative(rate, time) if time.is_finite() => {
                Self::Cumulative(rate.clone(), *time)
            }
            Kind::RewardUntil(reward, path) => {
                let (goal, _) = eventually(path).filter(|it| it.1 == Interval::ANY)?;
                Self::RewardUntil { reward: reward.clone(), goal }
            }
            _ => return None,
        })
    }

    pub(crate) fn formula(&self) -> Result<Formula, &ReadError> {
        let state = |condition: &Expr| Path::State(condition.clone().into());
        Ok(Formula::new(match self {
            Self::Steady(measure) => Kind::LongRun(measure.clone().into()),
            Self::Next { goal, time } => Kind::Probability(Path::Next(state(goal).into(), *time)),
            Self::Until { hold, goal, time } => {
                Kind::Probability(state(hold).until(state(goal), *time))
            }
            Self::Globally { hold, time } => Kind::Probability(state(hold).always(*time)),
            Self::Instant(measure, time) => Kind::Instant(measure.clone(), *time),
            Self::Cumulative(rate, time) => Kind::Cumulative(rate.clone(), *time),
            Self::RewardUntil { reward, goal } => {
                Kind::RewardUntil(reward.clone(), state(goal).eventually(Interval::ANY))
            }
            Self::Formula(formula) => return Ok(formula.clone()),
            Self::Unreadable(error) => return Err(error),
        }))
    }
}
