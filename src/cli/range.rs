//! Ranges of numbers, written `FIRST:LAST` or `FIRST:STEP:LAST`.

use super::{output, values};

/// The most numbers of a range.
const MOST: f64 = 100_000.0;

/// Times and ranges of times, as one option gives them.
#[derive(Clone)]
pub(super) struct Times(pub Vec<f64>);

pub(super) fn times(text: &str) -> Result<Times, String> {
    let mut times = Vec::new();
    for item in text.split(',') {
        let one = || match values::number(item) {
            Ok(time) => Ok(vec![time]),
            Err(_) => {
                Err("expected finite numbers without a unit, such as 10,100 or 0:5:100".into())
            }
        };
        times.extend(range(item).unwrap_or_else(one)?);
    }
    if times.iter().any(|&time| time < 0.0) {
        return Err("a time cannot be negative".into());
    }
    if splits_a_number(text) {
        let cause = "a comma separates times, so it is no decimal or thousands separator";
        output::warn(format!("`{text}` is read as {} times; {cause}", times.len()));
    }
    Ok(Times(times))
}

/// Whether a comma of a list seems to stand inside a number, as in `1,000`, `0,05` or `8,760`.
fn splits_a_number(list: &str) -> bool {
    let items: Vec<&str> = list.split(',').collect();
    let padded = |item: &&str| matches!(item.as_bytes(), [b'0', b'0'..=b'9', ..]);
    let thousands = matches!(list.as_bytes(), [b'1'..=b'9', b',', rest @ ..]
        if rest.len() == 3 && rest.iter().all(u8::is_ascii_digit) && rest != b"100");
    thousands || items[1..].iter().any(padded)
}

/// The numbers of a range, unless the text is something else, such as `big ? 2 : 1`.
pub(super) fn range(text: &str) -> Option<Result<Vec<f64>, String>> {
    (text.contains(':') && !text.contains('?')).then(|| {
        match text.split(':').map(values::number).collect::<Result<Vec<_>, _>>()?[..] {
            [first, last] if ((last - first).round() - (last - first)).abs() > 1e-9 => {
                Err(format!("steps of 1 from {first} miss {last}; write FIRST:STEP:LAST"))
            }
            [first, last] => numbers(first, 1.0, last),
            [first, step, last] => numbers(first, step, last).inspect(|numbers| {
                if numbers.len() == 1 && first != last {
                    output::warn(format!("`{text}` is only {first}; the order is FIRST:STEP:LAST"));
                }
            }),
            _ => Err("expected FIRST:LAST or FIRST:STEP:LAST".into()),
        }
    })
}

fn numbers(first: f64, step: f64, last: f64) -> Result<Vec<f64>, String> {
    let steps = ((last - first) / step + 1e-9).floor();
    if step == 0.0 || steps < 0.0 {
        return Err(format!(
            "steps of {step} do not lead from {first} to {last}; write FIRST:STEP:LAST"
        ));
    } else if steps >= MOST {
        return Err(format!("a range has at most {MOST} values"));
    }
    // Rounding to the decimals of the operands makes 0.1 + 2 * 0.1 the 0.3 that was meant.
    let decimals =
        |number: f64| number.to_string().split_once('.').map_or(0, |parts| parts.1.len());
    let places = decimals(first).max(decimals(step));
    let number = |k: usize| {
        let number = first + k as f64 * step;
        format!("{number:.places$}").parse().unwrap_or(number) + 0.0
    };
    Ok((0..=steps as usize).map(number).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_have_the_decimals_that_were_written() {
        assert_eq!(range("2:4"), Some(Ok(vec![2.0, 3.0, 4.0])));
        assert_eq!(range("0.1:0.1:0.3"), Some(Ok(vec![0.1, 0.2, 0.3])));
        assert_eq!(range("0.3:-0.1:-0.05"), Some(Ok(vec![0.3, 0.2, 0.1, 0.0])));
        assert_eq!(range("1e-9:2e-9:6e-9"), Some(Ok(vec![1e-9, 3e-9, 5e-9])));
        assert_eq!((range("3"), range("true?1:2")), (None, None));
        for bad in ["4:2", "0.1:0.5", "1:0:2", "1:1e-9:2", "1:2:3:4", "1:", "a:b"] {
            assert!(matches!(range(bad), Some(Err(_))), "{bad}");
        }
    }
}
