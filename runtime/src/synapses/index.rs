//! From a cell that fired to its synapses and their delays.
//!
//! The index is a CSR matrix with a row for each cell. Where delays differ, a row is sorted by delay and cut into
//! *delay groups*, which a spike reaches together. A cell whose synapses 4 to 8 have the delays `[2, 1, 2, 1, 5]` has
//!
//! ```text
//! row     5 7 | 4 6 | 8
//! groups  (delay 1, 2 synapses), (delay 2, 2 synapses), (delay 5, 1 synapse)
//! ```
//!
//! If the set is partitioned into blocks of targets, the presynaptic index has such a matrix for each block.

use std::ops::Range;

use saltate_plan::{PathwayId, Side};

use crate::memory::allocation::Allocator;
use crate::synapses::connectivity::Connectivity;
use crate::synapses::csr::Csr;
use crate::synapses::scatter::ring::BURST;
use crate::threads::windows::{GRAIN, Windows};
use crate::{ColumnView, Error};

/// The longest of mixed delays, in ticks, for which a ring buffer has a slot for each tick.
const MAX_RING_DELAY: u64 = (1 << 14) - 1;

/// The mean length from which delay groups are not cut into bursts.
const LONG_GROUP: usize = 64;

/// The delays of a pathway in ticks, by the synapses' numbers.
pub(crate) enum Ticks {
    Same(u64),
    Short(Vec<u16>),
    Long(Vec<u64>),
}

impl Ticks {
    /// Checks and rounds a column of delays in seconds.
    pub fn new(pathway: PathwayId, column: &ColumnView<'_>, dt: f64, allocator: Allocator) -> Result<Self, Error> {
        let stored: &[f64] = column.stored.as_slice().unwrap_or_default();
        let by_number = (0..stored.len()).map(|at| stored[column.places.map_or(at, |places| places[at] as usize)]);
        let is_valid = |seconds: &f64| (0.0..f64::INFINITY).contains(seconds);
        let (mut min, mut max) = (f64::INFINITY, 0.0f64);
        if !stored.iter().inspect(|&&seconds| (min, max) = (min.min(seconds), max.max(seconds))).all(is_valid)
            && let Some((synapse, seconds)) = by_number.clone().enumerate().find(|(_, seconds)| !is_valid(seconds))
        {
            return Err(Error::Delay { pathway, synapse, seconds });
        }
        let ticks = |seconds: f64| (seconds / dt + 0.5) as u64;
        Ok(match ticks(max) {
            longest if stored.is_empty() || longest == ticks(min) => Self::Same(longest),
            ..=MAX_RING_DELAY => Self::Short(allocator.collect(by_number.map(|seconds| ticks(seconds) as u16))?),
            _ => Self::Long(allocator.collect(by_number.map(ticks))?),
        })
    }
}

/// Consecutive entries of a row that have one delay.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DelayGroup {
    pub delay: u16,
    pub len: u16,
}

/// Delays that differ, and fit a ring buffer.
#[derive(Debug)]
pub(crate) struct DelayGroups {
    /// The first group of each row, and then the number of groups.
    starts: Vec<u32>,
    pub groups: Vec<DelayGroup>,
    pub min: u16,
    pub max: u16,
    /// Whether they are [cut into bursts](Self::cut_into_bursts).
    pub are_bursts: bool,
}

impl DelayGroups {
    /// Sorts each row by delay, and finds its groups.
    fn new(rows: &mut Csr, delays: &[u16], allocator: Allocator) -> Result<Self, Error> {
        let (mut starts, mut groups) = (allocator.vector(rows.rows() + 1)?, Vec::new());
        let mut order = match rows.order.take() {
            Some(order) => order,
            None => allocator.collect(0..rows.entries() as u32)?,
        };
        let mut keys = Vec::new();
        for row in 0..rows.rows() {
            starts.push(groups.len() as u32);
            let synapses = &mut order[rows.row(row)];
            keys.clear();
            allocator.reserve(&mut keys, synapses.len())?;
            keys.extend(synapses.iter().map(|&synapse| u64::from(delays[synapse as usize]) << 32 | u64::from(synapse)));
            keys.sort_unstable();
            synapses.iter_mut().zip(&keys).for_each(|(synapse, &key)| *synapse = key as u32);
            for group in keys.chunk_by(|a, b| a >> 32 == b >> 32).flat_map(|same| same.chunks(u16::MAX.into())) {
                allocator.push(&mut groups, DelayGroup { delay: (group[0] >> 32) as u16, len: group.len() as u16 })?;
            }
        }
        starts.push(groups.len() as u32);
        groups.shrink_to_fit();
        rows.set_order(order);
        let delays = groups.iter().map(|group| group.delay);
        Ok(Self {
            min: delays.clone().min().unwrap_or(0),
            max: delays.max().unwrap_or(0),
            are_bursts: false,
            starts,
            groups,
        })
    }

    /// Cuts each group into pieces of at most a [`BURST`], unless they are long on average.
    ///
    /// A long group is read as cheaply from its own place as from a copy in the ring buffer.
    pub fn cut_into_bursts(&mut self, allocator: Allocator) -> Result<(), Error> {
        let bursts = |group: &DelayGroup| usize::from(group.len).div_ceil(BURST);
        let total: usize = self.groups.iter().map(bursts).sum();
        if total * BURST >= LONG_GROUP * self.groups.len() {
            return Ok(());
        }
        let (mut cut, mut first) = (allocator.vector(total)?, 0);
        for end in &mut self.starts[1..] {
            for &DelayGroup { delay, len } in &self.groups[first..*end as usize] {
                cut.extend(
                    (0..len).step_by(BURST).map(|done| DelayGroup { delay, len: (len - done).min(BURST as u16) }),
                );
            }
            first = std::mem::replace(end, cut.len() as u32) as usize;
        }
        (self.groups, self.are_bursts) = (cut, true);
        Ok(())
    }

    /// The positions of the groups of a row, which ascend in delay.
    #[inline]
    pub fn of_row(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }
}

/// The delays of an [`Index`], in ticks.
#[derive(Debug)]
pub(crate) enum Delays {
    Same(u64),
    Mixed(DelayGroups),
    /// One for each synapse by number, of which some are too long for a ring buffer.
    Long(Vec<u64>),
}

/// The synapses of each cell at one end of a set.
#[derive(Debug)]
pub(crate) struct Index {
    /// The synapses are given by number until [`place`](Self::place) is called, and then by place.
    pub rows: Csr,
    pub delays: Delays,
    /// The number of blocks of targets, each with a row for every cell.
    pub blocks: usize,
    cells: usize,
    /// No cell outside this has a synapse. Sets often share a group and each take a part of it.
    pub connected: Range<usize>,
    /// The synapses of one of those cells, on average.
    pub mean_row: f64,
    /// The source of each entry, for a pathway that [gathers](super::gather) its synapses.
    pub sources: Option<Vec<u32>>,
    /// Whether cells in ascending order give the synapses of each block in the order of their numbers.
    pub is_in_number_order: bool,
}

impl Index {
    /// `blocks` splits the presynaptic index. A postsynaptic row lies in one block anyway.
    pub fn new(
        connectivity: &Connectivity,
        side: Side,
        blocks: usize,
        ticks: Ticks,
        allocator: Allocator,
    ) -> Result<Self, Error> {
        let (cells, blocks) = (connectivity.cells(side), if side == Side::Pre { blocks } else { 1 });
        let mut rows = if blocks == 1 {
            connectivity.by_cell(side, allocator)?
        } else {
            let block_of_grain = block_of_each_grain(blocks, connectivity.target_windows());
            let pairs = connectivity.sources().zip(connectivity.targets());
            let keys = pairs.map(|(source, target)| block_of_grain[target as usize / GRAIN] * cells + source as usize);
            Csr::by_key(keys, blocks * cells, allocator)?
        };
        let is_in_number_order = rows.order.is_none() || (side == Side::Pre && connectivity.is_ascending);
        let delays = match ticks {
            Ticks::Same(ticks) => Delays::Same(ticks),
            Ticks::Short(delays) => Delays::Mixed(DelayGroups::new(&mut rows, &delays, allocator)?),
            Ticks::Long(delays) => Delays::Long(delays),
        };
        let has_synapses = |&cell: &usize| (0..blocks).any(|block| !rows.row(block * cells + cell).is_empty());
        let first = (0..cells).find(has_synapses).unwrap_or(0);
        let connected = first..(first..cells).rfind(has_synapses).map_or(first, |last| last + 1);
        let mean_row = rows.entries() as f64 / connected.len().max(1) as f64;
        Ok(Self { rows, delays, blocks, cells, connected, mean_row, sources: None, is_in_number_order })
    }

    /// Turns the numbers of the synapses into their places.
    pub fn place(&mut self, connectivity: &Connectivity, allocator: Allocator) -> Result<(), Error> {
        let Some(places) = connectivity.places() else { return Ok(()) };
        let mut order = match self.rows.order.take() {
            Some(order) => order,
            None => allocator.collect(0..places.len() as u32)?,
        };
        order.iter_mut().for_each(|synapse| *synapse = places[*synapse as usize]);
        self.rows.set_order(order);
        Ok(())
    }

    /// Fills [`sources`](Self::sources) in a postsynaptic index, if its rows lie apart and have one delay.
    pub fn keep_sources(&mut self, connectivity: &Connectivity, allocator: Allocator) -> Result<(), Error> {
        if self.rows.order.is_none() || !matches!(self.delays, Delays::Same(_)) {
            return Ok(());
        }
        let mut next = allocator.collect(self.rows.starts.iter().copied())?;
        let mut sources = allocator.zeros(connectivity.len())?;
        for (source, target) in connectivity.sources().zip(connectivity.targets()) {
            sources[next[target as usize] as usize] = source;
            next[target as usize] += 1;
        }
        self.sources = Some(sources);
        Ok(())
    }

    /// The row of a cell in a block.
    #[inline]
    pub fn row_of(&self, cell: u32, block: usize) -> usize {
        block * self.cells + cell as usize
    }

    /// The rows of some cells in some blocks: block by block, and within each in the order of the cells.
    #[inline]
    pub fn rows_of(&self, cells: &[u32], blocks: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        blocks.flat_map(move |block| cells.iter().map(move |&cell| self.row_of(cell, block)))
    }

    /// The shortest and the longest delay of those that wait in a queue.
    pub fn delay_range(&self) -> (u64, u64) {
        match &self.delays {
            Delays::Same(delay) => (*delay, *delay),
            Delays::Mixed(groups) => (groups.min.into(), groups.max.into()),
            Delays::Long(_) => (0, 0),
        }
    }

    /// Calls `visit` with the delay and the number of each synapse of a cell, in the order of their numbers.
    pub fn visit_synapses(&self, connectivity: &Connectivity, cell: u32, mut visit: impl FnMut(u64, u32)) {
        let mut synapses = Vec::new();
        for row in self.rows_of(&[cell], 0..self.blocks) {
            let mut numbers = self.rows.row(row).map(|entry| connectivity.number(self.rows.synapse(entry)));
            match &self.delays {
                Delays::Same(delay) => synapses.extend(numbers.map(|number| (number, *delay))),
                Delays::Long(delays) => synapses.extend(numbers.map(|number| (number, delays[number as usize]))),
                Delays::Mixed(groups) => {
                    for group in &groups.groups[groups.of_row(row)] {
                        let members = numbers.by_ref().take(group.len.into());
                        synapses.extend(members.map(|number| (number, group.delay.into())));
                    }
                }
            }
        }
        synapses.sort_unstable();
        synapses.into_iter().for_each(|(number, delay)| visit(delay, number));
    }
}

/// The block of each [`GRAIN`] targets.
fn block_of_each_grain(blocks: usize, targets: &Windows) -> Vec<usize> {
    let mut block_of_grain = Vec::new();
    for block in 0..blocks {
        block_of_grain.resize(targets.start(block + 1, blocks).div_ceil(GRAIN), block);
    }
    block_of_grain
}
