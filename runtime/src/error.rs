//! What can go wrong, as data.

use std::fmt;

use saltate_ir::{ArrayId, Fault};
use saltate_plan::PartId;

/// Why a simulation could not be made or advanced.
#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// A kernel failed.
    Fault(Fault),
    /// Something does not fit in memory.
    Memory {
        /// The part that needs it, or that needs the most of it.
        part: PartId,
        /// What it is needed for.
        what: Purpose,
        /// The bytes that are needed.
        needed: u64,
        /// The bytes that are left, or 0 if the system refused without saying.
        available: u64,
    },
    /// A rule makes 2³² synapses or more.
    TooManySynapses {
        /// The synapses.
        part: PartId,
        /// About how many it makes.
        estimate: f64,
    },
    /// A rule's filter would have to test more pairs than [`Error::MOST_PAIRS`].
    TooManyPairs {
        /// The synapses.
        part: PartId,
        /// About how many it would test.
        pairs: f64,
    },
    /// A delay is negative or not finite.
    Delay {
        /// The synapses.
        part: PartId,
        /// The first with such a delay; 0 if the delay is shared.
        synapse: usize,
        /// The delay.
        seconds: f64,
    },
    /// The start values of a column are too many or too few.
    GivenLength {
        /// The column.
        column: ArrayId,
        /// Its length.
        expected: usize,
    },
    /// A recording names an element that its part does not have.
    RecordIndex {
        /// The part.
        part: PartId,
        /// The element.
        index: u32,
        /// The size of the part.
        size: usize,
    },
}

/// What memory is needed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The columns of groups.
    State,
    /// Synapses, with their columns and the spikes on their way.
    Synapses,
    /// Traces and spikes.
    Recording,
}

impl Error {
    /// The number of pairs that a rule's filter may test.
    pub const MOST_PAIRS: f64 = 1e11;
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fault(fault) => fault.fmt(f),
            Self::Memory { part, needed, available, .. } => {
                write!(f, "part {part} needs {needed} bytes, and {available} are left")
            }
            Self::TooManySynapses { part, estimate } => write!(f, "part {part} would have {estimate:.1e} synapses"),
            Self::TooManyPairs { part, pairs } => write!(f, "part {part} would test {pairs:.1e} pairs"),
            Self::Delay { part, synapse, seconds } => {
                write!(f, "synapse {synapse} of part {part} has a delay of {seconds} s")
            }
            Self::GivenLength { column, expected } => write!(f, "column {} needs {expected} values", column.0),
            Self::RecordIndex { part, index, size } => {
                write!(f, "part {part} records element {index}, and has only {size}")
            }
        }
    }
}

impl std::error::Error for Error {}
