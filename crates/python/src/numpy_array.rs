//! What must be known of a NumPy array before its memory is borrowed.

use std::ops::Range;

use numpy::npyffi::{NPY_ARRAY_ALIGNED, NPY_ARRAY_C_CONTIGUOUS, NPY_ARRAY_WRITEABLE};
use numpy::{PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;
use saltate::diagnostics::Kind;
use saltate::kernel::Storage;

use crate::convert::refusal;

/// A dtype that Rust has too, in this machine's byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dtype {
    F64,
    F32,
    I64,
    I32,
    I16,
    I8,
    U64,
    U32,
    U16,
    U8,
    Bool,
}

impl Dtype {
    pub fn of(array: &Bound<'_, PyUntypedArray>) -> Option<Self> {
        let dtype = array.dtype();
        if dtype.is_native_byteorder() == Some(false) {
            return None;
        }
        Some(match (dtype.kind(), dtype.itemsize()) {
            (b'f', 8) => Self::F64,
            (b'f', 4) => Self::F32,
            (b'i', 8) => Self::I64,
            (b'i', 4) => Self::I32,
            (b'i', 2) => Self::I16,
            (b'i', 1) => Self::I8,
            (b'u', 8) => Self::U64,
            (b'u', 4) => Self::U32,
            (b'u', 2) => Self::U16,
            (b'u', 1) => Self::U8,
            (b'b', 1) => Self::Bool,
            _ => return None,
        })
    }

    pub fn for_storage(storage: Storage) -> Option<Self> {
        Some(match storage {
            Storage::F64 => Self::F64,
            Storage::F32 => Self::F32,
            Storage::I64 => Self::I64,
            Storage::I32 => Self::I32,
            Storage::U32 => Self::U32,
            Storage::Bool => Self::Bool,
            _ => return None,
        })
    }

    /// The bytes of one value.
    pub fn size(self) -> usize {
        match self {
            Self::F64 | Self::I64 | Self::U64 => 8,
            Self::F32 | Self::I32 | Self::U32 => 4,
            Self::I16 | Self::U16 => 2,
            Self::I8 | Self::U8 | Self::Bool => 1,
        }
    }
}

/// An array's header at one moment. Python code can change any of it.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Layout {
    pub address: usize,
    pub length: usize,
    flags: i32,
    dtype: usize,
}

impl Layout {
    #[allow(unsafe_code)]
    #[inline]
    pub fn of(array: &Bound<'_, PyUntypedArray>) -> Self {
        // SAFETY: `array` is a live NumPy array, and the GIL is held while its header is read.
        let (data, flags, dtype) = unsafe {
            let header = &(*array.as_array_ptr()).fields;
            (header.data, header.flags, header.descr)
        };
        Self { address: data.expose_provenance(), length: array.len(), flags, dtype: dtype.addr() }
    }

    pub fn is_contiguous(self) -> bool {
        self.flags & NPY_ARRAY_C_CONTIGUOUS != 0
    }

    pub fn is_aligned(self) -> bool {
        self.flags & NPY_ARRAY_ALIGNED != 0
    }

    pub fn is_writeable(self) -> bool {
        self.flags & NPY_ARRAY_WRITEABLE != 0
    }

    /// The first value, or a pointer that is fit for an empty slice.
    pub fn start<T>(self) -> *mut T {
        if self.length == 0 { std::ptr::dangling_mut() } else { std::ptr::with_exposed_provenance_mut(self.address) }
    }
}

pub fn intersect(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start.max(b.start) < a.end.min(b.end)
}

#[cold]
pub fn shared_memory(first: &str, second: &str) -> saltate::Error {
    refusal(Kind::Model, format!("`{first}` and `{second}` share memory, which the kernel writes"))
}

#[cold]
pub fn read_only(name: &str) -> saltate::Error {
    refusal(Kind::Type, format!("`{name}` is written by the kernel, but this array is read-only"))
}

/// A contiguous copy that no Python code can reach, whatever the methods of a subclass would do.
pub fn private_copy<'py>(array: &Bound<'py, PyUntypedArray>) -> PyResult<Bound<'py, PyUntypedArray>> {
    let py = array.py();
    let plain = py.import(intern!(py, "numpy"))?.call_method1(intern!(py, "asarray"), (array,))?;
    Ok(plain.call_method0(intern!(py, "copy"))?.cast_into()?)
}
