//! One entry of a report, and how it is written for people and for programs.

use std::fmt;

use serde_json::Value;
use tuckov_solvers::Estimate;

/// An entry. `Display` rounds it for people; JSON and CSV keep every digit.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Cell {
    Empty,
    Text(String),
    Truth(bool),
    Count(usize),
    /// The decimal digits of a count of any size: a string in JSON.
    Big(String),
    /// A count of any size that is a number in JSON.
    BigNumber(String),
    Number(f64),
    /// A number shown with as many digits as its error leaves meaningful.
    Value(Estimate),
    /// A bound on an estimate, which is rounded to its side: -1 for below, and 1 for above.
    Bound {
        bound: f64,
        side: f64,
        estimate: Estimate,
    },
    /// An error or residual, of which two digits are enough.
    Rough(f64),
    Seconds(f64),
    Bytes(usize),
    Names(Vec<String>),
    /// A whole number for each of some names: an object in JSON.
    ByName(Vec<(String, i64)>),
}

impl Cell {
    /// The cells of a value and of its error.
    pub fn pair(estimate: Estimate) -> [Self; 2] {
        [Self::Value(estimate), Self::Rough(estimate.error)]
    }

    /// As [`pair`](Self::pair), for a truth value, which is exact or else unknown.
    pub fn truth(estimate: Estimate) -> [Self; 2] {
        let holds = (estimate.error == 0.0).then_some(Self::Truth(estimate.value != 0.0));
        [holds.into(), Self::Rough(estimate.error)]
    }

    /// Whether it is aligned to the right, like a number.
    pub fn is_numeric(&self) -> bool {
        !matches!(self, Self::Text(_) | Self::Names(_) | Self::ByName(_) | Self::Empty)
    }

    /// Its JSON form, in which a number that is not finite is `null`.
    pub fn to_json(&self) -> Value {
        match self {
            Self::Empty => Value::Null,
            Self::Text(text) | Self::Big(text) => text.as_str().into(),
            Self::Truth(holds) => (*holds).into(),
            Self::Count(count) | Self::Bytes(count) => (*count).into(),
            Self::BigNumber(digits) => match digits.parse::<u64>() {
                Ok(count) => count.into(),
                Err(_) => digits.parse().unwrap_or(f64::MAX).min(f64::MAX).into(),
            },
            Self::Number(number) | Self::Rough(number) | Self::Seconds(number) => (*number).into(),
            Self::Value(estimate) => estimate.value.into(),
            Self::Bound { bound, .. } => (*bound).into(),
            Self::Names(names) => names.as_slice().into(),
            Self::ByName(pairs) => pairs.iter().cloned().collect(),
        }
    }

    /// Its CSV form. Text that a spreadsheet would run as a formula gets an apostrophe in front.
    pub fn to_csv(&self) -> String {
        let exact =
            |number: f64| if number.is_nan() { String::new() } else { format!("{number:?}") };
        match self {
            Self::Empty => String::new(),
            Self::Text(_) | Self::Names(_) | Self::ByName(_) | Self::Truth(_) => {
                let text = self.to_string();
                let formula = text.trim_start().starts_with(['=', '+', '-', '@']);
                if formula { format!("'{text}") } else { text }
            }
            Self::Big(digits) | Self::BigNumber(digits) => digits.clone(),
            Self::Count(count) | Self::Bytes(count) => count.to_string(),
            Self::Number(number) | Self::Rough(number) | Self::Seconds(number) => exact(*number),
            Self::Value(estimate) => exact(estimate.value),
            Self::Bound { bound, .. } => exact(*bound),
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Empty => "-".into(),
            Self::Text(text) => text.clone(),
            Self::Truth(holds) => holds.to_string(),
            Self::Count(count) => grouped(&count.to_string()),
            Self::Big(digits) | Self::BigNumber(digits) => grouped(digits),
            Self::Number(number) => rounded(*number, 7),
            Self::Value(estimate) => rounded(estimate.value, meaningful_digits(estimate)),
            Self::Bound { bound, side, estimate } => {
                outward(*bound, *side, meaningful_digits(estimate))
            }
            Self::Rough(number) if !number.is_finite() => "unknown".into(),
            Self::Rough(number) if *number == 0.0 => "0".into(),
            Self::Rough(number) => format!("{number:.1e}"),
            Self::Seconds(seconds) => format!("{seconds:.2}"),
            Self::Bytes(bytes) => indicatif::HumanBytes(*bytes as u64).to_string(),
            Self::Names(names) => names.join(" "),
            Self::ByName(pairs) => {
                Vec::from_iter(pairs.iter().map(|(name, it)| format!("{name}={it}"))).join(" ")
            }
        })
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<usize> for Cell {
    fn from(count: usize) -> Self {
        Self::Count(count)
    }
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Empty, Into::into)
    }
}

/// The digits down to the place of the error, within what a table can hold.
fn meaningful_digits(estimate: &Estimate) -> usize {
    let digits = estimate.value.abs().log10().floor() - estimate.error.log10().floor() + 1.0;
    if digits.is_nan() { 3 } else { digits.clamp(3.0, 12.0) as usize }
}

/// A number with at most this many significant digits, with an exponent only where it helps.
pub(super) fn rounded(number: f64, digits: usize) -> String {
    if number.is_nan() {
        return "-".into();
    }
    let short: f64 = format!("{number:.0$e}", digits - 1).parse().unwrap_or(number);
    if short == 0.0 {
        "0".into()
    } else if (1e-4..1e10).contains(&short.abs()) {
        format!("{short}")
    } else {
        format!("{short:e}")
    }
}

/// As [`rounded`], but never to the inner side of a bound.
fn outward(bound: f64, side: f64, digits: usize) -> String {
    let nearest = rounded(bound, digits);
    match nearest.parse::<f64>() {
        Ok(short) if side * (short - bound) < 0.0 => {
            let unit = 10f64.powf(bound.abs().log10().floor() + 1.0 - digits as f64);
            rounded(short + side * unit, digits)
        }
        _ => nearest,
    }
}

/// A count in groups of three digits, or rounded when it has more than 15.
fn grouped(digits: &str) -> String {
    if digits.len() > 15 {
        let leading: f64 = digits[..15].parse().unwrap_or_default();
        let short = format!("{leading:.2e}");
        let carry = usize::from(short.ends_with("e15"));
        return format!("{}e{}", &short[..4], digits.len() - 1 + carry);
    }
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}
