//! A compiler for equations with physical units.
//!
//! Saltate reads Brian 2's language, checks its units and types, and compiles it in milliseconds. One model and one
//! seed give the same bits on every [`Target`] and on any number of threads.
//!
//! | to | use |
//! | --- | --- |
//! | compute a formula, statements or equations on your own arrays | [`Kernel`] |
//! | simulate groups of neurons and their synapses | [`Model`], then [`Simulation`] |
//! | add a function to the language | [`Function`] |
//! | compute with units in Rust | [`Quantity`] and [`units`] |
//! | check NEURON's files | `nmodl` |
//!
//! ```
//! use saltate::units::{mV, ms};
//! use saltate::{Group, Model, Target};
//!
//! let cells = Group::new("cells", 100)
//!     .equations("dv/dt = (30*mV*i/N - v)/(10*ms) : volt")
//!     .threshold("v > 15*mV")
//!     .reset("v = 0*mV");
//! let mut simulation = Model::new().group(cells).compile(Target::default())?.start()?;
//! simulation.run(100.0 * ms)?;
//! assert_eq!(simulation.take_spikes("cells")?.indices[0], 99);
//! assert!(simulation.get("cells", "v")?.max()? <= 15.0 * mV);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The library prints nothing and has no global state. Each failure is an [`Error`], which displays as the command
//! line shows it.
//!
//! # Features
//!
//! | feature | default | gives |
//! | --- | --- | --- |
//! | `jit`, `ndarray`, `cpp` | yes | the three targets; any one is enough |
//! | `cli` | yes | the `saltate` program, with `nmodl` and `plot` |
//! | `nmodl` | | the module `nmodl` |
//! | `plot` | | `RunOptions::plot` |
//! | `serde` | | saving and loading quantities |

// The command line is written against the public interface, under its public name.
#[cfg(feature = "cli")]
extern crate self as saltate;

mod checkpoint;
#[cfg(feature = "cli")]
pub mod cli;
mod error;
mod expr;
mod failure;
pub mod function;
pub mod kernel;
mod model;
mod program;
mod run;
mod simulation;
mod target;
mod values;

pub use checkpoint::Checkpoint;
pub use error::{Error, Result};
pub use expr::{Expr, Value, evaluate, evaluate_with_warnings, names_in};
pub use function::Function;
pub use kernel::Kernel;
pub use model::{
    Connection, Group, HostTask, Link, Listing, Model, Monitor, Pathway, PoissonInput, RunRegularly, Synapses, Timing,
};
pub use program::Program;
pub use run::{PartReport, Report, RunOptions};
pub use saltate_ir::{Scalar, Type};
pub use saltate_model::Method;
pub use saltate_units::{
    AsQuantity, Dimension, Exponent, Quantity, QuantityArray, QuantityError, QuantityView, QuantityViewMut, quantity,
    units,
};
pub use simulation::{InFlight, MonitorKind, Pause, Progress, Rates, Simulation, Spikes, Traces};
pub use target::Target;
pub use values::Values;

/// The version of `ndarray` that the interface uses.
pub use ndarray;

/// Errors and warnings as data.
pub mod diagnostics {
    pub use saltate_diagnostics::{Diagnostic, Kind, Label, Location, Severity, Source, Style};
}

/// Checking and repairing the units of NEURON's NMODL files, and NEURON's own units.
#[cfg(feature = "nmodl")]
pub mod nmodl {
    pub use saltate_nmodl::*;
}

/// The manual's examples.
#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
#[doc = include_str!("../../../docs/checkpoints.md")]
#[doc = include_str!("../../../docs/embedding.md")]
#[doc = include_str!("../../../docs/functions.md")]
#[doc = include_str!("../../../docs/quantities.md")]
struct Manual;
