//! Seeded mutations of valid files: each is read or refused, and none panics.

use std::panic::catch_unwind;

use tuckov::formats::{ReadOptions, parse_measure, read_str};

use super::support::*;

const PIECES: [&str; 48] = [
    "{",
    "}",
    "(",
    ")",
    "[",
    "]",
    "<",
    ">",
    "\\",
    "'",
    "\"",
    "`",
    "|",
    "&",
    ";",
    ":",
    ",",
    "=",
    "=>",
    "-",
    "+",
    "*",
    "/",
    "%",
    "#",
    "!",
    "?",
    "..",
    "\n",
    " ",
    "0",
    "-1",
    "1e308",
    "4294967296",
    "9007199254740991",
    "0.0",
    "é",
    "’",
    "\u{a0}",
    "/*",
    "<!--",
    "true",
    "mode",
    "_",
    "++",
    "&lt;",
    "All",
    "null",
];

/// The number of mutants of each sample; `TUCKOV_FUZZ` sets it for a longer run.
fn rounds() -> usize {
    std::env::var("TUCKOV_FUZZ").ok().and_then(|count| count.parse().ok()).unwrap_or(600)
}

fn mutate(sample: &str, random: &mut fastrand::Rng) -> String {
    // Words and single other characters.
    let mut pieces: Vec<&str> = Vec::new();
    for run in sample.split_inclusive(|c: char| !c.is_alphanumeric()) {
        let word = run.trim_end_matches(|c: char| !c.is_alphanumeric());
        pieces.extend([word, &run[word.len()..]].into_iter().filter(|piece| !piece.is_empty()));
    }
    for _ in 0..random.usize(1..4) {
        let (at, from) = (random.usize(..pieces.len()), random.usize(..pieces.len()));
        let span = |start: usize, length: usize| start..(start + length).min(pieces.len());
        let (here, there) = (span(at, random.usize(..8)), span(from, random.usize(..30)));
        match random.u8(..6) {
            0 => pieces[at] = PIECES[random.usize(..PIECES.len())],
            1 => pieces.insert(at, PIECES[random.usize(..PIECES.len())]),
            2 => pieces[at] = pieces[from],
            3 => pieces[here].fill(""),
            4 => pieces.swap(at, from),
            _ => _ = pieces.splice(at..at, pieces[there].to_vec()).count(),
        }
    }
    pieces.concat()
}

/// Runs a reader on the mutants of a sample, some of which it must take and some refuse.
fn survive(sample: &str, reader: impl Fn(&str) -> Result<(), String> + std::panic::RefUnwindSafe) {
    let mut random = fastrand::Rng::with_seed(sample.len() as u64);
    let mut taken = 0;
    for _ in 0..rounds() {
        let mutant = mutate(sample, &mut random);
        let outcome =
            catch_unwind(|| reader(&mutant)).unwrap_or_else(|_| panic!("panic on:\n{mutant}"));
        taken += usize::from(outcome.is_ok());
    }
    assert!(0 < taken && taken < rounds(), "{taken} mutants were read of:\n{sample}");
}

fn samples() -> impl Iterator<Item = &'static str> {
    let others = [super::apnn::COLOURED, super::nets::SYMMETRIC, super::prism::SYSTEM];
    QUEUES.into_iter().map(|(_, text)| text).chain(others)
}

#[test]
fn models() {
    for sample in samples() {
        survive(sample, |text| {
            read_str(text, "model", &ReadOptions::new()).map(drop).map_err(|e| e.to_string())
        });
    }
}

#[test]
fn properties() {
    let reader = |text: &str| super::properties::resolve(text).map(drop).map_err(|e| e.to_string());
    survive(super::properties::PROPERTIES, reader);
}

#[test]
fn jani_with_its_properties() {
    let options = ReadOptions::new();
    for sample in super::jani::samples() {
        survive(&sample, |text| {
            let resolve = || {
                let file = tuckov::formats::PropertyFile::parse(text, "model")?;
                file.resolve(&read_str(text, "model", &file.model_options(&options))?, &options)
            };
            resolve().map(drop).map_err(|e| e.to_string())
        });
    }
}

#[test]
fn measures() {
    let network = read(QUEUES[2].1);
    let sample =
        r#"!"full" & state<=N ? min(`room`, 2.5e-1)^2 : -throughput(serve) / reward("cost")"#;
    survive(sample, |text| parse_measure(text, &network).map(drop).map_err(|e| e.to_string()));
}

#[test]
fn a_file_cut_off_anywhere_is_refused_with_a_line() {
    // The other formats have no closing mark, so that some of their prefixes are whole files.
    for sample in samples().filter(|text| text.contains("\\endnet") || text.starts_with(['<', '{']))
    {
        for (length, _) in sample.trim_end().char_indices() {
            let error = read_str(&sample[..length], "model", &ReadOptions::new())
                .expect_err(&sample[..length]);
            assert!(error.line().is_some(), "{error}");
        }
    }
}
