//! The error function and its complement.

use super::coefficients::{ERF, LOG_ERFC, SCALED_ERFC};
use super::exponential::{exp, long_exp};
use super::real::Real;

/// From here on, `erf` rounds to 1.
const ERF_LIMIT: f64 = 6.0;
/// From here on, `erfc` rounds to 0.
const ERFC_LIMIT: f64 = 28.0;
/// The argument that `erfc` maps to the middle of its polynomial's range.
const CENTRE: f64 = 4.0;

/// An odd polynomial below 1, and `1 - exp(log(erfc(x)))` above.
#[inline(always)]
pub fn erf<R: Real>(x: R) -> R {
    let size = x.magnitude().at_most(ERF_LIMIT);
    let small = size.fma((size * size).polynomial(&ERF), size);
    let large = x.constant(1.0) - exp((-size).fma(size, (size - 1.0).polynomial(&LOG_ERFC)));
    large.unless(size.below(1.0), small).times_sign(x)
}

/// `(1 + 2x) exp(x²) erfc(x)` stays near 1 for all positive `x`, and is smooth in `(x - 4)/(x + 4)`, as Shepherd and
/// Laframboise (1981) found.
#[inline(always)]
pub fn erfc<R: Real>(x: R) -> R {
    let size = x.magnitude().at_most(ERFC_LIMIT);
    let reciprocal = x.constant(1.0) / (size + CENTRE);
    let rough = (size - CENTRE) * reciprocal;
    // One step of Newton's method undoes the three roundings of the quotient.
    let q = (-rough).fma(size, (rough + 1.0).fma(-CENTRE, size)).fma(reciprocal, rough);
    let (square, square_rest) = size.exact_product(size);
    let gaussian = long_exp(-square, -square_rest);
    let positive = q.polynomial(&SCALED_ERFC).fma(gaussian, gaussian) / size.fma(2.0, 1.0);
    positive.unless(x.below(0.0), x.constant(2.0) - positive)
}
