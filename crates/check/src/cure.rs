//! How units are spoken of, and the likely cure for a wrong one.

use saltate_syntax::{BinaryOp, Expression, NodeId, NodeKind};
use saltate_units::{Dimension, Exponent, unit_named};

/// The units that modellers write most, each with what it measures.
const USUAL_UNITS: &[(&str, &str)] = &[
    ("mV", "a voltage"),
    ("ms", "a time"),
    ("nA", "a current"),
    ("nS", "a conductance"),
    ("pF", "a capacitance"),
    ("Mohm", "a resistance"),
    ("Hz", "a rate"),
    ("um", "a length"),
    ("um2", "an area"),
    ("mM", "a concentration"),
];

fn usual(dimension: Dimension) -> Option<(&'static str, &'static str)> {
    USUAL_UNITS.iter().copied().find(|(name, _)| unit_named(name).is_some_and(|unit| unit.dimension == dimension))
}

/// The unit that a modeller would most likely give a number of this dimension: `mV` for volts.
pub fn usual_unit(dimension: Dimension) -> String {
    usual(dimension).map_or_else(|| dimension.to_string(), |(name, _)| name.to_owned())
}

/// A dimension in a sentence: "in volt/second", or "dimensionless".
pub fn describe(dimension: Dimension) -> String {
    if dimension.is_dimensionless() { "dimensionless".to_owned() } else { format!("in {dimension}") }
}

/// What would turn a node of the dimension `found` into one of `wanted`, where that is simple.
pub(crate) fn unit_cure(expression: &Expression, node: NodeId, found: Dimension, wanted: Dimension) -> Option<String> {
    let text = expression.fragment(node);
    let is_loose = matches!(expression.nodes[node].kind, NodeKind::Binary(op, ..) if op.precedence() < BinaryOp::Multiply.precedence());
    let operand = if is_loose && !is_enclosed(text.as_str()) { format!("({text})") } else { text.to_string() };
    let (missing, surplus) = (wanted.checked_div(found)?, found.checked_div(wanted)?);
    let root_of_time = Dimension::SECOND.checked_pow(Exponent::HALF)?;
    Some(if surplus == Dimension::SECOND && !wanted.is_dimensionless() {
        format!("is a division by a time missing? Write `{operand}/tau`, with a time constant `tau`")
    } else if found.is_dimensionless() {
        format!("give it a unit, such as `{operand}*{}`", usual_unit(wanted)).replace("*1/", "/")
    } else if wanted.is_dimensionless() {
        let unit = usual_unit(found);
        let unit = if unit.contains(['*', '/']) { format!("({unit})") } else { unit };
        format!("divide it by its unit, as in `{operand}/{unit}`")
    } else if missing == root_of_time || surplus == root_of_time {
        "`xi` is in second**-0.5, so noise is usually written `sigma*xi/sqrt(tau)`".to_owned()
    } else if let Some((unit, measure)) = usual(missing) {
        format!("is a factor missing? It would be {measure}, as in `{operand}*{unit}`")
    } else {
        let (unit, measure) = usual(surplus)?;
        format!("is a divisor missing? It would be {measure}, as in `{operand}/{unit}`")
    })
}

/// Whether the first character is a parenthesis that the last one closes.
fn is_enclosed(text: &str) -> bool {
    let mut depth = 0;
    let closed_at = text.bytes().position(|byte| {
        depth += i32::from(byte == b'(') - i32::from(byte == b')');
        depth == 0
    });
    text.starts_with('(') && closed_at == Some(text.len() - 1)
}
