//! One call of a kernel on values as they come: `kernel(x=...)`.

use numpy::ndarray::arr0;
use numpy::{PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods, ToPyArray};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyEllipsis, PyTuple};
use saltate::Scalar;
use saltate::diagnostics::Kind;
use saltate::kernel::{Broadcast, Reduction, Storage};

use crate::convert::{OrRaise, as_quantity, refusal};
use crate::kernel::Kernel;
use crate::numpy_array::{intersect, private_copy, shared_memory};
use crate::operand::{Value, check_writable, span};
use crate::variable::Variable;

/// A value with the variable that it is for. The array for the result has no position.
struct Argument<'k, 'py> {
    variable: &'k Variable,
    position: Option<usize>,
    value: Value<'py>,
}

impl<'py> Argument<'_, 'py> {
    fn array(&self) -> Option<&Bound<'py, PyUntypedArray>> {
        if let Value::Array(array) = &self.value { Some(array) } else { None }
    }
}

/// What a run leaves, apart from what it wrote into the caller's arrays.
enum Outcome<'py> {
    Selected(Bound<'py, PyAny>),
    Result(Bound<'py, PyUntypedArray>),
    Outputs(Bound<'py, PyAny>),
    Reduced(saltate::Value),
}

pub fn call<'py>(
    kernel: &Kernel,
    values: &Bound<'py, PyDict>,
    reduction: Option<Reduction>,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, mut arguments, mut out) = (values.py(), Vec::with_capacity(values.len()), None);
    for (name, value) in values {
        let (variable, position) = match kernel.find(&name) {
            Some(position) => (&kernel.variables[position], Some(position)),
            None if reduction.is_some() || !name.eq(intern!(py, "out"))? => return Err(kernel.unknown(&name)),
            None if value.is_none() => continue,
            None => {
                out = Some(value.clone());
                (kernel.result.as_ref().ok_or_else(no_result).or_raise()?, None)
            }
        };
        arguments.push(Argument { variable, position, value: variable.value_to_broadcast(value)? });
    }
    check_overlap(&arguments)?;
    let outcome = match kernel.calls_python {
        true => run_on_copies(py, kernel, arguments, reduction)?,
        false => run(py, kernel, &arguments, reduction)?,
    };
    match (out, outcome, &kernel.result) {
        (Some(out), ..) => Ok(out),
        (_, Outcome::Result(array), Some(result)) => as_quantity(array.as_any(), result.unit.bind(py).as_any()),
        (_, Outcome::Result(array), None) => Ok(array.into_any()),
        (_, Outcome::Selected(array) | Outcome::Outputs(array), _) => Ok(array),
        (_, Outcome::Reduced(value), result) => {
            // A reduction keeps the expression's unit or has none, so no unit's name need be searched for.
            let unit = match result {
                Some(result) if !value.dimension.is_dimensionless() => result.unit.bind(py),
                _ => intern!(py, "1"),
            };
            let array = match value.si {
                Scalar::Boolean(value) => arr0(value).to_pyarray(py).into_any(),
                Scalar::Integer(value) => arr0(value).to_pyarray(py).into_any(),
                Scalar::Float(value) => arr0(value).to_pyarray(py).into_any(),
            };
            as_quantity(&array, unit.as_any())
        }
    }
}

fn no_result() -> saltate::Error {
    refusal(Kind::Model, "the kernel has no single result, so it takes no `out`".into())
}

/// Makes sure that no array that is written shares a value with another.
fn check_overlap(arguments: &[Argument<'_, '_>]) -> PyResult<()> {
    for (position, written) in arguments.iter().enumerate().filter(|(_, it)| it.variable.written) {
        let Some(array) = written.array() else { continue };
        let own_span = span(array);
        for (_, other) in arguments.iter().enumerate().filter(|&(at, _)| at != position) {
            let Some(its) = other.array().filter(|its| intersect(&own_span, &span(its))) else { continue };
            // Two columns of one table interleave, and yet share no value.
            if array.py().import("saltate._arguments")?.call_method1("share_values", (array, its))?.is_truthy()? {
                return Err(shared_memory(&other.variable.name, &written.variable.name)).or_raise();
            }
        }
    }
    Ok(())
}

/// Python code could reach the arrays while the kernel has them to itself, so it works on copies.
fn run_on_copies<'py>(
    py: Python<'py>,
    kernel: &Kernel,
    mut arguments: Vec<Argument<'_, 'py>>,
    reduction: Option<Reduction>,
) -> PyResult<Outcome<'py>> {
    let mut written = Vec::new();
    for argument in &mut arguments {
        let Value::Array(array) = &mut argument.value else { continue };
        let copy = private_copy(array)?;
        let original = std::mem::replace(array, copy.clone());
        if argument.variable.written {
            check_writable(&argument.variable.name, &original).or_raise()?;
            written.push((original, copy));
        }
    }
    let outcome = run(py, kernel, &arguments, reduction).map_err(|error| kernel.with_cause(py, error))?;
    written.iter().try_for_each(|(original, copy)| original.set_item(PyEllipsis::get(py), copy))?;
    Ok(outcome)
}

/// The arguments must not overlap where they are written, and no Python function of the kernel's may reach them.
#[allow(unsafe_code)]
fn run<'py>(
    py: Python<'py>,
    kernel: &Kernel,
    arguments: &[Argument<'_, 'py>],
    reduction: Option<Reduction>,
) -> PyResult<Outcome<'py>> {
    let new_result: Value<'py>;
    let mut call = kernel.spare_broadcast.take().map_or_else(|| kernel.compiled.broadcast(), Broadcast::unbind);
    kernel.prepare(&mut call);
    for Argument { variable, position, value } in arguments {
        // SAFETY: the caller has excluded overlap. The borrows end with `call`, and until then the GIL is held and no
        // Python code that can reach the arrays runs.
        let operand = unsafe { value.borrow(&variable.name, variable.written) }.or_raise()?;
        match *position {
            Some(position) => call.set_at(position, operand),
            None => call.set_result(operand),
        }
        .or_raise()?;
    }
    let has_out = arguments.iter().any(|argument| argument.position.is_none());
    let outcome = match (reduction, &kernel.result) {
        (Some(reduction), _) => Outcome::Reduced(call.reduce(reduction).or_raise()?),
        (None, _) if !kernel.compiled.output_shape().is_empty() => {
            let shape = [kernel.compiled.output_shape(), call.shape().or_raise()?].concat();
            let outputs = new_array(py, &shape, Storage::F64, false)?.cast_into::<PyArrayDyn<f64>>()?;
            // SAFETY: nothing else has the new array.
            call.write_outputs(unsafe { outputs.as_slice_mut() }?).or_raise()?;
            Outcome::Outputs(outputs.into_any())
        }
        (None, Some(result)) if !has_out => {
            let array = new_array(py, call.shape().or_raise()?, result.storage, is_fortran(arguments))?;
            new_result = Value::Array(array.clone());
            // SAFETY: nothing else has the new array.
            call.set_result(unsafe { new_result.borrow(&result.name, true) }.or_raise()?).or_raise()?;
            call.run().or_raise()?;
            Outcome::Result(array)
        }
        (None, _) => Outcome::Selected(kernel.indices(py, call.run().or_raise()?).into_any()),
    };
    kernel.count_step();
    kernel.spare_broadcast.put(call.unbind());
    Ok(outcome)
}

/// Whether the arrays with several axes are in Fortran order, so that the result had better be too.
fn is_fortran(arguments: &[Argument<'_, '_>]) -> bool {
    let tables = arguments.iter().filter_map(Argument::array).filter(|array| array.ndim() > 1);
    tables.clone().all(|array| array.is_fortran_contiguous())
        && tables.into_iter().any(|array| !array.is_c_contiguous())
}

/// An array for a kernel to fill. NumPy allocates it, so that it owns its memory and a large one gets huge pages.
fn new_array<'py>(
    py: Python<'py>,
    shape: &[usize],
    storage: Storage,
    is_fortran: bool,
) -> PyResult<Bound<'py, PyUntypedArray>> {
    static EMPTY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let dtype = match storage {
        Storage::Bool => numpy::dtype::<bool>(py),
        Storage::I64 => numpy::dtype::<i64>(py),
        _ => numpy::dtype::<f64>(py),
    };
    let order = if is_fortran { intern!(py, "F") } else { intern!(py, "C") };
    // Unlike the numpy crate's constructors, this raises `MemoryError` for a shape that is too large.
    let array = EMPTY.import(py, "numpy", "empty")?.call1((PyTuple::new(py, shape)?, dtype, order))?;
    Ok(array.cast_into()?)
}
