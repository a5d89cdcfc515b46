//! A scatter-add with mixed delays, whose targets and weights wait in a ring buffer.
//!
//! A spike's row is read once, from start to end, and *dealt* out: each delay group goes to the slot of its arrival.
//! Groups differ in length, and a branch on that would be mispredicted. So none is longer than a [`BURST`], a whole
//! burst is copied for each, and the next copy to that slot overwrites the surplus.
//!
//! A slot is a list of pages. The pages of the slot that has just acted are the next to be filled, so the ring takes no
//! more memory than the synapses in flight, and writes to memory that is in the cache.

use std::ops::Range;

use prefetch_index::prefetch_index;

use super::TargetIndex;
use super::runs::Synapses;
use crate::Error;
use crate::memory::allocation::Allocator;
use crate::synapses::index::DelayGroup;
use crate::synapses::queue::Ring;

/// The synapses that are copied at once: a cache line of weights.
pub(crate) const BURST: usize = 8;

/// The synapses in a page, which has two or three kilobytes.
const fn page_len(is_weighted: bool) -> usize {
    if is_weighted { 256 } else { 1024 }
}

/// The end of a slot that has no page. It looks like that of a full page.
const NO_PAGE: usize = 0;

/// A ring buffer of targets, with their weights if they have any.
#[derive(Clone, Debug, Default)]
pub(crate) struct TargetRing<I> {
    /// A burst that is never used, and then all pages.
    targets: Vec<I>,
    weights: Vec<f64>,
    /// For each slot, the used part of each of its pages. The last of them ends at the slot's entry of `ends`.
    slots: Ring<Vec<Range<usize>>>,
    ends: Ring<usize>,
    /// The starts of the pages that are in no slot.
    free: Vec<usize>,
    /// The pages of the slot that was taken last.
    due: Vec<Range<usize>>,
}

/// A ring for each type of targets, of which a pathway uses one.
#[derive(Clone, Debug, Default)]
pub(crate) struct TargetRings {
    pub(super) narrow: TargetRing<u16>,
    pub(super) wide: TargetRing<u32>,
}

impl TargetRings {
    /// Empties them, and gives them slots for so many ticks.
    pub fn reset(&mut self, ticks: usize) {
        self.narrow.reset(ticks);
        self.wide.reset(ticks);
    }
}

/// What is left to deal of a spike's row.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    /// The tick of the spike.
    pub sent: u64,
    pub groups: &'a [DelayGroup],
    /// The place of its first synapse.
    pub first: usize,
}

impl<I: TargetIndex> TargetRing<I> {
    fn reset(&mut self, ticks: usize) {
        self.slots.reset(ticks, Vec::clear);
        self.ends.slots.clear();
        self.ends.slots.resize(self.slots.slots.len(), NO_PAGE);
        self.targets.clear();
        self.weights.clear();
        self.free.clear();
    }

    /// Deals out a row. With weights, it meanwhile prefetches as many synapses from the place `next` on.
    #[inline]
    pub fn deal(
        &mut self,
        mut row: Row<'_>,
        (targets, weights): (&[I], Option<&[f64]>),
        next: usize,
        allocator: Allocator,
    ) -> Result<(), Error> {
        let ahead = next.wrapping_sub(row.first);
        loop {
            match weights {
                Some(weights) => self.deal_bursts::<true>(&mut row, targets, weights, ahead),
                None => self.deal_bursts::<false>(&mut row, targets, &[], ahead),
            }
            let Some(group) = row.groups.first() else { return Ok(()) };
            let tick = row.sent + u64::from(group.delay);
            if is_full(*self.ends.slot(tick), weights.is_some()) {
                self.add_page(tick, weights.is_some(), allocator)?;
                continue;
            }
            // A whole burst would read past the end of the columns.
            let (end, len) = (self.ends.slot(tick), usize::from(group.len));
            self.targets[*end..][..len].copy_from_slice(&targets[row.first..][..len]);
            if let Some(weights) = weights {
                self.weights[*end..][..len].copy_from_slice(&weights[row.first..][..len]);
            }
            (*end, row.groups, row.first) = (*end + len, &row.groups[1..], row.first + len);
        }
    }

    /// Deals groups until one finds its page full, or is at the end of the columns. It calls nothing, so that all its
    /// variables stay in registers.
    #[inline(never)]
    fn deal_bursts<const IS_WEIGHTED: bool>(
        &mut self,
        row: &mut Row<'_>,
        targets: &[I],
        weights: &[f64],
        ahead: usize,
    ) {
        let (ends, Row { sent, groups, mut first }) = (&mut self.ends.slots[..], *row);
        let (Some(mask), Some(last_first), Some(last_end)) =
            (ends.len().checked_sub(1), targets.len().checked_sub(BURST), self.targets.len().checked_sub(BURST))
        else {
            return;
        };
        // With these lengths, the two comparisons in the loop stand in for all checks of bounds.
        let weights = &weights[..if IS_WEIGHTED { targets.len() } else { 0 }];
        let paged_weights = &mut self.weights[..if IS_WEIGHTED { self.targets.len() } else { 0 }];
        let paged_targets = &mut self.targets[..];
        let mut done = 0;
        while let Some(group) = groups.get(done)
            && let slot = &mut ends[(sent as usize).wrapping_add(group.delay.into()) & mask]
            && let end = *slot
            && !is_full(end, IS_WEIGHTED)
            && first <= last_first
            && end <= last_end
        {
            paged_targets[end..][..BURST].copy_from_slice(&targets[first..][..BURST]);
            if IS_WEIGHTED {
                paged_weights[end..][..BURST].copy_from_slice(&weights[first..][..BURST]);
                prefetch_index(targets, first.wrapping_add(ahead));
                prefetch_index(weights, first.wrapping_add(ahead));
            }
            *slot = end + usize::from(group.len);
            (done, first) = (done + 1, first + usize::from(group.len));
        }
        (row.groups, row.first) = (&groups[done..], first);
    }

    /// Gives the slot of a tick an empty page.
    fn add_page(&mut self, tick: u64, is_weighted: bool, allocator: Allocator) -> Result<(), Error> {
        let start = self.free.pop().unwrap_or(self.targets.len().max(BURST));
        let end = start + page_len(is_weighted);
        if let more @ 1.. = end.saturating_sub(self.targets.len()) {
            allocator.reserve(&mut self.targets, more)?;
            if is_weighted {
                allocator.reserve(&mut self.weights, more)?;
                self.weights.resize(end, 0.0);
            }
            self.targets.resize(end, I::default());
        }
        self.close_last_page(tick);
        *self.ends.slot(tick) = start;
        allocator.push(self.slots.slot(tick), start..start)
    }

    fn close_last_page(&mut self, tick: u64) {
        let end = std::mem::replace(self.ends.slot(tick), NO_PAGE);
        if let Some(last) = self.slots.slot(tick).last_mut() {
            last.end = end;
        }
    }

    /// Empties the slot of a tick. It gives the synapses that were in it, less those that end outside `window`.
    #[inline]
    pub fn take(&mut self, tick: u64, window: Option<&Range<usize>>) -> (Synapses<'_, I>, &[Range<usize>]) {
        self.close_last_page(tick);
        self.due.clear();
        std::mem::swap(&mut self.due, self.slots.slot(tick));
        for page in &mut self.due {
            self.free.push(page.start);
            if let Some(window) = window {
                let (targets, weights) = (&mut self.targets[page.clone()], self.weights.get_mut(page.clone()));
                page.end = page.start + keep_ending_in(targets, weights, window);
            }
        }
        (Synapses { targets: &self.targets, weights: &self.weights, first: 0 }, &self.due)
    }
}

/// Whether the page in which a slot ends has no room for another burst. Pages begin one burst after the multiples of
/// their length, so that this is one test of bits.
#[inline(always)]
fn is_full(end: usize, is_weighted: bool) -> bool {
    end % page_len(is_weighted) < BURST
}

/// Moves the synapses that end in a window to the front, and counts them. They are spread at random, so this has no
/// branch on them.
fn keep_ending_in<I: TargetIndex>(targets: &mut [I], mut weights: Option<&mut [f64]>, window: &Range<usize>) -> usize {
    let mut kept = 0;
    for at in 0..targets.len() {
        let target = targets[at];
        targets[kept] = target;
        if let Some(weights) = &mut weights {
            weights[kept] = weights[at];
        }
        kept += usize::from((target.into() as usize).wrapping_sub(window.start) < window.len());
    }
    kept
}
