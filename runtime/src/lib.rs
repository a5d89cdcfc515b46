//! Runs a [`Plan`](saltate_plan::Plan): its state, the step loop, threads, connecting, spike delivery and recording.
//!
//! The result is that of the plan's tasks, one after another. Nothing that is done for speed changes a bit of it.
//!
//! | module | job |
//! | --- | --- |
//! | `simulation` | the API: running, reading and writing the state, and taking a [`Snapshot`] |
//! | `setup` | from a plan, and perhaps a snapshot, to the first state: columns and connectivity |
//! | `step` | the step loop: serial, in parallel phases, or by time tiling |
//! | `synapses` | connectivity, delay queues, spike delivery and sums |
//! | `monitor` | what is recorded |
//! | `threads`, `memory` | the thread pool, and allocation that can be refused |
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod analysis;
mod error;
mod kernels;
mod memory;
mod monitor;
mod setup;
mod simulation;
mod snapshot;
mod state;
mod step;
mod synapses;
mod threads;

pub use error::{Error, Purpose};
pub use kernels::kernels;
pub use memory::column::ColumnView;
pub use monitor::Recorded;
pub use simulation::{Pause, Settings, Simulation};
pub use snapshot::{InFlight, SavedMonitor, SavedPart, SavedSynapses, Snapshot};
