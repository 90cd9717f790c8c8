//! Derivatives of long-run measures on full vectors.
//!
//! In a closed class with the distribution `pi`, the *bias* `h` of a measure `f` with mean `m`
//! solves `-Q h = f - m`, and `dm = pi dQ h + pi df` for every parameter. With several classes,
//! `tau dQ v` is added: `tau` has the times in the transient states, and `v` the long-run mean from
//! each state.

use tuckov_htd::dense;

use super::engine::{Engine, Task};
use super::judged::Verdict;
use super::run::Run;
use super::system::copy_of;
use super::vector::{self, dot};
use super::{Accuracy, Layout, LinearSolver, Side, System};
use crate::question::{Answer, Question};
use crate::sets::ClosedClasses;
use crate::{
    Distribution, Estimate, Generator, Halt, Method, Settings, Source, StateFunction, StateSet,
    Vectors,
};

/// The share of the tolerance that the distribution gets, at the first attempt and the second.
const SHARES: [f64; 2] = [1e-3, 1e-6];
/// The relative tolerance below which no distribution is asked for, unless the user does.
const FINEST: f64 = 1e-13;
/// The measures whose biases are held together.
const BATCH: usize = 6;
/// The steps on the singular system, before the bias is anchored in one state.
const BUDGET: usize = 1_000;
/// How many times finer the second of two solves is.
const REFINEMENT: f64 = 100.0;
/// The elasticity that the probabilities are taken to have, to weigh a residual.
const ELASTICITY: f64 = 10.0;
const ROUNDING: f64 = 4.0 * f64::EPSILON;

pub(super) fn derivatives(
    question: Question,
    classes: &ClosedClasses,
    long_run: fn(Question) -> Answer,
) -> Answer {
    let Question { generator, source, measures, parameters, settings, monitor, .. } = question;
    let tolerance = settings.tolerance;
    // The error of the constant is that of the distribution as a whole.
    let one = StateFunction::constant(generator.sizes(), 1.0);
    let own = parameters.iter().flat_map(|parameter| parameter.measures.iter().flatten());
    let functions: Vec<_> = measures.iter().chain([&one]).chain(own).cloned().collect();
    let mut inner = Settings { checkpoint: None, ..settings.clone() }.vectors(Vectors::Full);
    let mut earlier: Option<Answer> = None;
    for share in SHARES {
        let relative = (share * tolerance.relative).max(FINEST.min(tolerance.relative));
        inner = inner.tol(relative).abs_tol(share * tolerance.absolute);
        let mut answer = long_run(Question::new(generator, source, &functions, &inner, monitor));
        let means = answer.estimates.clone();
        answer.estimates.truncate(measures.len());
        answer.slopes = question.blank(answer.method, answer.vectors).slopes;
        answer.iterations += earlier.as_ref().map_or(0, |found| found.iterations);
        let Some(distribution) = answer.distribution.take().filter(|_| answer.is_whole()) else {
            return earlier.filter(|_| answer.is_whole()).unwrap_or(answer);
        };
        let mut slopes = vec![vec![Estimate::new(0.0, 0.0); parameters.len()]; measures.len()];
        let mut own = means[measures.len() + 1..].iter();
        for (number, parameter) in parameters.iter().enumerate() {
            for (measure, _) in parameter.measures.iter().enumerate().filter(|f| f.1.is_some()) {
                let mean = own.next().copied();
                slopes
                    .get_mut(measure)
                    .zip(mean)
                    .into_iter()
                    .for_each(|(s, mean)| s[number] = mean);
            }
        }
        let whole = means[measures.len()].error;
        let blur =
            |mean: &Estimate| (mean.error / mean.value.abs()).min(10.0 * relative).max(whole);
        let blurs = answer.estimates.iter().map(blur).collect();
        let mut solve = Solve { question, classes, goal: relative, blurs, slopes, answer };
        let outcome = solve.run(&distribution);
        let Solve { slopes, mut answer, .. } = solve;
        answer.distribution = Some(distribution);
        if let Err(halt) = outcome {
            return answer.halted(halt);
        }
        let meets = |(mean, slopes): (&Estimate, &Vec<Estimate>)| {
            let mut pairs = parameters.iter().zip(slopes);
            pairs.all(|(by, slope)| slope.error <= by.allowed(tolerance, mean.value, slope.value))
        };
        let is_last = answer.halt.is_some() || answer.method == Method::Gth;
        if is_last || answer.estimates.iter().zip(&slopes).all(meets) {
            return Answer { slopes, ..answer };
        }
        inner.resume = answer.distribution.clone().map(Into::into);
        earlier = Some(Answer { slopes, ..answer });
    }
    earlier.expect("there was an attempt")
}

/// A function of the state in a derivative: a first solution, the final one, and the error that
/// its residual stands for.
struct Bias {
    coarse: Vec<f64>,
    fine: Vec<f64>,
    residual: f64,
}

struct Solve<'a> {
    question: Question<'a>,
    classes: &'a ClosedClasses,
    /// The relative residual of a coarse solve.
    goal: f64,
    /// For each measure, the relative error of the distribution where it matters.
    blurs: Vec<f64>,
    slopes: Vec<Vec<Estimate>>,
    answer: Answer,
}

impl Solve<'_> {
    fn run(&mut self, distribution: &Distribution) -> Result<(), Halt> {
        let (Question { generator, measures, settings, monitor, .. }, classes) =
            (self.question, self.classes);
        let mut class_means = Vec::new();
        for class in &classes.classes {
            let part = generator.restricted(class.clone());
            let system = System::new(&part, Side::Right, settings.generator, monitor)?;
            let system = System { singular: true, ..system };
            let mut pi = Source::Vector(distribution).values(&system.layout);
            let weight = vector::sum(&pi);
            vector::map(&mut pi, |pi| pi / weight.max(f64::MIN_POSITIVE));
            let mut run = Run::new(monitor, Method::Bicgstab);
            run.hold(2 * system.doubles() + (4 + 2 * measures.len().min(BATCH)) * pi.len())?;
            let mut poisson = Poisson { system: &system, pi: &pi, settings, run, anchored: None };
            let mut means = Vec::new();
            for (first, batch) in (0..).step_by(BATCH).zip(measures.chunks(BATCH)) {
                let mut biases = Vec::new();
                for measure in batch {
                    let f = system.layout.values(measure);
                    means.push(dot(&f, &pi));
                    biases.push(poisson.bias(f, self.goal)?);
                }
                self.add(&system, &pi, weight, first, &biases)?;
            }
            let notes = self.answer.notes.len();
            self.answer.add_run(&poisson.run);
            poisson.anchored.iter().for_each(|solver| self.answer.add_run(solver.run()));
            self.answer.notes.truncate(notes);
            class_means.push(means);
        }
        let ends = classes.classes.len() + &classes.deadlocks.count();
        if ends > 1u32.into() && !classes.transient.is_empty() {
            self.add_fates(&class_means)?;
        }
        Ok(())
    }

    /// Adds `weight * x dQ h` for each parameter, and each bias from the measure `first` on.
    fn add(
        &mut self,
        system: &System,
        x: &[f64],
        weight: f64,
        first: usize,
        biases: &[Bias],
    ) -> Result<(), Halt> {
        let mut change = system.zeros();
        let size = |f: &[f64]| x.iter().zip(f).map(|(x, f)| (x * f).abs()).sum::<f64>();
        for (number, parameter) in self.question.parameters.iter().enumerate() {
            let slope = system.with_terms(parameter.terms(), self.question.monitor)?;
            for (measure, bias) in (first..).zip(biases) {
                slope.residual(None, &bias.coarse, &mut change);
                let coarse = dot(x, &change);
                slope.residual(None, &bias.fine, &mut change);
                let value = dot(x, &change);
                let mut error = (value - coarse).abs() + self.blurs[measure] * size(&change);
                change.copy_from_slice(&bias.fine);
                vector::update(&mut change, &slope.diagonal, |h, rate| h * rate);
                error += ROUNDING * size(&change);
                if !parameter.terms().is_empty() {
                    error += bias.residual / parameter.scale();
                }
                let total = &mut self.slopes[measure][number];
                *total = Estimate::new(total.value + weight * value, total.error + weight * error);
            }
        }
        Ok(())
    }

    /// Adds the effect of the parameters on which class the chain ends in.
    fn add_fates(&mut self, class_means: &[Vec<f64>]) -> Result<(), Halt> {
        let (Question { generator, source, measures, settings, monitor, .. }, classes) =
            (self.question, self.classes);
        let whole = System::new(generator, Side::Right, settings.generator, monitor)?;
        let (layout, part) = (&whole.layout, generator.restricted(classes.transient.clone()));
        let [mut forward, mut backward] = [
            LinearSolver::new(&part, Side::Left, settings, monitor)?,
            LinearSolver::new(&part, Side::Right, settings, monitor)?,
        ];
        let passing = Layout::new(&classes.transient);
        let mut times = vec![0.0; passing.len()];
        let (Accuracy::Residual(blur) | Accuracy::Entrywise(blur)) =
            forward.solve(&source.values(&passing), &mut times, self.goal / REFINEMENT)?;
        let duration = vector::sum(&times);
        let times = layout.gather(&passing, &times);
        let deadlocks = Layout::new(&classes.deadlocks);
        for (number, measure) in measures.iter().enumerate() {
            let mut fine = layout.gather(&deadlocks, &deadlocks.values(measure));
            for (class, means) in classes.classes.iter().zip(class_means) {
                layout.for_each_shared(&Layout::new(class), |here, _| fine[here] = means[number]);
            }
            let mut b = whole.zeros();
            whole.rates.multiply(&fine, &mut b, &|_, out| out.fill(0.0));
            let (b, mut later) = (passing.gather(layout, &b), vec![0.0; passing.len()]);
            let size = self.answer.estimates[number].value.abs().max(f64::MIN_POSITIVE);
            let goal = self.goal * size / duration.max(f64::MIN_POSITIVE) / REFINEMENT;
            let residual = match backward.solve(&b, &mut later, goal)? {
                Accuracy::Residual(bound) => ELASTICITY * bound * duration,
                Accuracy::Entrywise(error) => ELASTICITY * error * size,
            };
            layout.for_each_shared(&passing, |here, there| fine[here] = later[there]);
            self.blurs[number] = self.blurs[number].max(ELASTICITY * blur);
            self.add(
                &whole,
                &times,
                1.0,
                number,
                &[Bias { coarse: fine.clone(), fine, residual }],
            )?;
        }
        [forward, backward].iter().for_each(|solver| self.answer.add_run(solver.run()));
        Ok(())
    }
}

/// Solves for biases in one closed class.
struct Poisson<'a> {
    system: &'a System,
    pi: &'a [f64],
    settings: &'a Settings,
    run: Run,
    /// The system without the likeliest state, in which the bias is 0. It is not singular.
    anchored: Option<LinearSolver>,
}

impl Poisson<'_> {
    fn bias(&mut self, mut b: Vec<f64>, goal: f64) -> Result<Bias, Halt> {
        let mean = dot(&b, self.pi);
        vector::map(&mut b, |f| f - mean);
        let size = b.iter().zip(self.pi).map(|(b, pi)| pi * b.abs()).sum::<f64>();
        let (mut h, mut coarse, mut reached) = (self.system.zeros(), Vec::new(), size);
        for share in [goal.sqrt(), goal, goal / REFINEMENT] {
            coarse.clone_from(&h);
            let is_exact = self.improve(&b, &mut h, (share * size).min(reached / REFINEMENT))?;
            if is_exact {
                coarse.clone_from(&h);
            }
            // What the error of the mean leaves in the residual is constant, and can be taken out.
            let (offset, residual, floor) = weigh(self.system, self.pi, &b, &h);
            vector::map(&mut b, |b| b - offset);
            reached = if is_exact { (residual - floor).max(0.0) } else { residual };
        }
        Ok(Bias { coarse, fine: h, residual: ELASTICITY * reached })
    }

    /// Lowers the mean residual to the goal, as far as it goes. Tells whether by elimination.
    fn improve(&mut self, b: &[f64], h: &mut Vec<f64>, goal: f64) -> Result<bool, Halt> {
        let (system, pi, method) = (self.system, self.pi, self.settings.method);
        let gap = |h: &[f64]| {
            let (_, residual, floor) = weigh(system, pi, b, h);
            if residual == 0.0 { 0.0 } else { residual / goal.max(floor) }
        };
        if self.anchored.is_none()
            && method != Method::Gth
            && !system.suits_elimination(&self.run.monitor)
        {
            let mut engine = Engine::new(system, &Settings::new(), &mut self.run)?;
            let task = Task { system, b: Some(&copy_of(b)), budget: BUDGET };
            let mut judge = |h: &mut [f64], _: &mut Run| {
                let mean = dot(h, pi);
                vector::map(h, |h| if mean.is_finite() { h - mean } else { 0.0 });
                Ok(gap(h))
            };
            match engine.converge(task, h, &mut self.run, &mut judge) {
                Ok(true) => return Ok(false),
                Ok(false) | Err(Halt::Stalled) => {}
                Err(limit) => return Err(limit),
            }
        }
        let anchor = (0..pi.len()).max_by(|&i, &j| pi[i].total_cmp(&pi[j])).unwrap_or(0);
        let solver = match &mut self.anchored {
            Some(solver) => solver,
            none => {
                let part = without(&system.generator, &system.layout, anchor);
                let method = if method == Method::Gth { method } else { Method::Auto };
                let settings = self.settings.clone().method(method);
                none.insert(LinearSolver::new(&part, Side::Right, &settings, &self.run.monitor)?)
            }
        };
        let rest = |x: &[f64]| [&x[..anchor], &x[anchor + 1..]].concat();
        let whole = |x: &[f64]| [&x[..anchor], &[0.0], &x[anchor..]].concat();
        let mut x = rest(h);
        vector::map(&mut x, |x| x - h[anchor]);
        let verdict = solver.iterate_until(&rest(b), &mut x, &mut |_, x, _| gap(&whole(x)))?;
        if verdict == Verdict::Factored {
            x = rest(b);
            solver.substitute(&mut x);
        }
        *h = whole(&x);
        Ok(verdict == Verdict::Factored && dense::max_abs(h).is_finite())
    }
}

/// The mean of the residual under `pi`, its mean deviation from that, and the part of the
/// deviation that rounding explains.
fn weigh(system: &System, pi: &[f64], b: &[f64], h: &[f64]) -> (f64, f64, f64) {
    let mut residual = system.zeros();
    system.residual(Some(&copy_of(b)), h, &mut residual);
    let offset = dot(&residual, pi);
    let [deviation, flow] =
        vector::fused([], [&residual, pi, h, &system.diagonal], |_, [], [r, pi, h, rate]| {
            let flows = pi.iter().zip(h).zip(rate).map(|((pi, h), rate)| pi * h.abs() * rate);
            [r.iter().zip(pi).map(|(r, pi)| pi * (r - offset).abs()).sum(), flows.sum()]
        });
    (offset, deviation, ROUNDING * flow)
}

/// The chain without the state at a position.
pub(super) fn without(generator: &Generator, layout: &Layout, mut position: usize) -> Generator {
    let mut node = 0;
    let descend = |level| {
        let branches = layout.branches(level, node);
        let branch = branches[branches.partition_point(|branch| branch.offset <= position) - 1];
        (position, node) = (position - branch.offset, branch.child);
        branch.local as usize
    };
    let state: Vec<usize> = (0..layout.levels()).map(descend).collect();
    let state = StateSet::singleton(generator.sizes(), &state);
    generator.restricted(generator.states().difference(&state))
}
