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
mod partition;
pub(crate) mod pathway;
pub(crate) mod queue;
mod scatter;
pub(crate) mod sum;

use saltate_ir::Kernel;
use saltate_plan::{Connect, EntityRef, Extent, PartId, PathwayId, Plan, Side};

use crate::analysis::Analysis;

/// Whether the rules of a set are sure to number its synapses by source.
fn is_by_source(plan: &Plan, part: PartId) -> bool {
    match plan.synapses(part).map_or(&[][..], |synapses| &synapses.rules) {
        [Connect::Rule(rule)] => rule.outer == Side::Pre,
        [Connect::Pairs(pairs)] => pairs.is_sorted_by_key(|pair| pair.0),
        rules => rules.is_empty(),
    }
}

fn has_own_delays(plan: &Plan, pathway: PathwayId) -> bool {
    plan.pathways[pathway].delay.is_some_and(|delay| plan.column(delay).extent == Extent::Each)
}

/// The most bytes that a synapse needs beside its variables and its target.
pub(crate) fn index_bytes(plan: &Plan, analysis: &Analysis, part: PartId) -> usize {
    let is_by_source = is_by_source(plan, part);
    let delivered = analysis.pathways[part].iter().copied().filter(|&id| analysis.deliveries[id].is_some());
    let words = delivered.map(|id| {
        // Beside its entry in the index, it may have a delay group to itself, or a copy of its source.
        if has_own_delays(plan, id) || gather::needs_sources(plan, analysis, id) {
            return 2;
        }
        usize::from(plan.pathways[id].side == Side::Post || !is_by_source)
    });
    (usize::from(!is_by_source) + words.sum::<usize>()) * size_of::<u32>()
}

/// Tells the targets whether each pathway's kernel will get ranges of synapses, lists, or both.
pub(crate) fn declare_usage(plan: &Plan, analysis: &Analysis, kernels: &mut [Kernel]) {
    let is_movable = layout::movable_sets(plan, analysis);
    for (id, pathway) in &plan.pathways {
        let Some((_, kernel)) = analysis.deliveries[id] else { continue };
        let is_in_rows = pathway.side == Side::Pre && is_by_source(plan, pathway.synapses);
        let usage = &mut kernels[kernel.index()].usage;
        usage.ranges |= !has_own_delays(plan, id) && (is_in_rows || is_movable[pathway.synapses]);
        usage.lists |= has_own_delays(plan, id) || !is_in_rows;
    }
}
