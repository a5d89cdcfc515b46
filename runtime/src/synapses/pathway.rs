//! The state of a pathway: its index, and the spikes in flight.

use std::collections::BTreeMap;
use std::sync::Arc;

use saltate_ir::{Access, ArrayId};
use saltate_plan::{DeliveryOrder, KernelId, PartId, PathwayId, Plan, Reach, Side};

use crate::analysis::Analysis;
use crate::kernels::Variants;
use crate::memory::allocation::Allocator;
use crate::monitor::within;
use crate::synapses::connectivity::Connectivity;
use crate::synapses::gather::GatherKernel;
use crate::synapses::index::{Delays, Index};
use crate::synapses::queue::SpikeHistory;
use crate::synapses::scatter::ScatterAdd;
use crate::{Error, InFlight, Purpose};

/// What must be done to the synapses that are due, which come as they were queued, to give the plan's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sort {
    /// Nothing, or nothing that the kernel could notice.
    None,
    /// Sorting the delay groups by their source is enough.
    Groups,
    /// The synapses are sorted by number.
    Synapses,
}

/// What the task of a pathway runs.
#[derive(Debug)]
pub(crate) struct Handler {
    pub kernel: KernelId,
    /// The columns of the synapses that it uses.
    pub own_columns: Vec<ArrayId>,
    /// What runs in place of the kernel, if that only adds.
    pub scatter: Option<ScatterAdd>,
    /// The kernel for copies of the synapses, if they gain from being gathered.
    pub gather: Option<GatherKernel>,
    /// Whether no task writes the scatter's weights, so that they may be read when a spike is queued.
    pub has_fixed_weights: bool,
    /// Whether synapses may act in any order.
    is_independent: bool,
    /// Whether synapses with different targets may act in any order.
    pub has_independent_targets: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct PathwayState {
    pub synapses: PartId,
    pub side: Side,
    pub order: DeliveryOrder,
    dt: f64,
    /// A pathway that no task delivers has neither of these.
    pub handler: Option<Arc<Handler>>,
    pub index: Option<Arc<Index>>,
    pub sort: Sort,
    /// The number of deliveries so far, which is the pathway's own tick.
    pub tick: u64,
    pub history: SpikeHistory,
    /// Spikes in flight that the history does not tell of, as the numbers of their synapses, by the tick of their
    /// arrival. They come from a snapshot, from delays that have changed since, or from very long delays.
    pub explicit: BTreeMap<u64, Vec<u32>>,
    /// Counts the changes after which ring buffers must be filled anew.
    pub version: u64,
    /// About how many synapses spikes were sent to.
    pub sent: f64,
}

impl PathwayState {
    /// One with no index yet.
    pub fn new(plan: &Plan, analysis: &Analysis, variants: &Variants, id: PathwayId) -> Self {
        let pathway = &plan.pathways[id];
        let handler = analysis.deliveries[id].map(|(task, kernel)| {
            let effects = &analysis.step[task];
            let scatter = ScatterAdd::recognise(plan, &plan.kernels[kernel], effects);
            let weight = scatter.as_ref().and_then(|scatter| scatter.weight);
            let by_element = plan.kernels[kernel].arrays.iter().filter(|used| used.access == Access::Element);
            Arc::new(Handler {
                kernel,
                own_columns: by_element.map(|used| used.decl.id).collect(),
                scatter,
                gather: variants.gathers[id].clone(),
                has_fixed_weights: weight.is_none_or(|weight| !analysis.is_written(weight)),
                is_independent: effects.writes_only_at(&[Reach::Own]),
                has_independent_targets: effects.writes_only_at(&[Reach::Own, Reach::Target]),
            })
        });
        Self {
            synapses: pathway.synapses,
            side: pathway.side,
            order: pathway.order,
            dt: pathway.dt.unwrap_or(0.0),
            handler,
            index: None,
            sort: Sort::None,
            tick: 0,
            history: SpikeHistory::default(),
            explicit: BTreeMap::new(),
            version: 0,
            sent: 0.0,
        }
    }

    pub fn allocator(&self) -> Allocator {
        Allocator(self.synapses, Purpose::Synapses)
    }

    /// Takes an index by places. The spikes in the history then have its delays.
    pub fn set_index(&mut self, mut index: Index, connectivity: &Connectivity) {
        self.sort = self.sort_for(&index, connectivity);
        if let Delays::Mixed(groups) = &mut index.delays
            && self.may_deal()
            && self.sort == Sort::None
            && index.rows.order.is_none()
        {
            // Without the memory for this, the groups wait in the ring as they are.
            _ = groups.cut_into_bursts(self.allocator());
        }
        self.index = Some(Arc::new(index));
        self.version += 1;
    }

    /// Whether its targets and weights can wait in the [ring](super::scatter::ring) in place of its synapses.
    pub fn may_deal(&self) -> bool {
        self.handler.as_ref().is_some_and(|handler| handler.scatter.is_some() && handler.has_fixed_weights)
    }

    /// Whether each thread deals out all synapses, and only then picks those that end in its window.
    pub fn deals_whole_rows(&self) -> bool {
        self.index.as_ref().is_some_and(|it| it.blocks == 1 && matches!(&it.delays, Delays::Mixed(it) if it.are_bursts))
    }

    pub fn sort_for(&self, index: &Index, connectivity: &Connectivity) -> Sort {
        let Some(handler) = &self.handler else { return Sort::None };
        if self.order == DeliveryOrder::Queue || handler.is_independent {
            return Sort::None;
        }
        match (&index.delays, self.side, handler.has_independent_targets) {
            (Delays::Same(_), _, _) if index.is_in_number_order => Sort::None,
            (Delays::Same(_), Side::Post, true) => Sort::None,
            (Delays::Mixed(_), Side::Pre, true) if connectivity.is_ascending => Sort::Groups,
            _ => Sort::Synapses,
        }
    }

    /// The shortest and the longest delay in ticks.
    #[inline]
    pub fn delay_range(&self) -> (u64, u64) {
        self.index.as_ref().map_or((0, 0), |index| index.delay_range())
    }

    /// Whether spikes arrive in the tick in which they are sent, so that they need no history.
    #[inline]
    pub fn is_immediate(&self) -> bool {
        self.index.as_ref().is_some_and(|index| matches!(index.delays, Delays::Same(0)))
    }

    /// Whether there are spikes in flight, or will be, that only one thread can deliver.
    #[inline]
    pub fn needs_one_thread(&self) -> bool {
        !self.explicit.is_empty() || self.index.as_ref().is_some_and(|index| matches!(index.delays, Delays::Long(_)))
    }

    /// Sends the spikes of a tick on their way. Ticks must come in order.
    #[inline]
    pub fn send(&mut self, tick: u64, cells: &[u32], connectivity: &Connectivity) -> Result<(), Error> {
        let Some(index) = self.index.as_ref().filter(|_| !cells.is_empty()) else { return Ok(()) };
        let cells = within(cells, &index.connected);
        self.sent += cells.len() as f64 * index.mean_row;
        match &index.delays {
            Delays::Same(0) => Ok(()),
            Delays::Same(_) | Delays::Mixed(_) => self.history.push(tick, cells, self.allocator()),
            Delays::Long(_) => {
                add_arrivals(&mut self.explicit, index, connectivity, (tick, cells), tick);
                Ok(())
            }
        }
    }

    /// Forgets the spikes that have arrived everywhere.
    #[inline]
    pub fn forget_delivered(&mut self) {
        self.history.forget_before(self.tick.saturating_sub(self.delay_range().1));
    }

    /// All the synapses that spikes are on their way to, by the tick of their arrival, as they were queued.
    fn arrivals(&self, connectivity: &Connectivity) -> BTreeMap<u64, Vec<u32>> {
        let mut arrivals = self.explicit.clone();
        if let Some(index) = &self.index {
            for batch in self.history.between(0..self.tick) {
                add_arrivals(&mut arrivals, index, connectivity, batch, self.tick);
            }
        }
        arrivals
    }

    /// Fixes the arrivals of the spikes in flight, so that the delays can change.
    pub fn fix_arrivals(&mut self, connectivity: &Connectivity) {
        self.explicit = self.arrivals(connectivity);
        self.history = SpikeHistory::default();
    }

    pub fn in_flight(&self, connectivity: &Connectivity) -> InFlight {
        let arrivals = self.arrivals(connectivity).into_iter();
        let mut slots: Vec<_> = arrivals.map(|(arrival, synapses)| (arrival - self.tick, synapses)).collect();
        if self.order == DeliveryOrder::Number {
            slots.iter_mut().for_each(|(_, synapses)| synapses.sort_unstable());
        }
        InFlight { dt: self.dt, slots }
    }

    /// Replaces the spikes in flight. Their synapses must exist.
    pub fn set_in_flight(&mut self, in_flight: &InFlight) {
        let is_rescaled = in_flight.dt != self.dt && in_flight.dt > 0.0 && self.dt > 0.0;
        self.history = SpikeHistory::default();
        self.explicit.clear();
        self.version += 1;
        for (wait, synapses) in in_flight.slots.iter().filter(|(_, synapses)| !synapses.is_empty()) {
            let wait = if is_rescaled { (*wait as f64 * in_flight.dt / self.dt + 0.5) as u64 } else { *wait };
            self.explicit.entry(self.tick.saturating_add(wait)).or_default().extend_from_slice(synapses);
        }
    }
}

/// Appends the synapses of the cells that fired in one tick to the lists of their arrivals, from the tick `now` on.
fn add_arrivals(
    arrivals: &mut BTreeMap<u64, Vec<u32>>,
    index: &Index,
    connectivity: &Connectivity,
    (sent, cells): (u64, &[u32]),
    now: u64,
) {
    for &cell in cells {
        index.visit_synapses(connectivity, cell, |delay, synapse| {
            let arrival = sent.saturating_add(delay);
            if arrival >= now {
                arrivals.entry(arrival).or_default().push(synapse);
            }
        });
    }
}
