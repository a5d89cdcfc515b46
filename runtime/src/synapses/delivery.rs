//! Spike delivery: finding the synapses that are due in a tick, and letting them act.
//!
//! | the synapses of a cell | one delay | mixed delays |
//! | --- | --- | --- |
//! | lie together, and only add | a scatter-add of the rows | targets and weights wait in the ring, or long delay groups do |
//! | lie together | a call of the kernel for each row | a list of the delay groups in the ring |
//! | lie apart, or must be sorted | a list of the rows, or a [gather](super::gather) | a list of the delay groups in the ring |

use std::ops::Range;

use prefetch_index::prefetch_index;
use saltate_ir::{Array, Elements};
use saltate_plan::{DeliveryOrder, Side};

use crate::Error;
use crate::kernels::{CallScratch, Runner};
use crate::memory::prefetch::{Lookahead, pieces, prefetch, prefetch_elements, prefetch_runs};
use crate::monitor::within;
use crate::synapses::connectivity::{Connectivity, Targets};
use crate::synapses::gather::Due;
use crate::synapses::index::{DelayGroups, Delays, Index};
use crate::synapses::pathway::{Handler, PathwayState, Sort};
use crate::synapses::queue::{Queue, RingKey};
use crate::synapses::scatter::adder::values;
use crate::synapses::scatter::ring::Row;
use crate::synapses::scatter::runs::PIECE as SCATTER_PIECE;
use crate::synapses::scatter::{ScatterAdd, TargetIndex};

/// The indices that are written to a list at once.
const BURST: usize = 16;

/// The synapses that a kernel runs on between two prefetches.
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
            Delays::Same(0) => within(self.fired, &index.connected),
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
    /// Those of some cells that can have synapses in this window.
    #[inline]
    fn own_cells<'c>(&self, cells: &'c [u32]) -> &'c [u32] {
        if self.delivery.pathway.side == Side::Post { within(cells, &self.targets) } else { cells }
    }

    /// Their rows.
    #[inline]
    fn rows<'c>(&self, cells: &'c [u32]) -> impl Iterator<Item = usize> + Clone + use<'c> {
        self.index.rows_of(self.own_cells(cells), self.blocks.clone())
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
        let is_in_turn = pathway.sort == Sort::None && explicit.is_empty();
        if is_in_turn && let (Some(kernel), Some(places)) = (&self.handler.gather, &self.index.rows.order) {
            let cells = self.own_cells(cells);
            self.fill_rows(cells, &mut queue.rows)?;
            let due = Due { cells, rows: &queue.rows, places, sources: self.index.sources.as_deref() };
            return kernel.run(due, (runner, step), arrays, (&mut queue.gather, pathway.allocator()), scratch);
        }
        if !is_in_turn || self.index.rows.order.is_some() || (self.has_foreign && !connectivity.is_ascending) {
            self.list_entries(self.rows(cells).map(|row| self.index.rows.row(row)), &mut queue.list)?;
            return self.run_list(queue, arrays, scratch);
        }
        self.fill_rows(self.own_cells(cells), &mut queue.rows)?;
        if self.has_foreign {
            connectivity.cut_to_window(&mut queue.rows, &self.targets);
        }
        drop_empty(&mut queue.rows);
        if let Some(scatter) = &self.handler.scatter {
            scatter.add_runs(&queue.rows, connectivity, arrays, &mut queue.scatter);
            return Ok(());
        }
        let mut lookahead = Lookahead::new(&queue.rows);
        for piece in queue.rows.iter().flat_map(|row| pieces(row.clone(), KERNEL_PIECE)) {
            lookahead.advance(piece.len(), |places| self.prefetch_variables(arrays, places));
            runner.run(self.handler.kernel, arrays, Elements::Range(piece), step, scratch)?;
        }
        Ok(())
    }

    /// Makes `rows` the entries of some cells in this window's blocks.
    #[inline]
    fn fill_rows(&self, cells: &[u32], rows: &mut Vec<Range<usize>>) -> Result<(), Error> {
        rows.clear();
        self.delivery.pathway.allocator().reserve(rows, cells.len() * self.blocks.len())?;
        for block in self.blocks.clone() {
            rows.extend(cells.iter().map(|&cell| self.index.rows.row(self.index.row_of(cell, block))));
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
        let is_dealt = groups.are_bursts && explicit.is_empty() && pathway.explicit.is_empty();
        let scatter = self.handler.scatter.as_ref().filter(|_| is_dealt);
        let window = if self.has_foreign { 0..connectivity.cells(Side::Post) } else { self.targets.clone() };
        let key = RingKey { version: pathway.version, window, holds_targets: scatter.is_some() };
        let new = queue.advance(key, tick, self.index.delay_range());
        match (scatter, &connectivity.targets) {
            (Some(scatter), Targets::Narrow(targets)) => {
                self.scatter_mixed(scatter, targets, groups, new, queue, arrays)
            }
            (Some(scatter), Targets::Wide(targets)) => self.scatter_mixed(scatter, targets, groups, new, queue, arrays),
            (None, _) => {
                let allocator = pathway.allocator();
                self.for_each_new_row(groups, (new, false), |Row { sent, groups, mut first }, _| {
                    for group in groups {
                        let slot = queue.groups.slot(sent + u64::from(group.delay));
                        allocator.push(slot, (first as u32, group.len.into()))?;
                        first += usize::from(group.len);
                    }
                    Ok(())
                })?;
                let due = queue.groups.slot(tick);
                if pathway.sort == Sort::Groups {
                    due.sort_unstable();
                }
                queue.rows.clear();
                allocator.reserve(&mut queue.rows, due.len())?;
                queue.rows.extend(due.drain(..).map(|(first, len)| first as usize..(first + len) as usize));
                self.run_groups(queue, arrays, scratch)
            }
        }
    }

    /// Lets the delay groups in `queue.rows` act. If they are stretches of memory, each batch of them is prefetched
    /// during the last.
    fn run_groups(&self, queue: &mut Queue, arrays: &mut [Array<'_>], scratch: &mut CallScratch) -> Result<(), Error> {
        let Delivery { pathway, connectivity, explicit, .. } = *self.delivery;
        if self.index.rows.order.is_some() || pathway.sort == Sort::Synapses || !explicit.is_empty() {
            self.list_entries(queue.rows.iter().cloned(), &mut queue.list)?;
            return self.run_list(queue, arrays, scratch);
        }
        if let Some(scatter) = self.handler.scatter.as_ref().filter(|_| !self.has_foreign) {
            scatter.add_runs(&queue.rows, connectivity, arrays, &mut queue.scatter);
            return Ok(());
        }
        let prefetch_batch = |arrays: &[Array<'_>], groups: &[Range<usize>], first: usize| {
            for column in &self.handler.own_columns {
                prefetch_runs(&arrays[column.index()], groups.iter().skip(first).take(GROUP_BATCH).cloned());
            }
        };
        prefetch_batch(arrays, &queue.rows, 0);
        for first in (0..queue.rows.len()).step_by(GROUP_BATCH) {
            prefetch_batch(arrays, &queue.rows, first + GROUP_BATCH);
            self.list_entries(queue.rows[first..].iter().take(GROUP_BATCH).cloned(), &mut queue.list)?;
            self.run_list(queue, arrays, scratch)?;
        }
        Ok(())
    }

    /// Calls `enqueue` for each row of the spikes of some ticks, less the delay groups that have arrived. It is also
    /// given the row that comes next, whose groups are loading.
    #[inline]
    fn for_each_new_row(
        &self,
        groups: &DelayGroups,
        (ticks, are_prefetched): (Range<u64>, bool),
        mut enqueue: impl FnMut(Row<'_>, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (index, tick) = (self.index, self.delivery.tick);
        for (sent, cells) in self.delivery.pathway.history.between(ticks) {
            let cells = self.own_cells(cells);
            for block in self.blocks.clone() {
                for (position, &cell) in cells.iter().enumerate() {
                    let row = index.row_of(cell, block);
                    let next = index.row_of(cells.get(position + 1).copied().unwrap_or(cell), block);
                    if !are_prefetched {
                        groups.prefetch_groups(next);
                    }
                    let (mut groups, mut first) = (groups.of_row(row), index.rows.starts[row] as usize);
                    // When a ring is filled anew, the first groups of an old spike have arrived already.
                    while let [group, later @ ..] = groups
                        && sent + u64::from(group.delay) < tick
                    {
                        (groups, first) = (later, first + usize::from(group.len));
                    }
                    enqueue(Row { sent, groups, first }, next)?;
                }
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
        queue: &mut Queue,
        arrays: &mut [Array<'_>],
    ) -> Result<(), Error> {
        let Delivery { pathway, tick, .. } = *self.delivery;
        let (ring, rows) = (I::ring(&mut queue.targets), &self.index.rows);
        let prefetch_row = |arrays: &[Array<'_>], row: usize| {
            groups.prefetch_groups(row);
            prefetch(targets, rows.row(row));
            scatter.weight.inspect(|weights| prefetch_elements(&arrays[weights.index()], rows.row(row)));
        };
        // Rows with weights are too large to load all at once, so each of those loads while the one before is dealt.
        let early = if scatter.weight.is_some() { 1 } else { usize::MAX };
        // The last tick could not know these spikes if their delay is 0, or if a barrier has come since.
        if !queue.has_prefetched {
            self.rows(pathway.history.at(new.start)).take(early).for_each(|row| prefetch_row(arrays, row));
        }
        let weights = scatter.weight.map(|weight| values::<f64>(&arrays[weight.index()], 0..targets.len()));
        self.for_each_new_row(groups, (new.clone(), weights.is_none()), |row, next| {
            ring.deal(row, (targets, weights), rows.starts[next] as usize, pathway.allocator())
        })?;
        // The rows that the next tick will deal out load while this one adds, a row for each piece.
        let next_cells = pathway.history.at(new.end);
        let mut next_rows = self.rows(next_cells).take(early);
        // Finding a row is a cache miss too, so that starts another tick earlier.
        for row in self.rows(pathway.history.at(new.end + 1)) {
            prefetch_index(&rows.starts, row);
            groups.prefetch_start(row);
        }
        queue.has_prefetched = !next_cells.is_empty();
        if self.has_foreign {
            ring.slot(tick).keep_ending_in(&self.targets);
        }
        let (targets, weights) = ring.slot(tick).take();
        for addition in scatter.additions.iter().filter(|_| !targets.is_empty()) {
            addition.with_adder(arrays, (targets.len(), &mut queue.scatter.protected), |adder, arrays| {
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

    /// Lets the synapses at the places in `queue.list` act, with the explicit arrivals, in the plan's order.
    fn run_list(&self, queue: &mut Queue, arrays: &mut [Array<'_>], scratch: &mut CallScratch) -> Result<(), Error> {
        let list = &mut queue.list;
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
            Some(scatter) => scatter.add_list(list, connectivity, arrays, &mut queue.scatter),
            None => runner.run(self.handler.kernel, arrays, Elements::List(list), step, scratch)?,
        }
        Ok(())
    }
}

/// Which rows are empty is a matter of chance, so this has no branch on it.
#[inline]
fn drop_empty(rows: &mut Vec<Range<usize>>) {
    let mut len = 0;
    for position in 0..rows.len() {
        rows[len] = rows[position].clone();
        len += usize::from(rows[len].start != rows[len].end);
    }
    rows.truncate(len);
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
