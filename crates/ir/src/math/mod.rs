//! The elementary functions and the random numbers, written once for all targets.

use crate::{Scalar, Type};

/// A function of one operand whose result is a float.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "most are named as in the language")]
pub enum Math1 {
    Exp,
    Expm1,
    Exprel,
    /// `1/exprel(x)`, with one division.
    InverseExprel,
    Log,
    Log1p,
    Log10,
    Sin,
    Cos,
    Tan,
    Sinh,
    Cosh,
    Tanh,
    Arcsin,
    Arccos,
    Arctan,
    /// A number that is uniform on [0, 1), from an integer of random bits.
    Uniform,
    /// A standard normal number, from an integer of random bits.
    Normal,
}

impl Math1 {
    /// The type of its operand.
    pub fn operand(self) -> Type {
        if matches!(self, Self::Uniform | Self::Normal) { Type::Integer } else { Type::Float }
    }

    /// What it computes.
    pub fn evaluate(self, a: Scalar) -> Scalar {
        let x = a.to_f64();
        let uniform = (a.to_bits() >> 12) as f64 / (1u64 << 52) as f64;
        Scalar::Float(match self {
            Self::Exp => x.exp(),
            Self::Expm1 => x.exp_m1(),
            Self::Exprel => {
                if x == 0.0 {
                    1.0
                } else {
                    x.exp_m1() / x
                }
            }
            Self::InverseExprel => {
                if x == 0.0 {
                    1.0
                } else {
                    x / x.exp_m1()
                }
            }
            Self::Log => x.ln(),
            Self::Log1p => x.ln_1p(),
            Self::Log10 => x.log10(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Arcsin => x.asin(),
            Self::Arccos => x.acos(),
            Self::Arctan => x.atan(),
            Self::Uniform | Self::Normal => uniform,
        })
    }
}

/// A function of two operands, which have the type of its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Math2 {
    /// `a ** b` on floats, with the special values of C's `pow`.
    Power,
    /// Python's `//` on floats; by zero, as NumPy's.
    FloorDivide,
    /// Python's `%` on floats; by zero, NaN.
    Modulo,
    /// The random bits at position `b` of the stream with key `a`. They serve as the key of a further stream, too.
    Random,
}

impl Math2 {
    /// The type of its operands and of its result.
    pub fn ty(self) -> Type {
        if self == Self::Random { Type::Integer } else { Type::Float }
    }

    /// What it computes.
    pub fn evaluate(self, a: Scalar, b: Scalar) -> Scalar {
        let (x, y) = (a.to_f64(), b.to_f64());
        match self {
            Self::Power => x.powf(y).into(),
            Self::FloorDivide => (x / y).floor().into(),
            Self::Modulo => (x - y * (x / y).floor()).into(),
            Self::Random => (a.to_i64() ^ b.to_i64()).into(),
        }
    }
}

/// A scalar routine with branches. Those of one operand ignore the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rare {
    /// The C library's `sin`, for huge arguments.
    Sin,
    /// The C library's `cos`, for huge arguments.
    Cos,
    /// The C library's `tan`, for huge arguments.
    Tan,
    /// The C library's `fmod`, for huge quotients.
    Fmod,
    /// A Poisson number, from its mean and the key of a random stream.
    Poisson,
}

impl Rare {
    /// The types of its operands.
    pub fn operands(self) -> [Type; 2] {
        [Type::Float, self.result()]
    }

    /// The type of its result.
    pub fn result(self) -> Type {
        if self == Self::Poisson { Type::Integer } else { Type::Float }
    }

    /// What it computes.
    pub fn evaluate(self, a: Scalar, b: Scalar) -> Scalar {
        let x = a.to_f64();
        match self {
            Self::Sin => x.sin().into(),
            Self::Cos => x.cos().into(),
            Self::Tan => x.tan().into(),
            Self::Fmod => (x % b.to_f64()).into(),
            Self::Poisson => (x as i64).into(),
        }
    }
}

/// What [`Binary::Scale`](crate::Binary::Scale) computes.
pub fn scale(x: f64, exponent: f64) -> f64 {
    let half = (exponent / 2.0).floor();
    x * half.exp2() * (exponent - half).exp2()
}
