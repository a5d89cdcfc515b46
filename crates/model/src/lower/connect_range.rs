//! The range of targets in which a condition can hold.
//!
//! For `abs(i - j) < 3`, the row of source `i` needs only the targets from `i - 3` to `i + 3`, whatever the group's size.

use rustc_hash::FxHashMap;
use saltate_ir::{Binary, Builder, Comparison, Op, Scalar, Type, Unary, Value};

/// The targets to consider for a source, as floats. It may be too wide, since the whole condition is tested after it.
pub(super) struct Range {
    pub low: Value,
    pub high: Value,
}

/// `slope*j + intercept`, where the intercept depends on the source alone.
#[derive(Clone, Copy)]
struct Line {
    slope: f64,
    intercept: Value,
}

impl Range {
    /// Leaves out the targets for which a comparison must fail, if both its sides are linear in `j`.
    pub fn narrow(&mut self, builder: &mut Builder, condition: Value) {
        let Op::Compare(relation, left, right) = builder.op(condition) else { return };
        let magnitude = inside_abs(builder, left);
        let sides = match (relation, magnitude, inside_abs(builder, right)) {
            (Comparison::NotEqual, ..) => vec![],
            (_, Some(inner), _) => vec![(1.0, inner, right), (-1.0, inner, right)],
            (Comparison::Equal, _, Some(inner)) => vec![(1.0, inner, left), (-1.0, inner, left)],
            (Comparison::Equal, ..) => vec![(1.0, left, right), (1.0, right, left)],
            _ => vec![(1.0, left, right)],
        };
        for (sign, smaller, larger) in sides {
            if let (Some(smaller), Some(larger)) = (line(builder, smaller), line(builder, larger)) {
                let smaller = smaller.scaled(builder, sign);
                let larger = larger.scaled(builder, -1.0);
                let difference = smaller.plus(builder, larger);
                self.keep_at_most_zero(builder, difference);
            }
        }
    }

    fn keep_at_most_zero(&mut self, builder: &mut Builder, line: Line) {
        /// Room for the rounding of the root.
        const MARGIN: f64 = 0.25;
        if !line.slope.is_normal() {
            return;
        }
        let factor = builder.constant(-1.0 / line.slope);
        let beyond = builder.constant(if line.slope > 0.0 { 1.0 + MARGIN } else { 1.0 - MARGIN });
        let root = builder.fma(line.intercept, factor, beyond);
        let bound = builder.unary(Unary::Floor, root);
        // A bound of NaN leaves the range as it is.
        if line.slope > 0.0 {
            self.high = builder.binary(Binary::Min, bound, self.high);
        } else {
            self.low = builder.binary(Binary::Max, bound, self.low);
        }
    }
}

/// `x`, if a value is `abs(x)`.
fn inside_abs(builder: &Builder, value: Value) -> Option<Value> {
    let is_zero = |value: Value| builder.known(value) == Some(Scalar::Integer(0));
    let value = if let Op::Unary(Unary::ToFloat, integer) = builder.op(value) { integer } else { value };
    match builder.op(value) {
        Op::Unary(Unary::Abs, inner) => Some(inner),
        Op::Select(is_negative, negated, inner) => match (builder.op(is_negative), builder.op(negated)) {
            (Op::Compare(Comparison::Less, x, zero), Op::Binary(Binary::WrappingSubtract, also_zero, y)) => {
                (x == inner && y == inner && is_zero(zero) && is_zero(also_zero)).then_some(inner)
            }
            _ => None,
        },
        _ => None,
    }
    .filter(|&inner| builder.rate(inner).per_element)
}

impl Line {
    fn scaled(self, builder: &mut Builder, factor: f64) -> Self {
        let constant = builder.constant(factor);
        Self { slope: self.slope * factor, intercept: builder.multiply(self.intercept, constant) }
    }

    fn plus(self, builder: &mut Builder, other: Self) -> Self {
        Self { slope: self.slope + other.slope, intercept: builder.add(self.intercept, other.intercept) }
    }
}

/// A number as a line in `j`, if it is one.
fn line(builder: &mut Builder, root: Value) -> Option<Line> {
    use Binary::*;
    let mut lines: FxHashMap<Value, Line> = FxHashMap::default();
    for value in builder.backward_slice(&[root], |value| builder.rate(value).per_element) {
        let factor = |value: Value| builder.known(value).map(Scalar::to_f64);
        let line = match builder.op(value) {
            _ if !builder.rate(value).per_element => Line { slope: 0.0, intercept: builder.cast(value, Type::Float) },
            Op::Element => Line { slope: 1.0, intercept: builder.constant(0.0) },
            Op::Unary(Unary::ToFloat, a) => lines[&a],
            Op::Unary(Unary::Negate, a) => lines[&a].scaled(builder, -1.0),
            Op::Binary(Add | WrappingAdd, a, b) => lines[&a].plus(builder, lines[&b]),
            Op::Binary(Subtract | WrappingSubtract, a, b) => {
                let negated = lines[&b].scaled(builder, -1.0);
                lines[&a].plus(builder, negated)
            }
            Op::Binary(op @ (Multiply | WrappingMultiply | Divide), a, b) => {
                let factor = factor(b)?;
                lines[&a].scaled(builder, if op == Divide { 1.0 / factor } else { factor })
            }
            _ => return None,
        };
        lines.insert(value, line);
    }
    lines.get(&root).copied()
}
