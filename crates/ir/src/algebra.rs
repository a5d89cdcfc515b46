//! The rewriting that is allowed inside an integration step: gathering what changes slowly, multiplying by a
//! reciprocal, fusing, and taking exponentials to the base 2.
//!
//! Each float is brought into the form `offset + scale*core`, where only `core` changes from step to step. The two
//! slow parts are then folded or hoisted. A scale is never multiplied into a sum, so `(v - rest)/tau` is still
//! exactly zero at rest. Whatever leads into a rounding, a comparison or a call is left as it was written.

use std::f64::consts::LOG2_E;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Binary, Builder, Math1, Math2, Note, Op, Scalar, Type, Unary, Value, math};

/// Up to this, a whole exponent becomes multiplications.
const MAX_MULTIPLIED_POWER: f64 = 64.0;

/// The sizes of a ratio of two scales that can make no value of a model overflow or vanish.
const SAFE_RATIOS: Range<f64> = 1e-30..1e30;

/// Rewrites the values of one [`Builder`]. Its own results are *settled*: a later call does not look inside them.
#[derive(Debug, Default)]
pub struct Algebra {
    settled: FxHashSet<Value>,
    notes_seen: usize,
}

impl Algebra {
    /// Keeps a value as it is wherever it occurs later.
    pub fn settle(&mut self, value: Value) {
        self.settled.insert(value);
    }

    /// Values that equal `roots` but for rounding, and are cheaper.
    pub fn simplify(&mut self, builder: &mut Builder, roots: &[Value]) -> Vec<Value> {
        let opens = |builder: &Builder, value: Value| !self.settled.contains(&value) && is_rewritten(builder, value);
        let mut forms: FxHashMap<Value, Form> = FxHashMap::default();
        for value in builder.backward_slice(roots, |value| opens(builder, value)) {
            let form = if opens(builder, value) { rewrite(builder, value, &forms) } else { Form::of(builder, value) };
            forms.insert(value, form);
        }
        self.carry_notes(builder, &forms);
        let results: Vec<Value> = roots.iter().map(|root| forms[root].value(builder)).collect();
        self.settled.extend(&results);
        results
    }

    /// Moves the notes of rewritten values to the values that replace them, or else to their cores.
    fn carry_notes(&mut self, builder: &mut Builder, forms: &FxHashMap<Value, Form>) {
        let carry = |note: &Note| match *forms.get(&note.value)? {
            Form::Slow(value) | Form::Fast { offset: None, scale: None, core: value } => {
                Some(Note { value, ..note.clone() })
            }
            Form::Fast { core, .. } => Some(Note { value: core, name: None, text: note.text.clone() }),
        };
        let carried: Vec<Note> = builder.notes[self.notes_seen..].iter().filter_map(carry).collect();
        builder.notes.extend(carried);
        self.notes_seen = builder.notes.len();
    }
}

/// Whether a value is smooth, and there is something to gain.
fn is_rewritten(builder: &Builder, value: Value) -> bool {
    builder.op(value).is_smooth() && builder.ty(value) == Type::Float && builder.rate(value).per_step
}

impl Op {
    /// Whether a small change of its float operands makes a small change of its result. It says no for a fused
    /// multiply-add, which is rewritten already.
    pub(crate) fn is_smooth(self) -> bool {
        use Binary::*;
        match self {
            Self::Unary(op, _) => matches!(op, Unary::Negate | Unary::Abs | Unary::Sqrt),
            Self::Binary(op, ..) => matches!(op, Add | Subtract | Multiply | Divide | Min | Max),
            Self::Math1(function, _) => function.operand() == Type::Float,
            Self::Math2(Math2::Power | Math2::Hypot, ..) | Self::Select(..) => true,
            _ => false,
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Form {
    Slow(Value),
    Fast { offset: Option<Value>, scale: Option<Value>, core: Value },
}

use Form::{Fast, Slow};

fn rewrite(b: &mut Builder, value: Value, forms: &FxHashMap<Value, Form>) -> Form {
    match b.op(value) {
        Op::Unary(Unary::Negate, x) => forms[&x].negate(b),
        Op::Binary(Binary::Add, x, y) => forms[&x].add(b, forms[&y]),
        Op::Binary(Binary::Subtract, x, y) => {
            let negated = forms[&y].negate(b);
            forms[&x].add(b, negated)
        }
        Op::Binary(Binary::Multiply, x, y) => forms[&x].multiply(b, forms[&y]),
        Op::Binary(Binary::Divide, x, y) => forms[&x].divide(b, forms[&y]),
        Op::Math1(Math1::Exp, x) => forms[&x].in_base_two(b, Math1::Exp2),
        Op::Math1(Math1::Exprel, x) => {
            let log2_e = Slow(b.constant(LOG2_E));
            forms[&x].in_base_two(b, Math1::Exprel2).multiply(b, log2_e)
        }
        op => {
            let op = op.map(|operand| forms[&operand].value(b));
            let cheaper = if let Op::Math2(Math2::Power, x, y) = op { cheaper_power(b, x, y) } else { None };
            let value = cheaper.unwrap_or_else(|| b.push(op));
            Form::of(b, value)
        }
    }
}

fn cheaper_power(b: &mut Builder, base: Value, exponent: Value) -> Option<Value> {
    match (b.known(base).map(Scalar::to_f64), b.known(exponent).map(Scalar::to_f64)) {
        (_, Some(whole)) if whole.fract() == 0.0 && whole.abs() <= MAX_MULTIPLIED_POWER => {
            let (one, power) = (b.constant(1.0), b.power(base, whole.abs() as u64));
            Some(if whole < 0.0 { b.divide(one, power) } else { power })
        }
        (Some(constant), _) if constant > 0.0 && constant != 1.0 && constant.is_finite() => {
            let log2 = b.constant(math::log(constant) * LOG2_E);
            let argument = b.multiply(exponent, log2);
            Some(b.math1(Math1::Exp2, argument))
        }
        _ => None,
    }
}

impl Form {
    fn of(b: &Builder, value: Value) -> Self {
        if b.rate(value).per_step { Fast { offset: None, scale: None, core: value } } else { Slow(value) }
    }

    fn value(self, b: &mut Builder) -> Value {
        match self {
            Slow(value) => value,
            Fast { offset: None, scale, core } => scale.map_or(core, |scale| b.multiply(scale, core)),
            Fast { offset: Some(offset), scale, core } => add_scaled(b, offset, scale, core),
        }
    }

    /// The form as a product of a slow and a fast factor, either of which may be 1.
    fn factors(self, b: &mut Builder) -> (Option<Value>, Option<Value>) {
        match self {
            Slow(value) => (Some(value), None),
            Fast { offset: None, scale, core } => (scale, Some(core)),
            sum => (None, Some(sum.value(b))),
        }
    }

    fn product(b: &mut Builder, slow: Option<Value>, fast: Option<Value>) -> Self {
        match fast {
            Some(core) => Fast { offset: None, scale: slow.filter(|&scale| !is(b, scale, 1.0)), core },
            None => Slow(slow.unwrap_or_else(|| b.constant(1.0))),
        }
    }

    /// A function of the form times `log2(e)`. The factor may be multiplied into a sum here: cancellation in an argument
    /// near zero does not harm an exponential.
    fn in_base_two(self, b: &mut Builder, function: Math1) -> Self {
        let log2_e = b.constant(LOG2_E);
        let argument = match self {
            Fast { offset: Some(offset), scale, core } => {
                let (offset, scale) = (b.multiply(offset, log2_e), combine(b, Binary::Multiply, scale, Some(log2_e)));
                Fast { offset: Some(offset), scale, core }
            }
            _ => self.multiply(b, Slow(log2_e)),
        };
        let argument = argument.value(b);
        let result = b.math1(function, argument);
        Self::of(b, result)
    }

    /// The reciprocal of the form, if that is `c + s*2^y` for two constants of one sign.
    fn logistic(self, b: &mut Builder) -> Option<Self> {
        let Fast { offset: Some(offset), scale, core } = self else { return None };
        let Op::Math1(Math1::Exp2, mut exponent) = b.op(core) else { return None };
        let offset = b.known(offset)?.to_f64();
        let ratio = scale.map_or(Some(1.0), |scale| Some(b.known(scale)?.to_f64()))? / offset;
        if !SAFE_RATIOS.contains(&ratio) {
            return None;
        } else if ratio != 1.0 {
            let shift = b.constant(math::log(ratio) * LOG2_E);
            exponent = b.add(exponent, shift);
        }
        let (scale, core) = (b.constant(1.0 / offset), b.math1(Math1::Logistic2, exponent));
        Some(Self::product(b, Some(scale), Some(core)))
    }

    fn negate(self, b: &mut Builder) -> Self {
        match self {
            Slow(value) => Slow(b.negate(value)),
            Fast { offset, scale, core } => {
                let scale = scale.unwrap_or_else(|| b.constant(1.0));
                let scale = Some(b.negate(scale)).filter(|&scale| !is(b, scale, 1.0));
                Fast { offset: offset.map(|offset| b.negate(offset)), scale, core }
            }
        }
    }

    fn add(self, b: &mut Builder, other: Self) -> Self {
        let gather = |b: &mut Builder, x, y| combine(b, Binary::Add, x, y).filter(|&sum| !is(b, sum, 0.0));
        match (self, other) {
            (Slow(x), Slow(y)) => Slow(b.add(x, y)),
            (Slow(slow), Fast { offset, scale, core }) | (Fast { offset, scale, core }, Slow(slow)) => {
                Fast { offset: gather(b, offset, Some(slow)), scale, core }
            }
            (Fast { offset: o, scale: s, core: x }, Fast { offset: p, scale: t, core: y }) => {
                let offset = gather(b, o, p);
                if s == t {
                    return Fast { offset, scale: s, core: add_scaled(b, x, None, y) };
                }
                if let Some(core) = quadratic(b, (s, x), (t, y)).or_else(|| quadratic(b, (t, y), (s, x))) {
                    return Fast { offset, scale: None, core };
                }
                let is_sign = |b: &Builder, scale: Option<Value>| scale.is_none_or(|scale| is(b, scale, -1.0));
                let ((s, x), (t, y)) = if is_sign(b, t) && s.is_some() { ((t, y), (s, x)) } else { ((s, x), (t, y)) };
                // One scale is divided out where that saves a multiplication.
                let ratio = |b: &Builder| Some(b.known(t?)?.to_f64() / b.known(s?)?.to_f64());
                let pays = |ratio: &f64| match is_sign(b, s) {
                    true => ratio.is_finite(),
                    false => ratio.abs() == 1.0 || offset.is_none() && SAFE_RATIOS.contains(&ratio.abs()),
                };
                if let Some(ratio) = ratio(b).filter(pays) {
                    let ratio = b.constant(ratio);
                    return Fast { offset, scale: s, core: add_scaled(b, x, Some(ratio), y) };
                }
                // Adding an offset is free where there is a multiplication to fuse it with.
                let (first, offset) = match offset {
                    Some(offset) if !is_sign(b, s) => (add_scaled(b, offset, s, x), None),
                    _ => (Fast { offset: None, scale: s, core: x }.value(b), offset),
                };
                Fast { offset, scale: None, core: add_scaled(b, first, t, y) }
            }
        }
    }

    fn multiply(self, b: &mut Builder, other: Self) -> Self {
        let ((s, x), (t, y)) = (self.factors(b), other.factors(b));
        let (slow, fast) = (combine(b, Binary::Multiply, s, t), combine(b, Binary::Multiply, x, y));
        Self::product(b, slow, fast)
    }

    fn divide(self, b: &mut Builder, other: Self) -> Self {
        if let Some(reciprocal) = other.logistic(b) {
            return self.multiply(b, reciprocal);
        }
        let ((s, x), (t, y)) = (self.factors(b), other.factors(b));
        let one = b.constant(1.0);
        let slow = t.map(|t| b.divide(s.unwrap_or(one), t)).or(s);
        let fast = match (x, y.map(|y| (y, b.op(y)))) {
            (x, None) => x,
            (x, Some((_, Op::Math1(Math1::Exprel2, argument)))) => {
                let inverse = b.math1(Math1::InverseExprel2, argument);
                combine(b, Binary::Multiply, x, Some(inverse))
            }
            (Some(x), Some((y, _))) if b.rate(y).per_element || !b.rate(x).per_element => Some(b.divide(x, y)),
            (x, Some((y, _))) => {
                let reciprocal = b.divide(one, y);
                combine(b, Binary::Multiply, x, Some(reciprocal))
            }
        };
        Self::product(b, slow, fast)
    }
}

/// `s*square + t*x` as `(s*x + t)*x`, if `square` is that of `x`.
fn quadratic(b: &mut Builder, (s, square): (Option<Value>, Value), (t, x): (Option<Value>, Value)) -> Option<Value> {
    if b.op(square) != Op::Binary(Binary::Multiply, x, x) {
        return None;
    }
    let linear = b.fma(s?, x, t?);
    Some(b.multiply(linear, x))
}

fn is(b: &Builder, value: Value, constant: f64) -> bool {
    b.known(value).is_some_and(|known| known.to_f64() == constant)
}

/// `x op y`, where `None` is the operation's neutral element.
fn combine(b: &mut Builder, op: Binary, x: Option<Value>, y: Option<Value>) -> Option<Value> {
    x.zip(y).map(|(x, y)| b.binary(op, x, y)).or(x).or(y)
}

/// `sum + scale*term`, fused with a multiplication wherever there is one.
fn add_scaled(b: &mut Builder, sum: Value, scale: Option<Value>, term: Value) -> Value {
    let subtracts = match scale {
        Some(scale) if is(b, scale, -1.0) => true,
        Some(scale) if !is(b, scale, 1.0) => return b.fma(scale, term, sum),
        _ => false,
    };
    let signed = |b: &mut Builder, value: Value| if subtracts { b.negate(value) } else { value };
    // A product that all elements share is better left for the prologue or a cache.
    let fusable = |b: &Builder, value: Value| match b.op(value) {
        Op::Binary(Binary::Multiply, x, y) if b.rate(value).per_element && b.rate(value).per_step => Some((x, y)),
        _ => None,
    };
    if let Some((x, y)) = fusable(b, term) {
        let x = signed(b, x);
        b.fma(x, y, sum)
    } else if let Some((x, y)) = fusable(b, sum) {
        let term = signed(b, term);
        b.fma(x, y, term)
    } else {
        b.binary(if subtracts { Binary::Subtract } else { Binary::Add }, sum, term)
    }
}
