//! Functions for expressions to call, Python's among them.

use std::sync::Arc;

use numpy::{PyReadonlyArrayDyn, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use saltate::function::{ArgumentValues, ArrayCall, Implementation, ScalarCall};
use saltate::{Dimension, Quantity, Scalar, Target, Values};

use crate::convert::{Numbers, OrRaise};

#[pyclass(frozen, module = "saltate._native")]
pub struct Function(pub saltate::Function);

#[derive(FromPyObject)]
enum Code {
    Body(String),
    /// It takes a length and a tuple of arrays of that length, and gives [`Numbers`] of that length.
    Python(Py<PyAny>),
}

#[pymethods]
impl Function {
    #[new]
    fn new(name: &str, arguments: Vec<(String, String)>, returns: &str, code: Code, stateful: bool) -> PyResult<Self> {
        let builder = saltate::Function::builder(name).returns(returns);
        let builder = arguments.iter().fold(builder, |builder, (name, unit)| builder.argument(name, unit));
        let builder = if stateful { builder.stateful() } else { builder };
        match code {
            Code::Body(body) => builder.body(&body).build(),
            Code::Python(callable) => builder.build().and_then(|function| implement(function, callable)),
        }
        .map(Self)
        .or_raise()
    }

    /// A table of plain numbers, whose rows each hold for `dt` seconds.
    #[staticmethod]
    fn timed_array(name: &str, values: PyReadonlyArrayDyn<'_, f64>, dt: f64) -> PyResult<Self> {
        let values = Quantity::from_si(values.as_array().to_owned(), Dimension::NONE);
        saltate::Function::timed_array(name, &values, Quantity::from_si(dt, Dimension::SECOND)).map(Self).or_raise()
    }

    #[staticmethod]
    fn exact_binomial(name: &str, n: u64, p: f64) -> PyResult<Self> {
        saltate::Function::exact_binomial(name, n, p).map(Self).or_raise()
    }

    #[staticmethod]
    fn choice(name: &str) -> PyResult<Self> {
        saltate::Function::choice(name).map(Self).or_raise()
    }
}

fn implement(function: saltate::Function, callable: Py<PyAny>) -> saltate::Result<saltate::Function> {
    let callable = Arc::new(callable);
    let for_jit = callable.clone();
    function
        .implement(Target::Ndarray, Implementation::array(move |call| call_with_arrays(&callable, call)))?
        .implement(Target::Jit, Implementation::scalar(move |call| call_with_one(&for_jit, call)))
}

fn call_with_arrays(callable: &Py<PyAny>, mut call: ArrayCall<'_>) -> Result<(), String> {
    let values = Python::attach(|py| {
        let arrays = call.arguments.iter().map(|argument| match argument {
            ArgumentValues::Boolean(values) => values.to_pyarray(py).into_any(),
            ArgumentValues::Integer(values) => values.to_pyarray(py).into_any(),
            ArgumentValues::Float(values) => values.to_pyarray(py).into_any(),
        });
        invoke(callable.bind(py), call.elements.len(), arrays)
    })?;
    call.result.fill_with(|position| values[position]);
    Ok(())
}

fn call_with_one(callable: &Py<PyAny>, call: ScalarCall<'_>) -> Result<Scalar, String> {
    Python::attach(|py| {
        let arrays = call.arguments.iter().map(|&argument| match argument {
            Scalar::Boolean(value) => [value].to_pyarray(py).into_any(),
            Scalar::Integer(value) => [value].to_pyarray(py).into_any(),
            Scalar::Float(value) => [value].to_pyarray(py).into_any(),
        });
        Ok(invoke(callable.bind(py), 1, arrays)?[0])
    })
}

/// Exactly `length` results.
fn invoke<'py>(
    callable: &Bound<'py, PyAny>,
    length: usize,
    arrays: impl ExactSizeIterator<Item = Bound<'py, PyAny>>,
) -> Result<Vec<Scalar>, String> {
    let call = || -> PyResult<Values> {
        let result = callable.call1((length, PyTuple::new(callable.py(), arrays)?))?;
        Ok(result.extract::<Numbers<'_>>()?.to_values(Dimension::NONE))
    };
    match call().map_err(|error| error.to_string())? {
        values if values.len() == length => Ok(values.iter_si().collect()),
        values => Err(format!("it gave {} values for {length} elements", values.len())),
    }
}
