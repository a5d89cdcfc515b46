//! The unit rules. Each gives the dimension of a result, or says why there is none.

use super::error::Named;
use super::{AsQuantity, ErrorKind, QuantityError, Result};
use crate::{Dimension, Exponent};

/// What a rule may ask about an operand.
pub(super) trait Operand {
    fn unit(&self) -> Dimension;
    fn is_all_zero(&self) -> bool;
    fn is_scalar_infinity(&self) -> bool;
}

impl<Q: AsQuantity> Operand for Q {
    fn unit(&self) -> Dimension {
        self.as_quantity().dimension
    }

    fn is_all_zero(&self) -> bool {
        self.as_quantity().si.iter().all(|&x| x == 0.0)
    }

    fn is_scalar_infinity(&self) -> bool {
        let values = self.as_quantity().si;
        values.ndim() == 0 && values.iter().all(|x| x.is_infinite())
    }
}

/// A rule for two operands.
pub(super) type Rule = fn(&str, &[&dyn Operand; 2]) -> Result<Dimension>;

/// All operands have one dimension, but for those that are dimensionless and zero.
#[inline]
pub(super) fn same<const N: usize>(operation: &str, operands: &[&dyn Operand; N]) -> Result<Dimension> {
    agree(operation, operands, |_| false)
}

/// As [`same`], for a list of any length.
pub(super) fn all_same(operation: &str, operands: &[impl Operand]) -> Result<Dimension> {
    agree(operation, &Vec::from_iter(operands.iter().map(|operand| operand as &dyn Operand)), |_| false)
}

/// As [`same`], and a dimensionless scalar infinity fits too.
pub(super) fn comparable(operation: &str, operands: &[&dyn Operand; 2]) -> Result<Dimension> {
    agree(operation, operands, |position| operands[position].is_scalar_infinity())
}

/// As [`same`], and a bound may be a dimensionless scalar infinity.
pub(super) fn bounded(operation: &str, value_and_bounds: &[&dyn Operand; 3]) -> Result<Dimension> {
    agree(operation, value_and_bounds, |position| position > 0 && value_and_bounds[position].is_scalar_infinity())
}

#[inline]
fn agree(operation: &str, operands: &[&dyn Operand], excused: impl Fn(usize) -> bool) -> Result<Dimension> {
    let units = || operands.iter().map(|operand| operand.unit()).enumerate();
    let Some((leader, common)) = units().find(|(_, unit)| !unit.is_dimensionless()) else {
        return Ok(Dimension::NONE);
    };
    let fits = |position: usize, unit: Dimension| {
        unit == common || unit.is_dimensionless() && (excused(position) || operands[position].is_all_zero())
    };
    match units().find(|&(position, unit)| !fits(position, unit)) {
        None => Ok(common),
        Some((position, unit)) if position < leader => Err(QuantityError::mismatch(operation, unit, common)),
        Some((_, unit)) => Err(QuantityError::mismatch(operation, common, unit)),
    }
}

/// As [`same`], and the result is an angle.
pub(super) fn angle(operation: &str, operands: &[&dyn Operand; 2]) -> Result<Dimension> {
    same(operation, operands).map(|_| Dimension::NONE)
}

/// Every operand is dimensionless, and so is the result.
pub(super) fn dimensionless<const N: usize>(operation: &str, operands: &[&dyn Operand; N]) -> Result<Dimension> {
    match operands.iter().map(|operand| operand.unit()).find(|unit| !unit.is_dimensionless()) {
        None => Ok(Dimension::NONE),
        Some(unit) => {
            let complaint = format_args!("needs the unit {}, but got {unit}", Named(Dimension::NONE));
            Err(QuantityError::unit(operation, complaint, unit, Dimension::NONE))
        }
    }
}

/// Anything goes, and the result has the dimension of the first operand.
pub(super) fn first(_: &str, [a, _]: &[&dyn Operand; 2]) -> Result<Dimension> {
    Ok(a.unit())
}

#[inline]
pub(super) fn product(operation: &str, [a, b]: &[&dyn Operand; 2]) -> Result<Dimension> {
    let (a, b) = (a.unit(), b.unit());
    // A number times a unit is the commonest product by far.
    if a.is_dimensionless() {
        return Ok(b);
    }
    a.checked_mul(b).ok_or_else(|| bad_exponent(operation, format_args!("{a} times {b}")))
}

#[inline]
pub(super) fn quotient(operation: &str, [a, b]: &[&dyn Operand; 2]) -> Result<Dimension> {
    let (a, b) = (a.unit(), b.unit());
    a.checked_div(b).ok_or_else(|| bad_exponent(operation, format_args!("{a} divided by {b}")))
}

/// A unit takes a simple fraction as its exponent; a plain number takes any.
pub(super) fn power(operation: &str, base: Dimension, exponent: f64) -> Result<Dimension> {
    if base.is_dimensionless() {
        return Ok(base);
    }
    Exponent::from_f64(exponent)
        .and_then(|exponent| base.checked_pow(exponent))
        .ok_or_else(|| bad_exponent(operation, format_args!("{base} to the power of {exponent}")))
}

fn bad_exponent(operation: &str, unit: std::fmt::Arguments<'_>) -> QuantityError {
    let complaint = format_args!("cannot form {unit}: the exponents of a unit must be simple fractions");
    QuantityError::new(ErrorKind::Exponent, operation, complaint)
}
