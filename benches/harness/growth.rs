//! How the time to read and compile a model grows with its size.

use std::fs;
use std::process::Command;
use std::time::Instant;

use serde_json::json;

use crate::shapes::{SHAPES, Shape};
use crate::{Harness, Outcome, table};

const COLUMNS: [&str; 5] = ["shape", "size", "its_ms", "tenfold_ms", "ratio"];

/// Each time is the least of so many, since other work on the machine only adds to it.
const REPEATS: usize = 3;

pub fn run(harness: &Harness) -> Outcome<String> {
    let (size, mut rows) = (harness.pick(1_000, 3_000), Vec::new());
    for shape in SHAPES.iter().filter(|shape| harness.wants("growth", shape.name)) {
        let (small, large) = (seconds(harness, shape, size)?, seconds(harness, shape, 10 * size)?);
        rows.push(json!({
            "shape": shape.name,
            "size": size,
            "its_ms": 1e3 * small,
            "tenfold_ms": 1e3 * large,
            "ratio": large / small,
        }));
    }
    Ok(table("Reading and compiling, at a size and at ten times that size", &COLUMNS, &rows))
}

/// The time of `tuckov info`, which reads, compiles and lumps a model with its measures.
fn seconds(harness: &Harness, shape: &Shape, size: usize) -> Outcome<f64> {
    let model = harness.out.join(format!("{}-{size}", shape.name.replace(' ', "-")));
    fs::write(&model, (shape.text)(size))?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_tuckov"));
    command.arg("info").arg(&model).arg("--json");
    for measure in (shape.measures)(size) {
        command.args(["-m", &measure]);
    }
    let mut least = f64::INFINITY;
    for _ in 0..REPEATS {
        let (started, output) = (Instant::now(), command.output()?);
        least = least.min(started.elapsed().as_secs_f64());
        if !output.status.success() {
            return Err(String::from_utf8_lossy(&output.stderr).into_owned().into());
        }
    }
    Ok(least)
}
