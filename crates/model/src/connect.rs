//! Which pairs get a synapse. A condition is taken apart, so that the cost follows the synapses made.
//!
//! In the kernels here the source's index stands in place of the step's number, and the target is the element. So a
//! value that changes `per_step` depends on `i`, and one that changes `per_element` on `j`.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use saltate_check::stream_named;
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{ArrayDecl, Binary, Builder, Comparison, Math1, Op, Scalar, Storage, Type, Unary, Usage, Value};
use saltate_plan::{Connect, Extent, PartId, Rule, Side};
use saltate_units::Dimension;

use crate::compiler::Compiler;
use crate::frame::Frame;
use crate::variable::Expr;
use crate::{data, spec};

pub(crate) enum Pairing {
    Lists(Vec<(u32, u32)>),
    Rule { condition: Option<Expr>, chance: Option<Expr> },
}

impl Compiler {
    pub fn pairing(&mut self, part: PartId, spec: &spec::Synapses) -> Option<Pairing> {
        let Some((sources, targets)) = &spec.pairs else {
            let condition = spec.connect.as_ref().and_then(|text| self.expression(part, text));
            self.diagnostics.extend(condition.as_ref().and_then(condition_fault));
            let chance = spec.p.as_ref().and_then(|text| self.expression(part, text));
            self.diagnostics.extend(chance.as_ref().and_then(chance_fault));
            return Some(Pairing::Rule { condition, chance });
        };
        if let Some(text) = spec.connect.as_ref().or(spec.p.as_ref()) {
            let error = Diagnostic::error(
                Kind::Model,
                "synapses come either from the lists `i` and `j`, or from `connect` and `p`",
            );
            self.report(error.at(text.location()).at(sources.location.clone()));
        }
        data::same_length([("i", sources), ("j", targets)], &mut self.diagnostics)?;
        self.spaces[part].size = Some(sources.values.len());
        let space = &self.spaces[part];
        let [sources, targets] = [("i", sources, Side::Pre), ("j", targets, Side::Post)].map(|(key, list, side)| {
            let end = &self.spaces[space.end(side)?];
            data::indices(list, key, (&end.name, end.size), &space.constants, &mut self.diagnostics)
        });
        Some(Pairing::Lists(sources?.into_iter().zip(targets?).collect()))
    }

    pub fn lower_pairing(&mut self, part: PartId, pairing: Pairing) -> Option<Connect> {
        let (condition, chance) = match pairing {
            Pairing::Lists(pairs) => return Some(Connect::Pairs(Arc::new(pairs))),
            Pairing::Rule { condition, chance } => (condition, chance),
        };
        let [sources, targets] = [Side::Pre, Side::Post].map(|side| self.spaces[self.spaces[part].end(side)?].size);
        let columns =
            [("low", Storage::U32), ("high", Storage::U32), ("chance", Storage::F64)].map(|(name, storage)| {
                let id = self.column(part, name, storage, Extent::Sources);
                ArrayDecl { id, name: self.plan.columns[id.index()].name.clone(), storage, steady: false }
            });
        let mut frame = self.frame(part, "connect");
        let parts = Parts::new(&mut frame, condition.as_ref(), chance.as_ref());
        let mut rows = if parts.is_whole { Builder::new() } else { frame.builder().clone() };
        let mut eligible = frame.builder().clone();
        let once = |most_elements| Usage { ranges: true, lists: false, repeated: false, most_elements };

        parts.write_rows(&mut rows, &columns, targets? as f64);
        let name = &self.spaces[part].name;
        let rows = rows.finish(&format!("{name}.connect_rows"), once(sources?));
        let rows = Builder::rebuild(&rows, |builder, _, op| (op == Op::Step).then(|| builder.push(Op::Element)));
        let targets = targets?;
        let eligible = all(&mut eligible, &parts.of_target).map(|holds| {
            eligible.select_elements(holds);
            eligible.finish(&format!("{name}.connect_targets"), once(targets))
        });
        if let Some(holds) = all(frame.builder(), &parts.of_pair) {
            frame.builder().select_elements(holds);
        }
        let usage = Usage { lists: eligible.is_some() || parts.chance.is_some(), repeated: true, ..once(targets) };
        let stream = stream_named(&format!("{name}.connect_rows"));
        let filter = frame.finish(usage).map_err(|errors| self.diagnostics.extend(errors)).ok()?;
        let [low, high, chance] = columns.map(|column| column.id);
        let (rows, eligible, filter) =
            (self.add_kernel(rows)?, eligible.and_then(|it| self.add_kernel(it)), self.add_kernel(filter));
        Some(Connect::Rule(Rule { rows, low, high, chance, eligible, filter, stream }))
    }
}

fn condition_fault(condition: &Expr) -> Option<Diagnostic> {
    let help = condition.constant().map(|_| format!("for a probability, write `p = {}`", condition.fragment()));
    Some(condition.expect_boolean("`connect`").err()?.with_optional_help(help))
}

fn chance_fault(chance: &Expr) -> Option<Diagnostic> {
    chance.expect_dimension(Dimension::NONE, "`p`", None).err().or_else(|| {
        let p = chance.constant()?.to_f64();
        let message = format!("`p` is {p}, so {} pair is connected", if p > 1.0 { "every" } else { "no" });
        let warning = Diagnostic::warning(Kind::Model, message).at(chance.location());
        (!(0.0..=1.0).contains(&p)).then(|| warning.with_note("a probability lies between 0 and 1"))
    })
}

/// The parts of a rule that are joined by `and`, sorted by what they depend on.
#[derive(Default)]
struct Parts {
    of_source: Vec<Value>,
    of_target: Vec<Value>,
    of_pair: Vec<Value>,
    /// The probability, where it does not depend on the target.
    chance: Option<Value>,
    /// Whether the rule calls a stateful function of the host's, which must see every pair exactly once.
    is_whole: bool,
}

impl Parts {
    fn new(frame: &mut Frame<'_>, condition: Option<&Expr>, chance: Option<&Expr>) -> Self {
        let (source, target) = (frame.builder().push(Op::Step), frame.builder().push(Op::Element));
        frame.bindings.indices = [target, source, target];
        (frame.bindings.time, frame.bindings.is_still) = (frame.builder().constant(0.0), true);
        frame.bindings.step = frame.builder().constant(0);
        let mut pending: Vec<Value> = condition.map(|condition| frame.evaluate(condition)).into_iter().collect();
        let chance =
            chance.map(|chance| frame.evaluate(chance)).map(|chance| frame.builder().cast(chance, Type::Float));
        let mut parts = Self { is_whole: frame.builder().has_state(), ..Self::default() };
        parts.chance = chance.filter(|&chance| !parts.is_whole && !frame.builder().rate(chance).per_element);
        if let (Some(chance), None) = (chance, parts.chance) {
            let bits = frame.lowering.draw();
            let uniform = frame.builder().math1(Math1::Uniform, bits);
            pending.push(frame.builder().compare(Comparison::Less, uniform, chance));
        }
        let (builder, mut seen) = (frame.builder(), rustc_hash::FxHashSet::default());
        while let Some(part) = pending.pop() {
            match (builder.op(part), builder.rate(part)) {
                _ if !seen.insert(part) => {}
                _ if parts.is_whole => parts.of_pair.push(part),
                (Op::Binary(Binary::And, a, b), _) => pending.extend([a, b]),
                (_, rate) if !rate.per_element => parts.of_source.push(part),
                (_, rate) if !rate.per_step => parts.of_target.push(part),
                _ => parts.of_pair.push(part),
            }
        }
        parts
    }

    fn write_rows(&self, builder: &mut Builder, columns: &[ArrayDecl; 3], targets: f64) {
        let [zero, one, end] = [0.0, 1.0, targets].map(|constant| builder.constant(constant));
        let mut range = Range { low: zero, high: end };
        for &part in self.of_pair.iter().filter(|_| !self.is_whole) {
            range.narrow(builder, part);
        }
        let high = all(builder, &self.of_source).map_or(range.high, |holds| builder.select(holds, range.high, zero));
        let (low, high) = (builder.binary(Binary::Min, range.low, end), builder.binary(Binary::Max, high, zero));
        let values = [builder.cast(low, Type::Integer), builder.cast(high, Type::Integer), self.chance.unwrap_or(one)];
        let source = builder.push(Op::Step);
        columns.iter().zip(values).for_each(|(column, value)| _ = builder.store(column, source, value));
    }
}

fn all(builder: &mut Builder, conditions: &[Value]) -> Option<Value> {
    conditions.iter().copied().reduce(|a, b| builder.binary(Binary::And, a, b))
}

/// The targets to consider for a source, as floats. It may be too wide, since the whole condition is tested after it.
struct Range {
    low: Value,
    high: Value,
}

/// `slope*j + intercept`, where the intercept depends on the source alone.
#[derive(Clone, Copy)]
struct Line {
    slope: f64,
    intercept: Value,
}

impl Range {
    fn narrow(&mut self, builder: &mut Builder, condition: Value) {
        let Op::Compare(relation, left, right) = builder.op(condition) else { return };
        let magnitude = inside_abs(builder, left);
        let sides = match (relation, magnitude, inside_abs(builder, right)) {
            (Comparison::NotEqual, ..) => vec![],
            (_, Some(inner), _) => vec![(1.0, inner, right), (-1.0, inner, right)],
            (Comparison::Equal, _, Some(inner)) => vec![(1.0, inner, left), (-1.0, inner, left)],
            (Comparison::Equal, ..) => vec![(1.0, left, right), (1.0, right, left)],
            _ => vec![(1.0, left, right)],
        };
        for (sign, smaller, larger) in sides {
            if let (Some(smaller), Some(larger)) = (line(builder, smaller), line(builder, larger)) {
                let smaller = smaller.scaled(builder, sign);
                let larger = larger.scaled(builder, -1.0);
                let difference = smaller.plus(builder, larger);
                self.keep_at_most_zero(builder, difference);
            }
        }
    }

    fn keep_at_most_zero(&mut self, builder: &mut Builder, line: Line) {
        /// Room for the rounding of the root.
        const MARGIN: f64 = 0.25;
        if !line.slope.is_normal() {
            return;
        }
        let factor = builder.constant(-1.0 / line.slope);
        let beyond = builder.constant(if line.slope > 0.0 { 1.0 + MARGIN } else { 1.0 - MARGIN });
        let root = builder.fma(line.intercept, factor, beyond);
        let bound = builder.unary(Unary::Floor, root);
        // A bound of NaN leaves the range as it is.
        if line.slope > 0.0 {
            self.high = builder.binary(Binary::Min, bound, self.high);
        } else {
            self.low = builder.binary(Binary::Max, bound, self.low);
        }
    }
}

/// `x`, if a value is `abs(x)`.
fn inside_abs(builder: &Builder, value: Value) -> Option<Value> {
    let is_zero = |value: Value| builder.known(value) == Some(Scalar::Integer(0));
    let value = if let Op::Unary(Unary::ToFloat, integer) = builder.op(value) { integer } else { value };
    match builder.op(value) {
        Op::Unary(Unary::Abs, inner) => Some(inner),
        Op::Select(is_negative, negated, inner) => match (builder.op(is_negative), builder.op(negated)) {
            (Op::Compare(Comparison::Less, x, zero), Op::Binary(Binary::WrappingSubtract, also_zero, y)) => {
                (x == inner && y == inner && is_zero(zero) && is_zero(also_zero)).then_some(inner)
            }
            _ => None,
        },
        _ => None,
    }
    .filter(|&inner| builder.rate(inner).per_element)
}

impl Line {
    fn scaled(self, builder: &mut Builder, factor: f64) -> Self {
        let constant = builder.constant(factor);
        Self { slope: self.slope * factor, intercept: builder.multiply(self.intercept, constant) }
    }

    fn plus(self, builder: &mut Builder, other: Self) -> Self {
        Self { slope: self.slope + other.slope, intercept: builder.add(self.intercept, other.intercept) }
    }
}

/// A number as a line in `j`, if it is one.
fn line(builder: &mut Builder, root: Value) -> Option<Line> {
    use Binary::*;
    let mut lines: FxHashMap<Value, Line> = FxHashMap::default();
    for value in builder.cone(&[root], |value| builder.rate(value).per_element) {
        let factor = |value: Value| builder.known(value).map(Scalar::to_f64);
        let line = match builder.op(value) {
            _ if !builder.rate(value).per_element => Line { slope: 0.0, intercept: builder.cast(value, Type::Float) },
            Op::Element => Line { slope: 1.0, intercept: builder.constant(0.0) },
            Op::Unary(Unary::ToFloat, a) => lines[&a],
            Op::Unary(Unary::Negate, a) => lines[&a].scaled(builder, -1.0),
            Op::Binary(Add | WrappingAdd, a, b) => lines[&a].plus(builder, lines[&b]),
            Op::Binary(Subtract | WrappingSubtract, a, b) => {
                let negated = lines[&b].scaled(builder, -1.0);
                lines[&a].plus(builder, negated)
            }
            Op::Binary(op @ (Multiply | WrappingMultiply | Divide), a, b) => {
                let factor = factor(b)?;
                lines[&a].scaled(builder, if op == Divide { 1.0 / factor } else { factor })
            }
            _ => return None,
        };
        lines.insert(value, line);
    }
    lines.get(&root).copied()
}
