//! A kernel that keeps its arrays between runs: the base of `saltate.Call`, and a barer one for the Brian target.

use numpy::{PyArray1, PyUntypedArray, PyUntypedArrayMethods, ToPyArray};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use saltate::diagnostics::Kind;

use crate::bound::{BoundArrays, Selection, Slot};
use crate::convert::{OrRaise, WithUnit, refusal};
use crate::kernel::Kernel;

/// A kernel on arrays that may be resized. Nothing is converted, and the caller counts the steps.
#[pyclass(module = "saltate._native")]
pub struct Call(BoundArrays);

#[pymethods]
impl Call {
    #[new]
    fn new(
        kernel: Py<Kernel>,
        sources: Vec<(Bound<'_, PyAny>, Bound<'_, PyAny>)>,
        trusts_indices: bool,
    ) -> PyResult<Self> {
        let mut slots = Vec::new();
        for (name, source) in sources {
            let position = kernel.get().position(&name)?;
            slots.push(match source.cast::<PyUntypedArray>() {
                Ok(array) => Slot::new(position, array.clone().unbind()),
                Err(_) => Slot::resizable(position, source)?,
            });
        }
        Ok(Self(BoundArrays::new(kernel, slots, trusts_indices)))
    }

    /// Runs on all elements, on the first so many, or on a list of them. It gives the number that were selected.
    #[pyo3(signature = (elements, seed=0, step=0))]
    fn run(&mut self, py: Python<'_>, elements: &Bound<'_, PyAny>, seed: u64, step: u64) -> PyResult<usize> {
        let selection = self.0.select(elements)?;
        self.0.run(py, selection, seed, step)?;
        Ok(self.0.selected.len())
    }

    /// The elements where the condition held in the latest run.
    fn selected<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        self.0.selected.to_pyarray(py)
    }
}

/// The base of `saltate.Call`. What a loop calls is here, since a method in Python would cost more than a small run.
#[pyclass(subclass, module = "saltate._native")]
pub struct Binding {
    arrays: BoundArrays,
    /// The seed of the random numbers. A draw depends on the seed, the step and the element.
    #[pyo3(get, set)]
    seed: u64,
    /// The number of the next run. Each run adds one, which moves `t` on and draws new random numbers.
    #[pyo3(get, set)]
    step: u64,
}

#[pymethods]
impl Binding {
    #[new]
    fn new(kernel: &Bound<'_, PyAny>) -> PyResult<Self> {
        let kernel = kernel.getattr(intern!(kernel.py(), "_native"))?.cast_into::<Kernel>()?;
        Ok(Self { arrays: BoundArrays::new(kernel.unbind(), Vec::new(), false), seed: 0, step: 0 })
    }

    fn _set(slf: &Bound<'_, Self>, values: &Bound<'_, PyDict>) -> PyResult<()> {
        let py = slf.py();
        let kernel = slf.try_borrow()?.arrays.kernel.bind(py).clone();
        let mut slots = Vec::with_capacity(kernel.get().variables.len());
        for (name, value) in values {
            let position = kernel.get().position(&name)?;
            slots.push(Slot::new(position, kernel.get().variables[position].array_to_bind(value)?.unbind()));
        }
        for kept in &slf.try_borrow()?.arrays.slots {
            if slots.iter().all(|slot| slot.position != kept.position) {
                slots.push(Slot::new(kept.position, kept.array.clone_ref(py)));
            }
        }
        check_shapes(py, kernel.get(), &slots)?;
        slf.try_borrow_mut()?.arrays.replace(py, slots)
    }

    /// Run the kernel on all elements, or on some indices in turn. Return those where its condition holds.
    #[pyo3(signature = (elements=None))]
    fn run<'py>(slf: &Bound<'py, Self>, elements: Option<Bound<'py, PyAny>>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let py = slf.py();
        let indices = match elements {
            Some(elements) if is_index_array(&elements) => Some(elements),
            Some(elements) => Some(py.import(intern!(py, "saltate._arguments"))?.call_method1("indices", (elements,))?),
            None => None,
        };
        Self::perform(slf, |arrays, seed, step| {
            if arrays.kernel.get().result.is_some() {
                return Err(refusal(Kind::Model, "the kernel has an expression, so use `evaluate`".into())).or_raise();
            }
            let selection = match &indices {
                Some(indices) => arrays.select(indices)?,
                None => Selection::All,
            };
            arrays.run(py, selection, seed, step)?;
            Ok(arrays.kernel.get().indices(py, &arrays.selected))
        })
    }

    fn _evaluate<'py>(slf: &Bound<'py, Self>) -> PyResult<WithUnit<'py>> {
        Self::perform(slf, |arrays, seed, step| arrays.evaluate(slf.py(), seed, step))
    }
}

impl Binding {
    /// Makes one run, with the seed and the step.
    #[inline]
    fn perform<T>(slf: &Bound<'_, Self>, run: impl FnOnce(&mut BoundArrays, u64, u64) -> PyResult<T>) -> PyResult<T> {
        let (py, mut this) = (slf.py(), slf.try_borrow_mut()?);
        let (seed, step) = (this.seed, this.step);
        if !this.arrays.kernel.get().calls_python {
            let outcome = run(&mut this.arrays, seed, step)?;
            this.step = step.wrapping_add(1);
            return Ok(outcome);
        }
        // Python code could reach the arrays while the kernel has them to itself, so it works on copies.
        let mut copies = this.arrays.copies(py)?;
        let originals: Vec<_> = this.arrays.slots.iter().map(|slot| slot.array.clone_ref(py)).collect();
        drop(this);
        let outcome = run(&mut copies, seed, step).map_err(|error| copies.kernel.get().with_cause(py, error))?;
        copies.write_back(py, &originals)?;
        slf.try_borrow_mut()?.step = step.wrapping_add(1);
        Ok(outcome)
    }
}

fn is_index_array(elements: &Bound<'_, PyAny>) -> bool {
    let is_fit = |array: &Bound<'_, PyArray1<i64>>| array.is_c_contiguous() && array.is_aligned();
    elements.cast_exact::<PyArray1<i64>>().is_ok_and(is_fit)
}

/// Elements are paired in their flat order, which needs a closer look only if several arrays have several axes.
fn check_shapes(py: Python<'_>, kernel: &Kernel, slots: &[Slot]) -> PyResult<()> {
    let tables = slots
        .iter()
        .map(|slot| (&kernel.variables[slot.position], slot.array.bind(py)))
        .filter(|(variable, array)| variable.is_per_element && array.ndim() > 1);
    let mut shapes = tables.clone().map(|(_, array)| array.shape());
    let first = shapes.next();
    if shapes.all(|shape| Some(shape) == first) {
        return Ok(());
    }
    let named: Vec<_> = tables.map(|(variable, array)| (&variable.name, array.shape().to_vec())).collect();
    py.import("saltate._arguments")?.call_method1("check_shapes", (named,)).map(drop)
}
