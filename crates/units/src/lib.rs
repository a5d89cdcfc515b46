//! Dimensions, unit names and quantities, for Saltate (internal).
//!
//! Depend on `saltate`, not on this crate. It re-exports, and so promises never to break:
//!
//! - [`Quantity`], with [`QuantityArray`], [`QuantityView`], [`QuantityViewMut`], [`AsQuantity`] and
//!   [`QuantityError`];
//! - [`Dimension`] and [`Exponent`];
//! - the modules [`units`] and [`quantity`].
//!
//! The rest serves the compiler and may change: [`Unit`], [`unit_named`], [`constant_named`],
//! [`common_unit_names`], [`best_unit`] and [`format_quantity`].
//!
//! The feature `serde` lets quantities and dimensions be saved and loaded, bit for bit.

mod dimension;
mod exponent;
mod format;
mod names;
mod naming;
pub mod quantity;
pub mod units;

pub use dimension::Dimension;
pub use exponent::Exponent;
pub use format::{best_unit, format_quantity};
pub use names::{Unit, common_unit_names, constant_named, unit_named};
pub use quantity::{AsQuantity, Quantity, QuantityArray, QuantityError, QuantityView, QuantityViewMut};
