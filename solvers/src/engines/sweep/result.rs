//! An iterate with its estimates, and what is reported of it.

use tuckov_htd::Truncation;
use tuckov_htd::blocks::{BlockTensor, Operator, Precision, Role, Term, Weights, norm_flops};

use super::amen::Pass;
use super::estimate::History;
use super::setup::Setup;
use crate::question::Answer;
use crate::{Distribution, Estimate, Halt, Limits, Monitor};

/// Up to this many doubles, the finishing touches take no time worth a limit.
const SMALL: usize = 200_000;
/// A residual that takes more multiplications than this is left unknown.
const WORTH_A_RESIDUAL: f64 = 3e10;
/// A result of at most this rank is rounded, in case the rank is all enrichment.
const LOW_RANK: usize = 8;

#[derive(Clone)]
pub(super) struct Iterate {
    pub tensor: BlockTensor,
    pub weights: Weights,
    /// The distribution in which lost mass comes back, and the rate of that.
    pub restart: Option<(BlockTensor, f64)>,
    /// The pass that made it.
    pub pass: Pass,
    pub history: History,
    /// An error is infinite unless an adjoint vouches for it.
    pub estimates: Vec<Estimate>,
    /// Whether the residual of its pass is the whole residual.
    pub is_balanced: bool,
}

impl Iterate {
    /// The terms of the residual, given the system's operator and the identity under some weights.
    pub fn residual<'a>(&'a self, operator: &'a Operator, identity: &'a Operator) -> Vec<Term<'a>> {
        let term = |coefficient, operator, tensor| Term { coefficient, operator, tensor };
        let restart = self.restart.iter().map(|(tensor, rate)| term(*rate, identity, tensor));
        [term(-1.0, operator, &self.tensor)].into_iter().chain(restart).collect()
    }

    /// The 2-norm of the residual.
    pub fn plain_residual(
        &self,
        setup: &Setup,
        reserved: usize,
        monitor: &Monitor,
    ) -> Result<f64, Halt> {
        let [operator, identity] =
            [&setup.plain, &setup.identity].map(|operator| operator.of_weighted(&self.weights));
        setup.norm(&self.residual(&operator, &identity), self.precision(setup), reserved, monitor)
    }

    fn precision(&self, setup: &Setup) -> Precision {
        Precision::for_share(self.pass.residual / (self.pass.norm * setup.rates.typical))
    }

    /// The plain vector, if it fits the memory limit.
    pub fn distribution(&self, setup: &Setup, monitor: &Monitor) -> Option<Distribution> {
        let doubles = self.tensor.htd_doubles();
        monitor.admit(doubles + 3 * self.tensor.doubles()).ok()?;
        let vector = self.tensor.to_htd(&setup.layout, &self.weights, Role::Distribution).ok()?;
        // Sites list all their states, which a product of a few distributions does not need.
        let rounded = (self.tensor.max_rank() == 1)
            .then(|| vector.truncated(Truncation::relative(1e-15)).ok())
            .flatten();
        Some(Distribution::Htd(rounded.map_or(vector, |rounded| rounded.vector)))
    }

    /// Fills in the residuals, the rank and the distribution.
    pub fn report(mut self, setup: &Setup, monitor: &Monitor, answer: &mut Answer) {
        if self.tensor.max_rank() <= LOW_RANK * setup.layout.most_sectors() {
            let mut rounded = self.tensor.clone();
            if rounded.truncate(&setup.layout, 1e-14, usize::MAX).is_ok() {
                self.tensor = rounded;
            }
        }
        self.report_residuals(setup, monitor, answer);
        answer.max_rank = Some(self.tensor.max_rank());
        answer.distribution = self.distribution(setup, monitor);
    }

    /// Fills in the norms of the residual.
    fn report_residuals(&self, setup: &Setup, monitor: &Monitor, answer: &mut Answer) {
        let unlimited = Monitor::new(Limits::default());
        let reserved = self.tensor.doubles();
        let limits = if reserved <= SMALL { &unlimited } else { monitor };
        let operator = setup.plain.weighted(&self.weights);
        let (terms, precision) = (self.residual(&operator, &setup.identity), self.precision(setup));
        if self.is_balanced {
            (answer.residual_1, answer.residual_2) = (self.pass.residual, self.pass.residual);
            return;
        } else if norm_flops(&setup.layout, &terms) > WORTH_A_RESIDUAL {
            return;
        }
        let (plain, weighted) = rayon::join(
            || self.plain_residual(setup, reserved, limits),
            || setup.norm(&terms, precision, reserved, limits),
        );
        // The weights add up to one, so the weighted 2-norm bounds the plain 1-norm.
        answer.residual_1 = weighted.unwrap_or(f64::INFINITY);
        answer.residual_2 = plain.unwrap_or(answer.residual_1);
    }
}
