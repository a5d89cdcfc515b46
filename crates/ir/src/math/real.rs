//! The arithmetic that the functions are written in, and its instance on plain numbers.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Neg, Shl, Shr, Sub};

use super::Rare;

/// Adding this rounds a float of less than 2⁵¹ to a whole number, and leaves that number in the low bits.
pub const ROUNDER: f64 = (3u64 << 51) as f64;
/// The bits of a float below its exponent.
pub const FRACTION_BITS: u8 = 52;
/// What is added to an exponent where it is stored.
pub const BIAS: f64 = 1023.0;
const SIGN: u64 = 1 << 63;

/// 2 to a power at which that is a normal number.
pub const fn two_to(exponent: i64) -> f64 {
    f64::from_bits(((exponent + BIAS as i64) as u64) << FRACTION_BITS)
}

/// A value of type `R`, or a constant that can become one.
pub trait Operand<R>: Copy {
    /// The value, in the same kernel as `other`.
    fn beside(self, other: R) -> R;
}

impl<R: Real> Operand<R> for f64 {
    #[inline(always)]
    fn beside(self, other: R) -> R {
        other.constant(self)
    }
}

/// A float, or the instruction that computes one. Each required method is one primitive of the IR.
pub trait Real:
    Operand<Self>
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    /// Its bits.
    type Word: Word<Real = Self>;
    /// The result of a comparison.
    type Mask: Copy + BitAnd<Output = Self::Mask> + BitOr<Output = Self::Mask>;

    fn constant(self, value: f64) -> Self;
    /// `self*factor + term` with one rounding.
    fn fma(self, factor: impl Operand<Self>, term: impl Operand<Self>) -> Self;
    fn magnitude(self) -> Self;
    fn root(self) -> Self;
    fn round_down(self) -> Self;
    /// A NaN stays.
    fn at_most(self, limit: f64) -> Self;
    /// A NaN stays.
    fn at_least(self, limit: f64) -> Self;
    /// As [`Binary::Scale`](crate::Binary::Scale).
    fn scale(self, exponent: Self) -> Self;
    fn bits(self) -> Self::Word;
    fn below(self, other: impl Operand<Self>) -> Self::Mask;
    fn equals(self, other: impl Operand<Self>) -> Self::Mask;
    fn differs(self, other: impl Operand<Self>) -> Self::Mask;
    /// `other` where `condition` holds, and `self` elsewhere.
    fn unless(self, condition: Self::Mask, other: impl Operand<Self>) -> Self;
    /// `function(self, other)` where `guard` holds, and zero elsewhere.
    fn rare(self, function: Rare, guard: Self::Mask, other: Self) -> Self;

    #[inline(always)]
    fn above(self, limit: f64) -> Self::Mask {
        self.constant(limit).below(self)
    }

    /// `self`, negated if `other` has its sign bit set.
    #[inline(always)]
    fn times_sign(self, other: Self) -> Self {
        (self.bits() ^ (other.bits() & SIGN)).real()
    }

    /// A polynomial in `self`. Horner's rule over groups of four terms has under half the latency of the plain rule,
    /// for two more multiplications.
    #[inline(always)]
    fn polynomial<const N: usize>(self, coefficients: &[f64; N]) -> Self {
        let square = self * self;
        let mut done = (N - 1) / 4 * 4;
        let mut sum = cubic(self, square, &coefficients[done..]);
        while done > 0 {
            done -= 4;
            sum = sum.fma(square * square, cubic(self, square, &coefficients[done..done + 4]));
        }
        sum
    }

    /// `self + other` and its rounding error, where `self` is zero or the larger in size.
    #[inline(always)]
    fn exact_sum(self, other: Self) -> (Self, Self) {
        let sum = self + other;
        (sum, (self - sum) + other)
    }

    /// `self*other` and its rounding error.
    #[inline(always)]
    fn exact_product(self, other: impl Operand<Self>) -> (Self, Self) {
        let product = self * other.beside(self);
        (product, self.fma(other, -product))
    }

    /// `k` and `f` such that a positive normal `self` is `2^k (1 + f)`, with `1 + f` between √½ and √2.
    #[inline(always)]
    fn decompose(self) -> (Self, Self) {
        const LOWER_END: u64 = FRAC_1_SQRT_2.to_bits();
        let moved = self.bits().plus(self.constant(f64::from_bits(1f64.to_bits() - LOWER_END)).bits());
        let exponent = ((moved >> FRACTION_BITS) | ROUNDER.to_bits()).real() - (ROUNDER + BIAS);
        let fraction = (moved & ((1 << FRACTION_BITS) - 1)).plus(self.constant(FRAC_1_SQRT_2).bits());
        (exponent, fraction.real() - 1.0)
    }
}

/// A polynomial of up to four terms.
#[inline(always)]
fn cubic<R: Real>(x: R, square: R, coefficients: &[f64]) -> R {
    match *coefficients {
        [a] => x.constant(a),
        [a, b] => x.fma(b, a),
        [a, b, c] => square.fma(c, x.fma(b, a)),
        [a, b, c, d] => square.fma(x.fma(d, c), x.fma(b, a)),
        _ => unreachable!("terms are taken four at a time"),
    }
}

/// Sixty-four bits, or the instruction that computes them. Arithmetic wraps.
pub trait Word:
    Copy
    + BitXor<Output = Self>
    + BitAnd<u64, Output = Self>
    + BitOr<u64, Output = Self>
    + Shl<u8, Output = Self>
    + Shr<u8, Output = Self>
{
    /// The float with these bits.
    type Real: Real<Word = Self>;

    fn real(self) -> Self::Real;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn times(self, factor: u64) -> Self;
}

impl Real for f64 {
    type Word = u64;
    type Mask = bool;

    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn fma(self, factor: impl Operand<Self>, term: impl Operand<Self>) -> Self {
        super::fma(self, factor.beside(self), term.beside(self))
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn root(self) -> Self {
        self.sqrt()
    }

    #[inline(always)]
    fn round_down(self) -> Self {
        self.floor()
    }

    #[inline(always)]
    fn at_most(self, limit: f64) -> Self {
        if limit < self { limit } else { self }
    }

    #[inline(always)]
    fn at_least(self, limit: f64) -> Self {
        if limit > self { limit } else { self }
    }

    #[inline(always)]
    fn scale(self, exponent: Self) -> Self {
        super::scale(self, exponent)
    }

    #[inline(always)]
    fn bits(self) -> u64 {
        self.to_bits()
    }

    #[inline(always)]
    fn below(self, other: impl Operand<Self>) -> bool {
        self < other.beside(self)
    }

    #[inline(always)]
    fn equals(self, other: impl Operand<Self>) -> bool {
        self == other.beside(self)
    }

    #[inline(always)]
    fn differs(self, other: impl Operand<Self>) -> bool {
        self != other.beside(self)
    }

    #[inline(always)]
    fn unless(self, condition: bool, other: impl Operand<Self>) -> Self {
        if condition { other.beside(self) } else { self }
    }

    #[inline(always)]
    fn rare(self, function: Rare, guard: bool, other: Self) -> Self {
        if guard { function.evaluate(self.into(), other.into()).to_f64() } else { 0.0 }
    }
}

impl Word for u64 {
    type Real = f64;

    #[inline(always)]
    fn real(self) -> f64 {
        f64::from_bits(self)
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.wrapping_add(other)
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        self.wrapping_sub(other)
    }

    #[inline(always)]
    fn times(self, factor: u64) -> Self {
        self.wrapping_mul(factor)
    }
}
