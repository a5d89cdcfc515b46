//! The files of a build, and the support that is the same for every model.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use saltate_ir::{Build, Fault};
use sha2::{Digest, Sha256};

use crate::code::{Names, Shared, Writer, math};

pub const CORE: &str = include_str!("../support/core.hpp");
pub const FUNCTION: &str = include_str!("../support/function.hpp");
pub const POISSON: &str = include_str!("../support/poisson.hpp");

/// The macros that the user's functions ask for.
pub const DEFINES: &str = "functions/defines.h";

macro_rules! support {
    ($($name:literal),* $(,)?) => {
        &[$((concat!("saltate/", $name), include_str!(concat!("../support/", $name)))),*]
    };
}

/// What a shared library of kernels needs beside the headers of all kernels.
pub const LIBRARY_SUPPORT: &[(&str, &str)] = support!["library.hpp"];

/// What a program needs beside the headers of all kernels.
pub const PROGRAM_SUPPORT: &[(&str, &str)] = support![
    "clocks.cpp",
    "connect.cpp",
    "failure.hpp",
    "finite.cpp",
    "folder.cpp",
    "folder.hpp",
    "json.cpp",
    "json.hpp",
    "memory.cpp",
    "memory.hpp",
    "npy.hpp",
    "options.cpp",
    "options.hpp",
    "outputs.cpp",
    "parts.cpp",
    "pathways.cpp",
    "posix.cpp",
    "posix_memory.cpp",
    "program.cpp",
    "ring.hpp",
    "runtime.hpp",
    "simulation.hpp",
    "sums.cpp",
    "synapses.cpp",
    "system.hpp",
    "threads.cpp",
    "windows.cpp",
];

/// A file to compile that holds the user's code.
#[derive(Clone, Debug)]
pub struct UserUnit {
    pub path: String,
    /// The function that answers for it.
    pub function: String,
    /// The libraries that it asked for.
    pub libraries: Vec<String>,
    /// Whether it is one of [`Build::sources`].
    pub is_copy: bool,
    /// Whether it includes files that are not ours.
    pub reaches_outside: bool,
}

impl UserUnit {
    pub fn is_c(&self) -> bool {
        self.path.ends_with(".c")
    }
}

/// Files by their relative paths, and how to build them.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    pub files: BTreeMap<String, Vec<u8>>,
    /// Those to compile that are the same for every model.
    pub support: Vec<String>,
    /// Those to compile that come from the model. Any of them may be compiled as one.
    pub generated: Vec<String>,
    pub user: Vec<UserUnit>,
    /// What the user's functions ask for, with absolute paths.
    pub build: Build,
}

impl Sources {
    /// The support, with `more` of it.
    pub fn new(more: &[(&str, &str)]) -> Self {
        let mut sources = Self::default();
        let headers =
            [("saltate/core.hpp", CORE), ("saltate/math.hpp", &math::HEADER), ("saltate/poisson.hpp", POISSON)];
        for &(path, text) in headers.iter().chain(more).chain(&[("saltate/function.hpp", FUNCTION)]) {
            sources.add(path, text);
            sources.support.extend(path.ends_with(".cpp").then(|| path.to_owned()));
        }
        sources
    }

    pub fn add(&mut self, path: &str, contents: impl Into<Vec<u8>>) {
        self.files.insert(path.to_owned(), contents.into());
    }

    pub fn add_generated(&mut self, path: &str, text: String) {
        self.add(path, text);
        self.generated.push(path.to_owned());
    }

    /// Adds `model/shared.hpp`, which every file of kernels includes, and all that it declares.
    pub fn add_shared(&mut self, shared: &Shared) -> Result<(), Fault> {
        let mut header = Writer::default();
        header.lines("// What any kernel may use: the support, the model's data, and the functions written in C++.");
        header.lines("#pragma once\n\n#include \"../saltate/math.hpp\"\n#include \"../saltate/poisson.hpp\"");
        shared.data.write_declarations(&mut header);
        shared.functions.write_declarations(&mut header);
        self.add("model/shared.hpp", header.finish());
        if let Some((source, files)) = shared.data.source() {
            self.add_generated("model/data.cpp", source);
            self.files.extend(files);
        }
        self.add_functions(shared)
    }

    fn add_functions(&mut self, shared: &Shared) -> Result<(), Fault> {
        let (mut build, mut copied, mut names) = (shared.functions.build()?, Vec::new(), Names::for_files());
        for function in &shared.functions.list {
            let (code, mut out) = (&function.code, Writer::default());
            out.comment(&format!(
                "The function `{}`. Its own text comes last, so that its macros alter nothing else.",
                code.name
            ));
            out.lines("#include \"../model/shared.hpp\"\n#include \"../saltate/function.hpp\"\n\nSALTATE_EXACT_BEGIN");
            shared.functions.write_wrapper(function, &mut out);
            out.lines("\nSALTATE_EXACT_END\n\n#include \"defines.h\"");
            shared.functions.write_text(function, &mut out);
            let unit = UserUnit {
                path: format!("functions/{}.cpp", function.identifier),
                function: code.name.clone(),
                libraries: code.build.libraries.clone(),
                is_copy: false,
                reaches_outside: function.reaches_outside(),
            };
            self.add(&unit.path, out.finish());
            self.user.push(unit.clone());

            for source in &code.build.sources {
                let unreadable = |error| {
                    let message = format!("cannot read `{}`, which `{}` needs: {error}", source.display(), code.name);
                    Fault::in_function(&code.name, message)
                };
                let real = source.canonicalize().map_err(unreadable)?;
                if !copied.contains(&real) {
                    let stem = names.fresh(&source.file_stem().unwrap_or_default().to_string_lossy());
                    let extension = if source.extension().is_some_and(|it| it == "c") { "c" } else { "cpp" };
                    let path = format!("functions/sources/{stem}.{extension}");
                    self.add(&path, std::fs::read(&real).map_err(unreadable)?);
                    self.user.push(UserUnit { path, is_copy: true, reaches_outside: true, ..unit.clone() });
                    // The copy must still find the headers that lay beside it.
                    build.include_directories.extend(absolute(source).parent().map(Path::to_owned));
                    copied.push(real);
                }
            }
        }
        if !self.user.is_empty() {
            let defines: String =
                build.defines.iter().map(|(name, value)| format!("#define {name} {value}\n")).collect();
            self.add(DEFINES, format!("/* The macros that the functions ask for. */\n{defines}"));
        }
        for paths in [&mut build.include_directories, &mut build.library_directories, &mut build.runtime_directories] {
            let mut seen = rustc_hash::FxHashSet::default();
            *paths = paths.iter().map(|path| absolute(path)).filter(|path| seen.insert(path.clone())).collect();
        }
        self.build = build;
        Ok(())
    }

    /// The flags with which the user's code is compiled.
    pub fn include_flags(&self) -> Vec<String> {
        self.build.include_directories.iter().map(|path| format!("-I{}", path.display())).collect()
    }

    /// What follows the objects when they are linked.
    pub fn link_flags(&self) -> Vec<String> {
        let mut flags: Vec<String> =
            self.build.library_directories.iter().map(|it| format!("-L{}", it.display())).collect();
        flags.extend(self.build.runtime_directories.iter().map(|it| format!("-Wl,-rpath,{}", it.display())));
        flags.extend(self.build.libraries.iter().map(|name| format!("-l{name}")));
        flags
    }
}

pub fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// A fingerprint of some byte strings.
#[derive(Clone, Default)]
pub struct Key(Sha256);

impl Key {
    pub fn add(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.update((bytes.as_ref().len() as u64).to_le_bytes());
        self.0.update(bytes);
        self
    }

    pub fn hex(&self) -> String {
        self.0.clone().finalize()[..16].iter().map(|byte| format!("{byte:02x}")).collect()
    }
}
