//! The sweep: the solver for compact vectors that optimizes one node of the tree at a time.
//!
//! `docs/sweep.md` has the equations. The tensors and operators are [`tuckov_htd::blocks`], [`amen`]
//! makes a pass over them, and [`estimate`] finds the errors of the measures. An [`attempt`] repeats
//! passes under one weighting, and [`stationary`] tries the weightings in turn.

mod aggregate;
mod amen;
mod attempt;
mod derivatives;
mod ends;
mod estimate;
mod forecast;
mod guess;
mod mean_field;
mod memories;
mod occupation;
mod product_form;
mod result;
mod schedule;
mod sectors;
mod setup;
mod start;
mod stationary;
#[cfg(test)]
mod tests;
mod transient;
mod tree;

use std::sync::Arc;

use tuckov_htd::DimensionTree;

use crate::defaults::{
    CONSTRAINED, FEW_SECTORS, LIGHT_SIZES, LONG_SIDE, LOOSE_TOLERANCE, STIFF_JUMPS, SWEEP_PER_JUMP,
    SWEEP_SOLVE, SWEEP_TRANSIENT, TOO_FEW_COMPONENTS,
};
use crate::question::{Answer, Bid, Engine, Kind, Question};
use crate::{Distribution, Method, Source, Vectors};

pub(crate) struct Sweep;

impl Engine for Sweep {
    fn vectors(&self) -> Vectors {
        Vectors::Htd
    }

    fn bid(&self, question: &Question) -> Bid {
        let (flops, drawback) = match refusal(question) {
            Some(reason) => (Bid::UNABLE, reason),
            None => forecast(question),
        };
        Bid { method: Method::Sweep, flops, is_sure: false, drawback }
    }

    fn answer(&self, question: Question) -> Answer {
        match question.kind {
            Kind::LongRun => stationary::steady(question),
            Kind::Ends(classes) => ends::ends(question, classes),
            Kind::EachState => unreachable!("it is asked on full vectors only"),
            Kind::Absorption => occupation::occupation(question),
            Kind::Transient { fastest } => transient::transient(question, fastest),
            Kind::Derivatives { classes, .. } => {
                let generator = &question.generator.restricted(classes.classes[0].clone());
                derivatives::derivatives(Question { generator, ..question })
            }
        }
    }

    fn tree(&self, question: &Question) -> Option<Arc<DimensionTree>> {
        Some(tree::tree_for(question))
    }
}

fn refusal(question: &Question) -> Option<&'static str> {
    let method = question.settings.method;
    match (question.kind, question.source) {
        (_, Source::Vector(Distribution::Full { .. })) => Some("the start is a full vector"),
        (Kind::Ends(_), _) => None,
        (Kind::Transient { .. }, _) if matches!(method, Method::Pade | Method::TrBdf2) => None,
        _ if !matches!(method, Method::Auto | Method::Sweep) => Some(Bid::OTHER_METHOD),
        (Kind::Derivatives { classes, .. }, _)
            if classes.classes.len() != 1 || !classes.deadlocks.is_empty() =>
        {
            Some("long-run derivatives of a chain that can end in several ways need full vectors")
        }
        _ => None,
    }
}

/// The work on a chain that compresses as most do, and what speaks against the sweep.
fn forecast(question: &Question) -> (f64, &'static str) {
    let Question { generator, settings, .. } = question;
    let (states, is_solve) = (generator.states(), !matches!(question.kind, Kind::Transient { .. }));
    let is_light = |(level, size)| LIGHT_SIZES.contains(size) && states.width(level) <= FEW_SECTORS;
    let is_easy =
        states.is_product() || is_solve && generator.sizes().iter().enumerate().all(is_light);
    let is_constrained = !is_easy && settings.tolerance.relative < LOOSE_TOLERANCE;
    let (factor, drawback) = match is_constrained {
        true => (CONSTRAINED, "they fit, and the components constrain each other"),
        false => (1.0, "the chain is small"),
    };
    match question.kind {
        _ if !matches!(settings.method, Method::Auto | Method::Sweep) => {
            (Bid::LAST_RESORT, "they fit, and this method is quicker on them")
        }
        _ if generator.sizes().iter().filter(|&&size| size > 1).count() <= TOO_FEW_COMPONENTS
            && !(matches!(question.kind, Kind::LongRun) && generator.least_side() >= LONG_SIDE) =>
        {
            (Bid::LAST_RESORT, "they fit, and there are too few components to compress")
        }
        Kind::Transient { fastest } => {
            let jumps = (fastest * question.horizon()).min(STIFF_JUMPS);
            let flops = SWEEP_TRANSIENT.max(factor * SWEEP_PER_JUMP * jumps);
            (flops * question.slots() as f64, "they fit, and need few steps")
        }
        _ => (factor * SWEEP_SOLVE, drawback),
    }
}
