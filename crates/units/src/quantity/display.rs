//! Printing a quantity.

use std::fmt;

use super::{Quantity, Values};
use crate::format::{best_unit, format_number, with_unit};

/// Writes the values in the unit that suits the largest: `-65 mV`, `[0.5, 20] ms`.
///
/// A precision is the number of decimals in that unit; without one there are up to 12 significant
/// digits. A width applies to a scalar with its unit, and to each element of an array.
impl<V: Values> fmt::Display for Quantity<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = self.array();
        let largest = values.iter().filter(|x| x.is_finite()).fold(0.0, |largest, x| x.abs().max(largest));
        let (scale, unit) = best_unit(largest, self.dimension);
        if self.ndim() == 0 {
            return values.mapv(|x| Number(x / scale, &unit)).fmt(f);
        }
        values.mapv(|x| Number(x / scale, "")).fmt(f)?;
        f.write_str(&with_unit(String::new(), &unit))
    }
}

/// A number and the unit to write after it.
struct Number<'a>(f64, &'a str);

impl fmt::Display for Number<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = with_unit(format_number(self.0.abs(), f.precision()), self.1);
        // Unlike `pad`, this does not take the precision for a limit on the length.
        f.pad_integral(self.0 >= 0.0 || self.0.is_nan(), "", &text)
    }
}
