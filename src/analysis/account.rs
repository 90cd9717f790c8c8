//! How solves ended and what they took, as the fields of a report.

use tuckov_solvers::{Estimate, Solution, Status};

use crate::Report;
use crate::report::{Cell, Measure};

impl Report {
    /// Adds a solve to the account. The first one that failed decides the status.
    pub(super) fn account(&mut self, solution: &Solution) {
        if self.status() == Status::Converged {
            (self.status, self.reason) = (Some(solution.status), solution.reason.clone());
        }
        let count = |report: &Self, key| match report.fact(key) {
            Some(&Cell::Count(count)) => Some(count),
            _ => None,
        };
        // A value that needed no solve says nothing of the method.
        if solution.peak_doubles > 0 || self.fact("method").is_none() {
            self.set("method", solution.method.name());
            self.set("vectors", solution.vectors.name());
            self.set("generator", solution.generator.map(|form| form.name()));
        }
        self.set("iterations", count(self, "iterations").unwrap_or(0) + solution.iterations);
        self.set("residual_2", Cell::Rough(solution.residual_2));
        self.set("max_rank", count(self, "max_rank").max(solution.max_rank));
        self.set("peak_doubles", count(self, "peak_doubles").max(Some(solution.peak_doubles)));
        solution.notes.iter().for_each(|note| self.note(note.clone()));
    }

    /// Takes the answer of a simulation in place of a solver's. The sizes of the model stay.
    pub(super) fn adopt(&mut self, simulated: Self) {
        const OF_A_SOLVER: [&str; 6] =
            ["vectors", "generator", "residual_1", "residual_2", "max_rank", "peak_doubles"];
        if self.fact("bounds").is_some() {
            const OF_A_CUT: [&str; 6] =
                ["bounds", "lower_bounds", "states", "product_states", "blocks", "lumped_states"];
            self.facts.retain(|fact| !OF_A_CUT.contains(&fact.0));
        }
        let states = self.fact("states").is_none().then_some("states");
        OF_A_SOLVER.into_iter().chain(states).for_each(|key| self.set(key, Cell::Empty));
        simulated.facts.into_iter().for_each(|(key, value)| self.set(key, value));
        (self.status, self.reason) = (simulated.status, simulated.reason);
        (self.measures, self.times) = (simulated.measures, simulated.times);
        (self.notes, self.charts) = (simulated.notes, Vec::new());
    }

    /// Ends a run without a value for any of these measures.
    pub(super) fn give_up(&mut self, status: Status, names: &[String]) {
        let unknown = Estimate::new(f64::NAN, f64::INFINITY);
        self.status = Some(status);
        self.times.clear();
        self.measures = names.iter().map(|name| Measure::new(name, vec![unknown])).collect();
    }

    /// Adds a note, unless it is there already.
    pub(super) fn note(&mut self, text: String) {
        if !self.notes.contains(&text) {
            self.notes.push(text);
        }
    }
}
