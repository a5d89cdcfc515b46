//! Delays in whole steps, and the spikes that wait for them to pass.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use saltate_ir::Array;

use crate::Error;
use crate::memory::Claim;
use crate::wiring::Rows;

/// The most steps that the ring of a [`Queue`] spans.
const LONGEST_RING: u64 = 4096;

/// Synapses in bundles: those of a bundle share a cell and a delay, so a spike reaches them together.
#[derive(Clone, Debug)]
pub(crate) struct Bundles {
    /// A row for each bundle.
    pub rows: Arc<Rows>,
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
    pub first: Vec<u32>,
    /// The delay of each bundle.
    pub steps: Vec<u64>,
}

impl Bundles {
    /// The rows as they are, with no delay.
    pub fn immediate(rows: Arc<Rows>) -> Self {
        Self { rows, delays: Delays::Same(0) }
    }

    /// Checks a column of delays in seconds, and splits each source's row by them.
    pub fn delayed(by_source: &Arc<Rows>, column: &Array<'_>, dt: f64, claim: Claim) -> Result<Self, Error> {
        let seconds: &[f64] = column.as_slice().unwrap_or_default();
        if let Some(synapse) = seconds.iter().position(|delay| !(0.0..f64::INFINITY).contains(delay)) {
            return Err(Error::Delay { part: claim.0, synapse, seconds: seconds[synapse] });
        }
        let to_steps = |delay: f64| (delay / dt + 0.5) as u64;
        let common = seconds.first().map_or(0, |&delay| to_steps(delay));
        if seconds.iter().all(|&delay| to_steps(delay) == common) {
            return Ok(Self { rows: by_source.clone(), delays: Delays::Same(common) });
        }

        let mut mixed = Mixed { first: claim.vector(by_source.starts.len())?, steps: Vec::new() };
        let (mut starts, mut order, mut row) = (Vec::new(), claim.vector(seconds.len())?, Vec::new());
        for source in 0..by_source.len() {
            mixed.first.push(starts.len() as u32);
            row.clear();
            claim.reserve(&mut row, by_source.row(source).len())?;
            let synapses = by_source.row(source).map(|position| by_source.synapse(position));
            row.extend(
                synapses.map(|synapse| u128::from(to_steps(seconds[synapse as usize])) << 32 | u128::from(synapse)),
            );
            row.sort_unstable();
            for bundle in row.chunk_by(|a, b| a >> 32 == b >> 32) {
                claim.push(&mut starts, order.len() as u32)?;
                claim.push(&mut mixed.steps, (bundle[0] >> 32) as u64)?;
                order.extend(bundle.iter().map(|&key| key as u32));
            }
        }
        mixed.first.push(starts.len() as u32);
        claim.push(&mut starts, order.len() as u32)?;
        let rows = Rows { starts, order: (!order.is_sorted()).then_some(order) };
        Ok(Self { rows: Arc::new(rows), delays: Delays::Mixed(Arc::new(mixed)) })
    }

    fn longest_delay(&self) -> u64 {
        match &self.delays {
            Delays::Same(steps) => *steps,
            Delays::Mixed(mixed) => mixed.steps.iter().copied().max().unwrap_or(0),
        }
    }
}

/// The positions of a bundle in its [`Rows`]. Spans are ordered by their start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span(u64);

impl Span {
    #[inline]
    pub fn new(positions: Range<usize>) -> Self {
        Self((positions.start as u64) << 32 | positions.end as u64)
    }

    #[inline]
    pub fn positions(self) -> Range<usize> {
        (self.0 >> 32) as usize..self.0 as u32 as usize
    }
}

/// Bundles that a spike is on its way to, by the step of its arrival.
#[derive(Clone, Debug)]
pub(crate) struct Queue {
    /// The near future, at each step's number modulo the length, which is a power of two.
    ring: Vec<Vec<Span>>,
    /// What lies beyond the ring.
    far: BTreeMap<u64, Vec<Span>>,
}

impl Queue {
    pub fn new(bundles: &Bundles) -> Self {
        let len = (bundles.longest_delay().min(LONGEST_RING - 1) + 1).next_power_of_two();
        Self { ring: vec![Vec::new(); len as usize], far: BTreeMap::new() }
    }

    /// Where to put what arrives `delay` steps after `step`.
    #[inline]
    pub fn slot(&mut self, step: u64, delay: u64) -> &mut Vec<Span> {
        let len = self.ring.len();
        if delay < len as u64 {
            &mut self.ring[step.wrapping_add(delay) as usize & (len - 1)]
        } else {
            self.far.entry(step.saturating_add(delay)).or_default()
        }
    }

    /// Puts what arrives in `step` in place of the contents of `spans`.
    #[inline]
    pub fn take(&mut self, step: u64, spans: &mut Vec<Span>) {
        spans.clear();
        std::mem::swap(spans, self.slot(step, 0));
        if let Some(due) = self.far.first_entry().filter(|first| *first.key() == step) {
            spans.extend(due.remove());
        }
    }

    /// All that arrives in `step` or later, with the step in which it does.
    pub fn waiting(&self, step: u64) -> impl Iterator<Item = (u64, Span)> + '_ {
        let len = self.ring.len() as u64;
        let near = (step..step + len).map(move |arrival| (arrival, &self.ring[(arrival % len) as usize]));
        let far = self.far.iter().map(|(&arrival, spans)| (arrival, spans));
        near.chain(far).flat_map(|(arrival, spans)| spans.iter().map(move |&span| (arrival, span)))
    }
}
