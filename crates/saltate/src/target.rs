//! The three targets. This is the only place that names their crates' compilers.

use std::fmt;
use std::str::FromStr;

use saltate_check::Audience;
use saltate_diagnostics::{Diagnostic, Kind};

use crate::{Error, Result};

/// Where kernels run. All give the same bits.
///
/// Each is a cargo feature of its name. To use one that is not built in is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Target {
    /// Machine code, made in this process in milliseconds. It is the fastest.
    ///
    /// The environment variable `SALTATE_SIMD` (128, 256 or 512) caps the width of its vectors.
    Jit,
    /// An interpreter, which needs no executable memory and no compiler.
    Ndarray,
    /// C++, built by the compiler that the environment variable `CXX` names.
    Cpp,
}

const ALL: [(Target, bool); 3] = [
    (Target::Jit, cfg!(feature = "jit")),
    (Target::Ndarray, cfg!(feature = "ndarray")),
    (Target::Cpp, cfg!(feature = "cpp")),
];

impl Target {
    /// The targets that are built in, the fastest to compile for and run first.
    pub fn available() -> impl Iterator<Item = Self> + Clone {
        ALL.into_iter().filter_map(|(target, is_built)| is_built.then_some(target))
    }

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Jit => "jit",
            Self::Ndarray => "ndarray",
            Self::Cpp => "cpp",
        }
    }

    /// Whose implementations of a function it takes, the most specific first.
    pub(crate) fn audiences(self) -> [Audience; 3] {
        [Audience::Target(self.name()), if self == Self::Cpp { CPP } else { RUST }, Audience::Portable]
    }

    /// Whose implementations make a function usable on some target.
    pub(crate) fn any_audiences() -> Vec<Audience> {
        [Audience::Portable, RUST, CPP]
            .into_iter()
            .chain(ALL.map(|(target, _)| Audience::Target(target.name())))
            .collect()
    }

    pub(crate) fn compiler(self) -> Result<Box<dyn saltate_ir::Target>> {
        match self {
            #[cfg(feature = "jit")]
            Self::Jit => Ok(Box::new(jit()?)),
            #[cfg(feature = "ndarray")]
            Self::Ndarray => Ok(Box::new(saltate_ndarray::Interpreter)),
            #[cfg(feature = "cpp")]
            Self::Cpp => Ok(Box::new(saltate_cpp::Toolchain::from_environment())),
            #[cfg(not(all(feature = "jit", feature = "ndarray", feature = "cpp")))]
            _ => Err(self.not_built()),
        }
    }

    #[cfg_attr(all(feature = "jit", feature = "ndarray", feature = "cpp"), expect(dead_code))]
    pub(crate) fn not_built(self) -> Error {
        let error = Diagnostic::error(Kind::Io, format!("this build of Saltate has no target `{self}`"));
        error.with_help(format!("build it with the cargo feature `{self}`")).into()
    }
}

pub(crate) const RUST: Audience = Audience::Language("rust");
pub(crate) const CPP: Audience = Audience::Language("cpp");

#[cfg(feature = "jit")]
pub(crate) fn jit() -> Result<saltate_jit::Jit> {
    let Some(cap) = std::env::var_os("SALTATE_SIMD").filter(|cap| !cap.is_empty()) else {
        return Ok(saltate_jit::Jit::new());
    };
    match cap.to_str().and_then(|cap| cap.trim().parse().ok()) {
        Some(bits @ (128 | 256 | 512)) => Ok(saltate_jit::Jit::with_max_bits(bits)),
        _ => Err(Error::new(Kind::Io, format!("SALTATE_SIMD must be 128, 256 or 512, not {cap:?}"))),
    }
}

/// The first of [`Target::available`].
impl Default for Target {
    fn default() -> Self {
        Self::available().next().unwrap_or(Self::Jit)
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Target {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let targets = ALL.map(|(target, _)| target);
        (targets.into_iter().find(|target| target.name() == name))
            .ok_or_else(|| Error::unknown("there is no target", name, targets.map(Self::name).into_iter()))
    }
}
