//! Constant folding and peephole rules. They change no bit of any result, NaNs apart.

use crate::{Binary, Builder, Op, Scalar, Unary, Value};

impl Builder {
    /// A simpler value that equals `op`, or else `op` in its standard form.
    pub(crate) fn fold(&mut self, op: Op) -> Result<Value, Op> {
        if !matches!(op, Op::Constant(_))
            && let Some(constant) = op.evaluate(|operand| self.known(operand))
        {
            return Ok(self.constant(constant));
        }
        let simpler = match op {
            Op::Unary(op, a) => self.fold_unary(op, a),
            // Constants go to the right, and other operands in their order.
            Op::Binary(op, a, b) if op.commutes() && (self.known(a).is_some(), a) > (self.known(b).is_some(), b) => {
                Some(self.binary(op, b, a))
            }
            Op::Binary(op, a, b) => self.fold_binary(op, a, b),
            Op::Select(condition, a, b) => self.fold_select(condition, a, b),
            Op::Lookup(table, index) => {
                self.known(index).map(|index| self.constant(self.tables[table.index()].get(index.to_i64())))
            }
            _ => None,
        };
        simpler.ok_or(op)
    }

    fn fold_unary(&mut self, op: Unary, a: Value) -> Option<Value> {
        match (op, self.op(a)) {
            (Unary::Negate, Op::Unary(Unary::Negate, inner))
            | (Unary::Not, Op::Unary(Unary::Not, inner))
            | (Unary::ToBits, Op::Unary(Unary::FromBits, inner))
            | (Unary::FromBits, Op::Unary(Unary::ToBits, inner)) => Some(inner),
            (
                Unary::Floor | Unary::Ceil | Unary::Round,
                Op::Unary(Unary::ToFloat | Unary::Floor | Unary::Ceil | Unary::Round, _),
            ) => Some(a),
            // `int(condition)` in a float expression never needs the integer.
            (Unary::ToFloat, Op::Select(condition, x, y)) if self.known(x).and(self.known(y)).is_some() => {
                let (x, y) = (self.unary(op, x), self.unary(op, y));
                Some(self.select(condition, x, y))
            }
            _ => None,
        }
    }

    fn fold_binary(&mut self, op: Binary, a: Value, b: Value) -> Option<Value> {
        use Binary::*;
        match (op, self.known(b)) {
            (Multiply, Some(Scalar::Float(1.0))) => Some(a),
            (Multiply, Some(Scalar::Float(-1.0))) => Some(self.unary(Unary::Negate, a)),
            (Add, Some(Scalar::Float(zero))) if zero == 0.0 && zero.is_sign_negative() => Some(a),
            (Subtract, Some(Scalar::Float(zero))) if zero == 0.0 && zero.is_sign_positive() => Some(a),
            (Divide, Some(Scalar::Float(divisor))) if is_power_of_two(divisor) && is_power_of_two(1.0 / divisor) => {
                let reciprocal = self.constant(1.0 / divisor);
                Some(self.multiply(a, reciprocal))
            }
            (WrappingAdd | WrappingSubtract | BitOr | BitXor, Some(Scalar::Integer(0)))
            | (WrappingMultiply | FloorDivide, Some(Scalar::Integer(1)))
            | (And, Some(Scalar::Boolean(true)))
            | (Or, Some(Scalar::Boolean(false))) => Some(a),
            (WrappingMultiply | BitAnd | FloorDivide | Modulo, Some(Scalar::Integer(0))) | (And | Or, Some(_)) => {
                Some(b)
            }
            (Modulo, Some(Scalar::Integer(divisor))) if divisor > 0 && divisor.count_ones() == 1 => {
                let mask = self.constant(divisor - 1);
                Some(self.binary(BitAnd, a, mask))
            }
            (And | Or, None) if a == b => Some(a),
            _ => None,
        }
    }

    fn fold_select(&mut self, condition: Value, a: Value, b: Value) -> Option<Value> {
        match (self.op(condition), self.known(a), self.known(b)) {
            _ if a == b => Some(a),
            (Op::Constant(holds), ..) => Some(if holds.to_bool() { a } else { b }),
            (Op::Unary(Unary::Not, opposite), ..) => Some(self.select(opposite, b, a)),
            (_, Some(Scalar::Boolean(true)), _) => Some(self.binary(Binary::Or, condition, b)),
            (_, _, Some(Scalar::Boolean(false))) => Some(self.binary(Binary::And, condition, a)),
            _ => None,
        }
    }
}

fn is_power_of_two(x: f64) -> bool {
    x.is_normal() && x.to_bits() << 12 == 0
}
