//! Which pairs get a synapse. A condition is taken apart, so that the cost follows the synapses made.
//!
//! In `i < 50 and x_post > 0 and abs(i - j) < 3`, the first part is tested once for each source, the second once for
//! each target, and only the third for pairs, within the range that it allows.

use rustc_hash::FxHashSet;
use saltate_check::stream_named;
use saltate_ir::{Binary, Builder, Comparison, Math1, Op, Storage, Type, Usage, Value};
use saltate_plan::{Connect, Expansion, PartId, Rule, Sampling, Side, Span};

use super::connect_range::Range;
use super::emitter::Emitter;
use super::generator;
use super::rule::{Candidates, Rows, all, once_on_all, span_of, whole};
use crate::check::Connection;
use crate::frame::Frame;
use crate::symbols::Expr;

/// Lowers the rule at a position among those of its synapses.
pub(super) fn lower(out: &mut Emitter<'_>, part: PartId, position: usize, rule: &Connection) -> Option<Connect> {
    // The name keys the random draws, so a rule that is added later leaves the earlier ones' synapses as they are.
    let purpose = if position == 0 { "connect".to_owned() } else { format!("connect_{}", position + 1) };
    match rule {
        Connection::Pairs(pairs) => Some(Connect::Pairs(pairs.clone())),
        Connection::Condition { condition, chance, copies } => {
            let mut rule = by_condition(out, part, &purpose, condition.as_ref(), chance.as_ref())?;
            if let Some(copies) = copies {
                rule.expansion = Some(several_per_pair(out, part, &purpose, copies)?);
            }
            Some(Connect::Rule(rule))
        }
        Connection::Generator { generator, copies, skip_if_invalid } => {
            let rule = generator::lower(out, part, &purpose, generator, copies.as_ref())?;
            Some(Connect::Rule(Rule { skip_if_invalid: *skip_if_invalid, ..rule }))
        }
    }
}

fn by_condition(
    out: &mut Emitter<'_>,
    part: PartId,
    purpose: &str,
    condition: Option<&Expr>,
    chance: Option<&Expr>,
) -> Option<Rule> {
    let rows = Rows::new(out.cx, part, Side::Pre, ("chance", Storage::F64))?;
    let (target, name) = (out.cx.spaces[part].end(Side::Post)?, out.task_name(part, purpose));
    let (rows_name, on_targets) = (format!("{name}_rows"), once_on_all(out.cx, target.part));
    let mut frame = Frame::for_connecting(out.cx, part, purpose);
    let conjuncts = Conjuncts::new(&mut frame, condition, chance);

    let mut builder = if conjuncts.has_state { Builder::new() } else { frame.builder().clone() };
    let values = conjuncts.row(&mut builder, &rows, span_of(out.cx, target));
    let row_kernel = rows.finish(out.cx, builder, values, &rows_name);

    let mut builder = frame.builder().clone();
    let eligible = all(&mut builder, conjuncts.of_target).map(|holds| {
        builder.select_elements(holds);
        builder.finish(&format!("{name}_targets"), on_targets)
    });

    if let Some(holds) = all(frame.builder(), conjuncts.of_pair) {
        frame.builder().select_elements(holds);
    }
    let lists = eligible.is_some() || conjuncts.chance.is_some();
    let finished = frame.finish(Usage { lists, repeated: true, ..on_targets });
    let filter = out.accept(finished)?;
    Some(Rule {
        outer: Side::Pre,
        rows: out.add_kernel(row_kernel)?,
        low: rows.low.id,
        high: rows.high.id,
        sampling: Sampling::Probability(rows.sampling.id),
        eligible: eligible.and_then(|kernel| out.add_kernel(kernel)),
        filter: out.add_kernel(filter),
        expansion: None,
        skip_if_invalid: false,
        stream: stream_named(&rows_name),
    })
}

/// The expansion that makes `n` synapses for each pair.
fn several_per_pair(out: &mut Emitter<'_>, part: PartId, purpose: &str, n: &Expr) -> Option<Expansion> {
    let columns = Candidates::new(out.cx, part);
    let mut frame = Frame::for_connecting(out.cx, part, &format!("{purpose}_copies"));
    let (source, target) = (frame.builder().push(Op::Step), columns.load(&mut frame));
    frame.bindings.indices = [target, source, target];
    let copies = whole(&mut frame, n);
    columns.store(frame.builder(), target, copies);
    let finished = frame.finish(Candidates::USAGE);
    let (kernel, valid) = (out.accept(finished)?, span_of(out.cx, out.cx.spaces[part].end(Side::Post)?));
    Some(columns.expansion(out.add_kernel(kernel)?, valid))
}

/// The parts of a condition that are joined by `and`, sorted by what they depend on.
#[derive(Default)]
struct Conjuncts {
    of_source: Vec<Value>,
    of_target: Vec<Value>,
    of_pair: Vec<Value>,
    /// The probability, where it does not depend on the target.
    chance: Option<Value>,
    /// Whether the rule calls a stateful function of the host's, which must see every pair exactly once.
    has_state: bool,
}

impl Conjuncts {
    fn new(frame: &mut Frame<'_>, condition: Option<&Expr>, chance: Option<&Expr>) -> Self {
        let (source, target) = (frame.builder().push(Op::Step), frame.builder().push(Op::Element));
        frame.bindings.indices = [target, source, target];
        let mut pending: Vec<Value> = condition.map(|condition| frame.evaluate(condition)).into_iter().collect();
        let chance = chance.map(|chance| frame.evaluate(chance));
        let mut sorted = Self { has_state: frame.builder().has_state(), ..Self::default() };
        if let Some(chance) = chance {
            let chance = frame.builder().cast(chance, Type::Float);
            if sorted.has_state || frame.builder().rate(chance).per_element {
                let bits = frame.lowering.draw();
                let uniform = frame.builder().math1(Math1::Uniform, bits);
                pending.push(frame.builder().compare(Comparison::Less, uniform, chance));
            } else {
                sorted.chance = Some(chance);
            }
        }
        let (builder, mut seen) = (frame.builder(), FxHashSet::default());
        while let Some(part) = pending.pop() {
            match (builder.op(part), builder.rate(part)) {
                _ if !seen.insert(part) => {}
                _ if sorted.has_state => sorted.of_pair.push(part),
                (Op::Binary(Binary::And, a, b), _) => pending.extend([a, b]),
                (_, rate) if !rate.per_element => sorted.of_source.push(part),
                (_, rate) if !rate.per_step => sorted.of_target.push(part),
                _ => sorted.of_pair.push(part),
            }
        }
        sorted
    }

    /// A row's first target, the end of its targets, and its probability.
    fn row(&self, builder: &mut Builder, rows: &Rows, targets: Span) -> [Value; 3] {
        let [start, one, end] = [targets.start, 1, targets.end].map(|constant| builder.constant(f64::from(constant)));
        let mut range = Range { low: start, high: end };
        if !self.has_state {
            for &part in &self.of_pair {
                range.narrow(builder, part);
            }
        }
        if let Some(is_used) = rows.is_used(builder, &self.of_source) {
            range.high = builder.select(is_used, range.high, start);
        }
        let low = builder.binary(Binary::Min, range.low, end);
        let high = builder.binary(Binary::Max, range.high, start);
        [builder.cast(low, Type::Integer), builder.cast(high, Type::Integer), self.chance.unwrap_or(one)]
    }
}
