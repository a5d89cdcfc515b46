//! Running work on several threads.

pub(crate) mod pool;
pub(crate) mod tuner;
