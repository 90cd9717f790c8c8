//! What the command asks of the operating system before it works. The library asks none of it.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::hint::black_box;

use crate::memory;

/// The exit status for bad usage or bad input.
pub(super) const BAD_INPUT: u8 = 2;
/// The exit status when there is no trustworthy answer.
pub(super) const NO_ANSWER: u8 = 3;

#[cfg(target_os = "linux")]
static CORES: std::sync::OnceLock<libc::cpu_set_t> = std::sync::OnceLock::new();

/// Runs before the shared libraries are set up.
#[cfg(target_os = "linux")]
pub extern "C" fn before_libraries() {
    // The Fortran library of OpenBLAS crashes if it is refused the first piece of the heap.
    // SAFETY: the block is not used.
    unsafe {
        let block = black_box(libc::malloc(1));
        if block.is_null() {
            exit_without_memory();
        }
        libc::free(block);
    }
    hide_cores();
}

/// Confines the process to one core until [`prepare`].
///
/// OpenBLAS then starts no threads. Each would take 128 MiB of address space, and would spin for
/// ever where that is refused. Its variables of the environment cannot be set this early.
#[cfg(target_os = "linux")]
fn hide_cores() {
    // SAFETY: both sets are plain bits of the stated size, and the core's number lies within them.
    unsafe {
        let [mut all, mut one]: [libc::cpu_set_t; 2] = std::mem::zeroed();
        if libc::sched_getaffinity(0, size_of_val(&all), &mut all) == 0
            && let Ok(current) = usize::try_from(libc::sched_getcpu())
        {
            CORES.get_or_init(|| all);
            libc::CPU_SET(current, &mut one);
            libc::sched_setaffinity(0, size_of_val(&one), &one);
        }
    }
}

/// For the start of `main`.
pub(super) fn prepare() {
    #[cfg(target_os = "linux")]
    if let Some(all) = CORES.get() {
        // SAFETY: the set has the stated size.
        unsafe { libc::sched_setaffinity(0, size_of_val(all), all) };
    }
    // A file that outgrows `ulimit -f` is then an error like a full disk, and no signal.
    #[cfg(unix)]
    // SAFETY: no handler is installed.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN)
    };
    if let Some(granted) = memory::granted() {
        spare_address_space(granted.left);
    }
    tuckov_htd::dense::stop_blas_threads();
    tuckov_htd::dense::reuse_freed_memory();
}

/// Prepares for a limit on address space, which counts memory that is reserved and never used.
fn spare_address_space(left: u64) {
    // Parsing the arguments alone takes up to half of this in stack.
    const LEAST_BYTES: u64 = 1 << 20;
    if left < LEAST_BYTES {
        exit_without_memory();
    }
    // Otherwise glibc reserves 64 MiB for each thread.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call only sets a counter.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1)
    };
    // The main thread's stack grows on demand, and a refusal would be a segmentation fault. So it
    // grows now, while there is room.
    let bytes = memory::main_stack().unwrap_or(usize::MAX).min(memory::STACK) / 2;
    grow_stack(bytes.min(left as usize / 2));
}

#[inline(never)]
fn grow_stack(bytes: usize) {
    let frame = [0_u8; 32 << 10];
    if bytes > frame.len() {
        grow_stack(bytes - frame.len());
    }
    black_box(&frame);
}

/// Lets `handler` take the signals that ask to stop, except those that the caller had ignored, as
/// `nohup` does. It may do no more than set atomic flags.
pub(super) fn on_stop_signals(handler: extern "C" fn(c_int)) {
    let signals = [
        libc::SIGINT,
        libc::SIGTERM,
        #[cfg(unix)]
        libc::SIGHUP,
    ];
    // A launcher passes this one on, and then waits for the answer.
    #[cfg(unix)]
    let signals = signals.into_iter().chain(super::ranks::cluster().map(|_| libc::SIGUSR1));
    for signal in signals {
        // SAFETY: the handler only sets atomic flags.
        unsafe {
            if libc::signal(signal, libc::SIG_IGN) != libc::SIG_IGN {
                libc::signal(signal, handler as libc::sighandler_t);
            }
        }
    }
}

/// Ends the process at once, without the libraries' clean-up, which other threads may be using.
pub(super) extern "C" fn exit_without_answer(_signal: c_int) -> ! {
    exit_now(NO_ANSWER)
}

pub(super) fn exit_now(status: u8) -> ! {
    // SAFETY: the call is allowed anywhere, even in a signal handler.
    unsafe { libc::_exit(status.into()) }
}

/// Ends the process when there is not even the memory to word a report.
pub(super) fn exit_without_memory() -> ! {
    let message = "no trustworthy answer: the system refused more memory\n";
    // SAFETY: the text has the stated length.
    unsafe { libc::write(2, message.as_ptr().cast(), message.len() as _) };
    exit_without_answer(0)
}

/// Ends the process in a second, whatever it then waits for.
pub(super) fn exit_soon() {
    #[cfg(unix)]
    // SAFETY: the handler only ends the process.
    unsafe {
        libc::signal(libc::SIGALRM, exit_without_answer as *const () as libc::sighandler_t);
        libc::alarm(1);
    }
}
