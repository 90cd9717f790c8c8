//! Parsers for the values of options.

use std::time::Duration;

use super::output;
use crate::formats::Measures;

const NO_COMMA: &str = "write a decimal point, not a comma, and no thousands separator";

/// A finite number.
pub(super) fn number(text: &str) -> Result<f64, String> {
    match text.trim().parse::<f64>() {
        Ok(number) if number.is_finite() => Ok(number),
        _ if text.replace(',', "").parse::<f64>().is_ok_and(f64::is_finite) => Err(NO_COMMA.into()),
        _ => Err("expected a finite number, such as 0.5 or 1e-6".into()),
    }
}

/// A finite number above zero.
pub(super) fn positive(text: &str) -> Result<f64, String> {
    Some(number(text)?).filter(|&number| number > 0.0).ok_or("expected a number above 0".into())
}

/// A finite number that is not negative.
pub(super) fn non_negative(text: &str) -> Result<f64, String> {
    Some(number(text)?).filter(|&number| number >= 0.0).ok_or("expected 0 or more".into())
}

/// A relative error.
pub(super) fn tolerance(text: &str) -> Result<f64, String> {
    let share = non_negative(text)?;
    if share >= 1.0 {
        output::warn(format!("the tolerance {text} allows any value; 1e-6 gives six digits"));
    }
    Ok(share)
}

/// A whole number, also written as `1e6`.
pub(super) fn count(text: &str) -> Result<usize, String> {
    match number(text) {
        Ok(number) if number >= 0.0 && number.fract() == 0.0 => Ok(number as usize),
        Err(cause) if cause == NO_COMMA => Err("expected a whole number without commas".into()),
        _ => Err("expected a whole number, 0 or more".into()),
    }
}

/// A name and a whole number, as in `x=200`.
pub(super) fn bound(text: &str) -> Result<(String, i64), String> {
    let pair = text.rsplit_once('=').and_then(|(name, value)| Some((name, number(value).ok()?)));
    let pair = pair.filter(|(_, value)| value.fract() == 0.0 && value.abs() < 1e12);
    let (name, value) = pair.ok_or("expected a variable and a whole number, as in x=200")?;
    Ok((name.trim().into(), value as i64))
}

/// Seconds, or minutes or hours with their letter.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    let units = [("s", 1.0), ("min", 60.0), ("m", 60.0), ("h", 3600.0)];
    let with_unit = units.iter().find_map(|&(unit, size)| Some((text.strip_suffix(unit)?, size)));
    let (amount, size) = with_unit.unwrap_or((text, 1.0));
    if amount.ends_with(char::is_alphabetic) {
        return Err("expected a number of seconds, or a time such as 90s, 10min or 2h".into());
    }
    // Longer than any run, and short enough to add to a clock.
    Ok(Duration::from_secs_f64((positive(amount)? * size).min(1e10)))
}

/// Bytes, with `K`, `M`, `G` or `T` for powers of 1024.
pub(super) fn bytes(text: &str) -> Result<usize, String> {
    let upper = text.trim().to_ascii_uppercase();
    let short = upper.strip_suffix("IB").or(upper.strip_suffix('B')).unwrap_or(&upper);
    let power = short.chars().last().and_then(|unit| "KMGT".find(unit)).map_or(0, |at| at + 1);
    let amount = positive(&short[..short.len() - power.min(1)])
        .map_err(|_| "expected a size such as 500M or 4G")?;
    if power == 0 && short == upper && amount < 1e6 {
        output::warn(format!("`{text}` means {text} bytes; did you mean {text}M or {text}G?"));
    }
    Ok((amount * 1024_f64.powi(power as i32)) as usize)
}

/// `NAME=VALUE`.
pub(super) fn assignment(text: &str) -> Result<(String, String), String> {
    match text.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
        Some((name, value)) if !name.is_empty() && !value.is_empty() => {
            Ok((name.to_owned(), value.to_owned()))
        }
        _ if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) => {
            let range = "for several values, write a range such as N=2:10";
            Err(format!("a comma separates constants, so {NO_COMMA}; {range}"))
        }
        _ => Err("expected NAME=VALUE".into()),
    }
}

/// `NAME=EXPR`, or an expression that is its own name, such as `queue`, `"down"` or `x>=2`.
pub(super) fn measure(text: &str) -> Result<(String, String), String> {
    let text = text.trim();
    let split = text.split_once('=').filter(|(name, rest)| {
        let in_expression = |c: char| "<>!&|?\"`".contains(c);
        let balanced = name.matches('(').count() == name.matches(')').count();
        !name.contains(in_expression) && balanced && !rest.starts_with(['>', '<', '='])
    });
    let label = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let own_name = label.filter(|label| !label.contains('"')).unwrap_or(text);
    let (name, expression) = split.unwrap_or((own_name, text));
    if name.trim().is_empty() || expression.trim().is_empty() {
        return Err("expected NAME=EXPR".into());
    }
    Ok((name.trim().to_owned(), expression.trim().to_owned()))
}

/// Undoes the split of a condition that was given no name, such as `x=0` or `x=1|y=2`.
pub(super) fn rejoined((name, text): &(String, String), names: &Measures) -> (String, String) {
    let whole = format!("{name}={text}");
    let about_the_state = |expr: crate::network::Expr| expr.value().is_none();
    // Read as a whole, `not x=0` gets the advice to write `!`.
    let mut words = name.split([' ', '(']).map(str::to_lowercase);
    let worded = words.any(|word| ["not", "and", "or"].contains(&&*word));
    if !names.read_measure(text).is_ok_and(about_the_state)
        && (names.read_condition(&whole).is_ok_and(about_the_state)
            || worded && names.misnamed(name, text).is_some())
    {
        (whole.clone(), whole)
    } else {
        (name.clone(), text.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_times_take_units() {
        assert_eq!(bytes("4G"), Ok(4 << 30));
        assert_eq!(bytes("1.5 MiB"), Ok(3 << 19));
        assert_eq!(bytes("2kb"), Ok(2048));
        assert_eq!(bytes("123"), Ok(123));
        assert_eq!(duration("2min"), Ok(Duration::from_secs(120)));
        assert_eq!(count("1e6"), Ok(1_000_000));
        for bad in ["", "G", "-1G", "4X", "nan", "é"] {
            assert!(bytes(bad).is_err() && duration(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_measure_is_split_at_the_sign_after_its_name() {
        for (text, name, expression) in [
            ("down=cpu=2|bus=1", "down", "cpu=2|bus=1"),
            ("mean queue = q", "mean queue", "q"),
            ("q>=2", "q>=2", "q>=2"),
            ("!(q=0)", "!(q=0)", "!(q=0)"),
            ("(q=0)", "(q=0)", "(q=0)"),
            ("\"down\"", "down", "\"down\""),
        ] {
            assert_eq!(measure(text), Ok((name.into(), expression.into())));
        }
    }
}
