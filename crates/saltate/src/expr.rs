//! Expressions as arguments, and their values.

use std::fmt;

use saltate_ir::{Reference, Scalar};
use saltate_model::spec::literal;
use saltate_syntax::Text;
use saltate_units::{Dimension, Quantity, format_quantity};

use crate::{Kernel, Result};

/// An expression of the language. Wherever one is asked for, a string, a number or a quantity will do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expr(String);

impl Expr {
    /// Its text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Its text, under the name that diagnostics show in place of a file's.
    pub(crate) fn named(&self, name: impl Into<String>) -> Text {
        Text::new(name, &self.0)
    }
}

macro_rules! expressions {
    ($($from:ty: |$value:ident| $text:expr;)*) => {$(
        impl From<$from> for Expr {
            fn from($value: $from) -> Self {
                Self($text)
            }
        }
    )*};
}

expressions! {
    &str: |text| text.to_owned();
    &String: |text| text.clone();
    String: |text| text;
    bool: |value| literal(value.into());
    i32: |value| value.to_string();
    i64: |value| literal(value.into());
    u32: |value| value.to_string();
    u64: |value| value.to_string();
    usize: |value| value.to_string();
    f64: |value| literal(value.into());
    Dimension: |dimension| dimension.to_string();
    Quantity: |value| match value.dimension() {
        Dimension::NONE => literal(value.si().into()),
        dimension => format!("{}*({dimension})", literal(value.si().into())),
    };
}

/// One value with its type and its dimension. It displays in its best unit: `2 ms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Value {
    /// The value in SI units.
    pub si: Scalar,
    /// Its dimension.
    pub dimension: Dimension,
}

impl From<Value> for Quantity {
    fn from(value: Value) -> Self {
        Self::from_si(value.si.to_f64(), value.dimension)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.si {
            Scalar::Float(value) => f.pad(&format_quantity(value, self.dimension)),
            exact => f.pad(&exact.to_string()),
        }
    }
}

/// The value of an expression in numbers, units and built-in functions. Random numbers are those of the seed 0.
///
/// ```
/// assert_eq!(saltate::evaluate("20*pF / (10*nS)")?.to_string(), "2 ms");
/// # Ok::<(), saltate::Error>(())
/// ```
pub fn evaluate(expression: &str) -> Result<Value> {
    let kernel =
        Kernel::builder().expression(expression).compile_with(&[saltate_check::Audience::Portable], &Reference)?;
    let values = kernel.call().evaluate_on(1)?;
    Ok(Value { si: values.iter_si().next().unwrap_or(Scalar::Float(f64::NAN)), dimension: values.dimension() })
}
