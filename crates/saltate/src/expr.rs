//! Expressions as arguments, and their values.

use std::collections::HashSet;
use std::fmt;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Reference, Scalar};
use saltate_model::spec::literal;
use saltate_syntax::{NodeKind, Text, parse_expression};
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
    Ok(evaluate_with_warnings(expression)?.0)
}

/// As [`evaluate`], with what may not do what was meant.
///
/// ```
/// let (value, warnings) = saltate::evaluate_with_warnings("2**62*4")?;
/// assert_eq!((value.to_string().as_str(), warnings[0].message()), ("0", "this overflows a 64-bit integer"));
/// # Ok::<(), saltate::Error>(())
/// ```
pub fn evaluate_with_warnings(expression: &str) -> Result<(Value, Vec<Diagnostic>)> {
    refuse_element_and_step(expression)?;
    let description = Kernel::builder().name("kernel").expression(expression);
    let kernel = description.compile_with(&[saltate_check::Audience::Portable], &Reference)?;
    let values = kernel.call().evaluate_on(1)?;
    let si = values.iter_si().next().unwrap_or(Scalar::Float(f64::NAN));
    Ok((Value { si, dimension: values.dimension() }, kernel.warnings().to_vec()))
}

/// A kernel has `i` and `t_in_timesteps`, but a lone value has neither an element nor a step.
fn refuse_element_and_step(expression: &str) -> Result<()> {
    let Ok(parsed) = parse_expression(&Text::new("expression", expression)) else { return Ok(()) };
    for node in &parsed.nodes {
        let NodeKind::Name(bytes) = &node.kind else { continue };
        let name = parsed.text.fragment(bytes.clone());
        let meaning = match name.as_str() {
            "i" => "the index of an element",
            "t_in_timesteps" => "the number of a step",
            _ => continue,
        };
        let error = Diagnostic::error(Kind::Name, format!("`{name}` is {meaning}, and here there is none"));
        return Err(error.at(name.location()).into());
    }
    Ok(())
}

/// The names of the values that an expression reads and that are not built in, each once, in the order of the text.
///
/// ```
/// assert_eq!(saltate::names_in("g*(v - E) + 5*nA*exp(-v/mV)")?, ["g", "v", "E"]);
/// # Ok::<(), saltate::Error>(())
/// ```
pub fn names_in(expression: &str) -> Result<Vec<String>> {
    let parsed = parse_expression(&Text::new("expression", expression))?;
    let (mut names, mut seen) = (Vec::new(), HashSet::new());
    for node in &parsed.nodes {
        if let NodeKind::Name(bytes) = &node.kind
            && let name = &parsed.text.as_str()[bytes.clone()]
            && saltate_check::reserved_as(name).is_none()
            && seen.insert(name)
        {
            names.push(name.to_owned());
        }
    }
    Ok(names)
}
