//! Sets of synapses, and how spikes reach them.
//!
//! A synapse has a *number*, which is its index in the plan, and a *place*, which is its index in memory. The two are
//! equal until `layout` reorders the set. Each pathway has an `index` from a cell to its synapses, and a `queue` of the
//! spikes in flight. A `delivery` that only adds to its targets is a `scatter`; any other runs the pathway's kernel.
//! A `sum` over all synapses runs on an `ellpack` copy of them.

pub(crate) mod connectivity;
pub(crate) mod csr;
pub(crate) mod delivery;
pub(crate) mod ellpack;
pub(crate) mod gather;
pub(crate) mod index;
pub(crate) mod layout;
pub(crate) mod pathway;
pub(crate) mod queue;
mod scatter;
pub(crate) mod sum;

use saltate_ir::Kernel;
use saltate_plan::{Connect, EntityRef, Extent, Plan, Side};

use crate::analysis::Analysis;

/// Tells the targets whether each pathway's kernel will get ranges of synapses, lists, or both.
pub(crate) fn declare_usage(plan: &Plan, analysis: &Analysis, kernels: &mut [Kernel]) {
    let is_movable = layout::movable_sets(plan, analysis);
    for (id, pathway) in &plan.pathways {
        let (Some((_, kernel)), Some(synapses)) = (analysis.deliveries[id], plan.synapses(pathway.synapses)) else {
            continue;
        };
        let is_by_source = match &synapses.rules[..] {
            [Connect::Rule(rule)] => rule.outer == Side::Pre,
            [Connect::Pairs(pairs)] => pairs.is_sorted_by_key(|pair| pair.0),
            _ => false,
        };
        let is_in_rows = pathway.side == Side::Pre && is_by_source;
        let has_own_delays = pathway.delay.is_some_and(|delay| plan.column(delay).extent == Extent::Each);
        let usage = &mut kernels[kernel.index()].usage;
        usage.ranges |= !has_own_delays && (is_in_rows || is_movable[pathway.synapses]);
        usage.lists |= has_own_delays || !is_in_rows;
    }
}
