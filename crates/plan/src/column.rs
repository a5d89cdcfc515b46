//! The arrays that hold a simulation's state.

use std::sync::Arc;

use saltate_ir::{Scalar, Storage};

use crate::{PartId, TypedVec};

/// An array of the state.
#[derive(Clone, Debug)]
pub struct Column {
    /// Its name, which is unique within its part. A saved state finds the column by it.
    pub name: String,
    /// Whose it is.
    pub part: PartId,
    /// How it holds its values. Only indices are `U32`; a variable may have any other storage.
    pub storage: Storage,
    /// How many values it has.
    pub extent: Extent,
    /// What it holds once its part is created.
    pub start: Start,
    /// What it is for.
    pub role: Role,
    /// Its unit, as `run.json` names it.
    pub unit: String,
    /// For the index of a linked variable, the size of what it indexes. No task writes such a column. A value outside
    /// `0..bound` is an error after `setup`, and whenever the host writes one.
    pub bound: Option<u32>,
}

/// The length of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// One value.
    Shared,
    /// One for each element of its part.
    Each,
    /// One for each element of the whole presynaptic part of its synapses.
    Sources,
    /// One for each element of the whole postsynaptic part of its synapses.
    Targets,
    /// One for each candidate of the row in hand, while synapses are made; see [`Expansion`](crate::Expansion).
    Candidates,
}

/// The first values of a column.
#[derive(Clone, Debug)]
pub enum Start {
    /// One value everywhere.
    Fill(Scalar),
    /// These, of the column's type. Where a [`Rule`](crate::Rule) makes synapses, their number is checked only then.
    Given(Arc<TypedVec>),
    /// For each synapse, the index of its source in the whole presynaptic part.
    SourceIndex,
    /// For each synapse, the index of its target in the whole postsynaptic part. Each set of synapses has exactly one
    /// such column.
    TargetIndex,
    /// The number of synapses.
    Count,
    /// For each source, the number of its synapses.
    Outgoing,
    /// For each target, the number of its synapses.
    Incoming,
    /// For each synapse, the number of earlier ones with the same source and target.
    MultisynapticIndex,
}

impl Start {
    /// Whether the values follow from the connectivity, so that a saved state need not hold them.
    pub fn is_derived(&self) -> bool {
        !matches!(self, Self::Fill(_) | Self::Given(_))
    }
}

/// What a column is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A variable of the model. It is saved with the state, and written to `PART/final/NAME.npy`.
    Variable,
    /// State that kernels keep for themselves, such as `lastupdate`. It is saved with the state.
    Internal,
    /// Values that [`Plan::refresh`](crate::Plan::refresh) or a task computes anew before they are read. They are not
    /// saved.
    Cache,
    /// Something that only `setup` uses. Its memory is freed afterwards.
    Setup,
    /// Nothing uses it, so it is never given memory.
    Unused,
}
