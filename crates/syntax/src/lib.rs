//! Brian's language as text: expressions, statements and equations. It knows no units and no types.
//!
//! Trees are flat lists in which operands come first, so nothing here or later recurses on them.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod explain;
mod parse;
mod precedence;
mod text;
mod tree;

pub use parse::{is_name, parse_argument, parse_equations, parse_expression, parse_statements};
pub use precedence::DEEPEST_NESTING;
pub use text::{Fragment, Text};
pub use tree::{BinaryOp, Equation, EquationKind, Expression, Node, NodeId, NodeKind, Statement, UnaryOp};
