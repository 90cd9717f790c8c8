//! Asks Storm, where a Python with `stormpy` was found.

use std::path::PathBuf;
use std::process::Command;

/// For each model, the values of its PRISM properties, or of its own if that text is empty.
pub fn values(jobs: &[(PathBuf, String)]) -> Vec<Vec<f64>> {
    let mut python = Command::new(option_env!("TUCKOV_STORM_PYTHON").unwrap_or("python3"));
    python.args(["-c", include_str!("storm.py")]);
    jobs.iter().for_each(|(model, properties)| _ = python.arg(model).arg(properties));
    let output = python.output().unwrap();
    // Storm prints its warnings there too.
    let text = String::from_utf8_lossy(&output.stdout);
    let last = text.lines().last().unwrap_or_default();
    assert!(output.status.success(), "{last}\n{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_str(last).unwrap()
}

/// Storm's own tolerance is 1e-6, by a rule that does not bound the error.
#[track_caller]
pub fn assert_agrees(storm: &[f64], ours: &[f64], model: impl std::fmt::Display) {
    let agrees = |(storm, ours): (&f64, &f64)| (storm - ours).abs() <= 2e-5 * ours.abs() + 1e-6;
    let agree = storm.len() == ours.len() && storm.iter().zip(ours).all(agrees);
    assert!(agree, "Storm has {storm:?}, and we have {ours:?} for\n{model}");
}
