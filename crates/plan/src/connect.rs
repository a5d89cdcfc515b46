//! How synapses are made.

use std::sync::Arc;

use saltate_ir::ArrayId;

use crate::{KernelId, Side, Span};

/// One way to add synapses to a set.
#[derive(Clone, Debug)]
pub enum Connect {
    /// These pairs of a source and a target, in this order. All are in range.
    Pairs(Arc<Vec<(u32, u32)>>),
    /// Those that a condition or a generator gives.
    Rule(Rule),
}

/// A condition or a generator, taken apart so that the cost follows the synapses made.
///
/// There is a *row* for each element `r` of the whole group at the `outer` end. For each, in order:
///
/// 1. The candidates are the eligible numbers `c` with `low[r] <= c < high[r]`, in ascending order.
/// 2. `sampling` keeps some. Its `k`th random number is `u(k) = uniform(random(key, k))`, where
///    `key = random(random(seed, stream), r)`, all with the functions of [`saltate_ir::math`].
/// 3. `filter` selects from those that were kept.
/// 4. Without an `expansion`, each that is left is the index of the other end of one synapse.
#[derive(Clone, Debug)]
pub struct Rule {
    /// The end that the rows belong to. It is the source, but for a generator of sources.
    pub outer: Side,
    /// A kernel over the rows, which fills `low`, `high` and the column of `sampling`.
    pub rows: KernelId,
    /// For each row, the first candidate (`U32`).
    pub low: ArrayId,
    /// For each row, the end of the candidates (`U32`). It may be less than `low`. Without an `expansion` it is at most
    /// the size of the group at the other end.
    pub high: ArrayId,
    /// Which candidates are kept.
    pub sampling: Sampling,
    /// A kernel over the group at the other end, which selects the eligible candidates. Without it, all are.
    pub eligible: Option<KernelId>,
    /// A kernel over candidates, run with the row in place of the step's number. Without it, all are selected.
    pub filter: Option<KernelId>,
    /// How a candidate becomes any number of synapses to a computed index.
    pub expansion: Option<Expansion>,
    /// Whether an index or a sample size that is out of range is passed over or clipped, and is no error.
    pub skip_if_invalid: bool,
    /// Sets this rule's random numbers apart from all others.
    pub stream: u64,
}

impl Rule {
    /// The kernels that it runs.
    pub fn kernels(&self) -> impl Iterator<Item = KernelId> {
        [Some(self.rows), self.eligible, self.filter, self.expansion.map(|it| it.kernel)].into_iter().flatten()
    }

    /// The same, to renumber them.
    pub fn kernels_mut(&mut self) -> impl Iterator<Item = &mut KernelId> {
        let expansion = self.expansion.as_mut().map(|it| &mut it.kernel);
        [Some(&mut self.rows), self.eligible.as_mut(), self.filter.as_mut(), expansion].into_iter().flatten()
    }

    /// The columns through which its kernels and the runtime talk.
    pub fn columns(&self) -> impl Iterator<Item = ArrayId> {
        let (Sampling::Probability(sampling) | Sampling::Size(sampling)) = self.sampling;
        let expansion = self.expansion.into_iter().flat_map(|it| [it.candidate, it.other_end, it.copies]);
        [self.low, self.high, sampling].into_iter().chain(expansion)
    }
}

/// How a [`Rule`] picks among the `n` candidates of a row. Those that it keeps stay in ascending order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sampling {
    /// Each with the row's probability `p` in this column (`F64`).
    ///
    /// If `p >= 1`, all are kept, and unless `p > 0`, none. Otherwise, for `k` = 0, 1, ..., the next
    /// `floor(log(1 - u(k)) * (1/log1p(-p)))` candidates are passed over and the one after them is kept, until none is
    /// left.
    Probability(ArrayId),
    /// As many as the row's `size` in this column (`I64`), by Floyd's algorithm. A size outside `0..=n` is invalid.
    ///
    /// For `k` in `0..size`, with `m = n - size + k`: the candidate at the position `floor(u(k) * (m + 1))` is kept, or
    /// the one at `m` if that was kept before.
    Size(ArrayId),
}

/// The last stage of a [`Rule`] that has a generator, or several synapses for a pair.
///
/// The `m` candidates that are left of a row are written to the start of `candidate`. Then `kernel` runs on the
/// elements `0..m`, with the row in place of the step's number, and fills the other two columns. Each candidate in turn
/// gives `copies` synapses with `other_end`. All three columns are `I64`, of [`Extent::Candidates`](crate::Extent).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expansion {
    /// What computes the ends and their numbers.
    pub kernel: KernelId,
    /// What the kernel reads.
    pub candidate: ArrayId,
    /// The index in the whole group at the other end. Where `copies` is positive, one outside `valid` is invalid.
    pub other_end: ArrayId,
    /// How many synapses to make. Zero or less makes none.
    pub copies: ArrayId,
    /// The group or subgroup at the other end.
    pub valid: Span,
}
