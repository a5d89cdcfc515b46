//! The loops of the operations that depend on their operands alone. What each computes is the IR's own definition.

use bytemuck::{cast_slice, cast_slice_mut};
use saltate_ir::{Binary, Comparison, Math1, Math2, Rare, Scalar, Type, Unary, math};

use crate::lanes::{Lanes, fill, to_word, vectorised};

/// Repeats `$body` for each variant, with `$op` a constant, so that the choice is made outside the loop.
macro_rules! for_variant {
    ($op:ident: $enum:ident::{$($variant:ident),*} => $body:expr $(, $pattern:pat => $other:expr)*) => {
        match $op {
            $($enum::$variant => {
                let $op = $enum::$variant;
                $body
            })*
            $($pattern => $other,)*
        }
    };
}

pub(crate) use for_variant;

#[cfg_attr(not(debug_assertions), inline(always))]
fn unary_word(op: Unary, a: u64) -> u64 {
    to_word(op.evaluate(Scalar::from_bits(a, op.types().0)))
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub fn binary_word(op: Binary, a: u64, b: u64) -> u64 {
    to_word(op.evaluate(Scalar::from_bits(a, op.ty()), Scalar::from_bits(b, op.ty())))
}

#[inline(always)]
fn float(word: u64) -> f64 {
    f64::from_bits(word)
}

vectorised! {
    pub fn unary(op: Unary, out: &mut [u64], a: Lanes<'_>) {
        for_variant!(
            op: Unary::{Negate, Abs, Sqrt, Floor, Ceil, Round, ToFloat, ToInteger} => fill!(out, |a| unary_word(op, a)),
            Unary::Not => fill!(out, |a| !a),
            Unary::ToBits | Unary::FromBits => fill!(out, |a| a),
            Unary::ShiftLeft(by) => fill!(out, |a| a << by),
            Unary::ShiftRight(by) => fill!(out, |a| a >> by)
        )
    }

    pub fn binary(op: Binary, out: &mut [u64], a: Lanes<'_>, b: Lanes<'_>) {
        for_variant!(
            op: Binary::{
                Add, Subtract, Multiply, Divide, Min, Max, Scale,
                WrappingAdd, WrappingSubtract, WrappingMultiply, FloorDivide, Modulo, BitXor
            } => fill!(out, |a, b| binary_word(op, a, b)),
            Binary::And | Binary::BitAnd => fill!(out, |a, b| a & b),
            Binary::Or | Binary::BitOr => fill!(out, |a, b| a | b)
        )
    }

    pub fn compare(op: Comparison, ty: Type, out: &mut [u64], a: Lanes<'_>, b: Lanes<'_>) {
        for_variant!(op: Comparison::{Less, LessOrEqual, Equal, NotEqual} => match ty {
            Type::Float => fill!(out, |a, b| to_word(Scalar::Boolean(op.holds(float(a), float(b))))),
            _ => fill!(out, |a, b| to_word(Scalar::Boolean(op.holds(a as i64, b as i64)))),
        })
    }

    pub fn fma(out: &mut [u64], a: Lanes<'_>, b: Lanes<'_>, c: Lanes<'_>) {
        fill!(out, |a, b, c| math::fma(float(a), float(b), float(c)).to_bits())
    }

    pub fn select(out: &mut [u64], condition: Lanes<'_>, a: Lanes<'_>, b: Lanes<'_>) {
        fill!(out, |condition, a, b| condition & a | !condition & b)
    }

    pub fn math1(function: Math1, out: &mut [u64], a: Lanes<'_>) {
        let mut any_rare = false;
        for_variant!(function: Math1::{
            Exp, Expm1, Exprel, Exp2, Exprel2, InverseExprel2, Logistic2, Log, Log1p, Log10, Log2, Sin, Cos, Tan,
            Sinh, Cosh, Tanh, Arcsin, Arccos, Arctan, Arcsinh, Arccosh, Arctanh, Erf, Erfc, Uniform, Normal
        } => fill!(out, |a| {
            any_rare |= function.is_rare(float(a));
            function.usual(float(a)).to_bits()
        }));
        if any_rare {
            fill!(out, |a| to_word(function.evaluate(Scalar::from_bits(a, function.operand()))));
        }
    }

    pub fn math2(function: Math2, out: &mut [u64], a: Lanes<'_>, b: Lanes<'_>) {
        let mut any_rare = false;
        for_variant!(function: Math2::{Power, FloorDivide, Modulo, Arctan2, Hypot, Random} => fill!(out, |a, b| {
            any_rare |= function.is_rare(float(a), float(b));
            function.usual(float(a), float(b)).to_bits()
        }));
        if any_rare {
            fill!(out, |a, b| to_word(function.evaluate(Scalar::from_bits(a, function.ty()), Scalar::from_bits(b, function.ty()))));
        }
    }
}

pub fn rare(function: Rare, out: &mut [u64], guard: Lanes<'_>, a: Lanes<'_>, b: Lanes<'_>) {
    if function == Rare::Poisson && out.len() > 1 {
        return poisson(out, guard, a, b);
    }
    let [first, second] = function.operands();
    for (lane, out) in out.iter_mut().enumerate() {
        *out = match guard.get(lane) {
            0 => 0,
            _ => to_word(
                function.evaluate(Scalar::from_bits(a.get(lane), first), Scalar::from_bits(b.get(lane), second)),
            ),
        };
    }
}

fn poisson(out: &mut [u64], guard: Lanes<'_>, mean: Lanes<'_>, key: Lanes<'_>) {
    const PART: usize = 256;
    let (mut means, mut keys) = ([0; PART], [0; PART]);
    for (start, out) in (0..).step_by(PART).zip(out.chunks_mut(PART)) {
        let [guard, mean, key] = [guard, mean, key].map(|lanes| lanes.skip(start));
        let (means, keys) = (&mut means[..out.len()], &mut keys[..out.len()]);
        // A mean of zero draws zero.
        fill!(means, |guard, mean| guard & mean);
        fill!(keys, |key| key);
        math::poisson_block(cast_slice(means), cast_slice(keys), cast_slice_mut(out));
    }
}
