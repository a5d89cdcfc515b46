//! Gives operators their precedence. Only brackets recurse, so a chain of any length takes no stack.

use super::tree::{Expression, Node, NodeKind, Operator, Place};
use super::{Builder, Pair, Rule, child};
use crate::sources::Span;

/// An operator that waits for the end of its right operand.
struct Pending {
    kind: NodeKind,
    /// Where its left operand starts, or a prefix itself.
    start: Span,
    precedence: u8,
}

const PREFIX: u8 = 6;

fn operator_of(text: &str) -> (Operator, u8) {
    match text {
        "||" => (Operator::Or, 1),
        "&&" => (Operator::And, 2),
        "<" => (Operator::Less, 3),
        "<=" => (Operator::LessOrEqual, 3),
        ">" => (Operator::Greater, 3),
        ">=" => (Operator::GreaterOrEqual, 3),
        "==" => (Operator::Equal, 3),
        "!=" => (Operator::NotEqual, 3),
        "+" => (Operator::Add, 4),
        "-" => (Operator::Subtract, 4),
        "*" => (Operator::Multiply, 5),
        "/" => (Operator::Divide, 5),
        _ => (Operator::Power, PREFIX + 1),
    }
}

/// Ends the operators that bind at least as tightly as `precedence`.
fn reduce(pending: &mut Vec<Pending>, nodes: &mut Vec<Node>, precedence: u8) {
    while let Some(Pending { kind, start, .. }) = pending.pop_if(|last| last.precedence >= precedence) {
        let span = nodes.last().map_or(start, |right| start.to(right.span));
        nodes.push(Node { span, kind });
    }
}

impl Builder<'_> {
    /// An `expression` or an `index`.
    pub(super) fn expression(&mut self, pair: Pair) -> Expression {
        let mut nodes = Vec::new();
        self.push_expression(pair, &mut nodes);
        Expression(nodes)
    }

    pub(super) fn operand_alone(&mut self, pair: Pair) -> Expression {
        let mut nodes = Vec::new();
        self.push_operand(pair, &mut nodes);
        Expression(nodes)
    }

    fn push_expression(&mut self, pair: Pair, nodes: &mut Vec<Node>) {
        let mut pending = Vec::new();
        for part in pair.into_inner() {
            match part.as_rule() {
                Rule::prefix => {
                    let kind = if part.as_str() == "-" { NodeKind::Negate } else { NodeKind::Not };
                    pending.push(Pending { kind, start: self.span(&part), precedence: PREFIX });
                }
                Rule::operator | Rule::arithmetic => {
                    let (operator, precedence) = operator_of(part.as_str());
                    reduce(&mut pending, nodes, precedence + u8::from(operator == Operator::Power));
                    if let Some(left) = nodes.last() {
                        let kind = NodeKind::Binary { operator, left: nodes.len() - 1 };
                        pending.push(Pending { kind, start: left.span, precedence });
                    }
                }
                Rule::units => {
                    if let Some(Node { span, kind }) = nodes.last_mut()
                        && let NodeKind::Number(value) = *kind
                    {
                        (*span, *kind) = (span.to(self.span(&part)), NodeKind::Quantity(value, self.units(&part)));
                    }
                }
                _ => self.push_operand(part, nodes),
            }
        }
        reduce(&mut pending, nodes, 0);
    }

    fn push_operand(&mut self, pair: Pair, nodes: &mut Vec<Node>) {
        let mut span = self.span(&pair);
        let kind = match pair.as_rule() {
            Rule::number | Rule::integer => Some(NodeKind::Number(pair.as_str().parse().unwrap_or(f64::NAN))),
            Rule::group | Rule::index_group => pair.into_inner().find(is_expression).map(|inner| {
                self.push_expression(inner, nodes);
                NodeKind::Group
            }),
            Rule::truncation => child(&pair, Rule::group).map(|group| {
                self.push_operand(group, nodes);
                NodeKind::Truncate
            }),
            Rule::call => self.call(pair, nodes),
            _ => {
                span = self.tight_span(&pair);
                match self.defines.get(&self.source.text()[span.bytes()]) {
                    Some(&value) => Some(NodeKind::Number(value)),
                    None => Some(NodeKind::Place(Box::new(self.place(pair)))),
                }
            }
        };
        nodes.extend(kind.map(|kind| Node { span, kind }));
    }

    fn call(&mut self, pair: Pair, nodes: &mut Vec<Node>) -> Option<NodeKind> {
        let (text, end) = (pair.as_str(), pair.as_span().end());
        let mut parts = pair.into_inner();
        let name = parts.next()?;
        // Units after the name of a DEFINE look like a call.
        if let Some(&value) = self.defines.get(name.as_str()) {
            let start = name.as_span().start() + text.find('(')? + 1;
            return Some(NodeKind::Quantity(value, self.units_at(Span::new(self.file, start..end - 1))));
        }
        let (function, mut count) = (self.name(&name), 0);
        for part in parts {
            if part.as_rule() == Rule::string {
                nodes.push(Node { span: self.span(&part), kind: NodeKind::String });
            } else if is_expression(&part) {
                self.push_expression(part, nodes);
                nodes.push(Node { span: nodes.last()?.span, kind: NodeKind::Argument { function, position: count } });
                count += 1;
            }
        }
        Some(NodeKind::Call { function, count })
    }

    /// A `place`, or a name alone.
    pub(super) fn place(&mut self, pair: Pair) -> Place {
        let span = self.tight_span(&pair);
        let mut parts = pair.clone().into_inner();
        let mut place = Place { span, name: self.name(&parts.next().unwrap_or(pair)), lag: None, index: None };
        for part in parts {
            match part.as_rule() {
                Rule::lagged => place.lag = Some(self.number(part)),
                Rule::index => place.index = Some(self.expression(part)),
                _ => {}
            }
        }
        place
    }
}

fn is_expression(pair: &Pair) -> bool {
    matches!(pair.as_rule(), Rule::expression | Rule::index)
}
