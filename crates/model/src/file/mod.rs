//! The model file: TOML in, a [`spec::Model`](crate::spec::Model) out, and back.

mod calls;
mod columns;
mod data_file;
mod not_toml;
mod numbers;
mod read;
mod strings;
mod table;
mod write;

pub use columns::{Heading, Request};
pub use data_file::{DataFile, ReadData};
pub use read::read;
pub use write::write;
