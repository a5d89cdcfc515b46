//! Saltate's interpreter on ndarray (internal).
