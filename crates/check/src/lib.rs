//! Names, units and types, for Saltate (internal).
