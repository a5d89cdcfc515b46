//! Quantities, as a user sees them. Expected values are those that NumPy gives.

mod elementwise;
mod functions;
mod methods;
mod plain_numbers;
mod shapes;
#[cfg(feature = "serde")]
mod stored_form;
mod text;

use std::fmt::Debug;

use saltate_units::quantity::ErrorKind;
use saltate_units::{AsQuantity, Dimension, QuantityError};

type Outcome = Result<(), QuantityError>;

const INF: f64 = f64::INFINITY;
const NAN: f64 = f64::NAN;

fn dimension(text: &str) -> Dimension {
    text.parse().unwrap()
}

/// Asserts the shape, the SI values to rounding error, and the unit.
#[track_caller]
fn check(found: impl AsQuantity, si: impl AsQuantity, unit: &str) {
    let (found, si) = (found.as_quantity(), si.as_quantity());
    assert_eq!(found.dimension(), dimension(unit));
    assert_eq!(found.shape(), si.shape());
    let close = |x: f64, y: f64| x == y || x.is_nan() && y.is_nan() || (x / y - 1.0).abs() < 1e-14;
    assert!(found.iter().zip(&si).all(|(x, y)| close(x.si(), y.si())), "{found:?} is not {si:?}");
}

/// Asserts a unit error that names both units.
#[track_caller]
fn refused<T: Debug>(result: Result<T, QuantityError>, first: &str, second: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unit);
    assert_eq!(error.dimensions(), Some((dimension(first), dimension(second))));
    assert!(error.to_string().contains(first) && error.to_string().contains(second), "{error}");
}

#[track_caller]
fn fails<T: Debug>(result: Result<T, QuantityError>, kind: ErrorKind) {
    assert_eq!(result.unwrap_err().kind(), kind);
}
