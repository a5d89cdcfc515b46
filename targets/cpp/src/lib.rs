//! Saltate's C++ generator (internal).
