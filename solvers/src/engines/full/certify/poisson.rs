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
use crate::engines::full::adjoint::without;
use crate::engines::full::engine::{Engine, Task};
use crate::engines::full::judged::Verdict;
use crate::engines::full::matrix::leaks;
use crate::engines::full::run::Run;
use crate::engines::full::system::copy_of;
use crate::engines::full::vector::{self, dot};
use crate::engines::full::{LinearSolver, Side, System};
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
/// The iterations of a solve on the whole chain, besides four for each that the distribution took.
const BUDGET: usize = 2_000;
/// The relative error of `L(1)`, which only scales the bounds.
const ROUGHLY: Tolerance = Tolerance { relative: 0.02, absolute: 0.0 };
/// The share of the relative tolerance that the weight of the anchor may take, and its least error.
const ANCHOR_SHARE: (f64, f64) = (0.05, 1e-16);

/// Gives the error to aim at, from the known part of a value and a guess at the rest.
type Aim<'a> = &'a dyn Fn(f64, f64) -> f64;

/// What is known of the likeliest state: `L` of `height` there is within `L(slack)` of `total`.
struct Anchor {
    height: f64,
    total: Estimate,
    slack: Vec<f64>,
}

pub(super) struct Prover<'a> {
    pub(super) system: System,
    pub(super) run: Run,
    settings: Settings,
    /// The mass at the start and the rates out of the states, unless the question is the long run.
    exit: Option<(Enclosure, Vec<f64>)>,
    /// The shares of time that the plain solve found. They steer the work, and prove nothing.
    shares: &'a [f64],
    /// A bound on `L(1)`, or a guess while that is being proven.
    duration: f64,
    /// The relative error of a term in `Q g`.
    rounding: f64,
    budget: usize,
    /// The state in which each `g` is 0. Without one, the singular system is iterated on.
    pinned: Option<usize>,
    solver: Option<LinearSolver>,
    anchor: Option<Anchor>,
}

impl<'a> Prover<'a> {
    /// Prepares for a long run or an absorption, given its plain answer.
    pub(super) fn new(question: &Question, plain: &'a Answer) -> Result<Self, Halt> {
        let Question { generator, source, settings, monitor, .. } = *question;
        let Some(Distribution::Full { values: shares, .. }) = &plain.distribution else {
            return Err(plain.halt.unwrap_or(Halt::Breakdown));
        };
        let system = System::new(generator, Side::Right, settings.generator, monitor)?;
        let singular = matches!(question.kind, Kind::LongRun);
        let mut run = Run::new(monitor, Method::Bicgstab);
        run.estimating = true;
        run.hold(system.doubles() + if singular { 4 } else { 9 } * system.len())?;
        let method = if plain.method == Method::Gth { Method::Gth } else { Method::Auto };
        let mut prover = Self {
            system: System { singular, ..system },
            run,
            settings: Settings { method, tolerance: settings.tolerance, ..Settings::new() },
            exit: None,
            shares,
            duration: 1.0,
            rounding: gamma(rate_roundings(generator, Side::Right)?),
            budget: BUDGET + 4 * plain.iterations,
            pinned: None,
            solver: None,
            anchor: None,
        };
        if !singular {
            let layout = &prover.system.layout;
            let start = Enclosure::start(layout, source)?;
            let leaks = leaks(layout, generator.moves(), monitor)?;
            prover.duration = vector::sum(&start.values) / dot(shares, &leaks);
            prover.exit = Some((start, leaks));
            prover.pin()?;
            let ones = || vec![1.0; shares.len()];
            let (time, rest) = prover.split(ones(), prover.system.zeros(), ROUGHLY)?;
            let duration = MARGIN * (time.value + time.error) / (1.0 - rest);
            prover.duration = (rest < 0.5).then_some(duration).ok_or(Halt::Rounding)?;
        } else if method == Method::Gth {
            prover.pin()?;
        }
        Ok(prover)
    }

    /// Encloses `L` of a function, within the tolerance if it can.
    pub(super) fn prove(
        &mut self,
        function: &dyn Fn(&System) -> Result<Enclosure, Halt>,
        tolerance: Tolerance,
    ) -> Result<Estimate, Halt> {
        let Enclosure { values, sizes: mut slack, share } = function(&self.system)?;
        vector::map(&mut slack, |size| share * size);
        match self.split(values, slack, tolerance) {
            Err(Halt::Stalled) if self.pinned.is_none() => {
                self.pin()?;
                self.prove(function, tolerance)
            }
            found => found.map(|(known, rest)| {
                let underflow = if rest == 0.0 { 0.0 } else { TINY };
                Estimate::new(known.value, known.error + rest * self.duration + underflow)
            }),
        }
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
            let v = std::mem::replace(&mut slack, self.system.zeros());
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
        if let Some((state, anchor)) = self.pinned.zip(self.anchor.as_ref())
            && v[state] != 0.0
        {
            let (multiple, total) = (v[state] / anchor.height, anchor.total);
            v[state] = gamma(1.0) * v[state].abs() + TINY * anchor.height.abs();
            vector::update(slack, &anchor.slack, |own, its| own + multiple.abs() * its + TINY);
            let value = multiple * total.value;
            let error = multiple.abs() * total.error + gamma(1.0) * value.abs() + TINY;
            known = add(known, Estimate::new(value, error));
        }
        vector::update(slack, &v, |slack, v| slack + v.abs());
        Ok(known)
    }

    /// Makes `v` small in all states but the pinned one, and gives what that takes from `L(v)`.
    fn flatten(&mut self, v: &mut [f64], slack: &mut [f64], aim: Aim) -> Result<Estimate, Halt> {
        let (mut known, mut least, mut idle) = (Estimate::new(0.0, 0.0), f64::INFINITY, 0);
        loop {
            let mut rest = self.duration * dot(self.shares, v);
            if self.pinned.is_none() {
                let mean = std::mem::take(&mut rest);
                vector::map(v, |v| v - mean);
                vector::update(slack, v, |slack, v| slack + gamma(1.0) * v.abs());
                known = add(known, Estimate::new(mean, 0.0));
            }
            let [before, after] = self.pinned.map_or([&*v, &[]], |s| [&v[..s], &v[s + 1..]]);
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
        self.system.rates.for_each(|from, to, rate| add_flow(from, rate * (g[to] - g[from])));
        let Some((start, leaks)) = &self.exit else { return Estimate::new(0.0, 0.0) };
        leaks.iter().zip(g).enumerate().for_each(|(state, (leak, g))| add_flow(state, -leak * g));
        start.mean(g, g, 0.0)
    }

    /// Pins the likeliest state, and weighs it by the function whose `L` is known: 1 in the long
    /// run, and else the rate of leaving. The chain soon returns there, however rarely it leaves.
    fn pin(&mut self) -> Result<(), Halt> {
        let shares = self.shares;
        let state = (0..shares.len()).max_by(|&i, &j| shares[i].total_cmp(&shares[j])).unwrap_or(0);
        self.pinned = Some(state);
        let ones = vec![1.0; shares.len()];
        let (mut v, total, rounding) = match &self.exit {
            Some((start, leaks)) => (leaks.clone(), start.mean(&ones, &ones, 0.0), self.rounding),
            None => (ones, Estimate::new(1.0, 0.0), 0.0),
        };
        let mut slack: Vec<_> = v.iter().map(|v| rounding * v).collect();
        let share = (ANCHOR_SHARE.0 * self.settings.tolerance.relative).clamp(ANCHOR_SHARE.1, 1e-6);
        let taken = self.flatten(&mut v, &mut slack, &|_, rest| share * rest.abs())?;
        let height = std::mem::take(&mut v[state]);
        vector::update(&mut slack, &v, |slack, v| slack + v.abs());
        let total = add(total, Estimate::new(-taken.value, taken.error));
        self.anchor = Some(Anchor { height, total, slack });
        Ok(())
    }

    /// A `g` for which `v + Q g` is about the goal at most, outside the pinned state.
    fn solve(&mut self, v: &[f64], goal: f64) -> Result<Vec<f64>, Halt> {
        let (system, shares) = (&self.system, self.shares);
        let Some(state) = self.pinned else {
            let mut engine = Engine::new(system, &self.settings, &mut self.run)?;
            let mut g = system.zeros();
            let task = Task { system, b: Some(&copy_of(v)), budget: self.budget };
            let done = engine.converge(task, &mut g, &mut self.run, &mut |g, run| {
                let mean = dot(g, shares);
                vector::map(g, |g| if mean.is_finite() { g - mean } else { 0.0 });
                Ok(gap(system, v, g, goal, shares, run))
            })?;
            return done.then_some(g).ok_or(Halt::Stalled);
        };
        let solver = match &mut self.solver {
            Some(solver) => solver,
            none => {
                let part = without(&system.generator, &system.layout, state);
                let mut solver =
                    LinearSolver::new(&part, Side::Right, &self.settings, &self.run.monitor)?;
                solver.run.estimating = true;
                solver.run.hold(self.run.held)?;
                none.insert(solver)
            }
        };
        let (b, mut g) = ([&v[..state], &v[state + 1..]].concat(), solver.system.zeros());
        let mut judge =
            |system: &System, g: &mut [f64], run: &mut Run| gap(system, &b, g, goal, &[], run);
        match solver.iterate_until(&b, &mut g, &mut judge)? {
            Verdict::Content => {}
            Verdict::Stagnated => return Err(Halt::Stalled),
            Verdict::Factored => {
                g = b;
                solver.substitute(&mut g);
            }
        }
        self.run.peak = self.run.peak.max(solver.run.peak);
        g.insert(state, 0.0);
        Ok(g)
    }
}

/// How many times too large the residual is, less its mean under `shares` if there are any.
fn gap(system: &System, b: &[f64], g: &[f64], goal: f64, shares: &[f64], run: &mut Run) -> f64 {
    let mut work = system.zeros();
    system.residual(Some(&copy_of(b)), g, &mut work);
    if !shares.is_empty() {
        let mean = dot(shares, &work);
        vector::map(&mut work, |residual| residual - mean);
    }
    let (residual, first) = (max_abs(&work), max_abs(b));
    run.error = residual / first;
    work.copy_from_slice(g);
    vector::update(&mut work, &system.diagonal, |g, rate| g * rate);
    // What rounding hides is left to the next step, if this one has gained something.
    residual / goal.max((32.0 * f64::EPSILON * max_abs(&work)).min(0.1 * first))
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
