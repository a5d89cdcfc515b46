//! The exponentials of an integration step, where a factor of `log2(e)` costs nothing.
//!
//! Each writes `y = k + r`, which is exact and needs no multiplication. Those that must divide in any case take
//! `2^r` as the quotient `(d + 2r)/d`, where `d = r*coth(r*ln(2)/2) - r` needs half the terms of a polynomial.

use std::f64::consts::LOG2_E;

use super::coefficients::{COTH, EXP2};
use super::exponential::SCALE_ROUNDER;
use super::real::{BIAS, FRACTION_BITS, ROUNDER, Real, Word, two_to};

/// Below this exponent, a power of two is lost when it is added to 1.
const NEGLIGIBLE: f64 = -60.0;

/// A polynomial in `x`, from its highest coefficient down.
#[inline(always)]
fn horner<R: Real, const N: usize>(x: R, coefficients: [f64; N]) -> R {
    coefficients.iter().rev().skip(1).fold(x.constant(coefficients[N - 1]), |sum, &term| sum.fma(x, term))
}

#[inline(always)]
pub fn exp2<R: Real>(y: R) -> R {
    let y = y.at_most(1100.0).at_least(-1100.0);
    let k = (y + SCALE_ROUNDER) - SCALE_ROUNDER;
    let r = y - k;
    // Two Horner chains need fewer registers and multiplications than `polynomial`. Other work hides their latency.
    let [c0, c1, c2, c3, c4, c5, c6, c7, c8, c9] = EXP2;
    let (even, odd) = (horner(r * r, [c0, c2, c4, c6, c8]), horner(r * r, [c1, c3, c5, c7, c9]));
    odd.fma(r, even).fma(r, 1.0).scale(k)
}

/// `2^k`, `2r` and `d`, for a `y` of at most 1024, where the first is infinite.
#[inline(always)]
fn quotient<R: Real>(y: R) -> [R; 3] {
    let y = y.at_least(NEGLIGIBLE);
    let shifted = y + (ROUNDER + BIAS);
    let r = y - (shifted - (ROUNDER + BIAS));
    let square = r * r;
    [(shifted.bits() << FRACTION_BITS).real(), r + r, horner(square, COTH).fma(square, -r) + 2.0 * LOG2_E]
}

/// The numerator and the denominator of `(2^y - 1)/y`. The first is infinite from 1022.5 on.
#[inline(always)]
fn relative<R: Real>(y: R) -> [R; 2] {
    // A tiny step away from zero avoids 0/0. It is cheaper than a comparison and a blend.
    let y = (y + y.constant(two_to(-200)).times_sign(y)).at_most(1023.0);
    let [power, twice_r, d] = quotient(y);
    [(power - 1.0).fma(d, power * twice_r), y * d]
}

#[inline(always)]
pub fn exprel2<R: Real>(y: R) -> R {
    let [numerator, denominator] = relative(y);
    numerator / denominator
}

#[inline(always)]
pub fn inverse_exprel2<R: Real>(y: R) -> R {
    let [numerator, denominator] = relative(y);
    denominator / numerator
}

#[inline(always)]
pub fn logistic2<R: Real>(y: R) -> R {
    let [power, twice_r, d] = quotient(y.at_most(1024.0));
    d / power.fma(d + twice_r, d)
}
