//! Prints a value in the unit that is easiest to read.

use crate::naming::{self, Factor};
use crate::{Dimension, Exponent, names, unit_named};

/// Enough for any measurement, and few enough to hide the rounding of a short calculation.
const SIGNIFICANT_DIGITS: usize = 12;

/// The scale and name of the most readable unit for an SI value: `(1e-3, "ms")` for 0.002 seconds.
///
/// The name is a valid expression. It is empty for a dimensionless value.
pub fn best_unit(value: f64, dimension: Dimension) -> (f64, String) {
    if dimension.is_dimensionless() {
        return (1.0, String::new());
    }
    let mut factors: Vec<Factor<'_>> = naming::factors(dimension);
    let mut scale = 1.0;
    // Membrane properties are given per square centimetre.
    if let [("amp" | "siemens" | "farad", Exponent::ONE), (length @ "metre", power)] = &mut factors[..]
        && *power == Exponent::from(-2)
    {
        (*length, scale) = ("cm", 1e4);
    }
    let (leader, power) = factors[0];
    let (leader_scale, name) = best_prefix(value.abs() / scale, leader, power);
    factors[0].0 = &name;
    (scale * leader_scale, naming::spell(&factors))
}

/// The largest multiple of `unit` whose `power` is no more than `size`, and that power's scale.
fn best_prefix(size: f64, unit: &str, power: Exponent) -> (f64, String) {
    let (stem, symbol, decades) = match unit {
        "second" => (unit, "s", -12..=0),
        "metre" => (unit, "m", -12..=3),
        "volt" => (unit, "V", -12..=6),
        "amp" => (unit, "A", -15..=3),
        "siemens" => (unit, "S", -15..=3),
        "farad" => (unit, "F", -15..=0),
        "hertz" => (unit, "Hz", 0..=9),
        "mmolar" => ("molar", "M", -15..=0),
        "kilogram" => ("gram", "g", -15..=0),
        _ => (unit, unit, -18..=12),
    };
    let named = |prefix: &str, stem: &str| {
        let name = format!("{prefix}{stem}");
        unit_named(&name).map(|unit| (unit.scale, name))
    };
    let multiple = |prefix| named(prefix, symbol).or_else(|| named(prefix, stem));
    let unscaled = || match unit {
        "hertz" => (1.0, "Hz".to_owned()),
        "mmolar" => (1.0, "mM".to_owned()),
        _ => (1.0, unit.to_owned()),
    };
    let power = match (power.numerator(), power.denominator()) {
        (power @ 1..=3, 1) if size.is_normal() && !(unit == "kilogram" && size >= 1.0) => power,
        _ => return unscaled(),
    };
    names::thousands()
        .filter(|(_, decade)| decades.contains(decade))
        .filter_map(|(prefix, _)| multiple(prefix))
        .map(|(scale, name)| (without_dust(scale.powi(power)), name))
        .take_while(|&(scale, _)| without_dust(size / scale) >= 1.0)
        .last()
        .filter(|&(scale, _)| size / scale < 1e3_f64.powi(power + 1))
        .unwrap_or_else(unscaled)
}

/// An SI value in its most readable unit, to 12 significant digits: `-65 mV`, `2 ms`, `0.5`.
pub fn format_quantity(value: f64, dimension: Dimension) -> String {
    let (scale, unit) = best_unit(value, dimension);
    with_unit(format_number(value / scale, None), &unit)
}

/// Puts a unit after the text of a number or an array.
pub(crate) fn with_unit(number: String, unit: &str) -> String {
    match unit.strip_prefix("1/") {
        Some(divisor) => format!("{number}/{divisor}"),
        None if unit.is_empty() => number,
        None => format!("{number} {unit}"),
    }
}

/// A number with `decimals` digits after the point, or else with as many as it needs.
pub(crate) fn format_number(value: f64, decimals: Option<usize>) -> String {
    let positional = value == 0.0 || (1e-4..1e15).contains(&value.abs());
    match decimals {
        _ if value.is_nan() => "nan".to_owned(),
        Some(decimals) if value.abs() < 1e15 => format!("{value:.decimals$}"),
        Some(decimals) => format!("{value:.decimals$e}"),
        None if positional && value.fract() == 0.0 => value.to_string(),
        None if positional => without_dust(value).to_string(),
        None => format!("{:e}", without_dust(value)),
    }
}

fn without_dust(value: f64) -> f64 {
    format!("{value:.*e}", SIGNIFICANT_DIGITS - 1).parse().unwrap_or(value)
}
