//! A simulation as data: its columns, its kernels, and the schedule that runs them.
//!
//! The Rust runtime follows a [`Plan`], and so does the emitted C++. What is said here fixes every bit of the result.
//! A plan knows no syntax and no units, and its texts (names, descriptions) are any text.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod part;
mod print;

use std::sync::Arc;

use saltate_ir::{ArrayId, Kernel, Scalar, Storage, Type};

pub use part::{Connect, Firing, GivenSpike, Group, Part, PartKind, Recording, Rule, Synapses};

/// A position in [`Plan::parts`].
pub type PartId = usize;

/// A position in [`Plan::kernels`].
pub type KernelId = usize;

/// All that is needed to run a model, but for the seed and the number of steps.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The length of a step, in seconds. The time of a step is its number, as a float, times this.
    pub dt: f64,
    /// The groups, and then the sets of synapses.
    pub parts: Vec<Part>,
    /// Every array of every kernel, by [`ArrayId`].
    pub columns: Vec<Column>,
    /// The kernels that the actions name.
    pub kernels: Vec<Kernel>,
    /// What happens once, with the step's number 0.
    pub setup: Vec<Action>,
    /// What fills the caches: after `setup`, and again after the host has written to a column.
    pub refresh: Vec<Action>,
    /// What happens in each step.
    pub step: Vec<Action>,
}

/// An array of the state.
#[derive(Clone, Debug)]
pub struct Column {
    /// Its name, which is unique within its part.
    pub name: String,
    /// Whose it is.
    pub part: PartId,
    /// How it holds its values. A model's own variables are `F64`, `I64` or `Bool`; indices are `U32`.
    pub storage: Storage,
    /// How many values it has.
    pub extent: Extent,
    /// What it holds once its part is created.
    pub start: Start,
    /// What it is for.
    pub role: Role,
    /// Its unit, as `run.json` names it.
    pub unit: String,
}

/// The length of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// One value.
    Shared,
    /// One for each element of its part.
    Each,
    /// One for each element of the source of its synapses.
    Sources,
    /// One for each element of the target of its synapses.
    Targets,
}

/// The first values of a column.
#[derive(Clone, Debug)]
pub enum Start {
    /// One value everywhere.
    Fill(Scalar),
    /// These, of the column's type. Where a [`Rule`] makes the synapses, their number is checked only then.
    Given(Arc<Given>),
    /// For each synapse, its source.
    SourceIndex,
    /// For each synapse, its target. Each set of synapses has exactly one such column.
    TargetIndex,
    /// The number of synapses.
    Count,
    /// For each source, the number of its synapses.
    Outgoing,
    /// For each target, the number of its synapses.
    Incoming,
}

/// Values of one type.
#[derive(Clone, Debug, PartialEq)]
pub enum Given {
    /// Booleans.
    Boolean(Vec<bool>),
    /// Integers.
    Integer(Vec<i64>),
    /// Floats.
    Float(Vec<f64>),
}

impl Given {
    /// Values, each cast to a type.
    pub fn collect(ty: Type, values: impl IntoIterator<Item = Scalar>) -> Self {
        let values = values.into_iter();
        match ty {
            Type::Boolean => Self::Boolean(values.map(Scalar::to_bool).collect()),
            Type::Integer => Self::Integer(values.map(Scalar::to_i64).collect()),
            Type::Float => Self::Float(values.map(Scalar::to_f64).collect()),
        }
    }

    /// Their type.
    pub fn ty(&self) -> Type {
        match self {
            Self::Boolean(_) => Type::Boolean,
            Self::Integer(_) => Type::Integer,
            Self::Float(_) => Type::Float,
        }
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        match self {
            Self::Boolean(values) => values.len(),
            Self::Integer(values) => values.len(),
            Self::Float(values) => values.len(),
        }
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The values, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Scalar> + '_ {
        (0..self.len()).map(move |at| match self {
            Self::Boolean(values) => values[at].into(),
            Self::Integer(values) => values[at].into(),
            Self::Float(values) => values[at].into(),
        })
    }
}

/// What a column is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A variable of the model. It is written to `PART/final/NAME.npy`.
    Variable,
    /// Something that kernels keep for themselves.
    Internal,
    /// Something that only `setup` uses. Its memory is freed afterwards.
    Setup,
    /// Nothing uses it, so it is never given memory.
    Unused,
}

/// One thing that the schedule does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// In `setup`: connects a part if it is a set of synapses, and gives its columns their start values.
    Create(PartId),
    /// Runs a kernel on some elements of a part, in ascending order.
    #[expect(missing_docs)]
    Run { kernel: KernelId, part: PartId, over: Over },
    /// Sets a column to zero.
    Clear(ArrayId),
    /// Appends a row to a part's traces, if its [`Recording`] is due in this step.
    Record(PartId),
    /// Runs a kernel on all of a group. The elements that it selects are the group's spikes in this step.
    #[expect(missing_docs)]
    Fire { kernel: KernelId, part: PartId },
    /// Makes a group's [given spikes](Firing::Given) for this step its spikes.
    FireGiven(PartId),
    /// Runs a kernel on the synapses of a part that a spike reaches in this step, in ascending order.
    Deliver {
        /// What the synapses do.
        kernel: KernelId,
        /// The synapses.
        part: PartId,
        /// Whose spikes reach them.
        side: Side,
        /// Whether synapses with different targets may act in any order: the kernel writes to the synapse and its
        /// target alone, and reads what it writes nowhere else.
        targets_independent: bool,
    },
}

/// The elements that an [`Action::Run`] covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Over {
    /// Element 0 alone, even in an empty part: the kernel computes shared values.
    Once,
    /// All of them.
    All,
    /// Those that spiked in this step.
    Spiked,
    /// Those that the part records, each once, and only in a step in which its [`Recording`] is due.
    Recorded,
}

/// An end of a synapse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// The source. Its spikes arrive after the synapse's [delay](Synapses::delay).
    Pre,
    /// The target. Its spikes arrive at once.
    Post,
}

impl Action {
    /// The kernel that it runs, apart from those of a [`Rule`].
    pub fn kernel(self) -> Option<KernelId> {
        match self {
            Self::Run { kernel, .. } | Self::Fire { kernel, .. } | Self::Deliver { kernel, .. } => Some(kernel),
            Self::Create(_) | Self::Clear(_) | Self::Record(_) | Self::FireGiven(_) => None,
        }
    }
}
