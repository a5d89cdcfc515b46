//! The last stage: passes over a whole plan. They know nothing of the model, and ask [`Plan::effects`] what a task does.
//!
//! `src/tests/passes` has a small model for each pass, with the plan that it must give.

mod dead_code;
mod delivery;
mod fuse;
mod hoist;

use rustc_hash::FxHashSet;
use saltate_ir::ArrayId;
use saltate_plan::Plan;

type Pass<'a> = &'a dyn Fn(&mut Plan);

/// Makes a plan faster. The columns in `kept` stay up to date even if no task reads them.
pub(crate) fn optimise(plan: &mut Plan, kept: &FxHashSet<ArrayId>) {
    let passes: [(&str, Pass<'_>); 8] = [
        ("lowering", &dead_code::drop_unused_kernels),
        // This comes first, as a value that one kernel hands to the next need not be stored once they are one.
        ("fusion", &fuse::fuse),
        ("dead stores", &|plan| dead_code::drop_dead_stores(plan, kept)),
        ("hoisting", &hoist::hoist_invariants),
        ("fusion of caches", &fuse::fuse),
        ("unused kernels", &dead_code::drop_unused_kernels),
        ("delivery order", &delivery::relax_order),
        ("unused columns", &|plan| dead_code::free_unused_columns(plan, kept)),
    ];
    for (name, pass) in passes {
        pass(plan);
        debug_assert_eq!(saltate_plan::verify(plan), Ok(()), "after {name}:\n{plan}");
    }
}
