//! The types of numbers that a broadcast call converts on their way in and out.

use std::ops::RangeInclusive;

use saltate_ir::{Array, Storage, Type};

/// A type that an [`Operand`](super::Operand) can hold: `bool`, `f32`, `f64`, or an integer of up to 64 bits.
pub trait Number: Convert {}

/// What is known of an array's type when the program runs.
#[derive(Clone, Debug)]
pub struct Dtype {
    pub name: &'static str,
    pub ty: Type,
    /// The storage that it is, if a kernel can work on it directly.
    pub storage: Option<Storage>,
    /// For an integer, its values.
    pub range: RangeInclusive<i128>,
}

impl Dtype {
    pub fn of(storage: Storage) -> Self {
        match storage {
            Storage::F64 => f64::DTYPE,
            Storage::F32 => f32::DTYPE,
            Storage::I64 => i64::DTYPE,
            Storage::I32 => i32::DTYPE,
            Storage::U32 => u32::DTYPE,
            Storage::Bool => bool::DTYPE,
        }
    }

    /// Whether it can stand for every value of another type. A float may be rounded.
    pub fn holds(&self, other: &Self) -> bool {
        match (self.ty, other.ty) {
            (Type::Integer, Type::Integer) => {
                self.range.contains(other.range.start()) && self.range.contains(other.range.end())
            }
            _ => self.ty >= other.ty,
        }
    }
}

/// The workings of a [`Number`], which no other crate can name or implement.
pub trait Convert: Copy + Default + Send + Sync + 'static {
    const DTYPE: Dtype;

    fn to_f64(self) -> f64;
    fn to_i128(self) -> i128;
    /// The nearest value, for a float. An integer must fit, and any but zero is true.
    fn from_number<T: Convert>(value: T) -> Self;

    /// The values as a kernel takes them, if this type is a storage.
    fn lend(_: &[Self]) -> Option<Array<'_>> {
        None
    }

    /// The same for writing. Otherwise it gives the values back.
    fn lend_mut(values: &mut [Self]) -> Result<Array<'_>, &mut [Self]> {
        Err(values)
    }

    /// The values, if they are `u8`.
    fn as_bytes(_: &[Self]) -> Option<&[u8]> {
        None
    }
}

macro_rules! numbers {
    ($($rust:ident: $ty:ident, $range:expr, |$value:ident| $from:expr $(, as $storage:ident)?;)*) => {$(
        impl Number for $rust {}

        impl Convert for $rust {
            const DTYPE: Dtype = Dtype {
                name: stringify!($rust),
                ty: Type::$ty,
                storage: numbers!(@storage $($storage)?),
                range: $range,
            };

            #[inline(always)]
            fn to_f64(self) -> f64 {
                numbers!(@number $ty self) as f64
            }

            #[inline(always)]
            fn to_i128(self) -> i128 {
                self as i128
            }

            #[inline(always)]
            fn from_number<T: Convert>($value: T) -> Self {
                $from
            }

            numbers!(@bytes $rust);

            $(
                #[inline]
                fn lend(values: &[Self]) -> Option<Array<'_>> {
                    const { assert!(matches!(<Self as saltate_ir::Cell>::STORAGE, Storage::$storage)) };
                    Some(Array::read(values))
                }

                #[inline]
                fn lend_mut(values: &mut [Self]) -> Result<Array<'_>, &mut [Self]> {
                    Ok(Array::write(values))
                }
            )?
        }
    )*};
    (@bytes u8) => {
        fn as_bytes(values: &[u8]) -> Option<&[u8]> {
            Some(values)
        }
    };
    (@bytes $other:ident) => {};
    (@storage) => { None };
    (@storage $storage:ident) => { Some(Storage::$storage) };
    (@number Boolean $value:ident) => { u8::from($value) };
    (@number $ty:ident $value:ident) => { $value };
}

macro_rules! integers {
    ($($rust:ident $(as $storage:ident)?),*) => {
        numbers! {
            $($rust: Integer, $rust::MIN as i128..=$rust::MAX as i128, |value| value.to_i128() as $rust $(, as $storage)?;)*
        }
    };
}

numbers! {
    f64: Float, i128::MIN..=i128::MAX, |value| value.to_f64(), as F64;
    f32: Float, i128::MIN..=i128::MAX, |value| value.to_f64() as f32, as F32;
    bool: Boolean, 0..=1, |value| value.to_i128() != 0, as Bool;
}

integers!(i64 as I64, i32 as I32, u32 as U32, i16, i8, u64, u16, u8);
