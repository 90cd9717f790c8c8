//! Repeats one question for several values of a constant: how does the mean time to failure of a
//! database grow with the share `C` of controller failures that do no harm to its disks?
//!
//! Run it in the root of the repository: `cargo run --example coverage_study`.

use std::ops::ControlFlow;

use tuckov::{Model, Study};

fn main() {
    Study::new().vary("C", [0.9, 0.99, 0.999]).run(
        // This asks the question at one point. Several points may run at the same time.
        |point| {
            let model = Model::open_with("data/database-3.prism", point.options())?;
            point.prepare(model.analyse()).mttf("down")
        },
        // This gets the answers, in order.
        |point, report| {
            let (name, value) = &point.constants()[0];
            match report.and_then(|report| report.value("mttf")) {
                Ok(mttf) => println!("{name} = {value}: {:.0} hours", mttf.value),
                Err(error) => println!("{name} = {value}: {error}"),
            }
            ControlFlow::Continue(())
        },
    );
}
