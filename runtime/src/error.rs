//! What can go wrong, as data.

use std::fmt;

use saltate_ir::{ArrayId, Fault};
use saltate_plan::{MonitorId, PartId, PathwayId};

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
    /// A rule's filter would have to test more pairs than [`Error::MAX_PAIRS`].
    TooManyPairs {
        /// The synapses.
        part: PartId,
        /// About how many it would test.
        pairs: f64,
    },
    /// A generator or a listed pair gives an index outside the part at the other end.
    InvalidIndex {
        /// The synapses.
        part: PartId,
        /// The position of the rule among theirs.
        rule: usize,
        /// The element that the generator ran for, in its whole group; or the position of the pair in its list.
        row: usize,
        /// The index, in the whole part.
        index: i64,
    },
    /// A sample has a negative size, or more elements than there are candidates.
    InvalidSampleSize {
        /// The synapses.
        part: PartId,
        /// The position of the rule among theirs.
        rule: usize,
        /// The element that the generator ran for, in its whole group.
        row: usize,
        /// The size of the sample.
        size: i64,
        /// The number of candidates.
        candidates: usize,
    },
    /// A delay is negative or not finite.
    Delay {
        /// Whose delay it is.
        pathway: PathwayId,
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
    /// The index of a linked variable is outside its column's [`bound`](saltate_plan::Column::bound).
    LinkIndex {
        /// The column of indices.
        column: ArrayId,
        /// The first element with such an index.
        element: usize,
        /// The index.
        index: i64,
    },
    /// A monitor names an element that its part does not have.
    RecordIndex {
        /// The monitor.
        monitor: MonitorId,
        /// The element.
        index: u32,
        /// The size of the part.
        size: usize,
    },
    /// A snapshot, or a value that the host gave, does not fit the plan. The text says why, in the user's names.
    Invalid(String),
    /// The request needs the state between two steps, and the simulation is paused at a host task.
    InsideStep,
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
    pub const MAX_PAIRS: f64 = 1e11;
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
                write!(f, "{part} needs {needed} bytes, and {available} are left")
            }
            Self::TooManySynapses { part, estimate } => write!(f, "{part} would have {estimate:.1e} synapses"),
            Self::TooManyPairs { part, pairs } => write!(f, "{part} would test {pairs:.1e} pairs"),
            Self::InvalidIndex { part, rule, row, index } => {
                write!(f, "row {row} of rule {rule} of {part} gives the index {index}, which is out of range")
            }
            Self::InvalidSampleSize { part, rule, row, size, candidates } => {
                write!(f, "row {row} of rule {rule} of {part} samples {size} of {candidates} candidates")
            }
            Self::Delay { pathway, synapse, seconds } => {
                write!(f, "synapse {synapse} of {pathway} has a delay of {seconds} s")
            }
            Self::GivenLength { column, expected } => write!(f, "column {} needs {expected} values", column.0),
            Self::LinkIndex { column, element, index } => {
                write!(f, "element {element} of column {} has the index {index}, which is out of range", column.0)
            }
            Self::RecordIndex { monitor, index, size } => write!(f, "{monitor} records element {index} of only {size}"),
            Self::Invalid(why) => f.write_str(why),
            Self::InsideStep => f.write_str("this cannot be done in the middle of a step"),
        }
    }
}

impl std::error::Error for Error {}
