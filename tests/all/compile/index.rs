//! Many commands or operands in one component are looked up, and none of them is missed.

use approx::assert_relative_eq;
use fastrand::Rng;
use tuckov::network::{Command, Event, Expr, Network, Var, Variable};

use super::compiled;
use super::interpreter::{assert_agrees, interpret};

/// A condition of each form that the index knows, and of some that it does not.
fn condition(rng: &mut Rng, [x, y, on]: [Var; 3], depth: usize) -> Expr {
    let (var, bound) = if rng.bool() { (x, rng.i64(-3..=20)) } else { (y, rng.i64(0..=3)) };
    let half = Expr::from(bound as f64 + 0.5);
    match rng.usize(..if depth == 0 { 11 } else { 16 }) {
        0 | 1 => var.equals(bound),
        2 => Expr::from(bound).equals(var),
        3 => var.differs(bound),
        4 => var.ge(bound) & var.lt(bound + 3),
        5 => half.lt(var),
        6 => half.ge(var),
        7 => (var + 1).gt(bound),
        8 => on.into(),
        9 => !on,
        10 => (x + y).equals(bound),
        kind => {
            let [a, b] = [(); 2].map(|()| condition(rng, [x, y, on], depth - 1));
            match kind {
                11 => a | b,
                12 => !a & b,
                _ => a & b,
            }
        }
    }
}

fn model(rng: &mut Rng) -> (Network, [Var; 3]) {
    let mut network = Network::new("listed");
    let x = Variable::int("x").range(-3, 20).init(rng.i64(-3..=20));
    let y = Variable::int("y").range(0, 3).init(rng.i64(0..=3));
    let on = Variable::bool("on").init(rng.bool());
    let vars @ [x, y, on] = [x, y, on].map(|it| network.add_variable(it.component("all")));
    let other = network.add_variable(Variable::bool("other").component("other"));
    let command = |rng: &mut Rng| {
        let command = Command::new(1.0 + rng.f64()).when(condition(rng, vars, 2));
        command.set(x, rng.i64(-3..=20)).set(y, rng.i64(0..=3)).set(on, rng.bool())
    };
    (0..100).for_each(|_| network.add_timed("own", command(rng)));
    (0..70).for_each(|_| network.add_timed("read", command(rng).when(other)));
    let part = (0..100).map(|_| command(rng)).collect();
    let flip = vec![Command::new(1).set(other, !other)];
    network.add_event(Event::synchronized("joint", vec![part, flip]));
    for value in [1, 5, 9] {
        let up = Command::new(1).when(x.equals(value) & condition(rng, vars, 1)).put(x, 1);
        network.add_event(Event::immediate("skip", rng.u32(1..3), up));
    }
    (network, vars)
}

#[test]
fn indexed_commands_give_the_chain_of_the_interpreter() {
    for seed in 0..8 {
        let (network, _) = model(&mut Rng::with_seed(seed));
        assert_agrees(&compiled(&network), &interpret(&network).ok().unwrap());
    }
}

#[test]
fn long_sums_disjunctions_and_cases_keep_their_values() {
    for seed in 0..3 {
        let rng = &mut Rng::with_seed(seed);
        let (network, vars @ [x, ..]) = model(rng);
        let rare = |rng: &mut Rng| x.equals(rng.i64(-3..=200)) & condition(rng, vars, 2);
        let sum = Expr::sum((0..300).map(|i| condition(rng, vars, 2).ite(i, 0) * vars[i % 3] / 2));
        let any = Expr::any((0..300).map(|_| rare(rng)));
        let cases = (0..300).fold(Expr::from(-1), |rest, i| rare(rng).ite(i, rest));
        let model = compiled(&network);
        for expr in [sum, any, cases] {
            let function = model.function(&expr).unwrap();
            for state in model.states().iter() {
                let value = expr.evaluate(&model.values(&state));
                assert_relative_eq!(function.evaluate(&state), value, max_relative = 1e-12);
            }
        }
    }
}
