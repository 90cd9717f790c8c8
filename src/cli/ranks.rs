//! The command as one of several ranks: rank 0 runs it, and the others serve.

use std::process::ExitCode;
use std::sync::OnceLock;

use super::output::{self, Exit};
use super::{system, watch};
use crate::cluster::{ALONE, Cluster, Launch, Letter, map_long_vectors, on_threads, simulation};

/// The exit status of a panic, as Rust's own.
const PANIC: u8 = 101;

static CLUSTER: OnceLock<Cluster> = OnceLock::new();
/// On the other ranks, the text of a study's model.
static STUDIED: OnceLock<String> = OnceLock::new();

/// The job that this process is a rank of.
pub(super) fn cluster() -> Option<&'static Cluster> {
    CLUSTER.get()
}

/// Whether this is a rank other than 0, which prints nothing.
pub(super) fn is_assistant() -> bool {
    cluster().is_some_and(|cluster| cluster.team().rank() > 0)
}

pub(super) fn studied() -> Option<&'static String> {
    STUDIED.get()
}

/// Runs `command` once, however many ranks were started. `end` tells its outcome.
pub(super) fn run(command: fn() -> Exit, end: fn(Exit) -> ExitCode) -> ExitCode {
    let Some(Launch { rank, size }) = Launch::find() else { return end(command()) };
    let cluster = match Cluster::join() {
        Ok(cluster) => CLUSTER.get_or_init(|| cluster),
        Err(_) if rank > 0 => return ExitCode::SUCCESS,
        Err(cause) => {
            output::warn(format!(
                "the command was started {size} times, but {cause}. Only rank 0 works; set \
                 {ALONE}=1 if each process has a task of its own"
            ));
            return end(command());
        }
    };
    // The other ranks would wait for ever for a thread that has unwound.
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        usual(panic);
        system::exit_now(PANIC)
    }));
    let code = if is_assistant() { serve(cluster, command) } else { end(command()) };
    cluster.leave();
    code
}

fn serve(cluster: &Cluster, command: fn() -> Exit) -> ExitCode {
    let interrupt = watch::listen();
    loop {
        match cluster.wait().1 {
            Letter::Split(job, threads) => on_threads(threads, || {
                map_long_vectors();
                tuckov_solvers::team::assist(cluster.team(), &job, interrupt.clone());
            }),
            Letter::Simulate(orders, threads) => {
                on_threads(threads, || simulation::assist(cluster, orders));
            }
            Letter::Study(text) => {
                STUDIED.get_or_init(|| text);
                // The same arguments lead this rank to the same study.
                if let Err(error) = command() {
                    cluster.send(0, &Letter::Fault(error.to_string()));
                }
                output::take_over();
                cluster.send(0, &Letter::Done);
            }
            Letter::Dismiss => return ExitCode::SUCCESS,
            _ => {}
        }
    }
}
