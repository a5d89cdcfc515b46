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

mod block;
mod column;
mod connect;
mod crew;
mod delays;
mod error;
mod footprint;
mod free;
mod layers;
mod layout;
mod memory;
mod pace;
mod pathway;
mod record;
mod runner;
mod schedule;
mod setup;
mod simulation;
mod stages;
mod state;
mod wiring;

pub use column::ColumnView;
pub use error::{Error, Purpose};

pub use record::{Spikes, Traces};
pub use simulation::{Settings, Simulation, kernels};
