//! Derivatives against finite differences, and at the points where those cannot tell.

use std::sync::Arc;

use super::*;
use crate::math::{random, uniform};
use crate::{ArrayDecl, ArrayId, Callee, CalleeCode, Math1, Scalar, Storage};

/// A builder with two variables.
fn start() -> (Builder, [Value; 2]) {
    let mut b = Builder::new();
    let element = b.push(Op::Element);
    let array = |id| ArrayDecl { id: ArrayId(id), name: format!("x{id}"), storage: Storage::F64, steady: false };
    let variables = [0, 1].map(|id| b.load(&array(id), element));
    (b, variables)
}

fn evaluate(b: &Builder, wanted: Value, point: [f64; 2]) -> f64 {
    let mut values: Vec<Scalar> = Vec::new();
    for value in (0..=wanted.index()).map(Value::new) {
        values.push(match b.op(value) {
            Op::Element => Scalar::Integer(0),
            Op::Load(array, _) => point[array.index()].into(),
            op => op.evaluate(|operand| Some(values[operand.index()])).unwrap(),
        });
    }
    values[wanted.index()].to_f64()
}

/// Holds the first and second derivatives against central differences, wherever two step sizes agree on those. Gives the
/// number of comparisons.
fn check(b: &mut Builder, variables: [Value; 2], of: Value, points: &[[f64; 2]]) -> usize {
    let mut compared = 0;
    let first = b.derivative(of, variables[0]).unwrap();
    for (of, axis) in [(of, 0), (of, 1), (first, 0), (first, 1)] {
        let derivative = b.derivative(of, variables[axis]).unwrap();
        for &point in points {
            let at = |step: f64| {
                let mut moved = point;
                moved[axis] += step;
                evaluate(b, of, moved)
            };
            let [coarse, fine] = [1e-4, 1e-5].map(|step| (at(step) - at(-step)) / (2.0 * step));
            let tolerance = 1e-6 * (fine.abs() + at(0.0).abs() + 1e-2);
            if (coarse - fine).abs() < tolerance {
                let got = evaluate(b, derivative, point);
                assert!((got - fine).abs() < tolerance, "{:?} by {axis} at {point:?}: {got}, not {fine}", b.op(of));
                compared += 1;
            }
        }
    }
    compared
}

const POINTS: [[f64; 2]; 6] = [[0.31, 0.73], [-0.62, 1.41], [1.93, 0.87], [2.57, -1.23], [0.07, 2.9], [-3.3, -0.9]];

/// Every operation on floats, by its number.
fn operation(b: &mut Builder, number: usize, x: Value, y: Value) -> Option<Value> {
    use Binary::*;
    let unary = [Unary::Negate, Unary::Abs, Unary::Sqrt, Unary::Floor, Unary::Round].map(|op| Op::Unary(op, x));
    let mut all = vec![Op::Fma(x, y, x), Op::Select(b.compare(Comparison::Less, x, y), x, y)];
    all.extend(unary.into_iter().chain([Add, Subtract, Multiply, Divide, Min, Max].map(|op| Op::Binary(op, x, y))));
    all.extend(Math1::ALL.into_iter().filter(|it| it.operand() == Type::Float).map(|it| Op::Math1(it, x)));
    all.extend(Math2::ALL.into_iter().filter(|it| it.ty() == Type::Float).map(|it| Op::Math2(it, x, y)));
    all.get(number).map(|&op| b.push(op))
}

#[test]
fn each_operation_agrees_with_finite_differences() {
    for number in 0.. {
        let (mut b, [x, y]) = start();
        let product = b.multiply(x, y);
        let Some(value) = operation(&mut b, number, product, y) else { break };
        assert!(check(&mut b, [x, y], value, &POINTS) >= 8, "{:?}", b.op(value));
    }
}

#[test]
fn random_formulas_agree_with_finite_differences() {
    let mut compared = 0;
    for seed in 0..150 {
        let (mut b, variables) = start();
        let mut values = vec![b.constant(0.5 + uniform(random(seed, 0))), variables[0], variables[1]];
        for position in 1..8 {
            let pick = |salt: u64, len: usize| random(random(seed, position), salt) as usize % len;
            let (last, other) = (values[values.len() - 1], values[pick(1, values.len())]);
            let [x, y] = if pick(2, 3) == 0 { [other, last] } else { [last, other] };
            values.extend(operation(&mut b, pick(3, 44), x, y));
        }
        compared += check(&mut b, variables, values[values.len() - 1], &POINTS);
    }
    assert!(compared > 1500, "{compared}");
}

#[test]
fn removable_singularities_have_their_limits() {
    let (mut b, [x, y]) = start();
    let zero = b.constant(0.0);
    let positive = b.maximum(x, zero);
    let cases = [
        (b.math1(Math1::Exprel, x), x, [0.0, 0.0], 0.5),
        (b.math1(Math1::Exprel, x), x, [3e-9, 0.0], 0.5 + 1e-9),
        (b.unary(Unary::Sqrt, positive), x, [-1.0, 0.0], 0.0),
        (b.unary(Unary::Abs, x), x, [0.0, 0.0], 0.0),
        (b.math2(Math2::Power, x, y), x, [0.0, 0.0], 0.0),
        (b.math2(Math2::Power, x, y), x, [-2.0, 5.0], 80.0),
        (b.math2(Math2::Power, x, y), y, [0.0, 2.0], 0.0),
        (b.math2(Math2::Hypot, x, y), y, [0.0, 0.0], 0.0),
        (b.math1(Math1::Tanh, x), x, [30.0, 0.0], 4.0 * (-60f64).exp()),
    ];
    for (of, by, point, wanted) in cases {
        let derivative = b.derivative(of, by).unwrap();
        let got = evaluate(&b, derivative, point);
        assert!((got - wanted).abs() <= 1e-15 * wanted, "{:?} at {point:?}: {got}, not {wanted}", b.op(of));
    }
}

#[test]
fn what_has_no_derivative_is_named_only_where_it_matters() {
    let (mut b, [x, y]) = start();
    let (name, parameters) = ("rate".to_owned(), vec![("v".to_owned(), Type::Float)]);
    let code = CalleeCode::Scalar(Arc::new(|call| Ok(call.arguments[0])));
    let callee = Callee { name, parameters, result: Type::Float, stateful: false, takes_element: false, code };
    let called = b.call(&Arc::new(callee), vec![x]);
    let product = b.multiply(called, y);
    assert_eq!(b.derivative(product, x).unwrap_err().to_string(), "`rate` has no derivative");
    assert_eq!(b.derivative(product, y), Ok(called));

    let is_below = b.compare(Comparison::Less, called, y);
    let chosen = b.select(is_below, y, x);
    assert!(b.derivative(chosen, x).is_ok());

    let (guard, key) = (b.constant(true), b.push(Op::Seed));
    let count = b.push(Op::Rare { function: Rare::Poisson, guard, arguments: [x, key] });
    let count = b.cast(count, Type::Float);
    assert_eq!(b.derivative(count, x).unwrap_err().name, "poisson");
    assert_eq!(b.derivatives(&[count, x], y), Ok(vec![b.constant(0.0); 2]));
}

#[test]
fn a_deep_sum_needs_no_deep_stack() {
    let (mut b, [x, _]) = start();
    let sum = (1..100_000).fold(x, |sum, _| b.add(sum, x));
    let derivative = b.derivative(sum, x).unwrap();
    assert_eq!(b.known(derivative), Some(1e5.into()));
}
