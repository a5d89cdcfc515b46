//! Models become kernels and a schedule: the model file, integration methods, groups and synapses.
//!
//! A [`spec::Model`] is what the user wrote. [`compile`] checks it and lowers it to a plan that any target can run,
//! and [`kernel::compile`] does the same for one kernel on a host's own arrays. This crate opens no file.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod compiled;
mod compiler;
mod connect;
mod constants;
mod data;
mod derivatives;
mod equations;
pub mod file;
mod frame;
mod fuse;
mod globals;
mod group;
mod integrate;
pub mod kernel;
mod lint;
mod names;
mod order;
mod part;
mod record;
mod schedule;
pub mod spec;
mod statements;
mod synapses;
#[cfg(test)]
mod tests;
mod tidy;
mod variable;

pub use compiled::{Compiled, PartInfo, VariableInfo, steps_in};
pub use constants::{NamedConstant, constants};
pub use globals::implement_by_body;
pub use integrate::Method;
pub use schedule::compile;
pub use synapses::bad_delay;
