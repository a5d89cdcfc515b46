//! Arrays of numbers from `.npy`, CSV and plain text files.

mod cells;
mod columns;
mod dialect;
pub(crate) mod npy;
mod table;

use std::io::Read;
use std::path::Path;

use saltate_diagnostics::{Diagnostic, Kind, Location, Source};

use crate::{input, text};
pub use columns::{ChooseColumns, Column};

/// The size in bytes of the largest CSV or plain text file that is read.
const LARGEST_TABLE: u64 = 256 << 20;

/// The numbers of a file, in C order.
#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    /// Floats of any width, or text with a fraction or an exponent anywhere.
    Float(Vec<f64>),
    /// Integers of any width, kept exact.
    Integer(Vec<i64>),
    /// Booleans.
    Boolean(Vec<bool>),
}

impl Values {
    /// The values as floats, with 0 and 1 for booleans.
    pub fn into_floats(self) -> Vec<f64> {
        match self {
            Self::Float(values) => values,
            Self::Integer(values) => values.into_iter().map(|value| value as f64).collect(),
            Self::Boolean(values) => values.into_iter().map(f64::from).collect(),
        }
    }
}

/// An array read from a file.
#[derive(Clone, Debug, PartialEq)]
pub struct Numbers {
    /// The length of each axis. A text file of one column has the shape `[n]`, and one of one row `[1, n]`.
    pub shape: Vec<usize>,
    /// The numbers, with the last axis changing fastest.
    pub values: Values,
    /// The names of the columns, if a text file has a header.
    pub header: Option<Vec<String>>,
    /// For a text file, all from its first row of numbers on.
    body: Option<Body>,
}

#[derive(Clone, Debug, PartialEq)]
enum Body {
    /// Lines of numbers.
    Rows(Location),
    /// Records, of which some columns were read.
    Records(Location, cells::Separator),
}

impl Numbers {
    /// Where a row of numbers, counted from 0, stands in a text file. It is searched for, so ask only to report it.
    pub fn location_of_row(&self, row: usize) -> Option<Location> {
        let (body, row) = match self.body.as_ref()? {
            Body::Rows(body) => (body, cells::rows(body.text()).nth(row)?),
            Body::Records(body, separator) => (body, columns::nth_record(body.text(), *separator, row)?),
        };
        Some(cells::locate(body.source(), row))
    }
}

/// Reads a `.npy`, CSV or plain text file, which are told apart by their contents.
pub fn read_numbers(path: &Path) -> Result<Numbers, Diagnostic> {
    read_columns(path, None, &|_| Ok(None))
}

/// As [`read_numbers`], where the caller may know how many columns to expect, and picks some from a header.
///
/// The number only settles text that could be read in two ways, such as `1,5` on every row. The caller checks the shape.
pub fn read_columns(path: &Path, columns: Option<usize>, choose: &ChooseColumns<'_>) -> Result<Numbers, Diagnostic> {
    let mut file = input::open(path)?;
    let mut start = Vec::new();
    let peeked = file.by_ref().take(npy::MAGIC.len() as u64).read_to_end(&mut start);
    peeked.map_err(|error| input::cannot_read(path, &error))?;
    let limit = if start == npy::MAGIC { npy::LARGEST_FILE } else { LARGEST_TABLE };
    parse(path, &input::read_to_limit(path, start.as_slice().chain(file), limit)?, columns, choose)
}

/// As [`read_columns`] with all of them, for the bytes of a file. The path only names it in diagnostics.
pub fn parse_numbers(path: &Path, bytes: &[u8], columns: Option<usize>) -> Result<Numbers, Diagnostic> {
    parse(path, bytes, columns, &|_| Ok(None))
}

fn parse(path: &Path, bytes: &[u8], columns: Option<usize>, choose: &ChooseColumns<'_>) -> Result<Numbers, Diagnostic> {
    let name = input::name_of(path);
    if bytes.starts_with(npy::MAGIC) {
        return npy::parse(&name, bytes);
    }
    let help = "save the numbers as CSV, or with `numpy.save`";
    let decoded = text::decode_file(path, bytes).map_err(|error| error.with_help(help))?;
    let source = Source::new(name, decoded.text);
    match columns::parse(&source, choose)? {
        Some(numbers) => Ok(numbers),
        None => table::parse(&source, columns),
    }
}

fn too_many_for_memory(name: &str) -> Diagnostic {
    Diagnostic::error(Kind::Limit, format!("the numbers of `{name}` do not fit in memory")).in_file(name)
}
