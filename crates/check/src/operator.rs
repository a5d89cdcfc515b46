//! What each operator computes. Types follow the operands, so one body serves integers and floats.

use saltate_ir::{Binary, Builder, Comparison, Math2, Scalar, Type, Unary, Value};
use saltate_syntax::{BinaryOp, UnaryOp};

/// Up to this, a whole exponent becomes multiplications, which are then within 4 ulp.
const LARGEST_MULTIPLIED_POWER: f64 = 4.0;

/// The type of `a op b`, where `b` may be a known constant.
pub(crate) fn result_type(op: BinaryOp, a: Type, b: Type, constant: Option<Scalar>) -> Type {
    match op {
        _ if op.is_comparison() => Type::Boolean,
        _ => operand_type(op, a, b, constant),
    }
}

/// The type in which an operator works.
fn operand_type(op: BinaryOp, a: Type, b: Type, constant: Option<Scalar>) -> Type {
    match op {
        BinaryOp::And | BinaryOp::Or => Type::Boolean,
        BinaryOp::Divide => Type::Float,
        BinaryOp::Power if !constant.is_some_and(|exponent| exponent.to_f64() >= 0.0) => Type::Float,
        _ => a.max(b).max(Type::Integer),
    }
}

pub(crate) fn unary(builder: &mut Builder, op: UnaryOp, operand: Value) -> Value {
    let ty = if op == UnaryOp::Not { Type::Boolean } else { builder.ty(operand).max(Type::Integer) };
    let operand = builder.cast(operand, ty);
    match op {
        UnaryOp::Not => builder.unary(Unary::Not, operand),
        UnaryOp::Minus => builder.negate(operand),
        UnaryOp::Plus => operand,
    }
}

/// `constant` is the right operand's value, if the checker knew it.
pub(crate) fn binary(builder: &mut Builder, op: BinaryOp, operands: [Value; 2], constant: Option<Scalar>) -> Value {
    let ty = operand_type(op, builder.ty(operands[0]), builder.ty(operands[1]), constant);
    let [a, b] = operands.map(|operand| builder.cast(operand, ty));
    match op {
        BinaryOp::Or => builder.binary(Binary::Or, a, b),
        BinaryOp::And => builder.binary(Binary::And, a, b),
        BinaryOp::Less => builder.compare(Comparison::Less, a, b),
        BinaryOp::LessOrEqual => builder.compare(Comparison::LessOrEqual, a, b),
        BinaryOp::Greater => builder.compare(Comparison::Less, b, a),
        BinaryOp::GreaterOrEqual => builder.compare(Comparison::LessOrEqual, b, a),
        BinaryOp::Equal => builder.compare(Comparison::Equal, a, b),
        BinaryOp::NotEqual => builder.compare(Comparison::NotEqual, a, b),
        BinaryOp::Add => builder.add(a, b),
        BinaryOp::Subtract => builder.subtract(a, b),
        BinaryOp::Multiply => builder.multiply(a, b),
        BinaryOp::Divide => builder.divide(a, b),
        BinaryOp::FloorDivide if ty == Type::Float => builder.math2(Math2::FloorDivide, a, b),
        BinaryOp::FloorDivide => builder.binary(Binary::FloorDivide, a, b),
        BinaryOp::Modulo if ty == Type::Float => builder.math2(Math2::Modulo, a, b),
        BinaryOp::Modulo => builder.binary(Binary::Modulo, a, b),
        BinaryOp::Power => match constant {
            Some(exponent) if ty == Type::Integer => builder.power(a, exponent.to_bits()),
            Some(exponent) => constant_power(builder, a, exponent.to_f64()),
            None => builder.math2(Math2::Power, a, b),
        },
    }
}

fn constant_power(builder: &mut Builder, base: Value, exponent: f64) -> Value {
    let power = match exponent.abs() {
        0.5 => builder.unary(Unary::Sqrt, base),
        whole if whole.fract() == 0.0 && whole <= LARGEST_MULTIPLIED_POWER => builder.power(base, whole as u64),
        _ => {
            let exponent = builder.constant(exponent);
            return builder.math2(Math2::Power, base, exponent);
        }
    };
    let one = builder.constant(1.0);
    if exponent < 0.0 { builder.divide(one, power) } else { power }
}
