//! What can go wrong with a quantity.

use std::fmt;
use std::ops::Range;

use crate::Dimension;

/// Why an operation on quantities was refused.
///
/// ```
/// # use saltate_units::{Dimension, units::{mV, ms}};
/// let error = mV.try_add(ms).unwrap_err();
/// assert_eq!(error.to_string(), "`add` needs the same unit, but got volt and second");
/// assert_eq!(error.dimensions(), Some((Dimension::VOLT, Dimension::SECOND)));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QuantityError(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    kind: ErrorKind,
    message: String,
    dimensions: Option<(Dimension, Dimension)>,
    span: Option<Range<usize>>,
}

/// The kind of a [`QuantityError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The units do not fit the operation, or each other.
    Unit,
    /// The unit of the result would need an exponent that is irrational or too large.
    Exponent,
    /// The shapes do not fit the operation, or each other.
    Shape,
    /// An index or an axis is out of range.
    Index,
    /// The result would not fit in memory.
    TooLarge,
    /// An argument has a value that makes no sense, such as a step of zero.
    Argument,
    /// The text is not a quantity.
    Parse,
}

impl QuantityError {
    /// The kind of mistake.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The two dimensions that did not fit, for an error of the kind [`ErrorKind::Unit`].
    pub fn dimensions(&self) -> Option<(Dimension, Dimension)> {
        self.0.dimensions
    }

    /// The bytes of the text that are at fault, for an error of the kind [`ErrorKind::Parse`].
    pub fn span(&self) -> Option<Range<usize>> {
        self.0.span.clone()
    }

    #[cold]
    pub(super) fn new(kind: ErrorKind, operation: &str, complaint: impl fmt::Display) -> Self {
        let message = format!("`{}` {complaint}", operation.trim_start_matches("try_"));
        Self(Box::new(Details { kind, message, dimensions: None, span: None }))
    }

    pub(super) fn unit(operation: &str, complaint: impl fmt::Display, a: Dimension, b: Dimension) -> Self {
        let mut error = Self::new(ErrorKind::Unit, operation, complaint);
        error.0.dimensions = Some((a, b));
        error
    }

    pub(super) fn mismatch(operation: &str, a: Dimension, b: Dimension) -> Self {
        Self::unit(operation, format_args!("needs the same unit, but got {} and {}", Named(a), Named(b)), a, b)
    }

    pub(super) fn shape(operation: &str, need: impl fmt::Display, shape: &[usize]) -> Self {
        Self::new(ErrorKind::Shape, operation, format_args!("needs {need}, but got the shape {shape:?}"))
    }

    pub(super) fn shapes(operation: &str, a: &[usize], b: &[usize]) -> Self {
        Self::new(ErrorKind::Shape, operation, format_args!("cannot match the shapes {a:?} and {b:?}"))
    }

    pub(super) fn index(operation: &str, index: impl fmt::Display, shape: &[usize]) -> Self {
        Self::new(ErrorKind::Index, operation, format_args!("finds no {index} in the shape {shape:?}"))
    }

    pub(super) fn too_large(operation: &str) -> Self {
        Self::new(ErrorKind::TooLarge, operation, "would make an array that does not fit in memory")
    }

    pub(super) fn argument(operation: &str, need: &str) -> Self {
        Self::new(ErrorKind::Argument, operation, format_args!("needs {need}"))
    }

    pub(super) fn parse(message: String, span: Range<usize>) -> Self {
        Self(Box::new(Details { kind: ErrorKind::Parse, message, dimensions: None, span: Some(span) }))
    }
}

/// A dimension in a sentence, where a bare `1` would puzzle.
pub(super) struct Named(pub(super) Dimension);

impl fmt::Display for Named {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_dimensionless() { f.write_str("1 (dimensionless)") } else { self.0.fmt(f) }
    }
}

impl fmt::Display for QuantityError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for QuantityError {}
