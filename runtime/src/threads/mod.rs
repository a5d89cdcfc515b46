//! Running work on several threads, in safe Rust: each thread borrows its own window of the columns that are written.

pub(crate) mod fork;
pub(crate) mod pool;
pub(crate) mod spinning;
pub(crate) mod tuner;
pub(crate) mod windows;
