//! The cost of a call itself: `a*exp(-b/tau) + c` on one element.

use divan::{Bencher, black_box};
use saltate::Target;
use saltate::kernel::{Broadcast, Call};

use crate::TARGETS;
use crate::formula::{TAU, bind, kernel};

/// The arrays stay bound between runs.
#[divan::bench(args = TARGETS, sample_size = 1000, min_time = 0.2)]
fn prepared(bencher: Bencher, target: Target) {
    with_call(target, |mut call| {
        bencher.bench_local(|| black_box(&mut call).run().unwrap().len());
    });
}

/// A parameter changes before each run, as in a fitting loop.
#[divan::bench(args = TARGETS, sample_size = 1000, min_time = 0.2)]
fn new_parameter(bencher: Bencher, target: Target) {
    with_call(target, |mut call| {
        bencher.bench_local(|| {
            call.set("tau", black_box(TAU)).unwrap();
            call.run().unwrap().len()
        });
    });
}

/// Each run makes a call, and binds all its arrays by name.
#[divan::bench(args = TARGETS, sample_size = 1000, min_time = 0.2)]
fn bound_anew(bencher: Bencher, target: Target) {
    let (kernel, inputs, mut result) = (kernel(target), [[0.01]; 3], [0.0]);
    bencher.bench_local(|| bind(&kernel, black_box(&inputs), &mut result).run().unwrap().len());
}

/// Each run binds all its arrays by index and ends their borrows, as a host with a call for each formula does.
#[divan::bench(args = TARGETS, sample_size = 1000, min_time = 0.2)]
fn broadcast_rebound(bencher: Bencher, target: Target) {
    let (inputs, mut result) = ([[0.01]; 3], [0.0]);
    let mut idle: Option<Broadcast<'static>> = Some(kernel(target).broadcast());
    bencher.bench_local(|| {
        let mut call = idle.take().unwrap().unbind();
        for (index, values) in black_box(&inputs).iter().enumerate() {
            call.set_at(index, values).unwrap();
        }
        call.set_at(3, TAU).unwrap();
        call.set_result(&mut result).unwrap();
        call.run().unwrap();
        idle = Some(call.unbind());
    });
}

/// The first run, which checks the arrays and takes scratch memory, is not timed.
fn with_call(target: Target, time: impl FnOnce(Call<'_>)) {
    let (inputs, mut result) = ([[0.01]; 3], [0.0]);
    let mut call = bind(&kernel(target), &inputs, &mut result);
    call.run().unwrap();
    time(call);
}
