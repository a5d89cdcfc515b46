//! Text, CSV and NumPy files as people save them, and outputs that appear whole or not at all.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod input;
mod numbers;
mod output;
mod replace;
pub mod text;

pub use input::read_file;
pub use numbers::{Numbers, Values, parse_numbers, read_numbers, read_numbers_in_columns};
pub use output::{Element, NpyReader, NpyWriter, OutputFolder};
pub use replace::{cannot_write, check_replaceable, replace_file};
