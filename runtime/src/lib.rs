//! State, the step loop and spike delivery, for Saltate (internal).
