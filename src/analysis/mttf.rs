//! The time to failure, what is earned until then, and the mode of the failure.

use tuckov_solvers::{Failure, StateFunction};

use super::Analysis;
use super::chain::Declared;
use super::hints::States;
use super::measures::{Request, unreadable};
use super::problem::{Needs, Problem};
use super::simulate::Ask;
use crate::bounds::Span;
use crate::formats::Measures;
use crate::network::Expr;
use crate::{Error, Report};

/// The name of the mean time in a report.
const MTTF: &str = "mttf";

impl Analysis<'_> {
    /// Adds to [`mttf`](Self::mttf) the probability that a condition holds in the first failed
    /// state. Modes may overlap.
    pub fn failure_mode(mut self, name: impl Into<String>, condition: impl Into<String>) -> Self {
        self.modes.push((name.into(), condition.into()));
        self
    }

    /// The mean time until a condition first holds, as the measure `mttf`. Each measure that was
    /// added is a reward per unit of time, which is accumulated until then.
    ///
    /// Where the chain may never fail, the mean time is infinite, and so is each reward that the
    /// chain then earns for ever.
    pub fn mttf(&self, failure: &str) -> Result<Report, Error> {
        self.keeps_nothing()?;
        let network = self.model.network();
        let names = Measures::new(network);
        let failed = names
            .read_condition(failure)
            .map_err(|cause| Error::usage(format!("the failure condition: {cause}")))?;
        let mut requests = vec![Request::Built(MTTF.into(), 1.into())];
        let mut conditions = vec![failed.clone()];
        for (name, text) in &self.modes {
            let mode = names
                .read_condition(text)
                .map_err(|cause| unreadable(&names, name, text, &cause))?;
            requests.push(Request::Built(name.clone(), mode.clone()));
            conditions.push(mode);
        }
        requests.extend(self.requests.iter().cloned());
        let ask = Some(Ask::Mttf(&failed, self.modes.len()));
        let probabilities = Some(self.modes.iter().map(|(name, _)| name.clone()).collect());
        let over = Declared::over(Span::Until(f64::INFINITY, failed.clone()));
        let declared = Declared { conditions: conditions.clone(), probabilities, ..over };
        Self { requests, ..self.clone() }.run_with("Time to failure", ask, declared, |chain, report| {
            let what = format!("the failure condition `{failure}`");
            report
                .warnings
                .extend(names.warnings(failure).iter().map(|it| format!("{what}: {it}")));
            report.warnings.extend(States::new(chain, network).hint(&what, &failed));
            let rewards = &chain.measures[conditions.len()..];
            let mut needs = Needs::default();
            needs.measures.push(StateFunction::constant(chain.compiled.states().sizes(), 1.0));
            for (name, reward) in rewards {
                needs.measures.push(chain.function(name, reward)?);
            }
            for ((name, _), condition) in chain.measures.iter().zip(&conditions) {
                needs.sets.push(chain.set(name, condition)?);
            }
            if chain.compiled.initial_states().difference(&needs.sets[0]).is_empty() {
                report.warnings.push(format!("{what} holds from the start, so the time is 0"));
            }
            let Problem { generator, initial, measures, mut sets, settings, .. } =
                chain.problem(needs, report)?;
            let failure = Failure::new(sets.remove(0)).rewards(measures).modes(sets);
            let settings = self.with_ranks(self.warm.start(&generator, settings, report));
            let mut solution =
                tuckov_solvers::mttf(&generator, &initial, &failure, &settings, &chain.monitor)?;
            self.warm.keep(&generator, &solution);
            for ((name, reward), estimate) in rewards.iter().zip(&mut solution.estimates[1..]) {
                let occurs =
                    |condition: Expr| chain.set(name, &condition).map(|set| !set.is_empty());
                if estimate.value.is_infinite() && occurs(reward.lt(0))? {
                    if occurs(reward.gt(0))? {
                        let cause = "it has both signs and may be earned for ever, so its sum has \
                                     no mean; ask for its two parts";
                        return Err(Error::Measure { name: name.clone(), cause: cause.into() });
                    }
                    estimate.value = f64::NEG_INFINITY;
                }
            }
            solution.estimates[1..].rotate_left(rewards.len());
            report.account(&solution);
            report.measures = chain.named(&solution.estimates, solution.error_kind);
            Ok(())
        })
    }
}
