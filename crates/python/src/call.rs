//! A kernel on NumPy's memory.
//!
//! Python uses the arrays between runs, and other calls hold them too. So they are borrowed for one run at a time, with
//! the GIL held, and what is kept between runs is the knowledge that they are fit to be borrowed.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use numpy::npyffi::{NPY_ARRAY_ALIGNED, NPY_ARRAY_C_CONTIGUOUS, NPY_ARRAY_WRITEABLE};
use numpy::{PyArray1, PyArrayDescrMethods, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods, ToPyArray, dtype};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyInt;
use saltate::Result;
use saltate::diagnostics::{Diagnostic, Kind};
use saltate::kernel::{Argument, Element, Elements, Storage, VariableInfo};

use crate::convert::{OrRaise, WithUnit, refusal, with_unit};
use crate::kernel::{Kernel, dtype_name};

/// A variable with its array.
struct Slot {
    name: String,
    storage: Storage,
    written: bool,
    array: Py<PyUntypedArray>,
    /// For an array that moves when it is resized, what has its `size` and gives it anew by `get_value()`.
    resizable: Option<Py<PyAny>>,
    layout: Layout,
    /// Stands in for a read-only array of booleans that has bytes other than 0 and 1.
    truths: Option<Vec<bool>>,
}

/// All that decides whether an array is fit to be borrowed.
#[derive(Clone, Copy, Default, PartialEq)]
struct Layout {
    address: usize,
    length: usize,
    flags: i32,
    dtype: usize,
}

impl Layout {
    #[allow(unsafe_code)]
    fn of(array: &Bound<'_, PyUntypedArray>) -> Self {
        // SAFETY: `array` is a live NumPy array, and the GIL is held while its header is read.
        let (data, flags, dtype) = unsafe {
            let header = &(*array.as_array_ptr()).fields;
            (header.data, header.flags, header.descr)
        };
        Self { address: data.expose_provenance(), length: array.len(), flags, dtype: dtype.addr() }
    }
}

fn present_array(resizable: &Bound<'_, PyAny>) -> PyResult<Py<PyUntypedArray>> {
    Ok(resizable.call_method0("get_value")?.cast_into::<PyUntypedArray>()?.unbind())
}

fn no_dtype(name: &str, storage: Storage) -> saltate::Error {
    Diagnostic::error(Kind::Type, format!("`{name}` is stored as {storage}, which NumPy lacks")).into()
}

impl Slot {
    fn new(wanted: VariableInfo<'_>, source: Bound<'_, PyAny>) -> PyResult<Self> {
        let (array, resizable) = match source.cast::<PyUntypedArray>() {
            Ok(array) => (array.clone().unbind(), None),
            Err(_) => (present_array(&source)?, Some(source.unbind())),
        };
        let VariableInfo { name, storage, written, .. } = wanted;
        Ok(Self { name: name.to_owned(), storage, written, array, resizable, layout: Layout::default(), truths: None })
    }

    fn follow_resizing(&mut self, py: Python<'_>) -> PyResult<()> {
        if let Some(resizable) = self.resizable.as_ref().map(|resizable| resizable.bind(py))
            && resizable.getattr(intern!(py, "size"))?.extract::<usize>()? != self.array.bind(py).len()
        {
            self.array = present_array(resizable)?;
        }
        Ok(())
    }

    /// Makes sure that its array is one slice of its storage, and gives the addresses of that.
    fn verify(&self, py: Python<'_>) -> Result<Range<usize>> {
        let (array, Layout { address, length, flags, .. }) = (self.array.bind(py), self.layout);
        let wanted = match self.storage {
            Storage::F64 => dtype::<f64>(py),
            Storage::F32 => dtype::<f32>(py),
            Storage::I64 => dtype::<i64>(py),
            Storage::I32 => dtype::<i32>(py),
            Storage::U32 => dtype::<u32>(py),
            Storage::Bool => dtype::<bool>(py),
            other => return Err(no_dtype(&self.name, other)),
        };
        let why = if !array.dtype().is_equiv_to(&wanted) {
            format!("is stored as {}, but this array holds {}", dtype_name(self.storage), array.dtype())
        } else if flags & NPY_ARRAY_C_CONTIGUOUS == 0 || flags & NPY_ARRAY_ALIGNED == 0 {
            "needs an array that is contiguous and aligned, as its `copy()` is".to_owned()
        } else if self.written && flags & NPY_ARRAY_WRITEABLE == 0 {
            "is written by the kernel, but this array is read-only".to_owned()
        } else {
            return Ok(address..address + length * wanted.itemsize());
        };
        Err(refusal(Kind::Type, format!("`{}` {why}", self.name)))
    }

    /// Makes an array of booleans fit to be borrowed: to NumPy any byte but 0 is true, while Rust allows only 1.
    ///
    /// # Safety
    ///
    /// As for [`borrow`](Self::borrow).
    #[allow(unsafe_code)]
    unsafe fn normalise_booleans(&mut self) {
        let Layout { address, length, .. } = self.layout;
        self.truths = None;
        if self.storage != Storage::Bool || length == 0 {
            return;
        }
        let start = std::ptr::with_exposed_provenance_mut::<u8>(address);
        // SAFETY: a verified array of booleans is `length` bytes, and the caller answers for other uses.
        let bytes = unsafe { std::slice::from_raw_parts(start, length) };
        // A fold has no early exit, so it is vectorised.
        if bytes.iter().fold(0, |bits, byte| bits | byte) <= 1 {
            return;
        }
        if !self.written {
            self.truths = Some(bytes.iter().map(|&byte| byte != 0).collect());
            return;
        }
        // SAFETY: as above. The array of a written slot is writeable, and `bytes` is not used again.
        for byte in unsafe { std::slice::from_raw_parts_mut(start, length) } {
            *byte = u8::from(*byte != 0);
        }
    }

    /// # Safety
    ///
    /// Its layout must be that of its array now, and verified. While the result lives, nothing else may write that
    /// memory or, if the slot is written, read it.
    #[allow(unsafe_code)]
    unsafe fn borrow<T: Element>(&self) -> Argument<'_> {
        let Layout { address, length, .. } = self.layout;
        if let Some(truths) = &self.truths {
            return truths.into();
        }
        let start = if length == 0 { std::ptr::dangling_mut() } else { std::ptr::with_exposed_provenance_mut(address) };
        // SAFETY: a verified array is `length` aligned values of its storage, which may be written if the slot is.
        // `self.array` keeps them alive, and the caller answers for other uses.
        unsafe {
            match self.written {
                true => std::slice::from_raw_parts_mut::<T>(start, length).into(),
                false => std::slice::from_raw_parts::<T>(start, length).into(),
            }
        }
    }
}

/// A kernel with its arrays. If the kernel calls Python, they must be arrays that no Python code can reach.
#[pyclass(module = "saltate._native")]
pub struct Call {
    slots: Vec<Slot>,
    /// Whether the slots' layouts have passed their checks, alone and together.
    is_verified: bool,
    /// Whether arrays of indices are checked only when some array has moved.
    trusts_indices: bool,
    kernel: saltate::Kernel,
    /// The working memory of runs, with nothing bound. It is never locked: the mutex makes it `Sync`.
    idle: Mutex<Option<saltate::kernel::Call<'static>>>,
    list: Vec<u32>,
    selected: Vec<u32>,
}

impl Call {
    /// Whether any array has moved. After `Ok`, every slot may be borrowed until Python code runs again.
    fn refresh(&mut self, py: Python<'_>) -> PyResult<bool> {
        self.slots.iter_mut().try_for_each(|slot| slot.follow_resizing(py))?;
        for slot in &mut self.slots {
            let layout = Layout::of(slot.array.bind(py));
            self.is_verified &= std::mem::replace(&mut slot.layout, layout) == layout;
        }
        if self.is_verified {
            return Ok(false);
        }
        self.verify(py).or_raise()?;
        self.is_verified = true;
        Ok(true)
    }

    fn verify(&self, py: Python<'_>) -> Result<()> {
        let mut spans: Vec<(&Slot, Range<usize>)> = Vec::new();
        for slot in &self.slots {
            let span = slot.verify(py)?;
            let clashes = |(other, its): &&(&Slot, Range<usize>)| {
                (slot.written || other.written) && span.start.max(its.start) < span.end.min(its.end)
            };
            if let Some((other, _)) = spans.iter().find(clashes) {
                let message = format!("`{}` and `{}` share memory, which the kernel writes", other.name, slot.name);
                return Err(refusal(Kind::Model, message));
            }
            spans.push((slot, span));
        }
        Ok(())
    }

    /// Lends the arrays, and the list of elements, to `work`.
    #[allow(unsafe_code)]
    fn lend<T>(
        &mut self,
        py: Python<'_>,
        work: impl FnOnce(&mut saltate::kernel::Call<'_>, &[u32], &mut Vec<u32>) -> Result<T>,
    ) -> PyResult<T> {
        let has_moved = self.refresh(py)?;
        for slot in &mut self.slots {
            // SAFETY: `refresh` has just verified the layout, the GIL is held, and nothing is borrowed yet.
            unsafe { slot.normalise_booleans() };
        }
        let idle = self.idle.get_mut().unwrap_or_else(PoisonError::into_inner);
        let mut call = idle.take().map_or_else(|| self.kernel.call(), saltate::kernel::Call::unbind);
        call.set_checks_indices(has_moved || !self.trusts_indices);
        let bound = self.slots.iter().try_for_each(|slot| {
            // SAFETY: `refresh` has just verified each layout, and that no written array overlaps another. The borrows
            // end at `unbind` below. Until then the GIL is held, and no Python code that can reach the arrays runs.
            let argument = unsafe {
                match slot.storage {
                    Storage::F64 => slot.borrow::<f64>(),
                    Storage::F32 => slot.borrow::<f32>(),
                    Storage::I64 => slot.borrow::<i64>(),
                    Storage::I32 => slot.borrow::<i32>(),
                    Storage::U32 => slot.borrow::<u32>(),
                    Storage::Bool => slot.borrow::<bool>(),
                    other => return Err(no_dtype(&slot.name, other)),
                }
            };
            call.set(&slot.name, argument)
        });
        let outcome = bound.and_then(|()| work(&mut call, &self.list, &mut self.selected));
        *idle = Some(call.unbind());
        // Indices that were refused must be looked at again.
        self.is_verified = outcome.is_ok();
        outcome.or_raise()
    }

    /// Copies indices, since they may lie in an array that the kernel writes.
    #[allow(unsafe_code)]
    fn set_list<T: numpy::Element + Copy + Into<i64>>(&mut self, indices: &Bound<'_, PyArray1<T>>) -> PyResult<()> {
        // SAFETY: the GIL is held, no Python code runs while the slice lives, and no kernel has an array on loan.
        let indices = unsafe { indices.as_slice() }?;
        self.list.clear();
        self.list.extend(indices.iter().map(|&index| index.into() as u32));
        // A fold has no early exit, so it is vectorised.
        if indices.iter().fold(0, |bits, &index| bits | index.into()) >> 32 == 0 {
            return Ok(());
        }
        let outside = indices.iter().map(|&index| index.into()).find(|index| index >> 32 != 0).unwrap_or_default();
        Err(refusal(Kind::Model, format!("there is no element {outside}"))).or_raise()
    }
}

#[pymethods]
impl Call {
    #[new]
    fn new(kernel: &Kernel, sources: Vec<(String, Bound<'_, PyAny>)>, trusts_indices: bool) -> PyResult<Self> {
        let kernel = kernel.0.clone();
        let slot = |(name, source): (String, _)| {
            let unknown = || refusal(Kind::Name, format!("the kernel has no variable `{}`", name.escape_debug()));
            Slot::new(kernel.variables().find(|it| it.name == name).ok_or_else(unknown).or_raise()?, source)
        };
        let slots = sources.into_iter().map(slot).collect::<PyResult<_>>()?;
        let (idle, list, selected) = Default::default();
        Ok(Self { slots, is_verified: false, trusts_indices, kernel, idle, list, selected })
    }

    /// Makes sure that each array fits its variable, and that none that is written overlaps another.
    fn check(&mut self, py: Python<'_>) -> PyResult<()> {
        self.is_verified = false;
        self.lend(py, |_, _, _| Ok(()))?;
        self.is_verified = false;
        Ok(())
    }

    /// Runs on all elements, on the first so many, or on a list of them. It gives the number that were selected.
    #[pyo3(signature = (elements, seed=0, step=0))]
    fn run(&mut self, py: Python<'_>, elements: &Bound<'_, PyAny>, seed: u64, step: u64) -> PyResult<usize> {
        let range: Option<Elements<'_>> = if elements.is_none() {
            Some((..).into())
        } else if elements.is_exact_instance_of::<PyInt>() {
            Some((0..elements.extract()?).into())
        } else if let Ok(indices) = elements.cast::<PyArray1<i32>>() {
            self.set_list(indices).map(|()| None)?
        } else {
            self.set_list(elements.cast::<PyArray1<i64>>()?).map(|()| None)?
        };
        self.lend(py, |call, list, selected| {
            call.set_seed(seed);
            call.set_step(step);
            call.run_on(range.unwrap_or(list.into()))?.clone_into(selected);
            Ok(selected.len())
        })
    }

    /// The elements where the condition held in the latest run.
    fn selected<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        self.selected.to_pyarray(py)
    }

    fn evaluate<'py>(&mut self, py: Python<'py>, seed: u64, step: u64) -> PyResult<WithUnit<'py>> {
        let values = self.lend(py, |call, _, _| {
            call.set_seed(seed);
            call.set_step(step);
            call.evaluate()
        })?;
        Ok(with_unit(py, values))
    }
}
