//! Ever longer counters: three queues in a line, each of which is nearly as often full as empty.

use std::fs;

use crate::{Harness, Outcome, table};

const COLUMNS: [&str; 6] = ["range", "states", "status", "dimensions", "least_ms", "ratio"];

/// A job that finds a queue full skips it.
fn model(range: u32) -> String {
    let mut text = format!("ctmc\nconst int N = {range};\nmodule line\n");
    text += "a : [0..N]; b : [0..N]; c : [0..N];\n";
    let (names, speeds) = (["a", "b", "c"], ["1", "1+2/N", "1+3/N", "1+4/N"]);
    for (from, speed) in speeds.iter().enumerate() {
        let own = from.checked_sub(1).map(|it| names[it]);
        let mut guard = own.map_or("true".into(), |own| format!("{own}>0"));
        let leaves = own.map(|own| format!("({own}'={own}-1)"));
        for to in &names[from..] {
            let updates = Vec::from_iter(leaves.iter().cloned().chain([format!("({to}'={to}+1)")]));
            text += &format!("[] {guard} & {to}<N -> {speed} : {};\n", updates.join(" & "));
            guard += &format!(" & {to}=N");
        }
        text.extend(leaves.map(|leaves| format!("[] {guard} -> {speed} : {leaves};\n")));
    }
    text + "endmodule\n"
}

pub fn run(harness: &Harness) -> Outcome<String> {
    let (mut rows, mut first) = (Vec::new(), None);
    for bits in [10, 15, 20].into_iter().filter(|it| harness.wants("counters", &it.to_string())) {
        let path = harness.out.join(format!("counters-{bits}.prism"));
        fs::write(&path, model(1 << bits))?;
        let runs = (0..3).map(|_| harness.tuckov("steady", &path, "m=a+b+c", ""));
        let mut runs = runs.collect::<Outcome<Vec<_>>>()?;
        let seconds = runs.iter().filter_map(|it| it["seconds"].as_f64()).fold(f64::MAX, f64::min);
        let mut row = runs.swap_remove(0);
        (row["range"], row["least_ms"]) = (format!("2^{bits}").into(), (1e3 * seconds).into());
        row["ratio"] = (seconds / *first.get_or_insert(seconds)).into();
        rows.push(row);
    }
    Ok(table("Long counters", &COLUMNS, &rows))
}
