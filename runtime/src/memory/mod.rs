//! The memory of a simulation.

pub(crate) mod allocation;
pub(crate) mod column;
pub(crate) mod prefetch;
