//! The derivatives of the elementary functions, in forms that keep their accuracy near zeros and poles.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LOG2_E, LOG10_E};

use crate::{Builder, Comparison, Math1, Math2, Unary, Value};

/// Below this size, the closed form of the slope of `exprel` cancels, and its Taylor series takes over.
const SERIES_LIMIT: f64 = 0.5;
/// The terms of that series that change a float there.
const SERIES_TERMS: u32 = 15;

/// The derivative of a function at `x`, where it has the value `y`.
pub fn of_one(b: &mut Builder, function: Math1, x: Value, y: Value) -> Value {
    let one = b.constant(1.0);
    match function {
        Math1::Exp => y,
        Math1::Expm1 => b.math1(Math1::Exp, x),
        Math1::Exprel => exprel(b, x),
        Math1::Exp2 => scaled(b, y, LN_2),
        Math1::Exprel2 => exprel2(b, x),
        Math1::InverseExprel2 => {
            let slope = exprel2(b, x);
            let (product, negated) = (b.multiply(slope, y), b.negate(y));
            // Where the function has vanished, the slope of its reciprocal is infinite.
            let slope = b.multiply(product, negated);
            zero_where_zero(b, y, slope)
        }
        Math1::Logistic2 => {
            let opposite = b.negate(x);
            let complement = b.math1(Math1::Logistic2, opposite);
            let product = b.multiply(y, complement);
            scaled(b, product, -LN_2)
        }
        Math1::Log => over(b, 1.0, x),
        Math1::Log2 => over(b, LOG2_E, x),
        Math1::Log10 => over(b, LOG10_E, x),
        Math1::Log1p => {
            let sum = b.add(x, one);
            over(b, 1.0, sum)
        }
        Math1::Sin => b.math1(Math1::Cos, x),
        Math1::Cos => {
            let sin = b.math1(Math1::Sin, x);
            b.negate(sin)
        }
        Math1::Tan => b.fma(y, y, one),
        Math1::Sinh => b.math1(Math1::Cosh, x),
        Math1::Cosh => b.math1(Math1::Sinh, x),
        Math1::Tanh => {
            // `1 - y²` would be zero long before the slope is.
            let cosh = b.math1(Math1::Cosh, x);
            let sech = over(b, 1.0, cosh);
            b.multiply(sech, sech)
        }
        Math1::Arcsin | Math1::Arccos => {
            let rest = one_minus_square(b, x);
            let root = b.unary(Unary::Sqrt, rest);
            over(b, if function == Math1::Arcsin { 1.0 } else { -1.0 }, root)
        }
        Math1::Arctan => {
            let sum = b.fma(x, x, one);
            over(b, 1.0, sum)
        }
        Math1::Arcsinh => {
            let root = b.math2(Math2::Hypot, x, one);
            over(b, 1.0, root)
        }
        Math1::Arccosh => {
            let [below, above] = [b.subtract(x, one), b.add(x, one)].map(|factor| b.unary(Unary::Sqrt, factor));
            let root = b.multiply(below, above);
            over(b, 1.0, root)
        }
        Math1::Arctanh => {
            let rest = one_minus_square(b, x);
            over(b, 1.0, rest)
        }
        Math1::Erf | Math1::Erfc => {
            let square = b.multiply(x, x);
            let exponent = b.negate(square);
            let gaussian = b.math1(Math1::Exp, exponent);
            scaled(b, gaussian, if function == Math1::Erf { FRAC_2_SQRT_PI } else { -FRAC_2_SQRT_PI })
        }
        Math1::Uniform | Math1::Normal => b.constant(0.0),
    }
}

/// The partial derivatives of a function at `x` and `y`, where it has the value `result`.
pub fn of_two(b: &mut Builder, function: Math2, [x, y]: [Value; 2], result: Value) -> [Value; 2] {
    match function {
        Math2::Power => {
            let one = b.constant(1.0);
            let lower = b.subtract(y, one);
            let (power, log) = (b.math2(Math2::Power, x, lower), b.math1(Math1::Log, x));
            let (by_base, by_exponent) = (b.multiply(y, power), b.multiply(result, log));
            // `x**0` is constant in `x`, and `0**y` in `y`, though the other factor is infinite at a base of zero.
            [zero_where_zero(b, y, by_base), zero_where_zero(b, result, by_exponent)]
        }
        Math2::Modulo => {
            let quotient = b.math2(Math2::FloorDivide, x, y);
            [b.constant(1.0), b.negate(quotient)]
        }
        Math2::Arctan2 => {
            // Dividing twice by the radius keeps its square from overflowing.
            let radius = b.math2(Math2::Hypot, x, y);
            [y, b.negate(x)].map(|side| {
                let ratio = b.divide(side, radius);
                b.divide(ratio, radius)
            })
        }
        Math2::Hypot => [x, y].map(|side| {
            let ratio = b.divide(side, result);
            zero_where_zero(b, result, ratio)
        }),
        Math2::FloorDivide | Math2::Random => [b.constant(0.0); 2],
    }
}

/// The slope of `abs`: -1 or 1, and 0 at 0.
pub fn sign(b: &mut Builder, x: Value) -> Value {
    let [minus_one, zero, one] = [-1.0, 0.0, 1.0].map(|constant| b.constant(constant));
    let is_negative = b.compare(Comparison::Less, x, zero);
    let sign = b.select(is_negative, minus_one, one);
    zero_where_zero(b, x, sign)
}

/// `(exp(x) - exprel(x))/x`, or the sum of `(k + 1) x^k/(k + 2)!`.
fn exprel(b: &mut Builder, x: Value) -> Value {
    let mut series = b.constant(0.0);
    for k in (0..SERIES_TERMS).rev() {
        let coefficient = b.constant(f64::from(k + 1) / (1..=k + 2).map(f64::from).product::<f64>());
        series = b.fma(series, x, coefficient);
    }
    let (exp, exprel) = (b.math1(Math1::Exp, x), b.math1(Math1::Exprel, x));
    let difference = b.subtract(exp, exprel);
    let closed = b.divide(difference, x);
    let (size, limit) = (b.unary(Unary::Abs, x), b.constant(SERIES_LIMIT));
    let is_small = b.compare(Comparison::Less, size, limit);
    b.select(is_small, series, closed)
}

fn exprel2(b: &mut Builder, y: Value) -> Value {
    let x = scaled(b, y, LN_2);
    let slope = exprel(b, x);
    scaled(b, slope, LN_2 * LN_2)
}

fn one_minus_square(b: &mut Builder, x: Value) -> Value {
    let (negated, one) = (b.negate(x), b.constant(1.0));
    b.fma(negated, x, one)
}

fn scaled(b: &mut Builder, value: Value, factor: f64) -> Value {
    let factor = b.constant(factor);
    b.multiply(value, factor)
}

fn over(b: &mut Builder, numerator: f64, denominator: Value) -> Value {
    let numerator = b.constant(numerator);
    b.divide(numerator, denominator)
}

/// `value`, but zero where `test` is.
fn zero_where_zero(b: &mut Builder, test: Value, value: Value) -> Value {
    let zero = b.constant(0.0);
    let is_zero = b.compare(Comparison::Equal, test, zero);
    b.select(is_zero, zero, value)
}
