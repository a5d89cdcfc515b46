//! Python's `//` and `%` on floats.

use super::real::{Real, two_to};
use super::{Escapes, Rare};

/// Whether the rounded quotient may be more than one away from the true one.
#[inline(always)]
pub fn is_huge<R: Real>(a: R, b: R) -> R::Mask {
    (a / b).magnitude().above(two_to(50)) & b.differs(0.0)
}

/// `a//b` and `a % b`.
#[inline(always)]
pub fn divide<R: Real>(a: R, b: R, escapes: Escapes) -> (R, R) {
    let mut quotient = (a / b).round_down();
    // An infinite `b` must not be multiplied by zero.
    let mut remainder = (-quotient).fma(b, a).unless(quotient.equals(0.0), a);
    if matches!(escapes, Escapes::Taken) {
        let is_huge = is_huge(a, b);
        remainder = remainder.unless(is_huge, a.rare(Rare::Fmod, is_huge, b));
        quotient = quotient.unless(is_huge, (a - remainder) / b);
    }
    let overshot = remainder.times_sign(b).below(0.0);
    let (quotient, remainder) = (quotient.unless(overshot, quotient - 1.0), remainder.unless(overshot, remainder + b));
    // A huge quotient is whole only up to rounding.
    let whole = quotient.round_down();
    (whole.unless((quotient - whole).above(0.5), whole + 1.0), remainder.magnitude().times_sign(b))
}
