//! The functions as IR: the instance of their arithmetic that appends instructions instead of computing.

use std::cell::RefCell;
use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Neg, Shl, Shr, Sub};

use super::exponential::{SCALE_ROUNDER, scale_in_halves};
use super::real::{Operand, Real, Word};
use super::{Escapes, Math1, Math2, PoissonPart, Rare, random};
use crate::{Binary, Builder, Comparison, Kernel, Op, Scalar, Unary, Value};

/// A kernel that gives the same bits with no [`Op::Math1`] or [`Op::Math2`], and with no [`Binary::Scale`] unless the
/// target has that as an instruction.
pub fn expand(kernel: &Kernel, native_scale: bool) -> Kernel {
    let is_expanded = |op: Op| match op {
        Op::Math1(..) | Op::Math2(..) => true,
        Op::Binary(Binary::Scale, ..) => !native_scale,
        _ => false,
    };
    if !kernel.insts.iter().any(|inst| is_expanded(inst.op)) {
        return kernel.clone();
    }
    Builder::rebuild(kernel, |builder, _, op| is_expanded(op).then(|| expand_op(builder, op, native_scale)))
}

/// [`Binary::Scale`] as two multiplications.
pub fn expand_scale(builder: &mut Builder, x: Value, exponent: Value) -> Value {
    expand_op(builder, Op::Binary(Binary::Scale, x, exponent), false)
}

impl Math1 {
    /// Appends the primitives that compute it. Neither they nor those of [`Math2::expand`] hold a [`Binary::Scale`].
    pub fn expand(self, builder: &mut Builder, a: Value) -> Value {
        expand_op(builder, Op::Math1(self, a), false)
    }
}

impl Math2 {
    /// Appends the primitives that compute it.
    pub fn expand(self, builder: &mut Builder, a: Value, b: Value) -> Value {
        expand_op(builder, Op::Math2(self, a, b), false)
    }
}

impl PoissonPart {
    /// Appends the primitives that compute it.
    pub fn expand(self, builder: &mut Builder, operands: [Value; 3]) -> Value {
        let tape = Tape { builder: RefCell::new(std::mem::take(builder)), native_scale: false };
        let [mean, a, b] = operands.map(|value| Traced { tape: &tape, value });
        let value = self.apply(mean, a, b).value;
        *builder = tape.builder.into_inner();
        value
    }
}

fn expand_op(builder: &mut Builder, op: Op, native_scale: bool) -> Value {
    let tape = Tape { builder: RefCell::new(std::mem::take(builder)), native_scale };
    let traced = |value| Traced { tape: &tape, value };
    let result = match op {
        Op::Math1(Math1::Uniform, bits) => random::uniform(traced(bits)),
        Op::Math1(Math1::Normal, bits) => random::normal(traced(bits)),
        Op::Math1(function, a) => function.apply(traced(a), Escapes::Taken),
        Op::Math2(Math2::Random, key, position) => random::random(traced(key), traced(position)),
        Op::Math2(function, a, b) => function.apply(traced(a), traced(b), Escapes::Taken),
        Op::Binary(Binary::Scale, a, b) => traced(a).scale(traced(b)),
        _ => unreachable!("only functions are expanded"),
    };
    let value = result.value;
    *builder = tape.builder.into_inner();
    value
}

struct Tape {
    builder: RefCell<Builder>,
    native_scale: bool,
}

/// A value of any type. The traits that the functions are written over keep the types apart.
#[derive(Clone, Copy)]
struct Traced<'a> {
    tape: &'a Tape,
    value: Value,
}

impl Traced<'_> {
    fn push(self, op: Op) -> Self {
        Self { value: self.tape.builder.borrow_mut().push(op), ..self }
    }

    fn integer(self, bits: u64) -> Self {
        self.push(Op::Constant(Scalar::Integer(bits as i64)))
    }

    fn unary(self, op: Unary) -> Self {
        self.push(Op::Unary(op, self.value))
    }

    fn binary(self, op: Binary, other: Self) -> Self {
        self.push(Op::Binary(op, self.value, other.value))
    }

    fn compare(self, op: Comparison, other: impl Operand<Self>) -> Self {
        self.push(Op::Compare(op, self.value, other.beside(self).value))
    }

    /// `self + SCALE_ROUNDER`, which is at hand where `self` was rounded with it.
    fn with_scale_rounder(self) -> Self {
        let builder = self.tape.builder.borrow();
        if let Op::Binary(Binary::Subtract, value, rounder) = builder.op(self.value)
            && builder.known(rounder) == Some(SCALE_ROUNDER.into())
        {
            return Self { value, ..self };
        }
        drop(builder);
        self + SCALE_ROUNDER
    }
}

macro_rules! operators {
    ($($trait:ident::$method:ident($other:ident: $ty:ty) = |$this:ident| $body:expr;)*) => {$(
        impl $trait<$ty> for Traced<'_> {
            type Output = Self;

            fn $method(self, $other: $ty) -> Self {
                let $this = self;
                $body
            }
        }
    )*};
}

operators! {
    Add::add(b: Self) = |a| a.binary(Binary::Add, b);
    Sub::sub(b: Self) = |a| a.binary(Binary::Subtract, b);
    Mul::mul(b: Self) = |a| a.binary(Binary::Multiply, b);
    Div::div(b: Self) = |a| a.binary(Binary::Divide, b);
    Add::add(b: f64) = |a| a + a.constant(b);
    Sub::sub(b: f64) = |a| a - a.constant(b);
    Mul::mul(b: f64) = |a| a * a.constant(b);
    BitAnd::bitand(b: Self) = |a| a.binary(Binary::And, b);
    BitOr::bitor(b: Self) = |a| a.binary(Binary::Or, b);
    BitXor::bitxor(b: Self) = |a| a.binary(Binary::BitXor, b);
    BitAnd::bitand(b: u64) = |a| a.binary(Binary::BitAnd, a.integer(b));
    BitOr::bitor(b: u64) = |a| a.binary(Binary::BitOr, a.integer(b));
    Shl::shl(by: u8) = |a| a.unary(Unary::ShiftLeft(by));
    Shr::shr(by: u8) = |a| a.unary(Unary::ShiftRight(by));
}

impl Neg for Traced<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.unary(Unary::Negate)
    }
}

impl Operand<Self> for Traced<'_> {
    fn beside(self, _: Self) -> Self {
        self
    }
}

impl Real for Traced<'_> {
    type Word = Self;
    type Mask = Self;

    fn constant(self, value: f64) -> Self {
        self.push(Op::Constant(value.into()))
    }

    fn fma(self, factor: impl Operand<Self>, term: impl Operand<Self>) -> Self {
        self.push(Op::Fma(self.value, factor.beside(self).value, term.beside(self).value))
    }

    fn magnitude(self) -> Self {
        self.unary(Unary::Abs)
    }

    fn root(self) -> Self {
        self.unary(Unary::Sqrt)
    }

    fn round_down(self) -> Self {
        self.unary(Unary::Floor)
    }

    fn at_most(self, limit: f64) -> Self {
        self.constant(limit).binary(Binary::Min, self)
    }

    fn at_least(self, limit: f64) -> Self {
        self.constant(limit).binary(Binary::Max, self)
    }

    fn scale(self, exponent: Self) -> Self {
        match self.tape.native_scale {
            true => self.binary(Binary::Scale, exponent),
            false => scale_in_halves(self, exponent.with_scale_rounder()),
        }
    }

    fn bits(self) -> Self {
        self.unary(Unary::ToBits)
    }

    fn below(self, other: impl Operand<Self>) -> Self {
        self.compare(Comparison::Less, other)
    }

    fn equals(self, other: impl Operand<Self>) -> Self {
        self.compare(Comparison::Equal, other)
    }

    fn differs(self, other: impl Operand<Self>) -> Self {
        self.compare(Comparison::NotEqual, other)
    }

    fn unless(self, condition: Self, other: impl Operand<Self>) -> Self {
        self.push(Op::Select(condition.value, other.beside(self).value, self.value))
    }

    fn rare(self, function: Rare, guard: Self, other: Self) -> Self {
        self.push(Op::Rare { function, guard: guard.value, arguments: [self.value, other.value] })
    }
}

impl Word for Traced<'_> {
    type Real = Self;

    fn real(self) -> Self {
        self.unary(Unary::FromBits)
    }

    fn plus(self, other: Self) -> Self {
        self.binary(Binary::WrappingAdd, other)
    }

    fn minus(self, other: Self) -> Self {
        self.binary(Binary::WrappingSubtract, other)
    }

    fn times(self, factor: u64) -> Self {
        self.binary(Binary::WrappingMultiply, self.integer(factor))
    }
}
