//! The commands `transient`, `mttf`, `sensitivity` and `check`, and parameter studies.

mod check;
mod commands;
mod distributions;
mod parts;
mod references;
mod studies;

use serde_json::Value;

/// A unit that fails at the rate `fail` and is repaired at the rate `mend`.
const UNIT: &str = r#"ctmc
const double fail = 0.5; const double mend = 2; const int N = 1; const double price = 7;
module unit
  x : [0..N];
  [break] x<N -> fail : (x'=x+1);
  [fix] x>0 -> mend : (x'=x-1);
endmodule
label "down" = x=N;
rewards "cost" x>0 : 1; [fix] true : price; endrewards
"#;

/// The probability that the unit is down at a time, and its integral.
fn down_at(time: f64) -> (f64, f64) {
    let risen = -(-2.5 * time).exp_m1();
    (0.2 * risen, 0.2 * (time - risen / 2.5))
}

#[track_caller]
fn assert_close(found: &Value, expected: f64) {
    let value = found.as_f64().unwrap_or(f64::NAN);
    assert!((value - expected).abs() <= 1e-6 * expected.abs() + 1e-12, "{found} is not {expected}");
}
