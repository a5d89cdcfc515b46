//! The steps of each built-in model on each target, on one thread.

use divan::Bencher;
use saltate::{Model, Target};

pub const NAMES: [&str; 10] =
    ["lif", "lif-large", "adex", "hh", "hh-rk4", "hh-single", "noise", "cuba", "cobahh", "stdp"];

pub fn text(name: &str) -> String {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../crates/saltate/models/benchmarks");
    std::fs::read_to_string(format!("{folder}/{name}.toml")).unwrap()
}

fn time(bencher: Bencher, name: &str, target: Target) {
    let program = Model::from_toml(name, &text(name)).unwrap().compile(target).unwrap().with_threads(1);
    let duration = program.duration().unwrap();
    bencher.with_inputs(|| program.start().unwrap()).bench_local_refs(|simulation| simulation.run(duration).unwrap());
}

#[divan::bench(args = NAMES, sample_count = 5, sample_size = 1)]
fn jit(bencher: Bencher, name: &str) {
    time(bencher, name, Target::Jit);
}

#[divan::bench(args = NAMES, sample_count = 3, sample_size = 1)]
fn ndarray(bencher: Bencher, name: &str) {
    time(bencher, name, Target::Ndarray);
}

/// C++ kernels in the library's step loop. `saltate bench` times the standalone program.
#[divan::bench(args = NAMES, sample_count = 3, sample_size = 1)]
fn cpp(bencher: Bencher, name: &str) {
    time(bencher, name, Target::Cpp);
}
