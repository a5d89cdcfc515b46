//! Groups and sets of synapses.

use std::ops::Range;

use crate::{Connect, PartId};

/// A group, or a set of synapses. It has fewer than 2³² elements.
#[derive(Clone, Debug)]
pub struct Part {
    /// Its name, which is also its folder among the outputs.
    pub name: String,
    /// Its equations and statements with their units, for those who read generated code.
    pub description: Vec<String>,
    /// Which of the two it is.
    pub kind: PartKind,
}

/// What a [`Part`] is.
#[derive(Clone, Debug)]
pub enum PartKind {
    /// Neurons, or anything else that comes in a fixed number.
    Group {
        /// How many there are.
        size: usize,
    },
    /// Links from one group to another.
    Synapses(Synapses),
}

/// Links from one group to another.
///
/// Inside a plan, the ends of a synapse are indices in the whole groups. A subgroup shows only in the rules, and in
/// what the user sees: `NAME/final/i.npy` and `NAME/final/j.npy` count from `first_source` and `first_target`.
///
/// An end may also be an earlier set of synapses, as where astrocytes act on synapses. Its size is known only once it
/// is made, so listed pairs are checked then, and a rule's `high` and `valid` are cut to that size.
#[derive(Clone, Debug)]
pub struct Synapses {
    /// The presynaptic group.
    pub source: PartId,
    /// The postsynaptic group.
    pub target: PartId,
    /// Where the presynaptic subgroup starts, or 0.
    pub first_source: u32,
    /// Where the postsynaptic subgroup starts, or 0.
    pub first_target: u32,
    /// The synapses are numbered as these make them, one after another.
    pub rules: Vec<Connect>,
}

impl Synapses {
    /// The group at one end.
    pub fn end(&self, side: Side) -> PartId {
        match side {
            Side::Pre => self.source,
            Side::Post => self.target,
        }
    }
}

/// An end of a synapse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// The source.
    Pre,
    /// The target.
    Post,
}

impl Side {
    /// The other end.
    #[must_use]
    pub fn opposite(self) -> Self {
        match self {
            Self::Pre => Self::Post,
            Self::Post => Self::Pre,
        }
    }
}

/// Consecutive elements of a group: a subgroup.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Span {
    /// The first.
    pub start: u32,
    /// The one after the last.
    pub end: u32,
}

impl Span {
    /// The indices.
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}
