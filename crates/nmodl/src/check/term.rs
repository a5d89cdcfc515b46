//! A part of an expression, and its factors.

use crate::sources::Span;
use crate::syntax::tree::{Expression, Node, NodeKind, Operator};

/// So many nodes of a term are searched for a cure or a culprit, which keeps the cost of an error constant.
const MOST_SEARCHED: usize = 100;

#[derive(Clone, Copy)]
pub struct Term<'a> {
    nodes: &'a [Node],
    pub index: usize,
}

impl<'a> Term<'a> {
    pub fn at(expression: &'a Expression, index: usize) -> Self {
        Self { nodes: &expression.0, index }
    }

    pub fn whole(expression: &'a Expression) -> Self {
        Self::at(expression, expression.0.len() - 1)
    }

    pub fn kind(self) -> &'a NodeKind {
        &self.nodes[self.index].kind
    }

    pub fn span(self) -> Span {
        self.nodes[self.index].span
    }

    /// The only or the right operand.
    pub fn operand(self) -> Self {
        self.sibling(self.index - 1)
    }

    pub fn sibling(self, index: usize) -> Self {
        Self { index, ..self }
    }

    pub fn bare_number(self) -> Option<f64> {
        if let NodeKind::Number(value) = self.kind() { Some(*value) } else { None }
    }

    /// The number of a conversion factor, which is one number alone in parentheses.
    pub fn conversion_factor(self) -> Option<f64> {
        if let NodeKind::Group = self.kind() { self.operand().bare_number() } else { None }
    }

    /// The conversion factor that is all of this but for signs and parentheses.
    pub fn lone_factor(mut self) -> Option<Self> {
        while self.conversion_factor().is_none() {
            let (NodeKind::Negate | NodeKind::Group) = self.kind() else { return None };
            self = self.operand();
        }
        Some(self)
    }

    /// Whether a factor written before this would apply only to a part of it.
    pub fn is_looser_than_product(self) -> bool {
        use Operator::{Divide, Multiply, Power};
        matches!(self.kind(), NodeKind::Binary { operator, .. } if !matches!(operator, Multiply | Divide | Power))
    }

    /// What this multiplies (1) and divides by (-1), from left to right.
    pub fn factors(self) -> Vec<(Self, i32)> {
        let (mut factors, mut waiting) = (Vec::new(), vec![(self, 1)]);
        for _ in 0..MOST_SEARCHED {
            let Some((term, power)) = waiting.pop() else { break };
            match *term.kind() {
                NodeKind::Binary { operator: operator @ (Operator::Multiply | Operator::Divide), left } => {
                    let right_power = if operator == Operator::Divide { -power } else { power };
                    waiting.extend([(term.operand(), right_power), (term.sibling(left), power)]);
                }
                NodeKind::Negate => waiting.push((term.operand(), power)),
                NodeKind::Group if term.conversion_factor().is_none() => waiting.push((term.operand(), power)),
                _ => factors.push((term, power)),
            }
        }
        factors.extend(waiting.into_iter().rev());
        factors
    }

    /// The variables and functions that give this its units, from left to right.
    pub fn names(self) -> Vec<Span> {
        let (mut names, mut waiting) = (Vec::new(), vec![self]);
        for _ in 0..MOST_SEARCHED {
            let Some(term) = waiting.pop() else { break };
            match term.kind() {
                NodeKind::Place(place) => names.push(place.name),
                NodeKind::Call { function, .. } => names.push(*function),
                NodeKind::Negate | NodeKind::Group => waiting.push(term.operand()),
                NodeKind::Binary { operator: Operator::Multiply | Operator::Divide, left } => {
                    waiting.extend([term.operand(), term.sibling(*left)]);
                }
                NodeKind::Binary { operator: Operator::Add | Operator::Subtract | Operator::Power, left } => {
                    waiting.push(term.sibling(*left));
                }
                _ => {}
            }
        }
        names
    }
}
