//! One path from the start until the question about it is decided.

use fastrand::Rng;

use super::question::Question;

#[derive(Default)]
pub(super) struct Replication {
    /// What the path yields, as far as it is known.
    pub outputs: Vec<f64>,
    pub events: u64,
    /// Whether a time has been drawn, so that another path might differ.
    pub is_random: bool,
    /// Whether a deadlock has ended this path or an earlier one before a failure.
    pub sticks: bool,
    pub time: f64,
    integrals: Vec<f64>,
    /// The times of the question that have passed.
    passed: usize,
}

impl Replication {
    pub fn begin(&mut self, measures: usize) {
        (self.events, self.time, self.passed) = (0, 0.0, 0);
        self.outputs.clear();
        self.integrals.clear();
        self.integrals.resize(measures, 0.0);
    }

    /// Becomes a copy of another path.
    pub fn follow(&mut self, other: &Self) {
        (self.events, self.time, self.passed) = (other.events, other.time, other.passed);
        self.outputs.clone_from(&other.outputs);
        self.integrals.clone_from(&other.integrals);
    }

    /// Stays in a state that is left at this rate. Returns whether the outputs are complete.
    #[inline]
    pub fn stay(&mut self, question: &Question, rate: f64, values: &[f64], rng: &mut Rng) -> bool {
        let (from, holds) = (self.time, values.first().is_some_and(|&value| value != 0.0));
        let mut stay = |rate: f64| {
            self.is_random |= rate > 0.0;
            if rate > 0.0 { -(1.0 - rng.f64()).ln() / rate } else { f64::INFINITY }
        };
        let verdict = match question {
            Question::LongRun => unreachable!("the long run has no end"),
            Question::AtTimes { times, values: instant, integrals } => {
                let stay = stay(rate);
                self.time += stay;
                while let Some(time) = times.get(self.passed).filter(|&&time| time <= self.time) {
                    let until = |(sum, value): (&f64, &f64)| sum + value * (time - from);
                    self.outputs.extend(values.iter().filter(|_| *instant));
                    let sums = self.integrals.iter().zip(values).map(until);
                    self.outputs.extend(sums.filter(|_| *integrals));
                    self.passed += 1;
                }
                self.earn(values, stay);
                return self.passed == times.len();
            }
            &Question::UntilFailure { modes } => {
                let stay = if holds { 0.0 } else { stay(rate) };
                self.earn(values, stay);
                if holds || rate == 0.0 {
                    self.sticks |= !holds;
                    let mode = |&value: &f64| f64::from(holds && value != 0.0);
                    self.outputs.extend(values[1..=modes].iter().map(mode));
                    self.outputs.extend(&self.integrals[modes + 1..]);
                }
                return holds || rate == 0.0;
            }
            Question::Until(span) if values[1] != 0.0 && from >= *span.start() => Some(true),
            Question::Until(_) if !holds => Some(false),
            Question::Until(span) => {
                self.time += stay(rate);
                let reached = values[1] != 0.0 && self.time > *span.start();
                (reached || self.time >= *span.end()).then_some(reached)
            }
            Question::Always(span) if !holds && from >= *span.start() => Some(false),
            Question::Always(span) => {
                self.time += stay(rate);
                let broken = !holds && self.time > *span.start();
                (broken || self.time >= *span.end()).then_some(!broken)
            }
            Question::Next(span) if self.events > 0 => Some(holds && span.contains(&from)),
            // As in PRISM, a deadlock has a move at rate 1 that changes nothing.
            Question::Next(span) => {
                self.time += stay(if rate > 0.0 { rate } else { 1.0 });
                (rate == 0.0).then_some(holds && span.contains(&self.time))
            }
        };
        self.outputs.extend(verdict.map(f64::from));
        verdict.is_some()
    }

    #[inline]
    fn earn(&mut self, values: &[f64], time: f64) {
        for (sum, &value) in self.integrals.iter_mut().zip(values) {
            *sum += if value == 0.0 { 0.0 } else { value * time };
        }
    }
}
