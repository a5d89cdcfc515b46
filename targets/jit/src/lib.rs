//! Saltate's just-in-time compiler (internal).
