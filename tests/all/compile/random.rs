//! Seeded random models against the interpreter.

use std::collections::BTreeSet;

use approx::assert_relative_eq;
use fastrand::Rng;
use tuckov::compile::{CompileError, Compiled};
use tuckov::network::{Command, Event, Expr, Network, Var, Variable};

use super::interpreter::{Chain, State, assert_agrees, interpret};
use super::{monitor, try_compile, try_partitioned};

const TOP: i64 = 3;

/// Draws expressions over some variables.
pub struct Dice {
    rng: Rng,
    vars: Vec<Var>,
}

impl Dice {
    fn new(seed: u64, network: &mut Network, declare: fn(Variable) -> Variable) -> Self {
        let mut rng = Rng::with_seed(seed);
        let add = |index| {
            let variable = declare(Variable::place(format!("v{index}")).init(rng.i64(0..3)));
            let group = rng.usize(..6);
            network.add_variable(if group < 4 {
                variable.component(format!("g{group}"))
            } else {
                variable
            })
        };
        let vars = (0..3 + seed % 3).map(add).collect();
        Self { rng, vars }
    }

    fn var(&mut self) -> Var {
        self.vars[self.rng.usize(..self.vars.len())]
    }

    fn integer(&mut self, depth: usize) -> Expr {
        let below = depth.saturating_sub(1);
        match self.rng.usize(..if depth == 0 { 3 } else { 12 }) {
            0 => self.rng.i64(0..4).into(),
            1 | 2 => self.var().into(),
            3 | 4 => self.integer(below) + self.integer(below),
            5 => self.integer(below) - self.integer(below),
            6 => self.integer(below) * self.integer(below),
            7 => self.integer(below).min(self.integer(below)),
            8 => self.integer(below).max(self.integer(below)),
            9 => self.integer(below) % 3 + self.var().binomial(2),
            10 => (self.integer(below) / (1 + self.var())).floor(),
            _ => self.condition(below).ite(self.integer(below), self.integer(below)),
        }
    }

    fn condition(&mut self, depth: usize) -> Expr {
        let below = depth.saturating_sub(1);
        match self.rng.usize(..if depth == 0 { 4 } else { 8 }) {
            0 => self.integer(depth).le(self.integer(below)),
            1 => self.integer(depth).gt(self.integer(below)),
            2 => self.integer(depth).differs(self.integer(below)),
            3 => !self.integer(depth).equals(self.integer(below)),
            4 | 5 => self.condition(below) | self.condition(below),
            6 => self.condition(below) & self.condition(below),
            _ => self.condition(below).implies(self.condition(below)),
        }
    }

    pub fn rate(&mut self, depth: usize) -> Expr {
        let below = depth.saturating_sub(1);
        match self.rng.usize(..if depth == 0 { 2 } else { 8 }) {
            0 => (0.25 + self.rng.f64()).into(),
            1 => self.var() + self.rng.i64(0..2),
            2 | 3 => self.rate(below) + self.rate(below),
            4 => self.rate(below) * self.rate(below),
            5 => self.rate(below) / (1 + self.rate(below)),
            6 => self.condition(below).ite(self.rate(below), 0),
            _ => self.integer(1).max(0).pow(0.5),
        }
    }

    /// A command that updates some of these variables, and is now and then faulty.
    fn command(&mut self, targets: &[Var]) -> Command {
        let rate =
            if self.rng.usize(..40) == 0 { self.integer(1) / self.var() } else { self.rate(2) };
        let mut command = Command::new(rate).when(self.condition(1));
        for _ in 0..self.rng.usize(1..3) {
            let var = targets[self.rng.usize(..targets.len())];
            command = match self.rng.usize(..30) {
                0 => command.set(var, self.integer(1)),
                1..10 => command.set(var, self.integer(1) % (TOP + 1)),
                10..14 => command
                    .when(var.le(self.var()) & var.le(self.var()))
                    .set(var, (var + 1).min(TOP)),
                14..22 => command.when(var.lt(TOP)).set(var, var + 1),
                _ => command.when(var.gt(0)).set(var, var - 1),
            };
        }
        command
    }

    /// A transition that moves tokens between places, so that the net is bounded.
    fn transition(&mut self, rate: Expr, arcs: usize) -> Command {
        let mut command = Command::new(rate);
        for _ in 0..arcs {
            let count = 1 + i64::from(self.rng.usize(..5) == 0);
            let from = self.var();
            command = command
                .take(from, count)
                .when(from.ge(2 * count * (arcs as i64 - 1)))
                .put(self.var(), count);
        }
        if self.rng.usize(..3) == 0 { command.when(self.var().lt(2)) } else { command }
    }
}

pub fn modules(seed: u64) -> (Network, Dice) {
    let mut network = Network::new("modules");
    let mut dice = Dice::new(seed, &mut network, |variable| variable.range(0, TOP));
    let vars = dice.vars.clone();
    for index in 0..5 {
        let owners = vars.chunks(if index < 3 { vars.len() } else { 2 });
        let parts =
            owners.map(|own| (0..dice.rng.usize(1..3)).map(|_| dice.command(own)).collect());
        network.add_event(Event::synchronized(format!("a{}", index % 4), parts.collect()));
    }
    (network, dice)
}

pub fn net(seed: u64) -> (Network, Dice) {
    let mut network = Network::new("net");
    let mut dice = Dice::new(seed, &mut network, |variable| variable);
    for index in 0..7 {
        let rate = dice.rate(1);
        network.add_timed(format!("t{index}"), dice.transition(rate, 1 + index / 5));
    }
    for index in 0..dice.rng.usize(..4) {
        let (weight, priority) = (dice.rate(0), dice.rng.u32(1..3));
        network.add_event(Event::immediate(
            format!("i{index}"),
            priority,
            dice.transition(weight, 1),
        ));
    }
    (network, dice)
}

/// A net whose places seem to have no bound, so that its immediate events are composed away.
fn loose_net(seed: u64) -> (Network, Dice) {
    let (mut network, dice) = net(seed);
    let never = Command::new(1).when(dice.vars[0].gt(1_000));
    network.add_timed("flood", dice.vars.iter().fold(never, |command, &var| command.put(var, 1)));
    (network, dice)
}

fn assert_measures_agree(model: &Compiled, chain: &Chain, dice: &mut Dice) {
    let (number, condition) = (dice.integer(3) * dice.rate(2) - dice.rate(2), dice.condition(2));
    let (function, set) = (model.function(&number).unwrap(), model.set(&condition).unwrap());
    for values in chain.flows.keys() {
        let state = model.locate(values).unwrap();
        let expected = number.evaluate(values);
        assert_relative_eq!(
            function.evaluate(&state),
            expected,
            max_relative = 1e-11,
            epsilon = 1e-11
        );
        assert_eq!(set.contains(&state), condition.evaluate(values) == 1.0);
    }
    assert!(set.difference(model.states()).is_empty());
}

fn assert_classes_agree(model: &Compiled, chain: &Chain) {
    let ahead = |start: &State| {
        let (mut seen, mut pending) = (BTreeSet::from([start.clone()]), vec![start]);
        while let Some(state) = pending.pop() {
            pending.extend(chain.flows[state].to.keys().filter(|&next| seen.insert(next.clone())));
        }
        seen
    };
    let futures: Vec<_> = chain.flows.keys().map(|state| (state, ahead(state))).collect();
    let is_closed =
        |set: &BTreeSet<State>| futures.iter().all(|f| !set.contains(f.0) || f.1 == *set);
    let expected: BTreeSet<_> = futures.iter().map(|f| f.1.clone()).filter(is_closed).collect();

    let found = model.generator().closed_classes(usize::MAX, &monitor()).unwrap();
    let deadlocks = found.deadlocks.iter().map(|state| BTreeSet::from([model.values(&state)]));
    let classes =
        found.classes.iter().map(|class| class.iter().map(|s| model.values(&s)).collect());
    assert_eq!(deadlocks.chain(classes).collect::<BTreeSet<_>>(), expected);
    let recurrent: usize = expected.iter().map(BTreeSet::len).sum();
    assert_eq!(found.transient.count(), (chain.flows.len() - recurrent).into());
}

fn check_models(
    generate: fn(u64) -> (Network, Dice),
    compile: fn(&Network) -> Result<Compiled, CompileError>,
    count: u64,
) {
    let count = std::env::var("TUCKOV_SEEDS").map_or(count, |seeds| seeds.parse().unwrap());
    let (mut sound, mut faulty) = (0, 0);
    for seed in 0..count {
        println!("seed {seed}");
        let (network, mut dice) = generate(seed);
        match (interpret(&network), compile(&network)) {
            (Ok(chain), Ok(model)) => {
                assert_agrees(&model, &chain);
                assert_measures_agree(&model, &chain, &mut dice);
                if chain.flows.len() <= 60 {
                    assert_classes_agree(&model, &chain);
                }
                sound += u64::from(chain.flows.len() > 4);
            }
            (Err(_), Err(_)) => faulty += 1,
            (Ok(_), Err(error)) => panic!("a sound model was refused: {error}"),
            (Err(_), Ok(_)) => panic!("a faulty model was accepted"),
        }
    }
    assert!(sound > count / 4 && faulty > 0, "{sound} sound and {faulty} faulty models");
}

#[test]
fn random_modules_agree_with_the_interpreter() {
    check_models(modules, try_compile, 120);
}

#[test]
fn random_nets_agree_with_the_interpreter() {
    check_models(net, try_compile, 120);
}

#[test]
fn random_nets_agree_when_their_immediate_events_are_composed() {
    check_models(loose_net, try_partitioned, 150);
    let immediates = |it: &Network| it.events().iter().filter(|e| e.priority.is_some()).count();
    let models = (0..150).filter_map(|seed| try_partitioned(&loose_net(seed).0).ok());
    let composed = models.filter(|it| immediates(it.network()) < immediates(it.source())).count();
    assert!(composed > 7, "only {composed} nets were composed");
}
