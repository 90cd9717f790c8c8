//! What OpenBLAS keeps for the whole process: its threads and its work buffers.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

unsafe extern "C" {
    safe fn openblas_get_num_threads() -> c_int;
    safe fn openblas_set_num_threads(threads: c_int);
}

/// The address space of one work buffer on x86-64, with its margin. Other processors need less.
const BUFFER_BYTES: usize = 129 << 20;

static CALLS: Mutex<Calls> =
    Mutex::new(Calls { running: 0, buffers: 0, growth: Growth::Possible, host_threads: 1 });

struct Calls {
    running: usize,
    /// The work buffers that are known to exist.
    buffers: usize,
    growth: Growth,
    /// The setting that the first of the running calls found.
    host_threads: c_int,
}

/// Whether there can be one more buffer.
#[derive(PartialEq)]
enum Growth {
    Possible,
    /// It is made as soon as no call runs.
    Wanted,
    Refused,
}

/// The right to call BLAS or LAPACK. A thread holds at most one.
///
/// While any exists, OpenBLAS works on one thread, since rayon runs above it and two pools would
/// fight for the cores. The last one to end restores the setting of the host program.
///
/// Each running call needs a buffer, and OpenBLAS tries for ever when the system refuses one. So
/// buffers are made beforehand, and calls take turns where there is no room for more.
pub(super) struct Turn(());

impl Turn {
    pub fn take() -> Self {
        loop {
            let mut calls = calls();
            if calls.running == calls.buffers && calls.growth == Growth::Possible {
                calls.growth = Growth::Wanted;
            }
            if calls.running == 0 && calls.growth == Growth::Wanted {
                calls.add_buffer();
            }
            if calls.running < calls.buffers && calls.growth != Growth::Wanted {
                if calls.running == 0 {
                    calls.host_threads = openblas_get_num_threads();
                    if calls.host_threads != 1 {
                        openblas_set_num_threads(1);
                    }
                }
                calls.running += 1;
                return Self(());
            }
            drop(calls);
            // A condition variable would cost every call a system call, for a wait that is rare.
            std::thread::sleep(Duration::from_micros(20));
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut calls = calls();
        calls.running -= 1;
        // A setting that the host has made meanwhile stands.
        if calls.running == 0 && calls.host_threads != 1 && openblas_get_num_threads() == 1 {
            openblas_set_num_threads(calls.host_threads);
        }
    }
}

fn calls() -> MutexGuard<'static, Calls> {
    CALLS.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Calls {
    fn add_buffer(&mut self) {
        if self.buffers == 0 {
            // Without one nothing works, so a refusal is that of any other allocation.
            drop(black_box(Vec::<u8>::with_capacity(BUFFER_BYTES)));
        } else if !has_room(4 * BUFFER_BYTES) {
            // Scarce memory is of more use to the caller than to a further buffer.
            self.growth = Growth::Refused;
            return;
        }
        (self.buffers, self.growth) = (self.buffers + 1, Growth::Possible);
        type Alloc = unsafe extern "C" fn(c_int) -> *mut c_void;
        type Free = unsafe extern "C" fn(*mut c_void);
        // SAFETY: these are the functions' signatures. Freed buffers are kept for later calls.
        unsafe {
            if let (Some(alloc), Some(free)) =
                (internal::<Alloc>(c"blas_memory_alloc"), internal::<Free>(c"blas_memory_free"))
            {
                let held: Vec<_> = (0..self.buffers).map(|_| alloc(0)).collect();
                held.into_iter().for_each(|buffer| free(buffer));
            }
        }
    }
}

fn has_room(bytes: usize) -> bool {
    let layout = Layout::array::<u8>(bytes).expect("a size below the largest");
    // SAFETY: the size is not zero, and the block is freed as it was allocated.
    unsafe {
        let block = black_box(System.alloc(layout));
        (!block.is_null()).then(|| System.dealloc(block, layout)).is_some()
    }
}

/// A function that only some builds of OpenBLAS export. `F` must be its type.
unsafe fn internal<F>(name: &std::ffi::CStr) -> Option<F> {
    #[cfg(target_os = "linux")]
    {
        unsafe extern "C" {
            fn dlsym(library: *mut c_void, name: *const std::ffi::c_char) -> *mut c_void;
        }
        // SAFETY: an optional function has the form of a pointer that may be null.
        unsafe { std::mem::transmute_copy(&dlsym(std::ptr::null_mut(), name.as_ptr())) }
    }
    #[cfg(not(target_os = "linux"))]
    None
}

/// Sets OpenBLAS to one thread for good, and ends the pool that it starts when it is loaded, whose
/// threads spin before they sleep.
///
/// For the start of `main`: no other thread may be inside a threaded BLAS call.
pub fn stop_blas_threads() {
    openblas_set_num_threads(1);
    // SAFETY: the function takes no arguments, and OpenBLAS calls it the same way before a fork.
    unsafe {
        if let Some(shutdown) =
            internal::<unsafe extern "C" fn() -> c_int>(c"blas_thread_shutdown_")
        {
            shutdown();
        }
    }
}
