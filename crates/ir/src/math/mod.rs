//! The elementary functions and the random numbers, written once for all targets.
//!
//! Each is written without branches over a small arithmetic trait. On `f64` that text folds constants and is the
//! interpreter's inner loop; on a [`Builder`](crate::Builder) it becomes the primitives that the JIT and the C++ target
//! compile. The two give the same bits, NaNs apart.

mod base_two;
mod coefficients;
mod error_function;
mod expansion;
mod exponential;
mod logarithm;
mod poisson;
mod poisson_block;
mod random;
mod real;
mod remainder;
#[cfg(test)]
mod tests;
mod trigonometry;

pub use expansion::{expand, expand_scale};
pub use poisson::{PoissonPart, inline_poisson, inlined_poisson_mean, poisson};
pub use poisson_block::poisson_block;
use real::{Real, Word};

use crate::{Scalar, Type};

/// Whether a function calls its [`Rare`] routine for the arguments that need it.
#[derive(Clone, Copy)]
enum Escapes {
    Taken,
    Ignored,
}

/// A function of one operand whose result is a float.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "most are named as in the language")]
pub enum Math1 {
    Exp,
    Expm1,
    Exprel,
    /// `2^y`. This and the next three come from the [`Algebra`](crate::Algebra) alone.
    Exp2,
    /// `(2^y - 1)/y`. It is infinite from 1022.5 on, a little early.
    Exprel2,
    /// `y/(2^y - 1)`. It is zero from 1022.5 on.
    InverseExprel2,
    /// `1/(1 + 2^y)`. It is zero from 1022.5 on.
    Logistic2,
    Log,
    Log1p,
    Log10,
    Log2,
    Sin,
    Cos,
    Tan,
    Sinh,
    Cosh,
    Tanh,
    Arcsin,
    Arccos,
    Arctan,
    Arcsinh,
    Arccosh,
    Arctanh,
    Erf,
    Erfc,
    /// A number that is uniform on [0, 1), from an integer of random bits.
    Uniform,
    /// A standard normal number, from an integer of random bits.
    Normal,
}

impl Math1 {
    /// Every one.
    #[rustfmt::skip]
    pub const ALL: [Self; 27] = {
        use Math1::*;
        [
            Exp, Expm1, Exprel, Exp2, Exprel2, InverseExprel2, Logistic2, Log, Log1p, Log10, Log2, Sin, Cos, Tan,
            Sinh, Cosh, Tanh, Arcsin, Arccos, Arctan, Arcsinh, Arccosh, Arctanh, Erf, Erfc, Uniform, Normal,
        ]
    };

    /// The type of its operand.
    pub fn operand(self) -> Type {
        if matches!(self, Self::Uniform | Self::Normal) { Type::Integer } else { Type::Float }
    }

    /// What it computes.
    pub fn evaluate(self, a: Scalar) -> Scalar {
        Scalar::Float(match self.operand() {
            Type::Float => self.apply(a.to_f64(), Escapes::Taken),
            _ => self.apply(f64::from_bits(a.to_bits()), Escapes::Taken),
        })
    }

    /// What it computes unless [`is_rare`](Self::is_rare). This has no branch, so a loop over it vectorises.
    ///
    /// An integer operand is given as the float with its bits.
    // Without optimisation, each call would hold a copy of every function.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn usual(self, x: f64) -> f64 {
        self.apply(x, Escapes::Ignored)
    }

    /// Whether an operand needs a [`Rare`] routine.
    #[inline(always)]
    pub fn is_rare(self, x: f64) -> bool {
        self.escape().is_some() & trigonometry::is_huge(x)
    }

    #[inline(always)]
    fn escape(self) -> Option<Rare> {
        match self {
            Self::Sin => Some(Rare::Sin),
            Self::Cos => Some(Rare::Cos),
            Self::Tan => Some(Rare::Tan),
            _ => None,
        }
    }

    #[inline(always)]
    fn apply<R: Real>(self, x: R, escapes: Escapes) -> R {
        let usual = match self {
            Self::Exp => exponential::exp(x),
            Self::Expm1 => exponential::expm1(x),
            Self::Exprel => exponential::exprel(x),
            Self::Exp2 => base_two::exp2(x),
            Self::Exprel2 => base_two::exprel2(x),
            Self::InverseExprel2 => base_two::inverse_exprel2(x),
            Self::Logistic2 => base_two::logistic2(x),
            Self::Sinh => exponential::sinh(x),
            Self::Cosh => exponential::cosh(x),
            Self::Tanh => exponential::tanh(x),
            Self::Log => logarithm::log(x),
            Self::Log1p => logarithm::log1p(x),
            Self::Log10 => logarithm::log10(x),
            Self::Log2 => logarithm::log2(x),
            Self::Arcsinh => logarithm::arcsinh(x),
            Self::Arccosh => logarithm::arccosh(x),
            Self::Arctanh => logarithm::arctanh(x),
            Self::Erf => error_function::erf(x),
            Self::Erfc => error_function::erfc(x),
            Self::Sin => trigonometry::sin(x),
            Self::Cos => trigonometry::cos(x),
            Self::Tan => trigonometry::tan(x),
            Self::Arcsin => trigonometry::arcsin(x),
            Self::Arccos => trigonometry::arccos(x),
            Self::Arctan => trigonometry::arctan(x),
            Self::Uniform => random::uniform(x.bits()),
            Self::Normal => random::normal(x.bits()),
        };
        let (Some(function), Escapes::Taken) = (self.escape(), escapes) else { return usual };
        let is_huge = trigonometry::is_huge(x);
        usual.unless(is_huge, x.rare(function, is_huge, x))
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
    /// The angle of the point whose `y` is `a` and whose `x` is `b`, with the special values of C's `atan2`.
    Arctan2,
    /// `sqrt(a² + b²)` without overflow or underflow on the way. It is infinite if a side is, even beside NaN.
    Hypot,
    /// The random bits at position `b` of the stream with key `a`. They serve as the key of a further stream, too.
    Random,
}

impl Math2 {
    /// Every one.
    pub const ALL: [Self; 6] = [Self::Power, Self::FloorDivide, Self::Modulo, Self::Arctan2, Self::Hypot, Self::Random];

    /// The type of its operands and of its result.
    pub fn ty(self) -> Type {
        if self == Self::Random { Type::Integer } else { Type::Float }
    }

    /// What it computes.
    pub fn evaluate(self, a: Scalar, b: Scalar) -> Scalar {
        match self {
            Self::Random => Scalar::Integer(random(a.to_bits(), b.to_bits()) as i64),
            _ => self.apply(a.to_f64(), b.to_f64(), Escapes::Taken).into(),
        }
    }

    /// What it computes unless [`is_rare`](Self::is_rare). This has no branch, so a loop over it vectorises.
    ///
    /// Integers are given and returned as the floats with their bits.
    // Without optimisation, each call would hold a copy of every function.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn usual(self, a: f64, b: f64) -> f64 {
        self.apply(a, b, Escapes::Ignored)
    }

    /// Whether the operands need a [`Rare`] routine.
    #[inline(always)]
    pub fn is_rare(self, a: f64, b: f64) -> bool {
        matches!(self, Self::FloorDivide | Self::Modulo) & remainder::is_huge(a, b)
    }

    #[inline(always)]
    fn apply<R: Real>(self, a: R, b: R, escapes: Escapes) -> R {
        match self {
            Self::Power => logarithm::power(a, b),
            Self::FloorDivide => remainder::divide(a, b, escapes).0,
            Self::Modulo => remainder::divide(a, b, escapes).1,
            Self::Arctan2 => trigonometry::arctan2(a, b),
            Self::Hypot => trigonometry::hypot(a, b),
            Self::Random => random::random(a.bits(), b.bits()).real(),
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
            Self::Poisson => poisson(x, b.to_bits()).into(),
        }
    }
}

/// `a * b + c`, rounded once. Use it in place of `f64::mul_add`, which MinGW's C library rounds wrongly.
#[inline(always)]
pub fn fma(a: f64, b: f64, c: f64) -> f64 {
    cfg_select! {
        all(windows, target_env = "gnu") => { libm::fma(a, b, c) }
        _ => { a.mul_add(b, c) }
    }
}

/// What [`Binary::Scale`](crate::Binary::Scale) computes.
#[inline(always)]
pub fn scale(x: f64, exponent: f64) -> f64 {
    exponential::scale_in_halves(x, exponent + exponential::SCALE_ROUNDER)
}

/// What [`Math1::Exp`] computes.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exponential::exp(x)
}

/// What [`Math1::Log`] computes.
#[inline(always)]
pub fn log(x: f64) -> f64 {
    logarithm::log(x)
}

/// What [`Math1::Log1p`] computes.
#[inline(always)]
pub fn log1p(x: f64) -> f64 {
    logarithm::log1p(x)
}

/// What [`Math1::Uniform`] computes.
#[inline(always)]
pub fn uniform(bits: u64) -> f64 {
    random::uniform(bits)
}

/// What [`Math2::Random`] computes.
#[inline(always)]
pub fn random(key: u64, position: u64) -> u64 {
    random::random(key, position)
}
