//! Implicit steps on compact vectors.
//!
//! A scheme's own stages are differences, which have no good start and no weights of their own. So
//! the sweep solves for the powers `x W^(k + 1)`: distributions, each close to the one before.

use tuckov_htd::blocks::{BlockTensor, Operator, Role, Weights};

use super::stages::{Combination, Powers, Resolvent, Work};
use crate::control::ratio;
use crate::engines::sweep::estimate::{Measure, evaluate};
use crate::engines::sweep::guess::{component_marginals, guess};
use crate::engines::sweep::start::{Start, Weighting, flattened};
use crate::engines::sweep::{setup::Setup, tree::tree_for};
use crate::numerics::transient::course::{Pass, Step, Stepper};
use crate::numerics::transient::scheme::{Scheme, combined};
use crate::numerics::transient::series::Series;
use crate::question::{Question, Wanted};
use crate::{Distribution, Halt, Progress};

/// The fewest stages whose last difference is as small as the error of TR-BDF2.
const FEWEST_STAGES: usize = 4;
/// The first step, in mean times between jumps.
const FIRST_STEP: f64 = 0.1;
/// The margin on the length of a step, since one that is too long is wasted.
const MARGIN: f64 = 0.85;
/// Steps that fail in a row before the run does.
const MOST_FAILURES: usize = 8;
/// The share of the budget that is spent before another engine takes over.
const TRIAL: f64 = 0.25;

pub(super) struct CompactStepper<'a> {
    question: Question<'a>,
    scheme: Scheme,
    series: Series<'a>,
    measures: Vec<Measure>,
    setup: Setup,
    slopes: Vec<Operator>,
    /// The weights and the distribution at time 0, and the length of the first step.
    start: (Weights, BlockTensor, f64),
    pass: Pass,
    /// Whether the rank limit has spoilt an earlier pass, as it would this one.
    is_futile: bool,
    failures: usize,
    weights: Weights,
    /// The distribution, and each derivative.
    tracks: Vec<Combination>,
    kept: Option<(Weights, BlockTensor)>,
    pub distribution: Option<Distribution>,
    pub work: Work,
    pub steps: usize,
}

impl<'a> CompactStepper<'a> {
    pub fn new(question: Question<'a>, scheme: Scheme) -> Result<Self, Halt> {
        let Question { generator, monitor, parameters, .. } = question;
        let initial = question.source.to_htd(&tree_for(&question), generator.sizes())?;
        let mut setup = Setup::new(generator, initial.tree(), None, monitor)?;
        let length = (FIRST_STEP / setup.rates.typical).min(question.times[0]);
        setup.shift(generator, scheme.shift(length), monitor)?;
        let model = guess(&setup, Some(&initial), monitor)?.model;
        let system = Start::new(&setup, &model, Weighting::Product, Some(&initial), None).system;
        let slopes = parameters.iter().map(|by| setup.slope(generator, &by.terms, monitor));
        let series = Series::new(&question);
        Ok(Self {
            measures: series.functions.iter().map(|&f| Measure::new(f.clone())).collect(),
            slopes: slopes.collect::<Result<_, _>>()?,
            weights: system.weights.clone(),
            start: (system.weights, system.restart.expect("there is a source"), length),
            pass: Pass::default(),
            is_futile: false,
            failures: 0,
            tracks: Vec::new(),
            kept: None,
            distribution: None,
            work: Work::default(),
            steps: 0,
            question,
            scheme,
            series,
            setup,
        })
    }

    /// Tries a step, and takes it if its error is allowed.
    fn attempt(&mut self, length: f64, share: f64) -> Result<Step, Halt> {
        let (shift, count) = (self.scheme.shift(length), self.scheme.stages.max(FEWEST_STAGES));
        self.setup.shift(self.question.generator, shift, self.question.monitor)?;
        // What a shorter step did not cure was the noise of truncation.
        let tolerance = if self.failures > 1 { 0.1 * share } else { share };
        let resolvent = Resolvent::new(self.question, &self.setup, &self.tracks, shift, tolerance);
        let own = resolvent.powers(count, &self.tracks[0], &self.weights, None, &mut self.work)?;
        let (means, marginals) = self.read(&own)?;
        let (excess, scales) =
            self.excess(&own, &means[count - 1], &marginals[count - 1], share)?;
        let growth = |excess: f64| MARGIN * excess.powf(-1.0 / (count - 1) as f64);
        if excess > 1.0 && (!own.capped || excess.is_infinite()) {
            return Ok(Step { growth: growth(excess), ..Step::default() });
        }
        let (mut means, mut norms, mut tracks) = (vec![means], vec![own.norm], Vec::new());
        for (track, slope) in self.tracks[1..].iter().zip(&self.slopes) {
            let (mut start, slope) = (track.clone(), slope.weighted(&own.weights));
            start.transfer(&self.setup, &self.weights, &own.weights);
            let forcing = Some((&slope, &own.tensors[..]));
            let found = resolvent.powers(count, &start, &own.weights, forcing, &mut self.work)?;
            means.push(self.read(&found)?.0);
            norms.push(found.norm);
            tracks.push(found.tensors);
        }
        // Weights that had only followed the distribution would be sharper than stability needs,
        // and make the ranks pay for far tails. So new ones come from the marginals.
        let (layout, last) = (&self.setup.layout, &own.tensors[count - 1]);
        let model = self.setup.marginals(&own.weights, last).map(f64::abs).conditioned(layout);
        self.weights = flattened(layout, &model, Weighting::Product);
        let units = (0..count).map(|power| (0..count).map(|k| f64::from(k == power)).collect());
        let shares = combined(&differences(units.collect()), &self.scheme.weights(1.0));
        let end = |tensors| Combination { shares: shares.clone(), tensors };
        self.tracks = [own.tensors].into_iter().chain(tracks).map(end).collect();
        self.tracks.iter_mut().for_each(|x| x.transfer(&self.setup, &own.weights, &self.weights));
        let stage = |k: usize| self.series.of(|track, f| means[track][k][f]).collect();
        let stages = (0..count).map(stage).collect();
        Ok(Step { growth: growth(excess.min(1.0)), stages, norms, scales, noise: (0.0, 0.0) })
    }

    /// The means of the functions in each stage, and the marginals.
    fn read(&self, powers: &Powers) -> Result<(Lists, Lists), Halt> {
        let (mut means, mut marginals) = (Vec::new(), Vec::new());
        for tensor in &powers.tensors {
            let found = evaluate(&self.setup, &self.measures, &powers.weights, tensor)?;
            means.push(found.0);
            marginals.push(found.1.concat());
        }
        Ok((differences(means), differences(marginals)))
    }

    /// How many times too large the last stage is, which is about the error of the step, as far as
    /// its means and marginals show it. With that, the weighted norm of each function.
    fn excess(
        &self,
        powers: &Powers,
        means: &[f64],
        marginals: &[f64],
        share: f64,
    ) -> Result<(f64, Vec<f64>), Halt> {
        let masses = component_marginals(&self.setup, &powers.weights);
        let mut errors = marginals.iter();
        let of_component = |masses: &Vec<f64>| {
            let squares = masses.iter().zip(&mut errors).filter(|(mass, _)| **mass > 0.0);
            squares.map(|(mass, error)| error * error / mass).sum::<f64>().sqrt()
        };
        let mut error = masses.iter().map(of_component).fold(0.0, f64::max);
        let mut scales = Vec::new();
        for (measure, mean) in self.measures.iter().zip(means) {
            let scale = measure.norm(&self.setup, &powers.weights, &masses)?.max(f64::MIN_POSITIVE);
            error = error.max(ratio(mean.abs(), scale));
            scales.push(scale);
        }
        // No measure could show an error of a hundredth of the absolute tolerance.
        let Question { wanted, settings, .. } = self.question;
        let time = if wanted == Wanted::Values { 1.0 } else { self.question.horizon().max(1.0) };
        let unseen = |scale: f64| 0.01 * settings.tolerance.absolute / time / scale.max(1e-100);
        let negligible = scales.iter().copied().reduce(f64::max).map_or(0.0, unseen);
        Ok((ratio(error, (share * powers.norm).max(negligible)), scales))
    }
}

impl Stepper for CompactStepper<'_> {
    fn restart(&mut self, pass: Pass) -> f64 {
        let (weights, start, length) = self.start.clone();
        self.tracks =
            vec![Combination::of(weights.zero(&self.setup.layout)); 1 + self.slopes.len()];
        (self.tracks[0], self.weights) = (Combination::of(start), weights);
        (self.pass, self.is_futile) = (pass, self.work.capped);
        length
    }

    fn step(&mut self, length: f64, share: f64, _: usize) -> Result<Step, Halt> {
        let Question { monitor, budget, .. } = self.question;
        if self.is_futile {
            return Err(Halt::RankLimit);
        } else if monitor.limits().iterations.is_some_and(|limit| self.steps >= limit) {
            return Err(Halt::Iterations);
        } else if self.work.flops > TRIAL * budget {
            return Err(Halt::Outrun);
        } else if self.failures >= MOST_FAILURES {
            return Err(Halt::Stalled);
        }
        self.steps += 1;
        let step = match self.attempt(length, share) {
            Err(Halt::Stalled | Halt::Breakdown) => Step::default(),
            outcome => outcome?,
        };
        self.failures = if step.stages.is_empty() { self.failures + 1 } else { 0 };
        monitor.report(&Progress {
            method: self.scheme.method.name(),
            iteration: self.steps,
            error: self.pass.error,
            max_rank: Some(self.work.max_rank),
            doubles: self.work.peak_doubles,
            ..Progress::default()
        });
        Ok(step)
    }

    /// Forms the distribution by a step that takes no time.
    fn keep(&mut self) -> Result<f64, Halt> {
        let (question, shift) = (self.question, self.setup.rates.typical / f64::EPSILON);
        self.setup.shift(question.generator, shift, question.monitor)?;
        let (setup, role) = (&self.setup, Role::Distribution);
        let resolvent =
            Resolvent::new(question, setup, &self.tracks, shift, 0.1 * self.pass.accuracy);
        let mut found =
            resolvent.powers(1, &self.tracks[0], &self.weights, None, &mut self.work)?;
        let earlier = self.kept.take();
        let (weights, tensor) = &*self.kept.insert((found.weights, found.tensors.remove(0)));
        self.distribution = Some(Distribution::Htd(tensor.to_htd(&setup.layout, weights, role)?));
        let Some((old_weights, mut earlier)) = earlier else { return Ok(f64::INFINITY) };
        old_weights.transfer(&setup.layout, weights, role, &mut earlier);
        setup.distance([tensor, &earlier], 1.0, 0, question.monitor)
    }
}

type Lists = Vec<Vec<f64>>;

/// From a list for each power `x W^(k + 1)` to one for each stage `x W (I - W)^k`.
fn differences(mut lists: Lists) -> Lists {
    for order in 1..lists.len() {
        for k in (order..lists.len()).rev() {
            lists[k] = combined(&lists[k - 1..=k], &[1.0, -1.0]);
        }
    }
    lists
}
