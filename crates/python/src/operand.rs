//! A value of a broadcasting call: a number, or a NumPy array of any layout.

use std::ops::Range;

use numpy::ndarray::{ArrayViewD, Axis, IxDyn, RawArrayViewMut, ShapeBuilder};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use saltate::Result;
use saltate::diagnostics::Kind;
use saltate::kernel::{Number, Operand};

use crate::convert::refusal;
use crate::numpy_array::{Dtype, Layout, read_only};

pub enum Value<'py> {
    Float(f64),
    Integer(i64),
    Boolean(bool),
    Array(Bound<'py, PyUntypedArray>),
}

/// Whether Rust can address an array's values where they are.
pub fn is_addressable(array: &Bound<'_, PyUntypedArray>) -> bool {
    let (layout, Some(dtype)) = (Layout::of(array), Dtype::of(array)) else { return false };
    let has_whole_strides = || array.strides().iter().all(|stride| stride.unsigned_abs() % dtype.size() == 0);
    layout.is_aligned() && (layout.is_contiguous() || has_whole_strides())
}

/// The addresses from an array's lowest byte up to its highest.
pub fn span(array: &Bound<'_, PyUntypedArray>) -> Range<usize> {
    let (Layout { address, length, .. }, size) = (Layout::of(array), Dtype::of(array).map_or(0, Dtype::size));
    if length == 0 {
        return address..address;
    }
    let mut span = address..address + size;
    for (&count, &stride) in array.shape().iter().zip(array.strides()) {
        let reach = stride.unsigned_abs().saturating_mul(count - 1);
        if stride < 0 {
            span.start = span.start.saturating_sub(reach);
        } else {
            span.end = span.end.saturating_add(reach);
        }
    }
    span
}

/// Makes sure that each value of an array can be written, and has memory of its own.
pub fn check_writable(name: &str, array: &Bound<'_, PyUntypedArray>) -> Result<()> {
    let layout = Layout::of(array);
    if !layout.is_writeable() {
        return Err(read_only(name));
    }
    if layout.is_contiguous() || layout.length == 0 {
        return Ok(());
    }
    let axes = array.strides().iter().map(|stride| stride.unsigned_abs()).zip(array.shape().iter().copied());
    let mut axes: Vec<(usize, usize)> = axes.filter(|&(_, count)| count > 1).collect();
    axes.sort_unstable();
    // Each axis must step over all that the shorter strides reach.
    let mut reach = Dtype::of(array).map_or(1, Dtype::size);
    for (stride, count) in axes {
        if stride < reach {
            return Err(refusal(Kind::Type, format!("`{name}` is written by the kernel, but its values share memory")));
        }
        reach = reach.saturating_add(stride.saturating_mul(count - 1));
    }
    Ok(())
}

impl Value<'_> {
    /// # Safety
    ///
    /// While the result lives, no Python code may reach the array, and nothing else may write its values. If it is
    /// `written`, nothing else may read them either.
    #[allow(unsafe_code)]
    #[inline]
    pub unsafe fn borrow(&self, name: &str, written: bool) -> Result<Operand<'_>> {
        let array = match self {
            Self::Float(value) => return Ok((*value).into()),
            Self::Integer(value) => return Ok((*value).into()),
            Self::Boolean(value) => return Ok((*value).into()),
            Self::Array(array) => array,
        };
        let Some(dtype) = Dtype::of(array).filter(|_| is_addressable(array)) else {
            return Err(refusal(Kind::Type, format!("`{name}` needs an aligned array of native numbers")));
        };
        if written {
            check_writable(name, array)?;
        }
        // SAFETY: the array is addressable as this dtype, and writable if need be. The caller answers for other uses.
        unsafe {
            match dtype {
                Dtype::F64 => borrow_as::<f64>(array, written),
                Dtype::F32 => borrow_as::<f32>(array, written),
                Dtype::I64 => borrow_as::<i64>(array, written),
                Dtype::I32 => borrow_as::<i32>(array, written),
                Dtype::I16 => borrow_as::<i16>(array, written),
                Dtype::I8 => borrow_as::<i8>(array, written),
                Dtype::U64 => borrow_as::<u64>(array, written),
                Dtype::U32 => borrow_as::<u32>(array, written),
                Dtype::U16 => borrow_as::<u16>(array, written),
                Dtype::U8 => borrow_as::<u8>(array, written),
                // To NumPy any byte but 0 is true, while Rust allows only 1.
                Dtype::Bool if written => {
                    raw_view::<u8>(array).deref_into_view_mut().mapv_inplace(|byte| u8::from(byte != 0));
                    borrow_as::<bool>(array, true)
                }
                Dtype::Bool if has_few_valid_booleans(array) => borrow_as::<bool>(array, false),
                Dtype::Bool => Ok(Operand::truths(view::<u8>(array))),
            }
        }
    }
}

/// Whether an array of booleans is short and contiguous, and has no bytes but 0 and 1. For such an array, looking costs
/// less than converting.
///
/// # Safety
///
/// As for [`Value::borrow`]. The array must hold booleans.
#[allow(unsafe_code)]
#[inline]
unsafe fn has_few_valid_booleans(array: &Bound<'_, PyUntypedArray>) -> bool {
    const FEW: usize = 4096;
    let layout = Layout::of(array);
    if !layout.is_contiguous() || layout.length > FEW {
        return false;
    }
    // SAFETY: a contiguous array of booleans is `length` bytes from its start. The caller answers for other uses.
    let bytes = unsafe { std::slice::from_raw_parts(layout.start::<u8>(), layout.length) };
    bytes.iter().fold(0, |bits, byte| bits | byte) <= 1
}

/// # Safety
///
/// As for [`Value::borrow`]. The array must be addressable and hold valid values of `T`, and be writable if `written`.
#[allow(unsafe_code)]
#[inline]
unsafe fn borrow_as<'a, T: Number>(array: &'a Bound<'_, PyUntypedArray>, written: bool) -> Result<Operand<'a>> {
    let layout = Layout::of(array);
    let (start, length) = (layout.start::<T>(), layout.length);
    // SAFETY: a contiguous or empty array is `length` values from `start`. The caller answers for the rest.
    unsafe {
        match (layout.is_contiguous() || length == 0, written) {
            (true, false) => Operand::shaped(std::slice::from_raw_parts(start, length), array.shape()),
            (true, true) => Operand::shaped_mut(std::slice::from_raw_parts_mut(start, length), array.shape()),
            (false, false) => Ok(view::<T>(array).into()),
            (false, true) => Ok(raw_view::<T>(array).deref_into_view_mut().into()),
        }
    }
}

/// # Safety
///
/// As for [`borrow_as`].
#[allow(unsafe_code)]
unsafe fn view<'a, T>(array: &'a Bound<'_, PyUntypedArray>) -> ArrayViewD<'a, T> {
    // SAFETY: the caller answers for it.
    unsafe { raw_view::<T>(array).deref_into_view() }
}

/// # Safety
///
/// The array must be addressable, with values of the size and alignment of `T`.
#[allow(unsafe_code)]
unsafe fn raw_view<T>(array: &Bound<'_, PyUntypedArray>) -> RawArrayViewMut<T, IxDyn> {
    let (layout, shape, strides) = (Layout::of(array), IxDyn(array.shape()), array.strides());
    // ndarray takes no negative strides, so the view starts at the lowest address and is turned round afterwards.
    let (mut steps, mut lowest) = (IxDyn(&vec![0; strides.len()]), layout.start::<T>());
    if layout.length > 0 {
        strides.iter().enumerate().for_each(|(axis, stride)| steps[axis] = stride.unsigned_abs() / size_of::<T>());
        lowest = std::ptr::with_exposed_provenance_mut(span(array).start);
    }
    // SAFETY: these steps from the lowest address reach just the array's own values.
    let mut view = unsafe { RawArrayViewMut::from_shape_ptr(shape.strides(steps), lowest) };
    for axis in (0..strides.len()).filter(|&axis| strides[axis] < 0) {
        view.invert_axis(Axis(axis));
    }
    view
}
