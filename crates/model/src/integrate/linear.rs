//! Taking a value apart into a constant term and a coefficient for each unknown.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use saltate_ir::{Binary, Builder, Op, Unary, Value};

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
}

/// Each root as a linear form in `unknowns`, or `None` where it is not linear in them.
pub(super) fn linear(builder: &mut Builder, roots: &[Value], unknowns: &[Value]) -> Vec<Option<Linear>> {
    let one = builder.constant(1.0);
    let unit = |position: usize| Some(Linear { constant: None, coefficients: BTreeMap::from([(position, one)]) });
    let mut forms = Forms {
        dependent: unknowns.iter().zip(0..).map(|(&value, at)| (value, unit(at))).collect(),
        uses: FxHashMap::default(),
    };
    let earliest = unknowns.iter().min().copied();
    let is_open = |forms: &Forms, value: Value| {
        earliest.is_some_and(|earliest| value > earliest) && !forms.dependent.contains_key(&value)
    };
    let mut cone = builder.cone(roots, |value| is_open(&forms, value));
    cone.retain(|&value| is_open(&forms, value));
    for used in cone.iter().flat_map(|&value| builder.operands(value)).chain(roots.iter().copied()) {
        *forms.uses.entry(used).or_default() += 1;
    }
    for value in cone {
        if builder.operands(value).iter().any(|operand| forms.dependent.contains_key(operand)) {
            let form = forms.combine(builder, value);
            forms.dependent.insert(value, form);
        }
    }
    roots.iter().map(|&root| forms.take(builder, root)).collect()
}

struct Forms {
    /// For each value that depends on an unknown, its form if it is linear.
    dependent: FxHashMap<Value, Option<Linear>>,
    /// The last use takes a form rather than copying it, so that a long sum costs its length and not its square.
    uses: FxHashMap<Value, usize>,
}

impl Forms {
    fn take(&mut self, builder: &Builder, value: Value) -> Option<Linear> {
        let remaining = self.uses.entry(value).or_default();
        *remaining = remaining.saturating_sub(1);
        match self.dependent.get_mut(&value) {
            Some(form) if *remaining == 0 => form.take(),
            Some(form) => form.clone(),
            None => {
                let is_zero = builder.known(value).is_some_and(|constant| !constant.to_bool());
                Some(Linear { constant: Some(value).filter(|_| !is_zero), ..Linear::default() })
            }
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
            Op::Binary(Binary::Multiply, factor, a) if is_free(factor) => {
                Some(self.take(builder, a)?.map(|part| builder.multiply(factor, part)))
            }
            _ => None,
        }
    }
}
