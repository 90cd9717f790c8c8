//! Models and expressions whose naive treatment would explode.

use approx::assert_relative_eq;
use num_bigint::BigUint;
use tuckov::network::{Command, Event, Expr, Network, Var, Variable};
use tuckov_htd::Sparse;
use tuckov_solvers::StateFunction;

use super::interpreter::{assert_agrees, interpret, row};
use super::{compiled, counters, monitor};

/// Units that fail where a condition holds, and are repaired at some rate.
fn units(count: usize, rules: impl Fn(&[Var], usize) -> (Expr, Expr)) -> (Network, Vec<Var>) {
    let mut network = Network::new("units");
    let down = counters(&mut network, count, 1);
    for (index, &unit) in down.iter().enumerate() {
        let (may_fail, repair) = rules(&down, index);
        network.add_timed("fail", Command::new(0.5).when(unit.equals(0) & may_fail).set(unit, 1));
        network.add_timed("repair", Command::new(repair).take(unit, 1));
    }
    (network, down)
}

fn independent(count: usize) -> (Network, Vec<Var>) {
    units(count, |_, _| (true.into(), 2.into()))
}

fn width(function: &StateFunction) -> usize {
    function.span().map(|component| function.width(component)).max().unwrap()
}

#[test]
fn thousands_of_components_have_one_term_each() {
    let (network, down) = independent(2_200);
    let model = compiled(&network);
    assert_eq!(model.states().count(), BigUint::from(1u32) << 2_200);
    assert_eq!(model.generator().events().len(), 2_200);
    assert!(model.generator().is_irreducible(&monitor()).unwrap());
    let weighted = Expr::sum(down.iter().zip(1..).map(|(&x, i)| f64::from(i).sqrt() * x));
    let guarded = model.function(&down[7].equals(1).ite(&weighted / 3, 0)).unwrap();
    assert!(width(&guarded) <= 2);
    let all_down = vec![1; 2_200];
    assert_relative_eq!(
        guarded.evaluate(&all_down),
        weighted.evaluate(&[1; 2_200]) / 3.0,
        max_relative = 1e-12
    );
    assert_eq!(model.set(&Expr::sum(&down).le(1)).unwrap().count(), 2_201u32.into());
}

#[test]
fn a_line_that_fills_from_its_first_queue_is_explored_in_little_memory() {
    let mut network = Network::new("line");
    let queues = counters(&mut network, 1_000, 3);
    network.add_timed("arrive", Command::new(1).when(queues[0].lt(3)).put(queues[0], 1));
    for (position, pair) in queues.windows(2).enumerate() {
        // Jobs reach queue 881 only in pairs, and none gets past queue 900.
        let (count, open) = (if position == 880 { 2 } else { 1 }, position != 900);
        let pass = Command::new(1).take(pair[0], count).when(pair[1].le(3 - count)).when(open);
        network.add_timed("pass", pass.put(pair[1], count));
    }
    let mut limits = tuckov_solvers::Limits::default();
    limits.memory = Some(40 << 20);
    let monitor = tuckov_solvers::Monitor::new(limits);
    let model = tuckov::compile::compile(&network, &Default::default(), &monitor).unwrap();
    assert_eq!(model.states().count(), BigUint::from(4u32).pow(901) / 2u32);
}

#[test]
fn k_of_n_is_polynomial() {
    let (network, down) = independent(301);
    let (model, majority) = (compiled(&network), Expr::sum(&down).gt(150));
    assert_eq!(model.set(&majority).unwrap().count(), BigUint::from(1u32) << 300);
    let function = model.function(&majority).unwrap();
    assert!(width(&function) <= 152);
    assert_relative_eq!(function.sum_over(model.states()), 2f64.powi(300), max_relative = 1e-12);
}

#[test]
fn a_shared_crew_needs_few_terms() {
    let (network, _) = units(100, |down, _| (true.into(), 1 / Expr::sum(down)));
    let model = compiled(&network);
    assert_eq!(model.states().count(), BigUint::from(1u32) << 100);
    assert_eq!(model.generator().events().len(), 200);
    let values: Vec<i64> = (0..100).map(|unit| i64::from(unit % 4 == 0)).collect();
    let rates = row(&model, model.generator().events(), &model.locate(&values).unwrap());
    assert_relative_eq!(rates.values().sum::<f64>(), 75.0 * 0.5 + 1.0, max_relative = 1e-12);
}

#[test]
fn counters_of_long_sums_leave_the_chain_as_it_is() {
    let (mut network, down) = units(22, |down, index| {
        let others = down.iter().filter(|&&unit| unit != down[index]);
        let working = down.iter().fold(Expr::from(22), |rest, unit| rest - unit);
        (Expr::sum(others).lt(2), (0.1 * working).min(2.05))
    });
    let hand_over =
        [Command::new(2).take(down[0], 1), Command::new(3).when(down[5].equals(0)).set(down[5], 1)];
    network.add_event(Event::synchronized("hand over", hand_over.map(|c| vec![c]).into()));
    let model = compiled(&network);
    assert_eq!(model.network().variables().len(), 23);
    assert_agrees(&model, &interpret(&network).ok().unwrap());
}

#[test]
fn a_short_sum_gets_a_counter_after_its_last_summand() {
    let mut network = Network::new("loss");
    let calls = counters(&mut network, 6, 6);
    let used = Expr::sum(calls[..4].iter().zip(1i64..).map(|(&count, width)| width * count));
    for (&count, width) in calls.iter().zip([1, 2, 3, 4, 0, 0]) {
        let fits = if width > 0 { used.le(9 - width) & count.lt(6) } else { count.lt(1) };
        network.add_timed("call", Command::new(2).when(fits).put(count, 1));
        network.add_timed("end", Command::new(count).take(count, 1));
    }
    let model = compiled(&network);
    let names: Vec<_> = model.components().iter().map(|it| it.name()).collect();
    let position = |name| names.iter().position(|&it| it == name).unwrap();
    let last = ["c0", "c1", "c2", "c3"].map(position).into_iter().max().unwrap();
    assert_eq!((position("count1"), model.generator().events().len()), (last + 1, 10));
    assert_agrees(&model, &interpret(&network).ok().unwrap());
    let is_full = model.function(&used.gt(5)).unwrap();
    assert_eq!(is_full.span().len(), 1);
    for state in model.states().iter() {
        assert_eq!(is_full.evaluate(&state), used.gt(5).evaluate(&model.values(&state)));
    }
}

#[test]
fn a_long_queue_behind_another_is_explored_in_little_memory() {
    let mut network = Network::new("tandem");
    let x = counters(&mut network, 2, 20_000);
    network.add_timed("arrive", Command::new(1).when(x[0].lt(20_000)).put(x[0], 1));
    network.add_timed("pass", Command::new(1).take(x[0], 1).when(x[1].lt(20_000)).put(x[1], 1));
    let mut limits = tuckov_solvers::Limits::default();
    limits.memory = Some(40 << 20);
    let monitor = tuckov_solvers::Monitor::new(limits);
    let model = tuckov::compile::compile(&network, &Default::default(), &monitor).unwrap();
    assert_eq!(model.states().count(), BigUint::from(20_001u32).pow(2));
}

#[test]
fn tightly_coupled_components_are_joined() {
    let load =
        |down: &[Var]| Expr::sum(down.iter().zip(2..).map(|(&x, i)| f64::from(i).sqrt() * x));
    let (network, _) = units(10, |down, _| (true.into(), 1 / load(down)));
    let model = compiled(&network);
    assert!(model.components().len() < 10 && model.generator().events().len() < 1_000);
    assert_agrees(&model, &interpret(&network).ok().unwrap());
}

#[test]
fn the_shortest_queue_is_split_on_its_own_length() {
    let mut network = Network::new("shortest queue");
    let queues = counters(&mut network, 12, 15);
    for &queue in &queues {
        let shortest = Expr::all(queues.iter().map(|other| queue.le(other)));
        network.add_timed("join", Command::new(1).when(queue.lt(15) & shortest).put(queue, 1));
        network.add_timed("serve", Command::new(1).take(queue, 1));
    }
    let model = compiled(&network);
    assert_eq!(model.components().len(), 12);
    assert!(model.states().is_product() && model.generator().events().len() <= 12 * 16);
}

#[test]
fn synchronized_choices_do_not_multiply() {
    let mut network = Network::new("broadcast");
    let x = counters(&mut network, 60, 2);
    let part = |&x: &Var| (0..3).map(|value| Command::new(1.0 / 3.0).set(x, value)).collect();
    network.add_event(Event::synchronized("shuffle", x.iter().map(part).collect()));
    let model = compiled(&network);
    assert_eq!(model.states().count(), BigUint::from(3u32).pow(60));
    assert_eq!(model.generator().events().len(), 1);
}

#[test]
fn shared_and_deep_expressions_are_evaluated_once() {
    let (network, x) = independent(3);
    let model = compiled(&network);
    let (mut a, mut b) = (x[0].min(x[2]), x[1] * x[2]);
    for _ in 0..70 {
        (a, b) = (&a + &b, a);
    }
    let deep = (0..20_000).fold(Expr::from(x[0]), |inner, _| x[2] - inner);
    for expr in [a, deep] {
        let function = model.function(&expr).unwrap();
        for state in model.states().iter() {
            assert_eq!(function.evaluate(&state), expr.evaluate(&model.values(&state)));
        }
    }
}

#[test]
fn a_large_matrix_is_one_factor() {
    let size = 100_000;
    let mut network = Network::new("flat");
    let x = network.add_variable(Variable::int("x").range(0, size as i64 - 1));
    let entries =
        (0..size).flat_map(|i| [(i, (i + 1) % size, 1.0 + i as f64), (i, (7 * i + 3) % size, 2.0)]);
    let matrix = Sparse::from_entries(size, size, entries);
    network.add_timed("move", Command::new(1).matrix(x, matrix.clone()));
    assert!(**compiled(&network).generator().events()[0].factor(0).unwrap() == matrix);
}

#[test]
fn an_initial_condition_gives_equal_probabilities() {
    let mut network = Network::new("init");
    let x = counters(&mut network, 40, 1_000);
    network.set_initial_condition(Expr::sum(&x).equals(2));
    let model = compiled(&network);
    assert_eq!(model.initial_states().count(), 820u32.into());
    for state in model.states().iter().step_by(97) {
        assert_relative_eq!(model.initial().evaluate(&state), 1.0 / 820.0, max_relative = 1e-12);
    }
}
