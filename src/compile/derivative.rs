//! Derivatives of the generator.

use std::cell::Cell;

use tuckov_htd::KroneckerTerm;
use tuckov_solvers::sets::saturation::with_stack;
use tuckov_solvers::{Monitor, Parameter, StateFunction};

use super::compiled::Compiled;
use super::error::{CompileError, location, title};
use super::explore::{Explorer, MOST_TERMS, Terms, Throughputs};
use super::faults;
use super::structure::Structure;
use crate::network::{Command, Event, Expr, Network};

/// A derivative nests this many times deeper than its expression, at most.
const DEEPENING: usize = 4;

/// The start of the names under which a derivative's events are added to a model.
const DERIVED: &str = "\0";

/// The derivative of a model by a constant or a rate.
pub(crate) struct Slope<'a> {
    compiled: &'a Compiled,
    constant: Option<&'a str>,
    /// The value of the constant or the rate. None stands for a factor on rates.
    value: Option<f64>,
    /// Whether the constant occurs in the weight of an immediate event.
    weighs: bool,
    terms: Vec<KroneckerTerm>,
    /// The derivatives of the timed events, and the immediate events with their throughputs then.
    events: Vec<Event>,
    throughputs: Throughputs,
}

impl Slope<'_> {
    pub fn is_by_factor(&self) -> bool {
        self.value.is_none()
    }

    /// Fails if the initial distribution may depend on the constant, as the initial state vanishes.
    pub fn check_start(&self) -> Result<(), CompileError> {
        let source = self.compiled.source();
        let start: Vec<i64> = source.variables().iter().map(|it| it.initial_value()).collect();
        let vanishes =
            source.initial_condition().is_none() && self.compiled.locate(&start).is_none();
        match self.constant.filter(|_| self.weighs && vanishes) {
            Some(name) => Err(CompileError::new(format!(
                "`{name}` weighs immediate transitions and the initial state is vanishing, but the \
                 initial distribution cannot be differentiated; start in a tangible state"
            ))),
            None => Ok(()),
        }
    }

    /// The derivative of a measure's function, unless that is zero by its form.
    pub fn of_measure(&self, measure: &Expr) -> Result<Option<StateFunction>, CompileError> {
        let counts_immediates = Cell::new(false);
        let throughput = |name: &str| {
            let named = || self.events.iter().filter(|event| event.name == name);
            counts_immediates.update(|known| known || named().any(|it| it.priority.is_some()));
            named().next().map(|_| Expr::throughput(format!("{DERIVED}{name}")))
        };
        let Some(slope) = measure.slope_with(self.constant, &throughput) else { return Ok(None) };
        if self.weighs && counts_immediates.get() {
            return Err(CompileError::new(
                "the throughput of an immediate transition cannot be differentiated by a weight",
            ));
        }
        let mut extended = self.compiled.clone();
        let events = extended.network.events_mut();
        let shifted =
            self.throughputs.iter().map(|(event, sums)| (events.len() + event, sums.clone()));
        extended.throughputs.extend(shifted);
        let renamed = |event: &Event| {
            let mut event = event.clone();
            event.name.insert_str(0, DERIVED);
            event
        };
        events.extend(self.events.iter().map(renamed));
        extended.function(&slope).map(Some)
    }

    pub fn into_parameter(self) -> Parameter {
        Parameter::new(self.value.unwrap_or(1.0), self.terms)
    }
}

/// The terms that these methods return stand for the off-diagonal part, as the events of a
/// [`Generator`](tuckov_solvers::Generator) do, but they may be negative. A generator made of
/// them gives the whole derivative by `transposed_terms`.
impl Compiled {
    /// The derivative of the events by a parameter, through the parameters that depend on it too.
    ///
    /// Fails if the parameter occurs in a guard or an update, or if changing it would let the
    /// chain reach other states. The weights of immediate events count, but not their effect on
    /// the initial distribution.
    pub fn derivative(
        &self,
        parameter: &str,
        monitor: &Monitor,
    ) -> Result<Vec<KroneckerTerm>, CompileError> {
        Ok(self.by_constant(parameter, monitor)?.terms)
    }

    /// The derivative by a constant, or else by the rate that the timed events of this name have
    /// in the `given` model. Here they may have that rate times a count of units.
    pub(crate) fn slope<'a>(
        &'a self,
        name: &'a str,
        given: &Network,
        monitor: &Monitor,
    ) -> Result<Slope<'a>, CompileError> {
        if self.network.parameters().iter().any(|(constant, _)| constant == name) {
            return self.by_constant(name, monitor);
        }
        let mut events = self.timed(name)?;
        events.extend(self.firings.iter().filter(|it| it.cause == name).map(|it| it.event.clone()));
        let named = given.events().iter().filter(|it| it.name == name && it.priority.is_none());
        let rates: Vec<_> = named.map(constant_rate).collect();
        let rate =
            rates.first().and_then(|&first| first.filter(|_| rates.iter().all(|it| *it == first)));
        for (event, rate) in events.iter_mut().filter_map(|event| Some((event, rate?))) {
            if constant_rate(event) == Some(rate) {
                event.parts.iter_mut().flatten().for_each(|command| command.rate = 1.0.into());
            } else {
                let commands = event.parts.iter_mut().take(1).flatten();
                commands.for_each(|command| command.rate = &command.rate / rate);
            }
        }
        Ok(Slope { value: rate, ..self.slope_of(events, None, monitor)? })
    }

    fn by_constant<'a>(
        &'a self,
        parameter: &'a str,
        monitor: &Monitor,
    ) -> Result<Slope<'a>, CompileError> {
        let Some((_, value)) = self.network.parameters().iter().find(|it| it.0 == parameter) else {
            return Err(CompileError::new(format!("no constant is named `{parameter}`")));
        };
        let (mut events, mut weighted) = (Vec::new(), Vec::new());
        for event in self.source().events() {
            let fixed = |command: &Command| {
                let updates = command.updates.iter().map(|update| &update.1);
                updates.chain([&command.guard]).any(|expr| expr.mentions(parameter))
            };
            if event.commands().any(fixed) {
                let message = format!(
                    "`{parameter}` occurs in a guard or an update of {}, and only rates and weights \
                     can be differentiated",
                    title(event),
                );
                return Err(CompileError::new(message).at(location(event)));
            }
        }
        for event in self.network.events().iter().chain(self.firings.iter().map(|it| &it.event)) {
            match event.priority {
                None => events.extend(product_rule(event, parameter)),
                Some(_) => weighted.extend(event.commands().filter(|c| c.rate.mentions(parameter))),
            }
        }
        let mut slope = self.slope_of(events, None, monitor)?;
        (slope.constant, slope.value, slope.weighs) =
            (Some(parameter), value.value(), !weighted.is_empty());
        for (level, component) in self.components().iter().enumerate() {
            let mut updates = weighted.iter().flat_map(|command| &command.updates);
            if updates.any(|update| component.variables().contains(&update.0)) {
                let timed = self.network.events().iter().filter(|event| event.priority.is_none());
                let part =
                    self.slope_of(timed.cloned().collect(), Some((level, parameter)), monitor)?;
                slope.terms.extend(part.terms);
            }
        }
        Ok(slope)
    }

    /// The part of the generator that the timed events of this name make up. It is the
    /// derivative by a factor on their rates; divided by a constant rate, the one by that rate.
    pub fn share(
        &self,
        event: &str,
        monitor: &Monitor,
    ) -> Result<Vec<KroneckerTerm>, CompileError> {
        Ok(self.slope_of(self.timed(event)?, None, monitor)?.terms)
    }

    fn timed(&self, event: &str) -> Result<Vec<Event>, CompileError> {
        let named = |other: &&Event| other.name == event && other.priority.is_none();
        let events: Vec<Event> = self.network.events().iter().filter(named).cloned().collect();
        if events.is_empty() {
            return Err(CompileError::new(format!("no timed transition is named `{event}`")));
        }
        Ok(events)
    }

    /// The terms of timed events, or their derivative by a parameter in one component's `weights`.
    fn slope_of(
        &self,
        mut events: Vec<Event>,
        weights: Option<(usize, &str)>,
        monitor: &Monitor,
    ) -> Result<Slope<'_>, CompileError> {
        events
            .extend(self.network.events().iter().filter(|event| event.priority.is_some()).cloned());
        let network = self.network.with_events(events.clone());
        let (structure, layout) =
            (Structure::with_bounds(&network, self.bounds.clone(), monitor)?, self.layout());
        with_stack(DEEPENING * self.depth, || {
            let mut explorer = Explorer::new(&network, &structure, &layout, true, monitor)?;
            if let Some((level, parameter)) = weights {
                explorer.differentiate_weights(level, parameter);
            }
            let found = explorer.revisit(&self.space)?;
            if explorer.met_faults() {
                faults::check(&magnitudes(&network), &self.space, monitor)?;
            }
            let Terms { listed: terms, throughputs, .. } =
                explorer.terms(&found, self.states(), MOST_TERMS, false)?;
            let (constant, value) = (None, None);
            Ok(Slope { compiled: self, constant, value, weighs: false, terms, events, throughputs })
        })?
    }
}

/// The rate of an event, if it is the same wherever the event is enabled.
fn constant_rate(event: &Event) -> Option<f64> {
    let of_part = |part: &Vec<Command>| {
        let rate = part.first()?.rate.value()?;
        part.iter()
            .all(|it| it.rate.value() == Some(rate) && it.matrices.is_empty())
            .then_some(rate)
    };
    event.parts.iter().map(of_part).product()
}

/// One event for each part whose rates depend on the parameter.
fn product_rule<'a>(event: &'a Event, parameter: &'a str) -> impl Iterator<Item = Event> + 'a {
    event.parts.iter().enumerate().filter_map(move |(position, part)| {
        let differentiate = |command: &Command| {
            Some(Command { rate: command.rate.slope(parameter)?, ..command.clone() })
        };
        let part: Vec<Command> = part.iter().filter_map(differentiate).collect();
        (!part.is_empty()).then(|| {
            let mut event = event.clone();
            event.parts[position] = part;
            event
        })
    })
}

/// The network with absolute rates, in which only those that are not finite are faults.
fn magnitudes(network: &Network) -> Network {
    let mut events = network.events().to_vec();
    for command in events.iter_mut().flat_map(|event| event.parts.iter_mut().flatten()) {
        command.rate = Expr::max(&command.rate, -&command.rate);
    }
    network.with_events(events)
}
