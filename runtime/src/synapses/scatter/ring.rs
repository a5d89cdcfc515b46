//! A scatter-add with mixed delays, whose targets and weights wait in a ring buffer.
//!
//! A spike's row is read once, from start to end, and *dealt* out: each delay group goes to the slot of its arrival.
//! Groups differ in length, and a branch on that would be mispredicted. So none is longer than a [`BURST`], a whole
//! burst is copied for each, and the next copy to that slot overwrites the surplus.

use std::ops::Range;

use prefetch_index::prefetch_index;

use super::TargetIndex;
use crate::Error;
use crate::memory::allocation::Allocator;
use crate::synapses::index::DelayGroup;
use crate::synapses::queue::Ring;

/// The synapses that are copied at once: a cache line of weights.
pub(crate) const BURST: usize = 8;

/// The synapses that are due in one tick.
#[derive(Clone, Debug, Default)]
#[repr(align(64))]
pub(crate) struct Slot<I> {
    /// The first `len` of each count, and the rest is room. Without weights, there are none.
    targets: Vec<I>,
    weights: Vec<f64>,
    len: usize,
}

impl<I: TargetIndex> Slot<I> {
    /// Empties it, and gives the targets and the weights that it held.
    #[inline]
    pub fn take(&mut self) -> (&[I], &[f64]) {
        let len = std::mem::take(&mut self.len);
        (&self.targets[..len], self.weights.get(..len).unwrap_or_default())
    }

    /// Keeps the synapses that end in a window. They are spread at random, so this has no branch on them.
    pub fn keep_ending_in(&mut self, window: &Range<usize>) {
        let is_kept = |target: I| usize::from((target.into() as usize).wrapping_sub(window.start) < window.len());
        let (targets, mut kept) = (&mut self.targets[..self.len], 0);
        match self.weights.get_mut(..self.len) {
            Some(weights) => {
                for at in 0..targets.len() {
                    let target = targets[at];
                    (targets[kept], weights[kept]) = (target, weights[at]);
                    kept += is_kept(target);
                }
            }
            None => {
                for at in 0..targets.len() {
                    let target = targets[at];
                    targets[kept] = target;
                    kept += is_kept(target);
                }
            }
        }
        self.len = kept;
    }

    /// Appends some synapses, and leaves room for a burst.
    #[cold]
    fn extend(&mut self, targets: &[I], weights: Option<&[f64]>, allocator: Allocator) -> Result<(), Error> {
        fn append<T: Copy + Default>(to: &mut Vec<T>, at: usize, new: &[T], allocator: Allocator) -> Result<(), Error> {
            allocator.reserve(to, (at + new.len() + BURST).saturating_sub(to.len()))?;
            to.resize(to.capacity(), T::default());
            to[at..at + new.len()].copy_from_slice(new);
            Ok(())
        }
        append(&mut self.targets, self.len, targets, allocator)?;
        if let Some(weights) = weights {
            append(&mut self.weights, self.len, weights, allocator)?;
        }
        self.len += targets.len();
        Ok(())
    }
}

/// A ring for each type of targets, of which a pathway uses one.
#[derive(Clone, Debug, Default)]
pub(crate) struct TargetRings {
    pub(super) narrow: Ring<Slot<u16>>,
    pub(super) wide: Ring<Slot<u32>>,
}

impl TargetRings {
    /// Empties them, and gives them slots for so many ticks.
    pub fn reset(&mut self, ticks: usize) {
        self.narrow.reset(ticks, |slot| slot.len = 0);
        self.wide.reset(ticks, |slot| slot.len = 0);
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

impl<I: TargetIndex> Ring<Slot<I>> {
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
            let Some(group) = row.groups.split_off_first() else { return Ok(()) };
            let places = row.first..row.first + usize::from(group.len);
            row.first = places.end;
            let slot = self.slot(row.sent + u64::from(group.delay));
            slot.extend(&targets[places.clone()], weights.map(|weights| &weights[places]), allocator)?;
        }
    }

    /// Deals groups until one finds no room, or is at the end of the columns. It calls nothing, so that all its
    /// variables stay in registers.
    #[inline(never)]
    fn deal_bursts<const IS_WEIGHTED: bool>(
        &mut self,
        row: &mut Row<'_>,
        targets: &[I],
        weights: &[f64],
        ahead: usize,
    ) {
        fn copy<T: Copy>(from: &[T], first: usize, to: &mut [T], len: usize) -> Option<()> {
            // No index is near the limit of its type, and saying so leaves one comparison for each slice.
            let (first, len) = (first & usize::MAX >> 1, len & usize::MAX >> 1);
            to.get_mut(len..len + BURST)?.copy_from_slice(from.get(first..first + BURST)?);
            Some(())
        }
        let (slots, Row { sent, mut groups, mut first }) = (&mut self.slots[..], *row);
        let Some(mask) = slots.len().checked_sub(1) else { return };
        while let [group, later @ ..] = groups
            && let slot = &mut slots[(sent as usize).wrapping_add(group.delay.into()) & mask]
            && let len = slot.len
            && copy(targets, first, &mut slot.targets, len).is_some()
            && (!IS_WEIGHTED || copy(weights, first, &mut slot.weights, len).is_some())
        {
            if IS_WEIGHTED {
                prefetch_index(targets, first.wrapping_add(ahead));
                prefetch_index(weights, first.wrapping_add(ahead));
            }
            slot.len = len + usize::from(group.len);
            (groups, first) = (later, first + usize::from(group.len));
        }
        (row.groups, row.first) = (groups, first);
    }
}
