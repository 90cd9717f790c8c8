//! Builds a model in code: three pumps, of which two must work, and one mechanic.
//!
//! Run it with `cargo run --example two_of_three`.

use tuckov::network::{Command, Network, Variable};
use tuckov::{Error, Model};

/// Failures of one pump, and repairs, per hour.
const FAILURE: f64 = 0.001;
const REPAIR: f64 = 0.1;

fn main() -> Result<(), Error> {
    let mut network = Network::new("pumps");
    let working = network.add_variable(Variable::int("working").range(0, 3).init(3));
    network.add_timed("fail", Command::new(FAILURE * working).take(working, 1));
    network.add_timed("repair", Command::new(REPAIR).when(working.lt(3)).put(working, 1));
    let model = Model::from(network);

    let mttf = model.analyse().mttf("working < 2")?.value("mttf")?;
    let by_hand = (5.0 * FAILURE + REPAIR) / (6.0 * FAILURE * FAILURE);
    println!("mean time to failure: {:.1} hours, and {by_hand:.1} by the formula\n", mttf.value);

    // A report prints as the table that the command shows.
    let report = model.analyse().measure("down", "working < 2").transient([10.0, 100.0])?;
    println!("{report}");
    Ok(())
}
