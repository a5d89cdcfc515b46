//! The three types of values, and the six ways to store them.

use std::fmt;
use std::hash::{Hash, Hasher};

/// The type of a value. They are ordered by what they can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Type {
    /// True or false.
    Boolean,
    /// A 64-bit integer that wraps on overflow.
    Integer,
    /// A 64-bit float.
    Float,
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Boolean => "boolean",
            Self::Integer => "integer",
            Self::Float => "float",
        })
    }
}

/// One value of any [`Type`], in SI units. Two are equal when they have the same type and the same bits.
#[derive(Clone, Copy, Debug)]
pub enum Scalar {
    /// True or false.
    Boolean(bool),
    /// A whole number.
    Integer(i64),
    /// A float.
    Float(f64),
}

impl Scalar {
    /// Its type.
    pub fn ty(self) -> Type {
        match self {
            Self::Boolean(_) => Type::Boolean,
            Self::Integer(_) => Type::Integer,
            Self::Float(_) => Type::Float,
        }
    }

    /// The value as a float; a boolean gives 0 or 1.
    #[inline]
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Boolean(value) => f64::from(u8::from(value)),
            Self::Integer(value) => value as f64,
            Self::Float(value) => value,
        }
    }

    /// The value as an integer. A float is rounded towards zero; NaN and whatever does not fit give `i64::MIN`.
    #[inline]
    pub fn to_i64(self) -> i64 {
        match self {
            Self::Boolean(value) => i64::from(value),
            Self::Integer(value) => value,
            Self::Float(value) if value.abs() < -(i64::MIN as f64) => value as i64,
            Self::Float(_) => i64::MIN,
        }
    }

    /// Whether the value is not zero.
    #[inline]
    pub fn to_bool(self) -> bool {
        self.to_f64() != 0.0
    }

    /// The value in another type, by the rules of [`to_f64`](Self::to_f64) and its siblings.
    #[must_use]
    pub fn cast(self, ty: Type) -> Self {
        match ty {
            Type::Boolean => Self::Boolean(self.to_bool()),
            Type::Integer => Self::Integer(self.to_i64()),
            Type::Float => Self::Float(self.to_f64()),
        }
    }

    /// The bits of a float or an integer; 0 or 1 for a boolean.
    #[inline]
    pub fn to_bits(self) -> u64 {
        match self {
            Self::Float(value) => value.to_bits(),
            other => other.to_i64() as u64,
        }
    }

    /// The value of a type that has these [bits](Self::to_bits). Any but zero make a boolean true.
    #[inline(always)]
    pub fn from_bits(bits: u64, ty: Type) -> Self {
        match ty {
            Type::Boolean => Self::Boolean(bits != 0),
            Type::Integer => Self::Integer(bits as i64),
            Type::Float => Self::Float(f64::from_bits(bits)),
        }
    }
}

impl PartialEq for Scalar {
    fn eq(&self, other: &Self) -> bool {
        self.ty() == other.ty() && self.to_bits() == other.to_bits()
    }
}

impl Eq for Scalar {}

impl Hash for Scalar {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.to_bits().hash(state);
    }
}

impl From<bool> for Scalar {
    fn from(value: bool) -> Self {
        Self::Boolean(value)
    }
}

impl From<i64> for Scalar {
    fn from(value: i64) -> Self {
        Self::Integer(value)
    }
}

impl From<f64> for Scalar {
    fn from(value: f64) -> Self {
        Self::Float(value)
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Boolean(value) => f.write_str(if *value { "True" } else { "False" }),
            Self::Integer(value) => write!(f, "{value}"),
            Self::Float(value) => write!(f, "{value:?}"),
        }
    }
}

/// How an array holds its values. A load widens them; a store rounds a float, and keeps an integer's low bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Storage {
    /// `f64`.
    F64,
    /// `f32`.
    F32,
    /// `i64`.
    I64,
    /// `i32`.
    I32,
    /// `u32`, as indices are.
    U32,
    /// `bool`: one byte, 0 or 1.
    Bool,
}

impl Storage {
    /// The storage that loses nothing of a type.
    pub fn of(ty: Type) -> Self {
        match ty {
            Type::Boolean => Self::Bool,
            Type::Integer => Self::I64,
            Type::Float => Self::F64,
        }
    }

    /// The type that a load gives.
    pub fn ty(self) -> Type {
        match self {
            Self::F64 | Self::F32 => Type::Float,
            Self::I64 | Self::I32 | Self::U32 => Type::Integer,
            Self::Bool => Type::Boolean,
        }
    }

    /// The size of one value.
    pub fn bytes(self) -> usize {
        match self {
            Self::F64 | Self::I64 => 8,
            Self::F32 | Self::I32 | Self::U32 => 4,
            Self::Bool => 1,
        }
    }
}

impl fmt::Display for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}
