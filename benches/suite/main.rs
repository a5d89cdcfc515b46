//! The benchmarks of the compiler and the library: `cargo bench -p saltate-benches -- FILTER`.

mod broadcast;
mod call;
mod formula;
mod functions;
mod memory;
mod models;
mod stages;

use saltate::Target;

/// It adds a benchmark's allocations to its row, so a row without them made none.
#[global_allocator]
static ALLOCATOR: divan::AllocProfiler = divan::AllocProfiler::system();

const TARGETS: [Target; 3] = [Target::Jit, Target::Ndarray, Target::Cpp];

fn main() {
    divan::main();
    memory::report();
}
