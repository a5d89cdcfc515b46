//! The elements that fired, and the spikes in flight.

use saltate_diagnostics::Kind;
use saltate_plan::{EventId, PathwayId};
use saltate_units::Quantity;

use super::{Simulation, seconds};
use crate::{Error, Result};

/// The spikes that are on their way along a pathway.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct InFlight {
    /// The time step that the arrivals count in.
    pub dt: Quantity,
    /// For each spike, the steps until it arrives, where 0 is the next step, and the synapse that it reaches. Those of
    /// one step are in the order in which they act.
    pub arrivals: Vec<(u64, usize)>,
}

impl InFlight {
    /// Spikes for [`Simulation::set_in_flight`].
    pub fn new(dt: Quantity, arrivals: Vec<(u64, usize)>) -> Self {
        Self { dt, arrivals }
    }
}

impl Simulation {
    fn event(&self, group: &str, name: &str) -> Result<EventId> {
        let part = self.part(group)?;
        let events = || self.compiled.plan.events.iter().filter(move |(_, event)| event.part == part);
        let Some((id, _)) = events().find(|(_, event)| event.name == name) else {
            let known: Vec<&str> = events().map(|(_, event)| event.name.as_str()).collect();
            return Err(Error::unknown(&format!("`{}` has no event", group.escape_debug()), name, known.into_iter()));
        };
        Ok(id)
    }

    fn pathway(&self, synapses: &str, name: &str) -> Result<PathwayId> {
        let part = self.part(synapses)?;
        let pathways = || self.compiled.plan.pathways.iter().filter(move |(_, pathway)| pathway.synapses == part);
        let Some((id, _)) = pathways().find(|(_, pathway)| pathway.name == name) else {
            let known: Vec<&str> = pathways().map(|(_, pathway)| pathway.name.as_str()).collect();
            let missing = format!("`{}` has no pathway", synapses.escape_debug());
            return Err(Error::unknown(&missing, name, known.into_iter()));
        };
        Ok(id)
    }

    /// The elements of a group that fired when an event was last tested, in ascending order. A threshold's event is
    /// `spike`.
    pub fn fired(&self, group: &str, event: &str) -> Result<Vec<usize>> {
        Ok(self.running.fired(self.event(group, event)?).iter().map(|&element| element as usize).collect())
    }

    /// Replaces them, in any order. This is how a host task fires an event whose condition is `host`.
    pub fn set_fired(&mut self, group: &str, event: &str, elements: impl IntoIterator<Item = usize>) -> Result<()> {
        let event = self.event(group, event)?;
        let mut elements = indices(elements, group, self.size(group)?)?;
        elements.sort_unstable();
        if let Some(twice) = elements.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::new(Kind::Model, format!("the element {} cannot fire twice in one step", twice[0])));
        }
        self.running.set_fired(event, &elements).map_err(|failure| self.explain(failure))
    }

    /// The spikes in flight on a pathway. Those of `on_pre` and `on_post` are `pre` and `post`.
    pub fn in_flight(&self, synapses: &str, pathway: &str) -> Result<InFlight> {
        let queue = self.running.in_flight(self.pathway(synapses, pathway)?);
        let mut arrivals = Vec::new();
        for (steps, synapses) in &queue.slots {
            arrivals.extend(synapses.iter().map(|&synapse| (*steps, synapse as usize)));
        }
        Ok(InFlight { dt: seconds(queue.dt), arrivals })
    }

    /// Replaces them. If their `dt` is not the pathway's, each arrives at the nearest step.
    pub fn set_in_flight(&mut self, synapses: &str, pathway: &str, spikes: &InFlight) -> Result<()> {
        let (pathway, size) = (self.pathway(synapses, pathway)?, self.size(synapses)?);
        if spikes.dt.dimension() != self.dt().dimension() {
            return Err(Error::new(Kind::Unit, format!("`dt` must be a time, but is {}", spikes.dt)));
        }
        let mut arrivals = spikes.arrivals.clone();
        arrivals.sort_by_key(|&(steps, _)| steps);
        let mut slots = Vec::new();
        for slot in arrivals.chunk_by(|a, b| a.0 == b.0) {
            slots.push((slot[0].0, indices(slot.iter().map(|&(_, synapse)| synapse), synapses, size)?));
        }
        let queue = saltate_runtime::InFlight { dt: spikes.dt.si(), slots };
        self.running.set_in_flight(pathway, queue).map_err(|failure| self.explain(failure))
    }
}

fn indices(elements: impl IntoIterator<Item = usize>, part: &str, size: usize) -> Result<Vec<u32>> {
    let mut indices = Vec::new();
    for element in elements {
        if element >= size {
            let message = format!("`{}` has {size} elements, so it has no element {element}", part.escape_debug());
            return Err(Error::new(Kind::Model, message));
        }
        indices.push(element as u32);
    }
    Ok(indices)
}
