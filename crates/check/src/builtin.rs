//! The built-in functions, described as any user's function is.

use std::sync::{Arc, LazyLock};

use saltate_ir::{Binary, Builder, Comparison, Math1, Math2, Op, Rare, Scalar, Type, Unary, Value};
use saltate_units::{Dimension, Exponent};

use crate::ArgumentUnit::{Any, Fixed, SameAs};
use crate::ResultType::Highest;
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

static FUNCTIONS: LazyLock<Vec<Arc<Function>>> = LazyLock::new(|| {
    let hideable = hideable_functions().into_iter().map(|function| Function { is_hideable: true, ..function });
    reserved_functions().into_iter().chain(hideable).map(Arc::new).collect()
});

const NUMBER: &[(&str, ArgumentUnit)] = &[("x", Fixed(Dimension::NONE))];
const ANY: &[(&str, ArgumentUnit)] = &[("x", Any)];
const FLOAT: ResultType = ResultType::Fixed(Type::Float);
const INTEGER: ResultType = ResultType::Fixed(Type::Integer);
const BOOLEAN: ResultType = ResultType::Fixed(Type::Boolean);

/// The built-in function of a name.
pub fn builtin_function(name: &str) -> Option<Arc<Function>> {
    FUNCTIONS.iter().find(|function| function.name == name).cloned()
}

/// The names of the built-in functions.
pub fn builtin_function_names() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().map(|function| function.name.as_str())
}

/// Whether a function is the built-in `int`, whose name no other can have.
pub(crate) fn is_int(function: &Function) -> bool {
    function.name == "int"
}

fn plain() -> ResultUnit {
    ResultUnit::Fixed(Dimension::NONE)
}

fn unit_of(position: usize) -> ResultUnit {
    ResultUnit::Computed(Arc::new(move |units| units.get(position).copied()))
}

fn keeping_types(function: Function) -> Function {
    Function { keeps_types: true, ..function }
}

fn elementary((name, math): (&str, Math1)) -> Function {
    define(name, NUMBER, plain(), FLOAT, move |it, x| it.builder.math1(math, x[0]))
}

/// Brian's functions, whose names nothing else may have.
fn reserved_functions() -> Vec<Function> {
    const BOUNDED: &[(&str, ArgumentUnit)] = &[("x", Any), ("low", SameAs(0)), ("high", SameAs(0))];
    const TIMES: &[(&str, ArgumentUnit)] = &[("t", Fixed(Dimension::SECOND)), ("dt", Fixed(Dimension::SECOND))];
    let root = ResultUnit::Computed(Arc::new(|units| units.first()?.checked_pow(Exponent::HALF)));
    let stateful = |function: Function| Function { stateful: true, ..function };

    let mut all = vec![
        define("sqrt", ANY, root, FLOAT, |it, x| it.builder.unary(Unary::Sqrt, x[0])),
        define("abs", ANY, unit_of(0), Highest, |it, x| abs(&mut it.builder, x[0])),
        define("sign", ANY, plain(), Highest, |it, x| sign(&mut it.builder, x[0])),
        define("floor", ANY, unit_of(0), FLOAT, |it, x| it.builder.unary(Unary::Floor, x[0])),
        define("ceil", ANY, unit_of(0), FLOAT, |it, x| it.builder.unary(Unary::Ceil, x[0])),
        define("clip", BOUNDED, unit_of(0), Highest, |it, x| clip(&mut it.builder, x[0], x[1], x[2])),
        keeping_types(define("int", NUMBER, plain(), INTEGER, |_, x| x[0])),
        define("timestep", TIMES, plain(), INTEGER, |it, x| fractional_timestep(&mut it.builder, x[0], x[1])),
        stateful(define("rand", &[], plain(), FLOAT, |it, _| random(it, Math1::Uniform))),
        stateful(define("randn", &[], plain(), FLOAT, |it, _| random(it, Math1::Normal))),
        stateful(define("poisson", &[("mean", Fixed(Dimension::NONE))], plain(), INTEGER, |it, x| poisson(it, x[0]))),
    ];
    all.extend(ELEMENTARY.map(elementary));
    all
}

/// The functions that Brian lacks. A model that is written for Brian may use their names for things of its own.
fn hideable_functions() -> Vec<Function> {
    const PAIR: &[(&str, ArgumentUnit)] = &[("a", Any), ("b", SameAs(0))];
    const POINT: &[(&str, ArgumentUnit)] = &[("y", Any), ("x", SameAs(0))];
    const CHOICE: &[(&str, ArgumentUnit)] = &[("condition", Fixed(Dimension::NONE)), ("a", Any), ("b", SameAs(1))];
    let mut choice = define("where", CHOICE, unit_of(1), Highest, |it, x| it.builder.select(x[0], x[1], x[2]));
    choice.parameters[0].ty = Some(Type::Boolean);
    let least = |name| define(name, PAIR, unit_of(0), Highest, |it, x| it.builder.minimum(x[0], x[1]));
    let greatest = |name| define(name, PAIR, unit_of(0), Highest, |it, x| it.builder.maximum(x[0], x[1]));

    let mut all = vec![
        choice,
        least("min"),
        least("minimum"),
        greatest("max"),
        greatest("maximum"),
        define("round", ANY, unit_of(0), Highest, |it, x| round(&mut it.builder, x[0])),
        define("arctan2", POINT, plain(), FLOAT, |it, x| it.builder.math2(Math2::Arctan2, x[0], x[1])),
        define("hypot", PAIR, unit_of(0), FLOAT, |it, x| it.builder.math2(Math2::Hypot, x[0], x[1])),
        keeping_types(define("isnan", ANY, plain(), BOOLEAN, |it, x| it.builder.is_nan(x[0]))),
        keeping_types(define("isfinite", ANY, plain(), BOOLEAN, |it, x| it.builder.is_finite(x[0]))),
    ];
    let more_elementary = [
        ("log2", Math1::Log2),
        ("erf", Math1::Erf),
        ("erfc", Math1::Erfc),
        ("arcsinh", Math1::Arcsinh),
        ("arccosh", Math1::Arccosh),
        ("arctanh", Math1::Arctanh),
    ];
    all.extend(more_elementary.map(elementary));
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

fn round(builder: &mut Builder, x: Value) -> Value {
    if builder.ty(x) == Type::Float { builder.unary(Unary::Round, x) } else { x }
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
