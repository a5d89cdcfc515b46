//! Values, diagnostics and errors on their way between Rust and Python.

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::{IntoPyObjectExt, intern};
use saltate::diagnostics::{Diagnostic, Kind, Style};
use saltate::quantity::Rank;
use saltate::{Dimension, Error, Kernel, Quantity, Scalar, Target, Value, Values};

/// An array of SI numbers, and its unit.
pub type WithUnit<'py> = (Bound<'py, PyAny>, String);

/// Turns the library's error into `saltate.Error`.
pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for saltate::Result<T> {
    #[inline]
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| Python::attach(|py| raised(py, &error)))
    }
}

/// The library's error as `saltate.Error`.
#[cold]
pub fn raised(py: Python<'_>, error: &Error) -> PyErr {
    exception(py, error).unwrap_or_else(|failure| failure)
}

fn exception(py: Python<'_>, error: &Error) -> PyResult<PyErr> {
    let arguments = (error.to_string(), diagnostics(py, error.diagnostics())?);
    Ok(PyErr::from_value(py.import("saltate._errors")?.call_method1("Error", arguments)?))
}

/// An error that has no place in any text.
#[cold]
pub fn refusal(kind: Kind, message: String) -> Error {
    Diagnostic::error(kind, message).into()
}

/// Each as a `saltate.Diagnostic`.
pub fn diagnostics<'py>(py: Python<'py>, found: &[Diagnostic]) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let class = py.import("saltate._errors")?.getattr("Diagnostic")?;
    let convert = |it: &Diagnostic| {
        let severity = if it.is_error() { "error" } else { "warning" };
        let (line, column) = it.location().map(|place| (place.line(), place.column())).unzip();
        let (kind, rendered) = (it.kind().to_string(), it.render(Style::Plain));
        class.call1((severity, kind, it.message(), it.file(), line, column, it.help(), it.factor(), rendered))
    };
    found.iter().map(convert).collect()
}

pub fn scalar(py: Python<'_>, value: Scalar) -> PyResult<Bound<'_, PyAny>> {
    match value {
        Scalar::Boolean(value) => value.into_bound_py_any(py),
        Scalar::Integer(value) => value.into_bound_py_any(py),
        Scalar::Float(value) => value.into_bound_py_any(py),
    }
}

/// Hands values to NumPy without copying them.
pub fn with_unit<D: Rank>(py: Python<'_>, values: Values<D>) -> WithUnit<'_> {
    let unit = values.dimension().to_string();
    (plain(py, values), unit)
}

/// The same without their unit.
pub fn plain<D: Rank>(py: Python<'_>, values: Values<D>) -> Bound<'_, PyAny> {
    match values {
        Values::Boolean(values) => values.into_pyarray(py).into_any(),
        Values::Integer(values) => values.into_pyarray(py).into_any(),
        Values::Float(values) => values.into_si().into_pyarray(py).into_any(),
    }
}

/// The class `saltate.Quantity`.
pub fn quantity_class(py: Python<'_>) -> PyResult<&Bound<'_, PyAny>> {
    static CLASS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    CLASS.import(py, "saltate._quantity", "Quantity")
}

/// An array of SI numbers as a `saltate.Quantity`.
pub fn as_quantity<'py>(numbers: &Bound<'py, PyAny>, unit: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = numbers.py();
    let quantity = numbers.call_method1(intern!(py, "view"), (quantity_class(py)?,))?;
    quantity.setattr(intern!(py, "_unit"), unit)?;
    Ok(quantity)
}

/// A flat array of one of the language's three types.
#[derive(FromPyObject)]
pub enum Numbers<'py> {
    Float(PyReadonlyArray1<'py, f64>),
    Integer(PyReadonlyArray1<'py, i64>),
    Boolean(PyReadonlyArray1<'py, bool>),
}

impl Numbers<'_> {
    /// A copy, in a dimension.
    pub fn to_values(&self, dimension: Dimension) -> Values {
        let plain: Values = match self {
            Self::Float(values) => values.as_array().into(),
            Self::Integer(values) => values.as_array().into(),
            Self::Boolean(values) => values.as_array().into(),
        };
        match dimension {
            Dimension::NONE => plain,
            _ => Quantity::from_si(plain.into_quantity().into_si(), dimension).into(),
        }
    }
}

/// The value of an expression such as `10*ms`, at a place where there is no element.
pub fn constant(expression: &str) -> PyResult<Value> {
    let value = saltate::evaluate(expression).or_raise()?;
    // A constant is refused for what would differ between elements: an index, or a random number.
    let as_constant = Kernel::builder().constant("given_value", expression).expression("given_value");
    if as_constant.compile(Target::Ndarray).is_ok() {
        return Ok(value);
    }
    let message = format!("`{}` differs from element to element, but one value is needed", expression.escape_debug());
    let error = Diagnostic::error(Kind::Model, message).with_help("compute the values first, and give those");
    Err(error.into()).or_raise()
}

/// The same as a float.
pub fn quantity(expression: &str) -> PyResult<Quantity> {
    constant(expression).map(Into::into)
}
