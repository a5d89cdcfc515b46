//! Each elementary function on the JIT, beside a loop over the standard library's, on arrays that stay in the cache.

use std::ops::Range;

use divan::{Bencher, black_box};
use saltate::{Kernel, Target};

const SIZE: usize = 1000;

/// Arguments from all over a range, in an order that a branch cannot learn from its last outcome.
fn arguments(range: Range<f64>) -> Vec<f64> {
    let fraction = |at: usize| (at as f64 * std::f64::consts::SQRT_2).fract();
    (1..=SIZE).map(|at| range.start + (range.end - range.start) * fraction(at)).collect()
}

fn time_kernel(bencher: Bencher, expression: &str, x: &[f64]) -> Vec<f64> {
    let kernel = Kernel::builder().input("x", "1").expression(expression).compile(Target::Jit).unwrap();
    let mut result = vec![0.0; SIZE];
    let mut call = kernel.call().with("x", x).unwrap().with_result(&mut result).unwrap();
    call.run().unwrap();
    bencher.counter(SIZE).bench_local(|| call.run().unwrap().len());
    drop(call);
    result
}

fn time_jit(bencher: Bencher, expression: &str, x: &[f64], function: fn(f64) -> f64) {
    for (found, &x) in time_kernel(bencher, expression, x).into_iter().zip(x) {
        assert!((found - function(x)).abs() <= 1e-14 * found.abs(), "{expression} differs from std's at {x}");
    }
}

fn time_std(bencher: Bencher, x: &[f64], function: impl Fn(f64) -> f64) {
    let mut result = vec![0.0; SIZE];
    bencher.counter(SIZE).bench_local(|| {
        black_box(&mut result).iter_mut().zip(black_box(x)).for_each(|(result, &x)| *result = function(x));
    });
}

macro_rules! functions {
    ($($name:ident: $expression:literal, $range:expr, $function:expr;)*) => {$(
        #[divan::bench(args = ["jit", "std"], sample_size = 20, min_time = 0.05)]
        fn $name(bencher: Bencher, whose: &str) {
            match whose {
                "jit" => time_jit(bencher, $expression, &arguments($range), $function),
                _ => time_std(bencher, &arguments($range), $function),
            }
        }
    )*};
}

functions! {
    exp: "exp(x)", -20.0..20.0, f64::exp;
    expm1: "expm1(x)", -5.0..5.0, f64::exp_m1;
    exprel: "exprel(x)", -5.0..5.0, |x| x.exp_m1() / x;
    log: "log(x)", 0.0..100.0, f64::ln;
    log10: "log10(x)", 0.0..100.0, f64::log10;
    log1p: "log1p(x)", -1.0..10.0, f64::ln_1p;
    power: "x**1.7", 0.0..100.0, |x| x.powf(1.7);
    sqrt: "sqrt(x)", 0.0..100.0, f64::sqrt;
    sin: "sin(x)", -20.0..20.0, f64::sin;
    cos: "cos(x)", -20.0..20.0, f64::cos;
    tan: "tan(x)", -20.0..20.0, f64::tan;
    sinh: "sinh(x)", -5.0..5.0, f64::sinh;
    cosh: "cosh(x)", -5.0..5.0, f64::cosh;
    tanh: "tanh(x)", -5.0..5.0, f64::tanh;
    arcsin: "arcsin(x)", -1.0..1.0, f64::asin;
    arccos: "arccos(x)", -1.0..1.0, f64::acos;
    arctan: "arctan(x)", -5.0..5.0, f64::atan;
}

/// The standard library has nothing to set beside these.
#[divan::bench(args = ["rand()", "randn()", "1.0*poisson(x)"], sample_size = 20, min_time = 0.05)]
fn random(bencher: Bencher, expression: &str) {
    time_kernel(bencher, expression, &arguments(0.0..5.0));
}
