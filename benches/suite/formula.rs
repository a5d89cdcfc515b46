//! `a*exp(-b/tau) + c` on a million elements, beside the ways to write it in Rust.

use divan::{Bencher, black_box};
use ndarray::Array1;
use saltate::kernel::Call;
use saltate::{Kernel, Target};

use crate::TARGETS;

const SIZE: usize = 1_000_000;
pub const TAU: f64 = 0.02;

pub fn kernel(target: Target) -> Kernel {
    let variables = Kernel::builder().input("a", "volt").input("b", "second").input("c", "volt");
    variables.parameter("tau", "second").expression("a*exp(-b/tau) + c").compile(target).unwrap()
}

pub fn bind<'a>(kernel: &Kernel, inputs: &'a [impl AsRef<[f64]>; 3], result: &'a mut [f64]) -> Call<'a> {
    let mut call = kernel.call().with("tau", TAU).unwrap().with_result(result).unwrap();
    for (name, values) in ["a", "b", "c"].into_iter().zip(inputs) {
        call.set(name, values.as_ref()).unwrap();
    }
    call
}

fn inputs() -> [Vec<f64>; 3] {
    [0.01, 0.1, -0.07].map(|last| (1..=SIZE).map(|at| last * at as f64 / SIZE as f64).collect())
}

fn by_loop([a, b, c]: &[Vec<f64>; 3], tau: f64, result: &mut [f64]) {
    for (((result, a), b), c) in result.iter_mut().zip(a).zip(b).zip(c) {
        *result = a * (-b / tau).exp() + c;
    }
}

#[divan::bench(args = TARGETS)]
fn saltate(bencher: Bencher, target: Target) {
    let (inputs, mut result, mut expected) = (inputs(), vec![0.0; SIZE], vec![0.0; SIZE]);
    let mut call = bind(&kernel(target), &inputs, &mut result);
    call.run().unwrap();
    bencher.counter(SIZE).bench_local(|| call.run().unwrap().len());
    drop(call);
    by_loop(&inputs, TAU, &mut expected);
    assert!(result.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-15));
}

/// Like ndarray's operators, this makes a new array for the result.
#[divan::bench]
fn saltate_into_new_array(bencher: Bencher) {
    let ([a, b, c], kernel) = (inputs(), kernel(Target::Jit));
    let call = kernel.call().with("a", &a).and_then(|call| call.with("b", &b)?.with("c", &c)?.with("tau", TAU));
    let mut call = call.unwrap();
    bencher.counter(SIZE).bench_local(|| drop(black_box(call.evaluate().unwrap())));
}

#[divan::bench]
fn ndarray_operators(bencher: Bencher) {
    let ([a, b, c], tau) = (inputs().map(Array1::from), black_box(TAU));
    bencher.counter(SIZE).bench_local(|| drop(black_box(&a * (-&b / tau).exp() + &c)));
}

#[divan::bench]
fn scalar_loop(bencher: Bencher) {
    let (inputs, mut result) = (inputs(), vec![0.0; SIZE]);
    bencher.counter(SIZE).bench_local(|| by_loop(black_box(&inputs), black_box(TAU), black_box(&mut result)));
}
