//! A compiled kernel.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use saltate::diagnostics::Kind;
use saltate::kernel::{Broadcast, Call};

use crate::broadcast;
use crate::convert::{OrRaise, diagnostics, raised, refusal};
use crate::description::Description;
use crate::variable::{Info, Variable};

/// Working memory that one call leaves for the next.
pub struct Spare<T>(Mutex<Option<T>>);

impl<T> Spare<T> {
    fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub fn take(&self) -> Option<T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    pub fn put(&self, memory: T) {
        // The former is dropped after the lock, since that may run Python code.
        let _former = self.0.lock().unwrap_or_else(PoisonError::into_inner).replace(memory);
    }
}

#[pyclass(frozen, module = "saltate._native")]
pub struct Kernel {
    pub compiled: saltate::Kernel,
    pub variables: Vec<Variable>,
    /// What the array for its expression must be like.
    pub result: Option<Variable>,
    pub calls_python: bool,
    pub spare_call: Spare<Box<Call<'static>>>,
    pub spare_broadcast: Spare<Broadcast<'static>>,
    /// The `saltate._function.FunctionSet`, which knows what a Python function raised.
    functions: Option<Py<PyAny>>,
    no_indices: Py<PyArray1<i64>>,
    /// These three are for calls that broadcast.
    threads: usize,
    seed: AtomicU64,
    step: AtomicU64,
}

#[pymethods]
impl Kernel {
    #[new]
    #[pyo3(signature = (description, target, functions=None, threads=1))]
    fn new(
        py: Python<'_>,
        description: Description<'_>,
        target: &str,
        functions: Option<Bound<'_, PyAny>>,
        threads: usize,
    ) -> PyResult<Self> {
        let builder = description.builder().or_raise()?;
        let compiled = py.detach(|| builder.compile(target.parse()?)).or_raise()?;
        let variables = compiled.variables().map(|info| Variable {
            is_index: description.is_index(info.name),
            is_per_element: !info.shared && !description.is_indirect(info.name),
            ..Variable::new(py, info.name, info)
        });
        Ok(Self {
            variables: variables.collect(),
            result: compiled.result().map(|info| Variable { written: true, ..Variable::new(py, "out", info) }),
            calls_python: functions.as_ref().map_or(Ok(false), |it| it.getattr("calls_python")?.is_truthy())?,
            spare_call: Spare::new(),
            spare_broadcast: Spare::new(),
            functions: functions.map(Bound::unbind),
            no_indices: PyArray1::zeros(py, 0, false).unbind(),
            threads,
            seed: AtomicU64::new(0),
            step: AtomicU64::new(0),
            compiled,
        })
    }

    fn variables<'py>(&self, py: Python<'py>) -> Vec<Info<'py>> {
        self.variables.iter().map(|variable| variable.info(py)).collect()
    }

    /// The unit of its expression, if it has one.
    fn unit<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyString>> {
        self.result.as_ref().map(|result| result.unit.bind(py).clone())
    }

    fn states(&self) -> Vec<&str> {
        self.compiled.states().collect()
    }

    /// The shape of its derivatives, and the unit of each.
    fn outputs(&self) -> (Vec<usize>, Vec<String>) {
        (self.compiled.output_shape().to_vec(), self.compiled.outputs().map(|it| it.dimension.to_string()).collect())
    }

    fn warnings<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        diagnostics(py, self.compiled.warnings())
    }

    /// Runs on values that broadcast, and gives the result, the derivatives, or else the elements that were selected.
    fn call<'py>(&self, values: &Bound<'py, PyDict>) -> PyResult<Bound<'py, PyAny>> {
        broadcast::call(self, values, None)
    }

    fn reduce<'py>(&self, reduction: &str, values: &Bound<'py, PyDict>) -> PyResult<Bound<'py, PyAny>> {
        broadcast::call(self, values, Some(reduction.parse().or_raise()?))
    }

    #[getter]
    fn seed(&self) -> u64 {
        self.seed.load(Ordering::Relaxed)
    }

    #[setter]
    fn set_seed(&self, seed: u64) {
        self.seed.store(seed, Ordering::Relaxed);
    }

    #[getter]
    fn step(&self) -> u64 {
        self.step.load(Ordering::Relaxed)
    }

    #[setter]
    fn set_step(&self, step: u64) {
        self.step.store(step, Ordering::Relaxed);
    }
}

impl Kernel {
    /// The position of the variable that a keyword names.
    #[inline]
    pub fn find(&self, keyword: &Bound<'_, PyAny>) -> Option<usize> {
        if let Some(position) = self.variables.iter().position(|variable| variable.keyword.is(keyword)) {
            return Some(position);
        }
        let name = keyword.cast::<PyString>().ok()?.to_str().ok()?;
        self.variables.iter().position(|variable| variable.name == name)
    }

    pub fn position(&self, keyword: &Bound<'_, PyAny>) -> PyResult<usize> {
        self.find(keyword).ok_or_else(|| self.unknown(keyword))
    }

    #[cold]
    pub fn unknown(&self, keyword: &Bound<'_, PyAny>) -> PyErr {
        let names: Vec<&str> = self.variables.iter().map(|variable| variable.name.as_str()).collect();
        let known = if names.is_empty() { "nothing".to_owned() } else { names.join(", ") };
        let message = format!("the kernel takes no `{}`; it takes {known}", keyword.to_string().escape_debug());
        raised(keyword.py(), &refusal(Kind::Name, message))
    }

    /// The indices of some elements. Most runs select none, and then no array is made.
    #[inline]
    pub fn indices<'py>(&self, py: Python<'py>, selected: &[u32]) -> Bound<'py, PyArray1<i64>> {
        if selected.is_empty() {
            return self.no_indices.bind(py).clone();
        }
        PyArray1::from_iter(py, selected.iter().map(|&index| i64::from(index)))
    }

    /// The error of a run, with what a Python function raised in it as the cause.
    #[cold]
    pub fn with_cause(&self, py: Python<'_>, error: PyErr) -> PyErr {
        let Some(functions) = &self.functions else { return error };
        let exit = functions.call_method1(py, "__exit__", (py.None(), error.value(py), py.None()));
        exit.err().unwrap_or(error)
    }

    pub fn prepare(&self, call: &mut Broadcast<'_>) {
        call.set_threads(self.threads);
        call.set_seed(self.seed());
        call.set_step(self.step());
    }

    pub fn count_step(&self) {
        self.set_step(self.step().wrapping_add(1));
    }
}

/// A kernel as a C++ function of this name.
#[pyfunction]
pub fn kernel_to_cpp(py: Python<'_>, description: Description<'_>, name: &str) -> PyResult<String> {
    let builder = description.builder().or_raise()?;
    Ok(py.detach(|| builder.to_cpp(name)).or_raise()?.text)
}
