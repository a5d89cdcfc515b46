//! What is recorded.

use std::sync::Arc;

use saltate_ir::ArrayId;

use crate::{ClockId, EventId, PartId, Span};

/// A record that grows each time that its [`Action::Record`](crate::Action::Record) runs.
#[derive(Clone, Debug)]
pub struct Monitor {
    /// Its folder among the outputs. No other monitor of its kind has this name; a part's own have the part's.
    pub name: String,
    /// The part that it watches.
    pub part: PartId,
    /// The clock of its task, which turns the recorded ticks into times.
    pub clock: ClockId,
    /// What makes a row.
    pub kind: MonitorKind,
    /// The name of each recorded variable, with the column of `part` that holds its values when the task comes. A
    /// shared column gives its one value for each element. Values of 32 bits are widened.
    pub variables: Vec<(String, ArrayId)>,
}

/// What a [`Monitor`] records.
#[derive(Clone, Debug)]
pub enum MonitorKind {
    /// A row of each variable at each tick. They go to `NAME/trace/VARIABLE.npy`, and the times to `NAME/trace/t.npy`.
    State {
        /// The elements, in any order and perhaps more than once; `None` for all. Where a [`Rule`](crate::Rule) makes
        /// synapses, their range is checked only then.
        indices: Option<Arc<Vec<u32>>>,
        /// It records only at the ticks whose number is a multiple of this.
        every: u64,
    },
    /// The index, the time and the variables of each element that fired. They go to `NAME/spikes/i.npy`,
    /// `NAME/spikes/t.npy` and `NAME/spikes/VARIABLE.npy`.
    Event {
        /// An event of the monitor's part.
        event: EventId,
        /// The elements that count. The recorded indices count from its start.
        span: Span,
    },
    /// The population rate at each tick, `fired / dt / elements`, computed in that order. It has no variables, and
    /// goes to `NAME/rate/rate.npy` and `NAME/rate/t.npy`.
    Rate {
        /// An event of the monitor's part.
        event: EventId,
        /// The elements that count.
        span: Span,
    },
}

impl Monitor {
    /// The event that it watches, if it watches one.
    pub fn event(&self) -> Option<EventId> {
        match self.kind {
            MonitorKind::State { .. } => None,
            MonitorKind::Event { event, .. } | MonitorKind::Rate { event, .. } => Some(event),
        }
    }

    /// The folder of its files, inside that of its name.
    pub fn folder(&self) -> &'static str {
        match self.kind {
            MonitorKind::State { .. } => "trace",
            MonitorKind::Event { .. } => "spikes",
            MonitorKind::Rate { .. } => "rate",
        }
    }
}
