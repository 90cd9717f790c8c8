//! Composes each timed event with the immediate events that follow it.
//!
//! Left as they are, immediate events join all the variables that they touch into one component.
//! Where that would be large, each timed command is run symbolically until time passes again. It
//! becomes one command for each case and each outcome, and the immediate events disappear.

mod cases;
mod facts;
mod markings;

use std::collections::BTreeMap;

use tuckov_solvers::{Monitor, Status};

use self::cases::Case;
use self::facts::Always;
use self::markings::Markings;
use super::error::CompileError;
use super::structure::Structure;
use crate::network::{Command, Event, Expr, Network};

/// A network with fewer immediate events, and the same chain.
pub struct Composed {
    pub network: Network,
    /// The given network with the events that are gone as timed ones. Their few variables tell
    /// better than the composed events which belong together.
    pub outline: Network,
    pub firings: Vec<Firings>,
}

/// How often an immediate event that is gone follows the timed events of one name.
#[derive(Clone, Debug)]
pub struct Firings {
    pub cause: String,
    /// A timed event that changes nothing, with the name and the throughput of the immediate one.
    pub event: Event,
}

/// Why some immediate events stay as they are.
enum Refusal {
    /// They loop, have too many cases, or follow what cannot be run symbolically.
    Intricate,
    Stopped(Status),
}

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        Self::Stopped(status)
    }
}

/// The network without these clusters of immediate events, as far as any can go.
pub fn compose(
    network: &Network,
    structure: &Structure,
    clusters: Vec<Vec<usize>>,
    monitor: &Monitor,
) -> Result<Option<Composed>, CompileError> {
    if clusters.is_empty() {
        return Ok(None);
    }
    let mut composed =
        Composed { network: network.clone(), outline: network.clone(), firings: Vec::new() };
    let (mut gone, mut work) = (vec![false; network.events().len()], 0);
    let always = Always::new(network, structure, monitor)?;
    for cluster in clusters {
        let outcome = Markings::new(network, (structure, &always), &cluster, &mut work, monitor)
            .and_then(|mut markings| composed.absorb(&mut markings));
        match outcome {
            Ok(()) => {}
            Err(Refusal::Intricate) => continue,
            Err(Refusal::Stopped(status)) => return Err(status.into()),
        }
        for index in cluster {
            (gone[index], composed.outline.events_mut()[index].priority) = (true, None);
            // Its name stays known to the measures, even if it never fires.
            let event = Event::synchronized(&network.events()[index].name, vec![Vec::new()]);
            composed.firings.push(Firings { cause: String::new(), event });
        }
    }
    let mut gone = gone.into_iter();
    composed.network.events_mut().retain(|_| gone.next() == Some(false));
    Ok((!composed.firings.is_empty()).then_some(composed))
}

impl Composed {
    /// Makes the timed events and the initial state include the firings of one cluster.
    fn absorb(&mut self, markings: &mut Markings) -> Result<(), Refusal> {
        let start = markings.settled_start()?;
        let (mut rewritten, mut firings) = (Vec::new(), Vec::new());
        for (index, event) in self.network.events().iter().enumerate() {
            if event.priority.is_some() || !event.commands().any(|it| markings.is_moved_by(it)) {
                continue;
            }
            let [part] = &event.parts[..] else { return Err(Refusal::Intricate) };
            let (mut commands, mut counts) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
            for command in part {
                for Case { condition, ends, firings } in markings.cases(command)? {
                    let mut command = command.clone();
                    command.updates.retain(|update| !markings.has(update.0));
                    let command = condition.into_iter().fold(command, Command::when);
                    for (name, count) in firings {
                        let counting = Command::new(times(&command.rate, &count));
                        counts.entry(name).or_default().push(counting.when(&command.guard));
                    }
                    commands.extend(ends.into_iter().map(|(updates, share)| Command {
                        rate: times(&command.rate, &share),
                        updates: [command.updates.clone(), updates].concat(),
                        ..command.clone()
                    }));
                }
            }
            rewritten.push((index, commands));
            firings.extend(counts.into_iter().map(|(name, commands)| Firings {
                cause: event.name.clone(),
                event: Event::synchronized(name, vec![commands]),
            }));
        }
        for (index, commands) in rewritten {
            self.network.events_mut()[index].parts = vec![commands];
        }
        for (var, value) in start {
            self.network.variable_mut(var).initial = Some(value);
        }
        self.firings.append(&mut firings);
        Ok(())
    }
}

/// A product, without a factor that is the literal 1.
fn times(a: &Expr, b: &Expr) -> Expr {
    let is_one = |it: &Expr| it.depth() == 1 && it.value() == Some(1.0);
    match (is_one(a), is_one(b)) {
        (true, _) => b.clone(),
        (_, true) => a.clone(),
        _ => a * b,
    }
}
