//! Logarithms, powers and the inverse hyperbolic functions.
//!
//! Each writes `x = 2^k (1 + f)`, and `log(1 + f) = 2 atanh(s)` with `s = f/(2 + f)`.

use std::f64::consts::{LN_2, LOG2_E, LOG10_E};

use super::coefficients::{LOG, LONG_LOG};
use super::exponential::{EXP_LIMIT, LN_2_REST, long_exp};
use super::real::{Real, two_to};

/// `ln(2)` as a sum, whose first part has so few bits that its product with an exponent is exact.
const SHORT_LN_2: [f64; 2] = [0.6931471805592082, 7.371002565167799e-13];
/// What [`LOG10_E`] lacks.
const LOG10_E_REST: f64 = 1.098319650216765e-17;
/// What [`LOG2_E`] lacks.
const LOG2_E_REST: f64 = 2.0355273740931033e-17;
/// Beyond this, `arcsinh(x)` and `arccosh(x)` are `log(2x)`, which has no square that could overflow.
const ASYMPTOTIC: f64 = two_to(60);
const TWO_THIRDS: [f64; 2] = [2.0 / 3.0, 3.700743415417188e-17];

/// [`Real::decompose`] for subnormal numbers too.
#[inline(always)]
fn decompose<R: Real>(x: R) -> (R, R) {
    let is_subnormal = x.below(f64::MIN_POSITIVE);
    let (k, f) = x.unless(is_subnormal, x * two_to(54)).decompose();
    (k.unless(is_subnormal, k - 54.0), f)
}

/// `result`, unless the logarithm of `x` is not finite.
#[inline(always)]
fn with_special_values<R: Real>(x: R, result: R) -> R {
    let not_positive = x.constant(f64::NAN).unless(x.equals(0.0), f64::NEG_INFINITY);
    not_positive.unless(x.above(0.0), result.unless(x.equals(f64::INFINITY), x))
}

/// Two factors of `log(1 + f) - f`. Since `2s = f - s*f`, the error of the division falls on this small term alone.
#[inline(always)]
fn beyond_linear<R: Real>(f: R) -> (R, R) {
    let s = f / (f + 2.0);
    let z = s * s;
    (s, z.polynomial(&LOG).fma(z, -f))
}

/// `log(1 + f)`.
#[inline(always)]
fn small_log1p<R: Real>(f: R) -> R {
    let (s, factor) = beyond_linear(f);
    s.fma(factor, f)
}

#[inline(always)]
pub fn log2<R: Real>(x: R) -> R {
    let (k, f) = decompose(x);
    let (s, factor) = beyond_linear(f);
    with_special_values(x, k + f.fma(LOG2_E, (s * factor).fma(LOG2_E, f * LOG2_E_REST)))
}

#[inline(always)]
pub fn log<R: Real>(x: R) -> R {
    let (k, f) = decompose(x);
    with_special_values(x, k.fma(LN_2, k.fma(LN_2_REST, small_log1p(f))))
}

#[inline(always)]
pub fn log1p<R: Real>(x: R) -> R {
    let sum = x + 1.0;
    let (k, f) = sum.decompose();
    let lost = (x - (sum - 1.0)) / sum;
    with_special_values(sum, k.fma(LN_2, small_log1p(f) + k.fma(LN_2_REST, lost))).unless(x.equals(0.0), x)
}

/// `log1p(excess)`, or `log(2*size)` where `size` is huge.
#[inline(always)]
fn area<R: Real>(size: R, excess: R) -> R {
    let is_huge = size.above(ASYMPTOTIC);
    let log = log1p(excess.unless(is_huge, size));
    log.unless(is_huge, log + LN_2)
}

/// `log1p(x + x²/(1 + sqrt(1 + x²)))`, in which nothing cancels.
#[inline(always)]
pub fn arcsinh<R: Real>(x: R) -> R {
    let size = x.magnitude();
    area(size, size.fma(size / (size.fma(size, 1.0).root() + 1.0), size)).times_sign(x)
}

/// `log1p(t + sqrt(t² + 2t))`, where `t = x - 1`.
#[inline(always)]
pub fn arccosh<R: Real>(x: R) -> R {
    let t = x - 1.0;
    area(x, t + t.fma(t, t + t).root()).unless(x.below(1.0), f64::NAN)
}

/// `log1p(2x + 2x²/(1 - x))/2`.
#[inline(always)]
pub fn arctanh<R: Real>(x: R) -> R {
    let size = x.magnitude();
    let twice = size + size;
    let log = log1p(twice.fma(size / (x.constant(1.0) - size), twice));
    (log * 0.5).unless(size.above(1.0), f64::NAN).times_sign(x)
}

/// The logarithm of a finite positive number as a sum of two floats, to about 64 bits.
#[inline(always)]
fn long_log<R: Real>(x: R) -> (R, R) {
    let (k, f) = decompose(x);
    let s = f / (f + 2.0);
    let (z, z_rest) = s.exact_product(s);
    // The remainder of the division, times the derivative of the result by it: (1 - s)/(1 - s²).
    let remainder = (-s).fma(f, s.fma(-2.0, f));
    let from_remainder = (-s).fma(remainder, remainder) * z.fma(z + 1.0, 1.0);

    let (cube, cube_rest) = z.exact_product(s);
    let (cubic, cubic_rest) = cube.exact_product(TWO_THIRDS[0]);
    let cubic_rest = z_rest.fma(s, cube_rest).fma(TWO_THIRDS[0], cube.fma(TWO_THIRDS[1], cubic_rest));

    let (sum, first_rest) = (k * SHORT_LN_2[0]).exact_sum(s + s);
    let (sum, second_rest) = sum.exact_sum(cubic);
    let rest = k.fma(SHORT_LN_2[1], (first_rest + second_rest) + (from_remainder + cubic_rest));
    sum.exact_sum((cube * z).fma(z.polynomial(&LONG_LOG), rest))
}

/// The long logarithm makes the powers of ten come out whole.
#[inline(always)]
pub fn log10<R: Real>(x: R) -> R {
    let (log, rest) = long_log(x);
    with_special_values(x, log.fma(LOG10_E, log.fma(LOG10_E_REST, rest * LOG10_E)))
}

#[inline(always)]
pub fn power<R: Real>(x: R, y: R) -> R {
    let base = x.magnitude();
    let (log, log_rest) = long_log(base);
    let (exponent, rest) = y.exact_product(with_special_values(base, log));
    let rest = x.constant(0.0).unless(exponent.magnitude().below(EXP_LIMIT), y.fma(log_rest, rest));
    let size = long_exp(exponent, rest);

    let (whole, half) = (y.round_down(), y * 0.5);
    let is_odd = whole.equals(y) & half.round_down().differs(half);
    let is_complex = x.below(0.0) & x.above(f64::NEG_INFINITY) & whole.differs(y);
    let is_one = y.equals(0.0) | x.equals(1.0) | (base.equals(1.0) & y.magnitude().equals(f64::INFINITY));
    size.unless(is_odd, size.times_sign(x)).unless(is_complex, f64::NAN).unless(is_one, 1.0)
}
