//! Taking a value apart into a constant term and a coefficient for each unknown.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_ir::{Binary, Builder, Math2, Op, Unary, Value};

/// `constant + Σ coefficient*unknown`. No part of it depends on an unknown, and what is absent is zero.
#[derive(Clone, Debug, Default)]
pub(super) struct Linear {
    pub constant: Option<Value>,
    /// By the position of the unknown.
    pub coefficients: BTreeMap<usize, Value>,
}

impl Linear {
    fn map(mut self, mut change: impl FnMut(Value) -> Value) -> Self {
        self.constant.iter_mut().chain(self.coefficients.values_mut()).for_each(|part| *part = change(*part));
        self
    }

    fn add(self, builder: &mut Builder, other: Self) -> Self {
        let (mut sum, small) =
            if self.coefficients.len() >= other.coefficients.len() { (self, other) } else { (other, self) };
        sum.constant =
            sum.constant.zip(small.constant).map(|(a, b)| builder.add(a, b)).or(sum.constant).or(small.constant);
        for (unknown, term) in small.coefficients {
            sum.coefficients.entry(unknown).and_modify(|known| *known = builder.add(*known, term)).or_insert(term);
        }
        sum
    }

    /// This where a condition holds, and `other` elsewhere.
    fn select(self, builder: &mut Builder, condition: Value, other: Self) -> Self {
        let zero = builder.constant(0.0);
        let mut choose =
            |a: Option<&Value>, b: Option<&Value>| builder.select(condition, *a.unwrap_or(&zero), *b.unwrap_or(&zero));
        let constant =
            self.constant.or(other.constant).map(|_| choose(self.constant.as_ref(), other.constant.as_ref()));
        let unknowns = self.coefficients.keys().chain(other.coefficients.keys());
        let coefficients = unknowns.map(|at| (*at, choose(self.coefficients.get(at), other.coefficients.get(at))));
        Self { constant, coefficients: coefficients.collect() }
    }
}

/// Each root as a linear form in `unknowns`, or `None` where it is not linear in them.
///
/// The values in `given` count as known, whatever they were computed from.
pub(super) fn linear(
    builder: &mut Builder,
    roots: &[Value],
    unknowns: &[Value],
    given: &[Value],
) -> Vec<Option<Linear>> {
    Forms::new(builder, unknowns, false).of(builder, roots, given)
}

/// The same, unless that copies more than `most` coefficients out of terms that several others share.
pub(super) fn linear_within(
    builder: &mut Builder,
    roots: &[Value],
    unknowns: &[Value],
    most: usize,
) -> Option<Vec<Option<Linear>>> {
    let mut forms = Forms { copies_left: Some(most), ..Forms::new(builder, unknowns, false) };
    let rows = forms.of(builder, roots, &[]);
    forms.copies_left.map(|_| rows)
}

/// A value as `rate*x + drive`, where functions of `x` and sums that divide count as known.
///
/// This is how Brian reads an equation for `exponential_euler`, and published models rely on it: the sodium current
/// `m(v)**3*(v - E)` has the rate `m(v)**3`. It is `None` where a power of `x` remains, or `x` is only in functions.
pub(super) fn linear_with_functions_held(builder: &mut Builder, root: Value, x: Value) -> Option<Linear> {
    let form = Forms::new(builder, &[x], true).of(builder, &[root], &[]).remove(0)?;
    let is_hidden = form.coefficients.is_empty() && builder.backward_slice(&[root], |value| value > x).contains(&x);
    (!is_hidden).then_some(form)
}

struct Forms {
    /// For each value that depends on an unknown, its form if it is linear.
    dependent: FxHashMap<Value, Option<Linear>>,
    /// The last use takes a form rather than copying it, so that a long sum costs its length and not its square.
    uses: FxHashMap<Value, usize>,
    holds_functions: bool,
    /// How many more coefficients may be copied; `None` once that was too few.
    copies_left: Option<usize>,
}

impl Forms {
    fn new(builder: &mut Builder, unknowns: &[Value], holds_functions: bool) -> Self {
        let one = builder.constant(1.0);
        let unit = |position: usize| Some(Linear { constant: None, coefficients: BTreeMap::from([(position, one)]) });
        let dependent = unknowns.iter().zip(0..).map(|(&value, at)| (value, unit(at))).collect();
        Self { dependent, uses: FxHashMap::default(), holds_functions, copies_left: Some(usize::MAX) }
    }

    fn of(&mut self, builder: &mut Builder, roots: &[Value], given: &[Value]) -> Vec<Option<Linear>> {
        let (earliest, given) = (self.dependent.keys().min().copied(), FxHashSet::from_iter(given));
        let is_open = |value: Value| {
            earliest.is_some_and(|earliest| value > earliest)
                && !self.dependent.contains_key(&value)
                && !given.contains(&value)
        };
        let mut slice = builder.backward_slice(roots, is_open);
        slice.retain(|&value| is_open(value));
        for used in slice.iter().flat_map(|&value| builder.operands(value)).chain(roots.iter().copied()) {
            *self.uses.entry(used).or_default() += 1;
        }
        for value in slice {
            if builder.operands(value).iter().any(|operand| self.dependent.contains_key(operand))
                && !self.is_held(builder, value)
            {
                let form = self.combine(builder, value);
                self.dependent.insert(value, form);
            }
        }
        roots.iter().map(|&root| self.take(builder, root)).collect()
    }

    /// Whether a value counts as known although it depends on an unknown.
    fn is_held(&self, builder: &Builder, value: Value) -> bool {
        self.holds_functions
            && match builder.op(value) {
                Op::Unary(Unary::Negate, _) | Op::Binary(Binary::Add | Binary::Subtract | Binary::Multiply, ..) => {
                    false
                }
                Op::Binary(Binary::Divide, a, b) => !self.dependent.contains_key(&a) && !self.is_power(b),
                Op::Unary(Unary::Sqrt, base) => !self.is_power(base),
                // With a zero, it is a product with `int(condition)`. Any other is a function, unless it is linear.
                Op::Select(_, a, b) => {
                    let is_nonlinear = |branch: Value| matches!(self.dependent.get(&branch), Some(None));
                    (is_nonlinear(a) || is_nonlinear(b)) && !is_zero(builder, a) && !is_zero(builder, b)
                }
                Op::Math2(Math2::Power, base, exponent) => {
                    let expands =
                        builder.known(exponent).is_some_and(|it| it.to_f64() > 0.0 && it.to_f64().fract() == 0.0);
                    !(self.is_power(base) || expands && self.dependent.contains_key(&base))
                }
                _ => true,
            }
    }

    /// Whether a value is a multiple of an unknown, so that its reciprocal or its root is a power of that.
    fn is_power(&self, value: Value) -> bool {
        matches!(self.dependent.get(&value), Some(Some(Linear { constant: None, .. })))
    }

    fn take(&mut self, builder: &Builder, value: Value) -> Option<Linear> {
        let remaining = self.uses.entry(value).or_default();
        *remaining = remaining.saturating_sub(1);
        match self.dependent.get_mut(&value) {
            Some(form) if *remaining == 0 => form.take(),
            Some(form) => {
                self.copies_left = self.copies_left?.checked_sub(form.as_ref()?.coefficients.len());
                form.clone()
            }
            None => Some(Linear { constant: Some(value).filter(|_| !is_zero(builder, value)), ..Linear::default() }),
        }
    }

    fn combine(&mut self, builder: &mut Builder, value: Value) -> Option<Linear> {
        let is_free = |operand: Value| !self.dependent.contains_key(&operand);
        match builder.op(value) {
            Op::Unary(Unary::Negate, a) => Some(self.take(builder, a)?.map(|part| builder.negate(part))),
            Op::Binary(op @ (Binary::Add | Binary::Subtract), a, b) => {
                let (a, b) = (self.take(builder, a)?, self.take(builder, b)?);
                let b = if op == Binary::Subtract { b.map(|part| builder.negate(part)) } else { b };
                Some(a.add(builder, b))
            }
            Op::Binary(op @ (Binary::Multiply | Binary::Divide), a, factor) if is_free(factor) => {
                Some(self.take(builder, a)?.map(|part| builder.binary(op, part, factor)))
            }
            Op::Binary(Binary::Divide, a, sum) if self.holds_functions && !self.is_power(sum) => {
                Some(self.take(builder, a)?.map(|part| builder.divide(part, sum)))
            }
            Op::Binary(Binary::Multiply, factor, a) if is_free(factor) => {
                Some(self.take(builder, a)?.map(|part| builder.multiply(factor, part)))
            }
            Op::Select(condition, a, b) if is_free(condition) => {
                let (a, b) = (self.take(builder, a)?, self.take(builder, b)?);
                Some(a.select(builder, condition, b))
            }
            _ => None,
        }
    }
}

fn is_zero(builder: &Builder, value: Value) -> bool {
    builder.known(value).is_some_and(|constant| !constant.to_bool())
}

#[cfg(test)]
mod tests {
    use saltate_ir::Type;

    use super::*;

    #[test]
    fn each_use_of_a_shared_sum_but_the_last_copies_it() {
        let mut builder = Builder::new();
        let unknowns = [Op::Element, Op::Step].map(|op| builder.push(op)).map(|it| builder.cast(it, Type::Float));
        let sum = builder.add(unknowns[0], unknowns[1]);
        assert!(linear_within(&mut builder, &[sum; 4], &unknowns, 6).unwrap().iter().all(Option::is_some));
        assert!(linear_within(&mut builder, &[sum; 4], &unknowns, 5).is_none());
    }
}
