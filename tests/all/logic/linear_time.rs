//! Random formulas of linear time, against methods that use no automaton.

use fastrand::Rng;

use super::dense::{self, Matrix, NOISE};
use super::{Chain, numbers};

#[derive(Clone)]
enum Path {
    Atom(Vec<bool>),
    Not(Box<Path>),
    And(Box<Path>, Box<Path>),
    Next(Box<Path>),
    Until(Box<Path>, Box<Path>),
}

use Path::{And, Atom, Next, Not, Until};

/// A formula with so many operators.
fn random(chain: &Chain, size: usize, rng: &mut Rng) -> (String, Box<Path>) {
    if size == 0 {
        let (text, set) = chain.atom(rng);
        return (text, Atom(set).into());
    }
    let (kind, not) = (rng.usize(..9), |path| Box::new(Not(path)));
    let other = if kind < 4 { 0 } else { rng.usize(..size) };
    let ((x, a), (y, b)) = (random(chain, size - 1 - other, rng), random(chain, other, rng));
    let all = Box::new(Atom(vec![true; chain.reward.len()]));
    let (text, path) = match kind {
        0 => (format!("F {x}"), Until(all, a)),
        1 | 2 => (format!("G {x}"), Not(Until(all, not(a)).into())),
        3 => (format!("X {x}"), Next(a)),
        4 | 5 => (format!("{x} U {y}"), Until(a, b)),
        6 => (format!("{x} R {y}"), Not(Until(not(a), not(b)).into())),
        7 => (format!("{x} & {y}"), And(a, b)),
        _ => (format!("{x} => {y}"), Not(And(a, not(b)).into())),
    };
    (format!("({text})"), path.into())
}

/// A chain whose states also tell the future: Courcoubetis and Yannakakis, "The complexity of
/// probabilistic verification" (1995).
struct Prophetic {
    jumps: Matrix,
    /// For each state: the one that it came from, its share of that, and a stack of truth values.
    states: Vec<(usize, f64, Vec<bool>)>,
}

impl Prophetic {
    fn pop(&mut self) -> Vec<bool> {
        self.states.iter_mut().map(|state| state.2.pop().unwrap()).collect()
    }

    fn push(&mut self, holds: impl Fn(usize, usize) -> bool) {
        self.states.iter_mut().enumerate().for_each(|(i, it)| it.2.push(holds(i, it.0)));
    }

    /// Splits each state by whether a formula with these probabilities will hold.
    fn split(&mut self, chances: &[f64], holds: impl Fn(usize, usize, bool) -> bool) {
        let both = |(i, &chance): (usize, &f64)| [(i, true, chance), (i, false, 1.0 - chance)];
        let new: Vec<_> =
            chances.iter().enumerate().flat_map(both).filter(|it| it.2 > NOISE).collect();
        let row = |&(i, now, share): &(usize, bool, f64)| {
            let entry = |&(j, then, next): &(usize, bool, f64)| {
                f64::from(holds(i, j, then) == now) * self.jumps[i][j] * next / share
            };
            new.iter().map(entry).collect()
        };
        self.jumps = new.iter().map(row).collect();
        let state = |&(i, now, share): &(usize, bool, f64)| {
            let (origin, whole, stack) = &self.states[i];
            (*origin, whole * share, [stack, &[now][..]].concat())
        };
        self.states = new.iter().map(state).collect();
    }

    fn foretell(&mut self, path: &Path) {
        let operands = match path {
            Atom(set) => return self.push(|_, origin| set[origin]),
            Not(a) | Next(a) => vec![a],
            And(a, b) | Until(a, b) => vec![a, b],
        };
        operands.iter().for_each(|operand| self.foretell(operand));
        let (last, first) = (self.pop(), if operands.len() == 2 { self.pop() } else { Vec::new() });
        match path {
            Not(_) => self.push(|i, _| !last[i]),
            And(..) => self.push(|i, _| first[i] && last[i]),
            Next(_) => self.split(&dense::applied(&self.jumps, &numbers(&last)), |_, j, _| last[j]),
            _ => self.split(&dense::until(&self.jumps, &first, &last), |i, _, then| {
                last[i] || first[i] && then
            }),
        }
    }
}

#[test]
fn random_formulas_have_the_probabilities_of_a_chain_that_foretells_them() {
    let mut fractions = 0;
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let (size, operators) = (rng.usize(3..6), rng.usize(2..6));
        let chain = Chain::random(size, rng);
        let (text, path) = random(&chain, operators, rng);
        let states = (0..size).map(|state| (state, 1.0, Vec::new())).collect();
        let mut prophetic = Prophetic { jumps: chain.jumps(), states };
        prophetic.foretell(&path);
        let mut values = vec![0.0; size];
        prophetic.states.iter().for_each(|it| values[it.0] += it.1 * f64::from(it.2[0]));
        chain.assert_values(&format!("P=? [ {text} ]"), &values);
        let is_sure: Vec<_> = values.iter().map(|&it| it > 1.0 - 1e-10).collect();
        chain.assert_values(&format!("P>=1 [ {text} ]"), &numbers(&is_sure));
        fractions += usize::from(values.iter().any(|&it| it > 0.01 && it < 0.99));
    }
    assert!(fractions > 40, "{fractions}");
}

/// The positions from which a formula holds, on a path that goes from its end `back` to a position.
fn positions(path: &Path, states: &[usize], back: usize) -> u32 {
    let (of, last) = (|path| positions(path, states, back), states.len() - 1);
    let next = |set: u32| set >> 1 | (set >> back & 1) << last;
    match path {
        Atom(set) => states.iter().rev().fold(0, |bits, &state| bits << 1 | u32::from(set[state])),
        Not(a) => of(a) ^ ((2 << last) - 1),
        And(a, b) => of(a) & of(b),
        Next(a) => next(of(a)),
        Until(a, b) => Some((of(a), of(b)))
            .map_or(0, |(a, b)| states.iter().fold(b, |set, _| set | a & next(set))),
    }
}

/// Whether a short path that begins with these states and ends in a loop meets a formula.
fn has_lasso(jumps: &Matrix, path: &Path, states: &[usize]) -> bool {
    let row = &jumps[states[states.len() - 1]];
    let mut backs = (0..states.len()).filter(|&back| row[states[back]] > 0.0);
    let mut longer = (0..row.len()).filter(|&to| row[to] > 0.0 && states.len() < 8);
    backs.any(|back| positions(path, states, back) & 1 == 1)
        || longer.any(|to| has_lasso(jumps, path, &[states, &[to]].concat()))
}

#[test]
fn a_path_exists_where_a_lasso_does() {
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let chain = Chain::random(3, rng);
        let (text, path) = random(&chain, rng.usize(1..5), rng);
        let exists = |path: &Path| [0, 1, 2].map(|state| has_lasso(&chain.jumps(), path, &[state]));
        match rng.bool() {
            true => chain.assert_values(&format!("E [ {text} ]"), &numbers(&exists(&path))),
            false => chain.assert_values(&format!("!A [ {text} ]"), &numbers(&exists(&Not(path)))),
        }
    }
}
