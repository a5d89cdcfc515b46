//! The host's view of the state: columns, events, spikes in flight and records.

use saltate_ir::{Array, ArrayId};
use saltate_plan::{EventId, MonitorId, PartId, PathwayId, Start, TypedVec};

use crate::memory::allocation::Allocator;
use crate::memory::column::Buffer;
use crate::setup::{check_bound, restore};
use crate::{ColumnView, Error, InFlight, Purpose, Recorded, Simulation};

impl Simulation {
    /// The number of elements of a part.
    pub fn size(&self, part: PartId) -> usize {
        self.state.sizes[part]
    }

    /// The source of each synapse of a part, in the whole presynaptic part; nothing for a group.
    pub fn sources(&self, part: PartId) -> impl ExactSizeIterator<Item = u32> + Clone + '_ {
        self.state.connectivity[part].sources()
    }

    /// The target of each synapse of a part, in the whole postsynaptic part; nothing for a group.
    pub fn targets(&self, part: PartId) -> impl ExactSizeIterator<Item = u32> + Clone + '_ {
        self.state.connectivity[part].targets()
    }

    /// The values of a column. One that is unused, or only for setting up, is empty.
    pub fn column(&self, id: ArrayId) -> ColumnView<'_> {
        let column = self.plan.column(id);
        if matches!(column.start, Start::TargetIndex) {
            let connectivity = &self.state.connectivity[column.part];
            return ColumnView { stored: Array::read(connectivity.wide_targets()), places: connectivity.places() };
        }
        self.state.view(&self.plan, &self.columns, id)
    }

    /// A copy of the values of a column.
    pub fn read_column(&self, id: ArrayId) -> TypedVec {
        match self.plan.column(id) {
            column if matches!(column.start, Start::TargetIndex) => {
                TypedVec::Integer(self.targets(column.part).map(i64::from).collect())
            }
            _ => self.column(id).to_vec(),
        }
    }

    /// Lets `write` change a column. One that follows from the connectivity is lent for reading only.
    ///
    /// New delays hold for later spikes: those in flight arrive when they would have. If a new delay or a new index of
    /// a linked variable is refused, the column keeps its old values.
    pub fn write_column(&mut self, id: ArrayId, write: impl FnOnce(Array<'_>)) -> Result<(), Error> {
        let column = self.plan.column(id);
        let allocator = Allocator(column.part, Purpose::State);
        if column.start.is_derived() {
            write(in_order(&self.column(id), id, allocator)?.read());
            return Ok(());
        }
        let is_delay = self.pathways_delayed_by(id).next().is_some();
        let is_checked = is_delay || column.bound.is_some();
        let old = if is_checked { Some(self.columns[id.index()].copied(id.index(), allocator)?) } else { None };
        self.write_in_order(id, write, allocator)?;
        if let Some(old) = old {
            if old.has_bits_of(&self.columns[id.index()]) {
                return Ok(());
            }
            if let Err(error) = check_bound(&self.plan, id, &self.column(id)).and_then(|()| self.take_up_delays(id)) {
                self.columns[id.index()] = old;
                return Err(error);
            }
        }
        self.caches.note_write(id);
        Ok(())
    }

    /// Lends a column to `write` in the order of its elements, which takes a copy if it is stored in another.
    fn write_in_order(
        &mut self,
        id: ArrayId,
        write: impl FnOnce(Array<'_>),
        allocator: Allocator,
    ) -> Result<(), Error> {
        let view = self.column(id);
        if view.places.is_none() {
            write(self.columns[id.index()].write());
            return Ok(());
        }
        let mut copy = in_order(&view, id, allocator)?;
        write(copy.write());
        let places = self.state.connectivity[allocator.0].places().unwrap_or_default();
        self.columns[id.index()].scatter(&copy, places);
        Ok(())
    }

    fn pathways_delayed_by(&self, column: ArrayId) -> impl Iterator<Item = PathwayId> + '_ {
        let pathways = self.analysis.pathways[self.plan.column(column).part].iter().copied();
        pathways.filter(move |&id| self.plan.pathways[id].delay == Some(column))
    }

    /// Makes the indices of the pathways whose delays are in a column anew: all of them, or on an error none.
    fn take_up_delays(&mut self, column: ArrayId) -> Result<(), Error> {
        let pathways: Vec<PathwayId> = self.pathways_delayed_by(column).collect();
        let layouts = self.layouts();
        let indices = pathways.iter().map(|&id| layouts.index(id)).collect::<Result<Vec<_>, _>>()?;
        for (id, index) in pathways.into_iter().zip(indices) {
            let pathway = &mut self.state.pathways[id];
            let connectivity = &self.state.connectivity[pathway.synapses];
            if let Some(index) = index {
                pathway.fix_arrivals(connectivity);
                pathway.set_index(index, connectivity);
            }
        }
        Ok(())
    }

    /// The elements that fired an event last, in ascending order.
    pub fn fired(&self, event: EventId) -> &[u32] {
        &self.state.fired[event]
    }

    /// Replaces [`fired`](Self::fired). The elements must ascend.
    pub fn set_fired(&mut self, event: EventId, fired: &[u32]) -> Result<(), Error> {
        restore::set_fired(&self.plan, &mut self.state, event, fired)
    }

    /// The spikes in flight on a pathway.
    pub fn in_flight(&self, pathway: PathwayId) -> InFlight {
        let pathway = &self.state.pathways[pathway];
        pathway.in_flight(&self.state.connectivity[pathway.synapses])
    }

    /// Replaces [`in_flight`](Self::in_flight). With another time step, each slot goes to the nearest tick.
    pub fn set_in_flight(&mut self, pathway: PathwayId, in_flight: InFlight) -> Result<(), Error> {
        restore::set_in_flight(&self.plan, &mut self.state, pathway, &in_flight)
    }

    /// What a monitor has recorded since that was last taken.
    pub fn recorded(&self, monitor: MonitorId) -> &Recorded {
        &self.state.monitors[monitor].recorded
    }

    /// Hands over [`recorded`](Self::recorded).
    pub fn take_recorded(&mut self, monitor: MonitorId) -> Recorded {
        self.state.monitors[monitor].take()
    }

    /// The memory that a monitor's rows grow by in a step of the main clock, on average. Events are not counted.
    pub fn recorded_bytes_per_step(&self, monitor: MonitorId) -> f64 {
        if !self.analysis.active_monitors.contains(&monitor) {
            return 0.0;
        }
        let ticks_per_step =
            self.plan.clocks[self.plan.monitors[monitor].clock].dt().map_or(1.0, |dt| self.plan.dt() / dt);
        self.state.monitors[monitor].bytes_per_tick() * ticks_per_step
    }
}

/// A copy of a column in the order of its elements.
fn in_order(view: &ColumnView<'_>, id: ArrayId, allocator: Allocator) -> Result<Buffer, Error> {
    Buffer::new(view.stored.storage(), id.index(), view.stored.len(), view.iter(), allocator)
}
