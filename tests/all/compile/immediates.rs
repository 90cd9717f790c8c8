//! Immediate events that would join many components.

use approx::assert_relative_eq;
use tuckov::Model;
use tuckov::compile::Compiled;
use tuckov::network::{Command, Event, Expr, Network, Var, Variable};

use super::interpreter::{assert_agrees, interpret};
use super::{compiled, try_partitioned};

fn largest(model: &Compiled) -> usize {
    model.components().iter().map(|component| component.size()).max().unwrap()
}

/// A processor whose jobs choose a disk at once. The first disk has the weight `first`.
fn central_server(disks: usize, jobs: i64, first: f64) -> Network {
    let mut net = Network::new("central server");
    let first = net.add_parameter("first", first);
    let cpu = net.add_variable(Variable::place("cpu").init(jobs));
    let choice = net.add_variable(Variable::place("choice"));
    net.add_timed("compute", Command::new(3).take(cpu, 1).put(choice, 1));
    for index in 0..disks {
        let disk = net.add_variable(Variable::place(format!("disk{index}")));
        let weight = if index == 0 { first.clone() } else { (1 + index).into() };
        let choose = Command::new(weight).take(choice, 1).put(disk, 1);
        net.add_event(Event::immediate(format!("choose{index}"), 1, choose));
        net.add_timed("read", Command::new(1 + index % 2).take(disk, 1).put(cpu, 1));
    }
    net
}

#[test]
fn a_choice_among_queues_leaves_them_apart() {
    let mut net = central_server(8, 7, 0.5);
    let [cpu, last] = ["cpu", "disk7"].map(|name| net.find_variable(name).unwrap());
    net.add_event(Event::immediate("overflow", 2, Command::new(1).take(last, 5).put(cpu, 5)));
    let model = compiled(&net);
    assert_eq!(largest(&model), 8);
    assert_agrees(&model, &interpret(&net).ok().unwrap());
    let model = compiled(&central_server(12, 40, 0.5));
    assert_eq!((largest(&model), model.generator().events().len()), (41, 24));
}

#[test]
fn composed_throughputs_have_their_derivatives() {
    let model = |first| Model::from(central_server(8, 7, first));
    let flow = Expr::throughput("choose0");
    let mean = |first| {
        let report = model(first).analyse().measure_expr("flow", &flow).tol(1e-10).steady();
        report.unwrap().value("flow").unwrap().value
    };
    let at = model(0.5);
    assert!(compiled(at.network()).network().events().iter().all(|it| it.priority.is_none()));
    let report =
        at.analyse().measure_expr("flow", &flow).with_respect_to("first").sensitivity().unwrap();
    let slope = report.measures()[0].derivatives[0].values[0].value;
    assert_relative_eq!(slope, (mean(0.501) - mean(0.499)) / 0.002, max_relative = 1e-5);
}

/// Adds a tree of gates with three inputs over repairable units, and returns its places for
/// "working" and "failed". Gates that need one input and two take turns.
fn gate(net: &mut Network, depth: usize) -> [Var; 2] {
    let number = net.variables().len();
    let [up, down] = [("up", 1), ("down", 0)]
        .map(|(name, tokens)| Variable::place(format!("{name}{number}")).init(tokens))
        .map(|place| net.add_variable(place));
    let flip = |rate: f64, from, to| Command::new(rate).take(from, 1).put(to, 1);
    if depth == 0 {
        net.add_timed("fail", flip(0.01 * number as f64, up, down));
        net.add_timed("repair", flip(1.0, down, up));
        return [up, down];
    }
    let inputs = [(); 3].map(|()| gate(net, depth - 1));
    for set in 1..8u32 {
        let members = |side: usize| {
            Expr::all((0..3).filter(|it| set >> it & 1 == 1).map(|it| inputs[it][side].ge(1)))
        };
        let needed = 1 + depth as u32 % 2;
        if set.count_ones() == needed {
            net.add_event(Event::immediate("trip", 1, flip(1.0, up, down).when(members(1))));
        }
        if set.count_ones() == 4 - needed {
            net.add_event(Event::immediate("reset", 1, flip(1.0, down, up).when(members(0))));
        }
    }
    [up, down]
}

#[test]
fn the_gates_of_a_fault_tree_leave_its_units_apart() {
    let (mut small, mut large) = (Network::new("small"), Network::new("large"));
    gate(&mut small, 2);
    let model = try_partitioned(&small).unwrap();
    assert!(largest(&model) <= 32);
    assert_agrees(&model, &interpret(&small).ok().unwrap());
    gate(&mut large, 3);
    let model = compiled(&large);
    assert_eq!(model.states().count(), (1u32 << 27).into());
    assert!(largest(&model) <= 32 && model.generator().events().len() < 1_000);
}
