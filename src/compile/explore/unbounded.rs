//! Proves that a variable grows for ever.
//!
//! Depth-first walks look for a firing sequence that returns to its first state except for some
//! variables without a bound. Interval arithmetic then shows that it can be repeated at will.

use rustc_hash::FxHashSet;
use tuckov_solvers::Monitor;

use crate::compile::algebra::{Algebra, Domain, Formula, Interval, ONE, ZERO};
use crate::compile::structure::increment;
use crate::network::{Command, Event, Network, Var};

/// A sequence that can be repeated until a variable has moved this far counts as endless.
const FAR: i64 = 1 << 40;

/// Each new state is compared with so many before it.
const LONGEST_CYCLE: usize = 256;

/// A walk that has failed so many proofs is likely to fail more, so another order is tried.
const PROOFS_PER_WALK: usize = 4;
const WALKS: usize = 8;

/// A firing: the event and one command of each part.
type Firing<'a> = (&'a Event, Vec<&'a Command>);

/// The guard, the rate and the updates of a command.
type Lowered = (Formula, Formula, Vec<(Var, Formula)>);

/// The commands that one participant chooses from.
type Part<'a> = Vec<(&'a Command, Lowered)>;

struct Walker<'a> {
    network: &'a Network,
    monitor: &'a Monitor,
    /// Has all variables on one level.
    algebra: Algebra,
    events: Vec<(&'a Event, Vec<Part<'a>>)>,
    evaluations: usize,
}

/// A variable that is proven unbounded within about so many evaluations.
pub fn find(network: &Network, evaluations: usize, monitor: &Monitor) -> Option<Var> {
    // Counted from zero, the changes of a state are its values.
    let domains = Domain::declared(network).into_iter().map(|it| Domain { start: 0, ..it });
    let mut algebra = Algebra::new(domains.collect());
    let mut lower = |command: &Command| -> Lowered {
        let updates =
            command.updates.iter().map(|(var, value)| (*var, algebra.lower(value))).collect();
        (algebra.lower_condition(&command.guard, None), algebra.lower(&command.rate), updates)
    };
    let mut events = Vec::new();
    for event in network.events() {
        let parts = event.parts.iter().map(|part| {
            part.iter().filter(|c| c.matrices.is_empty()).map(|c| (c, lower(c))).collect()
        });
        events.push((event, parts.collect()));
    }
    let mut walker = Walker { network, monitor, algebra, events, evaluations: 0 };
    let mut random = fastrand::Rng::with_seed(evaluations as u64);
    (1..=WALKS).find_map(|walk| {
        random.shuffle(&mut walker.events);
        walker
            .events
            .iter_mut()
            .flat_map(|event| &mut event.1)
            .for_each(|part| random.shuffle(part));
        walker.events.sort_by_key(|event| std::cmp::Reverse(event.0.priority));
        walker.walk(evaluations * walk / WALKS)
    })
}

impl<'a> Walker<'a> {
    fn walk(&mut self, until: usize) -> Option<Var> {
        let start: Vec<i64> = self.network.variables().iter().map(|v| v.initial_value()).collect();
        let mut seen = FxHashSet::from_iter([start.clone()]);
        let (mut states, mut firings) = (vec![start], Vec::new());
        let mut proofs = 0;
        while self.evaluations < until && proofs < PROOFS_PER_WALK {
            self.monitor.check().ok()?;
            let Some((firing, next)) = self.step(states.last()?, &seen) else {
                states.pop();
                firings.pop();
                continue;
            };
            firings.push(firing);
            self.evaluations += next.len() + LONGEST_CYCLE.min(states.len()) / 4;
            let mut recent = (0..states.len()).rev().take(LONGEST_CYCLE);
            // Early cycles often pass through a boundary that later ones avoid.
            if let Some(first) = recent.find(|&first| self.covers(&next, &states[first]))
                && states.len() >> (2 * proofs) > 0
            {
                let shift: Vec<i64> = next.iter().zip(&states[first]).map(|(a, b)| a - b).collect();
                let mut cycle = states[first..].iter().zip(&firings[first..]);
                if cycle.all(|(state, firing)| self.repeats(state, &shift, firing)) {
                    return shift
                        .iter()
                        .position(|&by| by != 0)
                        .map(|index| self.network.var(index));
                }
                proofs += 1;
            }
            seen.insert(next.clone());
            states.push(next);
        }
        None
    }

    /// Whether two states differ only in directions without a bound.
    fn covers(&self, later: &[i64], earlier: &[i64]) -> bool {
        later.iter().zip(earlier).zip(self.network.variables()).all(|((new, old), variable)| {
            new == old
                || if new > old { variable.upper.is_none() } else { variable.lower.is_none() }
        })
    }

    /// The first firing that leads to a new state.
    fn step(
        &mut self,
        state: &[i64],
        seen: &FxHashSet<Vec<i64>>,
    ) -> Option<(Firing<'a>, Vec<i64>)> {
        let algebra = &mut self.algebra;
        let changes = (0..).zip(state.iter().copied()).filter(|change| change.1 != 0);
        algebra.enter(0, 0, &changes.collect::<Vec<_>>());
        let mut highest = None;
        for (event, parts) in &self.events {
            self.evaluations += parts.len();
            let mut enabled = |(_, (guard, rate, _)): &&(_, Lowered)| {
                algebra.substitute(*guard) == ONE && algebra.local_value(*rate) > Some(0.0)
            };
            let chosen = parts.iter().map(|part| part.iter().find(&mut enabled));
            let Some(chosen) = chosen.collect::<Option<Vec<_>>>() else { continue };
            if *highest.get_or_insert(event.priority) != event.priority {
                break;
            }
            let (mut next, mut sound) = (state.to_vec(), true);
            for &(var, value) in chosen.iter().flat_map(|command| &command.1.2) {
                let value = algebra.local_value(value)?;
                sound &= algebra.domain(var).range.contains(value);
                next[var.index()] = value as i64;
            }
            if sound && !seen.contains(&next) {
                return Some(((event, chosen.iter().map(|command| command.0).collect()), next));
            }
        }
        None
    }

    /// Whether a firing does the same in `state + k * shift` for every `k` from 0 up.
    fn repeats(&self, state: &[i64], shift: &[i64], (event, commands): &Firing) -> bool {
        let range = |(&value, &by): (&i64, &i64)| {
            let end = value + by.signum() * FAR;
            Domain { level: 0, range: Interval::integers(value.min(end), value.max(end)), start: 0 }
        };
        let mut algebra = Algebra::new(state.iter().zip(shift).map(range).collect());
        let mut rivals =
            self.network.events().iter().filter(|other| other.priority > event.priority);
        rivals
            .all(|rival| rival.commands().all(|c| algebra.lower_condition(&c.guard, None) == ZERO))
            && commands.iter().all(|command| {
                let rate = algebra.lower(&command.rate);
                algebra.range(rate).low > 0.0
                    && algebra.lower_condition(&command.guard, None) == ONE
                    && command.updates.iter().all(|(var, value)| match shift[var.index()] {
                        0 => {
                            let value = algebra.lower(value);
                            algebra.value(value).is_some()
                        }
                        _ => increment(*var, value).is_some(),
                    })
            })
    }
}
