//! Asks Storm, where a Python with `stormpy` was found.

use std::path::Path;
use std::process::Command;

/// For each model, the values of these PRISM properties, or else of its own.
pub fn values(properties: &str, models: &[impl AsRef<Path>]) -> Vec<Vec<f64>> {
    let mut python = Command::new(option_env!("TUCKOV_STORM_PYTHON").unwrap_or("python3"));
    python
        .args(["-c", include_str!("storm.py"), properties])
        .args(models.iter().map(AsRef::as_ref));
    let output = python.output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{text}{}", String::from_utf8_lossy(&output.stderr));
    // Storm prints its warnings there too.
    serde_json::from_str(text.lines().last().unwrap()).unwrap()
}

/// Storm's own tolerance is 1e-6, by a rule that does not bound the error.
#[track_caller]
pub fn assert_agrees(storm: f64, ours: f64, what: impl std::fmt::Debug) {
    assert!(
        (storm - ours).abs() <= 2e-5 * ours.abs() + 1e-6,
        "{what:?}: {storm}, but ours is {ours}"
    );
}
