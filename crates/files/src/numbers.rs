//! Arrays of numbers from `.npy`, CSV and plain text files.

use std::ops::Range;
use std::path::Path;

use saltate_diagnostics::{Diagnostic, Kind, Location, Source};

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
    rows: Option<(Source, Vec<Range<u32>>)>,
}

impl Numbers {
    /// Where a row of numbers, counted from 0, stands in a text file.
    pub fn location_of_row(&self, row: usize) -> Option<Location> {
        let (source, rows) = self.rows.as_ref()?;
        rows.get(row).map(|bytes| source.at(bytes.start as usize..bytes.end as usize))
    }
}

/// Reads a `.npy`, CSV or plain text file, which are told apart by their contents.
pub fn read_numbers(path: &Path) -> Result<Numbers, Diagnostic> {
    read_numbers_in_columns(path, None)
}

/// As [`read_numbers`], where the caller may know how many columns to expect.
///
/// That only settles text that could be read in two ways, such as `1,5` on every row. The caller checks the shape.
pub fn read_numbers_in_columns(path: &Path, _columns: Option<usize>) -> Result<Numbers, Diagnostic> {
    Err(Diagnostic::error(Kind::Io, format!("reading `{}` is not built yet", path.display())))
}
