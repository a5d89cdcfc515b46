//! What the schedule does.

use saltate_ir::ArrayId;

use crate::{ClockId, EventId, HostTaskId, KernelId, MonitorId, PartId, PathwayId, Span};

/// An action that runs at each tick of a clock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task {
    /// What the model calls the work in it, such as `cells.update`. After fusion there are several names.
    pub names: Vec<String>,
    /// When it runs.
    pub clock: ClockId,
    /// What it does.
    pub action: Action,
}

/// One thing that the schedule does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// In `setup`: connects a part if it is a set of synapses, and gives its columns their start values.
    Create(PartId),
    /// Runs a kernel on some elements of a part, in ascending order.
    #[expect(missing_docs)]
    Run { kernel: KernelId, part: PartId, over: Over },
    /// Sets a column to zero, in a span or else everywhere.
    #[expect(missing_docs)]
    Clear { column: ArrayId, span: Option<Span> },
    /// Appends to a monitor.
    Record(MonitorId),
    /// Runs a kernel on all of an event's group. The elements that it selects are those that fired.
    #[expect(missing_docs)]
    Fire { kernel: KernelId, event: EventId },
    /// Makes an event's [given spikes](crate::Event::given) of this tick those that fired.
    FireGiven(EventId),
    /// Queues the spikes of a [`Pathway`](crate::Pathway), and runs a kernel on the synapses that are due.
    #[expect(missing_docs)]
    Deliver { kernel: KernelId, pathway: PathwayId },
    /// Hands control to the host program, which may read and write all of the state.
    Host(HostTaskId),
}

/// The elements that an [`Action::Run`] covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Over {
    /// Element 0 alone, even in an empty part: the kernel computes shared values.
    Once,
    /// All of them.
    All,
    /// A subgroup. Elements keep the indices that they have in the whole group.
    Span(Span),
    /// Those that fired.
    Fired(EventId),
    /// Those that a state monitor records, each once, and only at a tick at which it records.
    Monitored(MonitorId),
}

/// A place in the step at which the host program is called.
#[derive(Clone, Debug)]
pub struct HostTask {
    /// What the host knows it by.
    pub name: String,
}

impl Action {
    /// The kernel that it runs, apart from those of a [`Rule`](crate::Rule).
    pub fn kernel(mut self) -> Option<KernelId> {
        self.kernel_mut().copied()
    }

    /// The same, to replace it.
    pub fn kernel_mut(&mut self) -> Option<&mut KernelId> {
        match self {
            Self::Run { kernel, .. } | Self::Fire { kernel, .. } | Self::Deliver { kernel, .. } => Some(kernel),
            Self::Create(_) | Self::Clear { .. } | Self::Record(_) | Self::FireGiven(_) | Self::Host(_) => None,
        }
    }
}
