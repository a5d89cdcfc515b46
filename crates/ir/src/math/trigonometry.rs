//! The circular functions, their inverses, and polar coordinates.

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
    turned(quarters, small_arctan(rise / run)).times_sign(x)
}

#[inline(always)]
fn small_arctan<R: Real>(r: R) -> R {
    let z = r * r;
    (r * z).fma(z.polynomial(&ARCTAN), r)
}

/// As [`arctan`] for the point `(|x|, |y|)`, which is then mirrored into its quadrant.
#[inline(always)]
pub fn arctan2<R: Real>(y: R, x: R) -> R {
    let (height, width) = (y.magnitude(), x.magnitude());
    // Equal sides are on the diagonal even if they are infinite, and the origin counts as a point of the x axis.
    let is_diagonal = height.equals(width);
    let (height, width) = (height.unless(is_diagonal & height.above(0.0), 1.0), width.unless(is_diagonal, 1.0));
    // The sum of the sides must not overflow. Where a side is this large, the bits that the other loses do not count.
    let factor = x.constant(1.0).unless((height + width).above(two_to(1000)), 0.25);
    let (height, width) = (height * factor, width * factor);

    let (is_middle, is_large) = (width.below(height + height), (width + width).below(height));
    let rise = height.unless(is_middle, height - width).unless(is_large, -width);
    let run = width.unless(is_middle, height + width).unless(is_large, height);
    let quarters = x.constant(0.0).unless(is_middle, 0.5).unless(is_large, 1.0);
    let is_left = x.constant(1.0).times_sign(x).below(0.0);
    let quarters = quarters.unless(is_left, x.constant(2.0) - quarters);
    turned(quarters, small_arctan(rise / run).times_sign(x)).times_sign(y)
}

/// The root of the sum of squares. Very large and very small sides are first scaled by a power of two.
#[inline(always)]
pub fn hypot<R: Real>(x: R, y: R) -> R {
    let (x, y) = (x.magnitude(), y.magnitude());
    let (long, short) = (x.unless(x.below(y), y), y.unless(x.below(y), x));
    let (is_huge, is_tiny) = (long.above(two_to(450)), long.below(two_to(-450)));
    let scale = |exponent: i64| x.constant(1.0).unless(is_huge, two_to(exponent)).unless(is_tiny, two_to(-exponent));
    let (long, short) = (long * scale(-600), short * scale(-600));
    let length = long.fma(long, short * short).root() * scale(600);
    length.unless(x.equals(f64::INFINITY) | y.equals(f64::INFINITY), f64::INFINITY)
}
