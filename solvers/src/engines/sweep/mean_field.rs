//! The mean-field distribution within the set of states: the start, and the first weights.
//!
//! Each site and each node's blocks get the stationary distribution of the chain that remains
//! when everything else is averaged out. No subtraction is involved, so tails keep their digits.

use tuckov_htd::blocks::{Channel, Factor, Node, NodeOperator, NodeWeights, UP, Weights};

use super::aggregate::SmallChain;
use super::setup::Setup;
use crate::numerics::anderson::Anderson;
use crate::{Halt, Monitor};

/// A search is settled when no node's probabilities move by more than this in total in a round.
/// Beyond 50 nodes it is less, as what each one lacks adds up along a chain.
const SETTLED: f64 = 2e-3;
/// The share of the old masses in a geometric mean with the new ones, which ends a swing.
const DAMPING: f64 = 0.3;

/// Rounds are slow once one moves by more than this share of the one before.
const SLOW: f64 = 0.3;
/// The most that extrapolation may make of the logarithm of a probability, before it is normalized.
const LARGEST_LOG: f64 = 100.0;

/// The least mass with which a block counts in a mean, so that an empty sector has one too.
const NEGLIGIBLE: f64 = 1e-40;

/// For each channel of each leg, the flow through it per unit of mass in the sector it leaves.
type Flows = [Vec<f64>; 3];

/// The search for a fixed point, among the distributions of product form.
pub(super) struct MeanField<'a> {
    setup: &'a Setup,
    /// The marginals with which mass that leaves the set comes back.
    source: Option<&'a Weights>,
    flows: Vec<Flows>,
    /// Of the sectors above each node.
    masses: Vec<Vec<f64>>,
    rounds: usize,
    pub model: Weights,
    /// How far the last round moved any node's probabilities.
    pub moved: f64,
    /// The rate at which mass leaves the set, the shift included.
    loss: f64,
    /// The acceleration, the logarithms with which the round began, and whether it is needed.
    anderson: Option<Anderson>,
    began: Vec<f64>,
    is_slow: bool,
}

fn flat(weights: &Weights, function: impl Fn(f64) -> f64) -> Vec<f64> {
    weights.nodes.iter().flat_map(NodeWeights::values).map(|&value| function(value)).collect()
}

impl<'a> MeanField<'a> {
    pub fn new(setup: &'a Setup, model: Weights, source: Option<&'a Weights>) -> Self {
        let nodes = setup.layout.nodes.len();
        let (flows, masses) =
            (vec![[vec![1.0], vec![1.0], vec![1.0]]; nodes], vec![vec![1.0]; nodes]);
        let (rounds, loss, anderson, began, is_slow) = Default::default();
        let moved = f64::INFINITY;
        Self { setup, source, flows, masses, rounds, model, moved, loss, anderson, began, is_slow }
    }

    pub fn is_settled(&self) -> bool {
        self.rounds > 1 && self.moved < SETTLED / (self.flows.len() as f64 / 50.0).max(1.0)
    }

    /// From now on, extrapolates from round to round.
    pub fn accelerated(self) -> Self {
        Self { anderson: Some(Anderson::default()), ..self }
    }

    /// Updates every node on the way up the tree, and again on the way down.
    pub fn round(&mut self, monitor: &Monitor) -> Result<(), Halt> {
        let (layout, earlier) = (&self.setup.layout, self.moved);
        if self.is_slow
            && let Some(anderson) = &mut self.anderson
        {
            let marginals = self.setup.marginals(&self.model, &self.model.unit(layout));
            let scales = flat(&marginals, |mass| mass.abs().sqrt());
            let next = anderson.next(&self.began, flat(&self.model, f64::ln), &scales);
            let values = self.model.nodes.iter_mut().flat_map(NodeWeights::values_mut);
            values.zip(next).for_each(|(value, next)| *value = next.min(LARGEST_LOG).exp());
            self.model.normalize(layout);
            self.walk(false, monitor)?;
        }
        if self.anderson.is_some() {
            self.began = flat(&self.model, f64::ln);
        }
        self.moved = 0.0;
        self.walk(true, monitor)?;
        self.rounds += 1;
        self.is_slow |= self.rounds > 2 && self.moved > SLOW * earlier;
        Ok(())
    }

    /// How fast the chain changes the marginals of the distribution of product form that has them.
    pub fn drift(&mut self, marginals: &Weights) -> Weights {
        let (Setup { layout, plain, .. }, mut nodes) = (self.setup, Vec::new());
        self.model = marginals.clone().map(|mass| mass.max(NEGLIGIBLE)).conditioned(layout);
        (0..layout.nodes.len()).for_each(|index| self.visit(index, true, false));
        for (index, node) in layout.nodes.iter().enumerate().rev() {
            let (operator, model) = (&plain.nodes[index], &mut self.model.nodes[index]);
            let local = Local { node, operator, model, restart: None, damped: false };
            let (drift, outside) = local.drift(&self.flows[index], &marginals.nodes[index]);
            for (neighbour, outside) in node.neighbours.iter().zip(outside) {
                let Some((child, _)) = *neighbour else { continue };
                self.flows[child][UP] = outside;
            }
            nodes.push(drift);
        }
        nodes.reverse();
        Weights { nodes }
    }

    /// Brings the flows up to date, and with `updates` also the model.
    fn walk(&mut self, updates: bool, monitor: &Monitor) -> Result<(), Halt> {
        let nodes = self.setup.layout.nodes.len();
        for step in 0..2 * nodes {
            monitor.check()?;
            // Before the first way down, nothing is known of the flows from above.
            let updates = updates && (self.rounds > 0 || step >= nodes);
            self.visit(step.min(2 * nodes - 1 - step), step < nodes, updates);
        }
        Ok(())
    }

    fn visit(&mut self, index: usize, upwards: bool, updates: bool) {
        let (Setup { layout, plain, rates, .. }, flows) = (self.setup, &mut self.flows);
        let node = &layout.nodes[index];
        let mut local = Local {
            node,
            operator: &plain.nodes[index],
            model: &mut self.model.nodes[index],
            restart: self.source.map(|marginals| (self.loss, &marginals.nodes[index])),
            // A change crosses a long chain only in many rounds; what goes on after that swings.
            damped: self.anderson.is_none() && self.rounds > 8 + layout.nodes.len() / 4,
        };
        if updates {
            self.moved = self.moved.max(local.update(&mut flows[index], &self.masses[index]));
        } else if node.site.is_some() {
            flows[index][0] = local.site_flows();
        }
        if upwards {
            let inside = local.flows_from_below(&flows[index]);
            match node.neighbours[UP] {
                Some((parent, leg)) => flows[parent][leg] = inside,
                None => self.loss = inside.iter().sum::<f64>().max(1e-13 * rates.typical),
            }
        } else {
            for (leg, (child, _)) in (0..UP).filter_map(|leg| Some((leg, node.neighbours[leg]?))) {
                (flows[child][UP], self.masses[child]) =
                    local.flows_from_above(leg, &flows[index], &self.masses[index]);
            }
        }
    }
}

struct Local<'a> {
    node: &'a Node,
    operator: &'a NodeOperator,
    model: &'a mut NodeWeights,
    restart: Option<(f64, &'a NodeWeights)>,
    damped: bool,
}

impl Local<'_> {
    /// Solves for the blocks and the site, and returns how far their probabilities moved.
    fn update(&mut self, flows: &mut Flows, above: &[f64]) -> f64 {
        let mut moved = self.update_blocks(flows, above);
        if self.node.site.is_some() {
            let (outside, masses) = self.flows_from_above(0, flows, above);
            moved = moved.max(self.update_site(&outside, &masses));
            flows[0] = self.site_flows();
        }
        moved
    }

    /// The drift of this node's masses, and the flows that the subtrees on its two legs see.
    fn drift(&self, flows: &Flows, own: &NodeWeights) -> (NodeWeights, [Vec<f64>; 2]) {
        let (mut drift, channels) =
            (NodeWeights::filled(self.node, 0.0), &self.operator.wiring.channels);
        let mut outside = [0, 1].map(|leg| vec![0.0; flows[leg].len()]);
        for (link, coefficient) in self.operator.links() {
            let ([first, second, last], mass) = (link.channels, own.blocks[link.from]);
            let flow = coefficient * flows[UP][last];
            drift.blocks[link.to] -= mass * flow * flows[0][first] * flows[1][second];
            outside[0][first] += mass.max(NEGLIGIBLE) * flow * flows[1][second];
            outside[1][second] += mass.max(NEGLIGIBLE) * flow * flows[0][first];
        }
        for (leg, outside) in outside.iter_mut().enumerate() {
            let mut masses = vec![0.0; self.node.sectors[leg]];
            for (sectors, mass) in self.node.blocks.iter().zip(&own.blocks) {
                masses[sectors[leg]] += mass.max(NEGLIGIBLE);
            }
            outside.iter_mut().zip(&channels[leg]).for_each(|(flow, it)| *flow /= masses[it.from]);
        }
        for ((factor, channel), flow) in
            self.operator.site.iter().zip(&channels[0]).zip(&outside[0])
        {
            let (from, to) = (&own.site[channel.from], &mut drift.site[channel.to]);
            factor.for_each(from.len(), |i, j, value| to[i] -= value * flow * from[j]);
        }
        (drift, outside)
    }

    fn site_flows(&self) -> Vec<f64> {
        let channels = self.operator.site.iter().zip(&self.operator.wiring.channels[0]);
        let through = |(factor, channel): (&Factor, &Channel)| {
            let (states, mut flow) = (&self.model.site[channel.from], 0.0);
            factor.for_each(states.len(), |_, from, value| flow += value * states[from]);
            flow
        };
        channels.map(through).collect()
    }

    /// The flows that the parent sees.
    fn flows_from_below(&self, flows: &Flows) -> Vec<f64> {
        let mut inside = vec![0.0; self.operator.wiring.channels[UP].len()];
        for (link, coefficient) in self.operator.links() {
            let [first, second, last] = link.channels;
            inside[last] +=
                coefficient * self.model.blocks[link.from] * flows[0][first] * flows[1][second];
        }
        inside
    }

    fn block_masses(&self, above: &[f64]) -> Vec<f64> {
        let blocks = self.node.blocks.iter().zip(&self.model.blocks);
        blocks.map(|(sectors, share)| (share * above[sectors[UP]]).max(f64::MIN_POSITIVE)).collect()
    }

    /// The flows that the subtree on a leg sees, and the masses of its sectors.
    fn flows_from_above(&self, leg: usize, flows: &Flows, above: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (blocks, mut masses) = (self.block_masses(above), vec![0.0; self.node.sectors[leg]]);
        for (sectors, mass) in self.node.blocks.iter().zip(&blocks) {
            masses[sectors[leg]] += mass;
        }
        let mut outside = vec![0.0; self.operator.wiring.channels[leg].len()];
        for (link, coefficient) in self.operator.links() {
            let share = blocks[link.from] / masses[self.node.blocks[link.from][leg]];
            let others = flows[1 - leg][link.channels[1 - leg]] * flows[UP][link.channels[UP]];
            outside[link.channels[leg]] += coefficient * share * others;
        }
        (outside, masses)
    }

    fn update_blocks(&mut self, flows: &Flows, above: &[f64]) -> f64 {
        if self.node.blocks.len() == self.node.sectors[UP] {
            return 0.0;
        }
        let mut chain = SmallChain::new(self.node.blocks.len());
        for (link, coefficient) in self.operator.links() {
            let flow: f64 = (0..3).map(|leg| flows[leg][link.channels[leg]]).product();
            chain.add(link.from, link.to, -coefficient * flow);
        }
        let old = self.block_masses(above);
        let (new, moved) =
            self.step(&chain, self.restart.map(|(rate, to)| (rate, &to.blocks[..])), &old);
        self.model.blocks = new;
        self.model.condition(self.node);
        moved
    }

    fn update_site(&mut self, outside: &[f64], masses: &[f64]) -> f64 {
        let site = self.node.site.as_ref().expect("checked by the caller");
        let mut chain = SmallChain::new(site.positions.iter().flatten().count());
        let number = site.numbers();
        for ((factor, channel), flow) in
            self.operator.site.iter().zip(&self.operator.wiring.channels[0]).zip(outside)
        {
            let (from, to) = (&number[channel.from], &number[channel.to]);
            factor.for_each(from.len(), |i, j, value| chain.add(from[j], to[i], -value * flow));
        }
        let states = || site.positions.iter().flatten();
        let old: Vec<f64> = states().map(|&(c, s)| masses[c] * self.model.site[c][s]).collect();
        let restart = self
            .restart
            .map(|(rate, to)| (rate, states().map(|&(c, s)| to.site[c][s]).collect::<Vec<_>>()));
        let (new, moved) =
            self.step(&chain, restart.as_ref().map(|(rate, to)| (*rate, &to[..])), &old);
        states().zip(new).for_each(|(&(c, s), mass)| self.model.site[c][s] = mass);
        self.model.condition(self.node);
        moved
    }

    /// The next masses, and how far they are from the old ones.
    fn step(
        &self,
        chain: &SmallChain,
        restart: Option<(f64, &[f64])>,
        old: &[f64],
    ) -> (Vec<f64>, f64) {
        let mut new = chain.stationary(restart, old);
        let moved = new.iter().zip(old).map(|(new, old)| (new - old).abs()).sum();
        if self.damped {
            new.iter_mut()
                .zip(old)
                .for_each(|(new, old)| *new = new.powf(1.0 - DAMPING) * old.powf(DAMPING));
        }
        (new, moved)
    }
}
