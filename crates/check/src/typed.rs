//! An expression whose names, units and types are known to be sound.

use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_ir::{Scalar, Type};
use saltate_syntax::{BinaryOp, Expression, Fragment, NodeId, UnaryOp};
use saltate_units::Dimension;

use crate::Function;
use crate::cure::{Cures, describe};

/// What is known of a value before it is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// Its type.
    pub ty: Type,
    /// Its dimension. Only a float has any.
    pub dimension: Dimension,
}

impl Shape {
    /// A boolean.
    pub const BOOLEAN: Self = Self::plain(Type::Boolean);
    /// An integer.
    pub const INTEGER: Self = Self::plain(Type::Integer);
    /// A time.
    pub const TIME: Self = Self::float(Dimension::SECOND);

    /// A value without a unit.
    pub const fn plain(ty: Type) -> Self {
        Self { ty, dimension: Dimension::NONE }
    }

    /// A float.
    pub const fn float(dimension: Dimension) -> Self {
        Self { ty: Type::Float, dimension }
    }
}

/// Which literals take the unit of what they meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Licence {
    None,
    Zero,
    Infinity,
}

#[derive(Clone, Debug)]
pub(crate) enum Term<V> {
    /// A number, a unit or a built-in constant.
    Literal(Scalar),
    /// A constant of the model.
    Named(Scalar),
    Variable(V),
    Unary(UnaryOp, NodeId),
    Binary(BinaryOp, NodeId, NodeId),
    Call(Arc<Function>, Vec<NodeId>),
}

/// What the checker knows of a node.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts {
    pub shape: Shape,
    pub licence: Licence,
    pub constant: Option<Scalar>,
    /// Whether it is a product with a factor `int(condition)` whose condition is known to be false.
    pub is_guarded_off: bool,
}

impl Facts {
    pub fn new(shape: Shape, constant: Option<Scalar>) -> Self {
        Self { shape, licence: Licence::None, constant, is_guarded_off: false }
    }
}

/// A checked expression, whose variables are `V`s.
#[derive(Clone, Debug)]
pub struct Typed<V> {
    pub(crate) expression: Expression,
    /// One for each of the expression's nodes.
    pub(crate) terms: Vec<(Term<V>, Facts)>,
}

impl<V: Copy> Typed<V> {
    fn facts(&self) -> Facts {
        self.terms[self.expression.root()].1
    }

    /// Its type and its dimension.
    pub fn shape(&self) -> Shape {
        self.facts().shape
    }

    /// Its value, if that is known without running anything.
    pub fn constant(&self) -> Option<Scalar> {
        self.facts().constant
    }

    /// Its text.
    pub fn fragment(&self) -> Fragment {
        self.expression.whole()
    }

    /// Where its text is.
    pub fn location(&self) -> Location {
        self.fragment().location()
    }

    /// Each variable that it reads, with repeats.
    pub fn variables(&self) -> impl Iterator<Item = V> + '_ {
        self.terms
            .iter()
            .filter_map(|(term, _)| if let Term::Variable(variable) = term { Some(*variable) } else { None })
    }

    /// The first variable that it reads of those that `wanted` picks, with its text.
    pub fn find_variable(&self, mut wanted: impl FnMut(V) -> bool) -> Option<(V, Fragment)> {
        self.terms.iter().enumerate().find_map(|(node, (term, _))| match term {
            Term::Variable(variable) if wanted(*variable) => Some((*variable, self.expression.fragment(node))),
            _ => None,
        })
    }

    /// Each function that it calls, with the node of the call.
    pub(crate) fn call_nodes(&self) -> impl Iterator<Item = (&Arc<Function>, NodeId)> {
        self.terms.iter().enumerate().filter_map(|(node, (term, _))| match term {
            Term::Call(function, _) => Some((function, node)),
            _ => None,
        })
    }

    /// Each function that it calls, with repeats.
    pub fn functions(&self) -> impl Iterator<Item = &Arc<Function>> {
        self.call_nodes().map(|(function, _)| function)
    }

    /// The text of its first call of a stateful function.
    pub fn stateful_call(&self) -> Option<Fragment> {
        self.call_nodes().find(|(function, _)| function.stateful).map(|(_, node)| self.expression.fragment(node))
    }

    /// Whether its value is a whole number, whatever its type.
    pub fn is_whole(&self) -> bool {
        let rounds = match &self.terms[self.expression.root()].0 {
            Term::Call(function, _) if function.is_hideable => function.name == "round",
            Term::Call(function, _) => matches!(function.name.as_str(), "floor" | "ceil" | "sign"),
            Term::Binary(op, ..) => *op == BinaryOp::FloorDivide,
            _ => false,
        };
        rounds || self.shape().ty != Type::Float || self.constant().is_some_and(|value| value.to_f64().fract() == 0.0)
    }

    /// The number of its nodes once every function's body is inlined.
    pub fn expanded_size(&self) -> usize {
        self.functions().fold(self.terms.len(), |size, function| size.saturating_add(function.expanded_size))
    }

    /// Makes sure of its dimension; a literal zero has any. `subject` is what needs it, and `declared` says so.
    pub fn expect_dimension(
        &self,
        wanted: Dimension,
        subject: &str,
        declared: Option<Location>,
    ) -> Result<(), Diagnostic> {
        let found = self.shape().dimension;
        if found == wanted || self.facts().licence == Licence::Zero {
            return Ok(());
        }
        let message = format!("{subject} must be {}, but this is {}", describe(wanted), describe(found));
        let cures = Cures { expression: &self.expression, facts: &|node| Some(self.terms[node].1) };
        Err(Diagnostic::error(Kind::Unit, message)
            .with_label(self.location(), describe(found))
            .with_label(declared, describe(wanted))
            .with_optional_help(cures.for_unit(self.expression.root(), wanted)))
    }

    /// Makes sure that it is the derivative of `name`, which has a dimension and was declared at a place.
    pub fn expect_derivative(&self, name: &str, of: Dimension, declared: Option<Location>) -> Result<(), Diagnostic> {
        let wanted = of.checked_div(Dimension::SECOND).unwrap_or(of);
        self.expect_dimension(wanted, &format!("`d{name}/dt`"), None).map_err(|error| {
            let cures = Cures { expression: &self.expression, facts: &|node| Some(self.terms[node].1) };
            let cure = cures.for_rate(self.expression.root(), wanted);
            error.with_label(declared, format!("`{name}` is {}", describe(of))).with_optional_help(cure)
        })
    }

    /// Makes sure that it is a condition. `subject` is what needs one.
    pub fn expect_boolean(&self, subject: &str) -> Result<(), Diagnostic> {
        match self.shape().ty {
            Type::Boolean => Ok(()),
            _ => Err(Diagnostic::error(Kind::Type, format!("{subject} must be a condition, but this is a number"))
                .at(self.location())
                .with_help(format!("compare it with something, as in `{} > 0`", self.fragment()))),
        }
    }
}
