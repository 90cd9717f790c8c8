//! A quantity for every state that the chain may start in. What the graph tells is exact.
//!
//! The reductions are those of Baier, Haverkort, Hermanns and Katoen, "Model-checking algorithms
//! for continuous-time Markov chains" (2003).

use super::steady::{closed_classes, long_run};
use super::{path::Path, transient};
use crate::chain::Listing;
use crate::chain::extremes::upper_bound;
use crate::defaults::{ALWAYS_DIRECT, STIFF_JUMPS};
use crate::lumping::Flat;
use crate::question::{Answer, Kind, Question, Wanted};
use crate::{
    Distribution, Estimate, Generator, Halt, Monitor, Settings, Solution, SolveError, Source,
    StateFunction, StateSet, Vectors, driver,
};

/// The share of the tolerance for each solve, of which one may follow another.
const SHARE: f64 = 0.3;

/// A number that depends on where the chain starts.
#[derive(Clone, Debug)]
pub enum Quantity {
    /// The probability of a property of the path.
    Probability(Path),
    /// The long-run mean.
    LongRun(StateFunction),
    /// The mean at a time.
    Instant(StateFunction, f64),
    /// The integral of the mean up to a time.
    Cumulative(StateFunction, f64),
    /// What is earned until a set is reached; infinite if it may be missed.
    RewardUntil(StateFunction, StateSet),
}

/// The quantity from each state, on full vectors and in the order of a [`Listing`]. Of the settings
/// only the tolerance counts. A run that ends without values has no estimates.
pub fn each_state(
    generator: &Generator,
    quantity: &Quantity,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Solution, SolveError> {
    let mut own = Settings::new().vectors(Vectors::Full);
    own.tolerance = settings.share(SHARE).tolerance;
    generator.check([], [], &own)?;
    let start = generator.states().uniform();
    let question = Question::new(generator, &start, &[], &own, monitor);
    let mut total = driver::blank(&question);
    let found = Listing::new(generator.states(), monitor)
        .map_err(Halt::from)
        .and_then(|listing| Backward { question, listing, total: &mut total }.quantity(quantity));
    match found {
        Ok(estimates) => total.estimates = estimates,
        Err(halt) => total.halt = Some(halt),
    }
    Solution::new(&question, total)
}

type Values = Result<Vec<Estimate>, Halt>;

struct Backward<'a> {
    question: Question<'a>,
    listing: Listing,
    total: &'a mut Answer,
}

impl Backward<'_> {
    fn quantity(&mut self, quantity: &Quantity) -> Values {
        let all = self.question.generator.states();
        match quantity {
            Quantity::Probability(Path::Until(hold, goal, time)) => {
                let (from, length) = (*time.start(), time.end() - time.start());
                let within = self.until(hold, goal, length)?;
                self.after(hold, from, within)
            }
            Quantity::Probability(Path::Always(hold, time)) => {
                let (from, length) = (*time.start(), time.end() - time.start());
                let safe = all.difference(&self.reaching(all, &all.difference(hold))?);
                let within = if length.is_infinite() {
                    self.until(hold, &safe, length)?
                } else {
                    let one = vec![1.0; self.listing.count()];
                    let stays = self.solve(hold, one, &[length], Wanted::Values)?;
                    self.fixed(stays, &safe, 1.0)
                };
                self.after(all, from, within)
            }
            Quantity::LongRun(measure) => self.long_run(measure),
            Quantity::Instant(measure, time) => {
                self.solve(all, self.listing.values(measure), &[*time], Wanted::Values)
            }
            Quantity::Cumulative(measure, time) => {
                self.solve(all, self.listing.values(measure), &[*time], Wanted::Integrals)
            }
            Quantity::RewardUntil(reward, goal) => {
                let waiting = all.difference(goal);
                let lost = all.difference(&self.reaching(all, goal)?);
                let endless = self.reaching(&waiting, &lost)?;
                let reward = self.listing.values(reward);
                let earned =
                    self.solve(&waiting.difference(&endless), reward, &[], Wanted::Both)?;
                Ok(self.fixed(earned, &endless, f64::INFINITY))
            }
        }
    }

    /// The states from which a path within `hold` leads to `goal`, and those of `goal`.
    fn reaching(&self, hold: &StateSet, goal: &StateSet) -> Result<StateSet, Halt> {
        Ok(self.question.generator.backward(goal, &hold.union(goal), self.question.monitor)?)
    }

    fn fixed(&self, mut values: Vec<Estimate>, set: &StateSet, value: f64) -> Vec<Estimate> {
        self.listing.positions(set).into_iter().for_each(|i| values[i] = Estimate::new(value, 0.0));
        values
    }

    /// The probability of reaching `goal` through `hold` within a length of time.
    fn until(&mut self, hold: &StateSet, goal: &StateSet, length: f64) -> Values {
        let generator = self.question.generator;
        let hopeful = self.reaching(hold, goal)?;
        let (mut sure, mut times) = (goal.clone(), &[length][..]);
        if length.is_infinite() {
            let lost = generator.states().difference(&hopeful);
            sure = hopeful.difference(&self.reaching(&hopeful.difference(goal), &lost)?);
            times = &[];
        }
        let rate = self.listing.values(&generator.rate_into(&sure.indicator()));
        let found = self.solve(&hopeful.difference(&sure), rate, times, Wanted::Integrals)?;
        Ok(self.fixed(found, &sure, 1.0))
    }

    /// The mean of some values after a time, on the paths that stay in a set until then.
    fn after(&mut self, hold: &StateSet, time: f64, later: Vec<Estimate>) -> Values {
        if time == 0.0 {
            return Ok(later);
        }
        let values = later.iter().map(|it| it.value).collect();
        let found = self.solve(hold, values, &[time], Wanted::Values)?;
        Ok(self.inheriting(found, &later))
    }

    /// Adds to weighted means the errors of what they are the means of.
    fn inheriting(&self, mut means: Vec<Estimate>, inputs: &[Estimate]) -> Vec<Estimate> {
        let has_one_sign = inputs.iter().all(|it| it.value >= 0.0);
        let (mut share, mut rest) = (0.0_f64, 0.0_f64);
        for &Estimate { value, error } in inputs.iter().filter(|it| it.error != 0.0) {
            match has_one_sign && error <= self.question.settings.tolerance.relative * value {
                true => share = share.max(error / value),
                false => rest = rest.max(error),
            }
        }
        for mean in &mut means {
            mean.error += share * mean.value.abs() + rest;
        }
        means
    }

    fn long_run(&mut self, measure: &StateFunction) -> Values {
        let (question, generator) = (self.question, self.question.generator);
        let found = closed_classes(&question)?;
        let mut values = vec![Estimate::new(0.0, 0.0); self.listing.count()];
        let own = self.listing.values(measure);
        self.listing.positions(&found.deadlocks).into_iter().for_each(|i| values[i].value = own[i]);
        let mut means = vec![measure.restricted(&found.deadlocks)];
        for class in &found.classes {
            let (generator, measures) =
                (&generator.restricted(class.clone()), std::slice::from_ref(measure));
            let source = Source::Function(&class.uniform());
            let answer = long_run(Question { generator, source, measures, ..question });
            let mean = self.taken(answer)?[0];
            if found.classes.len() == 1 && found.deadlocks.is_empty() {
                return Ok(vec![mean; values.len()]);
            }
            self.listing.positions(class).into_iter().for_each(|i| values[i] = mean);
            means.push(class.indicator().scaled(mean.value));
        }
        let rate = generator.rate_into(&StateFunction::sum(generator.sizes(), &means));
        let mixed = self.solve(&found.transient, self.listing.values(&rate), &[], Wanted::Both)?;
        let mixed = self.inheriting(mixed, &values);
        self.listing.positions(&found.transient).into_iter().for_each(|i| values[i] = mixed[i]);
        Ok(values)
    }

    /// The estimates of an answer that has run to its own end.
    fn taken(&mut self, answer: Answer) -> Values {
        self.total.absorb(&answer);
        match answer.halt {
            Some(halt) if !answer.is_whole() || answer.estimates.is_empty() => Err(halt),
            _ => Ok(answer.estimates),
        }
    }

    /// A question about a function, on the chain that is confined to a set. Elsewhere it is 0.
    fn solve(&mut self, set: &StateSet, f: Vec<f64>, times: &[f64], wanted: Wanted) -> Values {
        let support = self.listing.set(|i| f[i] != 0.0).intersection(set);
        let set = self.reaching(set, &support)?;
        let mut all = vec![Estimate::new(0.0, 0.0); f.len()];
        let positions = self.listing.positions(&set);
        if times == [0.0] && wanted == Wanted::Values {
            positions.iter().for_each(|&i| all[i].value = f[i]);
        }
        if times == [0.0] || set.is_empty() {
            return Ok(all);
        }
        let whole = self.question.generator;
        let question = Question { times, wanted, ..self.question };
        let jumps = upper_bound(&whole.exit_rates(), &set) * question.horizon();
        let found = if f.len() <= ALWAYS_DIRECT && jumps > STIFF_JUMPS * f.len() as f64 {
            self.one_by_one(question, &set, f)?
        } else {
            let function = Distribution::Full { states: whole.states().clone(), values: f };
            let (generator, source) = (&whole.restricted(set), Source::Vector(&function));
            self.taken(driver::ask(Question {
                kind: Kind::EachState,
                generator,
                source,
                ..question
            }))?
        };
        positions.into_iter().zip(found).for_each(|(i, estimate)| all[i] = estimate);
        Ok(all)
    }

    /// On a small, stiff chain, implicit steps from each state beat one long uniformization.
    fn one_by_one(&mut self, question: Question, set: &StateSet, f: Vec<f64>) -> Values {
        let flat = Flat::new(question.generator, question.monitor)?;
        let generator = &flat.generator().restricted(flat.set(set));
        let measures = &[StateFunction::local(0, f)];
        let from = |state: Vec<usize>| {
            let start = StateSet::singleton(generator.sizes(), &state).indicator();
            let source = Source::Function(&start);
            let found =
                transient::at_any_times(Question { generator, source, measures, ..question });
            let series =
                if question.wanted == Wanted::Values { &found.values } else { &found.integrals };
            Ok(self.taken(Answer { estimates: series[0].clone(), ..found })?[0])
        };
        generator.states().iter().map(from).collect()
    }
}
