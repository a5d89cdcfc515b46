//! Exact rational exponents.

use std::cmp::Ordering;
use std::fmt;

/// An exact rational power of a unit, such as the `-1/2` of white noise.
///
/// It is always in lowest terms, so equal powers compare and hash alike.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Exponent {
    numerator: i32,
    /// Positive.
    denominator: i32,
}

impl Exponent {
    /// The exponent 0.
    pub const ZERO: Self = Self::integer(0);
    /// The exponent 1.
    pub const ONE: Self = Self::integer(1);
    /// The exponent of a square root.
    pub const HALF: Self = Self { numerator: 1, denominator: 2 };

    pub(crate) const fn integer(numerator: i32) -> Self {
        Self { numerator, denominator: 1 }
    }

    /// The fraction `numerator / denominator`, or `None` if the denominator is zero or the
    /// fraction does not fit in 32-bit integers.
    pub fn new(numerator: i32, denominator: i32) -> Option<Self> {
        Self::reduced(numerator.into(), denominator.into())
    }

    #[inline]
    fn reduced(mut numerator: i64, mut denominator: i64) -> Option<Self> {
        if denominator != 1 {
            if denominator == 0 {
                return None;
            }
            let common = greatest_common_divisor(numerator, denominator) * denominator.signum();
            numerator /= common;
            denominator /= common;
        }
        Some(Self { numerator: numerator.try_into().ok()?, denominator: denominator.try_into().ok()? })
    }

    /// The simple fraction that a float stands for: 1/3 for `1.0 / 3.0`, 37/100 for `0.37`.
    ///
    /// Returns `None` if no fraction with a denominator of up to a million is within rounding
    /// error of `value`, as for π, NaN and the infinities.
    pub fn from_f64(value: f64) -> Option<Self> {
        const LARGEST_DENOMINATOR: f64 = 1e6;
        let size = value.abs();
        if size.is_nan() || size > f64::from(i32::MAX) {
            return None;
        }
        // The convergents of the continued fraction; they are whole numbers, exact in floats.
        let (mut before, mut current) = ((1.0, 0.0), (size.floor(), 1.0));
        let mut rest = size;
        while current.1 <= LARGEST_DENOMINATOR {
            if (current.0 / current.1 - size).abs() <= 8.0 * f64::EPSILON * size {
                return Self::reduced(current.0.copysign(value) as i64, current.1 as i64);
            }
            rest = rest.fract().recip();
            let term = rest.floor();
            let next = (term * current.0 + before.0, term * current.1 + before.1);
            (before, current) = (current, next);
        }
        None
    }

    /// The nearest float.
    pub fn to_f64(self) -> f64 {
        f64::from(self.numerator) / f64::from(self.denominator)
    }

    /// The numerator in lowest terms, which carries the sign.
    pub const fn numerator(self) -> i32 {
        self.numerator
    }

    /// The denominator in lowest terms, which is positive.
    pub const fn denominator(self) -> i32 {
        self.denominator
    }

    /// The sum, or `None` on overflow.
    #[inline]
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let ((a, b), (c, d)) = (self.wide(), other.wide());
        Self::reduced(a * d + c * b, b * d)
    }

    /// The difference, or `None` on overflow.
    #[inline]
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        let ((a, b), (c, d)) = (self.wide(), other.wide());
        Self::reduced(a * d - c * b, b * d)
    }

    /// The product, or `None` on overflow.
    #[inline]
    pub fn checked_mul(self, other: Self) -> Option<Self> {
        let ((a, b), (c, d)) = (self.wide(), other.wide());
        Self::reduced(a * c, b * d)
    }

    /// The quotient, or `None` on overflow or if `other` is zero.
    #[inline]
    pub fn checked_div(self, other: Self) -> Option<Self> {
        let ((a, b), (c, d)) = (self.wide(), other.wide());
        Self::reduced(a * d, b * c)
    }

    /// Wide enough that no sum of two cross products overflows.
    #[inline]
    fn wide(self) -> (i64, i64) {
        (self.numerator.into(), self.denominator.into())
    }
}

#[cold]
fn greatest_common_divisor(mut a: i64, mut b: i64) -> i64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a.abs()
}

impl Default for Exponent {
    fn default() -> Self {
        Self::ZERO
    }
}

impl From<i32> for Exponent {
    fn from(value: i32) -> Self {
        Self::integer(value)
    }
}

impl Ord for Exponent {
    fn cmp(&self, other: &Self) -> Ordering {
        let ((a, b), (c, d)) = (self.wide(), other.wide());
        (a * d).cmp(&(c * b))
    }
}

impl PartialOrd for Exponent {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Writes `2` or `-1/3`.
impl fmt::Display for Exponent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.denominator {
            1 => f.pad(&self.numerator.to_string()),
            denominator => f.pad(&format!("{}/{denominator}", self.numerator)),
        }
    }
}

impl fmt::Debug for Exponent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fractions_are_reduced() {
        assert_eq!(Exponent::new(-2, -4), Some(Exponent::HALF));
        assert_eq!(Exponent::new(0, -4), Some(Exponent::ZERO));
        assert_eq!(Exponent::new(2, -6).unwrap().to_string(), "-1/3");
        assert_eq!(Exponent::new(1, 0), None);
        assert_eq!(Exponent::new(i32::MIN, -1), None);
        assert!(Exponent::new(1, 3).unwrap() < Exponent::HALF);
    }

    #[test]
    fn floats_become_the_fractions_they_stand_for() {
        for denominator in (1..60).chain([1000, 999_983, 1_000_000]) {
            for numerator in (-130..130).chain([333_333, 1_234_567]) {
                let value = f64::from(numerator) / f64::from(denominator);
                assert_eq!(Exponent::from_f64(value), Exponent::new(numerator, denominator));
            }
        }
        assert_eq!(Exponent::from_f64(0.1 + 0.2), Exponent::new(3, 10));
        assert_eq!(Exponent::from_f64(1.0 - 2.0 / 3.0), Exponent::new(1, 3));
        for value in [std::f64::consts::PI, f64::NAN, f64::INFINITY, 1e10, 1e-9, 5e-324] {
            assert_eq!(Exponent::from_f64(value), None, "{value}");
        }
    }

    #[test]
    fn overflow_is_none() {
        let (least, tiny) = (Exponent::from(i32::MIN), Exponent::new(1, i32::MAX).unwrap());
        assert_eq!(least.checked_add(least), None);
        assert_eq!(least.checked_sub(tiny), None);
        assert_eq!(tiny.checked_mul(tiny), None);
        assert_eq!(least.checked_div(least), Some(Exponent::ONE));
    }
}
