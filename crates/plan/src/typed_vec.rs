//! Values whose type is known only when the program runs.

use saltate_ir::{Scalar, Type};

/// Values of one type.
#[derive(Clone, Debug, PartialEq)]
pub enum TypedVec {
    /// Booleans.
    Boolean(Vec<bool>),
    /// Integers.
    Integer(Vec<i64>),
    /// Floats.
    Float(Vec<f64>),
}

impl TypedVec {
    /// Values, each cast to a type.
    pub fn collect(ty: Type, values: impl IntoIterator<Item = Scalar>) -> Self {
        let values = values.into_iter();
        match ty {
            Type::Boolean => Self::Boolean(values.map(Scalar::to_bool).collect()),
            Type::Integer => Self::Integer(values.map(Scalar::to_i64).collect()),
            Type::Float => Self::Float(values.map(Scalar::to_f64).collect()),
        }
    }

    /// Their type.
    pub fn ty(&self) -> Type {
        match self {
            Self::Boolean(_) => Type::Boolean,
            Self::Integer(_) => Type::Integer,
            Self::Float(_) => Type::Float,
        }
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        match self {
            Self::Boolean(values) => values.len(),
            Self::Integer(values) => values.len(),
            Self::Float(values) => values.len(),
        }
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The values, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Scalar> + '_ {
        (0..self.len()).map(move |at| match self {
            Self::Boolean(values) => values[at].into(),
            Self::Integer(values) => values[at].into(),
            Self::Float(values) => values[at].into(),
        })
    }
}
