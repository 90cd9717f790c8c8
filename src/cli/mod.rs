//! The command line: parse, call the library, print. Each subcommand has a file.

mod abandon;
mod check;
mod compare;
mod example;
mod export;
mod info;
mod lump;
mod manual;
mod mttf;
mod options;
mod output;
mod progress;
mod query;
mod range;
mod sensitivity;
mod solve;
mod steady;
mod study;
mod system;
mod transient;
mod values;
mod watch;

use std::process::ExitCode;
use std::sync::LazyLock;
use std::time::Instant;

use clap::{Parser, Subcommand};

use crate::{Error, Report};
pub use abandon::Allocator;
#[cfg(target_os = "linux")]
pub use system::before_libraries;

/// The exit status for bad usage or bad input.
const BAD_INPUT: u8 = 2;
/// The exit status when there is no trustworthy answer.
const NO_ANSWER: u8 = 3;

const EXAMPLES: &str = "\
Examples:
  tuckov example availability --size 16 > nodes.apnn
  tuckov info nodes.apnn
  tuckov steady nodes.apnn -m 'down=cpu16=2|bus16=1|mem16=2'

Exit status:
  0  the answer meets its tolerance
  2  bad usage or bad input
  3  no trustworthy answer; the best values so far are printed and marked";

/// Measures of continuous-time Markov chains that are far too large to list
#[derive(Parser)]
#[command(name = "tuckov", version, after_help = EXAMPLES, max_term_width = 100)]
#[command(mut_subcommands = |command| command.allow_negative_numbers(true))]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Steady(steady::Args),
    Transient(transient::Args),
    Mttf(mttf::Args),
    Sensitivity(sensitivity::Args),
    Check(check::Args),
    Info(info::Args),
    Lump(lump::Args),
    Query(query::Args),
    Compare(compare::Args),
    Export(export::Args),
    Example(example::Args),
    Completions(manual::Completions),
    Man(manual::Man),
}

/// How a subcommand ends: with its exit status, or with the reason why it has no report.
type Exit = Result<ExitCode, Error>;

/// When the command began, which is before it read its model.
static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    LazyLock::force(&STARTED);
    system::prepare();
    let exit = match Cli::parse().command {
        Command::Steady(args) => args.run(),
        Command::Transient(args) => args.run(),
        Command::Mttf(args) => args.run(),
        Command::Sensitivity(args) => args.run(),
        Command::Check(args) => args.run(),
        Command::Info(args) => args.run(),
        Command::Lump(args) => args.run(),
        Command::Query(args) => args.run(),
        Command::Compare(args) => args.run(),
        Command::Export(args) => args.run(),
        Command::Example(args) => args.run(),
        Command::Completions(args) => args.run(),
        Command::Man(args) => args.run(),
    };
    output::take_over();
    match exit {
        Ok(code) => code,
        Err(Error::Unfinished(status)) => {
            let mut report = Report { status: Some(status), ..Report::new("", "") };
            watch::explain(&mut report);
            output::verdict(&report)
        }
        Err(error) => {
            output::remark("error", error);
            ExitCode::from(BAD_INPUT)
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn every_subcommand_and_option_is_in_the_manual() {
        let manual = include_str!("../../docs/cli.md");
        for command in super::Cli::command().get_subcommands() {
            assert!(manual.contains(&format!("tuckov {}", command.get_name())), "{command}");
            for flag in command.get_arguments().filter_map(|option| option.get_long()) {
                assert!(manual.contains(&format!("--{flag}")), "docs/cli.md lacks --{flag}");
            }
        }
    }
}
