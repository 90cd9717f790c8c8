//! Distributions as HTD vectors, and Power, Jacobi and GMRES on them.

mod accuracy;
mod blocks;
mod iteration;
mod reciprocal;
mod schedule;
mod space;
mod steady;
mod uniformization;
mod vector;

use std::sync::Arc;

use tuckov_htd::DimensionTree;

use crate::question::{Answer, Bid, Engine, Kind, Question};
use crate::{Distribution, Halt, Method, Source, Vectors};
use space::HtdSpace;

pub(crate) struct Truncated;

impl Engine for Truncated {
    fn vectors(&self) -> Vectors {
        Vectors::Htd
    }

    fn bid(&self, question: &Question) -> Bid {
        let method = question.settings.method;
        let is_able = match (question.kind, question.source) {
            (_, Source::Vector(Distribution::Full { .. })) => false,
            (Kind::LongRun, _) => matches!(method, Method::Power | Method::Jacobi | Method::Gmres),
            (Kind::Transient { .. }, _) => {
                method == Method::Uniformization && question.parameters.is_empty()
            }
            _ => false,
        };
        let (flops, drawback) = match is_able {
            true => (Bid::LAST_RESORT, "they fit, and this method is quicker on them"),
            false => (Bid::UNABLE, Bid::OTHER_METHOD),
        };
        Bid { method, flops, is_sure: false, drawback }
    }

    fn answer(&self, question: Question) -> Answer {
        let Question { generator, settings, monitor, .. } = question;
        let tree = match (question.source, settings.resume.as_deref()) {
            (Source::Vector(Distribution::Htd(vector)), _)
            | (_, Some(Distribution::Htd(vector))) => Arc::clone(vector.tree()),
            _ => balanced_tree(&question),
        };
        let mut answer = question.blank(settings.method, Vectors::Htd);
        let mut space = match HtdSpace::new(generator, &tree, settings.max_rank, monitor) {
            Ok(space) => space,
            Err(error) => return answer.halted(error),
        };
        let outcome = match question.kind {
            Kind::LongRun => steady::steady(question, &mut space, &mut answer),
            _ => uniformization::uniformize(&question, &mut space, &mut answer),
        };
        let is_capped = settings.max_rank.is_some() && answer.max_rank >= settings.max_rank;
        answer.halt = match outcome {
            Err(Halt::Stalled | Halt::Truncation) if is_capped => Some(Halt::RankLimit),
            outcome => outcome.err(),
        };
        Answer { peak_doubles: space.peak, ..answer }
    }

    fn tree(&self, question: &Question) -> Option<Arc<DimensionTree>> {
        (self.bid(question).flops < Bid::UNABLE).then(|| balanced_tree(question))
    }
}

/// The caller's tree, or else the balanced one of the papers.
fn balanced_tree(Question { generator, settings, .. }: &Question) -> Arc<DimensionTree> {
    let balanced = || Arc::new(DimensionTree::balanced(generator.sizes().len()));
    settings.tree.clone().unwrap_or_else(balanced)
}
