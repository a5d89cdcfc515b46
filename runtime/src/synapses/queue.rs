//! Delays in whole steps, and the spikes that wait for them to pass.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use saltate_ir::Array;

use crate::Error;
use crate::memory::allocation::Allocator;
use crate::synapses::connectivity::Csr;

/// The most steps that the ring of a [`Queue`] spans.
const LONGEST_RING: u64 = 4096;

/// Synapses in bundles: those of a bundle share a cell and a delay, so a spike reaches them together.
#[derive(Clone, Debug)]
pub(crate) struct Bundles {
    /// A row for each bundle.
    pub rows: Arc<Csr>,
    pub delays: Delays,
}

/// The delays of [`Bundles`], in steps.
#[derive(Clone, Debug)]
pub(crate) enum Delays {
    /// One for all. Each cell then has one bundle.
    Same(u64),
    Mixed(Arc<Mixed>),
}

#[derive(Debug)]
pub(crate) struct Mixed {
    /// The first bundle of each cell, and then the number of bundles.
    first: Vec<u32>,
    /// The delay of each cell's first bundle, which is its least.
    least: Vec<u64>,
    /// The steps from each bundle to the next of its cell; 0 after the last.
    gaps: Vec<u64>,
    /// The length and the gap of each bundle, or 255 where that does not fit. So little memory stays in the cache.
    brief: Vec<[u8; 2]>,
}

/// A bundle that a spike is on its way to. They are ordered by position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stop(u64);

impl Stop {
    #[inline]
    fn new(position: usize, bundle: usize) -> Self {
        Self((position as u64) << 32 | bundle as u64)
    }

    #[inline]
    fn position(self) -> usize {
        (self.0 >> 32) as usize
    }

    #[inline]
    fn bundle(self) -> usize {
        self.0 as u32 as usize
    }
}

impl Bundles {
    /// The rows as they are, with no delay.
    pub fn immediate(rows: Arc<Csr>) -> Self {
        Self { rows, delays: Delays::Same(0) }
    }

    /// Checks a column of delays in seconds, and splits each source's row by them.
    pub fn delayed(by_source: &Arc<Csr>, column: &Array<'_>, dt: f64, allocator: Allocator) -> Result<Self, Error> {
        let seconds: &[f64] = column.as_slice().unwrap_or_default();
        if let Some(synapse) = seconds.iter().position(|delay| !(0.0..f64::INFINITY).contains(delay)) {
            return Err(Error::Delay { part: allocator.0, synapse, seconds: seconds[synapse] });
        }
        let to_steps = |delay: f64| (delay / dt + 0.5) as u64;
        let common = seconds.first().map_or(0, |&delay| to_steps(delay));
        if seconds.iter().all(|&delay| to_steps(delay) == common) {
            return Ok(Self { rows: by_source.clone(), delays: Delays::Same(common) });
        }

        let cells = by_source.len();
        let (first, least) = (allocator.vector(cells + 1)?, allocator.vector(cells)?);
        let mut mixed = Mixed { first, least, gaps: Vec::new(), brief: Vec::new() };
        let (mut starts, mut order, mut row) = (Vec::new(), allocator.vector(seconds.len())?, Vec::new());
        for source in 0..cells {
            mixed.first.push(starts.len() as u32);
            row.clear();
            allocator.reserve(&mut row, by_source.row(source).len())?;
            let synapses = by_source.row(source).map(|position| by_source.synapse(position));
            row.extend(
                synapses.map(|synapse| u128::from(to_steps(seconds[synapse as usize])) << 32 | u128::from(synapse)),
            );
            row.sort_unstable();
            let delay = |key: &u128| (key >> 32) as u64;
            mixed.least.push(row.first().map_or(0, delay));
            let mut bundles = row.chunk_by(|a, b| delay(a) == delay(b)).peekable();
            while let Some(bundle) = bundles.next() {
                allocator.push(&mut starts, order.len() as u32)?;
                let gap = bundles.peek().map_or(0, |next| delay(&next[0]) - delay(&bundle[0]));
                allocator.push(&mut mixed.gaps, gap)?;
                allocator
                    .push(&mut mixed.brief, [bundle.len() as u64, gap].map(|it| it.try_into().unwrap_or(u8::MAX)))?;
                order.extend(bundle.iter().map(|&key| key as u32));
            }
        }
        mixed.first.push(starts.len() as u32);
        allocator.push(&mut starts, order.len() as u32)?;
        let rows = Csr { starts, order: (!order.is_sorted()).then_some(order) };
        Ok(Self { rows: Arc::new(rows), delays: Delays::Mixed(Arc::new(mixed)) })
    }

    /// The first bundle of a cell, with its delay.
    #[inline]
    pub fn first(&self, cell: usize) -> Option<(u64, Stop)> {
        let (delay, bundles) = match &self.delays {
            Delays::Same(delay) => (*delay, cell..cell + usize::from(!self.rows.row(cell).is_empty())),
            Delays::Mixed(mixed) => (mixed.least[cell], mixed.first[cell] as usize..mixed.first[cell + 1] as usize),
        };
        (!bundles.is_empty()).then(|| (delay, Stop::new(self.rows.starts[bundles.start] as usize, bundles.start)))
    }

    /// The positions of a bundle in the rows.
    #[inline(always)]
    pub fn positions(&self, stop: Stop) -> Range<usize> {
        let Delays::Mixed(mixed) = &self.delays else { return self.rows.row(stop.bundle()) };
        match mixed.brief[stop.bundle()] {
            [u8::MAX, _] => self.rows.row(stop.bundle()),
            [len, _] => stop.position()..stop.position() + usize::from(len),
        }
    }

    /// The bundle of the same cell that follows one whose positions stop at `end`, with the steps until then.
    #[inline(always)]
    pub fn next(&self, stop: Stop, end: usize) -> Option<(u64, Stop)> {
        let Delays::Mixed(mixed) = &self.delays else { return None };
        let gap = match mixed.brief[stop.bundle()] {
            [_, u8::MAX] => mixed.gaps[stop.bundle()],
            [_, gap] => gap.into(),
        };
        (gap > 0).then_some((gap, Stop::new(end, stop.bundle() + 1)))
    }

    fn longest_wait(&self) -> u64 {
        match &self.delays {
            Delays::Same(steps) => *steps,
            Delays::Mixed(mixed) => mixed.least.iter().chain(&mixed.gaps).copied().max().unwrap_or(0),
        }
    }
}

/// The bundles that spikes are on their way to, by the step of their arrival.
///
/// A spike waits only for the next bundle of its cell, and then moves on. So the queue stays in the cache.
#[derive(Clone, Debug)]
pub(crate) struct Queue {
    /// The near future, at each step's number modulo the length, which is a power of two.
    ring: Vec<Vec<Stop>>,
    /// What lies beyond the ring.
    far: BTreeMap<u64, Vec<Stop>>,
}

impl Queue {
    pub fn new(bundles: &Bundles) -> Self {
        let len = (bundles.longest_wait().min(LONGEST_RING - 1) + 1).next_power_of_two();
        Self { ring: vec![Vec::new(); len as usize], far: BTreeMap::new() }
    }

    /// Where to put what arrives `delay` steps after `step`.
    #[inline]
    pub fn slot(&mut self, step: u64, delay: u64) -> &mut Vec<Stop> {
        let len = self.ring.len();
        if delay < len as u64 {
            &mut self.ring[step.wrapping_add(delay) as usize & (len - 1)]
        } else {
            self.far.entry(step.saturating_add(delay)).or_default()
        }
    }

    /// Puts what arrives in `step` in place of the contents of `stops`.
    #[inline]
    pub fn take(&mut self, step: u64, stops: &mut Vec<Stop>) {
        stops.clear();
        std::mem::swap(stops, self.slot(step, 0));
        if let Some(due) = self.far.first_entry().filter(|first| *first.key() == step) {
            stops.extend(due.remove());
        }
    }

    /// All that arrives in `step` or later, with the step in which it does.
    pub fn waiting(&self, step: u64) -> impl Iterator<Item = (u64, Stop)> + '_ {
        let len = self.ring.len() as u64;
        let near = (step..step + len).map(move |arrival| (arrival, &self.ring[(arrival % len) as usize]));
        let far = self.far.iter().map(|(&arrival, stops)| (arrival, stops));
        near.chain(far).flat_map(|(arrival, stops)| stops.iter().map(move |&stop| (arrival, stop)))
    }
}
