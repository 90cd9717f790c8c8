//! Runs the commands that the manual shows, and compares what they print with what it says.

use std::fs;
use std::path::Path;

use crate::command::{Folder, Run};

/// The commands of a transcript, which follow `$ `, each with the lines that it printed.
pub fn transcript(text: &str) -> Vec<(&str, Vec<&str>)> {
    let mut steps: Vec<(_, Vec<_>)> = Vec::new();
    for line in text.lines() {
        match line.strip_prefix("$ ") {
            Some(command) => steps.push((command, Vec::new())),
            None => steps.last_mut().expect("a command comes first").1.push(line),
        }
    }
    steps
}

/// Runs a line as a user would type it.
pub fn run(folder: &Folder, command: &str) -> Run {
    folder.shell(&format!("set -o pipefail; tuckov() {{ \"$TUCKOV\" \"$@\"; }}\n{command}"))
}

/// The cells of a row of a table or of CSV.
fn cells(line: &str) -> Vec<&str> {
    let separator = if line.contains(' ') { "  " } else { "," };
    line.split(separator).map(str::trim).filter(|cell| !cell.is_empty()).collect()
}

/// Whether two rows under this header differ by no more than their errors and their rounding.
fn rows_agree(header: &[&str], shown: &[&str], printed: &[&str]) -> bool {
    let is_error = |column: usize| header.get(column).is_some_and(|name| name.ends_with("error"));
    let numbers = |column: usize| {
        Some((shown.get(column)?.parse::<f64>().ok()?, printed.get(column)?.parse::<f64>().ok()?))
    };
    let agree = |column| match (numbers(column), numbers(column + 1)) {
        // A table rounds a value at the place of its error, and to 12 digits at most.
        (Some((a, b)), Some((error_a, error_b))) if is_error(column + 1) => {
            (a - b).abs() <= 1.5 * (error_a + error_b) + 1e-11 * a.abs()
        }
        // Times and elasticities have no error of their own.
        (Some((a, b)), _) => is_error(column) || (a - b).abs() <= 1e-5 * a.abs(),
        (None, _) => shown[column] == printed[column],
    };
    shown.len() == printed.len() && (0..shown.len()).all(agree)
}

/// Whether the output is the one that is shown, which may leave out the notes and end in `...`.
fn outputs_agree(shown: &[&str], printed: &str) -> bool {
    let mut printed = printed.lines().filter(|line| !line.starts_with("note:"));
    let mut header = Vec::new();
    for &shown in shown.iter().filter(|line| !line.starts_with("note:")) {
        if shown == "..." {
            return true;
        }
        let Some(printed) = printed.next() else { return false };
        if cells(shown).contains(&"measure") {
            header = cells(shown);
        }
        let agree = match shown.split_once(" states, ") {
            // The method, the iterations and the seconds may differ from one run to the next.
            Some((states, _)) => printed.starts_with(&format!("{states} states, ")),
            None => rows_agree(&header, &cells(shown), &cells(printed)),
        };
        if !agree {
            return false;
        }
    }
    printed.next().is_none()
}

/// Runs the `console` blocks of a page, and the lines of its `sh` blocks that call `tuckov`.
fn follow(page: &str) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let text = fs::read_to_string(root.join(page)).unwrap();
    let folder = Folder::with_model("");
    let mut commands = 0;
    for block in text.split("```").skip(1).step_by(2) {
        let (language, body) = block.split_once('\n').unwrap();
        let steps = match language {
            "console" => transcript(body),
            "sh" => {
                let lines = body.lines().filter(|line| line.starts_with("tuckov "));
                lines.map(|line| (line, vec!["..."])).collect()
            }
            _ => continue,
        };
        for (command, shown) in steps {
            let run = run(&folder, &format!("exec 2>&1; {command}"));
            let shows = |start| shown.iter().any(|line| line.starts_with(start));
            let code = [("error:", 2), ("NOT CONVERGED", 3)].iter().find(|it| shows(it.0)).copied();
            assert_eq!(run.code, Some(code.map_or(0, |it| it.1)), "{command}\n{}", run.out);
            assert!(outputs_agree(&shown, &run.out), "{page}: {command} prints\n{}", run.out);
            commands += 1;
        }
    }
    assert!(commands > 0, "{page} has no commands");
}

#[test]
fn the_readme_can_be_followed() {
    follow("README.md");
}

#[test]
fn the_tutorial_can_be_followed() {
    follow("docs/tutorial.md");
}

#[test]
fn the_examples_of_the_guide_can_be_followed() {
    for page in ["analyses", "certify", "cli", "formats", "modelling", "properties", "saved-files"]
    {
        follow(&format!("docs/{page}.md"));
    }
}

#[test]
fn an_output_that_is_out_of_date_is_noticed() {
    let shown = ["measure  value  error", "down  0.25  1e-3", "", "9 states, method gth"];
    let prints = |row: &str, states: u32| {
        outputs_agree(&shown, &format!("measure  value  error\n{row}\n\n{states} states, by lu"))
    };
    assert!(prints("down  0.251  1e-9", 9));
    assert!(!prints("down  0.253  1e-9", 9));
    assert!(!prints("up  0.25  1e-3", 9));
    assert!(!prints("down  0.25  1e-3", 99));
}
