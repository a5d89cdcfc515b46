//! From the grammar's flat run of operands and operators to a tree, with two stacks and no recursion.

use std::ops::Range;

use pest::iterators::Pair;
use saltate_diagnostics::{Diagnostic, Kind};

use crate::parse::{Piece, Rule};
use crate::{BinaryOp, Expression, Node, NodeId, NodeKind, UnaryOp};

/// The most parentheses and calls that may be open at once.
pub const DEEPEST_NESTING: usize = 5_000;

enum Pending {
    Unary(UnaryOp),
    Binary(BinaryOp),
    /// An open parenthesis: the function that it calls, and the number of operands that were there before it.
    Open(Option<Range<usize>>, usize),
}

struct Stacks<'a> {
    piece: &'a Piece,
    nodes: Vec<Node>,
    operands: Vec<NodeId>,
    pending: Vec<(Pending, Range<usize>)>,
    depth: usize,
}

/// The tree of an `expression` or a `unit` of the grammar.
pub(crate) fn tree(piece: &Piece, pair: Pair<'_, Rule>) -> Result<Expression, Diagnostic> {
    let mut stacks = Stacks { piece, nodes: Vec::new(), operands: Vec::new(), pending: Vec::new(), depth: 0 };
    for token in pair.into_inner() {
        stacks.take(token)?;
    }
    stacks.reduce(0);
    match stacks.pending.pop() {
        Some((_, bytes)) => Err(stacks.error(bytes.end - 1..bytes.end, "this parenthesis is never closed")),
        None => Ok(Expression { text: piece.text.clone(), nodes: stacks.nodes }),
    }
}

impl Stacks<'_> {
    fn take(&mut self, token: Pair<'_, Rule>) -> Result<(), Diagnostic> {
        let (bytes, word) = (self.piece.bytes_of(&token), token.as_str());
        let name = token.clone().into_inner().next().map(|name| self.piece.bytes_of(&name));
        match token.as_rule() {
            Rule::boolean => self.add(NodeKind::Boolean(word == "True"), bytes),
            Rule::name => self.add(NodeKind::Name(bytes.clone()), bytes),
            Rule::float => self.add(NodeKind::Float(word.replace('_', "").parse().unwrap_or(f64::NAN)), bytes),
            Rule::integer => self.add(NodeKind::Integer(self.integer(word, &bytes)?), bytes),
            Rule::empty_call => {
                self.add(NodeKind::Call { name: name.unwrap_or_default(), arguments: Vec::new() }, bytes)
            }
            Rule::open | Rule::call => self.open(name, bytes)?,
            Rule::close => self.close(bytes)?,
            Rule::comma => {
                self.reduce(0);
                if !matches!(self.pending.last(), Some((Pending::Open(Some(_), _), _))) {
                    let error = self.error(bytes, "a comma can only stand between the arguments of a call");
                    return Err(error.with_help("decimals take a point, as in `0.5`"));
                }
            }
            Rule::prefix => self.prefix(UnaryOp::from_symbol(word).unwrap_or(UnaryOp::Plus), bytes)?,
            _ => self.infix(BinaryOp::from_symbol(word).unwrap_or(BinaryOp::Add), bytes)?,
        }
        Ok(())
    }

    fn add(&mut self, kind: NodeKind, bytes: Range<usize>) {
        self.operands.push(self.nodes.len());
        self.nodes.push(Node { kind, bytes });
    }

    fn integer(&self, word: &str, bytes: &Range<usize>) -> Result<i64, Diagnostic> {
        let plain = word.replace('_', "").to_ascii_lowercase();
        let (radix, digits) = match plain.split_at_checked(2) {
            Some(("0x", digits)) => (16, digits),
            Some(("0o", digits)) => (8, digits),
            Some(("0b", digits)) => (2, digits),
            _ => (10, plain.as_str()),
        };
        match i64::from_str_radix(digits, radix) {
            Ok(value) if value != 0 && radix == 10 && digits.starts_with('0') => Err(self
                .error(bytes.clone(), "an integer cannot start with a zero")
                .with_help(format!("write `{value}`"))),
            Ok(value) => Ok(value),
            Err(_) => Err(self
                .error(bytes.clone(), "this integer does not fit in 64 bits")
                .with_help("write it as a float, such as `1e20`")),
        }
    }

    fn open(&mut self, function: Option<Range<usize>>, bytes: Range<usize>) -> Result<(), Diagnostic> {
        self.depth += 1;
        if self.depth > DEEPEST_NESTING {
            let message = format!("parentheses are nested more than {DEEPEST_NESTING} deep");
            return Err(Diagnostic::error(Kind::Limit, message).at(self.piece.location(bytes)));
        }
        self.pending.push((Pending::Open(function, self.operands.len()), bytes));
        Ok(())
    }

    fn close(&mut self, bytes: Range<usize>) -> Result<(), Diagnostic> {
        self.reduce(0);
        let Some((Pending::Open(function, before), opened)) = self.pending.pop() else {
            return Err(self.error(bytes, "this parenthesis closes nothing"));
        };
        self.depth -= 1;
        let whole = opened.start..bytes.end;
        match (function, self.nodes.last_mut()) {
            (None, Some(inner)) => inner.bytes = whole,
            (name, _) => {
                let arguments = self.operands.split_off(before);
                self.add(NodeKind::Call { name: name.unwrap_or_default(), arguments }, whole);
            }
        }
        Ok(())
    }

    fn prefix(&mut self, op: UnaryOp, bytes: Range<usize>) -> Result<(), Diagnostic> {
        if op == UnaryOp::Not && self.binding().is_some_and(|binding| binding > op.precedence()) {
            return Err(self
                .error(bytes, "`not` cannot follow this operator")
                .with_help("put it in parentheses: `(not ...)`"));
        }
        self.pending.push((Pending::Unary(op), bytes));
        Ok(())
    }

    fn infix(&mut self, op: BinaryOp, bytes: Range<usize>) -> Result<(), Diagnostic> {
        self.reduce(op.precedence() + 1);
        if op.is_comparison() && self.binding() == Some(op.precedence()) {
            let error = self.error(bytes, "comparisons cannot be chained");
            return Err(error.with_help("join two comparisons with `and`, as in `a < b and b < c`"));
        }
        if op != BinaryOp::Power {
            self.reduce(op.precedence());
        }
        self.pending.push((Pending::Binary(op), bytes));
        Ok(())
    }

    /// How tightly the last pending operator binds; `None` for a parenthesis.
    fn binding(&self) -> Option<u8> {
        match self.pending.last()? {
            (Pending::Unary(op), _) => Some(op.precedence()),
            (Pending::Binary(op), _) => Some(op.precedence()),
            (Pending::Open(..), _) => None,
        }
    }

    /// Applies the pending operators that bind at least so tightly.
    fn reduce(&mut self, precedence: u8) {
        while self.binding().is_some_and(|binding| binding >= precedence) {
            let mut operand = || self.operands.pop().expect("the grammar gives each operator its operands");
            let last = operand();
            let (kind, start) = match self.pending.pop() {
                Some((Pending::Unary(op), bytes)) => (NodeKind::Unary(op, last), bytes.start),
                Some((Pending::Binary(op), _)) => {
                    let first = operand();
                    (NodeKind::Binary(op, first, last), self.nodes[first].bytes.start)
                }
                _ => return,
            };
            self.add(kind, start..self.nodes[last].bytes.end);
        }
    }

    fn error(&self, bytes: Range<usize>, message: &str) -> Diagnostic {
        Diagnostic::error(Kind::Syntax, message).at(self.piece.location(bytes))
    }
}
