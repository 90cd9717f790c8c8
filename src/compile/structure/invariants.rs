//! Place invariants: weighted sums of variables that no event changes.
//!
//! This is Farkas's elimination on sparse rows. It looks only for small invariants, and gives up
//! on some when there are very many, since they merely guide the choice of components.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use tuckov_solvers::{Monitor, Status};

use super::footprint::increment;
use crate::network::{Event, Network};

/// An invariant of more variables makes too large a component, unless it has hardly any token.
const MOST_VARIABLES: usize = 24;

/// The rows of each sign that are combined for one command. Their pairs grow as the square.
const MOST_RIVALS: usize = 44;

/// Products of two entries must not overflow.
const LARGEST_ENTRY: i64 = 1 << 20;

/// Variables whose weighted sum is constant.
pub struct Invariant {
    /// Sorted positions of variables, with their weights.
    pub weights: Vec<(usize, i64)>,
    /// The weighted sum, with each variable counted from its lower bound.
    pub tokens: f64,
}

/// A weighted sum of variables, and what each command adds to it.
#[derive(Default)]
struct Row {
    weights: Vec<(usize, i64)>,
    effects: Vec<(usize, i64)>,
}

impl Row {
    fn effect(&self, command: usize) -> i64 {
        self.effects.binary_search_by_key(&command, |e| e.0).map_or(0, |i| self.effects[i].1)
    }

    /// The least combination on which a command has no effect, if it is small.
    fn cancel(&self, other: &Self, command: usize) -> Option<Self> {
        let (mine, theirs) = (other.effect(command).abs(), self.effect(command).abs());
        let mix = |a: &[(usize, i64)], b: &[(usize, i64)]| {
            let mut sum = BTreeMap::new();
            let scaled =
                a.iter().map(|e| (e.0, e.1 * mine)).chain(b.iter().map(|e| (e.0, e.1 * theirs)));
            scaled.for_each(|(index, value)| *sum.entry(index).or_insert(0) += value);
            sum.into_iter().filter(|entry| entry.1 != 0).collect::<Vec<_>>()
        };
        let weights =
            Some(mix(&self.weights, &other.weights)).filter(|w| w.len() <= MOST_VARIABLES)?;
        let mut row = Self { weights, effects: mix(&self.effects, &other.effects) };
        let divisor = row.weights.iter().fold(0, |divisor, entry| gcd(divisor, entry.1));
        let mut entries = row.weights.iter_mut().chain(&mut row.effects);
        let small = entries.all(|entry| {
            entry.1 /= divisor;
            entry.1.abs() <= LARGEST_ENTRY
        });
        small.then_some(row)
    }

    fn covers(&self, other: &Self) -> bool {
        other.weights.iter().all(|e| self.weights.binary_search_by_key(&e.0, |own| own.0).is_ok())
    }
}

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// The rows that are still in use have weights.
struct Table {
    rows: Vec<Row>,
    by_command: Vec<Vec<usize>>,
    by_first_variable: Vec<Vec<usize>>,
}

impl Table {
    /// Adds a row, unless a row on some of its variables is there.
    fn add(&mut self, row: Row) {
        let rivals = row.weights.iter().flat_map(|entry| &self.by_first_variable[entry.0]);
        if rivals.into_iter().any(|&other| row.covers(&self.rows[other])) {
            return;
        }
        row.effects.iter().for_each(|entry| self.by_command[entry.0].push(self.rows.len()));
        self.by_first_variable[row.weights[0].0].push(self.rows.len());
        self.rows.push(row);
    }

    /// The rows that a command raises, and those that it lowers.
    fn sides(&self, command: usize) -> (Vec<usize>, Vec<usize>) {
        let used =
            self.by_command[command].iter().filter(|&&row| !self.rows[row].weights.is_empty());
        used.partition(|&&row| self.rows[row].effect(command) > 0)
    }

    fn eliminate(&mut self, command: usize) {
        let (raised, lowered) = self.sides(command);
        let [raised, lowered] = [raised, lowered].map(|side| {
            let mut rows: Vec<Row> = side.into_iter().map(|row| self.remove(row)).collect();
            rows.sort_by_key(|row| row.weights.len());
            rows.truncate(MOST_RIVALS);
            rows
        });
        let pairs =
            raised.iter().flat_map(|a| lowered.iter().filter_map(move |b| a.cancel(b, command)));
        let mut rows: Vec<Row> = pairs.collect();
        rows.sort_by_key(|row| row.weights.len());
        rows.into_iter().take(2 * (raised.len() + lowered.len())).for_each(|row| self.add(row));
    }

    fn remove(&mut self, index: usize) -> Row {
        let row = std::mem::take(&mut self.rows[index]);
        self.by_first_variable[row.weights[0].0].retain(|&other| other != index);
        row
    }
}

/// Invariants among the variables for which `wanted` holds, each of two or more variables.
pub fn find(
    network: &Network,
    wanted: &[bool],
    monitor: &Monitor,
) -> Result<Vec<Invariant>, Status> {
    let variables = network.variables();
    let start = |(index, &wanted): (usize, &bool)| {
        let row = Row { weights: vec![(index, 1)], effects: Vec::new() };
        (wanted && variables[index].lower.is_some()).then_some(row)
    };
    let mut rows: Vec<Option<Row>> = wanted.iter().enumerate().map(start).collect();
    let commands: Vec<_> = network.events().iter().flat_map(Event::commands).collect();
    for (index, command) in commands.iter().enumerate() {
        command.matrices.iter().for_each(|matrix| rows[matrix.0.index()] = None);
        for (var, value) in &command.updates {
            match (increment(*var, value), &mut rows[var.index()]) {
                (Some(0), _) => {}
                (Some(by), Some(row)) if by.unsigned_abs() <= LARGEST_ENTRY as u64 => {
                    row.effects.push((index, by))
                }
                (_, row) => *row = None,
            }
        }
    }
    let by_command = vec![Vec::new(); commands.len()];
    let mut table =
        Table { rows: Vec::new(), by_command, by_first_variable: vec![Vec::new(); wanted.len()] };
    rows.into_iter().flatten().for_each(|row| table.add(row));
    let mut cheapest: BinaryHeap<_> =
        (0..commands.len()).map(|command| Reverse((0, command))).collect();
    while let Some(Reverse((assumed, command))) = cheapest.pop() {
        monitor.check()?;
        let (raised, lowered) = table.sides(command);
        match raised.len() * lowered.len() {
            cost if cost > assumed => cheapest.push(Reverse((cost, command))),
            _ => table.eliminate(command),
        }
    }
    let held = |&(index, weight): &(usize, i64)| {
        let variable = &variables[index];
        weight as f64 * (variable.initial_value() as f64 - variable.lower.unwrap_or(0) as f64)
    };
    let invariant =
        |row: Row| Invariant { tokens: row.weights.iter().map(held).sum(), weights: row.weights };
    Ok(table.rows.into_iter().filter(|row| row.weights.len() > 1).map(invariant).collect())
}
