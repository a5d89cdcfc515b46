//! Random numbers from a counter, so that no order of evaluation can change a draw.

use std::f64::consts::LN_2;

use super::coefficients::{SHORT_LOG, SHORT_SIN};
use super::real::{FRACTION_BITS, Real, Word, two_to};

/// SplitMix64 (Steele, Lea and Flood, 2014): its output at `position` when it is seeded with `key`, counting from 1.
#[inline(always)]
pub fn random<W: Word>(key: W, position: W) -> W {
    let z = key.plus(position.times(0x9e37_79b9_7f4a_7c15));
    let z = (z ^ (z >> 30)).times(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).times(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

#[inline(always)]
pub fn uniform<W: Word>(bits: W) -> W::Real {
    ((bits >> (64 - FRACTION_BITS)) | 1f64.to_bits()).real() - 1.0
}

const RADIUS_BITS: u8 = 40;
const ANGLE_BITS: u8 = 64 - RADIUS_BITS;

/// The Box-Muller transform, with the radius from the low bits and the angle from the high ones.
///
/// Each uniform number is the middle of its cell, so the logarithm is finite and the result is symmetric about zero.
/// Half a turn covers every value of the sine, so no sign needs handling.
#[inline(always)]
pub fn normal<W: Word>(bits: W) -> W::Real {
    // The last bit of these floats is worth one cell of the radius, and half a cell of the angle.
    const RADIUS_BASE: f64 = two_to((FRACTION_BITS - RADIUS_BITS) as i64);
    const ANGLE_BASE: f64 = two_to((FRACTION_BITS - ANGLE_BITS) as i64);
    const HALF_CELL: f64 = two_to(-1 - RADIUS_BITS as i64);
    let u = ((bits & ((1 << RADIUS_BITS) - 1)) | RADIUS_BASE.to_bits()).real() - (RADIUS_BASE - HALF_CELL);
    let t = ((bits >> (RADIUS_BITS - 1)) | (ANGLE_BASE.to_bits() | 1)).real() - (ANGLE_BASE + 1.0);
    let (k, f) = u.decompose();
    f.polynomial(&SHORT_LOG).fma(f, k * (-2.0 * LN_2)).root() * (t * (t * t).polynomial(&SHORT_SIN))
}
