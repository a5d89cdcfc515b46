//! The runtime's random plans, which use all that a plan can say, as C++ programs.

#[path = "../../../../runtime/tests/runtime/draft.rs"]
#[allow(dead_code, reason = "the runtime's own tests use the rest")]
mod draft;
#[path = "../../../../runtime/tests/runtime/generator.rs"]
#[allow(dead_code, reason = "the runtime's own tests use the rest")]
mod generator;

use saltate_cpp::{Project, ProjectSettings, RunSettings};

use crate::results::assert_results;
use crate::toolchain;

/// Each plan takes seconds to compile. `SALTATE_RANDOM_PLANS` asks for more.
const PLANS: u64 = 10;

#[test]
fn they_give_the_bits_of_the_runtime_on_one_thread_and_on_two() {
    let count = std::env::var("SALTATE_RANDOM_PLANS").map_or(PLANS, |count| count.parse().unwrap());
    for seed in 0..count {
        eprintln!("plan {seed}");
        let (plan, out) = (generator::random_plan(seed, false), tempfile::tempdir().unwrap());
        let program = toolchain().build(&Project::new(&plan, &ProjectSettings::default()).unwrap());
        let program = program.unwrap_or_else(|fault| panic!("{fault}"));
        for (threads, steps) in [(1, 30), (2, 17)] {
            program.run(out.path(), &RunSettings { seed, steps, threads }).unwrap();
            assert_results(out.path(), &plan, seed, steps);
        }
    }
}
