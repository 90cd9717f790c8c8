//! Bounds on long-run means, and on rewards until a chain leaves its states.
//!
//! Both are a linear functional `L` that keeps order. For any function `g` at all, `L(Q g)` is
//! known: it is 0 in the long run, and minus the initial mean of `g` until the chain leaves. So a
//! solution of Poisson's equation, however it was found, turns `L(f)` into a known number plus
//! `L(f + Q g)`, and that is at most `L(1)` times the largest entry.
//!
//! The step is repeated on its own remainder, so no `g` needs more digits than a double has. Its
//! rounding errors go into a vector, the *slack*. Where that is too large in some unlikely state,
//! `L(slack)` is bounded by the same steps, which weighs each state by its probability.

use tuckov_htd::dense::max_abs;

use super::rounding::{Enclosure, MARGIN, TINY, add, gamma, rate_roundings};
use super::solve::{solve, without};
use crate::engines::full::linear::LinearSolver;
use crate::engines::full::matrix::{Side, leaks};
use crate::engines::full::run::Run;
use crate::engines::full::vector::{self, dot};
use crate::question::{Answer, Kind, Question};
use crate::{Distribution, Estimate, Halt, Method, Settings, Tolerance};

/// The share of the allowed error that is aimed at, so that the whole interval is within it.
const AIM: f64 = 0.45;
/// The share of an aim that the remainder may take. The rest is for the slack.
const REMAINDER: f64 = 0.7;
/// The most that one iteration is asked to reduce its residual by.
const REDUCTION: f64 = 1e-11;
/// The steps in a row that need not halve the remainder. Across a weak link the first one raises it.
const PATIENCE: usize = 2;
/// The most bounds of a slack. Each gains many digits, of the 600 that doubles span.
const ROUNDS: usize = 60;
/// The relative error of `L(1)`, which only scales the bounds.
const ROUGHLY: Tolerance = Tolerance { relative: 0.02, absolute: 0.0 };
/// The share of the relative tolerance that the weight of the anchor may take, and its least error.
const ANCHOR_SHARE: (f64, f64) = (0.05, 1e-16);

/// Gives the error to aim at, from the known part of a value and a guess at the rest.
type Aim<'a> = &'a dyn Fn(f64, f64) -> f64;

/// How a chain leaves its states.
///
/// Each `g` is then 0 in the likeliest state, the *anchor*. The chain soon returns there, however
/// rarely it leaves, so those systems are well conditioned.
struct Exit {
    start: Enclosure,
    leaks: Vec<f64>,
    anchor: usize,
    /// For the other states, if there are any.
    solver: Option<LinearSolver>,
    /// `L` of `height` in the anchor is within `L(slack)` of `total`.
    height: f64,
    total: Estimate,
    slack: Vec<f64>,
}

pub(super) struct Prover<'a> {
    /// It has the whole chain, and solves only in the long run.
    pub(super) solver: LinearSolver,
    exit: Option<Exit>,
    /// The shares of time that the plain solve found. They steer the work, and prove nothing.
    shares: &'a [f64],
    /// A bound on `L(1)`, or a guess while that is being proven.
    duration: f64,
    /// The relative error of a term in `Q g`.
    rounding: f64,
}

impl<'a> Prover<'a> {
    /// Prepares for a long run or an absorption, given its plain answer.
    pub(super) fn new(question: &Question, plain: &'a Answer) -> Result<Self, Halt> {
        let Question { generator, settings, monitor, .. } = *question;
        let Some(Distribution::Full { values: shares, .. }) = &plain.distribution else {
            return Err(plain.halt.unwrap_or(Halt::Breakdown));
        };
        let method = if plain.method == Method::Gth { Method::Gth } else { Method::Auto };
        let settings = Settings::new().method(method).generator(settings.generator);
        let mut solver = LinearSolver::singular(generator, Side::Right, settings, monitor)?;
        let likeliest = vector::argmax(shares.iter().copied());
        (solver.eliminator.last, solver.run.iterations) = (Some(likeliest), plain.iterations);
        solver.run.hold(4 * shares.len())?;
        let rounding = gamma(rate_roundings(generator, Side::Right)?);
        let mut prover = Self { solver, exit: None, shares, duration: 1.0, rounding };
        if matches!(question.kind, Kind::Absorption) {
            prover.anchor(question, likeliest)?;
        }
        Ok(prover)
    }

    /// Weighs the anchor by the rates of leaving, whose `L` is the initial mass, and bounds `L(1)`.
    fn anchor(&mut self, question: &Question, anchor: usize) -> Result<(), Halt> {
        let Question { generator, source, settings, monitor, .. } = *question;
        let LinearSolver { system, run, settings: inner, .. } = &mut self.solver;
        run.hold(6 * system.len())?;
        let start = Enclosure::start(&system.layout, source)?;
        let leaks = leaks(&system.layout, generator.moves(), monitor)?;
        let (ones, mut v, none) = (vec![1.0; system.len()], leaks.clone(), system.zeros());
        let total = start.mean(&ones, &ones, 0.0);
        self.duration = total.value / dot(self.shares, &leaks);
        let others = (system.len() > 1).then(|| without(system, anchor));
        let solver = others.map(|others| LinearSolver::new(&others, Side::Right, inner, monitor));
        let mut solver = solver.transpose()?;
        if let Some(solver) = &mut solver {
            solver.run.iterations = run.iterations;
            solver.run.hold(run.held)?;
        }
        let mut slack: Vec<_> = v.iter().map(|leak| self.rounding * leak).collect();
        let (height, exit) = (f64::NAN, &mut self.exit);
        *exit = Some(Exit { start, leaks, anchor, solver, height, total, slack: Vec::new() });

        let share = (ANCHOR_SHARE.0 * settings.tolerance.relative).clamp(ANCHOR_SHARE.1, 1e-6);
        let taken = self.flatten(&mut v, &mut slack, &|_, rest| share * rest.abs())?;
        let exit = self.exit.as_mut().expect("it was just made");
        exit.height = std::mem::take(&mut v[anchor]);
        vector::update(&mut slack, &v, |slack, v| slack + v.abs());
        (exit.total, exit.slack) = (add(total, Estimate::new(-taken.value, taken.error)), slack);

        let (time, rest) = self.split(ones, none, ROUGHLY)?;
        self.duration = MARGIN * (time.value + time.error) / (1.0 - rest);
        (rest < 0.5).then_some(()).ok_or(Halt::Rounding)
    }

    /// Encloses `L` of a function, within the tolerance if it can.
    pub(super) fn prove(&mut self, f: Enclosure, tolerance: Tolerance) -> Result<Estimate, Halt> {
        let Enclosure { values, sizes: mut slack, share } = f;
        vector::map(&mut slack, |size| share * size);
        let (known, rest) = self.split(values, slack, tolerance)?;
        let underflow = if rest == 0.0 { 0.0 } else { TINY };
        Ok(Estimate::new(known.value, known.error + rest * self.duration + underflow))
    }

    /// The account of the solves, whose iterations go on from those of the plain answer.
    pub(super) fn run(&self) -> &Run {
        let part = self.exit.as_ref().and_then(|exit| exit.solver.as_ref());
        &part.unwrap_or(&self.solver).run
    }

    /// Splits `L(v)`, give or take `L(slack)`, into a number and at most a multiple of `L(1)`.
    fn split(
        &mut self,
        v: Vec<f64>,
        mut slack: Vec<f64>,
        tolerance: Tolerance,
    ) -> Result<(Estimate, f64), Halt> {
        let aim = |known: f64, rest: f64| AIM * tolerance.allowed(known + rest);
        let mut known = self.reduce(v, &mut slack, &aim)?;
        let (allowed, mut rest) = (aim(known.value, 0.0), max_abs(&slack));
        // Once the tolerance is out of reach, more work can only gain a tenth.
        let spare = |error: f64| (allowed - error).max(0.1 * error);
        for _ in 0..ROUNDS {
            if rest * self.duration <= spare(known.error) || !rest.is_finite() {
                break;
            }
            let v = std::mem::replace(&mut slack, self.solver.system.zeros());
            let aim = |part: f64, rest: f64| spare(known.error + (part + rest).abs());
            let part = self.reduce(v, &mut slack, &aim)?;
            let (error, left) = (known.error + part.value.abs() + part.error, max_abs(&slack));
            match error + left * self.duration < known.error + rest * self.duration {
                true => (known.error, rest) = (error, left),
                false => break,
            }
        }
        Ok((known, rest))
    }

    /// Gives `L(v)`, but for `L` of what it adds to the slack.
    fn reduce(&mut self, mut v: Vec<f64>, slack: &mut [f64], aim: Aim) -> Result<Estimate, Halt> {
        let mut known = self.flatten(&mut v, slack, aim)?;
        if let Some(exit) = self.exit.as_ref().filter(|exit| v[exit.anchor] != 0.0) {
            let (multiple, total) = (v[exit.anchor] / exit.height, exit.total);
            v[exit.anchor] = gamma(1.0) * v[exit.anchor].abs() + TINY * exit.height.abs();
            vector::update(slack, &exit.slack, |own, its| own + multiple.abs() * its + TINY);
            let value = multiple * total.value;
            let error = multiple.abs() * total.error + gamma(1.0) * value.abs() + TINY;
            known = add(known, Estimate::new(value, error));
        }
        vector::update(slack, &v, |slack, v| slack + v.abs());
        Ok(known)
    }

    /// Makes `v` small in all states but the anchor, and gives what that takes from `L(v)`.
    fn flatten(&mut self, v: &mut [f64], slack: &mut [f64], aim: Aim) -> Result<Estimate, Halt> {
        let (mut known, mut least, mut idle) = (Estimate::new(0.0, 0.0), f64::INFINITY, 0);
        let anchor = self.exit.as_ref().map(|exit| exit.anchor);
        loop {
            let mut rest = self.duration * dot(self.shares, v);
            if anchor.is_none() {
                let mean = std::mem::take(&mut rest);
                vector::map(v, |v| v - mean);
                vector::update(slack, v, |slack, v| slack + gamma(1.0) * v.abs());
                known = add(known, Estimate::new(mean, 0.0));
            }
            let [before, after] = anchor.map_or([&*v, &[]], |s| [&v[..s], &v[s + 1..]]);
            let size = max_abs(&[max_abs(before), max_abs(after)]);
            // A remainder far below the mean slack is of no use.
            let goal = (REMAINDER * aim(known.value, rest) / self.duration)
                .max(0.01 * dot(self.shares, slack))
                .max(TINY);
            (least, idle) = if size < 0.5 * least { (size, 0) } else { (least, idle + 1) };
            if size <= goal || !size.is_finite() || idle > PATIENCE {
                return Ok(known);
            }
            let g = self.solve(v, goal.max(REDUCTION * size))?;
            known = add(known, self.step(&g, v, slack));
        }
    }

    /// Adds `Q g` to `v` and the rounding errors to the slack, and gives what that takes from `L(v)`.
    ///
    /// As a sum of rates times differences, it needs no diagonal, and no offset of `g` enters.
    fn step(&self, g: &[f64], v: &mut [f64], slack: &mut [f64]) -> Estimate {
        let rounding = self.rounding;
        vector::update(slack, v, |slack, v| slack + rounding * v.abs() + TINY);
        let mut add_flow = |state: usize, flow: f64| {
            v[state] += flow;
            slack[state] += rounding * flow.abs();
        };
        self.solver
            .system
            .rates
            .for_each(|from, to, rate| add_flow(from, rate * (g[to] - g[from])));
        let Some(Exit { start, leaks, .. }) = &self.exit else { return Estimate::new(0.0, 0.0) };
        leaks.iter().zip(g).enumerate().for_each(|(state, (leak, g))| add_flow(state, -leak * g));
        start.mean(g, g, 0.0)
    }

    /// A `g` for which `v + Q g` is about the goal at most, but for its mean or for the anchor.
    fn solve(&mut self, v: &[f64], goal: f64) -> Result<Vec<f64>, Halt> {
        let Some(Exit { solver: Some(solver), anchor, .. }) = &mut self.exit else {
            return solve(&mut self.solver, v, goal, Some(self.shares));
        };
        let mut g = solve(solver, &[&v[..*anchor], &v[*anchor + 1..]].concat(), goal, None)?;
        g.insert(*anchor, 0.0);
        Ok(g)
    }
}

#[cfg(test)]
mod tests {
    use tuckov_htd::{KroneckerTerm, Sparse};

    use super::*;
    use crate::{Generator, Limits, Monitor, StateFunction, StateSet, Vectors};

    #[test]
    fn a_poor_g_gives_wide_but_true_bounds() {
        // A cycle of the rates 1, 2 and 4 spends 4/7 of its time in the first state.
        let cycle = Sparse::from_entries(3, 3, [(0, 1, 1.0), (1, 2, 2.0), (2, 0, 4.0)]);
        let events = vec![KroneckerTerm::new(1.0, [(0, cycle)])];
        let generator = Generator::new(events, StateSet::product(&[3]));
        let start = StateFunction::local(0, [1.0, 0.0, 0.0]);
        let (settings, monitor) = (Settings::new(), Monitor::new(Limits::default()));
        let question = Question::new(&generator, &start, &[], &settings, &monitor);
        let mut plain = question.blank(Method::Bicgstab, Vectors::Full);
        let (states, values) = (generator.states().clone(), vec![0.1, 0.1, 0.8]);
        plain.distribution = Some(Distribution::Full { states, values });
        let prover = Prover::new(&question, &plain).unwrap();
        let rng = &mut fastrand::Rng::with_seed(1);
        for blur in [1e3, 1.0, 1e-3, 1e-9, 0.0] {
            let g = [0.0, -3.0 / 7.0, -1.0 / 7.0].map(|exact| exact + blur * rng.f64());
            let (mut v, mut slack) = ([1.0, 0.0, 0.0], [0.0; 3]);
            prover.step(&g, &mut v, &mut slack);
            let lower = (0..3).map(|i| v[i] - slack[i]).fold(f64::INFINITY, f64::min);
            let upper = (0..3).map(|i| v[i] + slack[i]).fold(f64::NEG_INFINITY, f64::max);
            assert!(7.0 * lower < 4.0 && 4.0 < 7.0 * upper, "{blur}: {lower} {upper}");
            assert!((0.01 * blur..8.0 * blur + 1e-14).contains(&(upper - lower)), "{blur}");
        }
    }
}
