//! Symbolic differentiation, in forward mode.
//!
//! The values that depend on the variable are visited in their order, and each gets a *tangent*: a new value that is its
//! derivative. Functions with a body are inlined before this, so they need no rule. A value without a tangent has the
//! derivative zero, and adds no code.
//!
//! Integers, booleans, roundings and table look-ups are constant between their jumps, so they have no tangent. A choice,
//! a minimum or a maximum has that of the operand in force.

mod slopes;
#[cfg(test)]
mod tests;

use std::fmt;

use rustc_hash::FxHashMap;

use crate::{Binary, Builder, Comparison, Math2, Op, Rare, Type, Unary, Value};

/// A function whose argument depends on the variable, and whose derivative is not known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NoDerivative {
    /// What the user calls the function.
    pub name: String,
}

impl fmt::Display for NoDerivative {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` has no derivative", self.name)
    }
}

impl std::error::Error for NoDerivative {}

/// A derivative, or `None` for one that is zero everywhere.
type Tangent = Option<Value>;

impl Builder {
    /// The derivative of one value by another, as [`derivatives`](Self::derivatives) gives it.
    pub fn derivative(&mut self, of: Value, by: Value) -> Result<Value, NoDerivative> {
        Ok(self.derivatives(&[of], by)?[0])
    }

    /// The partial derivatives of some values by a float that is not a constant, such as a load.
    ///
    /// Whatever is not computed from `by` is held fixed, random numbers too. The results are floats, and can be
    /// differentiated again. One that is zero everywhere is the constant 0.
    pub fn derivatives(&mut self, of: &[Value], by: Value) -> Result<Vec<Value>, NoDerivative> {
        let mut tangents = FxHashMap::from_iter([(by, self.constant(1.0))]);
        // A function with no derivative matters only if a result depends on it through floats.
        let mut unknown: FxHashMap<Value, NoDerivative> = FxHashMap::default();
        for value in self.backward_slice(of, |value| value > by).into_iter().filter(|&value| value > by) {
            let operands = self.operands(value);
            let inherited = operands.iter().find_map(|operand| unknown.get(operand));
            let given: Vec<Tangent> = operands.iter().map(|operand| tangents.get(operand).copied()).collect();
            if self.is_piecewise_constant(value) || inherited.is_none() && given.iter().all(Option::is_none) {
                continue;
            }
            match inherited.cloned().map_or_else(|| self.tangent(value, &given), Err) {
                Ok(tangent) => tangents.extend(tangent.map(|tangent| (value, tangent))),
                Err(error) => _ = unknown.insert(value, error),
            }
        }
        let zero = self.constant(0.0);
        let result = |value: &Value| match unknown.get(value) {
            Some(error) => Err(error.clone()),
            None => Ok(tangents.get(value).copied().unwrap_or(zero)),
        };
        of.iter().map(result).collect()
    }

    fn is_piecewise_constant(&self, value: Value) -> bool {
        match self.op(value) {
            Op::Unary(op, _) => matches!(op, Unary::Floor | Unary::Ceil | Unary::Round | Unary::ToInteger),
            Op::Compare(..) | Op::Math2(Math2::FloorDivide, ..) | Op::Load(..) | Op::Lookup(..) => true,
            Op::Call(_) => self.ty(value) != Type::Float,
            _ => false,
        }
    }

    /// The tangent of a value, from those of its operands, of which one at least is not zero.
    fn tangent(&mut self, value: Value, given: &[Tangent]) -> Result<Tangent, NoDerivative> {
        let refuse = |name: &str| Err(NoDerivative { name: name.to_owned() });
        Ok(match self.op(value) {
            Op::Unary(Unary::Negate, _) => self.difference(None, given[0]),
            Op::Unary(Unary::Abs, x) => {
                let sign = slopes::sign(self, x);
                self.times(given[0], sign)
            }
            Op::Unary(Unary::Sqrt, _) => {
                let half = self.constant(0.5);
                let slope = self.divide(half, value);
                self.chain(given[0], slope)
            }
            Op::Binary(Binary::Add, ..) => self.sum(given[0], given[1]),
            Op::Binary(Binary::Subtract, ..) => self.difference(given[0], given[1]),
            Op::Binary(Binary::Multiply, a, b) => self.product_rule([a, b], given),
            Op::Fma(a, b, _) => {
                let product = self.product_rule([a, b], given);
                self.sum(product, given[2])
            }
            Op::Binary(Binary::Divide, _, b) => {
                let from_divisor = self.times(given[1], value);
                self.difference(given[0], from_divisor).map(|numerator| self.divide(numerator, b))
            }
            Op::Binary(op @ (Binary::Min | Binary::Max), a, b) => {
                let (low, high) = if op == Binary::Min { (a, b) } else { (b, a) };
                let is_first = self.compare(Comparison::Less, low, high);
                Some(self.choice(is_first, given[0], given[1]))
            }
            Op::Select(condition, ..) => Some(self.choice(condition, given[1], given[2])),
            Op::Math1(function, x) => {
                let slope = slopes::of_one(self, function, x, value);
                self.chain(given[0], slope)
            }
            Op::Math2(function, a, b) => {
                let slopes = slopes::of_two(self, function, [a, b], value);
                let [first, second] = [0, 1].map(|at| self.chain(given[at], slopes[at]));
                self.sum(first, second)
            }
            Op::Call(call) => return refuse(&self.calls[call.index()].callee.name),
            Op::Rare { function: Rare::Poisson, .. } => return refuse("poisson"),
            // Only the expansion of a function has the other operations on floats.
            op => return refuse(&format!("{op:?}")),
        })
    }

    fn sum(&mut self, a: Tangent, b: Tangent) -> Tangent {
        match (a, b) {
            (Some(a), Some(b)) => Some(self.add(a, b)),
            _ => a.or(b),
        }
    }

    fn difference(&mut self, a: Tangent, b: Tangent) -> Tangent {
        match (a, b) {
            (Some(a), Some(b)) => Some(self.subtract(a, b)),
            (None, Some(b)) => Some(self.negate(b)),
            (a, None) => a,
        }
    }

    fn times(&mut self, tangent: Tangent, factor: Value) -> Tangent {
        Some(self.multiply(factor, tangent?))
    }

    fn product_rule(&mut self, [a, b]: [Value; 2], given: &[Tangent]) -> Tangent {
        let (first, second) = (self.times(given[0], b), self.times(given[1], a));
        self.sum(first, second)
    }

    /// The chain rule. Where the argument stands still, so does the function, even if its slope is infinite: the
    /// derivative of `sqrt(max(x, 0))` is 0 for a negative `x`, and not NaN.
    fn chain(&mut self, tangent: Tangent, slope: Value) -> Tangent {
        let (product, zero) = (self.times(tangent, slope)?, self.constant(0.0));
        let stands_still = self.compare(Comparison::Equal, tangent?, zero);
        Some(self.select(stands_still, zero, product))
    }

    fn choice(&mut self, condition: Value, a: Tangent, b: Tangent) -> Value {
        let zero = self.constant(0.0);
        self.select(condition, a.unwrap_or(zero), b.unwrap_or(zero))
    }
}
