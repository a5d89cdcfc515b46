//! A kernel on NumPy's memory, with a flat array for each variable.
//!
//! Python uses the arrays between runs, and other calls hold them too. So they are borrowed for one run at a time, with
//! the GIL held, and what is kept between runs is the knowledge that they are fit to be borrowed.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use numpy::{PyArray1, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyEllipsis, PyInt};
use saltate::Result;
use saltate::diagnostics::Kind;
use saltate::kernel::{Argument, Element, Elements, Storage};

use crate::convert::{OrRaise, WithUnit, refusal, with_unit};
use crate::description::dtype_name;
use crate::kernel::Kernel;
use crate::numpy_array::{Dtype, Layout, intersect, private_copy, read_only, shared_memory};
use crate::variable::Variable;

/// A variable with its array.
pub struct Slot {
    /// The variable's, among the kernel's.
    pub position: usize,
    pub array: Py<PyUntypedArray>,
    /// For an array that moves when it is resized, what has its `size` and gives it anew by `get_value()`.
    resizable: Option<Py<PyAny>>,
    layout: Layout,
    /// Stands in for a read-only array of booleans that has bytes other than 0 and 1.
    truths: Option<Vec<bool>>,
}

fn present_array(resizable: &Bound<'_, PyAny>) -> PyResult<Py<PyUntypedArray>> {
    Ok(resizable.call_method0("get_value")?.cast_into::<PyUntypedArray>()?.unbind())
}

fn no_dtype(variable: &Variable) -> saltate::Error {
    refusal(Kind::Type, format!("`{}` is stored as {}, which NumPy lacks", variable.name, variable.storage))
}

impl Slot {
    pub fn new(position: usize, array: Py<PyUntypedArray>) -> Self {
        Self { position, array, resizable: None, layout: Layout::default(), truths: None }
    }

    pub fn resizable(position: usize, source: Bound<'_, PyAny>) -> PyResult<Self> {
        let array = present_array(&source)?;
        Ok(Self { resizable: Some(source.unbind()), ..Self::new(position, array) })
    }

    #[inline]
    fn follow_resizing(&mut self, py: Python<'_>) -> PyResult<()> {
        if let Some(resizable) = self.resizable.as_ref().map(|resizable| resizable.bind(py))
            && resizable.getattr(intern!(py, "size"))?.extract::<usize>()? != self.array.bind(py).len()
        {
            self.array = present_array(resizable)?;
        }
        Ok(())
    }

    /// Makes sure that its array is one slice of the variable's storage.
    fn verify(&self, py: Python<'_>, variable: &Variable) -> Result<()> {
        let array = self.array.bind(py);
        let wanted = Dtype::for_storage(variable.storage).ok_or_else(|| no_dtype(variable))?;
        let why = if Dtype::of(array) != Some(wanted) {
            format!("is stored as {}, but this array holds {}", dtype_name(variable.storage), array.dtype())
        } else if !self.layout.is_contiguous() || !self.layout.is_aligned() {
            "needs an array that is contiguous and aligned, as its `copy()` is".to_owned()
        } else if variable.written && !self.layout.is_writeable() {
            return Err(read_only(&variable.name));
        } else {
            return Ok(());
        };
        Err(refusal(Kind::Type, format!("`{}` {why}", variable.name)))
    }

    /// The addresses of a verified array.
    fn span(&self, variable: &Variable) -> Range<usize> {
        let size = Dtype::for_storage(variable.storage).map_or(0, Dtype::size);
        self.layout.address..self.layout.address + self.layout.length * size
    }

    /// Makes an array of booleans fit to be borrowed: to NumPy any byte but 0 is true, while Rust allows only 1.
    ///
    /// If a run reads only some listed values, only those are looked at, so that it stays as cheap as its list.
    ///
    /// # Safety
    ///
    /// As for [`borrow`](Self::borrow).
    #[allow(unsafe_code)]
    unsafe fn normalise_booleans(&mut self, written: bool, listed: Option<&[u32]>) {
        let (start, length) = (self.layout.start::<u8>(), self.layout.length);
        // SAFETY: a verified array of booleans is `length` bytes, and the caller answers for other uses.
        let bytes = unsafe { std::slice::from_raw_parts(start, length) };
        // A fold has no early exit, so it is vectorised.
        let bits = match listed {
            Some(list) => list.iter().fold(0, |bits, &index| bits | bytes.get(index as usize).unwrap_or(&0)),
            None => bytes.iter().fold(0, |bits, byte| bits | byte),
        };
        self.truths = (bits > 1 && !written).then(|| bytes.iter().map(|&byte| byte != 0).collect());
        if bits > 1 && written {
            // SAFETY: as above. The array of a written variable is writeable, and `bytes` is not used again.
            for byte in unsafe { std::slice::from_raw_parts_mut(start, length) } {
                *byte = u8::from(*byte != 0);
            }
        }
    }

    /// # Safety
    ///
    /// Its layout must be that of its array now, and verified. The result must not outlive the slot, and while it
    /// lives, nothing else may write that memory or, if it is `written`, read it.
    #[allow(unsafe_code)]
    #[inline]
    unsafe fn borrow<T: Element>(&self, written: bool) -> Argument<'static> {
        let (start, length) = (self.layout.start::<T>(), self.layout.length);
        // SAFETY: a verified array is `length` aligned values of its storage, which may be written if its variable is.
        // `self.array` keeps them alive, and the caller answers for other uses.
        unsafe {
            match written {
                true => std::slice::from_raw_parts_mut(start, length).into(),
                false => std::slice::from_raw_parts(start, length).into(),
            }
        }
    }
}

/// The elements of a run.
pub enum Selection {
    All,
    First(usize),
    /// They are copied, since they may lie in an array that the kernel writes.
    Listed,
}

/// A kernel with its arrays. If the kernel calls Python, they must be arrays that no Python code can reach.
pub struct BoundArrays {
    pub kernel: Py<Kernel>,
    pub slots: Vec<Slot>,
    /// Whether the slots' layouts have passed their checks, alone and together.
    is_verified: bool,
    /// Whether arrays of indices are checked only when some array has moved.
    trusts_indices: bool,
    /// The working memory of runs, with nothing bound. It is never locked: the mutex makes it `Sync`. It is boxed,
    /// since moving it would cost as much as a small run.
    idle: Mutex<Option<Box<saltate::kernel::Call<'static>>>>,
    list: Vec<u32>,
    /// The elements where the condition held in the latest run.
    pub selected: Vec<u32>,
}

impl BoundArrays {
    pub fn new(kernel: Py<Kernel>, slots: Vec<Slot>, trusts_indices: bool) -> Self {
        let idle = Mutex::new(kernel.get().spare_call.take());
        Self { kernel, slots, is_verified: false, trusts_indices, idle, list: Vec::new(), selected: Vec::new() }
    }

    /// Takes other slots if they fit the kernel and each other, and else keeps those that it has.
    pub fn replace(&mut self, py: Python<'_>, slots: Vec<Slot>) -> PyResult<()> {
        let former = std::mem::replace(&mut self.slots, slots);
        self.check(py).inspect_err(|_| self.slots = former)
    }

    /// Makes sure that each array fits its variable, and that none that is written overlaps another.
    pub fn check(&mut self, py: Python<'_>) -> PyResult<()> {
        self.is_verified = false;
        self.refresh(py)?;
        let variables = &self.kernel.get().variables;
        match self.slots.iter().find(|slot| variables[slot.position].shared && slot.layout.length != 1) {
            Some(slot) => {
                let (name, length) = (&variables[slot.position].name, slot.layout.length);
                self.is_verified = false;
                Err(refusal(Kind::Model, format!("`{name}` takes one value for all elements, not {length}"))).or_raise()
            }
            None => Ok(()),
        }
    }

    /// The same kernel on private copies of the arrays.
    pub fn copies(&mut self, py: Python<'_>) -> PyResult<Self> {
        self.check(py)?;
        let copy = |slot: &Slot| Ok(Slot::new(slot.position, private_copy(slot.array.bind(py))?.unbind()));
        Ok(Self::new(self.kernel.clone_ref(py), self.slots.iter().map(copy).collect::<PyResult<_>>()?, false))
    }

    /// Stores what the kernel wrote into the arrays that it copied, which are in the order of its slots.
    pub fn write_back(&self, py: Python<'_>, originals: &[Py<PyUntypedArray>]) -> PyResult<()> {
        for (slot, original) in self.slots.iter().zip(originals) {
            if self.kernel.get().variables[slot.position].written {
                original.bind(py).set_item(PyEllipsis::get(py), &slot.array)?;
            }
        }
        Ok(())
    }

    /// Whether any array has moved. After `Ok`, every slot may be borrowed until Python code runs again.
    #[inline]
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
        let variables = &self.kernel.get().variables;
        for (count, slot) in self.slots.iter().enumerate() {
            let variable = &variables[slot.position];
            slot.verify(py, variable)?;
            for earlier in &self.slots[..count] {
                let other = &variables[earlier.position];
                if (variable.written || other.written) && intersect(&slot.span(variable), &earlier.span(other)) {
                    return Err(shared_memory(&other.name, &variable.name));
                }
            }
        }
        Ok(())
    }

    /// Lends the arrays, and the list of elements, to `work`.
    #[allow(unsafe_code)]
    #[inline]
    fn lend<T>(
        &mut self,
        py: Python<'_>,
        is_listed: bool,
        work: impl FnOnce(&mut saltate::kernel::Call<'_>, &[u32], &mut Vec<u32>) -> Result<T>,
    ) -> PyResult<T> {
        let has_moved = self.refresh(py)?;
        let kernel = self.kernel.get();
        for slot in &mut self.slots {
            let variable = &kernel.variables[slot.position];
            if variable.storage == Storage::Bool {
                let listed = (is_listed && variable.is_per_element).then_some(self.list.as_slice());
                // SAFETY: `refresh` has just verified the layout, the GIL is held, and nothing is borrowed yet.
                unsafe { slot.normalise_booleans(variable.written, listed) };
            }
        }
        let idle = self.idle.get_mut().unwrap_or_else(PoisonError::into_inner);
        let mut call = idle.take().unwrap_or_else(|| Box::new(kernel.compiled.call()));
        call.set_checks_indices(has_moved || !self.trusts_indices);
        let bound = self.slots.iter().try_for_each(|slot| {
            let variable = &kernel.variables[slot.position];
            // SAFETY: `refresh` has just verified each layout, and that no written array overlaps another. The borrows
            // end at `clear` below, or when a panic drops the call. Until then the GIL is held, the slots stay as they
            // are, and no Python code that can reach the arrays runs.
            let argument = unsafe {
                match (variable.storage, &slot.truths) {
                    (Storage::F64, _) => slot.borrow::<f64>(variable.written),
                    (Storage::F32, _) => slot.borrow::<f32>(variable.written),
                    (Storage::I64, _) => slot.borrow::<i64>(variable.written),
                    (Storage::I32, _) => slot.borrow::<i32>(variable.written),
                    (Storage::U32, _) => slot.borrow::<u32>(variable.written),
                    (Storage::Bool, None) => slot.borrow::<bool>(variable.written),
                    (Storage::Bool, Some(truths)) => std::slice::from_raw_parts(truths.as_ptr(), truths.len()).into(),
                    _ => return Err(no_dtype(variable)),
                }
            };
            call.set_at(slot.position, argument)
        });
        let outcome = bound.and_then(|()| work(&mut call, &self.list, &mut self.selected));
        call.clear();
        *idle = Some(call);
        // Indices that were refused must be looked at again.
        self.is_verified = outcome.is_ok();
        outcome.or_raise()
    }

    /// Reads `None`, a count, or an array of `int32` or `int64`.
    pub fn select(&mut self, elements: &Bound<'_, PyAny>) -> PyResult<Selection> {
        if elements.is_none() {
            return Ok(Selection::All);
        }
        if elements.is_exact_instance_of::<PyInt>() {
            return Ok(Selection::First(elements.extract()?));
        }
        match elements.cast::<PyArray1<i32>>() {
            Ok(indices) => self.set_list(indices)?,
            Err(_) => self.set_list(elements.cast::<PyArray1<i64>>()?)?,
        }
        Ok(Selection::Listed)
    }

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

    #[inline]
    pub fn run(&mut self, py: Python<'_>, selection: Selection, seed: u64, step: u64) -> PyResult<()> {
        self.lend(py, matches!(selection, Selection::Listed), |call, list, selected| {
            let elements: Elements<'_> = match selection {
                Selection::All => (..).into(),
                Selection::First(count) => (0..count).into(),
                Selection::Listed => list.into(),
            };
            call.set_seed(seed);
            call.set_step(step);
            call.run_on(elements)?.clone_into(selected);
            Ok(())
        })
    }

    pub fn evaluate<'py>(&mut self, py: Python<'py>, seed: u64, step: u64) -> PyResult<WithUnit<'py>> {
        let values = self.lend(py, false, |call, _, _| {
            call.set_seed(seed);
            call.set_step(step);
            call.evaluate()
        })?;
        Ok(with_unit(py, values))
    }
}

impl Drop for BoundArrays {
    /// Leaves the working memory to the kernel's next call, so that binding anew for each run allocates little.
    fn drop(&mut self) {
        if let Some(call) = self.idle.get_mut().unwrap_or_else(PoisonError::into_inner).take() {
            self.kernel.get().spare_call.put(call);
        }
    }
}
