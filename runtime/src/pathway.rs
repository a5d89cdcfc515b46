//! From the spikes of a group to the synapses that act in a step, in order.

use std::collections::BTreeMap;

use saltate_ir::{Elements, Fault};

use crate::Error;
use crate::delays::{Bundles, Delays, Queue, Span};
use crate::memory::Claim;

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
    bundles: Bundles,
    order: Order,
    claim: Claim,
    queue: Queue,
    /// The synapses that spikes were on their way to when the delays changed, by the step of their arrival.
    carried: BTreeMap<u64, Vec<u32>>,
    /// What acts in this step: these ranges of synapses, or else `list`.
    spans: Vec<Span>,
    list: Vec<u32>,
    /// Working memory for sorting `spans`.
    keys: Vec<u64>,
}

impl Pathway {
    pub fn new(bundles: Bundles, order: Order, claim: Claim) -> Self {
        let (queue, carried) = (Queue::new(&bundles), BTreeMap::new());
        Self { bundles, order, claim, queue, carried, spans: Vec::new(), list: Vec::new(), keys: Vec::new() }
    }

    /// The same with other delays from `step` on. The spikes that are on their way arrive when they would have.
    pub fn with_bundles(&self, bundles: Bundles, step: u64) -> Result<Self, Error> {
        let mut carried = self.carried.clone();
        for (arrival, span) in self.queue.waiting(step) {
            let synapses = carried.entry(arrival).or_default();
            self.claim.reserve(synapses, span.positions().len())?;
            synapses.extend(span.positions().map(|position| self.bundles.rows.synapse(position)));
        }
        Ok(Self { carried, ..Self::new(bundles, self.order, self.claim) })
    }

    /// Sends a step's spikes on their way, and finds the synapses that act in it. Each step must call this once.
    #[inline]
    pub fn advance(&mut self, step: u64, fired: &[u32]) -> Result<(), Error> {
        if !fired.is_empty() {
            self.send(step, fired)?;
        }
        self.list.clear();
        self.queue.take(step, &mut self.spans);
        if self.spans.is_empty() && self.carried.is_empty() { Ok(()) } else { self.arrange(step) }
    }

    /// Calls `act` on the synapses that act in this step.
    #[inline]
    pub fn for_each(&self, mut act: impl FnMut(Elements<'_>) -> Result<(), Fault>) -> Result<(), Fault> {
        if !self.list.is_empty() {
            return act(Elements::List(&self.list));
        }
        self.spans.iter().try_for_each(|span| act(Elements::Range(span.positions())))
    }

    /// The number of synapses that act in this step.
    pub fn len(&self) -> usize {
        self.list.len() + self.spans.iter().map(|span| span.positions().len()).sum::<usize>()
    }

    fn send(&mut self, step: u64, fired: &[u32]) -> Result<(), Error> {
        let rows = &*self.bundles.rows;
        match &self.bundles.delays {
            Delays::Same(delay) => {
                let slot = self.queue.slot(step, *delay);
                self.claim.reserve(slot, fired.len())?;
                slot.extend(
                    fired.iter().map(|&cell| rows.row(cell as usize)).filter(|row| !row.is_empty()).map(Span::new),
                );
            }
            Delays::Mixed(mixed) => {
                for &cell in fired {
                    for bundle in mixed.first[cell as usize] as usize..mixed.first[cell as usize + 1] as usize {
                        self.claim.push(self.queue.slot(step, mixed.steps[bundle]), Span::new(rows.row(bundle)))?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Puts the bundles that have arrived in the order in which they act.
    fn arrange(&mut self, step: u64) -> Result<(), Error> {
        let Self { bundles: Bundles { rows, delays }, spans, list, keys, claim, .. } = self;
        let carried = self.carried.first_entry().filter(|first| *first.key() == step).map(|first| first.remove());
        if rows.order.is_none() && carried.is_none() {
            // With one delay, they come from the spikes of one step, which are in order.
            if self.order != Order::Any && matches!(delays, Delays::Mixed(_)) {
                spans.sort_unstable();
            }
            return Ok(());
        }
        claim.reserve(list, spans.iter().map(|span| span.positions().len()).sum())?;
        match (&rows.order, self.order) {
            (Some(order), Order::Exact) if carried.is_none() => {
                claim.reserve(keys, spans.len())?;
                merge(spans, order, keys, list);
            }
            (Some(order), needed) => {
                if needed == Order::BetweenCells {
                    spans.sort_unstable();
                }
                spans.iter().for_each(|span| list.extend_from_slice(&order[span.positions()]));
            }
            (None, _) => list.extend(spans.iter().flat_map(|span| span.positions()).map(|synapse| synapse as u32)),
        }
        if let Some(carried) = carried {
            claim.reserve(list, carried.len())?;
            list.extend(carried);
            list.sort_unstable();
        }
        spans.clear();
        Ok(())
    }
}

/// Appends the synapses of `spans` to `list` in ascending order. Only those of bundles that interleave are sorted.
fn merge(spans: &[Span], order: &[u32], keys: &mut Vec<u64>, list: &mut Vec<u32>) {
    keys.extend(spans.iter().zip(0..).map(|(span, number)| u64::from(order[span.positions().start]) << 32 | number));
    keys.sort_unstable();
    let (mut settled, mut highest, mut interleaved) = (0, 0, false);
    for key in keys.drain(..) {
        let bundle = &order[spans[key as u32 as usize].positions()];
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
