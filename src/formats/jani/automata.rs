//! The instances of automata: their variables, locations and edges.

use rustc_hash::{FxHashMap, FxHashSet};

use super::assignments::{Assignment, Writes};
use super::json::Json;
use super::scope::{Scope, Slot, Symbols, Table, undefined};
use super::variables;
use crate::formats::error::{Fault, Lines, Parsed, bail};
use crate::network::{Expr, Network, Type, Var, Variable};

/// How far from 1 the probabilities of an edge may add up, having been printed with few digits.
const ROUNDING: f64 = 1e-6;

/// An element of the system.
pub(super) struct Instance<'a> {
    pub name: String,
    pub table: Table<'a>,
    pub json: Json<'a>,
    element: Json<'a>,
    locations: FxHashMap<&'a str, usize>,
    /// The variable that holds its location, if it has several.
    place: Option<Var>,
}

pub(super) struct Edge<'s, 'a> {
    pub at: usize,
    /// Empty if it is silent.
    pub action: &'a str,
    pub guard: Expr,
    pub is_timed: bool,
    pub destinations: Vec<Destination<'s, 'a>>,
}

pub(super) struct Destination<'s, 'a> {
    /// Its rate, or its probability if the edge takes no time.
    pub weight: Expr,
    pub place: Option<(Var, usize)>,
    pub assignments: Vec<Assignment<'s, 'a>>,
}

/// Declares the variables of each element of the system. A local name that several elements have
/// gets theirs in front, as in `Station_2.queue`.
pub(super) fn instances<'a>(
    model: Json<'a>,
    symbols: &mut Symbols<'a>,
    lines: &Lines,
    network: &mut Network,
) -> Parsed<Vec<Instance<'a>>> {
    let mut automata = FxHashMap::default();
    for json in model.items("automata")? {
        let fields = "name variables functions restrict-initial locations initial-locations edges";
        if automata.insert(json.object("an automaton", fields)?.name()?, json).is_some() {
            bail!(json.at(), "two automata are called `{}`", json.name()?);
        }
    }
    let (mut elements, mut counts) = (Vec::new(), FxHashMap::<&str, usize>::default());
    let mut copies = FxHashMap::<&str, (usize, usize)>::default();
    for element in
        model.need("system")?.object("the system", "elements syncs")?.items("elements")?
    {
        let name = element.object("an element", "automaton input-enable")?.need("automaton")?;
        let (at, name) = (name.at(), name.text()?);
        let unknown = || Fault::unknown(at, "automaton", name, automata.keys().copied());
        let json = *automata.get(name).ok_or_else(unknown)?;
        symbols.spend(json.size(), at)?;
        for variable in json.list("variables")? {
            *counts.entry(variable.name()?).or_default() += 1;
        }
        copies.entry(name).or_default().1 += 1;
        elements.push((element, json));
    }
    let mut instances = Vec::new();
    for (element, json) in elements {
        let own = json.name()?;
        let (number, all) = copies.entry(own).or_default();
        *number += 1;
        let name = if *all > 1 { format!("{own}_{number}") } else { own.to_owned() };
        let (table, locations) = (Table::with_functions(json)?, FxHashMap::default());
        let mut instance = Instance { name, table, json, element, locations, place: None };
        let is_taken = counts.contains_key(own) || symbols.global.values.contains_key(own);
        instance.declare_locations(is_taken, lines, network)?;
        for variable in json.list("variables")? {
            let own = variable.name()?;
            let name =
                if counts[own] > 1 { format!("{}.{own}", instance.name) } else { own.into() };
            variables::declare(
                variable,
                name,
                (symbols, Some(&mut instance.table)),
                lines,
                network,
            )?;
        }
        instances.push(instance);
    }
    Ok(instances)
}

/// Gives the transient variables the values that they have in states.
pub(super) fn locate_transients<'a>(
    instances: &[Instance<'a>],
    symbols: &mut Symbols<'a>,
) -> Parsed<()> {
    let mut writes = Writes::default();
    for instance in instances {
        for (number, location) in instance.json.list("locations")?.into_iter().enumerate() {
            for value in location.list("transient-values")? {
                let value = value.object("a transient value", "ref value")?;
                writes.add(value, &instance.is_at(number), symbols.scope(Some(&instance.table)))?;
                if writes.changes_state {
                    bail!(value.at(), "a location can give values only to transient variables");
                }
            }
        }
        instance.table.called.take();
    }
    symbols.global.called.take();
    for (slot, value) in writes.values(symbols.scope(None)) {
        if let Slot::Transient(index) = slot {
            symbols.transients[index].located = Some(value);
        }
    }
    Ok(())
}

impl<'a> Instance<'a> {
    /// The variable of the location has the automaton's name, unless that is taken.
    fn declare_locations(
        &mut self,
        is_taken: bool,
        lines: &Lines,
        network: &mut Network,
    ) -> Parsed<()> {
        let locations = self.json.items("locations")?;
        for (number, location) in locations.iter().enumerate() {
            location.object("a location", "name transient-values time-progress")?;
            if let Some(condition) = location.get("time-progress") {
                bail!(condition.at(), "a Markov chain has no `time-progress` conditions");
            }
            if self.locations.insert(location.name()?, number).is_some() {
                bail!(location.at(), "two locations are called `{}`", location.name()?);
            }
        }
        if locations.len() > 1 {
            let name = if is_taken { format!("{}.location", self.name) } else { self.name.clone() };
            let variable = Variable::int(name).range(0, locations.len() as i64 - 1);
            self.place = Some(network.add_variable(variable.at(lines.at(self.json.at()))));
            for (number, location) in locations.into_iter().enumerate() {
                network
                    .add_formula(format!("{}.{}", self.name, location.name()?), self.is_at(number));
            }
        }
        Ok(())
    }

    fn location(&self, name: Json) -> Parsed<usize> {
        let (at, name, known) = (name.at(), name.text()?, self.locations.keys().copied());
        self.locations.get(name).copied().ok_or_else(|| Fault::unknown(at, "location", name, known))
    }

    fn is_at(&self, location: usize) -> Expr {
        self.place.map_or(true.into(), |place| place.equals(location))
    }

    /// The condition of being in an initial location.
    pub fn is_at_start(&self) -> Parsed<Expr> {
        let names = self.json.items("initial-locations")?.into_iter();
        let mut all =
            names.map(|it| Ok(self.is_at(self.location(it)?))).collect::<Parsed<Vec<_>>>()?;
        Ok(if all.len() == 1 { all.remove(0) } else { Expr::any(all) })
    }

    /// Its edges, with the loops that enable its inputs. In a CTMC, all are timed.
    pub fn edges(
        &self,
        symbols: &Symbols<'a>,
        actions: &FxHashSet<&str>,
        is_ctmc: bool,
    ) -> Parsed<Vec<Edge<'_, 'a>>> {
        let mut edges = Vec::new();
        for json in self.json.list("edges")? {
            json.object("an edge", "location action rate guard destinations assignments priority")?;
            if let Some(priority) = json.get("priority") {
                bail!(
                    priority.at(),
                    "priorities of edges are not supported; put them in the guards"
                );
            }
            let (scope, rate) = (symbols.scope(Some(&self.table)), json.wrapped("rate")?);
            if is_ctmc && rate.is_none() {
                bail!(json.at(), "an edge of a CTMC needs a `rate`");
            }
            let action = json.get("action").map_or(Ok(""), |name| action(name, actions))?;
            let mut guards = vec![self.is_at(self.location(json.need("location")?)?)];
            guards.extend(json.wrapped("guard")?.map(|it| scope.condition(it)).transpose()?);
            let guard = Expr::all(guards.into_iter().filter(|it| it.value() != Some(1.0)));
            let destinations = self.destinations(json, rate, scope)?;
            edges.push(Edge {
                at: json.at(),
                action,
                guard,
                is_timed: rate.is_some(),
                destinations,
            });
        }
        for name in self.element.list("input-enable")? {
            let action = action(name, actions)?;
            let guard =
                !Expr::any(edges.iter().filter(|it| it.action == action).map(|it| &it.guard));
            let destinations = vec![Destination::idle(1.into())];
            edges.push(Edge { at: name.at(), action, guard, is_timed: is_ctmc, destinations });
        }
        Ok(edges)
    }

    fn destinations(
        &self,
        edge: Json<'a>,
        written: Option<Json<'a>>,
        scope: Scope<'_, 'a>,
    ) -> Parsed<Vec<Destination<'_, 'a>>> {
        let rate = written.map(|rate| scope.number(rate)).transpose()?;
        let (mut destinations, mut probabilities, mut all_cancel) = (Vec::new(), Vec::new(), true);
        for json in edge.items("destinations")? {
            let share = json.object("a destination", "location probability assignments")?;
            let share = share.wrapped("probability")?;
            let probability = share.map_or(Ok(1.into()), |share| scope.number(share))?;
            // Converters write rates `a` and `b` as `a + b`, with probabilities `a / (a + b)` and
            // `b / (a + b)`. Those are undefined at 0, and would tie the variables together.
            let divides = |share: &Json| {
                share.op() == "/"
                    && share.get("right").zip(written).is_some_and(|it| it.0.is_like(it.1))
            };
            let numerator = share.filter(divides).and_then(|share| share.get("left"));
            all_cancel &= numerator.is_some();
            let weight = match (numerator, &rate, probability.value()) {
                (Some(numerator), ..) => scope.number(numerator)?,
                (_, None, _) => probability.clone(),
                (_, Some(rate), _) if share.is_none() => rate.clone(),
                (_, Some(rate), Some(value)) if value.is_finite() => rate * &probability,
                (_, Some(rate), _) => rate.equals(0).ite(0, rate * &probability),
            };
            let place = self.location(json.need("location")?)?;
            let assignments = [edge.list("assignments")?, json.list("assignments")?].concat();
            let assignments = assignments.into_iter().map(|it| Assignment::new(it, &self.table));
            let (place, assignments) =
                (self.place.map(|var| (var, place)), assignments.collect::<Parsed<_>>()?);
            destinations.push(Destination { weight, place, assignments });
            probabilities.push(probability);
        }
        let total = Expr::sum(probabilities);
        let is_off = total.lt(1.0 - ROUNDING) | total.gt(1.0 + ROUNDING);
        match total.value() {
            _ if all_cancel => {}
            Some(total)
                if is_off.value() == Some(1.0)
                    && rate.as_ref().and_then(Expr::value) != Some(0.0) =>
            {
                bail!(edge.at(), "the probabilities of this edge add up to {total}, and not to 1")
            }
            Some(_) => {}
            None => {
                let is_off = rate.map_or(true.into(), |rate| rate.differs(0)) & is_off;
                destinations.push(Destination::idle(is_off.ite(undefined(Type::Real), 0)));
            }
        }
        Ok(destinations)
    }
}

impl Destination<'_, '_> {
    fn idle(weight: Expr) -> Self {
        Self { weight, place: None, assignments: Vec::new() }
    }
}

/// The name of a declared action.
pub(super) fn action<'a>(name: Json<'a>, actions: &FxHashSet<&str>) -> Parsed<&'a str> {
    let (at, name) = (name.at(), name.text()?);
    let unknown = || Fault::unknown(at, "action", name, actions.iter().copied());
    actions.contains(name).then_some(name).ok_or_else(unknown)
}
