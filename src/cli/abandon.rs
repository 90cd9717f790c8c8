//! The last line of defence: ending the process from any thread, with a well-formed answer.
//!
//! It has to work when memory has run out. So a spare block is freed first, and from then on every
//! other thread stops at its next allocation.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::{self, ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tuckov_solvers::Status;

use super::{progress, system};
use crate::{Report, files, memory};

/// Enough to word a report and its page.
const SPARE_BYTES: usize = 1 << 20;

/// Prints the report of an abandoned run in the form that the command was asked for.
pub(super) type LastWords = Box<dyn FnOnce(Report) + Send>;

static LAST_WORDS: Mutex<Option<LastWords>> = Mutex::new(None);
static SPARE: Mutex<Vec<u8>> = Mutex::new(Vec::new());
static ENDING: AtomicBool = AtomicBool::new(false);

thread_local! {
    static ENDS_HERE: Cell<bool> = const { Cell::new(false) };
}

/// Sets memory aside, and makes a thread that cannot start for want of memory end the run too.
pub(super) fn prepare() {
    let spare = Vec::with_capacity(SPARE_BYTES);
    *SPARE.lock().unwrap_or_else(PoisonError::into_inner) = spare;
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let was_refused = io::Error::last_os_error().kind() == ErrorKind::OutOfMemory;
        if was_refused && memory::granted().is_some() { out_of_memory() } else { usual(panic) }
    }));
}

/// Changes what [`now`] prints on standard output. It does not return once that has begun.
pub(super) fn set_last_words(words: Option<LastWords>) {
    wait_if_ending();
    *LAST_WORDS.lock().unwrap_or_else(PoisonError::into_inner) = words;
}

/// Ends the process with exit status 3. `reason` may be more precise than the status.
pub(super) fn now(status: Status, reason: impl FnOnce() -> Option<String>) -> ! {
    if ENDS_HERE.get() {
        system::exit_without_memory();
    }
    if ENDING.swap(true, Ordering::SeqCst) {
        wait_if_ending();
    }
    ENDS_HERE.set(true);
    system::exit_soon();
    drop(SPARE.lock().map(|mut spare| std::mem::take(&mut *spare)));
    files::discard_drafts();
    let report = Report { status: Some(status), reason: reason(), ..Report::new("Abandoned", "") };
    let (erase, reason) = (progress::eraser(), report.reason().unwrap_or_default());
    let _ = writeln!(io::stderr(), "{erase}no trustworthy answer: {reason}");
    if let Ok(Some(words)) = LAST_WORDS.lock().map(|mut words| words.take()) {
        words(report);
    }
    system::exit_without_answer(0)
}

/// Ends the process because the system has refused it memory.
#[cold]
pub(super) fn out_of_memory() -> ! {
    now(Status::MemoryLimit, || {
        let bound = memory::granted().map(|granted| format!("; {granted}"));
        Some(format!("the system refused more memory{}", bound.unwrap_or_default()))
    })
}

#[inline(always)]
fn wait_if_ending() {
    while ENDING.load(Ordering::Relaxed) && !ENDS_HERE.get() {
        std::thread::sleep(Duration::from_secs(1));
    }
}

/// The system's allocator, with exit status 3 in place of an abort when it has no more memory.
pub struct Allocator;

macro_rules! checked {
    ($method:ident($($name:ident: $type:ty),*)) => {
        #[inline]
        unsafe fn $method(&self, $($name: $type),*) -> *mut u8 {
            wait_if_ending();
            let block = unsafe { System.$method($($name),*) };
            if block.is_null() { out_of_memory() } else { block }
        }
    };
}

// SAFETY: every call is passed on to the system's allocator as it is, and none unwinds.
unsafe impl GlobalAlloc for Allocator {
    checked!(alloc(layout: Layout));
    checked!(alloc_zeroed(layout: Layout));
    checked!(realloc(block: *mut u8, layout: Layout, size: usize));

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
