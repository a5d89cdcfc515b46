//! Integration: from differential equations to the plain values that their variables have a step later.

mod choice;
mod exact;
mod linear;
mod method;
mod propagator;
mod singular;
mod stepper;
mod system;

pub(crate) use choice::{event_driven_system, method_named, system};
pub use method::Method;
pub(crate) use system::System;
