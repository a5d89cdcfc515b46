//! What names mean.

use std::f64::consts::{E, PI};
use std::sync::Arc;

use saltate_ir::{Scalar, Type};
use saltate_units::{Dimension, constant_named, unit_named};

use crate::{Function, Shape, builtin_function};

/// A value with its dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Constant {
    /// The value in SI units.
    pub value: Scalar,
    /// Its dimension.
    pub dimension: Dimension,
}

impl Constant {
    /// A value without a unit.
    pub fn plain(value: impl Into<Scalar>) -> Self {
        Self { value: value.into(), dimension: Dimension::NONE }
    }

    /// Its type and its dimension.
    pub fn shape(self) -> Shape {
        Shape { ty: self.value.ty(), dimension: self.dimension }
    }
}

/// What a name stands for.
#[derive(Clone, Debug)]
pub enum Symbol<V> {
    /// A value that is known now.
    Constant(Constant),
    /// A value that is known when the kernel runs.
    Variable(V, Shape),
    /// A function.
    Function(Arc<Function>),
    /// Something whose definition has an error. What uses it fails without another word.
    Failed,
}

/// The names that an expression may use, besides the built-in ones.
pub trait Scope {
    /// What tells one variable from another.
    type Variable: Copy;

    /// What a name stands for.
    fn lookup(&self, name: &str) -> Option<Symbol<Self::Variable>>;

    /// The names, for finding one that is near a misspelt one.
    fn names(&self) -> Vec<String>;

    /// Why a name that means something elsewhere means nothing here.
    fn explain_missing(&self, _name: &str) -> Option<String> {
        None
    }

    /// The likely mistake in a name's declaration, given that it meets a value of another dimension.
    fn explain_unit(&self, _name: &str, _met: Dimension) -> Option<String> {
        None
    }
}

/// The built-in names alone.
impl Scope for () {
    type Variable = ();

    fn lookup(&self, _: &str) -> Option<Symbol<()>> {
        None
    }

    fn names(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A unit, a constant or a function of the language itself.
pub fn builtin_symbol<V>(name: &str) -> Option<Symbol<V>> {
    let number = match name {
        "pi" => Some(PI),
        "e" => Some(E),
        "inf" => Some(f64::INFINITY),
        _ => None,
    };
    let unit = || unit_named(name).or_else(|| constant_named(name));
    (number.map(Constant::plain))
        .or_else(|| unit().map(|unit| Constant { value: unit.scale.into(), dimension: unit.dimension }))
        .map(Symbol::Constant)
        .or_else(|| builtin_function(name).map(Symbol::Function))
}

/// What the language itself means by a name that nothing else may have: "a unit".
pub fn reserved_as(name: &str) -> Option<&'static str> {
    Some(match builtin_symbol::<()>(name)? {
        Symbol::Function(function) if function.is_hideable => return None,
        Symbol::Function(_) => "a built-in function",
        _ if unit_named(name).is_some() => "a unit",
        _ => "a built-in constant",
    })
}

/// The type that a declaration's `integer` or `boolean` names.
pub(crate) fn type_named(word: &str) -> Option<Type> {
    [Type::Integer, Type::Boolean].into_iter().find(|ty| ty.to_string() == word)
}
