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
use crate::synapses::gather::GatherScratch;
use crate::synapses::scatter::ScatterScratch;
use crate::synapses::scatter::ring::TargetRings;

/// The most ticks whose spikes go into a ring together. Their rows then load while the earlier ones are queued.
const BATCH_TICKS: u64 = 8;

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

    /// The tick after that of the newest batch.
    #[inline]
    pub fn end(&self) -> u64 {
        self.batches.back().map_or(0, |(sent, _)| sent + 1)
    }

    /// The cells that fired in a tick.
    #[inline]
    pub fn at(&self, tick: u64) -> &[u32] {
        // With one delay and one thread, what is older than the tick that is due has been forgotten.
        match self.batches.front() {
            Some((sent, cells)) if *sent == tick => cells,
            Some((sent, _)) if *sent < tick => self.between(tick..tick + 1).next().map_or(&[], |(_, cells)| cells),
            _ => &[],
        }
    }
}

/// A ring buffer: a power of two of slots, with that of a tick at the tick modulo their number.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ring<S> {
    pub slots: Vec<S>,
}

impl<S: Default> Ring<S> {
    /// Gives it slots for so many ticks, and empties them with `clear`.
    pub fn reset(&mut self, ticks: usize, clear: impl FnMut(&mut S)) {
        self.slots.iter_mut().for_each(clear);
        self.slots.resize_with(ticks.next_power_of_two(), S::default);
    }

    #[inline]
    pub fn slot(&mut self, tick: u64) -> &mut S {
        let mask = self.slots.len() - 1;
        &mut self.slots[tick as usize & mask]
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

/// What is left to queue of a spike's row.
#[derive(Clone, Debug)]
pub(crate) struct SentRow {
    /// The tick of the spike.
    pub sent: u64,
    /// Positions among the index's delay groups, and among its entries.
    pub groups: Range<usize>,
    pub entries: Range<usize>,
}

/// One thread's ring buffer for one pathway, and its working memory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Queue {
    key: Option<RingKey>,
    /// The tick that it expects next.
    next_tick: u64,
    /// The spikes of the ticks before this one are in the ring.
    filled_until: u64,
    /// The rows of the spikes that go into the ring in the tick in hand.
    pub new_rows: Vec<SentRow>,
    /// The delay groups that wait, as their first entry in the index and their length, unless their targets do.
    pub groups: Ring<Vec<(u32, u32)>>,
    pub targets: TargetRings,
    /// The synapses that act in the tick in hand, as rows or one by one.
    pub rows: Vec<Range<usize>>,
    pub list: Vec<u32>,
    pub scatter: ScatterScratch,
    pub gather: GatherScratch,
}

impl Queue {
    /// Moves on to a tick, and says which ticks of a history that ends at `known` must now be put in the ring.
    ///
    /// A spike can wait outside for as long as the shortest delay. That is why threads need not exchange it before.
    pub fn advance(&mut self, key: RingKey, tick: u64, (min_delay, max_delay): (u64, u64), known: u64) -> Range<u64> {
        if self.key.as_ref() != Some(&key) || tick != self.next_tick {
            let ticks = (max_delay - min_delay + BATCH_TICKS) as usize;
            let (for_groups, for_targets) = if key.holds_targets { (0, ticks) } else { (ticks, 0) };
            self.groups.reset(for_groups, Vec::clear);
            self.targets.reset(for_targets);
            (self.key, self.filled_until) = (Some(key), 0);
        }
        self.next_tick = tick + 1;
        let needed = (tick + 1).saturating_sub(min_delay);
        if self.filled_until >= needed {
            return 0..0;
        }
        let until = known.clamp(needed, needed + BATCH_TICKS - 1);
        std::mem::replace(&mut self.filled_until, until)..until
    }
}
