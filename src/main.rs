//! The `asym` command.

/// It maps memory in huge pages where the system's allocator takes a fault for each 4 KB, which is a third of a large fit.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    asym::cli::main(std::env::args_os()).into()
}
