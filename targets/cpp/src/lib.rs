//! Saltate's C++ target: a plan becomes a project that stands alone, and a kernel becomes a function.
//!
//! - [`Project`] is the C++17 project of a plan.
//! - [`Toolchain`] builds it into a [`Program`], through a cache. It is also a [`Target`](saltate_ir::Target), which
//!   runs kernels in this process.
//! - [`kernel_source`] is one kernel as text, for a host with its own loop and build.
//!
//! What is the same for every model is in `support/` and `templates/`.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod code;
mod library;
mod program;
mod project;
mod single;
mod sources;
mod toolchain;

pub use program::{NotFinite, Program, RunError, RunSettings, Summary};
pub use project::{Constant, Project, ProjectSettings, Provenance};
pub use single::{KernelSource, kernel_source};
pub use toolchain::Toolchain;
