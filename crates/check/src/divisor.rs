//! Divisors that lack their parentheses: `x/18*mV` for `x/(18*mV)`.
//!
//! A factor would also mend the unit of `x/18*mV`, and leave the value a million times off. So this is tried first.

use saltate_diagnostics::list;
use saltate_syntax::{BinaryOp, NodeId, NodeKind};
use saltate_units::{Dimension, Exponent, unit_named};

use crate::cure::Cures;

/// The most factors that are moved into one divisor, and the most groupings that are tried one by one.
const MAX_FACTORS: usize = 4;
const MAX_TRIED: usize = 16;

/// A divisor, with the operations after it whose right operands would join it in parentheses.
#[derive(Clone)]
struct Grouping {
    divisor: NodeId,
    steps: Vec<NodeId>,
    /// Whether the divisor is a plain number and the factors are units, so that they can hardly be meant apart.
    is_quantity: bool,
    /// Whether a plain number is divided, as in `1/2*mV`, which is likely meant as it stands.
    is_fraction: bool,
}

impl Cures<'_> {
    /// The parentheses that would mend `roots`. `fits` judges the dimensions that the roots would have.
    pub(crate) fn divisors(&self, roots: &[NodeId], fits: impl Fn(&[Dimension]) -> bool) -> Option<String> {
        let nodes = self.subtrees(roots);
        let groupings = self.groupings(&nodes);
        // Each divisor's groupings come shortest first, and a quantity takes all of its units.
        let quantities: Vec<&Grouping> = (groupings.chunk_by(|a, b| a.divisor == b.divisor))
            .filter_map(|of_divisor| of_divisor.iter().rfind(|grouping| grouping.is_quantity))
            .collect();
        let suspects: Vec<&Grouping> = quantities.iter().copied().filter(|it| !it.is_fraction).collect();
        let mends = |chosen: &Vec<&Grouping>| {
            !chosen.is_empty() && self.dimensions_with(&nodes, roots, chosen).is_some_and(|found| fits(&found))
        };
        let singly = groupings.iter().take(MAX_TRIED).map(|grouping| vec![grouping]);
        // Where nothing mends it there is a second mistake, and the suspects are still the place to start.
        let chosen = [suspects.clone(), quantities].into_iter().chain(singly).find(mends).unwrap_or(suspects);
        let texts: Vec<String> = chosen.iter().take(MAX_FACTORS).map(|grouping| self.text_of(grouping)).collect();
        let first = texts.first()?;
        let mended = list(texts.iter().map(|text| format!("/({text})")), "and");
        let divisor = self.expression.fragment(chosen[0].divisor);
        Some(format!("are parentheses missing? `/{first}` divides by `{divisor}` alone: write {mended}"))
    }

    /// The nodes under some roots, each after its operands.
    fn subtrees(&self, roots: &[NodeId]) -> Vec<NodeId> {
        let (mut nodes, mut pending) = (Vec::new(), roots.to_vec());
        while let Some(node) = pending.pop() {
            nodes.push(node);
            match &self.expression.nodes[node].kind {
                NodeKind::Unary(_, operand) => pending.push(*operand),
                NodeKind::Binary(_, a, b) => pending.extend([a, b]),
                NodeKind::Call { arguments, .. } => pending.extend(arguments),
                _ => {}
            }
        }
        nodes.sort_unstable();
        nodes
    }

    fn groupings(&self, nodes: &[NodeId]) -> Vec<Grouping> {
        let mut groupings = Vec::new();
        for &last in nodes {
            let (mut steps, mut node, mut all_units) = (Vec::new(), last, true);
            while let NodeKind::Binary(BinaryOp::Multiply | BinaryOp::Divide, before, factor) = *self.kind(node)
                && steps.len() < MAX_FACTORS
                && !self.has_parentheses(before)
            {
                steps.insert(0, node);
                all_units &= self.is_unit(factor);
                if let NodeKind::Binary(BinaryOp::Divide, dividend, divisor) = *self.kind(before) {
                    let multiplies = matches!(self.kind(node), NodeKind::Binary(BinaryOp::Multiply, ..));
                    let is_number = self.is_bare_number(divisor);
                    if multiplies || is_number {
                        let is_quantity = multiplies && is_number && all_units;
                        let is_fraction = self.is_bare_number(dividend);
                        groupings.push(Grouping { divisor, steps: steps.clone(), is_quantity, is_fraction });
                    }
                }
                node = before;
            }
        }
        groupings.sort_by_key(|grouping| (grouping.divisor, grouping.steps.len()));
        groupings
    }

    /// Whether an operation stands in parentheses, so that it ends after its right operand does.
    fn has_parentheses(&self, node: NodeId) -> bool {
        let end = |node: NodeId| self.expression.nodes[node].bytes.end;
        matches!(*self.kind(node), NodeKind::Binary(_, _, right) if end(node) > end(right))
    }

    fn is_unit(&self, node: NodeId) -> bool {
        let base = if let NodeKind::Binary(BinaryOp::Power, base, _) = *self.kind(node) { base } else { node };
        unit_named(self.expression.fragment(base).as_str()).is_some()
    }

    /// The dimensions of the roots once some divisors are grouped; `None` if that makes another mismatch.
    fn dimensions_with(&self, nodes: &[NodeId], roots: &[NodeId], chosen: &[&Grouping]) -> Option<Vec<Dimension>> {
        let moved: rustc_hash::FxHashSet<NodeId> = chosen.iter().flat_map(|it| it.steps.iter().copied()).collect();
        let mut new: rustc_hash::FxHashMap<NodeId, Dimension> = rustc_hash::FxHashMap::default();
        for &node in nodes {
            let is_kept = |operand: &NodeId| new.get(operand).copied() == self.dimension(*operand);
            let dimension = match self.kind(node) {
                NodeKind::Binary(op @ (BinaryOp::Multiply | BinaryOp::Divide), a, b) => {
                    let divides = (*op == BinaryOp::Divide) != moved.contains(&node);
                    if divides { new[a].checked_div(new[b]) } else { new[a].checked_mul(new[b]) }
                }
                NodeKind::Binary(_, a, b) if is_kept(a) && is_kept(b) => self.dimension(node),
                NodeKind::Binary(BinaryOp::Power, a, b) => {
                    new[a].checked_pow(Exponent::from_f64((self.facts)(*b)?.constant?.to_f64())?)
                }
                NodeKind::Binary(BinaryOp::Add | BinaryOp::Subtract, a, b) if new[a] == new[b] => Some(new[a]),
                NodeKind::Binary(..) => None,
                NodeKind::Unary(_, operand) => Some(new[operand]),
                NodeKind::Call { arguments, .. } if arguments.iter().all(is_kept) => self.dimension(node),
                NodeKind::Call { name, arguments } => match &self.expression.text.as_str()[name.clone()] {
                    "sqrt" => new[&arguments[0]].checked_pow(Exponent::HALF),
                    "abs" => Some(new[&arguments[0]]),
                    _ => None,
                },
                _ => self.dimension(node),
            };
            new.insert(node, dimension?);
        }
        Some(roots.iter().map(|root| new[root]).collect())
    }

    /// What would stand in the parentheses.
    fn text_of(&self, grouping: &Grouping) -> String {
        let mut text = self.expression.fragment(grouping.divisor).to_string();
        for &step in &grouping.steps {
            if let NodeKind::Binary(op, _, factor) = *self.kind(step) {
                text += &format!("{}{}", op.symbol(), self.expression.fragment(factor));
            }
        }
        text
    }
}
