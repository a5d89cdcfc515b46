//! Text, CSV and NumPy files as people save them, and outputs that appear whole or not at all.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod input;
mod numbers;
mod output;
mod replace;
pub mod text;

pub use input::read_file;
pub use numbers::{ChooseColumns, Column, Numbers, Values, parse_numbers, read_columns, read_numbers};
pub use output::{Element, NpyReader, NpyWriter, OutputFolder};
pub use replace::{cannot_write, check_replaceable, replace_file};
