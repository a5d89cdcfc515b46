//! What names mean.

use std::f64::consts::{E, PI};
use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind, nearest};
use saltate_ir::{Scalar, Type};
use saltate_syntax::Fragment;
use saltate_units::{Dimension, common_unit_names, constant_named, unit_named};

use crate::{Function, Shape, builtin_function, builtin_function_names};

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

/// What the language itself means by a name, if anything: "a unit".
pub fn reserved_as(name: &str) -> Option<&'static str> {
    Some(match builtin_symbol::<()>(name)? {
        Symbol::Function(_) => "a built-in function",
        _ if unit_named(name).is_some() => "a unit",
        _ => "a built-in constant",
    })
}

/// What other languages call things, and what to write here.
fn translation(name: &str) -> Option<String> {
    let ours = match name {
        "max" | "maximum" | "fmax" => return Some("the larger of `a` and `b` is `clip(a, b, inf)`".into()),
        "min" | "minimum" | "fmin" => return Some("the smaller of `a` and `b` is `clip(a, -inf, b)`".into()),
        "where" | "heaviside" | "Heaviside" => return Some("to choose, multiply by `int(condition)`".into()),
        "celsius" | "degC" => return Some("temperatures are in kelvin: write `zero_celsius + 37*kelvin`".into()),
        "pow" | "power" => "a**b",
        "mod" | "fmod" => "a % b",
        "round" => "floor(x + 0.5)",
        "log2" => "log(x)/log(2)",
        "ln" => "log",
        "fabs" => "abs",
        "float" => "1.0*x",
        "asin" => "arcsin",
        "acos" => "arccos",
        "atan" => "arctan",
        "random" | "uniform" => "rand()",
        "normal" => "randn()",
        "true" => "True",
        "false" => "False",
        "PI" => "pi",
        "msec" => "ms",
        "s" | "sec" | "seconds" => "second",
        "V" | "volts" => "volt",
        "A" => "amp",
        "S" => "siemens",
        "F" => "farad",
        "L" => "litre",
        "nm" => "nmetre",
        _ => return unit_with_prefix(name).map(|unit| format!("did you mean `{unit}`?")),
    };
    Some(format!("did you mean `{ours}`?"))
}

/// A unit that is misspelt after its prefix. The nearest name could have another prefix, and so be far off.
fn unit_with_prefix(word: &str) -> Option<String> {
    let stem = word.strip_prefix(['f', 'p', 'n', 'u', 'm', 'c', 'k', 'M', 'G'])?;
    let whole = match stem {
        "V" => "volt".to_owned(),
        "A" => "amp".to_owned(),
        "S" => "siemens".to_owned(),
        "F" => "farad".to_owned(),
        "L" => "litre".to_owned(),
        "C" => "coulomb".to_owned(),
        "sec" => "second".to_owned(),
        _ if stem.len() >= 3 => stem.to_lowercase(),
        _ => return None,
    };
    let spellings = [whole.clone(), whole.trim_end_matches('s').to_owned(), format!("{whole}s")];
    spellings.into_iter().map(|stem| format!("{}{stem}", &word[..1])).find(|name| unit_named(name).is_some())
}

/// The error for a name that means nothing, with the likeliest cure.
pub fn unknown_name(name: &Fragment, is_called: bool, scope: &impl Scope) -> Diagnostic {
    let word = name.as_str();
    let near = || {
        let own = scope.names();
        let is_function = |name: &&str| matches!(scope.lookup(name), Some(Symbol::Function(_)));
        let own = own.iter().map(String::as_str).filter(|name| is_function(name) == is_called);
        let builtin: Vec<&str> = match is_called {
            true => builtin_function_names().collect(),
            // A short name that differs in a letter is another unit altogether.
            false => (common_unit_names().chain(["pi", "inf"]))
                .filter(|known| known.len() > 3 || known.eq_ignore_ascii_case(word))
                .collect(),
        };
        nearest(word, own.chain(builtin)).map(|near| format!("did you mean `{near}`?"))
    };
    // These are more likely a slip for a variable than a unit's symbol.
    let is_slip = || word.len() == 1 || scope.names().iter().any(|own| own.eq_ignore_ascii_case(word));
    let guess = || if is_slip() { near().or_else(|| translation(word)) } else { translation(word).or_else(near) };
    Diagnostic::error(Kind::Name, format!("unknown {} `{name}`", if is_called { "function" } else { "name" }))
        .at(name.location())
        .with_optional_help(scope.explain_missing(word).or_else(guess))
}

/// The type that a declaration's `integer` or `boolean` names.
pub(crate) fn type_named(word: &str) -> Option<Type> {
    [Type::Integer, Type::Boolean].into_iter().find(|ty| ty.to_string() == word)
}
