//! Compiling, running and dropping 10,000 different kernels, and what that does to the process's memory.

use std::sync::OnceLock;

use divan::Bencher;
use saltate::{Kernel, Target};

const KERNELS: u32 = 10_000;

/// The resident kilobytes after each tenth of the kernels.
static RESIDENT: OnceLock<Vec<u64>> = OnceLock::new();

#[divan::bench(sample_count = 1, sample_size = 1)]
fn compile_and_drop(bencher: Bencher) {
    let mut resident = Vec::with_capacity(10);
    bencher.counter(KERNELS).bench_local(|| {
        for number in 1..=KERNELS {
            let expression = format!("exp(-x/{number}) + {number}");
            let kernel = Kernel::builder().input("x", "1").expression(&expression).compile(Target::Jit).unwrap();
            kernel.call().with("x", &[1.0; 64]).unwrap().evaluate().unwrap();
            if number % (KERNELS / 10) == 0 {
                resident.extend(resident_kilobytes());
            }
        }
    });
    RESIDENT.get_or_init(|| resident);
}

/// This counts the pages of code too, which no allocator sees. Only Linux tells it.
fn resident_kilobytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.split_whitespace().next()?.parse().ok()
}

/// Prints what divan's table has no column for.
pub fn report() {
    if let Some(resident) = RESIDENT.get().filter(|resident| !resident.is_empty()) {
        println!("resident kB after each {} kernels: {resident:?}", KERNELS / 10);
    }
}
