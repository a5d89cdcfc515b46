//! Errors and warnings as data, and the one place that turns them into text.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod diagnostic;
mod excerpt;
mod flood;
mod pasted;
mod render;
mod source;
mod suggest;

pub use diagnostic::{Diagnostic, Kind, Label, Severity};
pub use flood::{is_flooded, tidy};
pub use pasted::pasted_spelling;
pub use render::{Style, render_all};
pub use source::{Location, Source};
pub use suggest::{list, nearest};
