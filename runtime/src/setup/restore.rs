//! Matching a [`Snapshot`] with a plan. All that the snapshot says is checked here.

use std::ops::Range;

use saltate_ir::{ArrayId, Scalar};
use saltate_plan::{
    Column, EventId, Extent, PartId, PartKind, PathwayId, Plan, Role, SecondaryMap, Side, Synapses, TypedVec,
};

use crate::memory::allocation::Allocator;
use crate::state::{State, indexed_by};
use crate::synapses::connectivity::ConnectivityBuilder;
use crate::{Error, InFlight, SavedPart, Snapshot};

/// Whether a snapshot holds a column.
pub(crate) fn is_saved(column: &Column) -> bool {
    matches!(column.role, Role::Variable | Role::Internal) && !column.start.is_derived()
}

/// The saved values of the first `len` elements of a column. There is one for each, or one for all.
#[derive(Clone, Copy)]
pub(crate) struct SavedColumn<'a> {
    values: &'a TypedVec,
    pub len: usize,
}

impl<'a> SavedColumn<'a> {
    pub fn values(self) -> impl Iterator<Item = Scalar> + 'a {
        let last = self.values.len().saturating_sub(1);
        (0..self.len).map(move |at| match self.values {
            TypedVec::Boolean(values) => values[at.min(last)].into(),
            TypedVec::Integer(values) => values[at.min(last)].into(),
            TypedVec::Float(values) => values[at.min(last)].into(),
        })
    }
}

/// What a snapshot has for each part and column of a plan. A new simulation has an empty one.
pub(crate) struct Saved<'a> {
    plan: &'a Plan,
    snapshot: &'a Snapshot,
    parts: SecondaryMap<PartId, Option<&'a SavedPart>>,
    columns: Vec<Option<SavedColumn<'a>>>,
}

impl<'a> Saved<'a> {
    pub fn new(plan: &'a Plan, snapshot: &'a Snapshot) -> Result<Self, Error> {
        let mut saved = Self { plan, snapshot, parts: SecondaryMap::new(), columns: Vec::new() };
        for (id, part) in &plan.parts {
            let Some(old) = snapshot.parts.get(&part.name) else { continue };
            match (&part.kind, &old.synapses) {
                (PartKind::Group { size }, None) if *size != old.size => {
                    return Err(saved.misfit(id, &format!("has {size} elements, and had {}", old.size)));
                }
                (PartKind::Group { .. }, Some(_)) => {
                    return Err(saved.misfit(id, "is a group, and was a set of synapses"));
                }
                (PartKind::Synapses(_), None) => return Err(saved.misfit(id, "is a set of synapses, and was a group")),
                (_, Some(synapses)) if [synapses.sources.len(), synapses.targets.len()] != [old.size; 2] => {
                    return Err(saved.misfit(id, "lacks the ends of some synapses"));
                }
                _ => saved.parts[id] = Some(old),
            }
        }
        saved.columns = plan.columns().map(|(id, _)| saved.match_column(id)).collect::<Result<_, _>>()?;
        Ok(saved)
    }

    fn misfit(&self, part: PartId, why: &str) -> Error {
        Error::Invalid(format!("the saved state does not fit: `{}` {why}", self.plan.parts[part].name.escape_debug()))
    }

    fn match_column(&self, id: ArrayId) -> Result<Option<SavedColumn<'a>>, Error> {
        let column = self.plan.column(id);
        let values = self.parts[column.part].and_then(|part| part.columns.get(&column.name));
        let Some(values) = values.filter(|_| is_saved(column)) else { return Ok(None) };
        let misfit = |why: &str| Err(self.misfit(column.part, &format!("has {why} `{}`", column.name.escape_debug())));
        if values.ty() != column.storage.ty() {
            return misfit("another type for");
        }
        if column.extent == Extent::Shared {
            let Some(first) = values.iter().next() else { return Ok(None) };
            if values.iter().any(|value| value.to_bits() != first.to_bits()) {
                return misfit("one shared value, and had several, for");
            }
            return Ok(Some(SavedColumn { values, len: 1 }));
        }
        let Some(len) = indexed_by(self.plan, id).and_then(|part| self.size(part)) else { return Ok(None) };
        if values.len() != len && values.len() != 1 {
            return misfit("another number of values for");
        }
        Ok(Some(SavedColumn { values, len }))
    }

    /// The number of elements that a part had, if it was saved.
    pub fn size(&self, part: PartId) -> Option<usize> {
        self.parts[part].map(|part| part.size)
    }

    pub fn column(&self, column: ArrayId) -> Option<SavedColumn<'a>> {
        self.columns[column.index()]
    }

    /// Makes the saved synapses of a part, and says how many rules they stand for.
    pub fn connect(
        &self,
        part: PartId,
        synapses: &Synapses,
        cells: [usize; 2],
        builder: &mut ConnectivityBuilder,
        allocator: Allocator,
    ) -> Result<usize, Error> {
        let Some(saved) = self.parts[part].and_then(|part| part.synapses.as_ref()) else { return Ok(0) };
        let (sources, targets) = (synapses.first_source as usize..cells[0], synapses.first_target as usize..cells[1]);
        let is_inside = |ends: &[u32], range: &Range<usize>| ends.iter().all(|&end| range.contains(&(end as usize)));
        if !is_inside(&saved.sources, &sources) || !is_inside(&saved.targets, &targets) {
            return Err(self.misfit(part, "had synapses outside its source or its target"));
        }
        allocator.reserve(&mut builder.ends, saved.targets.len())?;
        for row in saved.sources.chunk_by(|a, b| a == b) {
            let first = builder.ends.len();
            builder.ends.extend_from_slice(&saved.targets[first..first + row.len()]);
            builder.close_row(Side::Pre, row[0], allocator)?;
        }
        Ok(saved.rules)
    }

    /// Gives the events, the pathways and the monitors their saved contents.
    pub fn restore_lists(&self, state: &mut State) -> Result<(), Error> {
        for (id, event) in &self.plan.events {
            if let Some(fired) = self.parts[event.part].and_then(|part| part.events.get(&event.name)) {
                set_fired(self.plan, state, id, fired)?;
            }
        }
        for (id, pathway) in &self.plan.pathways {
            let synapses = self.parts[pathway.synapses].and_then(|part| part.synapses.as_ref());
            if let Some(in_flight) = synapses.and_then(|synapses| synapses.in_flight.get(&pathway.name)) {
                set_in_flight(self.plan, state, id, in_flight)?;
            }
        }
        for (id, monitor) in &self.plan.monitors {
            let saved = self.snapshot.monitors.get(&(monitor.name.clone(), monitor.folder().to_owned()));
            let Some(saved) = saved.filter(|saved| !saved.recorded.times.is_empty()) else { continue };
            let has_same_variables = monitor.variables.iter().map(|(name, _)| name).eq(&saved.variables);
            if !has_same_variables || !state.monitors[id].fits(&saved.recorded) {
                let name = monitor.name.escape_debug();
                let why = format!("the monitor `{name}` holds records of other variables or elements than it now has");
                return Err(Error::Invalid(format!("the saved state does not fit: {why}")));
            }
            state.monitors[id].recorded = saved.recorded.clone();
        }
        Ok(())
    }
}

/// Checks and replaces the list of an event.
pub(crate) fn set_fired(plan: &Plan, state: &mut State, event: EventId, fired: &[u32]) -> Result<(), Error> {
    let (part, size) = (plan.events[event].part, state.sizes[plan.events[event].part]);
    if !fired.is_sorted_by(|a, b| a < b) || fired.last().is_some_and(|&last| last as usize >= size) {
        let name = plan.parts[part].name.escape_debug();
        return Err(Error::Invalid(format!(
            "the elements of `{name}` that fired must ascend, and be less than {size}"
        )));
    }
    fired.clone_into(&mut state.fired[event]);
    Ok(())
}

/// Checks and replaces the spikes in flight on a pathway.
pub(crate) fn set_in_flight(plan: &Plan, state: &mut State, id: PathwayId, in_flight: &InFlight) -> Result<(), Error> {
    let part = plan.pathways[id].synapses;
    let (name, size) = (plan.parts[part].name.escape_debug(), state.sizes[part]);
    if !(0.0..f64::INFINITY).contains(&in_flight.dt) {
        return Err(Error::Invalid(format!("the spikes in flight in `{name}` have a time step of {} s", in_flight.dt)));
    }
    if let Some(synapse) = in_flight.slots.iter().flat_map(|(_, synapses)| synapses).find(|&&it| it as usize >= size) {
        return Err(Error::Invalid(format!("a spike is in flight to synapse {synapse} of `{name}`, which has {size}")));
    }
    state.pathways[id].set_in_flight(in_flight);
    Ok(())
}
