//! A whole model: its variables, its events and its measures.

use serde::{Deserialize, Serialize};

use super::event::{Command, Event, Location};
use super::expr::{Expr, Head, Var};
use super::op::Type;

/// The declaration of a variable or place.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Variable {
    /// Its name.
    pub name: String,
    /// Whether it is a condition, held as 0 or 1.
    pub boolean: bool,
    /// Its least value. An update below it is an error.
    pub lower: Option<i64>,
    /// Its greatest value. An update above it is an error: a capacity that blocks is a guard.
    pub upper: Option<i64>,
    /// Its initial value; by default the lower bound, or else 0.
    pub initial: Option<i64>,
    /// The name of its component; by default one is chosen.
    pub component: Option<String>,
    /// Where it stands in its file.
    pub location: Option<Location>,
}

impl Variable {
    /// An integer without bounds.
    pub fn int(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            boolean: false,
            lower: None,
            upper: None,
            initial: None,
            component: None,
            location: None,
        }
    }

    /// A place of a net: an integer from 0 up.
    pub fn place(name: impl Into<String>) -> Self {
        Self { lower: Some(0), ..Self::int(name) }
    }

    /// A condition.
    pub fn bool(name: impl Into<String>) -> Self {
        Self { boolean: true, ..Self::int(name).range(0, 1) }
    }

    /// Sets both bounds, which are included.
    pub fn range(self, lower: i64, upper: i64) -> Self {
        Self { lower: Some(lower), upper: Some(upper), ..self }
    }

    /// Sets the initial value.
    pub fn init(self, value: impl Into<i64>) -> Self {
        Self { initial: Some(value.into()), ..self }
    }

    /// Puts it in the component of this name.
    pub fn component(self, name: impl Into<String>) -> Self {
        Self { component: Some(name.into()), ..self }
    }

    /// Says where it stands in its file.
    pub fn at(self, location: Location) -> Self {
        Self { location: Some(location), ..self }
    }

    /// The initial value, with its default.
    pub fn initial_value(&self) -> i64 {
        self.initial.or(self.lower).unwrap_or(0)
    }
}

/// What is earned per unit of time in a state, and at each occurrence of an event.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reward {
    /// The summands of the reward per unit of time.
    pub states: Vec<Expr>,
    /// Names of events, and what each occurrence earns, by the tangible state that it leaves.
    pub events: Vec<(String, Expr)>,
}

impl Reward {
    /// Earns nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a reward per unit of time. For a guarded one, pass `guard.ite(value, 0)`.
    pub fn in_states(mut self, value: impl Into<Expr>) -> Self {
        self.states.push(value.into());
        self
    }

    /// Adds a reward for each occurrence of the events of this name.
    pub fn on_event(mut self, name: impl Into<String>, value: impl Into<Expr>) -> Self {
        self.events.push((name.into(), value.into()));
        self
    }

    /// The part earned in states, which alone counts for instantaneous rewards.
    pub fn state_part(&self) -> Expr {
        Expr::sum(&self.states)
    }

    /// All that is earned per unit of time, in states and by events.
    pub fn rate(&self) -> Expr {
        let events = self.events.iter().map(|(name, value)| value * Expr::throughput(name));
        Expr::sum(self.states.iter().cloned().chain(events))
    }
}

/// A model. Building it never fails: compiling checks it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Network {
    name: String,
    variables: Vec<Variable>,
    parameters: Vec<(String, Expr)>,
    events: Vec<Event>,
    formulas: Vec<(String, Expr)>,
    labels: Vec<(String, Expr)>,
    rewards: Vec<(String, Reward)>,
    initial: Option<Expr>,
    #[serde(skip)]
    warnings: Vec<String>,
}

impl Network {
    /// An empty model.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// Declares a variable.
    pub fn add_variable(&mut self, variable: Variable) -> Var {
        self.variables.push(variable);
        self.var(self.variables.len() - 1)
    }

    /// Declares a constant, which may depend on earlier ones. The result keeps the name, so
    /// that rates can be differentiated by it. Its type is that of the definition.
    pub fn add_parameter(&mut self, name: impl Into<String>, definition: impl Into<Expr>) -> Expr {
        let definition = definition.into();
        self.add_typed_parameter(name, definition.ty(), definition)
    }

    /// Declares a constant of a stated type, such as a real one that is defined as `2`.
    pub fn add_typed_parameter(
        &mut self,
        name: impl Into<String>,
        ty: Type,
        definition: impl Into<Expr>,
    ) -> Expr {
        let name = name.into();
        let parameter = Expr::new(Head::Parameter(name.clone()), ty, vec![definition.into()]);
        self.parameters.push((name, parameter.clone()));
        parameter
    }

    /// Adds an event.
    pub fn add_event(&mut self, event: Event) {
        self.events.push(event);
    }

    /// Adds a timed event of one command.
    pub fn add_timed(&mut self, name: impl Into<String>, command: Command) {
        self.add_event(Event::timed(name, command));
    }

    /// Names an expression, for use in measures.
    pub fn add_formula(&mut self, name: impl Into<String>, expr: impl Into<Expr>) {
        self.formulas.push((name.into(), expr.into()));
    }

    /// Names a condition as one of the model's own measures.
    pub fn add_label(&mut self, name: impl Into<String>, condition: impl Into<Expr>) {
        self.labels.push((name.into(), condition.into()));
    }

    /// Names a reward as one of the model's own measures.
    pub fn add_reward(&mut self, name: impl Into<String>, reward: Reward) {
        self.rewards.push((name.into(), reward));
    }

    /// Starts with equal probability in every state within the bounds that meets the condition,
    /// whatever the variables' initial values.
    pub fn set_initial_condition(&mut self, condition: impl Into<Expr>) {
        self.initial = Some(condition.into());
    }

    /// Gives variables other initial values. Of an initial condition, what speaks only of them goes.
    pub(crate) fn start_with(&mut self, values: &[(Var, i64)]) {
        values.iter().for_each(|&(var, value)| self.variable_mut(var).initial = Some(value));
        let Some(condition) = self.initial.take() else { return };
        if values.len() < self.variables.len() {
            let is_open = |var: &Var| values.iter().all(|given| given.0 != *var);
            let kept = condition.conjuncts().filter(|it| it.variables().iter().any(is_open));
            let given = values.iter().map(|(var, value)| var.equals(*value));
            self.initial = Some(Expr::all(kept.cloned().chain(given)));
        }
    }

    /// Changes the declaration of a variable.
    pub fn variable_mut(&mut self, var: Var) -> &mut Variable {
        &mut self.variables[var.index()]
    }

    /// A network of the same variables and these events, and of nothing else.
    pub(crate) fn with_events(&self, events: Vec<Event>) -> Self {
        Self { variables: self.variables.clone(), events, ..Self::default() }
    }

    /// A network of the same name and parameters, and of nothing else.
    pub(crate) fn with_parameters_only(&self) -> Self {
        Self { parameters: self.parameters.clone(), ..Self::new(&self.name) }
    }

    pub(crate) fn events_mut(&mut self) -> &mut Vec<Event> {
        &mut self.events
    }

    /// Visits the expressions that are nested deeply enough to hold a sum of products.
    pub(super) fn visit_nested(&mut self, visit: impl FnMut(&mut Expr)) {
        let commands = self.events.iter_mut().flat_map(|event| event.parts.iter_mut().flatten());
        let dynamics = commands.flat_map(|it| {
            it.updates.iter_mut().map(|update| &mut update.1).chain([&mut it.guard, &mut it.rate])
        });
        let rewards = self.rewards.iter_mut().flat_map(|(_, it)| {
            it.states.iter_mut().chain(it.events.iter_mut().map(|event| &mut event.1))
        });
        let named = self.formulas.iter_mut().chain(&mut self.labels).map(|named| &mut named.1);
        let all = dynamics.chain(rewards).chain(named).chain(&mut self.initial);
        all.filter(|expr| expr.depth() > 2).for_each(visit);
    }

    pub(crate) fn with_warnings(self, warnings: Vec<String>) -> Self {
        Self { warnings, ..self }
    }

    /// What its file may not mean as it was read, each with its place.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The model's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The declarations, by [`Var::index`].
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }

    /// The variable at a position of [`variables`](Self::variables).
    pub fn var(&self, index: usize) -> Var {
        Var { index: index as u32, boolean: self.variables[index].boolean }
    }

    /// The variable of this name, by a linear search.
    pub fn find_variable(&self, name: &str) -> Option<Var> {
        self.variables.iter().position(|variable| variable.name == name).map(|i| self.var(i))
    }

    /// The constants, each as [`add_parameter`](Self::add_parameter) returned it.
    pub fn parameters(&self) -> &[(String, Expr)] {
        &self.parameters
    }

    /// The events.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// Whether it may leave a choice between immediate events open, as a Markov automaton does.
    pub(crate) fn has_open_choices(&self) -> bool {
        let mut alternatives = self.events.iter().filter_map(|event| event.alternative);
        alternatives.next().is_some_and(|first| alternatives.any(|other| other != first))
    }

    /// The named expressions.
    pub fn formulas(&self) -> &[(String, Expr)] {
        &self.formulas
    }

    /// The labels.
    pub fn labels(&self) -> &[(String, Expr)] {
        &self.labels
    }

    /// The rewards.
    pub fn rewards(&self) -> &[(String, Reward)] {
        &self.rewards
    }

    /// The condition that the model starts in, before any immediate event.
    pub(crate) fn is_initial(&self) -> Expr {
        let variables = self.variables.iter().enumerate();
        let values = variables.map(|(index, it)| self.var(index).equals(it.initial_value()));
        self.initial.clone().unwrap_or_else(|| Expr::all(values))
    }

    /// The condition that no event is enabled.
    pub(crate) fn is_deadlock(&self) -> Expr {
        let enabled = |event: &Event| {
            Expr::all(event.parts.iter().map(|commands| {
                Expr::any(commands.iter().map(|command| &command.guard & command.rate.gt(0)))
            }))
        };
        !Expr::any(self.events.iter().map(enabled))
    }

    /// The condition on initial states, if there is one.
    pub fn initial_condition(&self) -> Option<&Expr> {
        self.initial.as_ref()
    }
}
