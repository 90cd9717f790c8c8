//! Formulas of linear time, and their automata by the tableau of Couvreur, "On-the-fly verification
//! of linear temporal logic" (1999).

use super::formula::{Formula, Interval, Path};

/// A set of the parts of a formula. As a state of the automaton, it has the parts that must hold.
pub(super) type Parts = u128;

/// The most operators that are looked at, equal ones included.
const MOST_VISITS: usize = 10_000;
/// The most moves of the automaton from one state on one letter.
const MOST_MOVES: usize = 2_000;

pub(super) const TOO_LARGE: &str = "the path formula is too large for an automaton";

/// Operands are positions of earlier parts.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part<A> {
    Atom(A),
    And(usize, usize),
    Or(usize, usize),
    Next(usize),
    Until(usize, usize),
    Release(usize, usize),
}

/// A formula whose negations are all within its atoms. The last part is the whole.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Ltl<A>(Vec<Part<A>>);

/// A run is accepted unless it postpones some `U` for ever.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Move {
    pub next: Parts,
    pub postponed: Parts,
}

/// Gives the atom that holds where a condition does, or where it does not.
type Atoms<'a, A> = &'a mut dyn FnMut(&Formula, bool) -> Result<A, String>;

impl<A: Copy + PartialEq> Ltl<A> {
    pub(super) fn new(path: &Path, atom: Atoms<A>) -> Result<Self, String> {
        let mut ltl = Self(Vec::new());
        ltl.add(path, true, atom, &mut 0).map(|_| ltl)
    }

    fn add(
        &mut self,
        path: &Path,
        holds: bool,
        atom: Atoms<A>,
        visits: &mut usize,
    ) -> Result<usize, String> {
        *visits += 1;
        if *visits > MOST_VISITS || self.0.len() == Parts::BITS as usize {
            return Err(TOO_LARGE.into());
        }
        let mut add = |path| self.add(path, holds, atom, visits);
        let part = match path {
            Path::Next(_, time) | Path::Until(.., time) if *time != Interval::ANY => {
                let cause = "a time bound is allowed only on the one path operator of a `P`; to \
                    nest it, give it a `P` of its own, as in `F P>0.9 [ G<=10 a ]`";
                return Err(cause.into());
            }
            Path::Not(inner) => return self.add(inner, !holds, atom, visits),
            Path::Next(next, _) => Part::Next(add(next)?),
            Path::And(a, b) if holds => Part::And(add(a)?, add(b)?),
            Path::And(a, b) => Part::Or(add(a)?, add(b)?),
            Path::Until(a, b, _) if holds => Part::Until(add(a)?, add(b)?),
            Path::Until(a, b, _) => Part::Release(add(a)?, add(b)?),
            Path::State(condition) => Part::Atom(atom(condition, holds)?),
        };
        let position = self.0.iter().position(|known| *known == part).unwrap_or(self.0.len());
        self.0.extend((position == self.0.len()).then_some(part));
        (position < Parts::BITS as usize).then_some(position).ok_or(TOO_LARGE.into())
    }

    pub fn atoms(&self) -> Vec<A> {
        self.0
            .iter()
            .filter_map(|it| if let Part::Atom(atom) = it { Some(*atom) } else { None })
            .collect()
    }

    /// Whether a finite part of each path that meets it shows that it does.
    pub(super) fn is_co_safe(&self) -> bool {
        !self.0.iter().any(|part| matches!(part, Part::Release(..)))
    }

    pub(super) fn whole(&self) -> Parts {
        1 << (self.0.len() - 1)
    }

    /// Each `U` as a set; without any, the empty set, which no move postpones.
    pub(super) fn promises(&self) -> Vec<Parts> {
        let untils = (0..self.0.len()).filter(|&k| matches!(self.0[k], Part::Until(..)));
        let promises: Vec<Parts> = untils.map(|k| 1 << k).collect();
        if promises.is_empty() { vec![0] } else { promises }
    }

    /// The moves of each part by itself. Bit `k` of the letter tells whether atom `k` holds.
    pub(super) fn tableau(&self, mut letter: Parts) -> Option<Vec<Vec<Move>>> {
        let mut all: Vec<Vec<Move>> = Vec::new();
        for (position, part) in self.0.iter().enumerate() {
            let again = |postponed| [Move { next: 1 << position, postponed }];
            let moves = match *part {
                Part::Atom(_) => {
                    let holds = letter & 1 == 1;
                    letter >>= 1;
                    Vec::from_iter(holds.then(Move::default))
                }
                Part::And(a, b) => both(&all[a], &all[b])?,
                Part::Or(a, b) => least([&all[a][..], &all[b]].concat())?,
                Part::Next(a) => vec![Move { next: 1 << a, postponed: 0 }],
                Part::Until(a, b) => {
                    least([&both(&all[a], &again(1 << position))?[..], &all[b]].concat())?
                }
                Part::Release(a, b) => both(&all[b], &[&all[a][..], &again(0)].concat())?,
            };
            all.push(moves);
        }
        Some(all)
    }
}

/// The moves of a state, by the tableau of a letter.
pub(super) fn moves(tableau: &[Vec<Move>], state: Parts) -> Option<Vec<Move>> {
    let mut parts = tableau.iter().enumerate().filter(|(position, _)| state >> position & 1 == 1);
    parts.try_fold(vec![Move::default()], |moves, (_, own)| both(&moves, own))
}

fn both(one: &[Move], other: &[Move]) -> Option<Vec<Move>> {
    let join =
        |a: &Move, b: &Move| Move { next: a.next | b.next, postponed: a.postponed | b.postponed };
    least(one.iter().flat_map(|a| other.iter().map(move |b| join(a, b))).collect())
}

/// The moves without those that ask for more than another, in order.
pub(super) fn least(mut moves: Vec<Move>) -> Option<Vec<Move>> {
    // A subset is a smaller number, and so comes first.
    moves.sort_unstable();
    let mut kept: Vec<Move> = Vec::new();
    for new in moves {
        if !kept.iter().any(|old| old.next & !new.next == 0 && old.postponed & !new.postponed == 0)
        {
            (kept.len() < MOST_MOVES).then(|| kept.push(new))?;
        }
    }
    Some(kept)
}
