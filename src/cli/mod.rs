//! The command line: parse, call the library, print.

mod abandon;
mod check;
mod compare;
mod example;
mod export;
mod farm;
mod lump;
mod options;
mod output;
mod progress;
mod questions;
mod range;
mod ranks;
mod solve;
mod study;
mod system;
mod values;
mod watch;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{LazyLock, OnceLock};

use clap::{CommandFactory, Parser, Subcommand};

use crate::{Error, Report};
pub use abandon::Allocator;
#[cfg(target_os = "linux")]
pub use system::before_libraries;

const EXAMPLES: &str = "\
Examples:
  tuckov example availability --size 16 > nodes.apnn
  tuckov info nodes.apnn
  tuckov steady nodes.apnn -m 'down=cpu16=2|bus16=1|mem16=2'

Exit status:
  0  the answer meets its tolerance
  2  bad usage or bad input
  3  no trustworthy answer; the best values so far are printed and marked";

const MAN: &str = "Examples:\n  tuckov man | man -l -\n  tuckov man ~/.local/share/man/man1";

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
    #[command(flatten)]
    Question(questions::Question),
    Compare(compare::Args),
    Export(export::Args),
    Example(example::Args),
    /// Print the completion script for a shell
    #[command(after_help = "Example:\n  source <(tuckov completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page, or write those of all subcommands
    #[command(after_help = MAN)]
    Man {
        /// The folder that gets one page per subcommand
        folder: Option<PathBuf>,
    },
}

/// The launcher and the arguments that [`main_hosted`] was given.
static HOSTED: OnceLock<(Vec<OsString>, Vec<OsString>)> = OnceLock::new();

/// Runs a command within another program, which must end when it returns. `launcher` is the program
/// and its first arguments that start a further command in the same way.
pub fn main_hosted(launcher: Vec<OsString>, arguments: Vec<OsString>) -> ExitCode {
    HOSTED.get_or_init(|| (launcher, arguments));
    main()
}

/// The arguments of the command, without its name.
fn arguments() -> Vec<OsString> {
    HOSTED.get().map_or_else(|| std::env::args_os().skip(1).collect(), |it| it.1.clone())
}

/// The same command, for a process of its own.
fn again() -> std::io::Result<std::process::Command> {
    let (program, first) = match HOSTED.get().and_then(|it| it.0.split_first()) {
        Some((program, first)) => (program.into(), first),
        None => (std::env::current_exe()?, &[][..]),
    };
    let mut command = std::process::Command::new(program);
    command.args(first).args(arguments()).env(crate::cluster::ALONE, "1");
    Ok(command)
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    LazyLock::force(&watch::STARTED);
    system::prepare();
    ranks::run(command, end)
}

fn command() -> output::Exit {
    let cli = match Cli::try_parse_from(["tuckov".into()].into_iter().chain(arguments())) {
        Ok(cli) => cli,
        // Exiting here would leave the other ranks behind.
        Err(error) => {
            let _ = error.print();
            return Ok(ExitCode::from(error.exit_code() as u8));
        }
    };
    match cli.command {
        Command::Question(question) => question.run(),
        Command::Compare(args) => args.run(),
        Command::Export(args) => args.run(),
        Command::Example(args) => args.run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "tuckov", &mut script);
            output::print(script)
        }
        Command::Man { folder: None } => {
            let mut page = Vec::new();
            clap_mangen::Man::new(Cli::command()).render(&mut page).expect("writing to memory");
            output::print(page)
        }
        Command::Man { folder: Some(path) } => std::fs::create_dir_all(&path)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &path))
            .map(|()| ExitCode::SUCCESS)
            .map_err(|source| Error::Write { path, source }),
    }
}

/// Tells how the command has ended, where it has not done so itself.
fn end(exit: output::Exit) -> ExitCode {
    output::take_over();
    match exit {
        Ok(code) => code,
        Err(Error::Unfinished(status)) => {
            let report = Report { status: Some(status), ..Report::new("", "") };
            output::verdict(&watch::explained(report))
        }
        Err(error) => {
            output::remark("error", error);
            ExitCode::from(system::BAD_INPUT)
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
