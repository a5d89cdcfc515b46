//! Runs a [`Plan`](saltate_plan::Plan): its state, the step loop, threads, connecting, spike delivery and recording.
//!
//! The result is that of the plan's actions, one after another. Nothing that is done for speed changes a bit of it.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod column;
mod connect;
mod delays;
mod error;
mod memory;
mod pathway;
mod record;
mod runner;
mod setup;
mod simulation;
mod state;
mod wiring;

pub use error::{Error, Purpose};
pub use record::{Spikes, Traces};
pub use simulation::{Settings, Simulation};
