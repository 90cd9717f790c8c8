//! Random nested formulas, whose text and values grow side by side.

use fastrand::Rng;

use super::dense::{self, NOISE, applied, exp, generator, limit};
use super::{Chain, check, numbers};

fn not(set: &[bool]) -> Vec<bool> {
    set.iter().map(|holds| !holds).collect()
}

fn complement(values: Vec<f64>) -> Vec<f64> {
    values.iter().map(|value| 1.0 - value).collect()
}

impl Chain {
    fn condition(&self, depth: usize, rng: &mut Rng) -> (String, Vec<bool>) {
        if depth == 0 {
            return self.atom(rng);
        } else if rng.u8(..4) == 0 {
            let ((a, left), (b, right)) =
                (self.condition(depth, rng), self.condition(depth - 1, rng));
            let (symbol, table) =
                [("&", 0b1000), ("|", 0b1110), ("=>", 0b1011), ("<=>", 0b1001)][rng.usize(..4)];
            let holds = |(&a, b)| table >> (2 * u8::from(a) + u8::from(b)) & 1 == 1;
            return (format!("({a} {symbol} {b})"), left.iter().zip(right).map(holds).collect());
        }
        let (text, values) = self.probability(depth - 1, rng);
        let bound = [0.0, 1.0, rng.f64(), rng.f64()][rng.usize(..4)];
        let (symbol, sides) =
            [("<", [1, 0, 0]), ("<=", [1, 1, 0]), (">=", [0, 1, 1]), (">", [0, 0, 1])]
                [rng.usize(..4)];
        let side =
            |value: f64| usize::from(value > bound - NOISE) + usize::from(value > bound + NOISE);
        let text = text.replacen("=?", &format!("{symbol}{bound}"), 1);
        (text, values.into_iter().map(|value| sides[side(value)] == 1).collect())
    }

    fn until(&self, hold: &[bool], goal: &[bool], (from, to): (f64, f64)) -> Vec<f64> {
        let waiting = generator(&self.rates, |i| hold[i] && !goal[i]);
        let within = applied(
            &if to.is_finite() { exp(&waiting, to - from) } else { limit(&waiting) },
            &numbers(goal),
        );
        let held: Vec<_> =
            within.iter().zip(hold).map(|(&value, &holds)| value * f64::from(holds)).collect();
        if from == 0.0 {
            within
        } else {
            applied(&exp(&generator(&self.rates, |i| hold[i]), from), &held)
        }
    }

    fn probability(&self, depth: usize, rng: &mut Rng) -> (String, Vec<f64>) {
        let ((a, left), (b, right)) =
            (self.condition(depth, rng), self.condition(rng.usize(..=depth), rng));
        let never = f64::INFINITY;
        let bounds = [
            ("", (0.0, never)),
            ("<=0", (0.0, 0.0)),
            ("<1", (0.0, 1.0)),
            (">=0.5", (0.5, never)),
            ("=0.7", (0.7, 0.7)),
            ("[0.5,1]", (0.5, 1.0)),
        ];
        let ((bound, time), all) = (bounds[rng.usize(..6)], vec![true; left.len()]);
        let (path, values) = match rng.u8(..7) {
            0 => {
                return (
                    format!("S=? [ {a} ]"),
                    applied(&limit(&generator(&self.rates, |_| true)), &numbers(&left)),
                );
            }
            1 => (format!("F{bound} {a}"), self.until(&all, &left, time)),
            2 => (format!("G{bound} {a}"), complement(self.until(&all, &not(&left), time))),
            3 => (format!("{a} U{bound} {b}"), self.until(&left, &right, time)),
            4 => (
                format!("{a} R{bound} {b}"),
                complement(self.until(&not(&left), &not(&right), time)),
            ),
            5 => {
                let neither: Vec<_> = left.iter().zip(&right).map(|(a, b)| !a && !b).collect();
                (format!("{a} W{bound} {b}"), complement(self.until(&not(&right), &neither, time)))
            }
            _ => {
                let in_time = |(next, rates): (f64, &Vec<f64>)| {
                    let rate =
                        Some(rates.iter().sum::<f64>()).filter(|&it| it > 0.0).unwrap_or(1.0);
                    next * ((-rate * time.0).exp() - (-rate * time.1).exp())
                };
                let next = applied(&self.jumps(), &numbers(&left)).into_iter().zip(&self.rates);
                (format!("X{bound} {a}"), next.map(in_time).collect())
            }
        };
        match rng.u8(..4) {
            0 => (format!("P=? [ !({path}) ]"), complement(values)),
            _ => (format!("P=? [ {path} ]"), values),
        }
    }

    fn earned(&self, rng: &mut Rng) -> (String, Vec<f64>) {
        let (whole, reward) = (generator(&self.rates, |_| true), &self.reward);
        let (horizon, values) = match rng.u8(..6) {
            0 => ("S".into(), applied(&limit(&whole), reward)),
            1 => ("I=0.8".into(), applied(&exp(&whole, 0.8), reward)),
            2 => ("C<=2".into(), dense::integral(&whole, reward, 2.0)),
            3 => ("C".into(), dense::total(&whole, reward)),
            _ => {
                let (text, goal) = self.condition(rng.usize(..2), rng);
                let before: Vec<_> =
                    reward.iter().zip(&goal).map(|(it, &done)| it * f64::from(!done)).collect();
                let earned = dense::total(&generator(&self.rates, |i| !goal[i]), &before);
                let reached = dense::until(&self.rates, &vec![true; goal.len()], &goal);
                let value =
                    |(earned, reached)| if reached < 1.0 - NOISE { f64::INFINITY } else { earned };
                // The brackets around `F` make it a path like any other.
                let path =
                    if rng.bool() { format!("F {text}") } else { format!("(F {text}) | false") };
                (path, earned.into_iter().zip(reached).map(value).collect())
            }
        };
        (format!("R=? [ {horizon} ]"), values)
    }
}

#[test]
fn random_formulas_have_the_values_of_dense_algebra() {
    for seed in 0..400 {
        let rng = &mut Rng::with_seed(seed);
        let chain = Chain::random(rng.usize(2..6), rng);
        let (text, values) = match seed % 4 {
            0 => Some(chain.condition(2, rng)).map(|(text, set)| (text, numbers(&set))).unwrap(),
            1 => chain.earned(rng),
            _ => chain.probability(rng.usize(..3), rng),
        };
        chain.assert_values(&text, &values);
    }
}

#[test]
fn filters_and_arithmetic_have_the_values_of_dense_algebra() {
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let chain = Chain::random(5, rng);
        let ((a, first), (b, second)) = (chain.probability(1, rng), chain.probability(0, rng));
        let values: Vec<_> =
            first.iter().zip(second).map(|(a, b)| (2.0 * a + 0.1) / (3.0 - b)).collect();
        let (among, set) = chain.condition(1, rng);
        let own = || (0..5).filter(|&state| state == 4 || set[state]).map(|state| values[state]);
        let (least, most, sum) =
            (own().fold(9.0, f64::min), own().fold(0.0, f64::max), own().sum());
        let cases = [
            (r#"min, "v""#, least),
            (r#"max, "v""#, most),
            (r#"+, "v""#, sum),
            (r#"avg, "v""#, sum / own().count() as f64),
            (r#"first, "v""#, own().next().unwrap()),
            (r#"count, "v">0.2345"#, own().filter(|&it| it > 0.2345).count() as f64),
            (r#"forall, "v">0.2345"#, (least > 0.2345).into()),
            (r#"exists, "v">0.2345"#, (most > 0.2345).into()),
            (
                r#"count, filter(argmax, "v", "in")"#,
                own().filter(|it| most - it < 1e-6 * most).count() as f64,
            ),
        ];
        let filters = String::from_iter(cases.map(|case| format!(r#"filter({}, "in");"#, case.0)));
        let text =
            format!(r#"label "in" = x=4 | {among}; {filters} "v": (2*{a} + 0.1) / (3 - {b})"#);
        let expected = cases.iter().map(|case| case.1).chain([values[0]]);
        for (measure, expected) in check(&chain.model, &text).iter().zip(expected) {
            assert_eq!(measure.reason(), None, "{} in {text}", measure.name);
            assert!(
                (measure.values[0].value - expected).abs() <= 1e-6 * expected,
                "{measure:?} in {text}"
            );
        }
    }
}
