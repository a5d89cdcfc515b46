//! The kernel IR and its optimiser, for Saltate (internal).
