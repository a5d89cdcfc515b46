//! Tests that run a C++ compiler.

mod folders;
mod functions;
#[cfg(target_os = "linux")]
mod memory;
mod network;
mod programs;
mod random_plans;
mod results;
mod single;

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use saltate_cpp::Toolchain;

/// The compiler of `CXX`, with a cache that lasts from one run of the tests to the next. A warning is an error.
fn toolchain() -> Toolchain {
    static TOOLCHAIN: LazyLock<Toolchain> = LazyLock::new(|| {
        let command = format!("{} -Wall -Wextra -Werror", std::env::var("CXX").unwrap_or("c++".into()));
        Toolchain::new(Some(&command), Some(Path::new(env!("CARGO_TARGET_TMPDIR"))))
    });
    TOOLCHAIN.clone()
}

/// The same compiler, to be called by hand.
fn compiler() -> Command {
    let words = shlex::split(&std::env::var("CXX").unwrap_or("c++".into())).unwrap();
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).args(["-std=c++17", "-Wall", "-Wextra", "-Werror"]);
    command
}

/// Runs a command that must succeed and have nothing to complain of, and returns what it printed.
fn quietly(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && said.is_empty(), "{command:?}: {}\n{said}", output.status);
    String::from_utf8_lossy(&output.stdout).into_owned()
}

mod kernels {
    saltate_kernel_tests::enrol!(crate::toolchain(), without_callees);
}
