//! Spikes that wait for their delays to pass.
//!
//! The state of a pathway is its [`SpikeHistory`]: who fired in the last ticks, as far back as the longest delay. With
//! one delay for all synapses, nothing more is needed.
//!
//! With mixed delays, each thread keeps a [`Queue`]: a ring buffer with a slot for each coming tick. A spike's row is
//! read once, and each of its delay groups is appended to the slot of its arrival. The ring is only a cache of the
//! history. It is filled anew when a thread's share, the layout or the weights change.

use std::collections::VecDeque;
use std::ops::Range;

use crate::Error;
use crate::memory::allocation::Allocator;
use crate::memory::column::Buffer;
use crate::synapses::index::DelayGroup;

/// The cells that fired in the recent ticks of a pathway, which counts its ticks from its own start.
#[derive(Clone, Debug, Default)]
pub(crate) struct SpikeHistory {
    /// Each tick that had spikes, with their cells, from the oldest on.
    batches: VecDeque<(u64, Vec<u32>)>,
    /// The memory of batches that are forgotten.
    spare: Vec<Vec<u32>>,
}

impl SpikeHistory {
    #[inline]
    pub fn push(&mut self, tick: u64, cells: &[u32], allocator: Allocator) -> Result<(), Error> {
        if !cells.is_empty() {
            let mut batch = self.spare.pop().unwrap_or_default();
            batch.clear();
            allocator.reserve(&mut batch, cells.len())?;
            batch.extend_from_slice(cells);
            self.batches.push_back((tick, batch));
        }
        Ok(())
    }

    #[inline]
    pub fn forget_before(&mut self, tick: u64) {
        while let Some((_, batch)) = self.batches.pop_front_if(|(sent, _)| *sent < tick) {
            self.spare.push(batch);
        }
    }

    /// The batches of some ticks.
    #[inline]
    pub fn between(&self, ticks: Range<u64>) -> impl Iterator<Item = (u64, &[u32])> {
        let first = self.batches.partition_point(|(sent, _)| *sent < ticks.start);
        let batches = self.batches.range(first..).map(|(sent, cells)| (*sent, &cells[..]));
        batches.take_while(move |(sent, _)| *sent < ticks.end)
    }

    /// The cells that fired in a tick.
    #[inline]
    pub fn at(&self, tick: u64) -> &[u32] {
        self.between(tick..tick + 1).next().map_or(&[], |(_, cells)| cells)
    }
}

/// A ring buffer: a power of two of slots, with that of a tick at the tick modulo their number.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ring<T> {
    slots: Vec<Slot<T>>,
}

/// The values that are due in one tick.
#[derive(Clone, Debug, Default)]
struct Slot<T> {
    /// The values, and then spare room.
    buffer: Vec<T>,
    len: usize,
}

impl<T: Copy + Default> Slot<T> {
    /// Appends some values, and leaves room for `spare` more.
    #[inline]
    fn extend(&mut self, values: &[T], spare: usize, allocator: Allocator) -> Result<(), Error> {
        let end = self.len + values.len();
        if self.buffer.len() < end + spare {
            self.grow(end + spare, allocator)?;
        }
        self.buffer[self.len..end].copy_from_slice(values);
        self.len = end;
        Ok(())
    }

    #[cold]
    fn grow(&mut self, len: usize, allocator: Allocator) -> Result<(), Error> {
        let missing = len - self.buffer.len();
        allocator.reserve(&mut self.buffer, missing)?;
        self.buffer.resize(self.buffer.capacity(), T::default());
        Ok(())
    }
}

impl<T: Copy + Default> Ring<T> {
    /// Empties it, and gives it slots for so many ticks.
    pub fn reset(&mut self, ticks: usize) {
        self.slots.iter_mut().for_each(|slot| slot.len = 0);
        self.slots.resize_with(ticks.next_power_of_two(), Slot::default);
    }

    #[inline]
    fn slot(&mut self, tick: u64) -> &mut Slot<T> {
        let mask = self.slots.len() - 1;
        &mut self.slots[tick as usize & mask]
    }

    #[inline]
    pub fn push(&mut self, tick: u64, value: T, allocator: Allocator) -> Result<(), Error> {
        self.slot(tick).extend(&[value], 0, allocator)
    }

    /// Empties the slot of a tick, and gives what it held.
    #[inline]
    pub fn take(&mut self, tick: u64) -> &mut [T] {
        let slot = self.slot(tick);
        &mut slot.buffer[..std::mem::take(&mut slot.len)]
    }

    /// Deals out the values of a row: those of each delay group go to the slot of `sent + delay`.
    ///
    /// Groups are short and differ in length. So each is copied as a burst of `N` values with no branch on its length,
    /// and the next copy to that slot overwrites the surplus. `values` begins with the row, and may go on after it.
    #[inline]
    pub fn deal<const N: usize>(
        &mut self,
        sent: u64,
        mut groups: &[DelayGroup],
        mut values: &[T],
        allocator: Allocator,
    ) -> Result<(), Error> {
        loop {
            (groups, values) = self.deal_bursts::<N>(sent, groups, values);
            let Some(group) = groups.split_off_first() else { return Ok(()) };
            let (members, rest) = values.split_at(group.len.into());
            self.slot(sent + u64::from(group.delay)).extend(members, N, allocator)?;
            values = rest;
        }
    }

    /// Deals groups until one is no burst or finds no room, and gives what is left. It calls nothing, so that all its
    /// variables stay in registers.
    #[inline(never)]
    fn deal_bursts<'g, 'v, const N: usize>(
        &mut self,
        sent: u64,
        mut groups: &'g [DelayGroup],
        mut values: &'v [T],
    ) -> (&'g [DelayGroup], &'v [T]) {
        let slots = &mut self.slots[..];
        let Some(mask) = slots.len().checked_sub(1) else { return (groups, values) };
        while let [group, later @ ..] = groups
            && let len = usize::from(group.len)
            && len <= N
            && let Some(burst) = values.first_chunk::<N>()
            && let slot = &mut slots[(sent as usize + usize::from(group.delay)) & mask]
            && let Some(room) = slot.buffer.get_mut(slot.len..).and_then(<[T]>::first_chunk_mut::<N>)
        {
            *room = *burst;
            slot.len += len;
            (groups, values) = (later, &values[len..]);
        }
        (groups, values)
    }
}

/// The rings of a pathway. It uses either `groups`, or one ring of targets and perhaps the weights.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rings {
    /// Delay groups, as their first entry in the index and their length.
    pub groups: Ring<(u32, u32)>,
    pub targets: TargetRings,
    pub weights: Ring<f64>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct TargetRings {
    pub narrow: Ring<u16>,
    pub wide: Ring<u32>,
}

/// What the contents of a ring buffer depend on, beside the history.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct RingKey {
    /// The pathway's count of its changes.
    pub version: u64,
    /// The window of targets that the ring is for.
    pub window: Range<usize>,
    /// Whether it holds targets, and not delay groups.
    pub holds_targets: bool,
}

/// One thread's ring buffer for one pathway, and its working memory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Queue {
    key: Option<RingKey>,
    /// The tick that it expects next.
    next_tick: u64,
    /// The spikes of the ticks before this one are in the ring.
    filled_until: u64,
    pub rings: Rings,
    /// The synapses that act in the tick in hand, as rows or one by one.
    pub rows: Vec<Range<usize>>,
    pub list: Vec<u32>,
    /// The copies of their variables, if they are gathered.
    pub copies: Vec<Buffer>,
}

impl Queue {
    /// Moves on to a tick, and says which ticks of the history must now be put in the ring.
    ///
    /// A spike can wait outside for as long as the shortest delay. That is why threads need not exchange it before.
    pub fn advance(&mut self, key: RingKey, tick: u64, (min_delay, max_delay): (u64, u64)) -> Range<u64> {
        if self.key.as_ref() != Some(&key) || tick != self.next_tick {
            let ticks = (max_delay - min_delay) as usize + 1;
            let (for_groups, for_targets) = if key.holds_targets { (0, ticks) } else { (ticks, 0) };
            self.rings.groups.reset(for_groups);
            self.rings.targets.narrow.reset(for_targets);
            self.rings.targets.wide.reset(for_targets);
            self.rings.weights.reset(for_targets);
            (self.key, self.filled_until) = (Some(key), 0);
        }
        self.next_tick = tick + 1;
        let until = (tick + 1).saturating_sub(min_delay);
        std::mem::replace(&mut self.filled_until, until)..until
    }
}
