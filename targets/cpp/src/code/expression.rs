//! The C++ of each primitive, with no more parentheses than a reader needs.

use saltate_ir::{Binary, Comparison, Rare, Scalar, Type, Unary};

use super::text::literal;

/// How tightly an expression holds together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Binding {
    Loose,
    Sum,
    Product,
    Prefix,
    Atom,
}

#[derive(Clone)]
pub struct Expression {
    pub text: String,
    binding: Binding,
}

impl Expression {
    pub fn atom(text: impl Into<String>) -> Self {
        Self { text: text.into(), binding: Binding::Atom }
    }

    pub fn is_atom(&self) -> bool {
        self.binding == Binding::Atom
    }

    pub fn constant(value: Scalar) -> Self {
        let text = literal(value);
        Self { binding: if text.starts_with('-') { Binding::Prefix } else { Binding::Atom }, text }
    }

    pub fn call<'a>(function: &str, arguments: impl IntoIterator<Item = &'a Self>) -> Self {
        let arguments: Vec<&str> = arguments.into_iter().map(|argument| &*argument.text).collect();
        Self::atom(format!("{function}({})", arguments.join(", ")))
    }

    /// A call of a function in `core.hpp` or `math.hpp`.
    pub fn support<'a>(function: &str, arguments: impl IntoIterator<Item = &'a Self>) -> Self {
        Self::call(&format!("saltate::{function}"), arguments)
    }

    pub fn unary(op: Unary, a: &Self) -> Self {
        let prefix = |sign| Self { text: format!("{sign}{}", a.at_least(Binding::Atom)), binding: Binding::Prefix };
        let shift = |function, by: u8| Self::support(function, [a, &Self::atom(by.to_string())]);
        match op {
            Unary::Negate => prefix('-'),
            Unary::Not => prefix('!'),
            Unary::Abs => Self::support("abs", [a]),
            Unary::Sqrt => Self::support("sqrt", [a]),
            Unary::Floor => Self::support("floor", [a]),
            Unary::Ceil => Self::support("ceil", [a]),
            Unary::Round => Self::support("round", [a]),
            Unary::ToFloat => Self::support("to_float", [a]),
            Unary::ToInteger => Self::support("to_integer", [a]),
            Unary::ToBits => Self::support("to_bits", [a]),
            Unary::FromBits => Self::support("from_bits", [a]),
            Unary::ShiftLeft(by) => shift("shift_left", by),
            Unary::ShiftRight(by) => shift("shift_right", by),
        }
    }

    pub fn binary(op: Binary, a: &Self, b: &Self) -> Self {
        let sum = |sign| Self::infix(a.at_least(Binding::Sum), sign, b.at_least(Binding::Product), Binding::Sum);
        let product =
            |sign| Self::infix(a.at_least(Binding::Product), sign, b.at_least(Binding::Prefix), Binding::Product);
        let bitwise =
            |sign| Self::infix(a.at_least(Binding::Prefix), sign, b.at_least(Binding::Prefix), Binding::Loose);
        let named = |function| Self::support(function, [a, b]);
        match op {
            Binary::Add => sum("+"),
            Binary::Subtract => sum("-"),
            Binary::Multiply => product("*"),
            Binary::Divide => product("/"),
            Binary::BitAnd => bitwise("&"),
            Binary::BitOr => bitwise("|"),
            Binary::BitXor => bitwise("^"),
            Binary::Min => named("min"),
            Binary::Max => named("max"),
            Binary::Scale => named("scale"),
            Binary::WrappingAdd => named("add"),
            Binary::WrappingSubtract => named("subtract"),
            Binary::WrappingMultiply => named("multiply"),
            Binary::FloorDivide => named("quotient"),
            Binary::Modulo => named("remainder"),
            Binary::And => named("both"),
            Binary::Or => named("either"),
        }
    }

    /// With `mirrored`, the operands change sides: `v > 1` reads better than `1 < v`.
    pub fn compare(op: Comparison, a: &Self, b: &Self, mirrored: bool) -> Self {
        let sign = match (op, mirrored) {
            (Comparison::Less, false) => "<",
            (Comparison::Less, true) => ">",
            (Comparison::LessOrEqual, false) => "<=",
            (Comparison::LessOrEqual, true) => ">=",
            (Comparison::Equal, _) => "==",
            (Comparison::NotEqual, _) => "!=",
        };
        let (a, b) = if mirrored { (b, a) } else { (a, b) };
        Self::infix(a.at_least(Binding::Sum), sign, b.at_least(Binding::Sum), Binding::Loose)
    }

    pub fn select(ty: Type, operands: &[Self]) -> Self {
        // Integer literals have several types, so theirs cannot be deduced.
        Self::support(if ty == Type::Integer { "select<int64_t>" } else { "select" }, operands)
    }

    pub fn rare(function: Rare, guard: &Self, arguments: &[Self]) -> Self {
        let call = match function {
            Rare::Sin => Self::call("__builtin_sin", arguments),
            Rare::Cos => Self::call("__builtin_cos", arguments),
            Rare::Tan => Self::call("__builtin_tan", arguments),
            Rare::Fmod => Self::call("__builtin_fmod", arguments),
            Rare::Poisson => Self::support("poisson", arguments),
        };
        if guard.text == "true" {
            return call;
        }
        let zero = literal(Scalar::Integer(0).cast(function.result()));
        Self { text: format!("{} ? {} : {zero}", guard.at_least(Binding::Prefix), call.text), binding: Binding::Loose }
    }

    fn infix(left: String, sign: &str, right: String, binding: Binding) -> Self {
        Self { text: format!("{left} {sign} {right}"), binding }
    }

    fn at_least(&self, binding: Binding) -> String {
        if self.binding >= binding { self.text.clone() } else { format!("({})", self.text) }
    }
}
