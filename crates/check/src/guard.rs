//! Products with a factor `int(condition)`.
//!
//! `log(x)*int(x > 0)` is the usual way to write a choice, but 0 times NaN is NaN. So such a product is lowered as a
//! selection: the other factors where the condition holds, and 0 elsewhere. The guard covers the whole product,
//! divisors included, so that `int(x != 0)*sin(x)/x` is 0 at 0.

use saltate_ir::{Binary, Builder, Scalar, Type, Value};
use saltate_syntax::{BinaryOp, UnaryOp};

use crate::operator;

/// A value that is `product` where `condition` holds, and zero elsewhere.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Guarded {
    pub condition: Value,
    product: Value,
}

/// Whether a guard on the left operand, and one on the right, covers the result of an operator.
pub(crate) fn passes_through(op: BinaryOp) -> [bool; 2] {
    [matches!(op, BinaryOp::Multiply | BinaryOp::Divide), op == BinaryOp::Multiply]
}

impl Guarded {
    /// `int(condition)` itself.
    pub fn one(builder: &mut Builder, condition: Value) -> Self {
        Self { condition, product: builder.constant(1) }
    }

    pub fn value(self, builder: &mut Builder) -> Value {
        let zero = builder.constant(Scalar::Integer(0).cast(builder.ty(self.product)));
        builder.select(self.condition, self.product, zero)
    }

    pub fn to_float(self, builder: &mut Builder) -> Self {
        Self { product: builder.cast(self.product, Type::Float), ..self }
    }

    pub fn unary(self, builder: &mut Builder, op: UnaryOp) -> Option<Self> {
        (op != UnaryOp::Not).then(|| Self { product: operator::unary(builder, op, self.product), ..self })
    }

    /// The result of an operator, if a guard of one of its operands covers it.
    pub fn binary(builder: &mut Builder, op: BinaryOp, values: [Value; 2], guards: [Option<Self>; 2]) -> Option<Self> {
        let [left, right] = [0, 1].map(|side| guards[side].filter(|_| passes_through(op)[side]));
        let condition = match (left, right) {
            (Some(left), Some(right)) => builder.binary(Binary::And, left.condition, right.condition),
            _ => left.or(right)?.condition,
        };
        let operands = [left.map_or(values[0], |it| it.product), right.map_or(values[1], |it| it.product)];
        Some(Self { condition, product: operator::binary(builder, op, operands, None) })
    }
}
