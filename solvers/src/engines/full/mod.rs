//! Methods on vectors with one number per state.

mod adjoint;
mod bias;
mod blocks;
pub(crate) mod certify;
mod defect;
mod direct;
mod each_state;
mod ends;
mod iterations;
mod linear;
mod matrix;
mod multilevel;
mod occupation;
mod operator;
mod run;
pub(crate) mod split;
mod steady;
mod system;
mod transient;
mod vector;

use num_traits::ToPrimitive;

use crate::defaults::{
    FULL_DOUBLES_PER_STATE, FULL_PRODUCT, FULL_PRODUCTS_PER_SIDE, FULL_SOLVE_PRODUCTS,
    POISSON_TAIL, STIFF_JUMPS,
};
use crate::question::{Answer, Bid, Engine, Kind, Question};
use crate::{Distribution, Generator, Halt, Method, Monitor, Source, Vectors};

pub(crate) struct Full;

impl Engine for Full {
    fn vectors(&self) -> Vectors {
        Vectors::Full
    }

    fn bid(&self, question: &Question) -> Bid {
        let Question { generator, settings, monitor, .. } = *question;
        let length = match question.source {
            Source::Vector(Distribution::Full { values, .. }) => Some(values.len()),
            _ => fitting_length(generator, monitor),
        };
        let is_direct = |length| system::suits_elimination(generator, length, monitor);
        let method = match settings.method {
            Method::Auto if length.is_some_and(is_direct) => Method::Gth,
            Method::Auto => Method::Bicgstab,
            given => given,
        };
        let products = match question.kind {
            Kind::Transient { fastest } => {
                let jumps = fastest * question.horizon();
                (POISSON_TAIL + jumps).min(STIFF_JUMPS) * question.slots() as f64
            }
            _ => FULL_SOLVE_PRODUCTS.max(FULL_PRODUCTS_PER_SIDE * generator.least_side()),
        };
        let share = split::plan(question).map(|(ranks, length)| length / ranks);
        let (flops, drawback) = match share.or(length) {
            Some(length) => {
                (FULL_PRODUCT * products * length as f64, "the chain is large and may compress")
            }
            None => (Bid::UNABLE, "full vectors do not fit in memory"),
        };
        Bid { method, flops, is_sure: true, drawback }
    }

    fn answer(&self, question: Question) -> Answer {
        if !question.generator.can_list() {
            return question.blank(Method::Bicgstab, Vectors::Full).halted(Halt::TooManyStates);
        }
        let plain = |question: Question| match question.kind {
            Kind::LongRun => steady::steady(question),
            Kind::Ends(classes) => ends::ends(question, classes),
            Kind::EachState => each_state::each_state(question),
            Kind::Absorption => occupation::occupation(question),
            Kind::Transient { fastest } => transient::transient(question, fastest),
            Kind::Derivatives { classes, long_run } => {
                adjoint::derivatives(question, classes, long_run)
            }
        };
        match question.settings.certify {
            true => certify::certify(question, plain),
            false => split::or_alone(question, plain),
        }
    }
}

/// The number of states, if full vectors of that length fit the memory limit.
pub(crate) fn fitting_length(generator: &Generator, monitor: &Monitor) -> Option<usize> {
    let count = generator.states().count().to_u32()? as usize;
    monitor.admit(count.saturating_mul(FULL_DOUBLES_PER_STATE)).ok()?;
    generator.can_list().then_some(count)
}
