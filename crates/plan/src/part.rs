//! Groups and sets of synapses.

use std::sync::Arc;

use saltate_ir::ArrayId;

use crate::{KernelId, PartId};

/// A group, or a set of synapses. It has fewer than 2³² elements.
#[derive(Clone, Debug)]
pub struct Part {
    /// Its name, which is also its folder among the outputs.
    pub name: String,
    /// Its equations and statements with their units, for those who read generated code.
    pub description: Vec<String>,
    /// Which of the two it is.
    pub kind: PartKind,
    /// What it records.
    pub recording: Option<Recording>,
}

/// What a [`Part`] is.
#[derive(Clone, Debug)]
pub enum PartKind {
    /// Neurons, or anything else that comes in a fixed number.
    Group(Group),
    /// Links from one group to another.
    Synapses(Synapses),
}

/// Elements that come in a fixed number.
#[derive(Clone, Debug)]
pub struct Group {
    /// How many there are.
    pub size: usize,
    /// How they spike. Unless it is never, the spikes go to `NAME/spikes/i.npy` and `NAME/spikes/t.npy`.
    pub firing: Firing,
}

/// Where a group's spikes come from.
#[derive(Clone, Debug)]
pub enum Firing {
    /// It has none.
    Never,
    /// From an [`Action::Fire`](crate::Action::Fire).
    Threshold,
    /// From this list, which is sorted and has no spike twice.
    Given(Arc<Vec<GivenSpike>>),
}

/// A spike that is known beforehand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct GivenSpike {
    /// When it happens.
    pub step: u64,
    /// Who fires it.
    pub element: u32,
}

/// Links from one group to another. Their ends go to `NAME/final/i.npy` and `NAME/final/j.npy`.
#[derive(Clone, Debug)]
pub struct Synapses {
    /// The group that they come from.
    pub source: PartId,
    /// The group that they go to.
    pub target: PartId,
    /// Which pairs are linked.
    pub connect: Connect,
    /// A column of delays in seconds, shared or for each synapse; `None` if there are no delays. It is read after
    /// `setup`, and no step changes it. A delay lasts `floor(delay/dt + 0.5)` steps; a negative one, or one that is not
    /// finite, is an error.
    pub delay: Option<ArrayId>,
}

/// How synapses are made.
#[derive(Clone, Debug)]
pub enum Connect {
    /// These pairs of a source and a target, in this order. All are in range.
    Pairs(Arc<Vec<(u32, u32)>>),
    /// By a rule, ordered by source and then by target.
    Rule(Rule),
}

/// A condition and a probability, taken apart so that the cost follows the synapses made.
///
/// For each source `i`, in order:
///
/// 1. The candidates are the eligible targets `j` with `low[i] <= j < high[i]`, in ascending order.
/// 2. With `p = chance[i]`: if `p >= 1`, all are kept, and unless `p > 0`, none. Otherwise, for `k` = 0, 1, ..., the
///    next `floor(log(1 - u) * (1/log1p(-p)))` candidates are passed over and the one after them is kept, until none
///    is left. Here `u = uniform(random(key, k))` and `key = random(random(seed, stream), i)`, all with the functions
///    of [`saltate_ir::math`].
/// 3. `filter` selects the synapses from those that were kept.
#[derive(Clone, Debug)]
pub struct Rule {
    /// A kernel over the sources, which fills the next three columns.
    pub rows: KernelId,
    /// For each source, the first target to consider (`U32`).
    pub low: ArrayId,
    /// For each source, the end of the targets to consider (`U32`): at most their number, and perhaps less than `low`.
    pub high: ArrayId,
    /// For each source, the probability (`F64`).
    pub chance: ArrayId,
    /// A kernel over the targets, which selects the eligible ones. Without it, all are.
    pub eligible: Option<KernelId>,
    /// A kernel over targets, run with the source's index in place of the step's number. Without it, all are selected.
    pub filter: Option<KernelId>,
    /// Sets this rule's random numbers apart from all others.
    pub stream: u64,
}

/// What a part records. Each trace goes to `NAME/trace/VARIABLE.npy`, and the times to `NAME/trace/t.npy`.
#[derive(Clone, Debug)]
pub struct Recording {
    /// The name of each trace, with the column that holds its values when [`Action::Record`](crate::Action::Record)
    /// comes. A shared column gives its one value for each recorded element.
    pub traces: Vec<(String, ArrayId)>,
    /// The elements, in any order and perhaps more than once; `None` for all. Where a [`Rule`] makes the synapses,
    /// their range is checked only then.
    pub indices: Option<Vec<u32>>,
    /// It is due in each step whose number is a multiple of this.
    pub every: u64,
}
