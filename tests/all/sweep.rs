//! The sweep's short cuts on large models: product forms, corrected values and real trees.

use serde_json::Value;

use crate::command::Folder;

fn swept(modules: impl Iterator<Item = String>, options: &str) -> Value {
    let folder = Folder::with_model(&format!("ctmc\n{}", modules.collect::<String>()));
    folder.run(&format!("steady model --method sweep --lump off --json {options}")).json(0)
}

#[track_caller]
fn assert_holds(answer: &Value, exact: f64, tol: f64) {
    let [value, error] = ["value", "error"].map(|it| answer["measures"]["a"][it].as_f64().unwrap());
    assert!((value - exact).abs() <= error + 1e-14 && error <= tol * exact, "{exact}: {answer}");
}

fn spin(k: usize, up: &str, down: &str) -> String {
    let moves = format!("[] x{k}=0 -> {up} : (x{k}'=1); [] x{k}=1 -> {down} : (x{k}'=0);");
    format!("module m{k} x{k} : [0..1]; {moves} endmodule\n")
}

/// Without acceleration, the mean field of this ring swings for ever.
#[test]
fn a_ring_of_first_order_reactions_needs_no_pass() {
    let (forms, molecules) = (16, 12);
    let rate = |k: usize| 1.0 + 0.1 * (k * k % 7) as f64;
    let form = |k: usize| {
        let (before, start) = ((k + forms - 1) % forms, if k == 0 { molecules } else { 0 });
        format!(
            "module m{k} x{k} : [0..{molecules}] init {start};
            [on{k}] x{k}>0 -> {}*x{k} : (x{k}'=x{k}-1);
            [on{before}] x{k}<{molecules} -> (x{k}'=x{k}+1); endmodule\n",
            rate(k)
        )
    };
    let answer = swept((0..forms).map(form), "-m a=x5 --tol 1e-8");
    let share = 1.0 / rate(5) / (0..forms).map(|k| 1.0 / rate(k)).sum::<f64>();
    assert_holds(&answer, molecules as f64 * share, 1e-8);
    assert_eq!(answer["iterations"], 1);
}

/// Neighbours on this line differ with the odds 1 : 5, each pair independently of the others.
#[test]
fn a_markov_random_field_needs_no_pass() {
    let count = 200;
    let unit = |k: usize| {
        let beside = (0..count).filter(|other: &usize| other.abs_diff(k) == 1);
        let ones = Vec::from_iter(beside.map(|other| format!("x{other}")));
        let (sum, all) = (ones.join("+"), ones.len());
        spin(k, &format!("pow(5,{sum})"), &format!("pow(5,{all}-({sum}))"))
    };
    let answer = swept((0..count).map(unit), "-m a=x100=x103 --tol 1e-9");
    assert_holds(&answer, 0.5 + 0.5 * (2.0_f64 / 3.0).powi(3), 1e-9);
    assert_eq!(answer["iterations"], 1);
}

/// Each voter copies the one before, or changes by itself. The means obey closed equations, so the
/// adjoint has rank 2 while the distribution has no small rank.
#[test]
fn an_exact_adjoint_corrects_a_rough_distribution() {
    let count = 40;
    let voter = |k: usize| {
        let before = (k + count - 1) % count;
        spin(k, &format!("0.1+x{before}"), &format!("1.3-x{before}"))
    };
    let answer = swept((0..count).map(voter), "-m a=x7 --tol 1e-9");
    assert_holds(&answer, 0.25, 1e-9);
    assert!(answer["residual_1"].as_f64().unwrap() > 1e-6, "{answer}");
}

#[test]
fn lines_that_meet_get_a_subtree_each_and_a_lower_rank() {
    // Queue 0 takes the jobs of three lines of four queues.
    let queue = |k: usize| {
        let takes = |action: String| format!("[{action}] q{k}<5 -> 0.9 : (q{k}'=q{k}+1);");
        let sources = match k {
            0 => [1, 5, 9].map(|line| takes(format!("from{line}"))).concat(),
            4 | 8 | 12 => takes(String::new()),
            _ => takes(format!("from{}", k + 1)),
        };
        let speed = if k == 0 { 4.0 } else { 1.4 + 0.01 * k as f64 };
        format!(
            "module m{k} q{k} : [0..5]; {sources} [from{k}] q{k}>0 -> {speed} : (q{k}'=q{k}-1); endmodule\n"
        )
    };
    let chain = [4, 3, 2, 1, 0, 5, 9, 6, 10, 7, 11, 8, 12].map(|k| format!("m{k}"));
    let chain = chain.into_iter().reduce(|all, next| format!("({all},{next})")).unwrap();
    let [tree, chain] = ["".into(), format!("--tree {chain}")]
        .map(|option: String| swept((0..13).map(queue), &format!("-m a=q0 --tol 1e-4 {option}")));
    let value = |answer: &Value| answer["measures"]["a"]["value"].as_f64().unwrap();
    assert!((value(&tree) - value(&chain)).abs() <= 2e-4 * value(&tree));
    assert!(tree["max_rank"].as_u64() < chain["max_rank"].as_u64(), "{tree}\n{chain}");
}
