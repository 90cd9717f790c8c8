//! Derivatives of long-run measures on full vectors.
//!
//! In a closed class with the distribution `pi`, the *bias* `h` of a measure `f` with mean `m`
//! solves `-Q h = f - m`, and `dm = pi dQ h + pi df` for every parameter. With several classes,
//! `tau dQ v` is added: `tau` has the times in the transient states, and `v` the long-run mean from
//! each state.

use super::bias::{Bias, ELASTICITY, Poisson, REFINEMENT, ROUNDING};
use super::linear::{Accuracy, LinearSolver};
use super::vector::{self, dot};
use super::{matrix::Side, system::System};
use crate::chain::Layout;
use crate::question::{Answer, Question};
use crate::sets::ClosedClasses;
use crate::{Distribution, Estimate, Halt, Method, Settings, StateFunction, Vectors};

/// The share of the tolerance that the distribution gets, at the first attempt and the second.
const SHARES: [f64; 2] = [1e-3, 1e-6];
/// The relative tolerance below which no distribution is asked for, unless the user does.
const FINEST: f64 = 1e-13;
/// The measures whose biases are held together.
const BATCH: usize = 6;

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
            let given = parameter.measures.iter().enumerate().filter(|f| f.1.is_some());
            for ((measure, _), &mean) in given.zip(&mut own) {
                slopes.get_mut(measure).into_iter().for_each(|slopes| slopes[number] = mean);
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
            let mut poisson = Poisson::new(&part, distribution, settings, monitor)?;
            let vectors = 3 + 2 * measures.len().min(BATCH);
            poisson
                .solver
                .run
                .hold(poisson.solver.system.doubles() + vectors * poisson.pi.len())?;
            let mut means = Vec::new();
            for (first, batch) in (0..).step_by(BATCH).zip(measures.chunks(BATCH)) {
                let mut biases = Vec::new();
                for measure in batch {
                    let f = poisson.solver.system.layout.values(measure);
                    means.push(dot(&f, &poisson.pi));
                    biases.push(poisson.bias(f, self.goal)?);
                }
                self.add(&poisson.solver.system, &poisson.pi, poisson.weight, first, &biases)?;
            }
            poisson.solver.run.notes.clear();
            poisson.solver.run.add_to(&mut self.answer);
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
            let slope = system.slope(parameter, self.question.monitor)?;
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
        let mut forward = LinearSolver::new(&part, Side::Left, settings, monitor)?;
        let mut backward = LinearSolver::new(&part, Side::Right, settings, monitor)?;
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
            let bias = Bias { coarse: fine.clone(), fine, residual };
            self.add(&whole, &times, 1.0, number, &[bias])?;
        }
        [forward, backward].iter().for_each(|solver| solver.run.add_to(&mut self.answer));
        Ok(())
    }
}
