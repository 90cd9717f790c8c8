//! Answers in fixed-point arithmetic of 1,400 binary places, in which doubles and rates are exact.

use num_bigint::BigInt;
use num_traits::{Float, Zero};
use tuckov_solvers::{Estimate, Generator, StateFunction};

const PLACES: usize = 1400;
/// The answers are right to this many places.
const SURE: usize = 400;

type Matrix = Vec<Vec<BigInt>>;

pub fn exact(value: f64) -> BigInt {
    let (mantissa, exponent, sign) = value.integer_decode();
    (BigInt::from(mantissa) * sign) << (PLACES as i64 + i64::from(exponent))
}

fn times(a: &BigInt, b: &BigInt) -> BigInt {
    (a * b) >> PLACES
}

/// Asserts that the bounds hold the true value, and the value.
#[track_caller]
pub fn assert_encloses(estimate: Estimate, truth: &BigInt, case: impl std::fmt::Debug) {
    let ((lower, upper), blur) = (estimate.bounds(), BigInt::from(1) << (PLACES - SURE));
    assert!(lower <= estimate.value && estimate.value <= upper && upper.is_finite(), "{case:?}");
    assert!(exact(lower) <= truth + &blur, "{estimate:?} is too high in {case:?}");
    assert!(exact(upper) >= truth - &blur, "{estimate:?} is too low in {case:?}");
}

/// A small chain that starts in its first state.
pub struct Exact {
    pub states: Vec<Vec<usize>>,
    generator: Matrix,
}

impl Exact {
    pub fn new(generator: &Generator) -> Self {
        let states: Vec<_> = generator.states().iter().collect();
        let rate = |from: &[usize], to: &[usize]| -> BigInt {
            let of_event = |event: &tuckov_htd::KroneckerTerm| {
                (0..from.len()).fold(exact(event.coefficient()), |rate, h| {
                    let entry = event.factor(h).map_or(f64::from(from[h] == to[h]), |factor| {
                        let here = |entry: &(_, _, _)| (entry.0, entry.1) == (from[h], to[h]);
                        factor.entries().find(here).map_or(0.0, |entry| entry.2)
                    });
                    times(&rate, &exact(entry))
                })
            };
            generator.events().iter().map(of_event).sum()
        };
        let row = |(i, from): (usize, &Vec<usize>)| {
            let mut row: Vec<_> = states.iter().map(|to| rate(from, to)).collect();
            row[i] = &row[i] - row.iter().sum::<BigInt>();
            row
        };
        Self { generator: states.iter().enumerate().map(row).collect(), states }
    }

    pub fn values(&self, function: &StateFunction) -> Vec<BigInt> {
        let value = |state: &Vec<usize>| {
            let nodes = function.span().fold(vec![exact(1.0)], |before, h| {
                let mut after = vec![BigInt::zero(); function.width(h + 1)];
                for edge in function.layer(h) {
                    after[edge.to] += times(&before[edge.from], &exact(edge.weights[state[h]]));
                }
                after
            });
            nodes[0].clone()
        };
        self.states.iter().map(value).collect()
    }

    /// The same chain, which stays in the states that meet a condition.
    pub fn stopped(&self, condition: impl Fn(&[usize]) -> bool) -> Self {
        let mut generator = self.generator.clone();
        let stopped = generator.iter_mut().zip(&self.states).filter(|row| condition(row.1));
        stopped.for_each(|(row, _)| row.fill(BigInt::zero()));
        Self { generator, states: self.states.clone() }
    }

    /// The reward over all time, discounted at a rate of 2^-700.
    pub fn total(&self, reward: &[BigInt]) -> BigInt {
        let (mut a, mut b) = (self.generator.clone(), reward.to_vec());
        (0..b.len()).for_each(|i| a[i][i] -= BigInt::from(1) << (PLACES / 2));
        for last in (1..b.len()).rev() {
            let gone = a[last].clone();
            for i in 0..last {
                let (rate, earned) = (a[i][last].clone(), b[last].clone());
                b[i] -= &rate * earned / &gone[last];
                (0..last).for_each(|j| a[i][j] -= &rate * &gone[j] / &gone[last]);
            }
        }
        -(&b[0] << PLACES) / &a[0][0]
    }

    pub fn long_run(&self, measure: &[BigInt]) -> BigInt {
        self.total(measure) >> (PLACES / 2)
    }

    /// The value at a time and the integral up to it, by scaling and squaring.
    pub fn at(&self, measure: &[BigInt], time: f64) -> [BigInt; 2] {
        const HALVINGS: usize = 150;
        let size = measure.len();
        let scaled = |(row, reward): (&Vec<BigInt>, &BigInt)| {
            row.iter().chain([reward]).map(|rate| times(rate, &exact(time)) >> HALVINGS).collect()
        };
        let mut step: Matrix = self.generator.iter().zip(measure).map(scaled).collect();
        step.push(vec![BigInt::zero(); size + 1]);
        let product = |a: &Matrix, b: &Matrix| -> Matrix {
            let entry = |row: &[BigInt], j| row.iter().zip(b).map(|(x, y)| times(x, &y[j])).sum();
            a.iter().map(|row| (0..=size).map(|j: usize| entry(row, j)).collect()).collect()
        };
        let mut power = vec![vec![BigInt::zero(); size + 1]; size + 1];
        for order in (1..=8).rev() {
            power = product(&step, &power);
            power.iter_mut().flatten().for_each(|entry| *entry /= order);
            (0..=size).for_each(|i| power[i][i] += exact(1.0));
        }
        (0..HALVINGS).for_each(|_| power = product(&power, &power));
        [power[0].iter().zip(measure).map(|(x, f)| times(x, f)).sum(), power[0][size].clone()]
    }
}
