//! The built-in functions, described as any user's function is.

use std::sync::{Arc, LazyLock};

use saltate_ir::{Binary, Builder, Comparison, Math1, Op, Rare, Scalar, Type, Unary, Value};
use saltate_units::{Dimension, Exponent};

use crate::ArgumentUnit::{Any, Fixed, SameAs};
use crate::{ArgumentUnit, Audience, Function, Implementation, Lowering, Parameter, ResultType, ResultUnit};

const ELEMENTARY: [(&str, Math1); 15] = [
    ("exp", Math1::Exp),
    ("expm1", Math1::Expm1),
    ("exprel", Math1::Exprel),
    ("log", Math1::Log),
    ("log10", Math1::Log10),
    ("log1p", Math1::Log1p),
    ("sin", Math1::Sin),
    ("cos", Math1::Cos),
    ("tan", Math1::Tan),
    ("sinh", Math1::Sinh),
    ("cosh", Math1::Cosh),
    ("tanh", Math1::Tanh),
    ("arcsin", Math1::Arcsin),
    ("arccos", Math1::Arccos),
    ("arctan", Math1::Arctan),
];

static FUNCTIONS: LazyLock<Vec<Arc<Function>>> = LazyLock::new(|| functions().into_iter().map(Arc::new).collect());

/// The built-in function of a name.
pub fn builtin_function(name: &str) -> Option<Arc<Function>> {
    FUNCTIONS.iter().find(|function| function.name == name).cloned()
}

/// The names of the built-in functions.
pub fn builtin_function_names() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().map(|function| function.name.as_str())
}

fn functions() -> Vec<Function> {
    const NUMBER: &[(&str, ArgumentUnit)] = &[("x", Fixed(Dimension::NONE))];
    const ANY: &[(&str, ArgumentUnit)] = &[("x", Any)];
    const BOUNDED: &[(&str, ArgumentUnit)] = &[("x", Any), ("low", SameAs(0)), ("high", SameAs(0))];
    const TIMES: &[(&str, ArgumentUnit)] = &[("t", Fixed(Dimension::SECOND)), ("dt", Fixed(Dimension::SECOND))];
    let (float, integer, highest) =
        (ResultType::Fixed(Type::Float), ResultType::Fixed(Type::Integer), ResultType::Highest);
    let plain = || ResultUnit::Fixed(Dimension::NONE);
    let same = || ResultUnit::Computed(Arc::new(|units| units.first().copied()));
    let root = ResultUnit::Computed(Arc::new(|units| units.first()?.checked_pow(Exponent::HALF)));
    let stateful = |function: Function| Function { stateful: true, ..function };
    let keeping_types = |function: Function| Function { keeps_types: true, ..function };

    let mut all = vec![
        define("sqrt", ANY, root, float, |it, x| it.builder.unary(Unary::Sqrt, x[0])),
        define("abs", ANY, same(), highest, |it, x| abs(&mut it.builder, x[0])),
        define("sign", ANY, plain(), highest, |it, x| sign(&mut it.builder, x[0])),
        define("floor", ANY, same(), float, |it, x| it.builder.unary(Unary::Floor, x[0])),
        define("ceil", ANY, same(), float, |it, x| it.builder.unary(Unary::Ceil, x[0])),
        define("clip", BOUNDED, same(), highest, |it, x| clip(&mut it.builder, x[0], x[1], x[2])),
        keeping_types(define("int", NUMBER, plain(), integer, |_, x| x[0])),
        define("timestep", TIMES, plain(), integer, |it, x| fractional_timestep(&mut it.builder, x[0], x[1])),
        stateful(define("rand", &[], plain(), float, |it, _| random(it, Math1::Uniform))),
        stateful(define("randn", &[], plain(), float, |it, _| random(it, Math1::Normal))),
        stateful(define("poisson", &[("mean", Fixed(Dimension::NONE))], plain(), integer, |it, x| poisson(it, x[0]))),
    ];
    all.extend(
        ELEMENTARY.map(|(name, math)| define(name, NUMBER, plain(), float, move |it, x| it.builder.math1(math, x[0]))),
    );
    all
}

pub(crate) fn define(
    name: &str,
    parameters: &[(&str, ArgumentUnit)],
    unit: ResultUnit,
    ty: ResultType,
    build: impl Fn(&mut Lowering, &[Value]) -> Value + Send + Sync + 'static,
) -> Function {
    let parameters = parameters.iter().map(|&(name, unit)| Parameter { name: name.to_owned(), unit, ty: None });
    let mut function = Function::new(name, parameters.collect(), unit, ty);
    function.implement(Audience::Portable, Implementation::ir(build));
    function
}

fn abs(builder: &mut Builder, x: Value) -> Value {
    match builder.ty(x) {
        Type::Boolean => x,
        Type::Float => builder.unary(Unary::Abs, x),
        Type::Integer => {
            let (zero, negated) = (builder.constant(0), builder.negate(x));
            let is_negative = builder.compare(Comparison::Less, x, zero);
            builder.select(is_negative, negated, x)
        }
    }
}

fn sign(builder: &mut Builder, x: Value) -> Value {
    let ty = builder.ty(x);
    if ty == Type::Boolean {
        return x;
    }
    let [minus_one, zero, one] = [-1, 0, 1].map(|number| builder.constant(Scalar::Integer(number).cast(ty)));
    let (is_negative, is_positive) =
        (builder.compare(Comparison::Less, x, zero), builder.compare(Comparison::Less, zero, x));
    // What is neither is zero or NaN.
    let neither = if ty == Type::Float { abs(builder, x) } else { zero };
    let unless_positive = builder.select(is_negative, minus_one, neither);
    builder.select(is_positive, one, unless_positive)
}

fn clip(builder: &mut Builder, x: Value, low: Value, high: Value) -> Value {
    if builder.ty(x) == Type::Float {
        // With a NaN, `Max` and `Min` give their second operand.
        let raised = builder.binary(Binary::Max, low, x);
        return builder.binary(Binary::Min, high, raised);
    }
    let [x, low, high] = [x, low, high].map(|value| builder.cast(value, Type::Integer));
    let is_low = builder.compare(Comparison::Less, x, low);
    let raised = builder.select(is_low, low, x);
    let is_high = builder.compare(Comparison::Less, high, raised);
    builder.select(is_high, high, raised)
}

/// `timestep` before it is rounded. The margin puts a multiple of `dt` in its own step.
pub fn fractional_timestep(builder: &mut Builder, time: Value, dt: Value) -> Value {
    let thousandth = builder.constant(1e-3);
    let margin = builder.multiply(dt, thousandth);
    let later = builder.add(time, margin);
    builder.divide(later, dt)
}

pub(crate) fn random(lowering: &mut Lowering, distribution: Math1) -> Value {
    let bits = lowering.draw();
    lowering.builder.math1(distribution, bits)
}

fn poisson(lowering: &mut Lowering, mean: Value) -> Value {
    let (key, zero) = (lowering.draw(), lowering.builder.constant(0.0));
    let guard = lowering.builder.compare(Comparison::Less, zero, mean);
    lowering.builder.push(Op::Rare { function: Rare::Poisson, guard, arguments: [mean, key] })
}
