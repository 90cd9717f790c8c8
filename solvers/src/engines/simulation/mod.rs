//! Simulation: answers whose errors are half-widths of confidence intervals.
//!
//! A [`Simulation`] works in short slices and has a best answer after each. Its work is cut into
//! rounds of fixed numbers of events, and it judges only between rounds, so that its answers
//! depend on the seed and not on the clock or the threads.

mod basis;
mod batches;
mod disperse;
mod fit;
mod interval;
mod long_run;
mod pool;
mod proposals;
mod question;
mod replication;
mod replications;
mod run;
mod splitting;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::basis::Guide;
use self::long_run::LongRun;
use self::pool::Pool;
pub use self::pool::Summary;
use self::question::Rounds;
pub use self::question::{Answer, Doubt, Question};
use self::replications::Replications;
use crate::Tolerance;
use crate::chain::dynamics::{Dynamics, Fault};

/// The time that one call of [`Simulation::advance`] aims at.
const SLICE: Duration = Duration::from_millis(25);

/// A simulation of one question that can be taken further at any time.
pub struct Simulation {
    rounds: Box<dyn Rounds>,
    tolerance: Tolerance,
    answer: Answer,
    spent: Duration,
    pool: Option<Pool>,
}

impl Simulation {
    /// Sets a simulation up. No event is simulated yet.
    pub fn new(
        dynamics: Arc<dyn Dynamics>,
        question: Question,
        tolerance: Tolerance,
        seed: u64,
    ) -> Result<Self, Fault> {
        let answer = Answer::unknown(question.estimates(dynamics.outline().constant.len()));
        let rng = fastrand::Rng::with_seed(seed);
        let rounds: Box<dyn Rounds> = match question {
            Question::LongRun => Box::new(LongRun::new(dynamics, tolerance, rng)?),
            _ => Box::new(Replications::new(dynamics, question, rng)?),
        };
        Ok(Self { rounds, tolerance, answer, spent: Duration::ZERO, pool: None })
    }

    /// Works for some tens of milliseconds on all threads, unless it is [over](Self::is_over).
    pub fn advance(&mut self) -> Result<(), Fault> {
        let started = Instant::now();
        while !self.is_over() && started.elapsed() < SLICE {
            match (self.rounds.work(started + SLICE)?, &mut self.pool) {
                (None, _) => {}
                (Some(answer), Some(pool)) if answer.doubt != Some(Doubt::Absorbed) => {
                    let summary = self.rounds.summary(&answer);
                    pool.own.push_back(answer);
                    self.receive(0, summary);
                }
                (Some(answer), _) => {
                    self.answer = answer;
                    self.accept_crude_error();
                }
            }
        }
        self.spent += started.elapsed();
        Ok(())
    }

    /// A probability that was seen seldom has only a crude error, which is told if it will do.
    fn accept_crude_error(&mut self) {
        if let (Some(error), [only]) = (self.answer.crude, &mut self.answer.estimates[..])
            && error <= self.tolerance.allowed(only.value)
        {
            (only.error, self.answer.doubt) = (error, None);
        }
    }

    /// Changes what it has to meet.
    pub fn aim_at(&mut self, tolerance: Tolerance) {
        self.tolerance = tolerance;
    }

    /// Offers functions for the control variates of long-run means, in place of earlier ones.
    pub fn guide(&mut self, guides: Vec<Arc<dyn Guide>>) {
        self.rounds.guide(guides);
    }

    /// The best answer so far.
    pub fn answer(&self) -> &Answer {
        &self.answer
    }

    /// The largest error as a multiple of what the tolerance allows.
    pub fn excess(&self) -> f64 {
        let estimates = self.answer.estimates.iter().filter(|estimate| estimate.error != 0.0);
        let ratios = estimates.map(|it| it.error / self.tolerance.allowed(it.value));
        ratios.fold(0.0, |most, ratio| if ratio.is_nan() { f64::INFINITY } else { most.max(ratio) })
    }

    /// Whether every estimate meets the tolerance.
    pub fn is_converged(&self) -> bool {
        self.excess() <= 1.0
    }

    /// Whether it has converged, or further work cannot help.
    pub fn is_over(&self) -> bool {
        self.is_converged() || self.answer.doubt == Some(Doubt::Absorbed)
    }

    /// The seconds still needed; infinite while an error is unknown. Better control variates
    /// often beat the forecast.
    pub fn forecast(&self) -> f64 {
        let seconds = self.spent.as_secs_f64().max(f64::MIN_POSITIVE);
        seconds * (self.excess().powi(2) - 1.0).max(0.0)
    }

    /// The time that it has worked.
    pub fn spent(&self) -> Duration {
        self.spent
    }
}
