//! Operators on values with errors. A truth value is exactly 0 or 1, or else [`UNKNOWN`].

use tuckov_solvers::Estimate;

use crate::network::Op;

/// A value of which nothing is known. An undefined one, such as `0/0`, is NaN without an error.
pub(crate) const UNKNOWN: Estimate = Estimate::new(f64::NAN, f64::INFINITY);

/// Values count as apart if they differ by so many times their errors, which are only estimates.
const MARGIN: f64 = 2.0;

pub(crate) fn exact(value: impl Into<f64>) -> Estimate {
    Estimate::new(value.into(), 0.0)
}

/// The result of an operator, with an error that covers all that the operands may be.
pub(crate) fn apply(op: Op, operands: &[Estimate]) -> Estimate {
    let plain = || op.value(&operands.iter().map(|it| it.value).collect::<Vec<_>>());
    match (op, operands) {
        _ if operands.iter().all(|it| it.error == 0.0) => exact(plain()),
        (Op::Not | Op::And | Op::Or | Op::Implies | Op::Iff, _) => {
            Some(plain()).filter(|value| !value.is_nan()).map_or(UNKNOWN, exact)
        }
        (Op::Ite, &[condition, yes, no]) => match condition.value {
            0.0 => no,
            1.0 => yes,
            _ => Estimate::new(f64::NAN, condition.error),
        },
        (_, &[a, b]) if op.compares() => compare(op, a, b),
        (_, &[a]) if !op.is_associative() => binary(op, a, exact(0.0)),
        _ => operands.iter().copied().reduce(|a, b| binary(op, a, b)).unwrap_or(UNKNOWN),
    }
}

fn compare(op: Op, a: Estimate, b: Estimate) -> Estimate {
    let is_apart = (a.value - b.value).abs() > MARGIN * (a.error + b.error);
    if is_apart { exact(op.binary(a.value, b.value)) } else { UNKNOWN }
}

fn binary(op: Op, a: Estimate, b: Estimate) -> Estimate {
    let value = op.binary(a.value, b.value);
    let ((a_low, a_high), (b_low, b_high)) = (a.bounds(), b.bounds());
    let same = |f: &dyn Fn(f64) -> f64| f(a_low) == f(a_high);
    // Where the operator is monotone in each operand, its extremes lie at the corners.
    let is_monotone = match op {
        _ if a.error == 0.0 && b.error == 0.0 => return exact(value),
        Op::Sin | Op::Cos => return Estimate::new(value, a.error + f64::EPSILON),
        Op::Div => b_low > 0.0 || b_high < 0.0,
        Op::Log => b_low > 1.0 || b_high < 1.0,
        Op::Pow => a_low > 0.0 || b.error == 0.0 && (a_high < 0.0 || b.value > 0.0),
        Op::Mod => b.error == 0.0 && same(&|a| a.div_euclid(b.value)),
        Op::Tan => same(&|a| (a / std::f64::consts::PI).round()),
        Op::Binomial | Op::Factorial => false,
        _ => true,
    };
    // An even power turns at zero.
    let corners = [a_low, 0_f64.max(a_low).min(a_high), a_high].into_iter();
    let corners = corners.flat_map(|a| [b_low, b_high].map(|b| op.binary(a, b)));
    let distance = |corner: f64| match (corner - value).abs() {
        _ if corner == value => 0.0,
        distance if distance.is_nan() => f64::INFINITY,
        distance => distance + f64::EPSILON * corner.abs(),
    };
    let is_known = is_monotone && a.error.is_finite() && b.error.is_finite();
    let error = if is_known { corners.map(distance).fold(0.0, f64::max) } else { f64::INFINITY };
    // Rounding may swallow a small operand, and must not make the result look exact.
    let is_stepwise = matches!(op, Op::Floor | Op::Ceil | Op::Round | Op::Min | Op::Max);
    let least = if is_stepwise || value.is_infinite() { 0.0 } else { f64::EPSILON * value.abs() };
    Estimate::new(value, error.max(least))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_covers_all_that_the_operands_may_be() {
        use Op::*;
        let mut rng = fastrand::Rng::with_seed(1);
        let mut known = 0;
        for _ in 0..20_000 {
            let ops = [Add, Sub, Mul, Div, Pow, Log, Mod, Min, Max, Lt, Ge, Eq, Floor, Tan, Sin];
            let op = ops[rng.usize(..ops.len())];
            let mut operand = || match rng.u8(..3) {
                0 => exact(rng.i8(-3..4)),
                _ => Estimate::new(6.0 * rng.f64() - 3.0, rng.f64().powi(3)),
            };
            let operands =
                &[operand(), operand()][..if [Floor, Tan, Sin].contains(&op) { 1 } else { 2 }];
            let found = apply(op, operands);
            let within = |it: &Estimate| it.value + it.error * (2.0 * rng.f64() - 1.0);
            let truth = op.value(&operands.iter().map(within).collect::<Vec<_>>());
            if found.error.is_finite() && found.value.is_finite() {
                assert!((truth - found.value).abs() <= found.error, "{op:?} {operands:?}");
                known += 1;
            }
        }
        assert!(known > 12_000, "{known}");
    }
}
