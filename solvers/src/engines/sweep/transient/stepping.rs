//! One run from time zero to the last time, with step control.

use tuckov_htd::blocks::{BlockTensor, Operator, Role, Weights};
use tuckov_htd::dense::dot;

use super::Problem;
use super::stages::{Combination, Stages, Stepper, Work};
use crate::engines::sweep::estimate::evaluate;
use crate::engines::sweep::guess::component_marginals;
use crate::engines::sweep::setup::Setup;
use crate::engines::sweep::start::{Start, Weighting, flattened};
use crate::question::Question;
use crate::{Halt, Progress};

/// The least and the largest factor between one step and the next.
const GROWTH: (f64, f64) = (0.2, 4.0);
/// A step ends before this multiple of the next time, whose values would else be all error.
const OVERSHOOT: f64 = 3.0;
/// Steps that fail in a row before the run does.
const MOST_FAILURES: usize = 8;

/// The measures at one time.
#[derive(Clone)]
pub(super) struct Sample {
    /// For the distribution and then each derivative, each measure's value and integral.
    pub values: Vec<Vec<[f64; 2]>>,
    /// The weighted norms of the distribution and each derivative, and of each measure.
    pub norms: Vec<f64>,
    pub scales: Vec<f64>,
}

/// What the runs of one analysis add up.
#[derive(Default)]
pub(super) struct Totals {
    pub work: Work,
    pub steps: usize,
    pub capped: bool,
    /// The estimated relative error of the last whole run.
    pub error: Option<f64>,
}

/// The distribution at the last time.
pub(super) struct Final {
    pub setup: Setup,
    pub weights: Weights,
    pub tensor: BlockTensor,
}

pub(super) struct TimeStepping<'a> {
    problem: &'a Problem<'a>,
    setup: Setup,
    slopes: Vec<Operator>,
    weights: Weights,
    /// The distribution, and each derivative.
    tracks: Vec<Combination>,
    integrals: Vec<Vec<f64>>,
    time: f64,
    length: f64,
    pub samples: Vec<Sample>,
}

/// The measures and the marginals of each stage.
struct Readings {
    measures: Vec<Vec<f64>>,
    marginals: Vec<Vec<f64>>,
}

impl<'a> TimeStepping<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Result<Self, Halt> {
        let (Question { generator, monitor, parameters, times, .. }, initial) =
            (problem.question, &problem.initial);
        let mut setup = Setup::new(generator, initial.tree(), None, monitor)?;
        let length = (0.1 / setup.rates.typical).min(times[0]);
        setup.shift(generator, problem.powers.scheme.shift(length), monitor)?;
        let Start { system, .. } =
            Start::new(&setup, Weighting::Product, Some(initial), None, monitor)?;
        let (weights, start) = (system.weights, system.restart.expect("there is a source"));
        let slopes =
            parameters.iter().map(|parameter| setup.slope(generator, &parameter.terms, monitor));
        let slopes = slopes.collect::<Result<Vec<_>, _>>()?;
        let mut tracks = vec![Combination::of(weights.zero(&setup.layout)); 1 + slopes.len()];
        tracks[0] = Combination::of(start);
        let integrals = vec![vec![0.0; problem.measures.len()]; tracks.len()];
        let samples = Vec::new();
        Ok(Self { problem, setup, slopes, weights, tracks, integrals, time: 0.0, length, samples })
    }

    /// Samples every time. Up to each, a step may be off by its share of the norm.
    pub fn run(&mut self, shares: &[f64], totals: &mut Totals) -> Result<(), Halt> {
        let (Question { times, monitor, .. }, powers) =
            (self.problem.question, self.problem.powers);
        let (end, mut failures) = (times[times.len() - 1], 0);
        while let Some(&next) = times.get(self.samples.len()) {
            if monitor.limits().iterations.is_some_and(|limit| totals.steps >= limit) {
                return Err(Halt::Iterations);
            } else if totals.work.flops > self.problem.budget {
                return Err(Halt::Outrun);
            } else if failures >= MOST_FAILURES {
                return Err(Halt::Stalled);
            }
            let (longest, left) = (self.length.min(OVERSHOOT * next - self.time), end - self.time);
            self.length = if left < 4.0 * longest {
                left / (left / longest - 0.1).ceil().max(1.0)
            } else {
                longest
            };
            totals.steps += 1;
            let excess = match self.step(shares[self.samples.len()], failures, totals) {
                Err(Halt::Stalled | Halt::Breakdown) => f64::INFINITY,
                outcome => outcome?,
            };
            failures = if excess <= 1.0 { 0 } else { failures + 1 };
            self.length *=
                (0.85 * excess.powf(-1.0 / (powers.stages - 1) as f64)).clamp(GROWTH.0, GROWTH.1);
            monitor.report(&Progress {
                method: powers.scheme.method.name(),
                iteration: totals.steps,
                error: totals.error.unwrap_or(f64::INFINITY),
                max_rank: Some(totals.work.max_rank),
                doubles: totals.work.peak_doubles,
                ..Progress::default()
            });
        }
        Ok(())
    }

    /// The distribution after the last step, formed by a step that takes no time.
    pub fn finish(mut self, share: f64, totals: &mut Totals) -> Result<Final, Halt> {
        let Question { generator, monitor, .. } = self.problem.question;
        let shift = self.setup.rates.typical / f64::EPSILON;
        self.setup.shift(generator, shift, monitor)?;
        let stepper = Stepper { count: 1, ..self.stepper(shift, 0.1 * share) };
        let mut found = stepper.stages(&self.tracks[0], &self.weights, None, &mut totals.work)?;
        Ok(Final { tensor: found.tensors.remove(0), weights: found.weights, setup: self.setup })
    }

    fn stepper(&self, shift: f64, tolerance: f64) -> Stepper<'_> {
        let Question { settings, monitor, .. } = self.problem.question;
        let held: usize = self.tracks.iter().map(Combination::doubles).sum();
        Stepper {
            setup: &self.setup,
            shift,
            count: self.problem.powers.stages,
            tolerance,
            max_rank: settings.max_rank.unwrap_or(usize::MAX),
            reserved: self.setup.doubles() + 2 * held,
            monitor,
        }
    }

    /// Tries a step, takes it if its error is allowed, and returns the ratio of the two.
    fn step(&mut self, share: f64, failures: usize, totals: &mut Totals) -> Result<f64, Halt> {
        let Question { generator, monitor, .. } = self.problem.question;
        let powers = self.problem.powers;
        let shift = powers.scheme.shift(self.length);
        self.setup.shift(generator, shift, monitor)?;
        // What a shorter step did not cure was the noise of truncation.
        let stepper = self.stepper(shift, if failures > 1 { 0.1 * share } else { share });
        let own = stepper.stages(&self.tracks[0], &self.weights, None, &mut totals.work)?;
        let mut readings = vec![self.read(&own)?];
        let (error, scales) = self.error(&own, &readings[0])?;
        totals.capped |= own.capped;
        let excess = error / (share * own.norm).max(self.problem.negligible(&scales));
        if excess.is_nan() || excess > 1.0 && !own.capped {
            return Ok(if excess.is_nan() { f64::INFINITY } else { excess });
        }
        let (mut stages, mut norms) = (Vec::new(), vec![own.norm]);
        for (track, slope) in self.tracks[1..].iter().zip(&self.slopes) {
            let (mut start, slope) = (track.clone(), slope.weighted(&own.weights));
            for tensor in &mut start.tensors {
                self.weights.transfer(&self.setup.layout, &own.weights, Role::Distribution, tensor);
            }
            let forcing = Some((&slope, &own.tensors[..]));
            let found = stepper.stages(&start, &own.weights, forcing, &mut totals.work)?;
            readings.push(self.read(&found)?);
            totals.capped |= found.capped;
            norms.push(found.norm);
            stages.push(found.tensors);
        }
        self.sample(&readings, &norms, &scales);
        let end = |tensors: Vec<BlockTensor>| Combination { shares: powers.value(1.0), tensors };
        self.tracks = [own.tensors].into_iter().chain(stages).map(end).collect();
        self.weights = own.weights;
        self.refresh_weights();
        Ok(excess.min(1.0))
    }

    /// Takes new weights from the marginals. Weights that had only followed the distribution would
    /// be sharper than stability needs, and make the ranks pay for far tails.
    fn refresh_weights(&mut self) {
        let (layout, last) =
            (&self.setup.layout, &self.tracks[0].tensors[self.problem.powers.stages - 1]);
        let model = self.setup.marginals(&self.weights, last).map(f64::abs).conditioned(layout);
        let weights = flattened(layout, &model, Weighting::Product);
        for tensor in self.tracks.iter_mut().flat_map(|track| &mut track.tensors) {
            self.weights.transfer(layout, &weights, Role::Distribution, tensor);
        }
        self.weights = weights;
    }

    fn read(&self, stages: &Stages) -> Result<Readings, Halt> {
        let mut readings = Readings { measures: Vec::new(), marginals: Vec::new() };
        for tensor in &stages.tensors {
            let (values, marginals) =
                evaluate(&self.setup, &self.problem.measures, &stages.weights, tensor)?;
            readings.measures.push(values);
            readings.marginals.push(marginals.concat());
        }
        Ok(readings)
    }

    /// The weighted norm of the step's error as far as the marginals and the measures show it,
    /// and the weighted norm of each measure.
    fn error(&self, stages: &Stages, readings: &Readings) -> Result<(f64, Vec<f64>), Halt> {
        let masses = component_marginals(&self.setup, &stages.weights);
        let mut errors = combined(&self.problem.powers.error(), &readings.marginals).into_iter();
        let of_component = |masses: &Vec<f64>| {
            let squares = masses.iter().zip(&mut errors).filter(|(mass, _)| **mass > 0.0);
            squares.map(|(mass, error)| error * error / mass).sum::<f64>().sqrt()
        };
        let marginal = masses.iter().map(of_component).fold(0.0, f64::max);
        let scales = self.problem.measures.iter().map(|measure| {
            Ok(measure.norm(&self.setup, &stages.weights, &masses)?.max(f64::MIN_POSITIVE))
        });
        let scales = scales.collect::<Result<Vec<_>, Halt>>()?;
        let errors = combined(&self.problem.powers.error(), &readings.measures);
        let measured = errors.iter().zip(&scales).map(|(error, scale)| error.abs() / scale);
        let finite = dot(&errors, &errors).is_finite();
        Ok((if finite { measured.fold(marginal, f64::max) } else { f64::INFINITY }, scales))
    }

    /// Samples the times within the step, and moves to its end.
    fn sample(&mut self, readings: &[Readings], norms: &[f64], scales: &[f64]) {
        let powers = self.problem.powers;
        let at = |fraction: f64| -> Vec<Vec<[f64; 2]>> {
            let of_track = |(readings, before): (&Readings, &Vec<f64>)| {
                let [values, means] = [powers.value(fraction), powers.integral(fraction)]
                    .map(|shares| combined(&shares, &readings.measures));
                let pair = |measure: usize| {
                    [values[measure], before[measure] + self.length * means[measure]]
                };
                (0..values.len()).map(pair).collect()
            };
            readings.iter().zip(&self.integrals).map(of_track).collect()
        };
        let fractions = self.problem.question.times[self.samples.len()..]
            .iter()
            .map(|time| (time - self.time) / self.length);
        let within = fractions.take_while(|&fraction| fraction <= 1.0 + 1e-9);
        let sample = |fraction| Sample {
            values: at(fraction),
            norms: norms.to_vec(),
            scales: scales.to_vec(),
        };
        let (samples, end): (Vec<_>, _) = (within.map(sample).collect(), at(1.0));
        self.samples.extend(samples);
        self.integrals =
            end.iter().map(|track| track.iter().map(|pair| pair[1]).collect()).collect();
        self.time += self.length;
    }
}

/// The sum of the stages' lists, each times its share.
fn combined(shares: &[f64], lists: &[Vec<f64>]) -> Vec<f64> {
    let entry =
        |index: usize| shares.iter().zip(lists).map(|(share, list)| share * list[index]).sum();
    (0..lists[0].len()).map(entry).collect()
}
