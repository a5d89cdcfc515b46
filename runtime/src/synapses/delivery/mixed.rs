//! Delivery with mixed delays: putting new spikes in the ring, and letting the slot of the tick act.

use std::ops::Range;

use saltate_ir::Array;
use saltate_plan::Side;

use super::{Delivery, Window};
use crate::Error;
use crate::kernels::CallScratch;
use crate::memory::prefetch::{prefetch, prefetch_runs};
use crate::synapses::connectivity::Targets;
use crate::synapses::index::{DelayGroup, DelayGroups};
use crate::synapses::pathway::Sort;
use crate::synapses::queue::{Queue, RingKey, SentRow};
use crate::synapses::scatter::adder::values;
use crate::synapses::scatter::ring::Row;
use crate::synapses::scatter::{ScatterAdd, TargetIndex};

/// The delay groups that act between two prefetches.
const GROUP_BATCH: usize = 16;

/// So many rows are queued while memory answers.
const ROWS_AHEAD: usize = 6;

impl Window<'_> {
    pub(super) fn run_mixed(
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
        let new = queue.advance(key, tick, self.index.delay_range(), pathway.history.end());
        self.find_rows(groups, new, &mut queue.new_rows)?;
        match (scatter, &connectivity.targets) {
            (Some(scatter), Targets::Narrow(targets)) => self.scatter(scatter, targets, groups, queue, arrays),
            (Some(scatter), Targets::Wide(targets)) => self.scatter(scatter, targets, groups, queue, arrays),
            (None, _) => {
                self.queue_groups(groups, queue)?;
                self.run_groups(queue, arrays, scratch)
            }
        }
    }

    /// Makes `rows` those of the spikes of some ticks. Each is a cache miss, and in this short loop they overlap.
    #[inline]
    fn find_rows(&self, groups: &DelayGroups, ticks: Range<u64>, rows: &mut Vec<SentRow>) -> Result<(), Error> {
        let (index, &Delivery { pathway, tick, .. }) = (self.index, self.delivery);
        rows.clear();
        if ticks.is_empty() {
            return Ok(());
        }
        for (sent, cells) in pathway.history.between(ticks) {
            let (cells, before) = (self.own_cells(cells), rows.len());
            pathway.allocator().reserve(rows, cells.len() * self.blocks.len())?;
            for block in self.blocks.clone() {
                let sent_row = |row| SentRow { sent, groups: groups.of_row(row), entries: index.rows.row(row) };
                rows.extend(cells.iter().map(|&cell| sent_row(index.row_of(cell, block))));
            }
            // When a ring is filled anew, the first groups of an old spike have arrived already.
            if sent + u64::from(groups.min) < tick {
                for row in &mut rows[before..] {
                    let has_arrived = |group: &&DelayGroup| sent + u64::from(group.delay) < tick;
                    for group in groups.groups[row.groups.clone()].iter().take_while(has_arrived) {
                        row.groups.start += 1;
                        row.entries.start += usize::from(group.len);
                    }
                }
            }
        }
        Ok(())
    }

    /// Puts the delay groups of the new rows in the ring, and makes `queue.rows` those that are due.
    fn queue_groups(&self, groups: &DelayGroups, queue: &mut Queue) -> Result<(), Error> {
        let Delivery { pathway, tick, .. } = *self.delivery;
        let allocator = pathway.allocator();
        for (row, _) in pipelined(&queue.new_rows, |row| prefetch(&groups.groups, row.groups.clone())) {
            let mut first = row.entries.start as u32;
            for group in &groups.groups[row.groups.clone()] {
                allocator.push(queue.groups.slot(row.sent + u64::from(group.delay)), (first, group.len.into()))?;
                first += u32::from(group.len);
            }
        }
        let due = queue.groups.slot(tick);
        if pathway.sort == Sort::Groups {
            due.sort_unstable();
        }
        queue.rows.clear();
        allocator.reserve(&mut queue.rows, due.len())?;
        queue.rows.extend(due.drain(..).map(|(first, len)| first as usize..(first + len) as usize));
        Ok(())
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

    /// Deals out the new rows, and adds the synapses that are due to their targets.
    fn scatter<I: TargetIndex>(
        &self,
        scatter: &ScatterAdd,
        targets: &[I],
        groups: &DelayGroups,
        queue: &mut Queue,
        arrays: &mut [Array<'_>],
    ) -> Result<(), Error> {
        let (&Delivery { pathway, tick, .. }, ring) = (self.delivery, I::ring(&mut queue.targets));
        let weights = scatter.weight.map(|weight| values::<f64>(&arrays[weight.index()], 0..targets.len()));
        // Rows with weights are too large to load several at once, so each loads while the one before is dealt.
        if let (Some(weights), Some(first)) = (weights, queue.new_rows.first()) {
            prefetch(targets, first.entries.clone());
            prefetch(weights, first.entries.clone());
        }
        let prefetch_row = |row: &SentRow| {
            prefetch(&groups.groups, row.groups.clone());
            if weights.is_none() {
                prefetch(targets, row.entries.clone());
            }
        };
        for (row, next) in pipelined(&queue.new_rows, prefetch_row) {
            let row = Row { sent: row.sent, groups: &groups.groups[row.groups.clone()], first: row.entries.start };
            ring.deal(row, (targets, weights), next.entries.start, pathway.allocator())?;
        }
        let (synapses, pages) = ring.take(tick, self.has_foreign.then_some(&self.targets));
        let events = pages.iter().map(Range::len).sum();
        for addition in scatter.additions.iter().filter(|_| events > 0) {
            let load = (events, &mut queue.scatter.protected);
            addition.with_adder(arrays, load, |adder, _| synapses.add_long(pages, adder));
        }
        Ok(())
    }
}

/// Each row with the next, or the last with itself. A row is given to `prefetch` [`ROWS_AHEAD`] turns before its own.
#[inline]
fn pipelined(rows: &[SentRow], prefetch: impl Fn(&SentRow)) -> impl Iterator<Item = (&SentRow, &SentRow)> {
    rows.iter().take(ROWS_AHEAD).for_each(&prefetch);
    rows.iter().enumerate().map(move |(position, row)| {
        if let Some(later) = rows.get(position + ROWS_AHEAD) {
            prefetch(later);
        }
        (row, rows.get(position + 1).unwrap_or(row))
    })
}
