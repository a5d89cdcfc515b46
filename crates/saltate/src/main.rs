//! The `saltate` program.

fn main() -> std::process::ExitCode {
    saltate::cli::main(std::env::args_os()).into()
}
