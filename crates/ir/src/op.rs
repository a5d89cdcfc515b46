//! The operations, each with its types and the one definition of what it computes.

use smallvec::{SmallVec, smallvec};

use crate::{ArrayId, CallId, CallSite, Math1, Math2, Rare, Scalar, TableId, Type, Value};

/// What an instruction does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// A constant.
    Constant(Scalar),
    /// The index of the element that is being computed.
    Element,
    /// [`Call::step`](crate::Call::step).
    Step,
    /// [`Call::seed`](crate::Call::seed), as an integer.
    Seed,
    /// An array's value at an index. It sees every earlier store, of this element and of those before it.
    Load(ArrayId, Value),
    /// Writes `value` at `index`. It has no result.
    #[expect(missing_docs)]
    Store { array: ArrayId, index: Value, value: Value },
    /// The float at an index of one of [`Kernel::tables`](crate::Kernel::tables); outside it, as for a load.
    Lookup(TableId, Value),
    /// A primitive of one operand.
    Unary(Unary, Value),
    /// A primitive of two operands.
    Binary(Binary, Value, Value),
    /// A comparison of two floats or of two integers.
    Compare(Comparison, Value, Value),
    /// `a*b + c` with one rounding.
    Fma(Value, Value, Value),
    /// `if a { b } else { c }`, for any type.
    Select(Value, Value, Value),
    /// A function that [`math`](crate::math) defines by primitives.
    Math1(Math1, Value),
    /// The same, of two operands.
    Math2(Math2, Value, Value),
    /// A scalar routine that is called only for the elements where `guard` holds. Elsewhere the result is zero.
    #[expect(missing_docs)]
    Rare { function: Rare, guard: Value, arguments: [Value; 2] },
    /// One of [`Kernel::calls`](crate::Kernel::calls): a function that the user implemented for this target.
    Call(CallId),
}

impl Op {
    /// The values that it reads, given the calls of its kernel.
    pub fn operands(self, calls: &[CallSite]) -> SmallVec<[Value; 4]> {
        match self {
            Self::Constant(_) | Self::Element | Self::Step | Self::Seed => smallvec![],
            Self::Load(_, a) | Self::Lookup(_, a) | Self::Unary(_, a) | Self::Math1(_, a) => smallvec![a],
            Self::Store { index: a, value: b, .. }
            | Self::Binary(_, a, b)
            | Self::Compare(_, a, b)
            | Self::Math2(_, a, b) => smallvec![a, b],
            Self::Fma(a, b, c) | Self::Select(a, b, c) | Self::Rare { guard: a, arguments: [b, c], .. } => {
                smallvec![a, b, c]
            }
            Self::Call(call) => SmallVec::from_slice(&calls[call.index()].arguments),
        }
    }

    /// The same operation on other values. A call's arguments are in its [`CallSite`], and stay as they are.
    #[must_use]
    pub fn map(self, mut new: impl FnMut(Value) -> Value) -> Self {
        match self {
            Self::Constant(_) | Self::Element | Self::Step | Self::Seed | Self::Call(_) => self,
            Self::Load(array, index) => Self::Load(array, new(index)),
            Self::Store { array, index, value } => Self::Store { array, index: new(index), value: new(value) },
            Self::Lookup(table, index) => Self::Lookup(table, new(index)),
            Self::Unary(op, a) => Self::Unary(op, new(a)),
            Self::Binary(op, a, b) => Self::Binary(op, new(a), new(b)),
            Self::Compare(op, a, b) => Self::Compare(op, new(a), new(b)),
            Self::Fma(a, b, c) => Self::Fma(new(a), new(b), new(c)),
            Self::Select(a, b, c) => Self::Select(new(a), new(b), new(c)),
            Self::Math1(function, a) => Self::Math1(function, new(a)),
            Self::Math2(function, a, b) => Self::Math2(function, new(a), new(b)),
            Self::Rare { function, guard, arguments } => {
                Self::Rare { function, guard: new(guard), arguments: arguments.map(new) }
            }
        }
    }

    /// The result of an operation that depends on its operands alone, if `operand` knows them all.
    pub fn evaluate(self, operand: impl Fn(Value) -> Option<Scalar>) -> Option<Scalar> {
        Some(match self {
            Self::Constant(value) => value,
            Self::Unary(op, a) => op.evaluate(operand(a)?),
            Self::Binary(op, a, b) => op.evaluate(operand(a)?, operand(b)?),
            Self::Compare(op, a, b) => match (operand(a)?, operand(b)?) {
                (Scalar::Integer(a), Scalar::Integer(b)) => op.holds(a, b).into(),
                (a, b) => op.holds(a.to_f64(), b.to_f64()).into(),
            },
            Self::Fma(a, b, c) => {
                crate::math::fma(operand(a)?.to_f64(), operand(b)?.to_f64(), operand(c)?.to_f64()).into()
            }
            Self::Select(condition, a, b) => operand(if operand(condition)?.to_bool() { a } else { b })?,
            Self::Math1(function, a) => function.evaluate(operand(a)?),
            Self::Math2(function, a, b) => function.evaluate(operand(a)?, operand(b)?),
            Self::Rare { function, guard, arguments: [a, b] } => match operand(guard)?.to_bool() {
                true => function.evaluate(operand(a)?, operand(b)?),
                false => Scalar::Integer(0).cast(function.result()),
            },
            Self::Element | Self::Step | Self::Seed => return None,
            Self::Load(..) | Self::Store { .. } | Self::Lookup(..) | Self::Call(_) => return None,
        })
    }

    /// About how many additions it is worth.
    pub fn cost(self) -> u32 {
        match self {
            Self::Constant(_) | Self::Element | Self::Step | Self::Seed | Self::Load(..) => 0,
            Self::Binary(Binary::Divide, ..) | Self::Unary(Unary::Sqrt, _) | Self::Lookup(..) => 8,
            Self::Binary(Binary::FloorDivide | Binary::Modulo, ..) | Self::Math1(..) | Self::Math2(..) => 25,
            Self::Rare { .. } | Self::Call(_) => 100,
            _ => 1,
        }
    }
}

/// A primitive of one operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    /// Flips a float's sign.
    Negate,
    /// Clears a float's sign.
    Abs,
    /// The square root.
    Sqrt,
    /// Rounds a float down.
    Floor,
    /// Rounds a float up.
    Ceil,
    /// Rounds a float to the nearest whole number, and a half to the even one.
    Round,
    /// The other boolean.
    Not,
    /// The float nearest to an integer.
    ToFloat,
    /// A float rounded towards zero; NaN and whatever does not fit give `i64::MIN`.
    ToInteger,
    /// A float's bits as an integer.
    ToBits,
    /// An integer's bits as a float.
    FromBits,
    /// An integer shifted left by less than 64.
    ShiftLeft(u8),
    /// An integer shifted right by less than 64, with zeros coming in.
    ShiftRight(u8),
}

impl Unary {
    /// The types of its operand and of its result.
    pub fn types(self) -> (Type, Type) {
        match self {
            Self::Negate | Self::Abs | Self::Sqrt | Self::Floor | Self::Ceil | Self::Round => {
                (Type::Float, Type::Float)
            }
            Self::Not => (Type::Boolean, Type::Boolean),
            Self::ToFloat | Self::FromBits => (Type::Integer, Type::Float),
            Self::ToInteger | Self::ToBits => (Type::Float, Type::Integer),
            Self::ShiftLeft(_) | Self::ShiftRight(_) => (Type::Integer, Type::Integer),
        }
    }

    /// What it computes.
    #[inline(always)]
    pub fn evaluate(self, a: Scalar) -> Scalar {
        match self {
            Self::Negate => (-a.to_f64()).into(),
            Self::Abs => a.to_f64().abs().into(),
            Self::Sqrt => a.to_f64().sqrt().into(),
            Self::Floor => a.to_f64().floor().into(),
            Self::Ceil => a.to_f64().ceil().into(),
            Self::Round => a.to_f64().round_ties_even().into(),
            Self::Not => (!a.to_bool()).into(),
            Self::ToFloat => a.to_f64().into(),
            Self::ToInteger => a.to_i64().into(),
            Self::ToBits => (a.to_bits() as i64).into(),
            Self::FromBits => f64::from_bits(a.to_bits()).into(),
            Self::ShiftLeft(by) => ((a.to_bits() << by) as i64).into(),
            Self::ShiftRight(by) => ((a.to_bits() >> by) as i64).into(),
        }
    }
}

/// A primitive of two operands, which have the type of its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    /// The sum of floats.
    Add,
    /// The difference of floats.
    Subtract,
    /// The product of floats.
    Multiply,
    /// The quotient of floats.
    Divide,
    /// `if a < b { a } else { b }` on floats, so a NaN gives `b`.
    Min,
    /// `if a > b { a } else { b }` on floats, so a NaN gives `b`.
    Max,
    /// `a` times 2 to the power `b`, rounded once. Either `a` is NaN, or it lies within a factor of 16 of 1 or -1,
    /// and `b` is a whole number of at most 2000 in size.
    Scale,
    /// The sum of integers, wrapping.
    WrappingAdd,
    /// The difference of integers, wrapping.
    WrappingSubtract,
    /// The product of integers, wrapping.
    WrappingMultiply,
    /// The quotient of integers, rounded down and wrapping; 0 if `b` is 0.
    FloorDivide,
    /// The remainder of integers, with the sign of `b`; 0 if `b` is 0.
    Modulo,
    /// The bits that two integers share.
    BitAnd,
    /// The bits of either integer.
    BitOr,
    /// The bits in which two integers differ.
    BitXor,
    /// Whether both booleans hold.
    And,
    /// Whether either boolean holds.
    Or,
}

impl Binary {
    /// The type of its operands and of its result.
    pub fn ty(self) -> Type {
        match self {
            Self::Add | Self::Subtract | Self::Multiply | Self::Divide | Self::Min | Self::Max | Self::Scale => {
                Type::Float
            }
            Self::And | Self::Or => Type::Boolean,
            _ => Type::Integer,
        }
    }

    /// Whether its operands may change places.
    pub fn commutes(self) -> bool {
        use Binary::*;
        matches!(self, Add | Multiply | WrappingAdd | WrappingMultiply | BitAnd | BitOr | BitXor | And | Or)
    }

    /// What it computes.
    #[inline(always)]
    pub fn evaluate(self, a: Scalar, b: Scalar) -> Scalar {
        let (x, y, m, n) = (a.to_f64(), b.to_f64(), a.to_bits() as i64, b.to_bits() as i64);
        let truncated_upwards = || m.wrapping_rem(n) != 0 && (m < 0) != (n < 0);
        match self {
            Self::Add => (x + y).into(),
            Self::Subtract => (x - y).into(),
            Self::Multiply => (x * y).into(),
            Self::Divide => (x / y).into(),
            Self::Min => (if x < y { x } else { y }).into(),
            Self::Max => (if x > y { x } else { y }).into(),
            Self::Scale => crate::math::scale(x, y).into(),
            Self::WrappingAdd => m.wrapping_add(n).into(),
            Self::WrappingSubtract => m.wrapping_sub(n).into(),
            Self::WrappingMultiply => m.wrapping_mul(n).into(),
            Self::FloorDivide | Self::Modulo if n == 0 => 0.into(),
            Self::FloorDivide => (m.wrapping_div(n) - i64::from(truncated_upwards())).into(),
            Self::Modulo => (m.wrapping_rem(n) + if truncated_upwards() { n } else { 0 }).into(),
            Self::BitAnd => (m & n).into(),
            Self::BitOr => (m | n).into(),
            Self::BitXor => (m ^ n).into(),
            Self::And => (m & n != 0).into(),
            Self::Or => (m | n != 0).into(),
        }
    }
}

/// A relation. With a NaN, only `NotEqual` holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    /// `<`
    Less,
    /// `<=`
    LessOrEqual,
    /// `==`
    Equal,
    /// `!=`
    NotEqual,
}

impl Comparison {
    /// Whether it holds.
    #[inline(always)]
    pub fn holds<T: PartialOrd>(self, a: T, b: T) -> bool {
        match self {
            Self::Less => a < b,
            Self::LessOrEqual => a <= b,
            Self::Equal => a == b,
            Self::NotEqual => a != b,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integer_division_has_pythons_signs_and_never_traps() {
        let both =
            |a: i64, b: i64| [Binary::FloorDivide, Binary::Modulo].map(|op| op.evaluate(a.into(), b.into()).to_i64());
        assert_eq!([both(7, 2), both(-7, 2), both(7, -2), both(-7, -2)], [[3, 1], [-4, 1], [-4, -1], [3, -1]]);
        assert_eq!([both(7, 0), both(i64::MIN, -1), both(-6, 3)], [[0, 0], [i64::MIN, 0], [-2, 0]]);
    }
}
