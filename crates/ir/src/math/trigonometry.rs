//! The circular functions and their inverses.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2};

use super::coefficients::{ARCSIN, ARCTAN, COS, SIN};
use super::real::{ROUNDER, Real, Word, two_to};

/// π/2 as a sum.
const QUARTER_TURN: [f64; 3] = [FRAC_PI_2, 6.123233995736766e-17, -1.4973849048591698e-33];

/// Whether an angle is too large for [`Angle`].
#[inline(always)]
pub fn is_huge<R: Real>(x: R) -> R::Mask {
    x.magnitude().above(two_to(40))
}

/// `|x|` as whole quarter turns, and the sine and cosine of what is left.
struct Angle<R> {
    /// The quarter turns plus [`ROUNDER`].
    shifted: R,
    sin: R,
    cos: R,
}

impl<R: Real> Angle<R> {
    #[inline(always)]
    fn new(x: R) -> Self {
        let shifted = x.magnitude().fma(FRAC_2_PI, ROUNDER);
        let k = shifted - ROUNDER;
        let r = k.fma(-QUARTER_TURN[2], k.fma(-QUARTER_TURN[1], k.fma(-QUARTER_TURN[0], x.magnitude())));
        let z = r * r;
        Self { shifted, sin: (r * z).fma(z.polynomial(&SIN), r), cos: z.fma(z.fma(z.polynomial(&COS), -0.5), 1.0) }
    }

    #[inline(always)]
    fn is_odd(&self) -> R::Mask {
        // The lowest bit becomes the highest of an exponent: the float is 2 or 0.
        ((self.shifted.bits() << 63) >> 1).real().differs(0.0)
    }
}

/// `value`, negated in the second half of each turn.
#[inline(always)]
fn signed_by_half_turn<R: Real>(value: R, shifted: R) -> R {
    value.times_sign((shifted.bits() << 62).real())
}

#[inline(always)]
pub fn sin<R: Real>(x: R) -> R {
    let angle = Angle::new(x);
    signed_by_half_turn(angle.sin.unless(angle.is_odd(), angle.cos), angle.shifted).times_sign(x)
}

#[inline(always)]
pub fn cos<R: Real>(x: R) -> R {
    let angle = Angle::new(x);
    signed_by_half_turn(angle.cos.unless(angle.is_odd(), angle.sin), angle.shifted + 1.0)
}

#[inline(always)]
pub fn tan<R: Real>(x: R) -> R {
    let angle = Angle::new(x);
    let is_odd = angle.is_odd();
    (angle.sin.unless(is_odd, -angle.cos) / angle.cos.unless(is_odd, angle.sin)).times_sign(x)
}

/// `asin(|x|)` up to a half, and `acos(|x|)/2` above; and whether it is above.
#[inline(always)]
fn small_arcsin<R: Real>(x: R) -> (R, R::Mask) {
    let (size, is_large) = (x.magnitude(), x.magnitude().above(0.5));
    let z = (x * x).unless(is_large, size.fma(-0.5, 0.5));
    let r = size.unless(is_large, z.root());
    ((r * z).fma(z.polynomial(&ARCSIN), r), is_large)
}

/// `quarters*π/2 + angle`.
#[inline(always)]
fn turned<R: Real>(quarters: R, angle: R) -> R {
    quarters.fma(QUARTER_TURN[0], quarters.fma(QUARTER_TURN[1], angle))
}

#[inline(always)]
pub fn arcsin<R: Real>(x: R) -> R {
    let (angle, is_large) = small_arcsin(x);
    angle.unless(is_large, angle.fma(-2.0, QUARTER_TURN[0]) + QUARTER_TURN[1]).times_sign(x)
}

#[inline(always)]
pub fn arccos<R: Real>(x: R) -> R {
    let (angle, is_large) = small_arcsin(x);
    let quarters = x.constant(1.0).unless(is_large, x.constant(0.0).unless(x.below(0.0), 2.0));
    turned(quarters, (-angle).unless(is_large, angle + angle).times_sign(x))
}

/// Turns the point `(1, |x|)` back by none, one or two eighths of a turn.
#[inline(always)]
pub fn arctan<R: Real>(x: R) -> R {
    let size = x.magnitude();
    let (is_middle, is_large) = (size.above(0.5), size.above(2.0));
    let rise = size.unless(is_middle, size - 1.0).unless(is_large, -1.0);
    let run = x.constant(1.0).unless(is_middle, size + 1.0).unless(is_large, size);
    let quarters = x.constant(0.0).unless(is_middle, 0.5).unless(is_large, 1.0);
    let r = rise / run;
    let z = r * r;
    turned(quarters, (r * z).fma(z.polynomial(&ARCTAN), r)).times_sign(x)
}
