//! The grammar of Brian's language, for Saltate (internal).
