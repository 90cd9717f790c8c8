//! A chain as the moves from one state. This view needs no reachable set and no Kronecker terms.

/// A fault of the model that a walker met in a reachable state.
pub type Fault = Box<dyn std::error::Error + Send + Sync>;

/// Variables with their weights.
pub type Sum = Vec<(usize, f64)>;

/// Takes the rate of a move, and the variables that it changes with the change of each.
pub type Visitor<'a> = &'a mut dyn FnMut(f64, &[(usize, i64)]);

/// A chain over integer variables, with some measures.
pub trait Dynamics: Send + Sync {
    /// A walker in an initial state. Walkers of equal seeds take equal paths.
    fn walker(&self, seed: u64) -> Result<Box<dyn Walker>, Fault>;

    /// What the text of the model tells.
    fn outline(&self) -> &Outline;
}

/// A state of a chain in which time passes, and the ways on from it.
pub trait Walker: Send {
    /// The values of the variables.
    fn state(&self) -> &[i64];

    /// Goes to a state that some walker has been in.
    fn set_state(&mut self, state: &[i64]) -> Result<(), Fault>;

    /// Goes to an initial state.
    fn restart(&mut self) -> Result<(), Fault>;

    /// The total rate of the moves, including those that change nothing, and the measures' values.
    fn observe(&self) -> (f64, &[f64]);

    /// Takes a move with a probability in proportion to its rate. The total must be positive.
    fn step(&mut self) -> Result<(), Fault>;

    /// Lists the moves. Where one event has very many outcomes, a random one stands for several,
    /// so that a sum over the moves still has the right mean.
    fn moves(&mut self, visit: Visitor) -> Result<(), Fault>;

    /// The work done so far, in rough nanoseconds. Unlike a clock, it is the same in every run.
    fn work(&self) -> u64;
}

/// What is known of a chain without running it.
#[derive(Clone, Debug, Default)]
pub struct Outline {
    /// For each variable its bounds; where it has none, a value beyond every threshold.
    pub ranges: Vec<(i64, i64)>,
    /// The collective variables: sums that a guard, a rate or a measure depends on.
    pub sums: Vec<Sum>,
    /// Directions in which conditions on many variables come to hold.
    pub conditions: Vec<Sum>,
    /// The variables that the measures read.
    pub measured: Vec<usize>,
    /// For each measure, whether it is certain to be the same in all states.
    pub constant: Vec<bool>,
    /// Whether there is certain to be just one initial state.
    pub one_start: bool,
}
