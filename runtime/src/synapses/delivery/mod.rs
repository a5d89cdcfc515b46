//! Spike delivery: finding the synapses that are due in a tick, and letting them act.
//!
//! | the synapses of a cell | one delay | mixed delays |
//! | --- | --- | --- |
//! | lie together, and only add | a scatter-add of the rows | targets and weights wait in the ring, or long delay groups do |
//! | lie together | a call of the kernel for each row | a list of the delay groups in the ring |
//! | lie apart, or must be sorted | a list of the rows, or a [gather](super::gather) | a list of the delay groups in the ring |

mod mixed;

use std::ops::Range;

use saltate_ir::{Array, Elements};
use saltate_plan::{DeliveryOrder, Side};

use crate::Error;
use crate::kernels::{CallScratch, Runner};
use crate::memory::prefetch::{Lookahead, pieces, prefetch_elements};
use crate::monitor::within;
use crate::synapses::connectivity::Connectivity;
use crate::synapses::gather::Due;
use crate::synapses::index::{Delays, Index};
use crate::synapses::pathway::{Handler, PathwayState, Sort};
use crate::synapses::queue::Queue;

/// The indices that are written to a list at once.
const BURST: usize = 16;

/// The synapses that a kernel runs on between two prefetches.
const KERNEL_PIECE: usize = 256;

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
            let rows = self.index.rows_of(self.own_cells(cells), self.blocks.clone());
            self.list_entries(rows.map(|row| self.index.rows.row(row)), &mut queue.list)?;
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
