//! The `asym` command.

fn main() -> std::process::ExitCode {
    asym::cli::main(std::env::args_os()).into()
}
