//! Dimensions, unit names and quantities, for Saltate (internal).
