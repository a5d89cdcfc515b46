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

/// A list to which short runs are appended without a branch on their length.
#[derive(Clone, Debug, Default)]
pub(crate) struct BurstList<T> {
    /// The list, and then room for a burst.
    buffer: Vec<T>,
    len: usize,
}

impl<T: Copy + Default> BurstList<T> {
    /// Appends `source[run]`. A short run is copied as a whole burst of `N`, whose surplus the next run overwrites.
    #[inline(always)]
    pub fn append<const N: usize>(
        &mut self,
        source: &[T],
        run: Range<usize>,
        allocator: Allocator,
    ) -> Result<(), Error> {
        match (self.buffer.get_mut(self.len..self.len + N), source.get(run.start..run.start + N)) {
            (Some(to), Some(from)) if run.len() <= N => to.copy_from_slice(from),
            _ => self.append_slowly(&source[run.clone()], N, allocator)?,
        }
        self.len += run.len();
        Ok(())
    }

    #[inline(never)]
    fn append_slowly(&mut self, run: &[T], burst: usize, allocator: Allocator) -> Result<(), Error> {
        let end = self.len + run.len();
        if let Some(missing) = (end + burst).checked_sub(self.buffer.len()).filter(|&missing| missing > 0) {
            allocator.reserve(&mut self.buffer, missing)?;
            self.buffer.resize(self.buffer.capacity(), T::default());
        }
        self.buffer[self.len..end].copy_from_slice(run);
        Ok(())
    }

    pub fn as_slice(&self) -> &[T] {
        &self.buffer[..self.len]
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }
}

/// What is due in one tick. A pathway uses either `groups`, or one list of targets and perhaps the weights.
#[derive(Clone, Debug, Default)]
pub(crate) struct Slot {
    /// Delay groups, as their first entry in the index and their length.
    pub groups: Vec<(u32, u32)>,
    pub narrow_targets: BurstList<u16>,
    pub wide_targets: BurstList<u32>,
    pub weights: BurstList<f64>,
}

impl Slot {
    pub fn clear(&mut self) {
        self.groups.clear();
        self.narrow_targets.clear();
        self.wide_targets.clear();
        self.weights.clear();
    }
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
    key: RingKey,
    /// The tick that it expects next.
    next_tick: u64,
    /// The spikes of the ticks before this one are in the ring.
    filled_until: u64,
    /// A power of two of slots. That of a tick is at the tick modulo their number.
    pub slots: Vec<Slot>,
    /// The synapses that act in the tick in hand.
    pub list: Vec<u32>,
    /// The copies of their variables, if they are gathered.
    pub copies: Vec<Buffer>,
}

impl Queue {
    /// Moves on to a tick, and says which ticks of the history must now be put in the ring.
    ///
    /// A spike can wait outside for as long as the shortest delay. That is why threads need not exchange it before.
    pub fn advance(&mut self, key: RingKey, tick: u64, (min_delay, max_delay): (u64, u64)) -> Range<u64> {
        if key != self.key || tick != self.next_tick || self.slots.is_empty() {
            self.slots.iter_mut().for_each(Slot::clear);
            self.slots.resize_with(((max_delay - min_delay) as usize + 1).next_power_of_two(), Slot::default);
            (self.key, self.filled_until) = (key, 0);
        }
        self.next_tick = tick + 1;
        let until = (tick + 1).saturating_sub(min_delay);
        std::mem::replace(&mut self.filled_until, until)..until
    }
}
