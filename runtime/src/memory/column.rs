//! The memory of a column.

use std::convert::identity;
use std::ops::Range;
use std::sync::Arc;

use saltate_ir::{Array, ArrayId, Cell, Cells, Scalar, Storage, Type, with_cells};
use saltate_plan::TypedVec;

use crate::Error;
use crate::memory::allocation::Allocator;

pub(crate) const CACHE_LINE: usize = 64;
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
    /// The alignment of a column in bytes, and the offset of its first value from that.
    ///
    /// This avoids 4K aliasing: a load waits for an earlier store whose address ends in the same twelve bits, and a
    /// loop goes through its columns side by side. So each long column begins at another line of its page.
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

    fn as_mut_slice(&mut self) -> &mut [T] {
        &mut self.values[self.start..]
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

            /// Appends some of the values to a table, as the elements from `first` on.
            #[inline]
            pub fn push_part<'a>(&'a self, range: Range<usize>, first: usize, table: &mut Vec<Array<'a>>) {
                match self {
                    $(Self::$storage(column) => {
                        table.push(Array { first, ..Array::read(&column.values[column.start..][range]) });
                    })*
                    Self::Targets(targets) => table.push(Array { first, ..Array::read(&targets[range]) }),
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

    /// Whether it holds the same bits as another column of its storage and length.
    pub fn has_bits_of(&self, other: &Self) -> bool {
        let other = other.read();
        with_cells!(&self.read().data, cells => {
            let same = |(own, other): (&_, &_)| Cell::load(*own).to_bits() == Cell::load(*other).to_bits();
            cells.as_slice().iter().zip(same_type(cells.as_slice(), &other)).all(same)
        })
    }

    /// Puts the value at `k` of another column of its storage at `places[k]`.
    pub fn scatter(&mut self, values: &Self, places: &[u32]) {
        let values = values.read();
        with_cells!(&mut self.write().data, cells => if let Cells::Write(stored) = cells {
            places.iter().zip(same_type(stored, &values)).for_each(|(&place, &value)| stored[place as usize] = value);
        });
    }

    /// Puts the value that was at `from[k]` at `k`.
    ///
    /// Values move 32 bits at a time through `spare`, so that reordering never needs a second copy of a wide column.
    pub fn permute(&mut self, from: &[u32], spare: &mut [u32]) {
        fn permute<T: Cell>(values: &mut [T], from: &[u32], spare: &mut [u32]) {
            let from_bits = |bits: u64| T::store(Scalar::from_bits(bits, T::STORAGE.ty()));
            for shift in [0, 32] {
                for (half, &at) in spare.iter_mut().zip(from) {
                    *half = (values[at as usize].load().to_bits() >> shift) as u32;
                }
                for (value, &half) in values.iter_mut().zip(&*spare) {
                    let other_half = value.load().to_bits() & !(u64::from(u32::MAX) << shift);
                    *value = from_bits(other_half | u64::from(half) << shift);
                }
            }
        }
        fn permute_narrow<T: Cell>(
            values: &mut [T],
            from: &[u32],
            spare: &mut [u32],
            bits: fn(T) -> u32,
            back: fn(u32) -> T,
        ) {
            spare.iter_mut().zip(from).for_each(|(moved, &at)| *moved = bits(values[at as usize]));
            values.iter_mut().zip(&*spare).for_each(|(value, &moved)| *value = back(moved));
        }
        match self {
            Self::F64(column) => permute(column.as_mut_slice(), from, spare),
            Self::I64(column) => permute(column.as_mut_slice(), from, spare),
            Self::F32(column) => permute_narrow(column.as_mut_slice(), from, spare, f32::to_bits, f32::from_bits),
            Self::I32(column) => {
                permute_narrow(column.as_mut_slice(), from, spare, i32::cast_unsigned, u32::cast_signed)
            }
            Self::U32(column) => permute_narrow(column.as_mut_slice(), from, spare, identity, identity),
            Self::Bool(column) => permute_narrow(column.as_mut_slice(), from, spare, u32::from, |bits| bits != 0),
            Self::Targets(_) => {}
        }
    }
}

/// The values of an array that has the type of some others.
pub(crate) fn same_type<'a, T: Cell>(_: &[T], array: &'a Array<'_>) -> &'a [T] {
    array.as_slice().unwrap_or_default()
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

    /// A copy of the value of each element, widened to 64 bits.
    pub fn to_vec(&self) -> TypedVec {
        fn widen<T: Cell, U: Cell>(stored: &[T], places: Option<&[u32]>) -> Vec<U> {
            match places {
                Some(places) => places.iter().map(|&place| U::store(stored[place as usize].load())).collect(),
                None => stored.iter().map(|value| U::store(value.load())).collect(),
            }
        }
        with_cells!(&self.stored.data, cells => match self.stored.storage().ty() {
            Type::Boolean => TypedVec::Boolean(widen(cells.as_slice(), self.places)),
            Type::Integer => TypedVec::Integer(widen(cells.as_slice(), self.places)),
            Type::Float => TypedVec::Float(widen(cells.as_slice(), self.places)),
        })
    }
}

/// The arrays of a call: all the columns, whole.
pub(crate) fn table(columns: &mut [Buffer]) -> Vec<Array<'_>> {
    columns.iter_mut().map(Buffer::write).collect()
}

/// The entries of a table at some ascending ids, in a time that does not depend on the table's length.
pub(crate) fn pick<T>(table: &mut [T], ids: impl Iterator<Item = ArrayId>) -> impl Iterator<Item = &mut T> {
    let (mut rest, mut passed) = (table.iter_mut(), 0);
    ids.map_while(move |id| rest.nth(id.index() - std::mem::replace(&mut passed, id.index() + 1)))
}

/// An empty table in the memory of another, whose borrows end here. `collect` keeps the allocation.
pub(crate) fn recycle<'a>(mut table: Vec<Array<'_>>) -> Vec<Array<'a>> {
    table.clear();
    table.into_iter().map(|_| Array::default()).collect()
}

/// Sets the elements of a column in a range to zero, as far as the array holds them.
pub(crate) fn clear(array: &mut Array<'_>, elements: Range<usize>) {
    let position = |element: usize| element.saturating_sub(array.first).min(array.len());
    let positions = position(elements.start)..position(elements.end);
    with_cells!(&mut array.data, cells => if let Cells::Write(values) = cells {
        values[positions].fill(Default::default());
    });
}
