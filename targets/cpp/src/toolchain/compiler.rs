//! Finding the compiler, and running it.

use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use saltate_ir::Fault;

use crate::sources::{Key, absolute};

const DEFAULTS: [&str; 3] = ["c++", "g++", "clang++"];

const ADVICE: &str = "install g++ or clang++, or name a compiler in the variable CXX, as in `CXX=clang++`";

/// These change no value. The templates of the Makefile and of CMakeLists.txt have the same, with the reasons.
const FLAGS: [&str; 5] =
    ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-tree-slp-vectorize"];

/// Ways to ask for all of this processor, best first.
const PROCESSOR_FLAGS: [&[&str]; 4] =
    [&["-march=native", "-mprefer-vector-width=512"], &["-march=native"], &["-mcpu=native"], &[]];

/// The most lines of a compiler's output that are passed on.
const MOST_LINES: usize = 40;

/// What a compiler said when it failed.
pub struct Complaint(pub String);

#[derive(Debug)]
pub struct Compiler {
    program: PathBuf,
    /// The words of `CXX` after the first.
    words: Vec<String>,
    processor_flags: &'static [&'static str],
    /// Its predefined macros, which tell its version and the features of the processor.
    macros: Vec<u8>,
}

impl Compiler {
    pub fn find(command: Option<&str>) -> Result<Self, Fault> {
        let Some(command) = command.map(str::trim).filter(|command| !command.is_empty()) else {
            let is_missing = |found: &io::Result<_>| found.as_ref().is_err_and(|it| it.kind() == ErrorKind::NotFound);
            let mut tried = DEFAULTS.iter().map(|name| (name, Self::probe(name, &[])));
            return match tried.find(|(_, found)| !is_missing(found)) {
                Some((name, found)) => found.map_err(|error| unusable(name, &error)),
                None => Err(Fault::new(format!("no C++ compiler was found; {ADVICE}"))),
            };
        };
        // On Windows a backslash is part of a path, and escapes nothing.
        let quoted = if cfg!(windows) { command.replace('\\', "/") } else { command.to_owned() };
        let words = if Path::new(command).is_file() { None } else { shlex::split(&quoted) };
        match words.as_deref() {
            Some([program, words @ ..]) => Self::probe(program, words),
            _ => Self::probe(command, &[]),
        }
        .map_err(|error| unusable(command, &error))
    }

    fn probe(program: &str, words: &[String]) -> io::Result<Self> {
        // It will be run in other folders.
        let program =
            if program.contains(std::path::is_separator) { absolute(program.as_ref()) } else { program.into() };
        let mut compiler = Self { program, words: words.to_vec(), processor_flags: &[], macros: Vec::new() };
        let names_processor = words.iter().any(|word| word.starts_with("-march=") || word.starts_with("-mcpu="));
        let mut said = String::new();
        for flags in &PROCESSOR_FLAGS[if names_processor { PROCESSOR_FLAGS.len() - 1 } else { 0 }..] {
            let output = compiler.command().args(*flags).args(["-x", "c++", "-E", "-dM", "-"]).output()?;
            if output.status.success() && String::from_utf8_lossy(&output.stdout).contains("__cplusplus") {
                (compiler.processor_flags, compiler.macros) = (flags, output.stdout);
                return Ok(compiler);
            }
            said = complaint(&output).0;
        }
        Err(io::Error::other(said))
    }

    /// What sets its builds apart from those of another compiler, or for another processor.
    pub fn key(&self) -> Key {
        let mut key = Key::default();
        key.add(self.program.as_os_str().as_encoded_bytes()).add(self.words.join("\0")).add(&self.macros);
        key
    }

    pub fn flags(&self) -> impl Iterator<Item = String> {
        // GCC for Windows spills vectors to a stack that it has not aligned.
        let is_unaligned = self.is_mingw() && !self.defines("__clang__");
        let unaligned: &[&str] = if is_unaligned { &["-Wa,-muse-unaligned-vector-move"] } else { &[] };
        FLAGS.iter().chain(self.processor_flags).chain(unaligned).map(|&flag| flag.to_owned())
    }

    /// Whether it is MinGW's, whose own libraries are not where Windows looks for them.
    pub fn is_mingw(&self) -> bool {
        self.defines("__MINGW32__")
    }

    fn defines(&self, name: &str) -> bool {
        String::from_utf8_lossy(&self.macros).contains(&format!("#define {name} "))
    }

    pub fn run(&self, dir: &Path, arguments: &[impl AsRef<OsStr>]) -> Result<(), Complaint> {
        match self.command().current_dir(dir).args(arguments).output() {
            Ok(output) if output.status.success() => Ok(()),
            Ok(output) => Err(complaint(&output)),
            Err(error) => Err(Complaint(format!("cannot run `{}`: {error}", self.program.display()))),
        }
    }

    /// Whether a program builds with a flag.
    pub fn can_link(&self, dir: &Path, flag: &str, text: &str) -> bool {
        std::fs::write(dir.join("probe.cpp"), text).is_ok()
            && self.run(dir, &[flag, "probe.cpp", "-o", "probe"]).is_ok()
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.args(&self.words).stdin(Stdio::null());
        command
    }
}

fn unusable(command: &str, error: &io::Error) -> Fault {
    Fault::new(match error.kind() {
        ErrorKind::NotFound => format!("the C++ compiler `{command}` was not found; {ADVICE}"),
        _ => format!("`{command}` does not work as a C++ compiler; {ADVICE}\n{error}"),
    })
}

fn complaint(output: &Output) -> Complaint {
    let said = String::from_utf8_lossy(&output.stderr);
    let mut lines: Vec<&str> = said.lines().take(MOST_LINES + 1).collect();
    if let Some(last) = lines.get_mut(MOST_LINES) {
        *last = "...";
    }
    Complaint(if lines.is_empty() {
        format!("it said nothing, and ended with {}", output.status)
    } else {
        lines.join("\n")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_templates_have_the_same_flags() {
        for template in [include_str!("../../templates/Makefile"), include_str!("../../templates/CMakeLists.txt")] {
            for flag in FLAGS.iter().chain(PROCESSOR_FLAGS[0]) {
                assert!(template.contains(flag), "{flag}");
            }
        }
    }
}
