//! The kernels of a generator.
//!
//! For `j = "2*k for k in range(a, b, s) if c"`, a row's candidates are the positions in the range, from 0 up to its
//! length. The runtime samples among those. The expansion then turns each into `k = a + candidate*s` and `j = 2*k`,
//! and makes no synapse of it where `c` fails.

use saltate_check::stream_named;
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Binary, Builder, Comparison, Op, Storage, Type, Value};
use saltate_plan::{PartId, Rule, Sampling};

use super::emitter::Emitter;
use super::rule::{Candidates, Rows, span_of, whole};
use crate::check::{Generator, Range, Sample};
use crate::frame::{Frame, is_in_range, offset};
use crate::symbols::{Expr, Place, Subject};

/// `n` is the number of synapses for each pair.
pub(super) fn lower(
    out: &mut Emitter<'_>,
    part: PartId,
    purpose: &str,
    generator: &Generator,
    n: Option<&Expr>,
) -> Option<Rule> {
    let (outer, inner) = (generator.side.opposite(), out.cx.spaces[part].end(generator.side)?);
    let has_size = matches!(generator.range, Some(Range { sample: Some(Sample::Size(_)), .. }));
    let sampling = if has_size { ("size", Storage::I64) } else { ("chance", Storage::F64) };
    let (rows, columns) = (Rows::new(out.cx, part, outer, sampling)?, Candidates::new(out.cx, part));
    let rows_name = out.task_name(part, &format!("{purpose}_rows"));

    let mut frame = Frame::for_connecting(out.cx, part, purpose);
    let (row, zero) = (frame.builder().push(Op::Step), frame.builder().constant(0));
    frame.bindings.indices[Place::from(outer) as usize] = row;
    // Both kernels compute the range, so its draws must depend on the row alone.
    frame.lowering.element = Some(zero);
    let range = RangeValues::new(&mut frame, generator.range.as_ref());
    if let (true, Some(range)) = (frame.builder().has_state(), &generator.range) {
        let error = Diagnostic::error(Kind::Model, "a range cannot call a stateful function of the host's");
        return out
            .cx
            .fail(error.at(range.stop.location()).with_help("call it in `init`, and keep the result in a variable"));
    }
    let mut row_builder = frame.builder().clone();

    let candidate = columns.load(&mut frame);
    if let Some(Range { variable, .. }) = generator.range {
        let distance = frame.builder().multiply(candidate, range.step);
        let value = frame.builder().add(range.start, distance);
        frame.write(variable, Place::Own, value, "");
    }
    let index = whole(&mut frame, &generator.index);
    let other_end = offset(frame.builder(), index, inner.start().into());
    let has_elements = bind_other_end(&mut frame, (generator.side.into(), inner), other_end);
    let condition = generator.condition.as_ref().map(|condition| frame.evaluate(condition));
    let mut row_conditions = Vec::new();
    if !frame.builder().has_state() {
        row_builder = frame.builder().clone();
        row_conditions.extend(condition.filter(|&holds| !row_builder.rate(holds).per_element));
        row_conditions.extend(has_elements);
    }
    let copies = match n {
        Some(n) => whole(&mut frame, n),
        None => frame.builder().constant(1),
    };
    let copies = condition.map_or(copies, |holds| frame.builder().select(holds, copies, zero));
    columns.store(frame.builder(), other_end, copies);
    let finished = frame.finish(Candidates::USAGE);
    let expansion = out.accept(finished)?;

    let (mut length, mut sampling) = (range.length, range.sampling);
    if let Some(is_used) = rows.is_used(&mut row_builder, &row_conditions) {
        length = row_builder.select(is_used, length, zero);
        if has_size {
            sampling = row_builder.select(is_used, sampling, zero);
        }
    }
    let row_kernel = rows.finish(out.cx, row_builder, [zero, length, sampling], &rows_name);
    Some(Rule {
        outer,
        rows: out.add_kernel(row_kernel)?,
        low: rows.low.id,
        high: rows.high.id,
        sampling: if has_size { Sampling::Size(rows.sampling.id) } else { Sampling::Probability(rows.sampling.id) },
        eligible: None,
        filter: None,
        expansion: Some(columns.expansion(out.add_kernel(expansion)?, span_of(out.cx, inner))),
        skip_if_invalid: false,
        stream: stream_named(&rows_name),
    })
}

/// Makes `index` an end of the synapse. It may be out of range, so that end's variables are read at a safe one.
///
/// If the end is a set of synapses, this gives whether it has any, as there is no safe index otherwise.
fn bind_other_end(frame: &mut Frame<'_>, (place, end): (Place, Subject), index: Value) -> Option<Value> {
    let cx = frame.bindings.cx;
    let (span, space) = (span_of(cx, end), &cx.spaces[end.part]);
    let count = space.variables.get("N").filter(|_| space.is_synapses()).map(|&id| frame.read(id, place));
    let builder = frame.builder();
    let start = builder.constant(i64::from(span.start));
    let stop = count.unwrap_or_else(|| builder.constant(i64::from(span.end)));
    let is_valid = is_in_range(builder, index, start, stop);
    frame.bindings.indices[place as usize] = frame.builder().select(is_valid, index, start);
    frame.bindings.unclamped = Some((place, index));
    count.map(|count| frame.builder().compare(Comparison::Less, start, count))
}

/// A row's range.
struct RangeValues {
    start: Value,
    step: Value,
    length: Value,
    /// The probability of each candidate, or the size of the sample.
    sampling: Value,
}

impl RangeValues {
    fn new(frame: &mut Frame<'_>, range: Option<&Range>) -> Self {
        let [zero, one] = [0, 1].map(|constant| frame.builder().constant(constant));
        let certain = frame.builder().constant(1.0);
        let Some(range) = range else { return Self { start: zero, step: one, length: one, sampling: certain } };
        let start = range.start.as_ref().map_or(zero, |start| whole(frame, start));
        let stop = whole(frame, &range.stop);
        let step = range.step.as_ref().map_or(one, |step| whole(frame, step));
        let sampling = match &range.sample {
            None => certain,
            Some(Sample::Size(size)) => whole(frame, size),
            Some(Sample::Probability(p)) => {
                let p = frame.evaluate(p);
                frame.builder().cast(p, Type::Float)
            }
        };
        Self { start, step, length: length(frame.builder(), start, stop, step), sampling }
    }
}

/// Python's `len(range(start, stop, step))`, cut to 32 bits. A step of zero gives zero.
fn length(builder: &mut Builder, start: Value, stop: Value, step: Value) -> Value {
    // Rounding the negated quotient down rounds the quotient up.
    let backwards = builder.subtract(start, stop);
    let negated = builder.binary(Binary::FloorDivide, backwards, step);
    let length = builder.negate(negated);
    let [zero, most] = [0, i64::from(u32::MAX)].map(|constant| builder.constant(constant));
    let is_negative = builder.compare(Comparison::Less, length, zero);
    let is_too_long = builder.compare(Comparison::Less, most, length);
    let length = builder.select(is_too_long, most, length);
    builder.select(is_negative, zero, length)
}
