//! The memory of a column.

use std::ops::Range;
use std::sync::Arc;

use saltate_ir::{Array, Cell, Scalar, Storage, with_cells};

use crate::Error;
use crate::memory::allocation::Allocator;

const CACHE_LINE: usize = 64;
const PAGE: usize = 4096;

/// Values that begin at a chosen place in a page.
#[derive(Debug)]
pub(crate) struct Aligned<T> {
    values: Vec<T>,
    start: usize,
    /// Which of the columns this is.
    number: usize,
}

impl<T: Cell> Aligned<T> {
    /// The values that are needed beyond `len`, and where the first goes, counted in bytes from a multiple of that.
    ///
    /// A load waits for an earlier store whose address ends in the same twelve bits, and a loop goes through its
    /// columns side by side. So each long column begins at another line of its page.
    fn placement(len: usize, number: usize) -> (usize, usize) {
        match len * size_of::<T>() {
            ..PAGE => (CACHE_LINE, 0),
            _ => (PAGE, number * 11 * CACHE_LINE % PAGE),
        }
    }

    fn in_vector(mut values: Vec<T>, len: usize, number: usize, fill: impl Iterator<Item = T>) -> Self {
        let (period, offset) = Self::placement(len, number);
        let start = offset.wrapping_sub(values.as_ptr().addr()) % period / size_of::<T>();
        values.resize(start, T::default());
        values.extend(fill.take(len));
        Self { values, start, number }
    }

    fn capacity(len: usize) -> usize {
        len + Self::placement(len, 0).0 / size_of::<T>()
    }

    fn new(len: usize, number: usize, fill: impl Iterator<Item = Scalar>, allocator: Allocator) -> Result<Self, Error> {
        Ok(Self::in_vector(allocator.vector(Self::capacity(len))?, len, number, fill.map(T::store)))
    }
}

impl<T: Cell> Clone for Aligned<T> {
    fn clone(&self) -> Self {
        let values = &self.values[self.start..];
        let room = Vec::with_capacity(Self::capacity(values.len()));
        Self::in_vector(room, values.len(), self.number, values.iter().copied())
    }
}

macro_rules! buffers {
    ($($storage:ident($rust:ty)),*) => {
        /// The values of a column.
        #[derive(Clone, Debug)]
        pub(crate) enum Buffer {
            $($storage(Aligned<$rust>),)*
            /// The targets of synapses. They never change, so clones share them.
            Targets(Arc<Vec<u32>>),
        }

        impl Buffer {
            /// A column that holds nothing, and has taken no memory.
            pub fn empty(storage: Storage) -> Self {
                match storage {
                    $(Storage::$storage => Self::$storage(Aligned { values: Vec::new(), start: 0, number: 0 }),)*
                }
            }

            /// Column `number`, with the first `len` of `fill`.
            pub fn new(
                storage: Storage,
                number: usize,
                len: usize,
                fill: impl Iterator<Item = Scalar>,
                allocator: Allocator,
            ) -> Result<Self, Error> {
                match storage {
                    $(Storage::$storage => Aligned::new(len, number, fill, allocator).map(Self::$storage),)*
                }
            }

            pub fn read(&self) -> Array<'_> {
                match self {
                    $(Self::$storage(column) => Array::read(&column.values[column.start..]),)*
                    Self::Targets(targets) => Array::read(targets),
                }
            }

            /// Some of the values, as an array that begins with them.
            pub fn read_part(&self, range: Range<usize>) -> Array<'_> {
                match self {
                    $(Self::$storage(column) => Array::read(&column.values[column.start..][range]),)*
                    Self::Targets(targets) => Array::read(&targets[range]),
                }
            }

            pub fn write(&mut self) -> Array<'_> {
                match self {
                    $(Self::$storage(column) => Array::write(&mut column.values[column.start..]),)*
                    Self::Targets(targets) => Array::read(targets),
                }
            }
        }
    };
}

buffers!(F64(f64), F32(f32), I64(i64), I32(i32), U32(u32), Bool(bool));

impl Buffer {
    /// Column `number` with these values in memory of its own.
    pub fn copied(&self, number: usize, allocator: Allocator) -> Result<Self, Error> {
        let array = self.read();
        with_cells!(&array.data, cells => {
            Self::new(array.storage(), number, array.len(), cells.as_slice().iter().map(|cell| cell.load()), allocator)
        })
    }

    /// Puts the value that was at `from[k]` at `k`. `spare` has room for them all.
    pub fn gather(&mut self, from: &[u32], spare: &mut Vec<u64>) {
        fn gather<T: Cell>(values: &mut [T], from: &[u32], spare: &mut Vec<u64>) {
            spare.clear();
            spare.extend(from.iter().map(|&at| values[at as usize].load().to_bits()));
            let cell = |&bits: &u64| T::store(Scalar::from_bits(bits, T::STORAGE.ty()));
            values.iter_mut().zip(spare.iter().map(cell)).for_each(|(value, cell)| *value = cell);
        }
        with_cells!(&mut self.write().data, cells => gather(cells.as_mut_slice().unwrap_or_default(), from, spare));
    }
}

/// The values of a column, for the host.
#[derive(Debug)]
pub struct ColumnView<'a> {
    /// The values as they lie in memory.
    pub stored: Array<'a>,
    /// The position in `stored` of each element's value, where that is not the element's index.
    pub places: Option<&'a [u32]>,
}

impl ColumnView<'_> {
    /// The value of each element in turn.
    pub fn iter(&self) -> impl Iterator<Item = Scalar> + '_ {
        let place = |element: usize| self.places.map_or(element, |places| places[element] as usize);
        (0..self.stored.len()).filter_map(move |element| self.stored.get(place(element) as i64))
    }
}

/// The arrays of a call: all the columns, whole.
pub(crate) fn table(columns: &mut [Buffer]) -> Vec<Array<'_>> {
    columns.iter_mut().map(Buffer::write).collect()
}
