//! Seeded families of large models with exact answers, and the verdict on a run of one.

use fastrand::Rng;
use tuckov::{Analysis, Method, Model, Report, Status, Vectors};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    /// Queues whose arrivals rise a little with the total.
    Coupled,
    /// The same with a steep rise, so that both the empty and the full system persist.
    Thrashing,
    /// Units that fail far more often once several are down.
    Overload,
    /// Two groups that suppress each other.
    Toggle,
    /// Units that all but stop in one unlikely pattern of failures.
    Frozen,
    ClosedNetwork,
    /// Particles that block each other on an open line, which has no product form.
    Exclusion,
    /// Units with three slow phases, each beside a fast variable that it drives.
    Stiff,
    /// At least three of many units are down at a time.
    Transient,
    /// The time until the fourth of many units has worn out.
    Failure,
}

pub const FAMILIES: [Family; 10] = {
    use Family::*;
    [
        Coupled,
        Thrashing,
        Overload,
        Toggle,
        Frozen,
        ClosedNetwork,
        Exclusion,
        Stiff,
        Transient,
        Failure,
    ]
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Engine {
    Sweep,
    Simulation,
    /// On the same families at sizes that can be listed.
    Full,
}

pub const ENGINES: [Engine; 3] = [Engine::Sweep, Engine::Simulation, Engine::Full];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Right,
    /// Not converged, with an error that holds.
    Bounded,
    /// Not converged, without an error.
    Unknown,
    /// Not converged, and the truth is more than three errors away.
    FalseError,
    /// Converged outside the tolerance.
    Wrong,
}

pub struct Case {
    pub model: Model,
    /// The measure, or the condition of failure.
    pub asked: String,
    pub exact: f64,
    family: Family,
}

const TIME: f64 = 3.0;

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    let mut c = vec![0.0; a.len() + b.len() - 1];
    for (i, a) in a.iter().enumerate() {
        c[i..].iter_mut().zip(b).for_each(|(c, b)| *c += a * b);
    }
    c
}

/// The weight of each total, for units with these weights of their own values.
fn totals(units: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
    units.fold(vec![1.0], |all, unit| product(&all, &unit))
}

fn powers(ratio: f64, room: usize) -> Vec<f64> {
    (0..=room).map(|k| ratio.powi(k as i32)).collect()
}

fn mean(weights: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (sum, mass) = weights.fold((0.0, 0.0), |(s, m), (value, w)| (s + value * w, m + w));
    sum / mass
}

fn sum_of(prefix: &str, count: usize) -> String {
    (0..count).map(|k| format!("{prefix}{k}")).collect::<Vec<_>>().join("+")
}

fn counter(x: &str, room: usize, up: &str, down: f64) -> String {
    let down =
        if down > 0.0 { format!("[] {x}>0 -> {down} : ({x}'={x}-1);") } else { String::new() };
    format!(
        "module m{x} {x} : [0..{room}]; [] {x}<{room} -> {up} : ({x}'={x}+1); {down} endmodule\n"
    )
}

/// Counters whose rates up are multiplied by `factor` from a total of `threshold` on. The chain is
/// reversible. The mean of the total is asked for.
pub fn tilted(ups: &[f64], room: usize, threshold: usize, factor: f64) -> (String, String, f64) {
    let mut text = format!("formula total = {};\n", sum_of("x", ups.len()));
    for (k, up) in ups.iter().enumerate() {
        text += &counter(
            &format!("x{k}"),
            room,
            &format!("{up}*(total<{threshold} ? 1 : {factor})"),
            1.0,
        );
    }
    // Each job is weighted as above the threshold, which keeps the weights within range.
    let weights = totals(ups.iter().map(|&up| powers(up * factor, room)));
    let weighted = |(k, weight): (usize, &f64)| {
        (k as f64, weight * factor.powi(threshold.saturating_sub(k) as i32))
    };
    (text, "total".into(), mean(weights.iter().enumerate().map(weighted)))
}

impl Case {
    pub fn new(family: Family, seed: u64, is_small: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut near = |centre: f64, spread: f64| centre * spread.powf(2.0 * rng.f64() - 1.0);
        let (level, size) = (near(1.0, 2.0), |small, large| if is_small { small } else { large });
        let mut rates =
            |count: usize, centre: f64| Vec::from_iter((0..count).map(|_| near(centre, 1.3)));
        let (text, asked, exact) = match family {
            Family::Coupled => tilted(&rates(size(6, 14), 0.3 * level), 3, 4, 1.3),
            Family::Thrashing => {
                let (count, load) = if is_small { (6, 1e-3) } else { (12, 1e-4) };
                tilted(&rates(count, load * level), 3, 4, 3.0 / load)
            }
            Family::Overload => tilted(&rates(size(12, 28), 1e-3 * level), 1, 5, 2000.0),
            Family::Toggle => {
                toggle(&rates(size(6, 14), 3.0), &rates(size(6, 14), 3.0), 0.25 * level.min(1.5))
            }
            Family::ClosedNetwork => closed_network(&rates(size(6, 14), 1.0), size(12, 20)),
            Family::Frozen => frozen(&rates(size(10, 34), 0.05), level),
            Family::Exclusion => exclusion(size(12, 36), rates(1, 0.7)[0], 0.5 * level),
            Family::Stiff => stiff(&rates(size(5, 20), 1e-5 * level)),
            Family::Transient | Family::Failure => {
                let fails = rates(size(13, 30), 0.05 * level);
                independent(&fails, family == Family::Transient)
            }
        };
        Self { model: Model::parse(&format!("ctmc\n{text}")).unwrap(), asked, exact, family }
    }

    pub fn analysis(&self, engine: Engine, tol: f64) -> Analysis<'_> {
        self.model.analyse().tol(tol).settings(|settings| match engine {
            Engine::Sweep => settings.vectors(Vectors::Htd),
            Engine::Simulation => settings.method(Method::Simulation),
            Engine::Full => settings.vectors(Vectors::Full),
        })
    }

    pub fn run(&self, analysis: Analysis) -> Report {
        let report = match self.family {
            Family::Failure => analysis.mttf(&self.asked),
            Family::Transient => analysis.measure("asked", &self.asked).transient([TIME]),
            _ => analysis.measure("asked", &self.asked).steady(),
        };
        report.unwrap()
    }

    pub fn verdict(&self, report: &Report, tol: f64) -> Verdict {
        let found = report.measures()[0].values[0];
        let off = (found.value - self.exact).abs();
        match report.status() {
            Status::Converged if off <= tol * self.exact.abs() + 1e-12 => Verdict::Right,
            Status::Converged => Verdict::Wrong,
            _ if !found.error.is_finite() => Verdict::Unknown,
            _ if off <= 3.0 * found.error + 1e-12 * self.exact.abs() => Verdict::Bounded,
            _ => Verdict::FalseError,
        }
    }
}

/// Each unit that is on multiplies the other group's rates up by `damping`.
fn toggle(first: &[f64], second: &[f64], damping: f64) -> (String, String, f64) {
    let mut text = String::new();
    for (own, other, ups) in [("a", "b", first), ("b", "a", second)] {
        text += &format!("formula {own} = {};\n", sum_of(own, ups.len()));
        for (k, up) in ups.iter().enumerate() {
            text += &counter(&format!("{own}{k}"), 1, &format!("{up}*pow({damping},{other})"), 1.0);
        }
    }
    let [a, b] = [first, second].map(|ups| totals(ups.iter().map(|&up| powers(up, 1))));
    let pairs = (0..a.len()).flat_map(|i| (0..b.len()).map(move |j| (i, j)));
    (
        text,
        "a".into(),
        mean(pairs.map(|(i, j)| (i as f64, a[i] * b[j] * damping.powi((i * j) as i32)))),
    )
}

/// While exactly the even units are down, all rates are so slow that this state has these odds.
fn frozen(fails: &[f64], odds: f64) -> (String, String, f64) {
    let chance = |(k, fail): (usize, &f64)| if k % 2 == 0 { *fail } else { 1.0 } / (1.0 + fail);
    let chance: f64 = fails.iter().enumerate().map(chance).product();
    let pattern = Vec::from_iter((0..fails.len()).map(|k| format!("x{k}={}", 1 - k % 2)));
    let mut text = format!("formula pace = {} ? {:e} : 1;\n", pattern.join("&"), chance / odds);
    for (k, fail) in fails.iter().enumerate() {
        let moves = format!("[] x{k}=0 -> {fail}*pace : (x{k}'=1); [] x{k}=1 -> pace : (x{k}'=0);");
        text += &format!("module m{k} x{k} : [0..1]; {moves} endmodule\n");
    }
    (text, "x0".into(), (fails[0] / (1.0 + fails[0]) - chance + odds) / (1.0 - chance + odds))
}

/// The current, by Derrida, Evans, Hakim and Pasquier, "Exact solution of a 1D asymmetric exclusion
/// model using a matrix formulation", 1993.
fn exclusion(sites: usize, entry: f64, exit: f64) -> (String, String, f64) {
    let (last, mut text) = (sites - 1, String::from("module line\n"));
    (0..sites).for_each(|k| text += &format!("x{k} : [0..1];\n"));
    for (from, to) in (0..last).zip(1..) {
        text += &format!("[] x{from}=1 & x{to}=0 -> 1 : (x{from}'=0) & (x{to}'=1);\n");
    }
    text += &format!("[] x0=0 -> {entry} : (x0'=1); [] x{last}=1 -> {exit} : (x{last}'=0);");
    let factorial = |n: usize| (1..=n).map(|k| k as f64).product::<f64>();
    let norm = |n: usize| -> f64 {
        let paths =
            |p: usize| p as f64 * factorial(2 * n - 1 - p) / factorial(n) / factorial(n - p);
        let ends = |p: usize| product(&powers(1.0 / entry, p), &powers(1.0 / exit, p))[p];
        (1..=n).map(|p| paths(p) * ends(p)).sum()
    };
    (text + " endmodule", format!("{exit}*x{last}"), norm(last) / norm(sites))
}

/// A ring of queues, which has the product form of Gordon and Newell.
fn closed_network(speeds: &[f64], jobs: usize) -> (String, String, f64) {
    let mut text = String::from("module ring\n");
    for k in 0..speeds.len() {
        text += &format!("q{k} : [0..{jobs}] init {};\n", if k == 0 { jobs } else { 0 });
    }
    for (k, speed) in speeds.iter().enumerate() {
        let n = (k + 1) % speeds.len();
        text += &format!("[] q{k}>0 & q{n}<{jobs} -> {speed} : (q{k}'=q{k}-1) & (q{n}'=q{n}+1);\n");
    }
    let rest = totals(speeds[1..].iter().map(|speed| powers(1.0 / speed, jobs)));
    let own = powers(1.0 / speeds[0], jobs);
    (text + "endmodule", "q0".into(), mean((0..=jobs).map(|k| (k as f64, own[k] * rest[jobs - k]))))
}

/// The mean number of units under repair. The measure reads the fast variables, so that they stay.
fn stiff(fails: &[f64]) -> (String, String, f64) {
    let (detect, repair, mut text, mut exact) = (1e-2, 1e-4, String::new(), 0.0);
    for (k, fail) in fails.iter().enumerate() {
        let phases = [*fail, detect, repair].into_iter().enumerate();
        let command = |(i, rate)| format!("[] p{k}={i} -> {rate} : (p{k}'={});", (i + 1) % 3);
        text += &format!(
            "module u{k} p{k} : [0..2]; {} endmodule\n",
            phases.map(command).collect::<String>()
        );
        text += &counter(&format!("z{k}"), 1, &format!("(p{k}=0 ? 900 : 10)"), 1e3);
        text += &format!("formula r{k} = (p{k}=2 ? 1 : 0) + 1e-13 * z{k};\n");
        exact += 1.0 / repair / (1.0 / fail + 1.0 / detect + 1.0 / repair);
    }
    (text, sum_of("r", fails.len()), exact)
}

fn independent(fails: &[f64], is_repaired: bool) -> (String, String, f64) {
    let repair = f64::from(is_repaired);
    let unit = |(k, fail): (usize, &f64)| counter(&format!("d{k}"), 1, &fail.to_string(), repair);
    let fewer_than = |count: usize, time: f64| -> f64 {
        let down = |fail: f64| fail / (fail + repair) * -(-(fail + repair) * time).exp_m1();
        totals(fails.iter().map(|&fail| vec![1.0 - down(fail), down(fail)]))[..count].iter().sum()
    };
    let (text, down) = (fails.iter().enumerate().map(unit).collect(), sum_of("d", fails.len()));
    if is_repaired {
        return (text, format!("{down}>=3"), 1.0 - fewer_than(3, TIME));
    }
    // The trapezoidal rule, whose error is of order 6 since the first derivatives vanish at 0.
    let step = 0.05 / fails.iter().sum::<f64>();
    let area: f64 = (1..2000).map(|k| fewer_than(4, f64::from(k) * step)).sum();
    (text, format!("{down}>=4"), step * (0.5 + area))
}
