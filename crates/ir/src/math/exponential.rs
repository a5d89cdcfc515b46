//! `exp` and its relatives. Each writes `x = k ln(2) + r` and takes a polynomial in `r`.

use std::f64::consts::{LN_2, LOG2_E};

use super::coefficients::EXP;
use super::real::{BIAS, FRACTION_BITS, ROUNDER, Real, Word, two_to};

/// What [`LN_2`] lacks.
pub const LN_2_REST: f64 = 2.3190468138462996e-17;
/// Adding this rounds an exponent, and leaves it in the low bits with twice the bias: one for each of its two halves.
pub const SCALE_ROUNDER: f64 = ROUNDER + 2.0 * BIAS;
/// Beyond this in size, `exp` is zero or infinite.
pub const EXP_LIMIT: f64 = 750.0;

/// `x*2^k`, given `k + SCALE_ROUNDER`. The first product is exact, so a subnormal result is rounded once.
#[inline(always)]
pub fn scale_in_halves<R: Real>(x: R, shifted: R) -> R {
    let half = shifted.bits() >> 1;
    x * (half << FRACTION_BITS).real() * (shifted.bits().minus(half) << FRACTION_BITS).real()
}

/// `k + rounder`, `k`, and the exact `x - k*LN_2`.
#[inline(always)]
fn reduce<R: Real>(x: R, rounder: f64) -> (R, R, R) {
    let shifted = x.fma(LOG2_E, rounder);
    let k = shifted - rounder;
    (shifted, k, k.fma(-LN_2, x))
}

#[inline(always)]
fn small_expm1<R: Real>(r: R) -> R {
    r.polynomial(&EXP).fma(r * r, r)
}

#[inline(always)]
pub fn exp<R: Real>(x: R) -> R {
    let (_, k, r) = reduce(x.at_most(EXP_LIMIT).at_least(-EXP_LIMIT), SCALE_ROUNDER);
    (small_expm1(k.fma(-LN_2_REST, r)) + 1.0).scale(k)
}

/// `exp(x + rest)` for a tiny `rest`, so closely that a result which is a float comes out exactly.
#[inline(always)]
pub fn long_exp<R: Real>(x: R, rest: R) -> R {
    let (_, k, r) = reduce(x.at_most(EXP_LIMIT).at_least(-EXP_LIMIT), SCALE_ROUNDER);
    let (r, r_rest) = r.exact_sum(k.fma(-LN_2_REST, rest));
    let (linear, linear_rest) = x.constant(1.0).exact_sum(r);
    (linear + r.polynomial(&EXP).fma(r * r, r_rest.fma(linear, linear_rest))).scale(k)
}

/// The powers of two by which [`Shrunk`] is too small: `exprel` and `cosh` are finite where `expm1` is not.
const HEADROOM: i64 = 64;
/// The scale of a [`Shrunk`] value.
const UNIT: f64 = two_to(-HEADROOM);

/// `expm1(x)*UNIT`, which is always finite. The factor costs nothing, being part of the exponent's bias.
struct Shrunk<R: Real> {
    value: R,
    /// `x`, or the limit at which `value` stops growing.
    capped: R,
    /// Whether `x` is so small that `expm1(x)` is `x`. Only then can `value` have lost bits, or the sign of a zero.
    is_tiny: R::Mask,
}

#[inline(always)]
fn shrunk_expm1<R: Real>(x: R) -> Shrunk<R> {
    let capped = x.at_most(753.0);
    let (shifted, k, r) = reduce(capped.at_least(-40.0), ROUNDER + BIAS - HEADROOM as f64);
    let (power, r) = ((shifted.bits() << FRACTION_BITS).real(), k.fma(-LN_2_REST, r));
    Shrunk { value: power.fma(small_expm1(r), power - UNIT), capped, is_tiny: (r * r).equals(0.0) }
}

#[inline(always)]
pub fn expm1<R: Real>(x: R) -> R {
    let Shrunk { value, is_tiny, .. } = shrunk_expm1(x);
    (value * (1.0 / UNIT)).unless(is_tiny, x)
}

#[inline(always)]
pub fn exprel<R: Real>(x: R) -> R {
    let Shrunk { value, capped, is_tiny } = shrunk_expm1(x);
    (value / (capped * UNIT)).unless(is_tiny, 1.0)
}

/// `(t + t/(t + 1))/2`, where `t = expm1(|x|)`.
#[inline(always)]
pub fn sinh<R: Real>(x: R) -> R {
    let Shrunk { value, is_tiny, .. } = shrunk_expm1(x.magnitude());
    value.fma(0.5 / UNIT, value / (value + UNIT) * 0.5).times_sign(x).unless(is_tiny, x)
}

/// `1 + t²/(t + 1)/2`, where `t = expm1(|x|)`.
#[inline(always)]
pub fn cosh<R: Real>(x: R) -> R {
    let Shrunk { value, .. } = shrunk_expm1(x.magnitude());
    (value * (0.5 / UNIT)).fma(value / (value + UNIT), 1.0)
}

/// `t/(t + 2)`, where `t = expm1(2|x|)`.
#[inline(always)]
pub fn tanh<R: Real>(x: R) -> R {
    let Shrunk { value, is_tiny, .. } = shrunk_expm1(x.magnitude() + x.magnitude());
    (value / (value + 2.0 * UNIT)).times_sign(x).unless(is_tiny, x)
}
