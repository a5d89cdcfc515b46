//! Integer arithmetic on constants that does not fit 64 bits.

use saltate_ir::{Math2, Scalar, Type};
use saltate_syntax::BinaryOp;

/// The power of two integers as a float, if it is too large for an integer.
pub(crate) fn large_power(base: Scalar, exponent: Scalar) -> Option<f64> {
    if base.ty() == Type::Float || exponent.ty() == Type::Float {
        return None;
    }
    let (base, exponent) = (base.to_i64(), exponent.to_i64());
    if exponent < 0 || (-1..=1).contains(&base) {
        return None;
    }
    match u32::try_from(exponent).ok().and_then(|exponent| i128::from(base).checked_pow(exponent)) {
        Some(exact) if i64::try_from(exact).is_ok() => None,
        Some(exact) => Some(exact as f64),
        None => {
            // The sign is set apart, as an odd exponent above 2**53 would become an even float.
            let size = Math2::Power.evaluate((base as f64).abs().into(), (exponent as f64).into()).to_f64();
            Some(if base < 0 && exponent % 2 == 1 { -size } else { size })
        }
    }
}

/// Whether an operator wraps round on these operands.
pub(crate) fn wraps(op: BinaryOp, a: Scalar, b: Scalar) -> bool {
    if a.ty() == Type::Float || b.ty() == Type::Float {
        return false;
    }
    let (x, y) = (a.to_i64(), b.to_i64());
    match op {
        BinaryOp::Add => x.checked_add(y).is_none(),
        BinaryOp::Subtract => x.checked_sub(y).is_none(),
        BinaryOp::Multiply => x.checked_mul(y).is_none(),
        BinaryOp::FloorDivide => x == i64::MIN && y == -1,
        BinaryOp::Power => large_power(a, b).is_some(),
        _ => false,
    }
}
