//! The letters of a simulation that all ranks take part in.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tuckov_solvers::simulation::{Question, Simulation, Summary};
use tuckov_solvers::{Settings, Tolerance};

use super::{Cluster, Letter};
use crate::network::Expr;
use crate::{Error, Model, simulate};

/// What another rank needs to set up the same simulation.
#[derive(Serialize, Deserialize)]
pub(crate) struct Order {
    file: String,
    /// The network and the measures, as JSON.
    model: String,
    question: Question,
    tolerance: Tolerance,
    seed: u64,
}

impl Order {
    pub fn new(
        model: &Model,
        question: &Question,
        measures: &[(String, Expr)],
        &Settings { tolerance, seed, .. }: &Settings,
    ) -> Self {
        let (file, question) = (model.file.clone(), question.clone());
        let model = serde_json::to_string(&(model.network(), measures));
        Self { file, model: model.expect("a network has a JSON form"), question, tolerance, seed }
    }

    /// The simulation of a rank, on a stream of its own.
    fn start(self, rank: usize) -> Result<Simulation, Error> {
        let (network, measures): (_, Vec<_>) =
            serde_json::from_str(&self.model).map_err(|error| Error::usage(error.to_string()))?;
        let dynamics = simulate::dynamics(&Model::named(self.file, network), &measures)?;
        let mut seeds = fastrand::Rng::with_seed(!self.seed);
        let seed = (0..rank).fold(self.seed, |_, _| seeds.u64(..));
        Simulation::new(dynamics, self.question, self.tolerance, seed).map_err(simulate::error)
    }
}

/// On rank 0, the other ranks at work. They stop when it is dropped.
pub(crate) struct Pool {
    cluster: &'static Cluster,
    focus: usize,
}

impl Pool {
    pub fn start(cluster: &'static Cluster, orders: Vec<Order>) -> Self {
        cluster.announce(&Letter::Simulate(orders, rayon::current_num_threads()));
        Self { cluster, focus: 0 }
    }

    /// Has all ranks work on the simulation of this number.
    pub fn focus(&mut self, number: usize) {
        if std::mem::replace(&mut self.focus, number) != number {
            self.cluster.announce(&Letter::Focus(number));
        }
    }

    /// Calls `take(simulation, rank, summary)` for all that has arrived. Fails if a rank has met a
    /// fault of the model.
    pub fn collect(&self, mut take: impl FnMut(usize, usize, Summary)) -> Result<(), Error> {
        while let Some((rank, letter)) = self.cluster.receive(Duration::ZERO) {
            match letter {
                Letter::Summaries(number, all) => {
                    all.into_iter().for_each(|it| take(number, rank, it))
                }
                Letter::Fault(cause) => return Err(Error::usage(cause)),
                _ => {}
            }
        }
        Ok(())
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.cluster.announce(&Letter::Stop);
        for _ in 1..self.cluster.team().size() {
            while !matches!(self.cluster.wait().1, Letter::Done) {}
        }
    }
}

/// On another rank: simulates until rank 0 has enough.
pub(crate) fn assist(cluster: &Cluster, orders: Vec<Order>) {
    if let Err(fault) = contribute(cluster, orders) {
        cluster.send(0, &Letter::Fault(fault.to_string()));
        while !matches!(cluster.wait().1, Letter::Stop) {}
    }
    cluster.send(0, &Letter::Done);
}

fn contribute(cluster: &Cluster, orders: Vec<Order>) -> Result<(), Error> {
    let all = orders.into_iter().map(|order| order.start(cluster.team().rank()));
    let (mut all, mut focus) = (all.collect::<Result<Vec<_>, _>>()?, 0);
    loop {
        let open = all.get_mut(focus).filter(|simulation| !simulation.is_over());
        let patience = if open.is_some() { Duration::ZERO } else { Duration::MAX };
        match (cluster.receive(patience), open) {
            (Some((_, Letter::Focus(number))), _) => focus = number,
            (None, Some(simulation)) => {
                let summaries = simulation.contribute().map_err(simulate::error)?;
                if !summaries.is_empty() {
                    cluster.send(0, &Letter::Summaries(focus, summaries));
                }
            }
            _ => return Ok(()),
        }
    }
}
