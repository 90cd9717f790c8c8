//! The `tuckov` command.

#[global_allocator]
static ALLOCATOR: tuckov::cli::Allocator = tuckov::cli::Allocator;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
#[unsafe(link_section = ".preinit_array")]
#[used]
static BEFORE_LIBRARIES: extern "C" fn() = tuckov::cli::before_libraries;

fn main() -> std::process::ExitCode {
    tuckov::cli::main()
}
