//! What the kernels of all connection rules share. See [`saltate_plan::Rule`] for how they are run.
//!
//! While they are built, the index of the row stands in place of the step's number, and the candidate is the element.
//! So a value that changes `per_step` depends on the row, and one that changes `per_element` on the candidate.

use saltate_ir::{ArrayDecl, Binary, Builder, Comparison, Kernel, Op, Storage, Type, Unary, Usage, Value};
use saltate_plan::{Expansion, Extent, KernelId, PartId, Side, Span};

use crate::frame::{Frame, is_in_range};
use crate::symbols::{Context, Expr, Subject};

/// The rows of a rule, and the columns that say which candidates each has.
pub(super) struct Rows {
    subject: Subject,
    pub low: ArrayDecl,
    pub high: ArrayDecl,
    /// The probability, or the size of the sample.
    pub sampling: ArrayDecl,
}

impl Rows {
    /// A row for each element at the `outer` end. `sampling` is the name and the storage of that column.
    pub fn new(cx: &mut Context, part: PartId, outer: Side, sampling: (&str, Storage)) -> Option<Self> {
        let extent = if outer == Side::Pre { Extent::Sources } else { Extent::Targets };
        let [low, high, sampling] = [("low", Storage::U32), ("high", Storage::U32), sampling]
            .map(|(name, storage)| cx.column(part, name, storage, extent));
        Some(Self { subject: cx.spaces[part].end(outer)?, low, high, sampling })
    }

    /// Whether a row has any candidates: it is inside its subgroup, and all `conditions` hold.
    pub fn is_used(&self, builder: &mut Builder, conditions: &[Value]) -> Option<Value> {
        let is_inside = self.subject.span.map(|span| {
            let [start, end] = [span.start, span.end].map(|bound| builder.constant(i64::from(bound)));
            let row = builder.push(Op::Step);
            is_in_range(builder, row, start, end)
        });
        all(builder, conditions.iter().copied().chain(is_inside))
    }

    /// The kernel that stores `low`, `high` and `sampling` for each row.
    pub fn finish(&self, cx: &Context, mut builder: Builder, values: [Value; 3], name: &str) -> Kernel {
        let row = builder.push(Op::Step);
        for (column, value) in [&self.low, &self.high, &self.sampling].into_iter().zip(values) {
            builder.store(column, row, value);
        }
        let kernel = builder.finish(name, once_on_all(cx, self.subject.part));
        Builder::rebuild(&kernel, |builder, _, op| (op == Op::Step).then(|| builder.push(Op::Element)))
    }
}

/// The columns of an [`Expansion`].
pub(super) struct Candidates {
    candidate: ArrayDecl,
    other_end: ArrayDecl,
    copies: ArrayDecl,
}

impl Candidates {
    /// How the kernel of an expansion is called.
    pub const USAGE: Usage = Usage { ranges: true, lists: false, repeated: true, most_elements: usize::MAX };

    pub fn new(cx: &mut Context, part: PartId) -> Self {
        let [candidate, other_end, copies] =
            ["candidate", "other_end", "copies"].map(|name| cx.column(part, name, Storage::I64, Extent::Candidates));
        Self { candidate, other_end, copies }
    }

    /// The candidate in hand. From here on, it keys the frame's random draws.
    pub fn load(&self, frame: &mut Frame<'_>) -> Value {
        let position = frame.builder().push(Op::Element);
        let candidate = frame.builder().load(&self.candidate, position);
        frame.lowering.element = Some(candidate);
        candidate
    }

    /// Says what the candidate in hand becomes.
    pub fn store(&self, builder: &mut Builder, other_end: Value, copies: Value) {
        let position = builder.push(Op::Element);
        builder.store(&self.other_end, position, other_end);
        builder.store(&self.copies, position, copies);
    }

    pub fn expansion(&self, kernel: KernelId, valid: Span) -> Expansion {
        Expansion { kernel, candidate: self.candidate.id, other_end: self.other_end.id, copies: self.copies.id, valid }
    }
}

/// How a kernel is called that goes over a part once.
pub(super) fn once_on_all(cx: &Context, part: PartId) -> Usage {
    Usage { ranges: true, lists: false, repeated: false, most_elements: cx.spaces[part].size.unwrap_or(usize::MAX) }
}

/// The elements of a subject. For synapses that are yet to be counted, the runtime cuts it to their number.
pub(super) fn span_of(cx: &Context, subject: Subject) -> Span {
    subject.span.unwrap_or(Span { start: 0, end: cx.size_of(subject).map_or(u32::MAX, |size| size as u32) })
}

/// Whether all of some conditions hold; `None` if there are none.
pub(super) fn all(builder: &mut Builder, conditions: impl IntoIterator<Item = Value>) -> Option<Value> {
    conditions.into_iter().reduce(|a, b| builder.binary(Binary::And, a, b))
}

/// An expression as an integer. A float is rounded towards zero, unless it is whole but for rounding, as `0.7*170` is.
pub(super) fn whole(frame: &mut Frame<'_>, expression: &Expr) -> Value {
    let mut value = frame.evaluate(expression);
    let builder = frame.builder();
    if builder.ty(value) == Type::Float {
        let (nearest, tolerance) = (builder.unary(Unary::Round, value), builder.constant(1e-6));
        let difference = builder.subtract(value, nearest);
        let distance = builder.unary(Unary::Abs, difference);
        let is_near = builder.compare(Comparison::Less, distance, tolerance);
        value = builder.select(is_near, nearest, value);
    }
    builder.cast(value, Type::Integer)
}
