//! Runs a [`Plan`](saltate_plan::Plan): its state, the step loop, threads, connecting, spike delivery and recording.
//!
//! The result is that of the plan's actions, one after another. Nothing that is done for speed changes a bit of it.
//!
//! - `setup` makes the columns, and the synapses through `connect`.
//! - `schedule` sorts the actions of a step. The `free` groups run ahead, `block` by block.
//!   The rest go step by step, on one thread or in `stages` that threads share; `pace` decides which from the clock.
//! - A `pathway` turns spikes into the synapses that act, after their `delays`. Their `layout` follows the busier one.
//! - A sum over synapses goes by `layers`.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod error;
mod memory;
mod monitor;
mod runner;
mod setup;
mod simulation;
mod step;
mod synapses;
mod threads;

pub use error::{Error, Purpose};
pub use memory::column::ColumnView;

pub use monitor::{Spikes, Traces};
pub use simulation::{Settings, Simulation, kernels};
