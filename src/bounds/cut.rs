//! A model within a window, and the measures of what the window holds back.
//!
//! A move that would cross a bound is blocked. Unlike a move that stops short, this keeps every
//! conservation law, so the chain enters no state that the model could not.

use super::window::{Side, Window};
use crate::compile::increment;
use crate::network::{Command, Event, Expr, Network};

impl Window {
    /// The model without the moves that leave the window.
    pub fn cut(&self, network: &Network) -> Network {
        let mut cut = network.clone();
        for (var, [lower, upper]) in self.ranges(network) {
            let variable = cut.variable_mut(var);
            let initial = variable.initial_value().min(upper.unwrap_or(i64::MAX));
            variable.initial = Some(initial.max(lower.unwrap_or(i64::MIN)));
            (variable.lower, variable.upper) = (lower, upper);
        }
        for (index, &value) in self.start.iter().flatten().enumerate() {
            cut.variable_mut(network.var(index)).initial = Some(value);
        }
        for command in cut.events_mut().iter_mut().flat_map(|it| it.parts.iter_mut().flatten()) {
            let conditions = self.sides.iter().filter_map(|side| side.keeps(command));
            *command =
                conditions.collect::<Vec<_>>().into_iter().fold(command.clone(), Command::when);
        }
        cut
    }
}

impl Side {
    fn holds(&self, value: &Expr, margin: i64) -> Expr {
        let limit = self.way.sign * (self.bound - margin);
        if self.way.sign > 0 { value.le(limit) } else { value.ge(limit) }
    }

    /// The new value that a command gives the variable, and how far that rises if it is fixed.
    fn change<'a>(&self, command: &'a Command) -> Option<(&'a Expr, Option<i64>)> {
        let (var, value) = command.updates.iter().find(|update| update.0 == self.way.var)?;
        Some((value, increment(*var, value).map(|by| self.way.sign * by)))
    }

    /// The condition under which a command stays within the bound, unless it always does.
    fn keeps(&self, command: &Command) -> Option<Expr> {
        match self.change(command)? {
            (_, Some(rise)) => (rise > 0).then(|| self.holds(&self.way.var.into(), rise)),
            (value, None) => Some(self.holds(value, 0)).filter(|it| it.value() != Some(1.0)),
        }
    }

    /// The states in which the bound may block one of some events.
    fn blocks<'a>(&self, events: impl Iterator<Item = &'a Event>) -> Expr {
        let (mut step, mut jumps) = (0, Vec::new());
        for command in events.flat_map(Event::commands) {
            match self.change(command) {
                Some((_, Some(rise))) => step = step.max(rise),
                Some((value, None)) => jumps.push(&command.guard & !self.holds(value, 0)),
                None => {}
            }
        }
        jumps.extend((step > 0).then(|| !self.holds(&self.way.var.into(), step)));
        Expr::any(jumps)
    }

    /// The states at the bound.
    pub fn edge(&self, network: &Network) -> Expr {
        self.blocks(network.events().iter())
    }

    /// The rate of the moves that the bound blocks. Any move may lead to an immediate event.
    pub fn flow(&self, network: &Network) -> Expr {
        let rate = |command: &Command| command.guard.ite(&command.rate, 0);
        let total = |part: &Vec<Command>| Expr::sum(part.iter().map(rate));
        let timed = || network.events().iter().filter(|event| event.priority.is_none());
        let mut flows = Vec::new();
        for event in timed() {
            for (own, part) in event.parts.iter().enumerate() {
                for command in part {
                    let Some(keeps) = self.keeps(command) else { continue };
                    let others = event.parts.iter().enumerate().filter(|other| other.0 != own);
                    let blocked = (&command.guard & !keeps).ite(&command.rate, 0);
                    flows.push(Expr::product(others.map(|it| total(it.1)).chain([blocked])));
                }
            }
        }
        let at_once = self.blocks(network.events().iter().filter(|it| it.priority.is_some()));
        if at_once.value() != Some(0.0) {
            let all = timed().map(|event| Expr::product(event.parts.iter().map(total)));
            flows.push(at_once * Expr::sum(all));
        }
        Expr::sum(flows)
    }
}
