//! Events, and the pathways that carry them to synapses.

use std::sync::Arc;

use saltate_ir::ArrayId;

use crate::{EventId, PartId, Side};

/// Something that happens to elements of a group, such as a spike.
///
/// It owns the ascending list of the elements that *fired*. The list starts empty, and stays until a task or the host
/// replaces it, so a task that is scheduled before the threshold sees the spikes of the step before.
#[derive(Clone, Debug)]
pub struct Event {
    /// Its name, which is unique within its group. A threshold's is `spike`.
    pub name: String,
    /// Whose it is.
    pub part: PartId,
    /// What [`Action::FireGiven`](crate::Action::FireGiven) fires.
    pub given: Option<GivenSpikes>,
}

/// Spikes that are known beforehand.
#[derive(Clone, Debug)]
pub struct GivenSpikes {
    /// They are sorted, and none is there twice.
    pub spikes: Arc<Vec<GivenSpike>>,
    /// The number of ticks after which they repeat. Every spike's step is less than it.
    pub period: Option<u64>,
}

/// A spike that is known beforehand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct GivenSpike {
    /// The tick, of the clock of the task that fires it.
    pub step: u64,
    /// Who fires it.
    pub element: u32,
}

/// The way of an event to the synapses at its elements. It owns a queue of the spikes in flight.
///
/// Each time that its [`Action::Deliver`](crate::Action::Deliver) runs, the synapses of the elements that fired are
/// queued, each for its delay, and then those that are due act. Without such a task, the queue stands still.
#[derive(Clone, Debug)]
pub struct Pathway {
    /// Its name, which is unique within its synapses: `pre`, `post`, or one of the user's.
    pub name: String,
    /// The synapses.
    pub synapses: PartId,
    /// The end at which the event happens.
    pub side: Side,
    /// An event of the group at that end.
    pub event: EventId,
    /// The time step of the clock on which it delivers. It is `None` for a listed clock, which allows no delay.
    pub dt: Option<f64>,
    /// An `F64` column of delays in seconds, shared or for each synapse. No task writes it. A delay lasts
    /// `floor(delay/dt + 0.5)` ticks; a negative one, or one that is not finite, is an error.
    pub delay: Option<ArrayId>,
    /// The order in which the synapses that are due together act.
    pub order: DeliveryOrder,
}

/// The order in which synapses act in one step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeliveryOrder {
    /// By their numbers.
    Number,
    /// As they were queued, which is Brian's order: by the tick of the spike, then by the element that fired, and then
    /// by their numbers.
    Queue,
}
