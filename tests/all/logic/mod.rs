//! The logic of properties: random formulas against dense algebra, and the command around it.

mod command;
mod dense;
mod linear_time;
mod nested;
mod scale;

use fastrand::Rng;
use tuckov::formats::{PropertyFile, ReadOptions};
use tuckov::{Measure, Model};

use dense::Matrix;

/// A random chain of one variable `x`, with self-loops, deadlocks and closed classes as they come.
struct Chain {
    rates: Matrix,
    reward: Vec<f64>,
    model: Model,
}

impl Chain {
    fn random(size: usize, rng: &mut Rng) -> Self {
        let mut rates = vec![vec![0.0; size]; size];
        let density = 0.4 * rng.f64();
        for to in 0..size {
            let parent = (to > 0).then(|| rng.usize(..to));
            for (from, row) in rates.iter_mut().enumerate() {
                if parent == Some(from) || rng.f64() < density {
                    row[to] = 0.3 + rng.f64();
                }
            }
        }
        let reward: Vec<_> = (0..size).map(|_| f64::from(rng.u8(..3))).collect();
        let pairs = (0..size).flat_map(|from| (0..size).map(move |to| (from, to)));
        let moves = pairs.map(|(from, to)| (from, to, rates[from][to])).filter(|it| it.2 > 0.0);
        let earned =
            reward.iter().enumerate().map(|(state, value)| format!("x={state} : {value};"));
        let text = crate::command::chain(&moves.collect::<Vec<_>>());
        let text = format!("{text} rewards {} endrewards", String::from_iter(earned));
        Self { rates, reward, model: Model::parse(&text).unwrap() }
    }

    /// The probabilities of the next state. A deadlock stays as it is.
    fn jumps(&self) -> Matrix {
        let row = |(state, rates): (usize, &Vec<f64>)| match rates.iter().sum::<f64>() {
            0.0 => (0..rates.len()).map(|to| f64::from(to == state)).collect(),
            total => rates.iter().map(|rate| rate / total).collect(),
        };
        self.rates.iter().enumerate().map(row).collect()
    }

    /// A random set of states, and its condition.
    fn atom(&self, rng: &mut Rng) -> (String, Vec<bool>) {
        let set: Vec<_> = self.reward.iter().map(|_| rng.bool()).collect();
        let states = (0..set.len()).filter(|&state| set[state]).map(|state| format!("|x={state}"));
        (format!("(false{})", String::from_iter(states)), set)
    }

    /// Asserts the value of a property from each state: by itself, and from the vector of all.
    #[track_caller]
    fn assert_values(&self, property: &str, expected: &[f64]) {
        let states = 0..expected.len();
        let alone = states.clone().map(|state| format!("filter(state, {property}, x={state});"));
        let listed = states.map(|state| format!("filter(max, x={state} ? ({property})+0 : -9);"));
        let measures = check(&self.model, &String::from_iter(alone.chain(listed)));
        assert_eq!(measures.len(), 2 * expected.len());
        for (measure, &expected) in measures.iter().zip(expected.iter().cycle()) {
            let (found, name) = (measure.values[0], &measure.name);
            assert_eq!(measure.reason(), None, "{name} on {:?}", self.rates);
            assert!(
                found.value == expected || (found.value - expected).abs() <= found.error + 1e-10,
                "{name} is {found:?}, not {expected}, on {:?}",
                self.rates
            );
        }
    }
}

#[track_caller]
fn check(model: &Model, text: &str) -> Vec<Measure> {
    let file = PropertyFile::parse(text, "properties").unwrap();
    let properties = file.resolve(model.network(), &ReadOptions::new()).unwrap();
    model.analyse().check(&properties).unwrap().measures().to_vec()
}

fn numbers(set: &[bool]) -> Vec<f64> {
    set.iter().map(|&holds| holds.into()).collect()
}
