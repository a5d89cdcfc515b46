//! Dimensions, unit names and quantities, for Saltate (internal).

mod dimension;
mod exponent;
mod format;
mod names;
mod naming;

pub use dimension::Dimension;
pub use exponent::Exponent;
pub use format::{best_unit, format_quantity};
pub use names::{Unit, common_unit_names, constant_named, unit_named};
