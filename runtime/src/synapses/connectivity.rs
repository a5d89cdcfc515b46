//! The two ends of each synapse of a set, and where its variables are in memory.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use saltate_plan::Side;

use crate::Error;
use crate::memory::allocation::Allocator;
use crate::memory::prefetch::prefetch;
use crate::synapses::csr::Csr;
use crate::threads::windows::Windows;

/// The sources of synapses, by number.
#[derive(Clone, Debug)]
enum Sources {
    /// They ascend, so it is enough to know the first synapse of each source, and then the number of synapses.
    Rows(Vec<u32>),
    Listed(Vec<u32>),
}

/// The targets of synapses, by place.
#[derive(Clone, Debug)]
pub(crate) enum Targets {
    /// As kernels read them.
    Wide(Arc<Vec<u32>>),
    /// Half the memory traffic, where they fit and no kernel reads them.
    Narrow(Arc<Vec<u16>>),
}

/// How the places of synapses are grouped by their targets. That lets a thread own the synapses that end in its window.
#[derive(Clone, Debug, Default)]
pub(crate) enum Partition {
    #[default]
    None,
    /// The first place of each of a few blocks of targets, and then the number of synapses.
    Blocks(Arc<Vec<u32>>),
    /// The same for each single target.
    Targets(Arc<Vec<u32>>),
}

/// The ends of a set of synapses. Clones share the large arrays.
#[derive(Clone, Debug)]
pub(crate) struct Connectivity {
    /// The sizes of the parts at the two ends, by [`Side`].
    cells: [usize; 2],
    sources: Arc<Sources>,
    pub targets: Targets,
    /// Whether the synapses are numbered by source and then by target, with no pair twice.
    pub is_ascending: bool,
    /// How many of the plan's rules made them.
    pub rules: usize,
    /// How threads split the targets, and how the places follow that.
    target_windows: Windows,
    pub partition: Partition,
    /// The place of each synapse, where that is not its number.
    places: Option<Arc<Vec<u32>>>,
    /// The inverse of `places`, and a wide copy of narrow targets. Both are made when they are first wanted.
    numbers: Arc<OnceLock<Vec<u32>>>,
    widened: Arc<OnceLock<Vec<u32>>>,
}

impl Default for Connectivity {
    fn default() -> Self {
        ConnectivityBuilder::default().into_connectivity([0, 0], 0)
    }
}

impl Connectivity {
    /// The number of synapses.
    pub fn len(&self) -> usize {
        match &self.targets {
            Targets::Wide(targets) => targets.len(),
            Targets::Narrow(targets) => targets.len(),
        }
    }

    /// The size of the part at one end.
    pub fn cells(&self, side: Side) -> usize {
        self.cells[side as usize]
    }

    /// The source of each synapse, by number.
    pub fn sources(&self) -> impl ExactSizeIterator<Item = u32> + Clone + '_ {
        let mut source = 0;
        (0..self.len()).map(move |synapse| match &*self.sources {
            Sources::Listed(sources) => sources[synapse],
            Sources::Rows(starts) => {
                while starts[source + 1] as usize <= synapse {
                    source += 1;
                }
                source as u32
            }
        })
    }

    /// The target of each synapse, by number.
    pub fn targets(&self) -> impl ExactSizeIterator<Item = u32> + Clone + '_ {
        (0..self.len() as u32).map(|synapse| self.target_at(self.place(synapse) as usize))
    }

    /// The target of the synapse at a place.
    #[inline]
    pub fn target_at(&self, place: usize) -> u32 {
        match &self.targets {
            Targets::Wide(targets) => targets[place],
            Targets::Narrow(targets) => targets[place].into(),
        }
    }

    /// The targets by place, as a column has them.
    pub fn wide_targets(&self) -> &[u32] {
        match &self.targets {
            Targets::Wide(targets) => targets,
            Targets::Narrow(targets) => self.widened.get_or_init(|| targets.iter().map(|&it| it.into()).collect()),
        }
    }

    /// The synapses of each cell at one end, by number.
    pub fn by_cell(&self, side: Side, allocator: Allocator) -> Result<Csr, Error> {
        match (side, &*self.sources) {
            (Side::Pre, Sources::Rows(starts)) => {
                Ok(Csr { starts: allocator.collect(starts.iter().copied())?, order: None })
            }
            (Side::Pre, _) => Csr::by_key(self.sources().map(|it| it as usize), self.cells(side), allocator),
            (Side::Post, _) => Csr::by_key(self.targets().map(|it| it as usize), self.cells(side), allocator),
        }
    }

    /// The numbers of each source's synapses, if they are numbered by source. Otherwise nothing.
    pub fn source_rows(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        let starts = if let Sources::Rows(starts) = &*self.sources { &starts[..] } else { &[] };
        starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize)
    }

    /// Leaves of each row the places whose targets are in a window. The targets of a row must ascend.
    pub fn cut_to_window(&self, rows: &mut [Range<usize>], window: &Range<usize>) {
        match &self.targets {
            Targets::Wide(targets) => cut_to_window(targets, self.cells(Side::Post), rows, window),
            Targets::Narrow(targets) => cut_to_window(targets, self.cells(Side::Post), rows, window),
        }
    }

    /// The place of each synapse, if that is not its number.
    pub fn places(&self) -> Option<&[u32]> {
        self.places.as_deref().map(Vec::as_slice)
    }

    /// The place of a synapse.
    #[inline]
    pub fn place(&self, number: u32) -> u32 {
        self.places.as_ref().map_or(number, |places| places[number as usize])
    }

    /// The number of the synapse at a place.
    #[inline]
    pub fn number(&self, place: u32) -> u32 {
        let Some(places) = &self.places else { return place };
        let inverse = || {
            let mut numbers = vec![0; places.len()];
            places.iter().zip(0..).for_each(|(&place, number)| numbers[place as usize] = number);
            numbers
        };
        self.numbers.get_or_init(inverse)[place as usize]
    }

    /// Puts the target that was at the place `from[k]` at `k`. [`set_places`](Self::set_places) must follow.
    pub fn permute_targets(&mut self, from: &[u32], allocator: Allocator) -> Result<(), Error> {
        let from = from.iter().map(|&place| place as usize);
        self.targets = match &self.targets {
            Targets::Wide(targets) => Targets::Wide(Arc::new(allocator.collect(from.map(|at| targets[at]))?)),
            Targets::Narrow(targets) => Targets::Narrow(Arc::new(allocator.collect(from.map(|at| targets[at]))?)),
        };
        self.widened = Arc::default();
        Ok(())
    }

    pub fn set_places(&mut self, places: Vec<u32>) {
        self.places = Some(Arc::new(places));
        self.numbers = Arc::default();
    }

    pub fn target_windows(&self) -> &Windows {
        &self.target_windows
    }

    /// Ends any partition, which followed the old windows.
    pub fn set_target_windows(&mut self, windows: Windows) {
        (self.target_windows, self.partition) = (windows, Partition::None);
    }

    /// The number of blocks of targets that the places are grouped in.
    pub fn blocks(&self) -> usize {
        if let Partition::Blocks(starts) = &self.partition { starts.len() - 1 } else { 1 }
    }

    pub fn is_partitioned(&self) -> bool {
        !matches!(self.partition, Partition::None)
    }

    /// The first place of those that end in a share's window of the targets, if the set is partitioned.
    ///
    /// `shares` must divide the number of [`blocks`](Self::blocks), if there are several.
    pub fn partition_start(&self, share: usize, shares: usize) -> Option<usize> {
        match &self.partition {
            Partition::None => None,
            Partition::Blocks(starts) => Some(starts[share * self.blocks() / shares] as usize),
            Partition::Targets(starts) => Some(starts[self.target_windows.start(share, shares)] as usize),
        }
    }

    /// Stores the targets in 16 bits, if they fit.
    pub fn narrow_targets(&mut self) {
        const CHUNK: usize = 1 << 18;
        let fits = self.cells(Side::Post) <= 1 << 16;
        let Targets::Wide(wide) = &mut self.targets else { return };
        let Some(wide) = Arc::get_mut(wide).filter(|_| fits) else { return };
        // The wide targets are freed from the end while the narrow ones grow, so the two are never whole at once.
        let mut narrow = Vec::new();
        if narrow.try_reserve_exact(wide.len()).is_err() {
            return;
        }
        while !wide.is_empty() {
            narrow.extend(wide.drain(wide.len().saturating_sub(CHUNK)..).rev().map(|target| target as u16));
            wide.shrink_to_fit();
        }
        narrow.reverse();
        self.targets = Targets::Narrow(Arc::new(narrow));
    }
}

fn cut_to_window<I: Copy + Into<u32>>(targets: &[I], cells: usize, rows: &mut [Range<usize>], window: &Range<usize>) {
    // Most rows are spread evenly, so a search that starts at a guess stays within a few cache lines.
    let guess = |row: &Range<usize>, bound: usize| {
        row.start + (row.len() as f64 * (bound as f64 / cells.max(1) as f64)) as usize
    };
    for row in &*rows {
        for at in [guess(row, window.start), guess(row, window.end)] {
            prefetch(targets, at.saturating_sub(GALLOP).max(row.start)..row.end.min(at + GALLOP));
        }
    }
    for row in rows {
        let position = |bound: usize| {
            gallop(&targets[..row.end], row.start, guess(row, bound), |&target| (target.into() as usize) < bound)
        };
        *row = position(window.start)..position(window.end);
    }
}

/// The first stride of a search.
const GALLOP: usize = 32;

/// The first position from `start` on at which `is_before` fails, by an exponential search around `guess`.
#[inline]
fn gallop<T>(values: &[T], start: usize, guess: usize, is_before: impl Fn(&T) -> bool) -> usize {
    let (mut low, mut high, mut stride) = (guess, guess, GALLOP);
    while low > start && !is_before(&values[low - 1]) {
        (high, low) = (low, low.saturating_sub(stride).max(start));
        stride *= 2;
    }
    while high < values.len() && is_before(&values[high]) {
        (low, high) = (high, values.len().min(high + stride));
        stride *= 2;
    }
    low + values[low..high].partition_point(is_before)
}

/// Synapses in the making.
pub(crate) struct ConnectivityBuilder {
    sources: Sources,
    /// The targets of the synapses so far, and after them the other ends of the row that is not closed yet.
    pub ends: Vec<u32>,
    /// The number of synapses in closed rows.
    closed: usize,
    last_pair: Option<(u32, u32)>,
    is_ascending: bool,
}

impl Default for ConnectivityBuilder {
    fn default() -> Self {
        Self { sources: Sources::Rows(vec![0]), ends: Vec::new(), closed: 0, last_pair: None, is_ascending: true }
    }
}

impl ConnectivityBuilder {
    /// Makes a synapse of each of the [`ends`](Self::ends) since the last row, with `cell` at the end `side`.
    pub fn close_row(&mut self, side: Side, cell: u32, allocator: Allocator) -> Result<(), Error> {
        let row = self.closed..self.ends.len();
        if row.is_empty() {
            return Ok(());
        }
        if row.end > u32::MAX as usize {
            return Err(Error::TooManySynapses { part: allocator.0, estimate: row.end as f64 });
        }
        if side == Side::Pre {
            self.is_ascending &= self.ends[row.clone()].is_sorted_by(|a, b| a < b);
            return self.push_sources(cell, row.len(), allocator);
        }
        for synapse in row {
            let source = std::mem::replace(&mut self.ends[synapse], cell);
            self.push_sources(source, 1, allocator)?;
        }
        Ok(())
    }

    /// Gives the next `count` synapses one source.
    fn push_sources(&mut self, source: u32, count: usize, allocator: Allocator) -> Result<(), Error> {
        self.is_ascending &= self.last_pair < Some((source, self.ends[self.closed]));
        if let Sources::Rows(starts) = &self.sources
            && self.last_pair.is_some_and(|(last, _)| source < last)
        {
            let mut listed = allocator.vector(self.ends.capacity())?;
            starts[1..].iter().zip(0..).for_each(|(&end, source)| listed.resize(end as usize, source));
            self.sources = Sources::Listed(listed);
        }
        let before = self.closed;
        self.closed += count;
        self.last_pair = Some((source, self.ends[self.closed - 1]));
        match &mut self.sources {
            Sources::Rows(starts) => {
                allocator.reserve(starts, source as usize + 2 - starts.len())?;
                starts.resize(source as usize + 2, before as u32);
                starts[source as usize + 1] = self.closed as u32;
            }
            Sources::Listed(sources) => {
                allocator.reserve(sources, count)?;
                sources.resize(self.closed, source);
            }
        }
        Ok(())
    }

    /// `cells` are the sizes of the parts at the two ends, and `rules` the number of rules that are applied.
    pub fn finish(mut self, cells: [usize; 2], rules: usize, allocator: Allocator) -> Result<Connectivity, Error> {
        self.ends.shrink_to_fit();
        match &mut self.sources {
            Sources::Rows(starts) => {
                allocator.reserve(starts, cells[0] + 1 - starts.len())?;
                starts.resize(cells[0] + 1, self.closed as u32);
            }
            Sources::Listed(sources) => sources.shrink_to_fit(),
        }
        Ok(self.into_connectivity(cells, rules))
    }

    fn into_connectivity(self, cells: [usize; 2], rules: usize) -> Connectivity {
        Connectivity {
            cells,
            sources: Arc::new(self.sources),
            targets: Targets::Wide(Arc::new(self.ends)),
            is_ascending: self.is_ascending,
            rules,
            target_windows: Windows::even(cells[1]),
            partition: Partition::None,
            places: None,
            numbers: Arc::default(),
            widened: Arc::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_finds_its_position_from_any_guess() {
        let values: Vec<usize> = (0..200).map(|at| at / 3).collect();
        for (bound, guess) in (0..70).flat_map(|bound| (10..=200).map(move |guess| (bound, guess))) {
            assert_eq!(gallop(&values, 10, guess, |&it| it < bound), (3 * bound).clamp(10, 200));
        }
    }
}
