//! A kernel's variable, and the values that it takes.
//!
//! The common kinds of value are recognised here, since a call of Python would cost more than a small run. The others
//! go to `saltate._arguments`.

use numpy::{PyArrayDescrMethods, PyUntypedArray, dtype};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt, PyString};
use saltate::kernel::{Storage, VariableInfo};

use crate::convert::quantity_class;
use crate::description::dtype_name;
use crate::operand::{Value, is_addressable};

pub struct Variable {
    pub name: String,
    /// The name, interned as the keywords of a call are.
    pub keyword: Py<PyString>,
    pub unit: Py<PyString>,
    pub storage: Storage,
    pub shared: bool,
    pub used: bool,
    pub written: bool,
    /// Whether it gives the index of another.
    pub is_index: bool,
    /// Whether each element reaches just its own value.
    pub is_per_element: bool,
}

/// The fields of `saltate._arguments.VariableInfo`.
pub type Info<'py> = (Bound<'py, PyString>, Bound<'py, PyString>, &'static str, bool, bool, bool, bool);

impl Variable {
    pub fn new(py: Python<'_>, name: &str, info: VariableInfo<'_>) -> Self {
        Self {
            name: name.to_owned(),
            keyword: PyString::intern(py, name).unbind(),
            unit: PyString::intern(py, &info.dimension.to_string()).unbind(),
            storage: info.storage,
            shared: info.shared,
            used: info.used,
            written: info.written,
            is_index: false,
            is_per_element: !info.shared,
        }
    }

    pub fn info<'py>(&self, py: Python<'py>) -> Info<'py> {
        let (name, unit) = (self.keyword.bind(py).clone(), self.unit.bind(py).clone());
        (name, unit, dtype_name(self.storage), self.shared, self.used, self.written, self.is_index)
    }

    /// The value as an array, if it is a plain one, or a `Quantity` in this variable's unit.
    #[inline]
    fn ready_array<'py>(&self, value: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyUntypedArray>>> {
        let py = value.py();
        if let Ok(array) = value.cast_exact::<PyUntypedArray>() {
            return Ok(Some(array.clone()));
        }
        if value.get_type().is(quantity_class(py)?) && value.getattr(intern!(py, "_unit"))?.eq(&self.unit)? {
            return Ok(Some(value.cast::<PyUntypedArray>()?.clone()));
        }
        Ok(None)
    }

    fn convert<'py>(&self, how: &str, value: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyUntypedArray>> {
        let py = value.py();
        Ok(py.import(intern!(py, "saltate._arguments"))?.call_method1(how, (self.info(py), value))?.cast_into()?)
    }

    /// The array that `Call.set` keeps for a value.
    pub fn array_to_bind<'py>(&self, value: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyUntypedArray>> {
        match self.ready_array(&value)? {
            Some(array) if !self.is_index => Ok(array),
            _ => self.convert("to_bind", value),
        }
    }

    pub fn value_to_broadcast<'py>(&self, value: Bound<'py, PyAny>) -> PyResult<Value<'py>> {
        let is_float = matches!(self.storage, Storage::F64 | Storage::F32);
        if !self.written {
            if value.is_exact_instance_of::<PyFloat>() || (is_float && value.is_exact_instance_of::<PyInt>()) {
                return Ok(Value::Float(value.extract()?));
            }
            if let Ok(value) = value.cast_exact::<PyBool>() {
                return Ok(Value::Boolean(value.is_true()));
            }
            if value.is_exact_instance_of::<PyInt>()
                && let Ok(value) = value.extract()
            {
                return Ok(Value::Integer(value));
            }
        }
        if let Some(array) = self.ready_array(&value)?.filter(is_addressable) {
            return Ok(Value::Array(array));
        }
        if !self.written && value.get_type().is(dtype::<f64>(value.py()).typeobj()) {
            return Ok(Value::Float(value.extract()?));
        }
        self.convert("to_broadcast", value).map(Value::Array)
    }
}
