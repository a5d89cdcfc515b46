//! The borrowed arrays that a call works on.

use crate::{Scalar, Storage};

/// Values that are lent for reading, or for writing too.
#[derive(Debug)]
pub enum Cells<'a, T> {
    /// For reading.
    Read(&'a [T]),
    /// For reading and writing.
    Write(&'a mut [T]),
    /// One value that is not borrowed, for reading.
    One(T),
}

impl<T> Cells<'_, T> {
    /// The values.
    #[inline]
    pub fn as_slice(&self) -> &[T] {
        match self {
            Self::Read(values) => values,
            Self::Write(values) => values,
            Self::One(value) => std::slice::from_ref(value),
        }
    }

    /// The values, if they may be written.
    #[inline]
    pub fn as_mut_slice(&mut self) -> Option<&mut [T]> {
        match self {
            Self::Read(_) | Self::One(_) => None,
            Self::Write(values) => Some(values),
        }
    }
}

/// A Rust type that is the [`Storage`] of an array.
pub trait Cell: Copy + Default + Send + Sync + 'static {
    /// Which storage it is.
    const STORAGE: Storage;
    /// What a load gives.
    fn load(self) -> Scalar;
    /// What a store leaves.
    fn store(value: Scalar) -> Self;
    /// Forgets the type.
    fn erase(cells: Cells<'_, Self>) -> Data<'_>;
    /// The values, if they have this type.
    fn cells<'a, 'b>(data: &'a Data<'b>) -> Option<&'a Cells<'b, Self>>;
    /// The same, keeping the whole borrow.
    fn into_cells(data: Data<'_>) -> Option<Cells<'_, Self>>;
}

macro_rules! storages {
    ($($variant:ident($rust:ty) via $wide:ty, $narrow:ident;)*) => {
        /// [`Cells`] of any storage.
        #[derive(Debug)]
        pub enum Data<'a> {
            $(#[doc = concat!("Of `", stringify!($rust), "`.")] $variant(Cells<'a, $rust>),)*
        }

        impl Array<'_> {
            /// An array that holds one value itself, as a store would leave it.
            pub fn one(value: Scalar, storage: Storage) -> Self {
                let data = match storage {
                    $(Storage::$variant => Data::$variant(Cells::One(Cell::store(value))),)*
                };
                Self { data, first: 0 }
            }
        }

        $(impl Cell for $rust {
            const STORAGE: Storage = Storage::$variant;

            #[inline(always)]
            fn load(self) -> Scalar {
                <$wide>::from(self).into()
            }

            #[inline(always)]
            fn store(value: Scalar) -> Self {
                value.$narrow() as $rust
            }

            #[inline]
            fn erase(cells: Cells<'_, Self>) -> Data<'_> {
                Data::$variant(cells)
            }

            #[inline]
            fn cells<'a, 'b>(data: &'a Data<'b>) -> Option<&'a Cells<'b, Self>> {
                if let Data::$variant(cells) = data { Some(cells) } else { None }
            }

            #[inline]
            fn into_cells(data: Data<'_>) -> Option<Cells<'_, Self>> {
                if let Data::$variant(cells) = data { Some(cells) } else { None }
            }
        })*
    };
}

storages! {
    F64(f64) via f64, to_f64;
    F32(f32) via f64, to_f64;
    I64(i64) via i64, to_i64;
    I32(i32) via i64, to_i64;
    U32(u32) via i64, to_i64;
    Bool(bool) via bool, to_bool;
}

/// Evaluates `$body` with `$cells` bound to the [`Cells`] inside a [`Data`], whatever their type.
#[macro_export]
macro_rules! with_cells {
    ($data:expr, $cells:ident => $body:expr) => {
        match $data {
            $crate::Data::F64($cells) => $body,
            $crate::Data::F32($cells) => $body,
            $crate::Data::I64($cells) => $body,
            $crate::Data::I32($cells) => $body,
            $crate::Data::U32($cells) => $body,
            $crate::Data::Bool($cells) => $body,
        }
    };
}

/// An array, or the window of it that one thread owns.
#[derive(Debug)]
pub struct Array<'a> {
    /// The values.
    pub data: Data<'a>,
    /// The index of the first of them.
    pub first: usize,
}

impl<'a> Array<'a> {
    /// A whole array, for reading.
    #[inline]
    pub fn read<T: Cell>(values: &'a [T]) -> Self {
        Self { data: T::erase(Cells::Read(values)), first: 0 }
    }

    /// A whole array, for reading and writing.
    #[inline]
    pub fn write<T: Cell>(values: &'a mut [T]) -> Self {
        Self { data: T::erase(Cells::Write(values)), first: 0 }
    }

    /// The same values, for a shorter time.
    #[inline]
    pub fn lend(&mut self) -> Array<'_> {
        let whole = with_cells!(&mut self.data, cells => match cells {
            Cells::Write(values) => Array::write(values),
            cells => Array::read(cells.as_slice()),
        });
        Array { first: self.first, ..whole }
    }

    /// How it holds its values.
    #[inline]
    pub fn storage(&self) -> Storage {
        fn storage<T: Cell>(_: &Cells<'_, T>) -> Storage {
            T::STORAGE
        }
        with_cells!(&self.data, cells => storage(cells))
    }

    /// The number of values.
    #[inline]
    pub fn len(&self) -> usize {
        with_cells!(&self.data, cells => cells.as_slice().len())
    }

    /// Whether it has no values.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether it may be written.
    #[inline]
    pub fn is_writable(&self) -> bool {
        with_cells!(&self.data, cells => matches!(cells, Cells::Write(_)))
    }

    /// The values, if they have this type.
    #[inline]
    pub fn as_slice<T: Cell>(&self) -> Option<&[T]> {
        T::cells(&self.data).map(Cells::as_slice)
    }

    /// The position in `data` that an index means. One outside the window means the last: no model makes such an
    /// index and the library refuses it, so this rule only keeps every target inside the memory that it was lent.
    #[inline]
    pub fn position(&self, index: i64) -> usize {
        (index as usize).wrapping_sub(self.first).min(self.len().saturating_sub(1))
    }

    /// What a load gives; `None` for an empty array.
    #[inline]
    pub fn get(&self, index: i64) -> Option<Scalar> {
        let position = self.position(index);
        with_cells!(&self.data, cells => cells.as_slice().get(position).map(|cell| cell.load()))
    }

    /// What a store does; `None` for an array that is empty or may not be written.
    #[inline]
    pub fn set(&mut self, index: i64, value: Scalar) -> Option<()> {
        let position = self.position(index);
        with_cells!(&mut self.data, cells => *cells.as_mut_slice()?.get_mut(position)? = Cell::store(value));
        Some(())
    }
}

impl Default for Array<'_> {
    /// A stand-in for an array that the kernel in hand does not use.
    fn default() -> Self {
        Self::read::<f64>(&[])
    }
}
