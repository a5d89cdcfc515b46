//! What the parser yields.

use std::ops::Range;

use crate::{Fragment, Text};

/// A position in [`Expression::nodes`].
pub type NodeId = usize;

/// An expression. Each node comes after its operands, and the last is the whole.
#[derive(Clone, Debug)]
pub struct Expression {
    /// What it was read from.
    pub text: Text,
    /// At least one node.
    pub nodes: Vec<Node>,
}

impl Expression {
    /// The node of the whole.
    pub fn root(&self) -> NodeId {
        self.nodes.len() - 1
    }

    /// The text of a node.
    pub fn fragment(&self, node: NodeId) -> Fragment {
        self.text.fragment(self.nodes[node].bytes.clone())
    }

    /// The text of the whole.
    pub fn whole(&self) -> Fragment {
        self.fragment(self.root())
    }

    /// Every name that it reads or calls, in order, with repeats.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.nodes.iter().filter_map(|node| match &node.kind {
            NodeKind::Name(name) | NodeKind::Call { name, .. } => Some(&self.text.as_str()[name.clone()]),
            _ => None,
        })
    }
}

/// A part of an expression.
#[derive(Clone, Debug)]
pub struct Node {
    /// What it is.
    pub kind: NodeKind,
    /// Where it is in the text, with any parentheses around it.
    pub bytes: Range<usize>,
}

/// What a [`Node`] is.
#[derive(Clone, Debug)]
pub enum NodeKind {
    /// `True` or `False`.
    Boolean(bool),
    /// A whole number.
    Integer(i64),
    /// A number with a point or an exponent.
    Float(f64),
    /// The name at these bytes.
    Name(Range<usize>),
    /// An operator before its operand.
    Unary(UnaryOp, NodeId),
    /// An operator between its operands.
    Binary(BinaryOp, NodeId, NodeId),
    /// A call.
    Call {
        /// The bytes of the function's name.
        name: Range<usize>,
        /// Its arguments.
        arguments: Vec<NodeId>,
    },
}

macro_rules! operators {
    ($(#[$doc:meta])* $name:ident { $($variant:ident $symbol:literal $precedence:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $(#[doc = concat!("`", $symbol, "`")] $variant,)*
        }

        impl $name {
            /// How it is written.
            pub fn symbol(self) -> &'static str {
                match self { $(Self::$variant => $symbol,)* }
            }

            /// How tightly it binds, as in Python.
            pub fn precedence(self) -> u8 {
                match self { $(Self::$variant => $precedence,)* }
            }

            pub(crate) fn from_symbol(symbol: &str) -> Option<Self> {
                match symbol { $($symbol => Some(Self::$variant),)* _ => None }
            }
        }
    };
}

operators! {
    /// An operator of one operand.
    UnaryOp {
        Not "not" 3,
        Plus "+" 7,
        Minus "-" 7,
    }
}

operators! {
    /// An operator of two operands.
    BinaryOp {
        Or "or" 1,
        And "and" 2,
        Less "<" 4,
        LessOrEqual "<=" 4,
        Greater ">" 4,
        GreaterOrEqual ">=" 4,
        Equal "==" 4,
        NotEqual "!=" 4,
        Add "+" 5,
        Subtract "-" 5,
        Multiply "*" 6,
        Divide "/" 6,
        FloorDivide "//" 6,
        Modulo "%" 6,
        Power "**" 8,
    }
}

impl BinaryOp {
    /// Whether it compares.
    pub fn is_comparison(self) -> bool {
        self.precedence() == Self::Equal.precedence()
    }
}

/// An assignment.
#[derive(Clone, Debug)]
pub struct Statement {
    /// What is assigned to.
    pub target: Fragment,
    /// Its new value. For `v += w`, that is `v + (w)`.
    pub value: Expression,
    /// Whether it is written with an operator, as `v += w` is.
    pub in_place: bool,
    /// All of it.
    pub whole: Fragment,
}

/// One definition of a model's equations.
#[derive(Clone, Debug)]
pub struct Equation {
    /// What it defines.
    pub name: Fragment,
    /// How.
    pub kind: EquationKind,
    /// What follows the colon: a unit, `integer` or `boolean`.
    pub unit: Expression,
    /// The words in parentheses at its end.
    pub flags: Vec<Fragment>,
    /// All of it.
    pub whole: Fragment,
}

/// The three forms of an [`Equation`].
#[derive(Clone, Debug)]
pub enum EquationKind {
    /// `dv/dt = ... : volt`
    Differential(Expression),
    /// `current = ... : amp`
    Subexpression(Expression),
    /// `rest : volt`
    Parameter,
}
