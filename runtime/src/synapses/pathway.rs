//! From the spikes of a group to the synapses that act in a step, in order.

use std::collections::BTreeMap;
use std::iter::successors;
use std::ops::Range;
use std::sync::Arc;

use saltate_ir::{Elements, Fault};

use crate::Error;
use crate::memory::allocation::Allocator;
use crate::synapses::queue::{Bundles, Delays, Queue, Stop};

/// The numbers that are written to a list at once.
const BURST: usize = 16;

/// How much of the ascending order of synapses a kernel could notice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    /// None of it.
    Any,
    /// That between the synapses of different cells, of which each has a range of synapses.
    BetweenCells,
    /// All of it.
    Exact,
}

/// The way from one end of a set of synapses to a kernel.
#[derive(Clone, Debug)]
pub(crate) struct Pathway {
    pub bundles: Bundles,
    pub order: Order,
    pub placement: Placement,
    /// How often a synapse has acted.
    pub acted: u64,
    allocator: Allocator,
    queue: Queue,
    /// The synapses that spikes were on their way to when the delays changed, by the step of their arrival.
    carried: BTreeMap<u64, Vec<u32>>,
    /// What acts in this step: these ranges of elements, or else `list`.
    ranges: Vec<Range<usize>>,
    list: Vec<u32>,
    /// Working memory.
    arrived: Vec<Stop>,
    keys: Vec<u64>,
}

/// Which element of a kernel stands for a synapse.
#[derive(Clone, Debug, Default)]
pub(crate) struct Placement {
    /// The element for each synapse, where that is not its number.
    pub places: Option<Arc<Vec<u32>>>,
    /// Whether that is its position in the pathway's own rows.
    pub follows_rows: bool,
}

impl Pathway {
    pub fn new(bundles: Bundles, order: Order, allocator: Allocator) -> Self {
        let placement = Placement { places: None, follows_rows: bundles.rows.order.is_none() };
        let (queue, (carried, ranges, list, arrived, keys)) = (Queue::new(&bundles), Default::default());
        Self { bundles, order, placement, acted: 0, allocator, queue, carried, ranges, list, arrived, keys }
    }

    /// The same with other delays from `step` on. The spikes that are on their way arrive when they would have.
    pub fn with_bundles(&self, bundles: Bundles, step: u64) -> Result<Self, Error> {
        let (mut carried, rows) = (self.carried.clone(), &self.bundles.rows);
        let next = |&(arrival, stop): &(u64, Stop)| {
            let (gap, next) = self.bundles.next(stop, self.bundles.positions(stop).end)?;
            Some((arrival.saturating_add(gap), next))
        };
        for (arrival, stop) in self.queue.waiting(step).flat_map(|first| successors(Some(first), next)) {
            let (synapses, positions) = (carried.entry(arrival).or_default(), self.bundles.positions(stop));
            self.allocator.reserve(synapses, positions.len())?;
            synapses.extend(positions.map(|position| rows.synapse(position)));
        }
        let mut changed = Self { carried, acted: self.acted, ..Self::new(bundles, self.order, self.allocator) };
        if let Some(places) = &self.placement.places {
            changed.placement = Placement { places: Some(places.clone()), follows_rows: false };
        }
        Ok(changed)
    }

    /// Sends a step's spikes on their way, and finds the synapses that act in it. Each step must call this once.
    #[inline]
    pub fn advance(&mut self, step: u64, fired: &[u32]) -> Result<(), Error> {
        for (delay, stop) in fired.iter().filter_map(|&cell| self.bundles.first(cell as usize)) {
            self.allocator.push(self.queue.slot(step, delay), stop)?;
        }
        self.ranges.clear();
        self.list.clear();
        self.queue.take(step, &mut self.arrived);
        if self.arrived.is_empty() && self.carried.is_empty() { Ok(()) } else { self.arrange(step) }
    }

    /// Calls `act` on the synapses that act in this step.
    #[inline]
    pub fn for_each(&self, mut act: impl FnMut(Elements<'_>) -> Result<(), Fault>) -> Result<(), Fault> {
        if !self.list.is_empty() {
            return act(Elements::List(&self.list));
        }
        self.ranges.iter().try_for_each(|range| act(Elements::Range(range.clone())))
    }

    /// The number of synapses that act in this step.
    pub fn len(&self) -> usize {
        self.list.len() + self.ranges.iter().map(Range::len).sum::<usize>()
    }

    /// Sends on the spikes that have arrived, and puts their synapses in the order in which they act.
    fn arrange(&mut self, step: u64) -> Result<(), Error> {
        let Self { bundles, placement, queue, arrived, ranges, list, keys, allocator, .. } = self;
        let is_mixed = matches!(bundles.delays, Delays::Mixed(_));
        // They come in a few ascending runs, which this sort finds. With one delay, they are in order.
        if is_mixed && self.order != Order::Any {
            arrived.sort();
        }
        allocator.reserve(ranges, arrived.len())?;
        // A loop of its own lets the cache misses of many bundles overlap.
        ranges.extend(arrived.iter().map(|&stop| bundles.positions(stop)));
        let len = ranges.iter().map(Range::len).sum();
        for (&stop, positions) in arrived.iter().zip(ranges.iter()) {
            if let Some((gap, next)) = bundles.next(stop, positions.end) {
                allocator.push(queue.slot(step, gap), next)?;
            }
        }
        self.acted += len as u64;
        let carried = self.carried.first_entry().filter(|first| *first.key() == step).map(|first| first.remove());
        let by_position = placement.follows_rows && carried.is_none();
        if by_position && !is_mixed {
            return Ok(());
        }
        allocator.reserve(list, len + BURST + carried.as_ref().map_or(0, Vec::len))?;
        match bundles.rows.order.as_ref().filter(|_| !by_position) {
            Some(order) if self.order == Order::Exact && carried.is_none() => {
                allocator.reserve(keys, ranges.len())?;
                merge(ranges, order, keys, list);
            }
            Some(order) => ranges.iter().for_each(|range| list.extend_from_slice(&order[range.clone()])),
            None => spell_out(ranges, len, list),
        }
        ranges.clear();
        if let Some(carried) = carried {
            list.extend(carried);
            list.sort_unstable();
        }
        if let Some(places) = placement.places.as_ref().filter(|_| !by_position) {
            list.iter_mut().for_each(|synapse| *synapse = places[*synapse as usize]);
        }
        Ok(())
    }
}

/// Fills `list` with the `len` numbers of some ranges. Most are short, so each starts with a burst and no branch.
fn spell_out(ranges: &[Range<usize>], len: usize, list: &mut Vec<u32>) {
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

/// Appends the synapses of some bundles to `list` in ascending order. Only those of bundles that interleave are sorted.
fn merge(bundles: &[Range<usize>], order: &[u32], keys: &mut Vec<u64>, list: &mut Vec<u32>) {
    keys.extend(bundles.iter().zip(0..).map(|(bundle, number)| u64::from(order[bundle.start]) << 32 | number));
    keys.sort_unstable();
    let (mut settled, mut highest, mut interleaved) = (0, 0, false);
    for key in keys.drain(..) {
        let bundle = &order[bundles[key as u32 as usize].clone()];
        if bundle[0] < highest {
            interleaved = true;
        } else {
            if std::mem::take(&mut interleaved) {
                list[settled..].sort_unstable();
            }
            settled = list.len();
        }
        highest = highest.max(bundle[bundle.len() - 1]);
        list.extend_from_slice(bundle);
    }
    if interleaved {
        list[settled..].sort_unstable();
    }
}
