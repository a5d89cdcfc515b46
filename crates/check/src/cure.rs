//! How units are spoken of, and the likely cure for a wrong one.
//!
//! Multiplying by a unit mends any dimension, and leaves a wrong value that passes the check. So a cure is given as
//! code only where that code keeps the numbers as they were meant. Elsewhere it says what kind of quantity is missing.

use saltate_diagnostics::list;
use saltate_syntax::{BinaryOp, Expression, NodeId, NodeKind};
use saltate_units::{Dimension, Exponent, unit_named};

use crate::reserved_as;
use crate::typed::Facts;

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

/// Some code with the usual unit of a dimension, and with its SI unit, since a bare number may be meant in either.
fn in_likely_units(dimension: Dimension, code: impl Fn(&str) -> String) -> String {
    let scaled =
        usual(dimension).map(|(name, _)| name).filter(|name| unit_named(name).is_some_and(|it| it.scale != 1.0));
    match scaled {
        Some(name) => list([code(name), code(&dimension.to_string())], "or"),
        None => format!("`{}`", code(&usual_unit(dimension))),
    }
}

/// A dimension in a sentence: "in volt/second", or "dimensionless".
pub fn describe(dimension: Dimension) -> String {
    if dimension.is_dimensionless() { "dimensionless".to_owned() } else { format!("in {dimension}") }
}

/// An expression with what is known of its nodes, in which to look for the cause of a wrong unit.
pub(crate) struct Cures<'a> {
    pub expression: &'a Expression,
    pub facts: &'a dyn Fn(NodeId) -> Option<Facts>,
}

impl Cures<'_> {
    pub fn kind(&self, node: NodeId) -> &NodeKind {
        &self.expression.nodes[node].kind
    }

    pub fn dimension(&self, node: NodeId) -> Option<Dimension> {
        (self.facts)(node).map(|facts| facts.shape.dimension)
    }

    pub fn is_bare_number(&self, node: NodeId) -> bool {
        (self.facts)(node).is_some_and(|facts| facts.constant.is_some() && facts.shape.dimension.is_dimensionless())
    }

    /// A node's text, such that it can be multiplied or divided.
    fn operand(&self, node: NodeId) -> String {
        let text = self.expression.fragment(node);
        match self.expression.nodes[node].kind {
            NodeKind::Binary(op, ..) if op.precedence() < BinaryOp::Multiply.precedence() => {
                if is_enclosed(text.as_str()) { text.to_string() } else { format!("({text})") }
            }
            _ => text.to_string(),
        }
    }

    /// What would give a node another dimension, where that is simple.
    pub fn for_unit(&self, node: NodeId, wanted: Dimension) -> Option<String> {
        (self.divisors(&[node], |found| found == [wanted]))
            .or_else(|| self.constant_without_unit(node, wanted))
            .or_else(|| self.factor(node, wanted))
    }

    /// The same for a node that should be a rate of change.
    pub fn for_rate(&self, node: NodeId, wanted: Dimension) -> Option<String> {
        let lacks_time = self.dimension(node)?.checked_div(wanted)? == Dimension::SECOND;
        let divide = || {
            let operand = self.operand(node);
            format!("is a division by a time missing? Write `{operand}/tau`, with a time constant `tau`")
        };
        (self.divisors(&[node], |found| found == [wanted]))
            .or_else(|| self.constant_without_unit(node, wanted))
            .or_else(|| lacks_time.then(divide))
            .or_else(|| self.factor(node, wanted))
    }

    /// What would give two nodes one dimension. `op` is what joins them.
    pub fn for_pair(&self, op: Option<BinaryOp>, a: NodeId, b: NodeId) -> Option<String> {
        let (x, y) = (self.dimension(a)?, self.dimension(b)?);
        let in_sum = op.filter(|op| matches!(op, BinaryOp::Add | BinaryOp::Subtract));
        if let Some(cure) = self.divisors(&[a, b], |found| found[0] == found[1]) {
            return Some(cure);
        }
        // A bare number has most likely lost its unit, unless a divisor beside it has, as in `1 + v/18`.
        if self.is_bare_number(a) || self.is_bare_number(b) {
            let (number, other) = if self.is_bare_number(a) { (a, b) } else { (b, a) };
            let cure = self.factor(number, self.dimension(other)?)?;
            let number = self.expression.fragment(number);
            return Some(match self.constant_without_unit(other, Dimension::NONE) {
                Some(question) => format!("{question} If it is `{number}` that lacks one, {cure}"),
                None => cure,
            });
        }
        (self.constant_without_unit(b, x).or_else(|| self.constant_without_unit(a, y)))
            .or_else(|| self.parentheses(in_sum?, a, b))
            .or_else(|| match in_sum {
                Some(_) if x.checked_div(y) == Some(Dimension::SECOND) => self.for_rate(a, y),
                Some(_) => self.for_rate(b, x),
                None => self.factor(b, x),
            })
    }

    /// A named constant or a dividing number in a product, whose unit would mend it. Divisors are likelier.
    fn constant_without_unit(&self, product: NodeId, wanted: Dimension) -> Option<String> {
        let (found, mut pending, mut suspects) = (self.dimension(product)?, vec![(product, false)], Vec::new());
        while let Some((node, divides)) = pending.pop() {
            match self.expression.nodes[node].kind {
                NodeKind::Unary(_, operand) => pending.push((operand, divides)),
                NodeKind::Binary(op @ (BinaryOp::Multiply | BinaryOp::Divide), a, b) => {
                    pending.extend([(a, divides), (b, divides != (op == BinaryOp::Divide))]);
                }
                NodeKind::Name(_) if node != product && self.is_bare_number(node) => {
                    suspects.push((divides, true, node));
                }
                NodeKind::Integer(_) | NodeKind::Float(_) if divides => suspects.push((divides, false, node)),
                _ => {}
            }
        }
        suspects.sort_unstable_by(|a, b| b.cmp(a));
        suspects.into_iter().find_map(|(divides, is_named, node)| {
            let name = Some(self.expression.fragment(node)).filter(|name| reserved_as(name.as_str()).is_none())?;
            let lacking = if divides { found.checked_div(wanted) } else { wanted.checked_div(found) }?;
            let (_, measure) = usual(lacking)?;
            if !is_named {
                let examples = in_likely_units(lacking, |unit| format!("/({name}*{unit})"));
                return Some(format!("the divisor `{name}` has no unit. Should it be {measure}, as in {examples}?"));
            }
            let value = (self.facts)(node)?.constant?.to_f64();
            let examples = in_likely_units(lacking, |unit| format!("{value}*{unit}"));
            Some(format!("the constant `{name}` has no unit. Should it be {measure}, such as {examples}?"))
        })
    }

    /// `a - b/c` for `(a - b)/c`, or `c*a - b` for `c*(a - b)`.
    fn parentheses(&self, op: BinaryOp, a: NodeId, b: NodeId) -> Option<String> {
        let text = |node: NodeId| self.expression.fragment(node);
        let (product, sum) = (|node: NodeId| &self.expression.nodes[node].kind, op.symbol());
        let goes_with =
            |term: NodeId, other: NodeId| self.dimension(term) == self.dimension(other) && !self.is_bare_number(term);
        let is_open = |node: NodeId| !is_enclosed(text(node).as_str());
        let mended = match (product(a), product(b)) {
            (_, &NodeKind::Binary(by @ (BinaryOp::Multiply | BinaryOp::Divide), term, factor))
                if is_open(b) && is_open(term) && goes_with(term, a) =>
            {
                format!("({} {sum} {}){}{}", text(a), text(term), by.symbol(), text(factor))
            }
            (&NodeKind::Binary(BinaryOp::Multiply, factor, term), _)
                if is_open(a) && is_open(term) && goes_with(term, b) =>
            {
                format!("{}*({} {sum} {})", text(factor), text(term), text(b))
            }
            _ => return None,
        };
        Some(format!("are parentheses missing? Write `{mended}`"))
    }

    fn factor(&self, node: NodeId, wanted: Dimension) -> Option<String> {
        let (found, operand) = (self.dimension(node)?, self.operand(node));
        let (missing, surplus) = (wanted.checked_div(found)?, found.checked_div(wanted)?);
        let root_of_time = Dimension::SECOND.checked_pow(Exponent::HALF)?;
        if self.is_bare_number(node) {
            let examples = in_likely_units(wanted, |unit| format!("{operand}*{unit}").replace("*1/", "/"));
            return Some(format!("give it the unit that it is measured in, as in {examples}"));
        }
        if missing == root_of_time || surplus == root_of_time {
            return Some("`xi` is in second**-0.5, so noise is usually written `sigma*xi/sqrt(tau)`".to_owned());
        }
        match (usual(missing), usual(surplus)) {
            (_, Some((unit, measure))) if wanted.is_dimensionless() => Some(format!(
                "is a divisor missing? It would be {measure}; `{operand}/{unit}` is the plain number in `{unit}`"
            )),
            (Some((_, measure)), _) if surplus != Dimension::SECOND => {
                Some(format!("is a factor missing? It would be {measure}"))
            }
            (_, Some((_, measure))) => Some(format!("is a divisor missing? It would be {measure}")),
            _ if found.is_dimensionless() => Some(format!("is a factor missing? It would be in {wanted}")),
            _ if wanted.is_dimensionless() => Some(format!("is a divisor missing? It would be in {found}")),
            _ => None,
        }
    }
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
