//! Spike delivery: finding the synapses that are due in a tick, and letting them act.
//!
//! | the synapses of a cell | one delay | mixed delays |
//! | --- | --- | --- |
//! | lie together, and only add | a scatter-add for each row | targets and weights wait in the ring |
//! | lie together | a call of the kernel for each row | a list of the delay groups in the ring |
//! | lie apart, or must be sorted | a list of the rows, or a [gather](super::gather) | a list of the delay groups in the ring |

use std::ops::Range;

use saltate_ir::{Array, Elements};
use saltate_plan::{DeliveryOrder, Side};

use crate::Error;
use crate::kernels::{CallScratch, Runner};
use crate::memory::prefetch::{Lookahead, pieces, prefetch, prefetch_elements, prefetch_runs};
use crate::monitor::within;
use crate::synapses::connectivity::{Connectivity, Targets};
use crate::synapses::gather::Row;
use crate::synapses::index::{DelayGroup, DelayGroups, Delays, Index};
use crate::synapses::pathway::{Handler, PathwayState, Sort};
use crate::synapses::queue::{Queue, RingKey, Rings};
use crate::synapses::scatter::{ScatterAdd, TargetIndex, values};

/// The indices that are written to a list at once.
const BURST: usize = 16;

/// The synapses that act between two prefetches. A call of a kernel costs more than one of a scatter-add.
const SCATTER_PIECE: usize = 128;
const KERNEL_PIECE: usize = 256;

/// The delay groups that act between two prefetches.
const GROUP_BATCH: usize = 16;

/// One tick of a pathway, for the synapses that end in one share of the targets.
pub(crate) struct Delivery<'a> {
    pub pathway: &'a PathwayState,
    pub connectivity: &'a Connectivity,
    pub runner: Runner<'a>,
    /// The pathway's own tick, and that of its clock, which the kernel sees.
    pub tick: u64,
    pub step: u64,
    /// The cells that fired in this tick. Only a pathway without delays reads them here, and not in its history.
    pub fired: &'a [u32],
    /// The [explicit](PathwayState::explicit) arrivals of this tick.
    pub explicit: &'a [u32],
    /// This share, and the number of shares.
    pub share: (usize, usize),
}

impl Delivery<'_> {
    #[inline]
    pub fn run(&self, arrays: &mut [Array<'_>], queue: &mut Queue, scratch: &mut CallScratch) -> Result<(), Error> {
        let (Some(handler), Some(index)) = (&self.pathway.handler, &self.pathway.index) else { return Ok(()) };
        let cells = match index.delays {
            Delays::Same(0) => self.fired,
            Delays::Same(delay) => self.tick.checked_sub(delay).map_or(&[][..], |sent| self.pathway.history.at(sent)),
            Delays::Mixed(ref groups) => return self.window(handler, index).run_mixed(groups, arrays, queue, scratch),
            Delays::Long(_) => &[],
        };
        if cells.is_empty() && self.explicit.is_empty() {
            return Ok(());
        }
        self.window(handler, index).run_rows(cells, arrays, queue, scratch)
    }

    fn window<'a>(&'a self, handler: &'a Handler, index: &'a Index) -> Window<'a> {
        let ((share, shares), size) = (self.share, self.connectivity.cells(Side::Post));
        let mut window =
            Window { delivery: self, handler, index, targets: 0..size, blocks: 0..index.blocks, has_foreign: false };
        if shares > 1 {
            window.targets = self.connectivity.target_windows().window(share, shares);
            if index.blocks > 1 {
                window.blocks = share * index.blocks / shares..(share + 1) * index.blocks / shares;
            } else {
                window.has_foreign = self.pathway.side == Side::Pre;
            }
        }
        window
    }
}

/// A [`Delivery`] with the part of the index that is its share's.
struct Window<'a> {
    delivery: &'a Delivery<'a>,
    handler: &'a Handler,
    index: &'a Index,
    targets: Range<usize>,
    blocks: Range<usize>,
    /// Whether its rows also have synapses that end in other windows.
    has_foreign: bool,
}

impl Window<'_> {
    /// The rows of some cells that can have synapses in this window.
    #[inline]
    fn rows<'c>(&self, cells: &'c [u32]) -> impl Iterator<Item = usize> + Clone + use<'c> {
        let cells = if self.delivery.pathway.side == Side::Post { within(cells, &self.targets) } else { cells };
        self.index.rows_of(cells, self.blocks.clone())
    }

    /// Whether entries are places, and act as they were queued.
    fn is_direct(&self) -> bool {
        self.index.rows.order.is_none() && self.delivery.pathway.sort == Sort::None
    }

    /// Lets all the synapses of some cells act.
    fn run_rows(
        &self,
        cells: &[u32],
        arrays: &mut [Array<'_>],
        queue: &mut Queue,
        scratch: &mut CallScratch,
    ) -> Result<(), Error> {
        let Delivery { pathway, connectivity, runner, step, explicit, .. } = *self.delivery;
        if let (Some(kernel), Some(places), Some(sources)) =
            (&self.handler.gather, &self.index.rows.order, &self.index.sources)
            && pathway.sort == Sort::None
            && explicit.is_empty()
        {
            kernel.prepare(&mut queue.copies, arrays, pathway.allocator())?;
            for target in self.rows(cells) {
                let entries = self.index.rows.row(target);
                let row = Row { target: target as u32, places: &places[entries.clone()], sources: &sources[entries] };
                kernel.run(row, (runner, step), arrays, &mut queue.copies, scratch)?;
            }
            return Ok(());
        }
        let rows = self.rows(cells).map(|row| self.index.rows.row(row));
        if !self.is_direct() || !explicit.is_empty() || (self.has_foreign && !connectivity.is_ascending) {
            self.list_entries(rows, &mut queue.list)?;
            return self.run_list(&mut queue.list, arrays, scratch);
        }
        queue.rows.clear();
        pathway.allocator().reserve(&mut queue.rows, cells.len() * self.blocks.len())?;
        rows.for_each(|row| queue.rows.push(row));
        if self.has_foreign {
            connectivity.cut_to_window(&mut queue.rows, &self.targets);
        }
        queue.rows.retain(|row| !row.is_empty());
        match (&self.handler.scatter, &connectivity.targets) {
            (Some(scatter), Targets::Narrow(targets)) => scatter_rows(scatter, targets, &queue.rows, arrays),
            (Some(scatter), Targets::Wide(targets)) => scatter_rows(scatter, targets, &queue.rows, arrays),
            (None, _) => {
                let mut lookahead = Lookahead::new(&queue.rows);
                for piece in queue.rows.iter().flat_map(|row| pieces(row.clone(), KERNEL_PIECE)) {
                    lookahead.advance(piece.len(), |places| self.prefetch_variables(arrays, places));
                    runner.run(self.handler.kernel, arrays, Elements::Range(piece), step, scratch)?;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn prefetch_variables(&self, arrays: &[Array<'_>], places: Range<usize>) {
        for column in &self.handler.own_columns {
            prefetch_elements(&arrays[column.index()], places.clone());
        }
    }

    /// Puts new spikes in the ring, and lets the synapses in this tick's slot act.
    fn run_mixed(
        &self,
        groups: &DelayGroups,
        arrays: &mut [Array<'_>],
        queue: &mut Queue,
        scratch: &mut CallScratch,
    ) -> Result<(), Error> {
        let Delivery { pathway, connectivity, tick, explicit, .. } = *self.delivery;
        let is_plain = self.is_direct() && !self.has_foreign && explicit.is_empty() && pathway.explicit.is_empty();
        let scatter = self.handler.scatter.as_ref().filter(|_| is_plain && self.handler.has_fixed_weights);
        let key = RingKey { version: pathway.version, window: self.targets.clone(), holds_targets: scatter.is_some() };
        let new = queue.advance(key, tick, self.index.delay_range());
        let Queue { rings, list, .. } = queue;
        match (scatter, &connectivity.targets) {
            (Some(scatter), Targets::Narrow(targets)) => {
                self.scatter_mixed(scatter, targets, groups, new, rings, arrays)
            }
            (Some(scatter), Targets::Wide(targets)) => self.scatter_mixed(scatter, targets, groups, new, rings, arrays),
            (None, _) => {
                self.for_each_new_row(groups, new, |sent, groups, mut first| {
                    for group in groups {
                        let entries = (first as u32, u32::from(group.len));
                        rings.groups.push(sent + u64::from(group.delay), entries, pathway.allocator())?;
                        first += usize::from(group.len);
                    }
                    Ok(())
                })?;
                let due = rings.groups.take(tick);
                if pathway.sort == Sort::Groups {
                    due.sort_unstable();
                }
                self.run_groups(due, list, arrays, scratch)
            }
        }
    }

    /// Lets some delay groups act. If they are stretches of memory, each batch of them is prefetched during the last.
    fn run_groups(
        &self,
        due: &[(u32, u32)],
        list: &mut Vec<u32>,
        arrays: &mut [Array<'_>],
        scratch: &mut CallScratch,
    ) -> Result<(), Error> {
        let entries = |&(first, len): &(u32, u32)| first as usize..(first + len) as usize;
        let Delivery { pathway, explicit, .. } = *self.delivery;
        if self.index.rows.order.is_some() || pathway.sort == Sort::Synapses || !explicit.is_empty() {
            self.list_entries(due.iter().map(entries), list)?;
            return self.run_list(list, arrays, scratch);
        }
        let prefetch_batch = |arrays: &[Array<'_>], batch: &[(u32, u32)]| {
            for column in &self.handler.own_columns {
                prefetch_runs(&arrays[column.index()], batch.iter().map(entries));
            }
        };
        let mut batches = due.chunks(GROUP_BATCH).peekable();
        prefetch_batch(arrays, batches.peek().copied().unwrap_or_default());
        while let Some(batch) = batches.next() {
            prefetch_batch(arrays, batches.peek().copied().unwrap_or_default());
            self.list_entries(batch.iter().map(entries), list)?;
            self.run_list(list, arrays, scratch)?;
        }
        Ok(())
    }

    /// Calls `enqueue` for each row of the spikes of some ticks, with that tick, the row's delay groups that are still
    /// to arrive, and their first entry.
    #[inline]
    fn for_each_new_row(
        &self,
        groups: &DelayGroups,
        ticks: Range<u64>,
        mut enqueue: impl FnMut(u64, &[DelayGroup], usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        for (sent, cells) in self.delivery.pathway.history.between(ticks) {
            for row in self.rows(cells) {
                let (mut groups, mut first) = (groups.of_row(row), self.index.rows.starts[row] as usize);
                // When a ring is filled anew, the first groups of an old spike have arrived already.
                while let [group, later @ ..] = groups
                    && sent + u64::from(group.delay) < self.delivery.tick
                {
                    (groups, first) = (later, first + usize::from(group.len));
                }
                enqueue(sent, groups, first)?;
            }
        }
        Ok(())
    }

    fn scatter_mixed<I: TargetIndex>(
        &self,
        scatter: &ScatterAdd,
        targets: &[I],
        groups: &DelayGroups,
        new: Range<u64>,
        rings: &mut Rings,
        arrays: &mut [Array<'_>],
    ) -> Result<(), Error> {
        let Delivery { pathway, tick, .. } = *self.delivery;
        let (target_ring, allocator) = (I::ring(&mut rings.targets), pathway.allocator());
        let prefetch_row = |arrays: &[Array<'_>], row: usize| {
            prefetch(groups.of_row(row), 0..groups.of_row(row).len());
            prefetch(targets, self.index.rows.row(row));
            if let Some(weights) = scatter.weight {
                prefetch_elements(&arrays[weights.index()], self.index.rows.row(row));
            }
        };
        if groups.min == 0 {
            self.rows(pathway.history.at(tick)).for_each(|row| prefetch_row(arrays, row));
        }
        let weights = scatter.weight.map(|weight| values::<f64>(&arrays[weight.index()], 0..targets.len()));
        // A burst should hold nearly every group, and no more than that.
        let has_short_groups = 2 * targets.len() <= 5 * groups.len();
        self.for_each_new_row(groups, new.clone(), |sent, groups, first| {
            if has_short_groups {
                target_ring.deal::<8>(sent, groups, &targets[first..], allocator)?;
            } else {
                target_ring.deal::<16>(sent, groups, &targets[first..], allocator)?;
            }
            if let Some(weights) = weights {
                rings.weights.deal::<8>(sent, groups, &weights[first..], allocator)?;
            }
            Ok(())
        })?;
        // The rows that the next tick will deal out load while this one adds, a row for each piece.
        let mut next_rows = self.rows(if groups.min > 0 { pathway.history.at(new.end) } else { &[] });
        let (targets, weights) = (target_ring.take(tick), rings.weights.take(tick));
        for addition in scatter.additions.iter().filter(|_| !targets.is_empty()) {
            addition.with_adder(arrays, |adder, arrays| {
                for piece in pieces(0..targets.len(), SCATTER_PIECE) {
                    if let Some(row) = next_rows.next() {
                        prefetch_row(arrays, row);
                    }
                    adder.add(&targets[piece.clone()], weights.get(piece).unwrap_or_default());
                }
            });
        }
        next_rows.for_each(|row| prefetch_row(arrays, row));
        Ok(())
    }

    /// Fills `list` with the places of some runs of entries.
    fn list_entries(&self, runs: impl Iterator<Item = Range<usize>> + Clone, list: &mut Vec<u32>) -> Result<(), Error> {
        let len = runs.clone().map(|run| run.len()).sum::<usize>();
        list.clear();
        self.delivery.pathway.allocator().reserve(list, len + BURST + self.delivery.explicit.len())?;
        match &self.index.rows.order {
            Some(order) => runs.for_each(|run| list.extend_from_slice(&order[run])),
            None => spell_out(runs, len, list),
        }
        Ok(())
    }

    /// Lets the synapses at some places act, with the explicit arrivals, in the plan's order.
    fn run_list(&self, list: &mut Vec<u32>, arrays: &mut [Array<'_>], scratch: &mut CallScratch) -> Result<(), Error> {
        let Delivery { pathway, connectivity, runner, step, explicit, .. } = *self.delivery;
        if self.has_foreign {
            keep_ending_in(list, connectivity, &self.targets);
        }
        if !explicit.is_empty() {
            list.splice(..0, explicit.iter().map(|&number| connectivity.place(number)));
        }
        if pathway.sort == Sort::Synapses || (!explicit.is_empty() && pathway.order == DeliveryOrder::Number) {
            list.iter_mut().for_each(|synapse| *synapse = connectivity.number(*synapse));
            list.sort();
            list.iter_mut().for_each(|synapse| *synapse = connectivity.place(*synapse));
        }
        match &self.handler.scatter {
            Some(scatter) => scatter_list(scatter, list, connectivity, arrays),
            None => runner.run(self.handler.kernel, arrays, Elements::List(list), step, scratch)?,
        }
        Ok(())
    }
}

fn scatter_rows<I: TargetIndex>(scatter: &ScatterAdd, targets: &[I], rows: &[Range<usize>], arrays: &mut [Array<'_>]) {
    for addition in &scatter.additions {
        addition.with_adder(arrays, |adder, arrays| {
            let weights = scatter.weight.map(|weight| &arrays[weight.index()]);
            let mut lookahead = Lookahead::new(rows);
            for row in rows {
                for piece in pieces(row.clone(), SCATTER_PIECE) {
                    lookahead.advance(piece.len(), |places| {
                        prefetch(targets, places.clone());
                        if let Some(weights) = weights {
                            prefetch_elements(weights, places);
                        }
                    });
                    adder.add(&targets[piece.clone()], weights.map_or(&[], |weights| values(weights, piece)));
                }
            }
        });
    }
}

fn scatter_list(scatter: &ScatterAdd, places: &[u32], connectivity: &Connectivity, arrays: &mut [Array<'_>]) {
    const CHUNK: usize = 128;
    for places in places.chunks(CHUNK) {
        let (mut targets, mut weights) = ([0; CHUNK], [0.0; CHUNK]);
        for (target, &place) in targets.iter_mut().zip(places) {
            *target = connectivity.target_at(place as usize);
        }
        if let Some(column) = scatter.weight.map(|weight| &arrays[weight.index()]) {
            let stored: &[f64] = column.as_slice().unwrap_or_default();
            weights.iter_mut().zip(places).for_each(|(weight, &place)| *weight = stored[place as usize - column.first]);
        }
        for addition in &scatter.additions {
            addition.with_adder(arrays, |adder, _| adder.add(&targets[..places.len()], &weights));
        }
    }
}

/// Keeps the places whose synapses end in a window. Those that do are spread at random, so this has no branch on them.
fn keep_ending_in(places: &mut Vec<u32>, connectivity: &Connectivity, window: &Range<usize>) {
    let mut len = 0;
    for position in 0..places.len() {
        let place = places[position];
        places[len] = place;
        len += usize::from((connectivity.target_at(place as usize) as usize).wrapping_sub(window.start) < window.len());
    }
    places.truncate(len);
}

/// Fills `list` with the `len` numbers of some ranges. Most are short, so each starts with a burst and no branch.
fn spell_out(ranges: impl Iterator<Item = Range<usize>>, len: usize, list: &mut Vec<u32>) {
    list.resize(len + BURST, 0);
    let mut end = 0;
    for range in ranges {
        let mut write = |done: usize| {
            let first = (range.start + done) as u32;
            let burst: [u32; BURST] = std::array::from_fn(|offset| first.wrapping_add(offset as u32));
            list[end + done..][..BURST].copy_from_slice(&burst);
        };
        write(0);
        if range.len() > BURST {
            (BURST..range.len()).step_by(BURST).for_each(write);
        }
        end += range.len();
    }
    list.truncate(len);
}
