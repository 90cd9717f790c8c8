//! Transient measures from the states near the start alone.
//!
//! A dependable system, or any chain over a short time, hardly visits most of its states. In a
//! finite state projection, the chain is confined to the states within some number of events of its
//! start, and the mass that escapes them bounds what that changes (Munsky and Khammash, "The finite
//! state projection algorithm for the solution of the chemical master equation", 2006).

use num_traits::ToPrimitive;

use crate::chain::extremes::upper_bound;
use crate::question::{Answer, Question, Wanted};
use crate::{Method, Source, StateSet, Status, Vectors, driver};

/// The fewest states of a chain for which a projection is tried, and of a projection.
const FEWEST: (f64, f64) = (30_000.0, 1_000.0);
/// The least factor between the sizes of two attempts, and the most.
const GROWTH: (f64, f64) = (1.5, 4.0);
/// The largest share of the states that an attempt gets: with good prospects, and without.
const SHARES: (f64, f64) = (0.4, 0.04);
/// The states on full vectors that are taken to cost as much as a chain on compact ones.
const COMPACT_STATES: f64 = 500_000.0;
/// The most events between the start and a state of a projection.
const MOST_DEPTH: f64 = 2_000.0;

/// The expected events of a quick run that tests a projection for a long time.
const SOON: f64 = 100.0;
/// A projection that loses this much mass is far too small.
const HOPELESS: f64 = 1e-3;

/// A factor on the escaped mass for the rounding in the measures' bounds, which a proof needs.
const ROUNDED: f64 = 1.001;

/// The states within some number of events of the start, and those one event further.
struct Ball {
    inner: StateSet,
    shell: StateSet,
    depth: f64,
}

fn size(set: &StateSet) -> f64 {
    set.count().to_f64().unwrap_or(f64::INFINITY)
}

impl Ball {
    fn grow(&mut self, question: &Question) -> Result<(), Status> {
        let generator = question.generator;
        self.inner = self.inner.union(&self.shell);
        let next = generator.image(&self.shell, question.monitor)?;
        self.shell = next.intersection(generator.states()).difference(&self.inner);
        self.depth += 1.0;
        Ok(())
    }
}

/// The answer by a projection, unless none that is much smaller than the chain gives one.
/// `rate` is the largest at which a state is left.
pub(super) fn solve(question: Question, planned: Vectors, rate: f64) -> Option<Answer> {
    let Question { generator, source, settings, monitor, .. } = question;
    let mut states = size(generator.states());
    if states < FEWEST.0
        || settings.method != Method::Auto
        || settings.vectors == Vectors::Htd
        || !question.parameters.is_empty()
        || matches!(question.wanted, Wanted::Distribution(_))
        || matches!(source, Source::Vector(_))
    {
        return None;
    }
    // Each event further costs a pass over the local states.
    let most_depth = (states / generator.sizes().iter().sum::<usize>() as f64).min(MOST_DEPTH);
    if planned == Vectors::Htd {
        states = states.min(COMPACT_STATES);
    }
    let bounds: Vec<_> =
        question.measures.iter().map(|f| upper_bound(f, generator.states())).collect();
    let (inner, shell) = (StateSet::empty(generator.sizes()), source.support(generator.states()));
    let mut ball = Ball { inner, shell, depth: 0.0 };
    let (mut least, mut foreseen, mut iterations) = (FEWEST.1, 0.0, 0);
    let mut last: Option<(f64, f64)> = None;
    loop {
        let most = states * if foreseen > 0.0 { SHARES.0 } else { SHARES.1 };
        let enough = |ball: &Ball| {
            let size = size(&ball.inner);
            size >= least && (ball.depth >= foreseen || size * GROWTH.0 >= least * GROWTH.1)
        };
        while !enough(&ball) && !ball.shell.is_empty() {
            if size(&ball.inner) + size(&ball.shell) > most || ball.depth >= most_depth {
                return None;
            }
            ball.grow(&question).ok()?;
        }
        if ball.inner.is_empty() {
            return None;
        }
        let soon = [SOON / rate];
        let quick = Question { times: &soon, measures: &[], inflows: &[], ..question };
        if question.horizon() > 10.0 * soon[0] && attempt(&quick, &ball, &[]).1 > HOPELESS {
            (least, foreseen, last) = (size(&ball.inner) * GROWTH.1, 0.0, None);
            if ball.shell.is_empty() {
                return None;
            }
            continue;
        }
        let (answer, escaped) = attempt(&question, &ball, &bounds);
        iterations += answer.iterations;
        let gap = question.gap(&answer);
        match answer.halt {
            Some(halt) if !halt.is_final() => return None,
            None if gap > 1.0 && monitor.check().is_ok() => {}
            _ if gap > 1.0 && escaped > HOPELESS => return None,
            _ => {
                let note = format!(
                    "only {} of the states matter at these times; the others count in the errors",
                    ball.inner.count()
                );
                let halt = monitor.check().err().filter(|_| gap > 1.0).map(Into::into);
                return Some(Answer {
                    halt: halt.or(answer.halt),
                    notes: vec![note],
                    iterations,
                    ..answer
                });
            }
        }
        // The escaping mass falls about geometrically with the depth.
        let fall = last.map(|(depth, before)| (before / escaped).ln() / (ball.depth - depth));
        let further =
            fall.filter(|&fall| fall > 0.0 && escaped < 0.5).map(|it| (3.0 * gap).ln() / it);
        foreseen = further.map_or(0.0, |further| ball.depth + further);
        least = size(&ball.inner) * if further.is_some() { GROWTH.0 } else { GROWTH.1 };
        last = Some((ball.depth, escaped));
        if ball.shell.is_empty() {
            return None;
        }
    }
}

/// The answer within a ball, with errors for the whole chain, and the mass that has escaped.
fn attempt(question: &Question, ball: &Ball, bounds: &[f64]) -> (Answer, f64) {
    let generator = question.generator;
    let part = generator.restricted(ball.inner.clone());
    let measures = [question.measures, &[generator.rate_into(&ball.shell.indicator())]].concat();
    let settings = question.settings.share(0.5).vectors(Vectors::Full);
    let mut answer = driver::ask(Question {
        generator: &part,
        measures: &measures,
        inflows: &[question.inflows, std::slice::from_ref(&ball.shell)].concat(),
        settings: &settings,
        escape: Some(bounds),
        ..*question
    });
    answer.values.pop();
    let escapes = answer.integrals.pop().unwrap_or_default();
    let mut escaped = 0.0;
    for (time, (escape, at)) in escapes.iter().zip(question.times).enumerate() {
        // Without measures nothing limits the error, and the value alone tells enough.
        let error = if bounds.is_empty() { 0.0 } else { escape.error };
        escaped = ROUNDED * (escape.value.abs() + error).min(1.0);
        for (series, bound) in bounds.iter().enumerate() {
            answer.values[series][time].error += bound * escaped;
            answer.integrals[series][time].error += bound * escaped * at;
        }
    }
    (answer, escaped)
}
