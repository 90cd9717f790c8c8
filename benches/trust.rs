//! Wrong exits and false errors of each engine, on seeded large models with exact answers.
//!
//! `cargo bench --bench trust -- [RUNS] [SECONDS]` fails if there is one. Each run has one thread
//! and that many seconds.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/all/trust/families.rs"]
mod families;

use std::process::ExitCode;
use std::sync::Mutex;
use std::time::Duration;

use families::{Case, ENGINES, Engine, FAMILIES, Family, Verdict};

const VERDICTS: [Verdict; 5] =
    [Verdict::Right, Verdict::Bounded, Verdict::Unknown, Verdict::FalseError, Verdict::Wrong];

fn trial(seed: usize, limit: Duration) -> (Engine, Family, Verdict) {
    let (engine, family) = (ENGINES[seed % ENGINES.len()], FAMILIES[seed % FAMILIES.len()]);
    let tolerances = if engine == Engine::Simulation { [3e-2, 5e-3] } else { [1e-3, 1e-6] };
    let tol = tolerances[seed / (ENGINES.len() * FAMILIES.len()) % 2];
    let case = Case::new(family, seed as u64, engine == Engine::Full);
    let analysis = case.analysis(engine, tol).settings(|it| it.seed(seed as u64));
    let report = case.run(analysis.threads(1).time_limit(limit));
    let verdict = case.verdict(&report, tol);
    if matches!(verdict, Verdict::FalseError | Verdict::Wrong) {
        let found = report.measures()[0].values[0];
        eprintln!(
            "seed {seed}: {family:?} by {engine:?} at {tol} gives {found:?} for {}",
            case.exact
        );
    }
    (engine, family, verdict)
}

fn main() -> ExitCode {
    let mut numbers = std::env::args().filter_map(|argument| argument.parse::<f64>().ok());
    let runs = numbers.next().map_or(2040, |runs| runs as usize);
    let limit = Duration::from_secs_f64(numbers.next().unwrap_or(1.0));
    // Plain threads, since a worker of a pool would begin another run while it waits for this one.
    let (seeds, trials) = (Mutex::new(0..runs), Mutex::new(Vec::new()));
    std::thread::scope(|scope| {
        for _ in 0..rayon::current_num_threads() {
            scope.spawn(|| {
                for seed in std::iter::from_fn(|| seeds.lock().unwrap().next()) {
                    let outcome = trial(seed, limit);
                    trials.lock().unwrap().push(outcome);
                }
            });
        }
    });
    let trials = trials.into_inner().unwrap();
    println!("| engine | family | right | true error | no error | false error | wrong exit |");
    println!("|---|---|---|---|---|---|---|");
    for (engine, family) in ENGINES.into_iter().flat_map(|it| FAMILIES.map(|family| (it, family))) {
        let count = |verdict| trials.iter().filter(|it| **it == (engine, family, verdict)).count();
        let counts = VERDICTS.map(|verdict| count(verdict).to_string());
        println!("| {engine:?} | {family:?} | {} |", counts.join(" | "));
    }
    let is_sound = trials.iter().all(|it| !matches!(it.2, Verdict::FalseError | Verdict::Wrong));
    if is_sound { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
