//! The primitives in Cranelift's IR, on scalars and on vectors of two alike.
//!
//! A scalar boolean is a byte of 0 or 1. In a vector, it is a lane of zeros or of ones.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value, types};
use cranelift_frontend::FunctionBuilder;
use saltate_ir::{Binary, Comparison, Op, Scalar, Type, Unary};

pub fn scalar_type(ty: Type) -> ir::Type {
    match ty {
        Type::Boolean => types::I8,
        Type::Integer => types::I64,
        Type::Float => types::F64,
    }
}

pub fn pair_type(ty: Type) -> ir::Type {
    if ty == Type::Float { types::F64X2 } else { types::I64X2 }
}

fn type_of(b: &FunctionBuilder<'_>, value: Value) -> ir::Type {
    b.func.dfg.value_type(value)
}

pub fn constant(b: &mut FunctionBuilder<'_>, value: Scalar) -> Value {
    match value {
        Scalar::Float(float) => b.ins().f64const(float),
        _ => b.ins().iconst(scalar_type(value.ty()), value.to_i64()),
    }
}

/// A constant as one lane of a vector.
pub fn lane_bits(lane: Scalar) -> u64 {
    if lane == true.into() { u64::MAX } else { lane.to_bits() }
}

pub fn pair_constant(b: &mut FunctionBuilder<'_>, [low, high]: [Scalar; 2]) -> Value {
    let bytes =
        b.func.dfg.constants.insert([low, high].map(|lane| lane_bits(lane).to_le_bytes()).as_flattened().into());
    b.ins().vconst(pair_type(low.ty()), bytes)
}

pub fn reinterpret(b: &mut FunctionBuilder<'_>, value: Value, ty: ir::Type) -> Value {
    if type_of(b, value) == ty { value } else { b.ins().bitcast(ty, MemFlagsData::new(), value) }
}

/// A scalar as a word, as [`Scalar::to_bits`] gives it.
pub fn to_word(b: &mut FunctionBuilder<'_>, value: Value) -> Value {
    if type_of(b, value) == types::I8 { b.ins().uextend(types::I64, value) } else { reinterpret(b, value, types::I64) }
}

pub fn from_word(b: &mut FunctionBuilder<'_>, word: Value, ty: Type) -> Value {
    if ty == Type::Boolean { b.ins().ireduce(types::I8, word) } else { reinterpret(b, word, scalar_type(ty)) }
}

/// A vector of two scalars.
pub fn join(b: &mut FunctionBuilder<'_>, lanes: [Value; 2]) -> Value {
    let [low, high] = lanes.map(|it| if type_of(b, it) == types::I8 { b.ins().bmask(types::I64, it) } else { it });
    let ty = if type_of(b, low).is_float() { types::F64X2 } else { types::I64X2 };
    let both = b.ins().splat(ty, low);
    if lanes[0] == lanes[1] { both } else { b.ins().insertlane(both, high, 1) }
}

/// One lane of a vector, as a scalar.
pub fn lane(b: &mut FunctionBuilder<'_>, pair: Value, lane: u8, ty: Type) -> Value {
    let value = b.ins().extractlane(pair, lane);
    if ty == Type::Boolean { b.ins().icmp_imm_s(IntCC::NotEqual, value, 0) } else { value }
}

/// Whether [`primitive`] takes an operation on vectors.
pub fn has_pair_form(op: Op) -> bool {
    match op {
        Op::Unary(Unary::ToInteger, _) | Op::Binary(Binary::FloorDivide | Binary::Modulo, ..) => false,
        _ => matches!(op, Op::Unary(..) | Op::Binary(..) | Op::Compare(..) | Op::Fma(..) | Op::Select(..)),
    }
}

/// An operation that depends on its operands alone.
pub fn primitive(b: &mut FunctionBuilder<'_>, op: Op, x: &[Value]) -> Value {
    match op {
        Op::Unary(op, _) => unary(b, op, x[0]),
        Op::Binary(op, ..) => binary(b, op, x[0], x[1]),
        Op::Compare(op, ..) => compare(b, op, x[0], x[1]),
        Op::Fma(..) => b.ins().fma(x[0], x[1], x[2]),
        Op::Select(..) => select(b, x[0], x[1], x[2]),
        _ => unreachable!("{op:?} is not a primitive"),
    }
}

fn select(b: &mut FunctionBuilder<'_>, condition: Value, x: Value, y: Value) -> Value {
    let ty = type_of(b, x);
    if !ty.is_vector() {
        // On floats, a select would be a branch, which a synapse cannot predict.
        let [x, y] = [x, y].map(|value| reinterpret(b, value, ty.as_int()));
        let chosen = b.ins().select(condition, x, y);
        return reinterpret(b, chosen, ty);
    }
    let mask = reinterpret(b, condition, ty);
    b.ins().bitselect(mask, x, y)
}

fn compare(b: &mut FunctionBuilder<'_>, op: Comparison, x: Value, y: Value) -> Value {
    let (float, integer) = match op {
        Comparison::Less => (FloatCC::LessThan, IntCC::SignedLessThan),
        Comparison::LessOrEqual => (FloatCC::LessThanOrEqual, IntCC::SignedLessThanOrEqual),
        Comparison::Equal => (FloatCC::Equal, IntCC::Equal),
        Comparison::NotEqual => (FloatCC::NotEqual, IntCC::NotEqual),
    };
    if type_of(b, x).lane_type().is_float() { b.ins().fcmp(float, x, y) } else { b.ins().icmp(integer, x, y) }
}

fn unary(b: &mut FunctionBuilder<'_>, op: Unary, x: Value) -> Value {
    let is_pair = type_of(b, x).is_vector();
    let result = if is_pair { pair_type(op.types().1) } else { scalar_type(op.types().1) };
    match op {
        Unary::Negate => b.ins().fneg(x),
        Unary::Abs => b.ins().fabs(x),
        Unary::Sqrt => b.ins().sqrt(x),
        Unary::Floor => b.ins().floor(x),
        Unary::Ceil => b.ins().ceil(x),
        Unary::Round => b.ins().nearest(x),
        Unary::Not if is_pair => b.ins().bnot(x),
        Unary::Not => b.ins().bxor_imm_u(x, 1),
        Unary::ToFloat => b.ins().fcvt_from_sint(result, x),
        Unary::ToInteger => {
            let (size, limit) = (b.ins().fabs(x), b.ins().f64const(-(i64::MIN as f64)));
            let fits = b.ins().fcmp(FloatCC::LessThan, size, limit);
            let (converted, otherwise) = (b.ins().fcvt_to_sint_sat(result, x), b.ins().iconst(result, i64::MIN));
            b.ins().select(fits, converted, otherwise)
        }
        Unary::ToBits | Unary::FromBits => reinterpret(b, x, result),
        Unary::ShiftLeft(by) | Unary::ShiftRight(by) => {
            let by = b.ins().iconst(types::I32, i64::from(by));
            if matches!(op, Unary::ShiftLeft(_)) { b.ins().ishl(x, by) } else { b.ins().ushr(x, by) }
        }
    }
}

fn binary(b: &mut FunctionBuilder<'_>, op: Binary, x: Value, y: Value) -> Value {
    match op {
        Binary::Add => b.ins().fadd(x, y),
        Binary::Subtract => b.ins().fsub(x, y),
        Binary::Multiply => b.ins().fmul(x, y),
        Binary::Divide => b.ins().fdiv(x, y),
        Binary::Min | Binary::Max => {
            let (low, high) = if op == Binary::Min { (x, y) } else { (y, x) };
            let ordered = compare(b, Comparison::Less, low, high);
            // Cranelift makes one instruction of this choice between scalars.
            if type_of(b, x).is_vector() { select(b, ordered, x, y) } else { b.ins().select(ordered, x, y) }
        }
        Binary::Scale => unreachable!("it is expanded for Cranelift"),
        Binary::WrappingAdd => b.ins().iadd(x, y),
        Binary::WrappingSubtract => b.ins().isub(x, y),
        Binary::WrappingMultiply => b.ins().imul(x, y),
        Binary::FloorDivide => divide(b, x, y).0,
        Binary::Modulo => divide(b, x, y).1,
        Binary::BitAnd | Binary::And => b.ins().band(x, y),
        Binary::BitOr | Binary::Or => b.ins().bor(x, y),
        Binary::BitXor => b.ins().bxor(x, y),
    }
}

/// The quotient rounded down, and its remainder.
fn divide(b: &mut FunctionBuilder<'_>, x: Value, y: Value) -> (Value, Value) {
    // The divisors 0 and -1 could trap. For both, the quotient is `x*y` and the remainder is that of 1.
    let (shifted, one) = (b.ins().iadd_imm_s(y, 1), b.ins().iconst(types::I64, 1));
    let is_special = b.ins().icmp(IntCC::UnsignedLessThanOrEqual, shifted, one);
    let divisor = b.ins().select(is_special, one, y);
    let truncated = b.ins().sdiv(x, divisor);
    let product = b.ins().imul(truncated, divisor);
    let rest = b.ins().isub(x, product);

    let signs = b.ins().bxor(rest, divisor);
    let (differ, inexact) = (b.ins().sshr_imm_u(signs, 63), b.ins().bmask(types::I64, rest));
    let correction = b.ins().band(differ, inexact);
    let (quotient, special) = (b.ins().iadd(truncated, correction), b.ins().imul(x, y));
    let carried = b.ins().band(divisor, correction);
    (b.ins().select(is_special, special, quotient), b.ins().iadd(rest, carried))
}
