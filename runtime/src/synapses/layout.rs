//! Storing the variables of synapses in the order in which spikes reach them.
//!
//! Synapses are numbered by source. So a spike of a target meets each of its synapses in another cache line, and so
//! does that of a source where each has its own delay. The columns are therefore rearranged, once, to follow the
//! pathway that makes most of the work. Only places in memory change: the synapses keep their numbers and their turns.

use std::collections::BTreeSet;
use std::sync::Arc;

use saltate_ir::{Access, ArrayId, Kernel, Op};
use saltate_plan::{Action, Extent, KernelId, Over, PartId, PartKind, Plan, Side, Start};

use crate::memory::allocation::Allocator;
use crate::memory::column::Buffer;
use crate::step::access::owner;
use crate::step::serial::PartState;
use crate::synapses::pathway::{Order, Placement};
use crate::{Error, Purpose};

/// A set of synapses whose kernels cannot tell where its variables are.
#[derive(Clone, Debug)]
pub(crate) struct Movable {
    pub part: PartId,
    /// The columns that its kernels reach by element.
    columns: BTreeSet<ArrayId>,
}

/// Where the variables of some synapses have gone.
#[derive(Clone, Debug)]
pub(crate) struct Moved {
    pub columns: BTreeSet<ArrayId>,
    /// The place of each synapse in them.
    pub places: Arc<Vec<u32>>,
    /// The target of the synapse at each place.
    pub targets: Arc<Vec<u32>>,
}

/// Says of the kernels that may come to be called on ranges that they are.
pub(crate) fn mark_usage(plan: &Plan, kernels: &mut [Kernel]) {
    let movable = BTreeSet::from_iter(find(plan).iter().map(|it| it.part));
    for action in &plan.step {
        if let Action::Deliver { kernel, part, side: Side::Post, .. } = *action {
            kernels[kernel].usage.ranges |= movable.contains(&part);
        }
    }
}

/// The sets of synapses of a plan that could be stored in another order, and might gain by it.
pub(crate) fn find(plan: &Plan) -> Vec<Movable> {
    let mut own: Vec<Vec<Action>> = vec![Vec::new(); plan.parts.len()];
    plan.step.iter().chain(&plan.refresh).for_each(|&action| own[owner(plan, action)].push(action));
    let movable = |(part, actions): (PartId, &Vec<Action>)| {
        let PartKind::Synapses(synapses) = &plan.parts[part].kind else { return None };
        let mut columns = BTreeSet::new();
        for action in actions {
            let kernel = &plan.kernels[action.kernel()?];
            let keeps_its_order = matches!(action, Action::Deliver { .. } | Action::Run { over: Over::Once, .. });
            (!sees_places(plan, part, kernel) && (keeps_its_order || kernel.is_independent())).then_some(())?;
            columns.extend(kernel.arrays.iter().filter(|used| used.access == Access::Element).map(|used| used.decl.id));
        }
        let fits = plan.parts[part].recording.is_none()
            && synapses.delay.is_none_or(|delay| !columns.contains(&delay))
            && actions.iter().any(|action| matches!(action, Action::Deliver { .. }));
        fits.then_some(Movable { part, columns })
    };
    own.iter().enumerate().filter_map(movable).collect()
}

/// Whether a kernel uses the number of a synapse for anything but reaching that synapse's own variables.
pub(crate) fn sees_places(plan: &Plan, part: PartId, kernel: &Kernel) -> bool {
    let is_element = |value| kernel.inst(value).op == Op::Element;
    let is_own = |id: ArrayId| plan.columns[id.index()].part == part && plan.columns[id.index()].extent == Extent::Each;
    !kernel.calls.is_empty()
        || kernel.values().any(|(value, inst)| match inst.op {
            Op::Load(array, index) => is_element(index) != is_own(array),
            Op::Store { array, index, value } => is_element(index) != is_own(array) || is_element(value),
            _ => kernel.operands(value).into_iter().any(is_element),
        })
}

/// Whether a kernel does the same for all the synapses of a target, as `v += 1*mV` does.
pub(crate) fn sees_targets_alone(plan: &Plan, part: PartId, kernel: KernelId) -> bool {
    let mut by_element = plan.kernels[kernel].arrays.iter().filter(|used| used.access == Access::Element);
    by_element.all(|used| matches!(plan.columns[used.decl.id.index()].start, Start::TargetIndex))
        && !sees_places(plan, part, &plan.kernels[kernel])
}

/// The side whose pathway makes most of the work, once the spikes so far show which that is.
pub(crate) fn busier_side(state: &PartState) -> Option<Side> {
    let [pre, post] = state.pathways.each_ref().map(|it| it.as_ref().map(|(_, pathway)| pathway.acted));
    let (pre, Some(post)) = (pre.unwrap_or(0), post) else { return Some(Side::Pre) };
    // In a recurrent network the two are level, and the order by source is the nearer to both.
    let (level, enough) = (pre + pre / 4, state.size as u64);
    if post > level + enough { Some(Side::Post) } else { (post <= level && pre > 8 * enough).then_some(Side::Pre) }
}

impl Movable {
    /// Rearranges the columns to follow the pathway of a side. If there is no memory for that, all stays as it is.
    pub fn rearrange(&self, side: Side, state: &mut PartState, buffers: &mut [Buffer]) -> Result<(), Error> {
        let allocator = Allocator(self.part, Purpose::Synapses);
        let (Some((_, pathway)), Some(connectivity)) = (&state.pathways[side as usize], &state.connectivity) else {
            return Ok(());
        };
        let Some(order) = pathway.bundles.rows.order.as_deref().filter(|_| pathway.order != Order::Exact) else {
            return Ok(());
        };
        let (mut places, mut targets) = (allocator.zeros(order.len())?, allocator.vector(order.len())?);
        order.iter().zip(0..).for_each(|(&synapse, place)| places[synapse as usize] = place);
        targets.extend(order.iter().map(|&synapse| connectivity.targets[synapse as usize]));
        let (places, targets, mut spare) = (Arc::new(places), Arc::new(targets), allocator.vector(order.len())?);
        for id in &self.columns {
            match &mut buffers[id.index()] {
                Buffer::Targets(shared) => *shared = targets.clone(),
                buffer => buffer.gather(order, &mut spare),
            }
        }
        for (end, pathway) in [Side::Pre, Side::Post].into_iter().zip(&mut state.pathways) {
            let placement = Placement { places: Some(places.clone()), follows_rows: end == side };
            pathway.iter_mut().for_each(|(_, pathway)| pathway.placement = placement.clone());
        }
        state.moved = Some(Moved { columns: self.columns.clone(), places, targets });
        Ok(())
    }
}
