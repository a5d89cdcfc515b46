//! The runtime, on plans that are built by hand and run on the reference target.

mod connecting;
mod draft;
mod limits;
mod networks;
mod plain;
