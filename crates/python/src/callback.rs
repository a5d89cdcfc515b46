//! Calls from a kernel into Python.
//!
//! The callable takes a length and a tuple of arrays of that length, and gives [`Numbers`] of that length. If it asked
//! for the elements' indices, they are the last array.

use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use saltate::function::{ArgumentValues, ArrayCall, ScalarCall};
use saltate::{Dimension, Scalar, Values};

use crate::convert::Numbers;

pub fn call_with_arrays(callable: &Py<PyAny>, mut call: ArrayCall<'_>, with_element: bool) -> Result<(), String> {
    let values = Python::attach(|py| {
        let arrays = call.arguments.iter().map(|argument| match argument {
            ArgumentValues::Boolean(values) => values.to_pyarray(py).into_any(),
            ArgumentValues::Integer(values) => values.to_pyarray(py).into_any(),
            ArgumentValues::Float(values) => values.to_pyarray(py).into_any(),
        });
        let elements = with_element.then(|| call.elements.to_pyarray(py).into_any());
        invoke(callable.bind(py), call.elements.len(), arrays.chain(elements).collect())
    })?;
    call.result.fill_with(|position| values[position]);
    Ok(())
}

pub fn call_with_one(callable: &Py<PyAny>, call: ScalarCall<'_>, with_element: bool) -> Result<Scalar, String> {
    Python::attach(|py| {
        let arrays = call.arguments.iter().map(|&argument| match argument {
            Scalar::Boolean(value) => [value].to_pyarray(py).into_any(),
            Scalar::Integer(value) => [value].to_pyarray(py).into_any(),
            Scalar::Float(value) => [value].to_pyarray(py).into_any(),
        });
        let element = with_element.then(|| [call.element as i64].to_pyarray(py).into_any());
        Ok(invoke(callable.bind(py), 1, arrays.chain(element).collect())?[0])
    })
}

/// Exactly `length` results.
fn invoke<'py>(
    callable: &Bound<'py, PyAny>,
    length: usize,
    arrays: Vec<Bound<'py, PyAny>>,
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
