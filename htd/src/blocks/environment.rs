//! What a node sees of an operator through each of its legs.

use super::contraction::LocalOperator;
use super::factor::{Environment, Factor};
use super::layout::Layout;
use super::operator::Operator;
use super::tensor::Core;

/// The environments of every node, by leg. Only those that face the centre are kept.
#[derive(Clone)]
pub struct Environments(Vec<[Environment; 3]>);

impl Environments {
    pub fn new(layout: &Layout) -> Self {
        Self(vec![Default::default(); layout.nodes.len()])
    }

    /// Hands the environment of a node, seen through a leg, to the neighbour there.
    pub fn pass(&mut self, layout: &Layout, node: usize, leg: usize, environment: Environment) {
        let (neighbour, its_leg) = layout.across(node, leg);
        self.0[neighbour][its_leg] = environment;
        self.0[node][leg] = Environment::default();
    }

    /// Frees the environments of a node that is not visited again.
    pub fn clear(&mut self, node: usize) {
        self.0[node] = Default::default();
    }

    pub fn around<'a>(
        &'a self,
        layout: &'a Layout,
        operator: &'a Operator,
        index: usize,
    ) -> LocalOperator<'a> {
        const CLOSED: &[Factor] = &[Factor::Scalar(1.0)];
        let (node, operator) = (&layout.nodes[index], &operator.nodes[index]);
        let mut around = LocalOperator {
            node,
            operator,
            factors: [CLOSED; 3],
            extents: Core::unit_extents(node),
        };
        for (leg, environment) in self.0[index].iter().enumerate() {
            if node.is_site(leg) {
                around.factors[leg] = &operator.site;
            } else if !environment.extents.is_empty() {
                around.factors[leg] = &environment.factors;
                around.extents[leg].clone_from(&environment.extents);
            }
        }
        around
    }

    pub fn doubles(&self) -> usize {
        self.0.iter().flatten().flat_map(|leg| &leg.factors).map(Factor::doubles).sum()
    }
}
