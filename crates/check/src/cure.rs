//! How units are spoken of, and the likely cure for a wrong one.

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
    fn dimension(&self, node: NodeId) -> Option<Dimension> {
        (self.facts)(node).map(|facts| facts.shape.dimension)
    }

    fn is_bare_number(&self, node: NodeId) -> bool {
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
        self.constant_without_unit(node, wanted).or_else(|| self.factor(node, wanted))
    }

    /// The same for a node that should be a rate of change.
    pub fn for_rate(&self, node: NodeId, wanted: Dimension) -> Option<String> {
        let lacks_time = self.dimension(node)?.checked_div(wanted)? == Dimension::SECOND;
        let divide = || {
            let operand = self.operand(node);
            format!("is a division by a time missing? Write `{operand}/tau`, with a time constant `tau`")
        };
        (self.constant_without_unit(node, wanted))
            .or_else(|| lacks_time.then(divide))
            .or_else(|| self.factor(node, wanted))
    }

    /// What would give two nodes one dimension. `op` is what joins them.
    pub fn for_pair(&self, op: Option<BinaryOp>, a: NodeId, b: NodeId) -> Option<String> {
        let (x, y) = (self.dimension(a)?, self.dimension(b)?);
        let in_sum = op.filter(|op| matches!(op, BinaryOp::Add | BinaryOp::Subtract));
        // A bare number has most likely lost its unit. Beside one, a value that has a unit is taken to be right.
        if self.is_bare_number(a) || self.is_bare_number(b) {
            return if self.is_bare_number(a) { self.factor(a, y) } else { self.factor(b, x) };
        }
        (self.constant_without_unit(b, x).or_else(|| self.constant_without_unit(a, y)))
            .or_else(|| self.parentheses(in_sum?, a, b))
            .or_else(|| match in_sum {
                Some(_) if x.checked_div(y) == Some(Dimension::SECOND) => self.for_rate(a, y),
                Some(_) => self.for_rate(b, x),
                None => self.factor(b, x),
            })
    }

    /// A named constant among the factors of a product, whose unit would mend it. Divisors are likelier.
    fn constant_without_unit(&self, product: NodeId, wanted: Dimension) -> Option<String> {
        let (found, mut pending, mut suspects) = (self.dimension(product)?, vec![(product, false)], Vec::new());
        while let Some((node, divides)) = pending.pop() {
            match self.expression.nodes[node].kind {
                NodeKind::Unary(_, operand) => pending.push((operand, divides)),
                NodeKind::Binary(op @ (BinaryOp::Multiply | BinaryOp::Divide), a, b) => {
                    pending.extend([(a, divides), (b, divides != (op == BinaryOp::Divide))]);
                }
                NodeKind::Name(_) if node != product && self.is_bare_number(node) => suspects.push((divides, node)),
                _ => {}
            }
        }
        suspects.sort_unstable_by(|a, b| b.cmp(a));
        suspects.into_iter().find_map(|(divides, node)| {
            let name = Some(self.expression.fragment(node)).filter(|name| reserved_as(name.as_str()).is_none())?;
            let (unit, measure) = usual(if divides { found.checked_div(wanted) } else { wanted.checked_div(found) }?)?;
            let value = (self.facts)(node)?.constant?.to_f64();
            Some(format!("the constant `{name}` has no unit. Should it be {measure}, such as `{value}*{unit}`?"))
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
        Some(if found.is_dimensionless() {
            format!("give it a unit, such as `{operand}*{}`", usual_unit(wanted)).replace("*1/", "/")
        } else if wanted.is_dimensionless() {
            let unit = usual_unit(found);
            let unit = if unit.contains(['*', '/']) { format!("({unit})") } else { unit };
            format!("divide it by its unit, as in `{operand}/{unit}`")
        } else if missing == root_of_time || surplus == root_of_time {
            "`xi` is in second**-0.5, so noise is usually written `sigma*xi/sqrt(tau)`".to_owned()
        } else if let Some((unit, measure)) = usual(missing).filter(|_| surplus != Dimension::SECOND) {
            format!("is a factor missing? It would be {measure}, as in `{operand}*{unit}`")
        } else {
            let (unit, measure) = usual(surplus)?;
            format!("is a divisor missing? It would be {measure}, as in `{operand}/{unit}`")
        })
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
