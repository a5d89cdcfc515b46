//! Functions that a user implemented for one target.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use ndarray::{ArrayView1, ArrayViewMut1};

use crate::{Kernel, Scalar, Type};

/// A function that is called rather than inlined, with the implementation chosen for the target in hand.
#[derive(Clone, Debug)]
pub struct Callee {
    /// Its name in the model.
    pub name: String,
    /// The names and types of its parameters.
    pub parameters: Vec<(String, Type)>,
    /// The type of its result.
    pub result: Type,
    /// Whether equal arguments may give different results. No such call is merged, dropped or moved.
    pub stateful: bool,
    /// Whether it is told which element it computes. It is then called for each, whatever its arguments.
    pub takes_element: bool,
    /// What to run.
    pub code: CalleeCode,
}

/// A Rust function of one element. An `Err` stops the kernel and is reported; so is a panic.
pub type ScalarFunction = dyn Fn(ScalarCall<'_>) -> Result<Scalar, String> + Send + Sync;

/// A Rust function of all the elements of a call at once. An `Err` stops the kernel and is reported; so is a panic.
pub type ArrayFunction = dyn Fn(ArrayCall<'_>) -> Result<(), String> + Send + Sync;

/// An implementation, in the form that its target needs.
#[derive(Clone)]
pub enum CalleeCode {
    /// For any target that runs in this process. The result is cast to the callee's type.
    Scalar(Arc<ScalarFunction>),
    /// For the interpreter.
    Array(Arc<ArrayFunction>),
    /// For the C++ target.
    Cpp(Arc<CppFunction>),
}

impl fmt::Debug for CalleeCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(_) => f.write_str("Scalar(..)"),
            Self::Array(_) => f.write_str("Array(..)"),
            Self::Cpp(function) => function.fmt(f),
        }
    }
}

/// What a function of one element is given.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ScalarCall<'a> {
    /// The arguments, in SI units.
    pub arguments: &'a [Scalar],
    /// The index of the element, if the implementation asked to be told; otherwise it means nothing.
    pub element: usize,
}

impl<'a> ScalarCall<'a> {
    /// A call with these arguments, for one element.
    pub fn new(arguments: &'a [Scalar], element: usize) -> Self {
        Self { arguments, element }
    }
}

/// What a function over arrays is given. All its arrays have one length.
#[derive(Debug)]
#[non_exhaustive]
pub struct ArrayCall<'a> {
    /// The arguments, in SI units.
    pub arguments: &'a [Values<'a>],
    /// The indices of the elements, if the implementation asked to be told; otherwise they mean nothing.
    pub elements: ArrayView1<'a, i64>,
    /// Where the results go.
    pub result: ValuesMut<'a>,
}

impl<'a> ArrayCall<'a> {
    /// A call with these arguments, for these elements.
    pub fn new(arguments: &'a [Values<'a>], elements: ArrayView1<'a, i64>, result: ValuesMut<'a>) -> Self {
        Self { arguments, elements, result }
    }
}

/// One argument of a function over arrays.
#[derive(Clone, Copy, Debug)]
pub enum Values<'a> {
    /// Booleans.
    Boolean(ArrayView1<'a, bool>),
    /// Integers.
    Integer(ArrayView1<'a, i64>),
    /// Floats.
    Float(ArrayView1<'a, f64>),
}

impl Values<'_> {
    /// The value at a position, if there is one.
    pub fn get(&self, position: usize) -> Option<Scalar> {
        match self {
            Self::Boolean(values) => values.get(position).map(|&value| value.into()),
            Self::Integer(values) => values.get(position).map(|&value| value.into()),
            Self::Float(values) => values.get(position).map(|&value| value.into()),
        }
    }
}

/// The result of a function over arrays.
#[derive(Debug)]
pub enum ValuesMut<'a> {
    /// Booleans.
    Boolean(ArrayViewMut1<'a, bool>),
    /// Integers.
    Integer(ArrayViewMut1<'a, i64>),
    /// Floats.
    Float(ArrayViewMut1<'a, f64>),
}

impl ValuesMut<'_> {
    /// Sets every value from its position, cast to the result's type.
    pub fn fill_with<T: Into<Scalar>>(&mut self, mut value: impl FnMut(usize) -> T) {
        match self {
            Self::Boolean(out) => out.indexed_iter_mut().for_each(|(at, out)| *out = value(at).into().to_bool()),
            Self::Integer(out) => out.indexed_iter_mut().for_each(|(at, out)| *out = value(at).into().to_i64()),
            Self::Float(out) => out.indexed_iter_mut().for_each(|(at, out)| *out = value(at).into().to_f64()),
        }
    }
}

/// A named list of floats that never changes.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    /// What the user calls it. This is any text.
    pub name: String,
    /// Its values.
    pub values: Vec<f64>,
}

impl Table {
    /// The value at an index; outside the table, the last.
    #[inline]
    pub fn get(&self, index: i64) -> f64 {
        self.values.get(index as usize).or(self.values.last()).copied().unwrap_or(f64::NAN)
    }
}

/// A function in C++. Floats are `double`, integers `int64_t` and booleans `bool`; an implementation that takes the
/// element gets it as one more `int64_t`.
///
/// Its text, and no other text of the user's, is code. Equal functions are emitted once.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CppFunction {
    /// The name in the model, for messages.
    pub name: String,
    /// The name to call, which `support` or a header defines.
    pub symbol: String,
    /// Definitions at file scope; empty where the language or a header has the function already.
    pub support: String,
    /// Macro definitions, which go ahead of `support`.
    pub macros: String,
    /// What the build needs.
    pub build: Build,
    /// Arrays that `support` sees under their names, as `const double*`.
    pub tables: Vec<Arc<Table>>,
    /// The functions that `support` calls.
    pub dependencies: Vec<CppDependency>,
}

/// A function that C++ text calls.
#[derive(Clone, Debug)]
pub struct CppDependency {
    /// The name that the text uses.
    pub alias: String,
    /// The types of its parameters.
    pub parameters: Vec<Type>,
    /// Its definition, which loads parameter `k` from array `k` and stores the result to the array after the last.
    /// It calls [`CalleeCode::Cpp`] functions for those that have C++ text of their own, and may draw random numbers.
    pub body: Kernel,
}

impl PartialEq for CppDependency {
    fn eq(&self, other: &Self) -> bool {
        self.alias == other.alias && self.body.to_string() == other.body.to_string()
    }
}

/// What C++ text asks of the build.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Build {
    /// Headers, each with its `<>` or `""`.
    pub headers: Vec<String>,
    /// Further files to compile, in C or C++.
    pub sources: Vec<PathBuf>,
    /// Macros for the compiler's command line, with their values.
    pub defines: Vec<(String, String)>,
    /// Libraries to link, named as for `-l`.
    pub libraries: Vec<String>,
    /// Where to look for headers.
    pub include_directories: Vec<PathBuf>,
    /// Where to look for libraries when linking.
    pub library_directories: Vec<PathBuf>,
    /// Where to look for libraries when running.
    pub runtime_directories: Vec<PathBuf>,
}
