//! Models become kernels and a schedule, for Saltate (internal).
