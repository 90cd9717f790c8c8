//! Reads a model from a file, and prints how often its last node is down in the long run.
//!
//! Run it in the root of the repository: `cargo run --example availability`.

use std::time::Duration;

use tuckov::{Error, Model};

fn main() -> Result<(), Error> {
    let model = Model::open("data/availability-8.apnn")?;
    let report = model
        .analyse()
        .measure("down", "cpu8=2 | bus8=1 | mem8=2")
        .time_limit(Duration::from_secs(60))
        .steady()?;

    // This fails unless the value meets its tolerance.
    let down = report.value("down")?;
    println!("node 8 is down with probability {:.8} +- {:.0e}", down.value, down.error);
    println!("that is {:.1} hours a year", down.value * 365.0 * 24.0);
    Ok(())
}
