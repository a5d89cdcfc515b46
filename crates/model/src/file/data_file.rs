//! How the host hands in the data files that a model names.

use std::sync::Arc;

use saltate_diagnostics::Diagnostic;
use saltate_plan::TypedVec;

use super::columns::Request;
use crate::spec::RowLocator;

/// The numbers in a file that a model names.
pub struct DataFile {
    /// Row after row.
    pub values: TypedVec,
    /// The length along each axis.
    pub shape: Vec<usize>,
    /// The names of the columns, if it has any.
    pub header: Vec<String>,
    /// Finds the place of a row.
    pub rows: Arc<RowLocator>,
}

/// Reads a file by the name that the model gives it.
pub type ReadData<'a> = dyn Fn(&str, Request<'_>) -> Result<DataFile, Diagnostic> + 'a;
