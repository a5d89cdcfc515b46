//! A simulation as data: tables of parts, columns, kernels, clocks, events, pathways and monitors, and the tasks that
//! use them.
//!
//! The Rust runtime follows a [`Plan`], and so does the emitted C++. What is said here fixes every bit of the result.
//! A plan knows no syntax and no units, and its texts (names, descriptions) are any text. [`verify`] lists what its
//! users may rely on, and [`Plan::effects`] is the one analysis of what a task reads and writes.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod clock;
mod column;
mod connect;
mod effects;
mod event;
mod monitor;
mod part;
mod print;
mod task;
mod typed_vec;
mod verify;

pub use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use saltate_ir::{ArrayId, Kernel};

pub use clock::Clock;
pub use column::{Column, Extent, Role, Start};
pub use connect::{Connect, Expansion, Rule, Sampling};
pub use effects::{Effect, Effects, Reach, Resource};
pub use event::{DeliveryOrder, Event, GivenSpike, GivenSpikes, Pathway};
pub use monitor::{Monitor, MonitorKind};
pub use part::{Part, PartKind, Side, Span, Synapses};
pub use task::{Action, HostTask, Over, Task};
pub use typed_vec::TypedVec;
pub use verify::verify;

macro_rules! ids {
    ($(#[$doc:meta] $name:ident $prefix:literal),* $(,)?) => {$(
        #[$doc]
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(u32);
        cranelift_entity::entity_impl!($name, $prefix);
    )*};
}

ids! {
    /// A key of [`Plan::parts`].
    PartId "part",
    /// A key of [`Plan::kernels`].
    KernelId "kernel",
    /// A key of [`Plan::clocks`].
    ClockId "clock",
    /// A key of [`Plan::events`].
    EventId "event",
    /// A key of [`Plan::pathways`].
    PathwayId "pathway",
    /// A key of [`Plan::monitors`].
    MonitorId "monitor",
    /// A key of [`Plan::host_tasks`].
    HostTaskId "host",
}

impl PartId {
    /// The first part.
    pub const FIRST: Self = Self(0);
}

impl ClockId {
    /// The clock of the model's own `dt`, whose ticks the user counts as steps. It need not have any task.
    pub const MAIN: Self = Self(0);
}

/// All that is needed to run a model, but for the seed and the duration.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The groups, and then the sets of synapses.
    pub parts: PrimaryMap<PartId, Part>,
    /// Every array of every kernel, by [`ArrayId`].
    pub columns: Vec<Column>,
    /// The kernels that the actions and the connection rules name.
    pub kernels: PrimaryMap<KernelId, Kernel>,
    /// The clocks. The first is [`ClockId::MAIN`], and is regular.
    pub clocks: PrimaryMap<ClockId, Clock>,
    /// The events of all groups.
    pub events: PrimaryMap<EventId, Event>,
    /// The pathways of all sets of synapses.
    pub pathways: PrimaryMap<PathwayId, Pathway>,
    /// All that is recorded.
    pub monitors: PrimaryMap<MonitorId, Monitor>,
    /// The places at which the host program is called.
    pub host_tasks: PrimaryMap<HostTaskId, HostTask>,
    /// What happens once, with the step's number 0.
    pub setup: Vec<Action>,
    /// What fills the caches: after `setup`, and again after the host has written to a column. Its kernels do not
    /// read the step's number.
    pub refresh: Vec<Action>,
    /// The schedule. In each step, the tasks whose clocks tick then run in this order; see [`Clock`].
    pub step: Vec<Task>,
}

impl Plan {
    /// The column that a kernel knows as `id`.
    pub fn column(&self, id: ArrayId) -> &Column {
        &self.columns[id.index()]
    }

    /// Every column with its id.
    pub fn columns(&self) -> impl ExactSizeIterator<Item = (ArrayId, &Column)> + Clone {
        self.columns.iter().enumerate().map(|(index, column)| (ArrayId::new(index), column))
    }

    /// The time step of the main clock, in seconds.
    pub fn dt(&self) -> f64 {
        self.clocks[ClockId::MAIN].dt().unwrap_or(f64::NAN)
    }

    /// The ends and the rules of a part, if it is a set of synapses.
    pub fn synapses(&self, part: PartId) -> Option<&Synapses> {
        match &self.parts[part].kind {
            PartKind::Synapses(synapses) => Some(synapses),
            PartKind::Group { .. } => None,
        }
    }

    /// The part whose elements an action works on. A host task has none.
    pub fn subject(&self, action: Action) -> Option<PartId> {
        match action {
            Action::Create(part) | Action::Run { part, .. } => Some(part),
            Action::Clear { column, .. } => Some(self.column(column).part),
            Action::Record(monitor) => Some(self.monitors[monitor].part),
            Action::Fire { event, .. } | Action::FireGiven(event) => Some(self.events[event].part),
            Action::Deliver { pathway, .. } => Some(self.pathways[pathway].synapses),
            Action::Host(_) => None,
        }
    }
}
