//! A simulation as data: columns, kernels and a schedule, for Saltate (internal).
