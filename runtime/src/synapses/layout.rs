//! Storing the variables of synapses in the order in which spikes reach them.
//!
//! Synapses are usually numbered by source. So a spike of a target meets each of its synapses in another cache line,
//! and so does that of a source where each has its own delay. The columns are therefore reordered to follow the index
//! of one pathway, the *leader*. Only places in memory change: the synapses keep their numbers and their turns.
//!
//! For threads, the places may first be grouped by [blocks of targets](super::partition). Where memory is short, a set
//! stays as it is.

use std::sync::Arc;

use saltate_ir::{ArrayId, Kernel, Op};
use saltate_plan::{Action, Extent, Over, PartId, PathwayId, Plan, Reach, SecondaryMap, Side, Start};

use crate::analysis::Analysis;
use crate::memory::allocation::Allocator;
use crate::memory::column::Buffer;
use crate::state::State;
use crate::synapses::connectivity::{Partition, Targets};
use crate::synapses::index::{Delays, Index, Ticks};
use crate::synapses::pathway::Sort;
use crate::synapses::{gather, index_bytes};
use crate::threads::pool::Threads;
use crate::{Error, Purpose};

/// The most bytes for each synapse that reordering a set takes, beside those of its indices.
const REORDER_BYTES: usize = 8;

/// Which sets of synapses could be stored in another order without any task noticing.
pub(crate) fn movable_sets(plan: &Plan, analysis: &Analysis) -> SecondaryMap<PartId, bool> {
    let mut is_movable = SecondaryMap::new();
    for (part, synapses) in plan.parts.keys().filter_map(|part| Some((part, plan.synapses(part)?))) {
        is_movable[part] = true;
        is_movable[synapses.source] = false;
        is_movable[synapses.target] = false;
    }
    for (action, effects) in analysis.actions(plan) {
        for (column, effect) in effects.columns() {
            let column = plan.column(column);
            is_movable[column.part] &= column.extent != Extent::Each || effect.reach == Reach::Own;
        }
        let Some(part) = plan.subject(action).filter(|&part| is_movable[part]) else { continue };
        let is_blind = |kernel| !sees_places(plan, part, &plan.kernels[kernel]);
        is_movable[part] = match action {
            Action::Deliver { kernel, .. } | Action::Run { kernel, over: Over::Once, .. } => is_blind(kernel),
            Action::Run { kernel, over: Over::All, .. } => is_blind(kernel) && effects.writes_only_at(&[Reach::Own]),
            Action::Clear { .. } => true,
            _ => false,
        };
    }
    is_movable
}

/// Whether a kernel uses the index of a synapse for anything but reaching that synapse's own variables.
pub(crate) fn sees_places(plan: &Plan, part: PartId, kernel: &Kernel) -> bool {
    let is_element = |value| kernel.inst(value).op == Op::Element;
    let is_own = |id: ArrayId| plan.column(id).part == part && plan.column(id).extent == Extent::Each;
    kernel.calls.iter().any(|call| call.callee.takes_element || call.callee.stateful)
        || kernel.values().any(|(value, inst)| match inst.op {
            Op::Load(array, index) => is_element(index) != is_own(array),
            Op::Store { array, index, value } => is_element(index) != is_own(array) || is_element(value),
            _ => kernel.operands(value).into_iter().any(is_element),
        })
}

/// All that laying out synapses works on.
pub(crate) struct Layouts<'a> {
    pub plan: &'a Plan,
    pub analysis: &'a Analysis,
    pub state: &'a mut State,
    pub columns: &'a mut [Buffer],
}

impl<'a> Layouts<'a> {
    /// Gives every set its first layout and every pathway its index.
    ///
    /// Returns the sets that [`follow_busier_side`](Self::follow_busier_side) should watch.
    pub fn arrange_all(&mut self, threads: &Threads) -> Result<Vec<PartId>, Error> {
        let (plan, is_movable) = (self.plan, movable_sets(self.plan, self.analysis));
        let is_partitioned = self.plan_partition(threads, &is_movable);
        let mut undecided = Vec::new();
        for part in plan.parts.keys().filter(|&part| plan.synapses(part).is_some()) {
            let (pre, post) = (self.first_pathway(part, Side::Pre), self.first_pathway(part, Side::Post));
            let blocks = if is_partitioned[part] { self.state.blocks } else { 1 };
            // Where spikes come from both ends, the first of them will show which should lead.
            let is_undecided = is_movable[part] && pre.is_some() && post.is_some();
            let leader = pre.or(post).filter(|_| is_movable[part] && (blocks > 1 || !is_undecided));
            let leader = leader.filter(|_| self.can_reorder(part, index_bytes(plan, self.analysis, part)));
            self.arrange(part, leader, blocks)?;
            if is_undecided {
                undecided.push(part);
            }
        }
        self.narrow_targets();
        Ok(undecided)
    }

    /// Lets the busier side of a set lead, if the spikes so far show which that is. Returns whether they do.
    pub fn follow_busier_side(&mut self, part: PartId) -> Result<bool, Error> {
        let sent = |side| self.pathways(part, side).map(|id| self.state.pathways[id].sent as u64).sum::<u64>();
        let (pre, post, enough) = (sent(Side::Pre), sent(Side::Post), self.state.sizes[part] as u64);
        // In a recurrent network the two are level, and the order by source is the nearer to both.
        let level = pre + pre / 4;
        if post > level + enough {
            if self.can_reorder(part, 0) {
                self.arrange(part, self.first_pathway(part, Side::Post), 1)?;
            }
            return Ok(true);
        }
        if post > level || pre <= 8 * enough {
            return Ok(false);
        }
        let leader = self.first_pathway(part, Side::Pre);
        let index = leader.and_then(|leader| self.state.pathways[leader].index.as_ref());
        if index.is_some_and(|index| index.rows.order.is_some()) && self.can_reorder(part, 0) {
            self.arrange(part, leader, self.state.connectivity[part].blocks())?;
        }
        Ok(true)
    }

    /// The pathways of one side of a set that a task delivers.
    pub(super) fn pathways(&self, part: PartId, side: Side) -> impl Iterator<Item = PathwayId> + use<'a> {
        let (plan, analysis) = (self.plan, self.analysis);
        let ids = analysis.pathways[part].iter().copied();
        ids.filter(move |&id| plan.pathways[id].side == side && analysis.deliveries[id].is_some())
    }

    fn first_pathway(&self, part: PartId, side: Side) -> Option<PathwayId> {
        self.pathways(part, side).next()
    }

    /// Whether there is memory to reorder a set whose indices take `index_bytes` more for each synapse than they do now.
    fn can_reorder(&self, part: PartId, index_bytes: usize) -> bool {
        let bytes = self.state.sizes[part] as u64 * (REORDER_BYTES + index_bytes) as u64;
        Allocator(part, Purpose::Synapses).check(bytes).is_ok()
    }

    /// Checks the delays of a pathway, and rounds them.
    pub fn ticks(&self, id: PathwayId) -> Result<Ticks, Error> {
        let pathway = &self.plan.pathways[id];
        let (Some(delay), Some(dt)) = (pathway.delay, pathway.dt) else { return Ok(Ticks::Same(0)) };
        Ticks::new(id, &self.state.view(self.plan, self.columns, delay), dt, self.state.pathways[id].allocator())
    }

    /// A pathway's index for the present layout and delays, if a task delivers it.
    pub fn index(&self, id: PathwayId) -> Result<Option<Index>, Error> {
        let (pathway, ticks) = (&self.state.pathways[id], self.ticks(id)?);
        if pathway.handler.is_none() {
            return Ok(None);
        }
        let connectivity = &self.state.connectivity[pathway.synapses];
        let mut index = Index::new(connectivity, pathway.side, connectivity.blocks(), ticks, pathway.allocator())?;
        index.place(connectivity, pathway.allocator())?;
        if gather::needs_sources(self.plan, self.analysis, id) {
            index.keep_sources(connectivity, pathway.allocator())?;
        }
        Ok(Some(index))
    }

    /// Reorders a set to follow a leader, if it has one, and makes the index of each of its pathways.
    fn arrange(&mut self, part: PartId, leader: Option<PathwayId>, blocks: usize) -> Result<(), Error> {
        let pathways = &self.analysis.pathways[part];
        pathways.iter().for_each(|&id| self.state.pathways[id].index = None);
        if let Some(leader) = leader {
            self.follow(part, leader, blocks)?;
        }
        for &id in pathways {
            if self.state.pathways[id].index.is_none()
                && let Some(index) = self.index(id)?
            {
                self.state.pathways[id].set_index(index, &self.state.connectivity[part]);
            }
        }
        Ok(())
    }

    fn follow(&mut self, part: PartId, leader: PathwayId, blocks: usize) -> Result<(), Error> {
        let (allocator, side) = (Allocator(part, Purpose::Synapses), self.plan.pathways[leader].side);
        let connectivity = &self.state.connectivity[part];
        let mut index = Index::new(connectivity, side, blocks, self.ticks(leader)?, allocator)?;
        let must_sort = self.state.pathways[leader].sort_for(&index, connectivity) == Sort::Synapses;
        if must_sort && blocks == 1 || matches!(index.delays, Delays::Long(_)) {
            // Its synapses act in the order of their numbers, wherever they are.
            return Ok(());
        }
        let order = match (index.rows.order.take(), connectivity.places()) {
            (None, Some(places)) => Some(allocator.collect(0..places.len() as u32)?),
            (order, _) => order,
        };
        if let Some(order) = order {
            self.permute(part, order, allocator)?;
        }
        let (connectivity, starts) = (&mut self.state.connectivity[part], index.rows.starts.iter().copied());
        connectivity.partition = match (side, connectivity.cells(Side::Pre)) {
            (Side::Post, _) => Partition::Targets(Arc::new(allocator.collect(starts)?)),
            (Side::Pre, sources) if index.blocks > 1 => {
                Partition::Blocks(Arc::new((0..=blocks).map(|block| index.rows.starts[block * sources]).collect()))
            }
            (Side::Pre, _) => Partition::None,
        };
        self.state.pathways[leader].set_index(index, connectivity);
        Ok(())
    }

    /// Puts the synapse with the number `order[k]` at the place `k`.
    fn permute(&mut self, part: PartId, order: Vec<u32>, allocator: Allocator) -> Result<(), Error> {
        let connectivity = &mut self.state.connectivity[part];
        let mut from = order;
        from.iter_mut().for_each(|synapse| *synapse = connectivity.place(*synapse));
        connectivity.permute_targets(&from, allocator)?;
        let own = || self.analysis.columns[part].iter().filter(|&&id| self.plan.column(id).extent == Extent::Each);
        for id in own() {
            if let (Buffer::Targets(column), Targets::Wide(targets)) =
                (&mut self.columns[id.index()], &connectivity.targets)
            {
                *column = targets.clone();
            }
        }
        let mut spare = allocator.zeros(from.len())?;
        for id in own() {
            if !self.columns[id.index()].read().is_empty() {
                self.columns[id.index()].permute(&from, &mut spare);
            }
        }
        // `spare` now takes each old place to the new one, and `from` becomes the new place of each number.
        from.iter().zip(0..).for_each(|(&old, new)| spare[old as usize] = new);
        from.iter_mut().zip(0..).for_each(|(place, number)| *place = spare[connectivity.place(number) as usize]);
        connectivity.set_places(from);
        Ok(())
    }

    /// Narrows the targets of the sets in which only scatter-adds read them.
    fn narrow_targets(&mut self) {
        let mut is_read = vec![false; self.plan.columns.len()];
        for (action, effects) in self.analysis.actions(self.plan) {
            let handler = match action {
                Action::Deliver { pathway, .. } => self.state.pathways[pathway].handler.as_ref(),
                _ => None,
            };
            if handler.is_none_or(|handler| handler.scatter.is_none()) {
                effects.columns().for_each(|(column, _)| is_read[column.index()] = true);
            }
        }
        for (id, column) in self.plan.columns() {
            if matches!(column.start, Start::TargetIndex) && !is_read[id.index()] {
                self.columns[id.index()] = Buffer::empty(column.storage);
                self.state.connectivity[column.part].narrow_targets();
            }
        }
    }
}
