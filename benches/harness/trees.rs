//! The tree that Tuckov chooses against chains, on queues that merge two by two.

use std::fs;

use crate::{Harness, Outcome, table};

const COLUMNS: [&str; 6] = ["queues", "tree", "status", "max_rank", "seconds", "peak_bytes"];
/// These runs get this many times the limit.
const PATIENCE: f64 = 4.0;

/// Queue `k` takes the jobs of `2k` and `2k + 1`, and blocks them while it is full.
fn model(depth: u32) -> String {
    let queue = |k: u32| {
        let takes = |action: String, rate| format!("[{action}] q{k}<4 -> {rate} : (q{k}'=q{k}+1);");
        let below = depth - 1 - k.ilog2();
        let sources = match below {
            0 => takes(String::new(), 0.55),
            _ => [2 * k, 2 * k + 1].map(|child| takes(format!("a{child}"), 1.0)).concat(),
        };
        let speed = f64::from(1 << below) * (0.9 + 0.001 * f64::from(k));
        let serves = format!("[a{k}] q{k}>0 -> {speed} : (q{k}'=q{k}-1);");
        format!("module m{k} q{k} : [0..4]; {sources} {serves} endmodule\n")
    };
    format!("ctmc\n{}", (1..1 << depth).map(queue).collect::<String>())
}

/// The queues from `k` down, with each after this many of its two subtrees.
fn traversal(k: u32, depth: u32, after: usize) -> Vec<String> {
    if k >> depth > 0 {
        return Vec::new();
    }
    let mut parts = Vec::from([2 * k, 2 * k + 1].map(|child| traversal(child, depth, after)));
    parts.insert(after, vec![format!("m{k}")]);
    parts.concat()
}

pub fn run(harness: &Harness) -> Outcome<String> {
    let mut rows = Vec::new();
    for depth in (4..=harness.pick(4, 6)).filter(|it| harness.wants("trees", &it.to_string())) {
        let path = harness.out.join(format!("merging-{depth}.prism"));
        fs::write(&path, model(depth))?;
        let chain = |after| {
            let names = traversal(1, depth, after).into_iter();
            format!("--tree {}", names.reduce(|a, b| format!("({a},{b})")).unwrap_or_default())
        };
        let trees = [("chosen", String::new()), ("preorder", chain(0)), ("inorder", chain(1))];
        for (name, tree) in trees {
            let (seconds, options) =
                (PATIENCE * harness.seconds(), format!("--method sweep {tree}"));
            let mut row = harness.within(seconds, "steady", &path, "m=q1", options.trim())?;
            (row["queues"], row["tree"]) = (((1 << depth) - 1).into(), name.into());
            rows.push(row);
        }
    }
    Ok(table("Trees and chains", &COLUMNS, &rows))
}
